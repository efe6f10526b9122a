"""The results file."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

from benchmarks.harness import machine
from benchmarks.harness.measure import Measurement
from benchmarks.harness.spec import SUBJECT, Case
from benchmarks.studies import Row

#: The results that the manual and the README show.
PUBLISHED = Path(__file__).resolve().parents[1] / "published.json"

#: ``blas_bits`` and ``loop_bits``, as in a `Measurement`.
Widths = dict[str, int | None]


class Standing(NamedTuple):
    """The outcome of a race.

    Attributes
    ----------
    kind : {"raced", "at least", "missed", "no peer"}
        Both sides reached the target; the peers ran out of time, so that `ratio` is a
        lower bound; greedybcd did not reach the target; or every peer failed.
    ratio : float, optional
        The time of `peer`, the fastest one, over greedybcd's.
    peer : str, optional
        Its name.
    """

    kind: Literal["raced", "at least", "missed", "no peer"]
    ratio: float | None = None
    peer: str | None = None


@dataclass
class CaseResult:
    """Every contender's measurement on one case."""

    shape: list[int]
    target: float | None
    group: str
    grows_from: str | None
    baseline: str | None = None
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

    def standing(self) -> Standing:
        """Return how greedybcd did against the fastest peer."""
        own, ratios = self.times().get(SUBJECT), self.ratios()
        if own is None:
            return Standing("missed")
        if ratios:
            peer = min(ratios, key=ratios.__getitem__)
            return Standing("raced", ratios[peer], peer)
        waits = {
            name: found.seconds / own
            for name, found in self.contenders.items()
            if found.status in ("timeout", "cut off") and found.seconds
        }
        if waits:
            peer = min(waits, key=waits.__getitem__)
            return Standing("at least", waits[peer], peer)
        return Standing("no peer")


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
        entry = CaseResult(
            shape, case.target, case.group, case.grows_from, case.baseline
        )
        old = cases.get(case.name)
        if old is not None and (old.shape, old.target) == (shape, case.target):
            names = {contender.name for contender in case.contenders}
            entry.contenders = {k: v for k, v in old.contenders.items() if k in names}
        cases[case.name] = entry
        return entry

    def skip(self, suite: str, case: Case, dataset: str) -> None:
        """Record that a case could not run for want of `dataset`."""
        self.skipped[f"{suite}/{case.name}"] = dataset

    def align(self, suite: str, cases: Sequence[Case]) -> None:
        """Give stored cases the order and groups of a suite's, and drop any others."""
        if stored := self.suites.get(suite):
            self.suites[suite] = {
                case.name: replace(
                    stored[case.name], group=case.group, baseline=case.baseline
                )
                for case in cases
                if case.name in stored
            }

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
