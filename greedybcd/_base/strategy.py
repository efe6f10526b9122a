"""What all strategies have in common, and how they declare what they work with."""

import inspect
from collections.abc import Callable
from enum import Enum
from typing import Any, ClassVar

from sklearn.base import BaseEstimator

from greedybcd._base.typing import Array, Indices


class Trait(Enum):
    """Something that one part of a fit offers and another may need.

    A value holds the part that offers the trait, and the words for a refusal.
    """

    QUADRATIC = ("problem", "a positive definite linear system")
    QUADRATIC_LOSS = ("problem", "an objective whose smooth part is quadratic")
    SMOOTH = ("problem", "an objective with no L1 penalty and no bounds")
    SEPARABLE = ("problem", "a penalty that does not tie coefficients into groups")
    BOUNDED = ("problem", "a bound on the Hessian, such as hessian_bound")
    NEIGHBORS = ("problem", "a notion of which coordinates are near each other")
    GROWS = ("problem", "a problem that a few coordinates can solve")
    COLUMNS = ("problem", "a linear model of one output on dense X, with no L1 penalty")
    ROWS = ("problem", "a matrix whose rows or columns are the coordinates")
    GRAPH = ("problem", "a sparse linear system, with no anchors")
    COMPILED = ("problem", "compiled coordinate steps")
    PARTITION = ("blocks", "blocks that are laid out before each sweep")
    ANY_BLOCK = ("blocks", "variable blocks")
    BOUNDED_BLOCK = ("blocks", "blocks of at most block_size coordinates")
    SCORES = ("selection", "a greedy rule that scores each coordinate")
    RANKS = ("selection", "a greedy rule that scores each coordinate, or 'random'")

    def __init__(self, owner: str, description: str) -> None:
        self.owner = owner
        self.description = description


class Strategy(BaseEstimator):
    """Settings only: the state of a run lives in what ``start`` returns."""

    _offers: ClassVar[frozenset[Trait]] = frozenset()

    def _needs(self) -> set[Trait]:
        return set()

    def _check(self) -> None:
        """Refuse bad settings, before any work."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A setting that came after the pickle was written takes its default.
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)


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
    order : callable or None
        With blocks of one coordinate, returns them in the coming sweep's order.
    admit : callable or None
        For a block that is grown, returns it given each coordinate's score.
    """

    def __init__(
        self,
        size: int,
        n_steps: int,
        partition: Callable[[], list[Indices]] | None = None,
        fixed: bool = False,
        order: Callable[[], Indices] | None = None,
        admit: Callable[[Array], Indices] | None = None,
    ) -> None:
        self.size = size
        self.n_steps = n_steps
        self.partition = partition
        self.fixed = fixed
        self.order = order if size == 1 else None
        self.admit = admit
        #: Each coordinate's probability, if the rule draws single ones unevenly.
        self.chances: Array | None = None
