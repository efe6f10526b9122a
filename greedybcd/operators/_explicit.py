"""Checking a matrix that a user calls symmetric, and wrapping it in an operator."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from greedybcd._base.checks import check_sparse_structure
from greedybcd._base.team import Team
from greedybcd._base.typing import Array
from greedybcd.operators._dense import DenseOperator
from greedybcd.operators._disk import ASYMMETRY, DiskOperator
from greedybcd.operators._disk_matrix import DiskMatrix
from greedybcd.operators._operator import Operator, apply
from greedybcd.operators._rows import dot_rows
from greedybcd.operators._sparse import SparseOperator


def symmetric_operator(matrix: Any, name: str, team: Team) -> Operator:
    """Return an operator over a finite, square, symmetric matrix."""
    if isinstance(matrix, DiskMatrix):
        return DiskOperator(matrix, team)
    check_sparse_structure(matrix, name)
    matrix = check_array(
        matrix,
        accept_sparse="csr",
        dtype=[np.float64, np.float32],
        ensure_all_finite=False,
        input_name=name,
    )
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix; got shape {matrix.shape}.")
    sparse = sp.issparse(matrix)
    operator = SparseOperator(matrix, team) if sparse else DenseOperator(matrix, team)

    # Multiplying from both sides finds a bad entry in two passes, with no copy.
    diagonal = np.abs(np.nan_to_num(operator.diagonal(), nan=1, posinf=1, neginf=1))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1))[:, None]
    probe = np.random.default_rng(0).standard_normal(scale.shape) / scale
    left, right = apply(operator.product(1), probe), _from_the_right(operator, probe)
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        raise ValueError(f"{name} contains NaN or infinity.")
    size = max(np.abs(left / scale).max(), 1)
    if np.abs((left - right) / scale).max() > ASYMMETRY * size:
        raise ValueError(f"{name} is not symmetric.")
    return operator


def _from_the_right(operator: DenseOperator | SparseOperator, probe: Array) -> Array:
    if isinstance(operator, SparseOperator):
        return operator.matrix @ probe
    return dot_rows(operator.team, operator.matrix, np.arange(operator.n), probe)
