"""Operations on vectors that stand side by side, one to a column."""

import numpy as np

from greedybcd._base.typing import Array


def column_dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def column_norms(vectors: Array) -> Array:
    return np.sqrt(column_dots(vectors, vectors))
