"""The base classes of the accelerations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Protocol

from greedybcd._base.strategy import Layout, Strategy
from greedybcd._base.typing import Array, Indices
from greedybcd.problems._problem import Problem


class Steps(Protocol):
    """The steps of the coming sweep."""

    def __iter__(self) -> Iterator[tuple[Indices, Callable[[], Array]]]:
        """Yield each block, with the function that computes its step."""

    def take(self) -> None:
        """Take them all, plainly."""

    def order(self) -> Indices | None:
        """Draw them as single coordinates for compiled code, if they can be."""


class Accelerator:
    """The state of an acceleration during one run. This class is the plain method."""

    def sweep(self, steps: Steps) -> None:
        """Move the problem's iterate by one sweep."""
        steps.take()

    def restart(self) -> None:
        """Forget what rests on the running residual, which has been recomputed."""

    def _estimates(self) -> dict[str, float]:
        """Return the values in use, for ``strategy_``."""
        return {}


class Acceleration(Strategy, ABC):
    """Base class of the strategies that work across steps."""

    @abstractmethod
    def start(self, problem: Problem, layout: Layout) -> Accelerator:
        """Return the state for one run."""
