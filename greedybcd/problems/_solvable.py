"""What the engine asks of a problem: how far the iterate is from the solution."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem

#: Where no factorisation can tell, the least eigenvalue of a Hessian with its columns
#: scaled is taken to be at least this.
ASSUMED_EIGENVALUE = 1e-8


def allowed_gap(tol: float) -> float:
    """Return the share of its objective by which a converged fit may exceed the least.

    It is half of the 0.1% that is promised, and more for those who ask for a rough fit.
    """
    return 5 * max(tol, 1e-4)


def is_rounding(excess: Any, rounding: Any, objective: Any) -> bool:
    """Tell whether an objective's excess is too small for any step to remove.

    `rounding` is the squared error of the predictions, whose first-order effect on the
    objective hides any smaller gain.
    """
    hidden = (
        100 * rounding + np.sqrt(rounding * abs(objective)) + 1e-10 * abs(objective)
    )
    return bool(np.all(excess <= hidden))


def gap_implies_gradient_tol(error: float, tol: float) -> bool:
    """Say whether a gap has twice the digits of `tol`, so the gradient meets `tol`."""
    return error <= max(tol**2 / 100, 1e-15)


class Certificate(NamedTuple):
    """How far a point is from the solution. Arrays have an entry for each target."""

    #: What `tol` bounds.
    error: float
    objective: Array
    #: A bound on the objective less its least value.
    excess: Array
    #: What rounding alone can add to the objective.
    rounding: Array


class Ending(NamedTuple):
    """The certificate of a run that has no minimum to reach."""

    error: float
    is_converged: bool


class Solvable(Problem):
    """A problem that can certify its iterate."""

    #: Completes "cannot work with ...".
    description: str
    #: What to try when a fit does not converge, besides more sweeps.
    advice: str = ""
    #: Whether a direct solve may succeed where a block was not positive definite.
    may_factorize_whole = False
    #: How many more sweeps the run is known to need, at least.
    sweeps_needed = 0.0
    #: The precision in which the solution will be returned.
    dtype: np.dtype = np.dtype(np.float64)

    @abstractmethod
    def measure(self) -> dict[str, float]:
        """End a sweep: return its ``error``, ``objective`` and other history."""

    @abstractmethod
    def certify(self, tol: float) -> float:
        """Return the error, computed afresh from `solution`, and go on from there."""

    @abstractmethod
    def solution(self) -> Array:
        """Return a copy of the iterate, in the caller's terms."""

    def relative_gap(self, tol: float) -> float:
        """Bound the share of the objective that lies above its least value.

        It is asked once `certify` has met `tol`, which is relative to the objective at
        zero. What rounding explains is left out. A problem whose objective has no
        natural zero, such as a linear system, returns 0.
        """
        return 0.0

    def allowed_gap(self, tol: float) -> float:
        """Return the largest `relative_gap` of a fit that has converged."""
        return allowed_gap(tol)

    def sharpen(self, tol: float) -> float:
        """Return the error by a dearer bound, for a run that has ceased to improve.

        Rounding can hold a certificate up at the very minimum. Afterwards
        `relative_gap` uses that bound too. Infinity means that there is none.
        """
        return math.inf

    def best_solution(self, error: float) -> tuple[Array, float]:
        """Return what a run that did not converge should answer, with its error.

        That is never worse than zero, the start, or any point that was certified.
        """
        return self.solution(), error

    def meets_gradient_tol(self, error: float, tol: float) -> bool:
        """Say whether a run may end, now that its certificate `error` is met."""
        return True

    def end_runaway(self, tol: float, is_last: bool) -> Ending | None:
        """End a run whose coefficients grow without end, once that gains too little.

        It is asked at the start and after every sweep, and once more when the run ends
        for another reason. An iterate whose predictions underflow is then moved back.
        """
        return None

    def settle_flat_directions(self, error: float, tol: float) -> float:
        """Move a converged iterate to where the penalty is least, and return its error.

        The move is along the directions that the data leave free, where the objective
        may be too flat for a certificate to tell one point from another.
        """
        return error

    def prefetch(self, block: Indices) -> None:
        """Take note of the block that moves next, so that its data can be fetched."""
        return

    def factor_bytes(self, size: int) -> float:
        """Return the memory that a block's factorisation keeps."""
        return 8.0 * size**2
