"""The stages that a family of models proposes, and what comes of them."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from greedybcd._base.typing import Array
from greedybcd.engine._stopping import Stop
from greedybcd.problems._solvable import Certificate, Solvable


def _same(x: Array) -> Array:
    return x


@dataclass(frozen=True)
class Sweeps:
    """Iterate on a problem. The default strategies may come to one factorisation.

    Attributes
    ----------
    answer : callable
        Takes the problem's solution to the terms that all the family's stages share.
    takes_strategies : bool
        Whether those that the user named apply. They may be meant for another problem.
    is_preliminary : bool
        Whether it only prepares for the method that the user named. A function's
        `callback`, which is there to study that method, then does not see it.
    most : int, optional
        The sweeps after which the next stage is more promising.
    spare : int
        The sweeps to leave for the next stage.
    """

    problem: Solvable
    answer: Callable[[Array], Any] = _same
    takes_strategies: bool = True
    is_preliminary: bool = False
    most: float = math.inf
    spare: int = 0

    def directly(self, problem: Solvable | None = None) -> "Direct":
        """Return a direct solve in this stage's place, of its problem or another."""
        return Direct(
            problem or self.problem,
            self.answer,
            self.takes_strategies,
            self.is_preliminary,
        )


@dataclass(frozen=True)
class Direct(Sweeps):
    """Take one exact step on all the coordinates."""


class SmallProblem(Protocol):
    """A problem that is solved and certified in one call, or else declines."""

    description: ClassVar[str]

    def solve(self) -> tuple[Array, Certificate] | None: ...

    def reported_objective(self, certificate: Certificate) -> float: ...


@dataclass(frozen=True)
class AtOnce:
    """A direct solve with no plan, layout or threads. A failure leaves no record."""

    problem: SmallProblem


@dataclass(frozen=True)
class Attempt:
    """How a stage ended."""

    #: The stage's `answer`, for its best point.
    x: Any
    error: float
    stop: Stop
    #: What fell short of convergence, and what would help.
    advice: str
    #: Whether it was one factorisation.
    is_direct: bool
    #: Whether the strategies were left to the engine, and a factorisation is possible.
    allows_direct: bool
    #: Whether no stage can follow, since a callback or `max_iter` has ended the run.
    is_last: bool

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    @property
    def calls_for_direct(self) -> bool:
        """Whether the stage got nowhere, and a direct solve may be tried."""
        stuck = Stop.SLOW, Stop.STALLED, Stop.HOPELESS, Stop.DIVERGED
        return self.allows_direct and self.stop in stuck


#: Yields each stage, is sent how it ended, and returns the attempt that is the answer.
#: A stage's `NotPositiveDefiniteError` is raised at its ``yield``.
Stages = Generator[Sweeps | AtOnce, Attempt, Attempt]


def sweeps_or_direct(stage: Sweeps) -> Stages:
    """Sweep, and factorise the same problem if that proves to be quicker."""
    attempt = yield stage
    if attempt.stop is Stop.SLOW:
        attempt = yield stage.directly()
    return attempt
