"""The rules by which every judge passes a fit, faults it, or declines to judge it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

#: How far above the least objective a fit that says it converged may be.
PROMISE = 1e-3
#: A judge must reject a model whose error is so many times the promised one.
PLANTED = 10
#: How far above its twin's objective a fit that did not converge may be.
ABOVE_TWIN = 1e-2
#: The share of the least objective to which an oracle must find it.
ORACLE_ACCURACY = 5e-5


class Outcome(Enum):
    PASSED = "passed"
    FAULT = "fault"
    NOT_JUDGED = "not judged"


@dataclass
class Verdict:
    outcome: Outcome
    #: What the fault is, or why the fit could not be judged.
    reason: str = ""
    #: The ConvergenceWarning, if there was one.
    unconverged: str = ""
    #: The first warning of any other kind, unless the judge showed it to be true.
    other_warning: str = ""
    #: The first warning that the judge showed to be true of the table.
    true_warning: str = ""
    seconds: float = 0.0


@dataclass
class Criterion:
    """A number that a converged model must keep small: an objective, or an error."""

    name: str
    #: Computes the number from a fitted model, ours or the twin.
    measure: Callable[[object], float]
    #: The number for the zero model.
    at_zero: float
    #: What rounding can add to the number.
    allowance: float
    #: The oracle's least objective. For an error it is zero.
    least: float = 0.0
    #: The error that is promised. For an objective it is a share of the least.
    promised: float | None = None
    #: What a looser reading of the promise would allow besides. A model that needs it
    #: is neither passed nor faulted.
    leeway: float = 0.0
    #: Why the oracle cannot be trusted here, if so.
    doubt: str = ""
    #: Whether a fit that warns must still do as well as the zero model and the twin.
    binds_unconverged: bool = True
    #: Whether meeting this criterion is enough to pass.
    is_enough: bool = True

    def __post_init__(self):
        if self.promised is None:
            self.promised = PROMISE * self.least

    @property
    def limit(self):
        return self.least + self.promised + self.allowance

    @property
    def planted(self):
        """The number for a moderate fault: 1% above the least, or ten errors."""
        return self.least + PLANTED * self.promised

    def fault(self, model, twin):
        """Describe what is wrong with the model, if anything is shown to be."""
        value = self.measure(model)
        found = f"{self.name} is {value:.7g}, allowing {self.allowance:.2g}, against"
        if value <= self.limit + self.leeway:
            return ""
        if model.converged_ and not self.doubt:
            return f"converged, but {found} {self.least:.7g} + {self.promised:.2g}"
        if not self.binds_unconverged:
            return ""
        if not value <= (1 + ORACLE_ACCURACY) * self.at_zero + self.allowance:
            return f"{found} the zero model's {self.at_zero:.7g}"
        if (other := twin()) is not None:
            # A twin can beat the least only by fitting the data's rounding errors.
            twins = max(self.measure(other), self.least)
            if value > (1 + ABOVE_TWIN) * twins + self.allowance:
                return f"{found} the twin's {twins:.7g}"
        return ""

    @property
    def is_sharp(self):
        """Whether the oracle is trusted, and no moderate fault is within the limit."""
        return not self.doubt and (self.planted > self.limit or self.limit == 0)

    def reservation(self, model):
        """Say why a model that shows no fault cannot be passed, if it cannot."""
        if not self.is_sharp:
            return self.doubt or (
                f"an allowance of {self.allowance:.2g} in {self.name} would hide a "
                f"fault of {self.planted - self.least:.2g}"
            )
        value = self.measure(model)
        if (1 - ORACLE_ACCURACY) * self.least > value + self.allowance:
            return f"the oracle has {self.least:.7g}, and the fit {value:.7g}"
        if model.converged_ and value > self.limit:
            return f"{self.name} is {value:.7g}, within the leeway of {self.limit:.7g}"
        return ""


def deciding(criteria):
    """Return the criterion that a model must meet to pass: the first sharp one."""
    return next((c for c in criteria if c.is_enough and c.is_sharp), criteria[0])


def decide(criteria, model, twin=lambda: None):
    """Return the outcome and its reason. Any criterion can show a fault.

    `twin` returns the fitted twin or None. It is called only for a fit that did not
    converge.
    """
    for criterion in criteria:
        if fault := criterion.fault(model, twin):
            return Outcome.FAULT, fault
    reason = deciding(criteria).reservation(model)
    return Outcome.NOT_JUDGED if reason else Outcome.PASSED, reason
