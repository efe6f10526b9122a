"""The results file."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

from benchmarks.harness import machine
from benchmarks.harness.measure import Measurement
from benchmarks.harness.spec import SUBJECT, Case
from benchmarks.studies import Row

#: The results that the manual and the README show.
PUBLISHED = Path(__file__).resolve().parents[1] / "published.json"

#: ``blas_bits`` and ``loop_bits``, as in a `Measurement`.
Widths = dict[str, int | None]


@dataclass
class CaseResult:
    """Every contender's measurement on one case."""

    shape: list[int]
    target: float | None
    group: str
    grows_from: str | None
    contenders: dict[str, Measurement] = field(default_factory=dict)

    def times(self) -> dict[str, float]:
        """Return the seconds of the contenders that reached the target."""
        return {
            name: found.seconds
            for name, found in self.contenders.items()
            if found.status == "ok" and found.seconds is not None
        }

    def ratios(self) -> dict[str, float]:
        """Return each peer's time over greedybcd's, where both reached the target."""
        times = self.times()
        own = times.pop(SUBJECT, None)
        return {name: seconds / own for name, seconds in times.items()} if own else {}


class Results:
    """Measurements by suite, case and contender. New ones replace their namesakes.

    Parameters
    ----------
    path : Path
        The JSON file, which is read if it exists.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        stored = json.loads(path.read_text()) if path.exists() else {}
        self.machine = stored.get("machine", machine.describe())
        self.skipped: dict[str, str] = stored.get("skipped", {})
        self.studies: dict[str, list[Row]] = stored.get("studies", {})
        self.study_widths: dict[str, Widths] = stored.get("study_widths", {})
        self.suites: dict[str, dict[str, CaseResult]] = {}
        for suite, cases in stored.get("suites", {}).items():
            for name, fields in cases.items():
                rows = fields.pop("contenders")
                self.suites.setdefault(suite, {})[name] = CaseResult(
                    **fields, contenders={key: Measurement(**rows[key]) for key in rows}
                )

    def start(self, suite: str, case: Case, shape: list[int]) -> CaseResult:
        """Return a case's entry, emptied if it was made at another size or target."""
        self.skipped.pop(f"{suite}/{case.name}", None)
        cases = self.suites.setdefault(suite, {})
        entry = CaseResult(shape, case.target, case.group, case.grows_from)
        old = cases.get(case.name)
        if old is not None and (old.shape, old.target) == (shape, case.target):
            names = {contender.name for contender in case.contenders}
            entry.contenders = {k: v for k, v in old.contenders.items() if k in names}
        cases[case.name] = entry
        return entry

    def skip(self, suite: str, case: Case, dataset: str) -> None:
        """Record that a case could not run for want of `dataset`."""
        self.skipped[f"{suite}/{case.name}"] = dataset

    def groups(self, suite: str) -> Iterator[tuple[str, list[CaseResult]]]:
        """Yield the name and the cases of each group in a suite."""
        cases = self.suites.get(suite, {}).values()
        for group in dict.fromkeys(case.group for case in cases):
            yield group, [case for case in cases if case.group == group]

    def save(self) -> None:
        """Write the file. An interrupt leaves the previous one whole."""
        stored = {
            "machine": self.machine,
            "skipped": self.skipped,
            "suites": self.suites,
            "studies": self.studies,
            "study_widths": self.study_widths,
        }
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".draft")
        draft.write_text(json.dumps(stored, indent=1, default=asdict) + "\n")
        draft.replace(self.path)
