"""Running the cases of a suite, one contender at a time."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from benchmarks.datasets import Datasets, MissingDataError
from benchmarks.harness import table
from benchmarks.harness.measure import Measurement, measure
from benchmarks.harness.process import WorkerError, WorkerProcess
from benchmarks.harness.results import CaseResult, Results
from benchmarks.harness.spec import SUBJECT, Case, Contender, Problem

#: For cutting peers off, the fastest one counts as taking at least this many seconds.
LEAST_PATIENCE = 1.0


def matches(name: str, patterns: str) -> bool:
    """Tell whether `name` matches one of some comma-separated shell patterns."""
    return any(fnmatchcase(name, pattern) for pattern in patterns.split(","))


@dataclass
class Runner:
    """Measures cases, and prints and saves each measurement as it comes.

    Attributes
    ----------
    data : Datasets
        What the cases load from.
    results : Results
        Where the measurements go.
    contenders : str
        Patterns for the contenders to run.
    timeout : float, optional
        The seconds allowed for one fit, in place of each case's own limit.
    cut_off : float
        A peer is stopped at this multiple of the fastest other peer's time; 0 for
        never.
    pythons : mapping
        The interpreters of contenders that have an environment of their own.
    """

    data: Datasets
    results: Results
    contenders: str = "*"
    timeout: float | None = None
    cut_off: float = 1.2
    pythons: Mapping[str, str] = field(default_factory=dict)
    _workers: dict[str, WorkerProcess] = field(default_factory=dict, init=False)

    def run(self, suite: str, cases: Iterable[Case]) -> None:
        """Measure `cases`, and file them under `suite`."""
        try:
            for case in cases:
                self._run_case(suite, case)
        finally:
            for name in list(self._workers):
                self._dismiss(name)

    def _run_case(self, suite: str, case: Case) -> None:
        chosen = [c for c in case.contenders if matches(c.name, self.contenders)]
        if not chosen:
            return
        try:
            problem = case.load(self.data)
        except MissingDataError as error:
            print(f"\n{suite}/{case.name}: skipped, no data set {error}", flush=True)
            self.results.skip(suite, case, str(error))
            self.results.save()
            return
        entry = self.results.start(suite, case, list(problem.X.shape))
        print(table.heading(f"{suite}/{case.name}", entry), flush=True)
        for contender in chosen:
            patience = self._time_to_beat(contender, entry)
            found = self._measure(case, problem, contender, patience)
            entry.contenders[contender.name] = found
            print(table.row(contender.name, entry), flush=True)
            self.results.save()

    def _time_to_beat(self, contender: Contender, entry: CaseResult) -> float:
        """Return the fastest other peer's seconds, or infinity if none may cut off."""
        if contender.name == SUBJECT or contender.baseline or not self.cut_off:
            return math.inf
        times = entry.times()
        rivals = times.keys() - {SUBJECT, contender.name}
        return max(
            min(map(times.__getitem__, rivals), default=math.inf), LEAST_PATIENCE
        )

    def _measure(
        self, case: Case, problem: Problem, contender: Contender, patience: float
    ) -> Measurement:
        timeout = case.timeout if self.timeout is None else self.timeout
        limit = min(timeout, patience * (self.cut_off or 1))
        name = contender.name
        try:
            if name not in self._workers:
                python = self.pythons.get(name, sys.executable)
                self._workers[name] = WorkerProcess(python, case.environment)
            found = measure(
                self._workers[name], case, problem, contender, limit, patience
            )
        except WorkerError as error:
            self._dismiss(name)
            if error.status != "timeout":
                return Measurement(error.status, note=error.note)
            return Measurement("timeout" if limit == timeout else "cut off", limit)
        if not contender.compiles:
            self._dismiss(name)
        return found

    def _dismiss(self, name: str) -> None:
        if name in self._workers:
            self._workers.pop(name).close()
