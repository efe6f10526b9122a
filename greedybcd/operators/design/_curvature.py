"""The Hessian on a block, in the forms that the updates work with."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from greedybcd._base import costs
from greedybcd._base.factor import Solver, damped_cholesky, is_well_conditioned
from greedybcd._base.gram_factor import GramFactor, GramRoot
from greedybcd._base.memory import require_memory
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices
from greedybcd._base.wide_factor import AccurateFactor, WideFactor, is_stiff
from greedybcd.operators.compiled._incremental import IncrementalProduct
from greedybcd.operators.compiled._row_products import gather
from greedybcd.operators.design._dense_storage import DenseStorage
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._gram_cache import GRAM_LIMIT, GramCache

# A smaller block is factorised as it is, however few its rows.
_LEAST_WIDE = 256
# The most work for a wide block's factorisation: a tenth of a second or so.
_MOST_WIDE_WORK = 2e9
# Below this eigenvalue of the scaled matrix, the errors of float32 would steer a step.
_FLOAT32_EIGENVALUE = 1e-5


class IterativeSystem(NamedTuple):
    """A linear system for conjugate gradients, in coordinates of its own."""

    multiply: Solver
    precondition: Solver
    rhs: Array
    #: Takes its solution to the block's coordinates.
    to_step: Solver


class Curvature(ABC):
    """A symmetric matrix of order `size`. Costs are in BLAS multiply-adds."""

    size: int
    #: What `incremental_products` leaves out of the diagonal.
    l2: Array | None = None
    #: Whether `incremental_products` can do without `matrix`.
    has_compiled_access = True
    #: Whether the matrix may have lost digits that are worth the trouble to recover.
    is_careful = False

    @abstractmethod
    def matrix_cost(self) -> float:
        """Estimate the time of `matrix`."""

    @abstractmethod
    def product_cost(self) -> float:
        """Estimate the time of `multiply`, or of a compiled sweep."""

    @abstractmethod
    def _build(self) -> Array:
        """Form the matrix."""

    def factor_cost(self) -> float:
        """Estimate the time of `solver`; infinite if the block is too large for it."""
        if self.size > GRAM_LIMIT:
            return np.inf
        return self.matrix_cost() + costs.cholesky(self.size)

    @cached_property
    def matrix(self) -> Array:
        """The matrix, which the caller must not change."""
        require_memory(16.0 * self.size**2, "block_size", self.size)
        return self._build()

    def multiply(self, vectors: Array) -> Array:
        return self.matrix @ vectors

    def cheap_system(self, rhs: Array) -> IterativeSystem | None:
        """Return a system with nearly the same solution and cheaper iterations."""
        return None

    def diagonal(self, approximate: bool = False) -> Array:
        """Return the diagonal, or a cheaper likeness of it if `approximate`."""
        return self.matrix.diagonal().copy()

    def solver(self, pool: ThreadPool) -> Solver:
        """Factorise the matrix, which may be singular."""
        return damped_cholesky(self.matrix, pool)

    def incremental_products(self) -> Callable[[], IncrementalProduct]:
        """Return a maker of incremental products."""
        slices = DenseStorage(self.matrix, False, ThreadPool()).stored_slices()
        return lambda: IncrementalProduct(slices)


class DenseCurvature(Curvature):
    """A matrix that is at hand."""

    def __init__(self, matrix: Array) -> None:
        self.size, self.matrix = len(matrix), matrix

    def matrix_cost(self) -> float:
        return 0

    def product_cost(self) -> float:
        return costs.DENSE_ENTRY * self.size**2

    def _build(self) -> Array:
        return self.matrix


class LossCurvature(Curvature):
    """The Hessian of a loss of a linear map, plus ``diag(l2)``.

    Its square root is at hand, which has the digits that the matrix itself may have
    lost.
    """

    l2: Array

    @abstractmethod
    def root(self, subset: Indices) -> GramRoot:
        """Return a square root of the loss's part, on some of the coordinates."""

    @abstractmethod
    def gradient_change(self, step: Array) -> Array:
        """Return how a step changes the loss's gradient in the predictions."""

    @cached_property
    def wide_cost(self) -> float:
        """The time of a `WideFactor`; infinite where the block does not suit one."""
        if self.size < _LEAST_WIDE or not self.l2.any():
            return np.inf
        n_rows = self.root(np.arange(self.size)).n_rows
        work = costs.thin_qr(self.size, n_rows)
        if 4 * n_rows > self.size or work > _MOST_WIDE_WORK:
            return np.inf
        n_stiff = int(is_stiff(self.diagonal(), self.l2).sum())
        if 2 * n_stiff > min(self.size, GRAM_LIMIT):
            return np.inf
        return work + costs.cholesky(n_stiff)

    def factor_cost(self) -> float:
        if self.is_careful and self.wide_cost < np.inf:
            return self.wide_cost
        return super().factor_cost()

    def factorize(
        self,
        pool: ThreadPool,
        subset: Indices | None = None,
        shift: Array | float = 0.0,
    ) -> AccurateFactor:
        """Factorise the matrix on a `subset`, with `shift` added to its diagonal."""
        subset = np.arange(self.size) if subset is None else subset
        if self.wide_cost < np.inf:
            return WideFactor(self.l2[subset] + shift, self.root(subset), pool)
        matrix = gather(self.matrix, subset)
        matrix.flat[:: len(subset) + 1] += shift
        return GramFactor(matrix, self.l2[subset] + shift, self.root(subset), pool)

    def solver(self, pool: ThreadPool) -> Solver:
        if not self.is_careful:
            return super().solver(pool)
        factor = self.factorize(pool)
        return lambda rhs: self.project(factor.shorten(factor(self.project(rhs))))

    def project(self, step: Array) -> Array:
        """Remove any part of a step that is known to be of no use."""
        return step

    def is_only_centring(self) -> Array:
        """Tell the columns that centring alone fills, on the samples with weight.

        They repeat the constant column there, which is dear for a factor to find out.
        """
        return np.zeros(self.size, dtype=bool)


class DesignCurvature(LossCurvature):
    """``D[:, columns].T @ diag(weights) @ D[:, columns] + diag(l2)``."""

    #: Is told if the matrix proves too near singular for float32.
    on_float64: Callable[[], None] | None = None

    def __init__(
        self,
        design: Design,
        columns: Indices,
        weights: Array | None,
        l2: Array,
        cache: GramCache | None = None,
        allow_float32: bool = False,
    ) -> None:
        self.design, self.columns, self.weights = design, columns, weights
        self.size, self.l2, self.cache = len(columns), l2, cache
        self.allow_float32, self.has_compiled_access = (
            allow_float32,
            design.has_compiled_access,
        )
        if self.size > GRAM_LIMIT:
            self.cache = None
        whole = self.size == design.shape[1] and (columns[1:] > columns[:-1]).all()
        self._which = None if whole else columns

    def matrix_cost(self) -> float:
        if self.cache is None:
            return self.design.gram_cost(self.columns, self.columns) / (
                1 + self.allow_float32
            )
        # Entries that are kept serve later steps too.
        return self.cache.cost(self.columns) / 4

    def product_cost(self) -> float:
        return (
            2 * self.design.product_cost(self._which)
            + costs.COORDINATE_STEP * self.size
        )

    def _build(self) -> Array:
        if self.cache is None:
            out = self.design.gram(
                self.columns, self.columns, self.weights, self.allow_float32
            )
        else:
            out = self.cache.get(self.columns)
        out = np.ascontiguousarray(out)
        out.reshape(-1)[:: self.size + 1] += self.l2
        if self.allow_float32 and not self._has_enough_digits(out):
            self.allow_float32 = False
            if self.on_float64 is not None:
                self.on_float64()
            return self._build()
        return out

    def _has_enough_digits(self, matrix: Array) -> bool:
        """Tell whether a matrix that was computed in float32 will give sound steps."""
        if (self.l2 >= _FLOAT32_EIGENVALUE * matrix.diagonal())[:-1].all():
            return True  # The last column may be the intercept's, which is not flat.
        return is_well_conditioned(matrix, _FLOAT32_EIGENVALUE, self.design.pool)

    def is_only_centring(self) -> Array:
        out, storage = super().is_only_centring(), self.design.storage
        if (
            self.design.is_shifted
            and self.weights is not None
            and not self.weights.all()
        ):
            is_stored = self.columns < storage.shape[1]
            squares = storage.moments(None, self.weights, self.columns[is_stored])[1]
            out[is_stored] = squares == 0
        return out

    def root(self, subset: Indices) -> GramRoot:
        return self.design.gram_root(self.columns[subset], self.weights)

    def gradient_change(self, step: Array) -> Array:
        image = self.design.dot(step, self._which)
        return image if self.weights is None else self.weights[:, None] * image

    def multiply(self, vectors: Array) -> Array:
        product = self.design.gram_times(vectors, self.weights, self._which)
        return product + self.l2[:, None] * vectors

    @cached_property
    def _moments(self) -> tuple[Array | None, Array]:
        if self.weights is None:
            return None, self.design.squares[self.columns]
        return self.design.moments(self.weights, self._which)

    def diagonal(self, approximate: bool = False) -> Array:
        return self._moments[1] + self.l2

    def incremental_products(self) -> Callable[[], IncrementalProduct]:
        return self.design.incremental_products(
            self.columns, self.weights, self._moments[0]
        )
