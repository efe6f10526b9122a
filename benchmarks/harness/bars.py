"""Gathering cases into the bars of the chart."""

from dataclasses import dataclass
from statistics import geometric_mean

from benchmarks.harness.results import Results, Standing
from benchmarks.harness.spec import SIZE_STUDY


@dataclass(frozen=True)
class Bar:
    """All the cases of one group, by "suite/case"."""

    title: str
    standings: dict[str, Standing]

    @property
    def ratios(self) -> list[float]:
        """The cases' ratios. A lower bound counts as the ratio."""
        return [s.ratio for s in self.standings.values() if s.ratio is not None]

    @property
    def mean(self) -> float | None:
        """The geometric mean of the ratios."""
        return geometric_mean(self.ratios) if self.ratios else None

    @property
    def n_lost(self) -> int:
        """The number of cases in which a peer was faster, or greedybcd missed."""
        return sum(ratio < 1 for ratio in self.ratios) + self.count("missed")

    def count(self, kind: str) -> int:
        """Return the number of cases with that kind of standing."""
        return sum(standing.kind == kind for standing in self.standings.values())

    @property
    def remarks(self) -> str:
        """What a reader of the mean must know about the cases with no exact ratio."""
        phrases = {
            "missed": "greedybcd missed the target",
            "at least": "no peer finished in time",
            "no peer": "every peer failed",
        }
        counts = {phrase: self.count(kind) for kind, phrase in phrases.items()}
        return "; ".join(f"{phrase} in {n}" for phrase, n in counts.items() if n)


def bars(results: Results) -> list[Bar]:
    """Return a bar for every group but the size studies, the largest mean first."""
    groups: dict[str, dict[str, Standing]] = {}
    for suite, cases in results.suites.items():
        for name, case in cases.items():
            if case.group != SIZE_STUDY:
                groups.setdefault(case.group, {})[f"{suite}/{name}"] = case.standing()
    found = [Bar(title, standings) for title, standings in groups.items()]
    return sorted(found, key=lambda bar: -(bar.mean or 0))
