"""What all strategies have in common, and how they declare what they work with."""

from collections.abc import Callable
from enum import Enum
from typing import ClassVar

from sklearn.base import BaseEstimator

from greedybcd._base.typing import Indices


class Trait(Enum):
    """Something that one part of a fit offers and another may need.

    A value holds the part that offers the trait, and the words for a refusal.
    """

    QUADRATIC = ("problem", "a quadratic objective with no penalty or bounds")
    SMOOTH = ("problem", "an objective with no L1 penalty or bounds")
    NEIGHBORS = ("problem", "a notion of which coordinates are near each other")
    PARTITION = ("blocks", "blocks that are laid out before each sweep")

    def __init__(self, owner: str, description: str) -> None:
        self.owner = owner
        self.description = description


class Strategy(BaseEstimator):
    """Settings only: the state of a run lives in what ``start`` returns."""

    _needs: ClassVar[frozenset[Trait]] = frozenset()
    _offers: ClassVar[frozenset[Trait]] = frozenset()

    def _check(self) -> None:
        """Refuse bad settings, before any work."""


class Layout:
    """Which coordinates may move together during one run.

    Parameters
    ----------
    size : int
        The number of coordinates in the largest block.
    n_steps : int
        The steps in a sweep.
    partition : callable or None
        Returns the blocks of the coming sweep, each a sorted array of indices. None
        when any `size` coordinates may form a block.
    fixed : bool
        Whether `partition` returns the very same arrays every time, so that work on a
        block is worth keeping.
    """

    def __init__(
        self,
        size: int,
        n_steps: int,
        partition: Callable[[], list[Indices]] | None = None,
        fixed: bool = False,
    ) -> None:
        self.size = size
        self.n_steps = n_steps
        self.partition = partition
        self.fixed = fixed
