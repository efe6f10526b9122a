"""One judge's verdicts, counted and held to its budgets."""

from collections import Counter

from tests.raw.verdict import Outcome

#: The share of its fits that each judge may find of each kind.
BUDGETS = {"not judged": 0.05, "unconverged": 0.01, "other warning": 0.005}
#: A warning that is true of the table is no shortfall, so it has no budget.
SHARES = *BUDGETS, "true warning"


def findings(verdict):
    """Return all that is not a plain pass, each with its description."""
    found = {"unconverged": verdict.unconverged, "other warning": verdict.other_warning}
    if verdict.outcome is not Outcome.PASSED:
        found[verdict.outcome.value] = verdict.reason
    return {kind: text for kind, text in found.items() if text}


class Tally:
    def __init__(self):
        self.counts, self.n_fits, self.seconds = Counter(), 0, 0.0

    def add(self, verdict):
        self.counts.update(findings(verdict).keys())
        self.counts["true warning"] += bool(verdict.true_warning)
        self.n_fits += 1
        self.seconds += verdict.seconds

    def share(self, kind):
        return self.counts[kind] / max(self.n_fits, 1)

    def overruns(self):
        return [kind for kind, budget in BUDGETS.items() if self.share(kind) > budget]


def format_tallies(tallies):
    """Return a line for each judge. A star marks a share that is over its budget."""
    shares = "".join(f"{kind:>14} " for kind in SHARES)
    lines = [f"{'':26}{'fits':>6}{'faults':>8}{shares}{'seconds':>8}"]
    for name, tally in tallies.items():
        shares = "".join(
            f"{tally.share(kind):14.1%}{'*' if kind in tally.overruns() else ' '}"
            for kind in SHARES
        )
        counts = f"{tally.n_fits:6}{tally.counts['fault']:8}"
        lines.append(f"{name:26}{counts}{shares}{tally.seconds:8.0f}")
    return "\n".join(lines)
