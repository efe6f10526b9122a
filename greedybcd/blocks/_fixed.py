"""One partition for the whole run."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from greedybcd._base.strategy import Layout, Trait
from greedybcd._base.typing import Indices
from greedybcd.blocks._blocks import Blocks, cut
from greedybcd.problems._problem import Problem


class Fixed(Blocks):
    """One partition for the whole run, so that each block is factorised once.

    Parameters
    ----------
    partition : list of arrays of int, default=None
        The blocks. They must cover every coordinate, and may overlap. By default,
        runs of `block_size` consecutive coordinates.
    """

    _offers = frozenset({Trait.PARTITION})

    def __init__(self, partition: Sequence[ArrayLike] | None = None) -> None:
        self.partition = partition

    def start(self, problem: Problem, size: int, rng: np.random.Generator) -> Layout:
        blocks = self._blocks(problem.n_coordinates, size)
        return Layout(max(map(len, blocks)), len(blocks), lambda: blocks, fixed=True)

    def _own_size(self) -> int | None:
        return None if self.partition is None else max(map(len, self._given()))

    def _blocks(self, n: int, size: int) -> list[Indices]:
        if self.partition is None:
            return cut(np.arange(n), size)
        blocks = self._given()
        covered = np.unique(np.concatenate(blocks))
        if covered[0] < 0 or covered[-1] >= n:
            raise ValueError(f"blocks must hold indices from 0 to {n - 1} only.")
        if len(covered) < n:
            raise ValueError(
                f"blocks must cover all {n} coordinates; coordinate "
                f"{np.setdiff1d(np.arange(n), covered)[0]} is in none of them."
            )
        return blocks

    def _given(self) -> list[Indices]:
        blocks = [np.asarray(block) for block in list(self.partition)]  # type: ignore[arg-type]
        if not blocks or any(
            block.ndim != 1
            or block.dtype.kind not in "iu"
            or not 0 < len(np.unique(block)) == len(block)
            for block in blocks
        ):
            raise ValueError(
                "blocks must be a list of non-empty arrays of integer indices, with "
                "no index twice in one block."
            )
        return [np.sort(block).astype(np.intp) for block in blocks]
