"""Bringing a Dask array or data frame to shards of whole rows."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from greedybcd._base.forms import FLOATS, check_matrix
from greedybcd._base.typing import Array, Matrix

# Chunks that split the columns are joined into shards of at most this many bytes.
_SHARD_BYTES = 2**27


def whole_rows(X: Any, name: str) -> da.Array:
    """Return a lazy matrix of floats, whose chunks do not split the columns."""
    if hasattr(X, "to_dask_array"):
        X = _from_frame(X, name)
    if not isinstance(X, da.Array):
        raise TypeError(f"{name} must be a Dask array or data frame; got {type(X)}.")
    if X.ndim != 2:
        raise ValueError(f"{name} must have two dimensions; got shape {X.shape}.")
    if X.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got dtype {X.dtype}.")
    is_split = X.numblocks[1] > 1
    if np.isnan(X.shape[1]) or (is_split and np.isnan(X.shape[0])):
        X = X.copy().compute_chunk_sizes()
    if not X.shape[1]:
        raise ValueError(f"{name} has no columns.")
    if is_split:
        most = max(_SHARD_BYTES // (8 * X.shape[1]), 1)
        heights = [min(h - i, most) for h in X.chunks[0] for i in range(0, h, most)]
        X = X.rechunk((tuple(heights or [0]), -1), method="tasks")
    return X if X.dtype in FLOATS else X.astype(np.float64)


def _from_frame(frame: Any, name: str) -> da.Array:
    if frame.ndim != 2:
        raise ValueError(f"{name} must have two dimensions; got a Dask series.")
    kinds = {column: dtype.kind for column, dtype in frame.dtypes.items()}
    if others := [column for column, kind in kinds.items() if kind not in "biuf"]:
        raise ValueError(f"{name} must hold real numbers; columns {others} do not.")
    is_single = all(dtype == np.float32 for dtype in frame.dtypes)
    return frame.astype(np.float32 if is_single else np.float64).to_dask_array()


def with_known_rows(X: Any, name: str) -> da.Array:
    """Return `whole_rows`, computing the chunks' sizes if they are unknown."""
    X = whole_rows(X, name)
    if np.isnan(X.shape[0]):
        X = X.copy().compute_chunk_sizes()
    if not X.shape[0]:
        raise ValueError(f"{name} has no rows.")
    return X


def map_rows(function: Callable[[Matrix], Array], X: da.Array) -> da.Array:
    """Apply a function lazily to each chunk; it gives a row of results for each row."""
    empty = function(np.ones((1, X.shape[1]), X.dtype))[:0]
    # As a task of its own, the function is sent once and not with each chunk.
    shared = dask.delayed(function, pure=False, traverse=False)
    return da.blockwise(
        _apply_to_rows,
        "ik"[: empty.ndim],
        *(X, "ij", shared, None),
        new_axes={"k": empty.shape[1]} if empty.ndim == 2 else {},
        meta=empty,
        empty=empty,
    )


def _apply_to_rows(
    chunks: list[Matrix], function: Callable[[Matrix], Array], empty: Array
) -> Array:
    return function(chunks[0]) if chunks[0].shape[0] else empty


@dataclass(frozen=True)
class Shard:
    """What a chunk is declared to hold."""

    rows: slice
    width: int
    is_sparse: bool

    def checked(self, chunk: Any) -> Matrix:
        """Return the chunk in a form that compiled code can trust."""
        shape = (self.rows.stop - self.rows.start, self.width)
        if chunk.shape != shape:
            raise ValueError(
                f"A chunk of the Dask array has shape {chunk.shape}, though its "
                f"metadata says {shape}."
            )
        is_clean = type(chunk) is np.ndarray and chunk.dtype in FLOATS
        chunk = chunk if is_clean else check_matrix(chunk, "A chunk of the Dask array")
        if sp.issparse(chunk) == self.is_sparse:
            return chunk
        return sp.csc_array(chunk) if self.is_sparse else chunk.toarray()


def cut(X: da.Array) -> tuple[list[Any], list[Shard]]:
    """Return the lazy chunks that are not empty, and what each holds."""
    bounds = pairwise(np.cumsum([0, *X.chunks[0]]).tolist())
    is_sparse = sp.issparse(da.utils.meta_from_array(X))
    pairs = [
        (chunk, Shard(slice(start, stop), X.shape[1], is_sparse))
        for chunk, (start, stop) in zip(X.to_delayed().ravel(), bounds, strict=True)
        if stop > start
    ]
    return [chunk for chunk, _ in pairs], [shard for _, shard in pairs]
