"""A design so small that the interpreter's overhead sets the time of a product."""

from functools import cached_property

import numpy as np

from greedybcd._base.typing import Array, Indices
from greedybcd.operators.design._dense_storage import DenseStorage
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._storage import Storage

#: The most entries of such a design. Its copy then stays in the processor's cache.
MOST_ENTRIES = 2**15


def design_of(
    storage: Storage, u: Array | None = None, shifts: Array | None = None
) -> Design:
    """Return the kind of design that suits the stored matrix."""
    is_small = isinstance(storage, DenseStorage) and storage.count() <= MOST_ENTRIES
    return (SmallDesign if is_small else Design)(storage, u, shifts)


class SmallDesign(Design):
    """Keeps a centred copy in float64, so that each product is one call of BLAS."""

    @cached_property
    def array(self) -> Array:
        return self.toarray()

    def _columns(self, columns: Indices | None) -> Array:
        return self.array if columns is None else self.array.take(columns, axis=1)

    def dot(self, vectors: Array, columns: Indices | None = None) -> Array:
        return self._columns(columns) @ vectors

    def tdot(self, vectors: Array, columns: Indices | None = None) -> Array:
        return self._columns(columns).T @ vectors

    def gram_times(
        self, vectors: Array, weights: Array | None, columns: Indices | None
    ) -> Array:
        chosen = self._columns(columns)
        image = chosen @ vectors
        return chosen.T @ (image if weights is None else weights[:, None] * image)

    def gram(
        self,
        a: Indices,
        b: Indices,
        weights: Array | None = None,
        allow_float32: bool = False,
    ) -> Array:
        left = self._columns(a)
        if a is not b:
            right = self._columns(b)
            return left.T @ (right if weights is None else weights[:, None] * right)
        if weights is not None:
            left *= np.sqrt(weights)[:, None]
        return left.T @ left

    def suits_float32(self) -> bool:
        return False
