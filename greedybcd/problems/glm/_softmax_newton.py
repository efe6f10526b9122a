"""Cheap Newton systems for multinomial logistic regression, on every coefficient.

A Newton step need not be exact, so its system is restated in float32, on the samples
that still have curvature. Gradients and certificates never use it.

The Hessian is a sum over samples of ``kron(outer(x, x), diag(p) - outer(p, p))``. On
dense data it is nearly diagonal in the product of two bases: one that makes the
features uncorrelated, found once, and one that does so for the classes, found for each
step. Its diagonal there is the preconditioner. On sparse data the preconditioner is
diagonal but for a block of heavy columns.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

import greedybcd.problems.glm._softmax_products as compiled
from greedybcd._base import costs
from greedybcd._base.factor import Solver, damped_cholesky, eigen
from greedybcd._base.memory import fits_in_memory
from greedybcd._base.thread_pool import slices
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.design._curvature import IterativeSystem
from greedybcd.operators.design._design import Design

# The most features, or classes, for which a basis is found.
_LARGEST_BASIS = 4096
# A basis may take as long to find as this many products with the exact Hessian.
_BASIS_PRODUCTS = 150
# A sample's usual curvature, which sets the penalty's size beside the Gram matrix.
_TYPICAL_CURVATURE = 0.1
# A tile of this many entries stays in the cache between the two halves of a product.
_TILE_ENTRIES = 2**18
# Smaller probabilities would make subnormal numbers, on which arithmetic is slow.
_LEAST_PROBABILITY = 1e-25
# A step keeps this share of the last one's probabilities. A long sample that has just
# become certain would otherwise have no curvature, and be thrown into a wrong class.
_LAG = 0.05
_LEAST_DROPPED = 1e-7
# A sparse column is heavy if its curvature is this many times its penalty's. The
# commonest such columns, as frequent words are, get an exact block.
_HEAVY, _MOST_HEAVY = 5.0, 512
# The features are rotated in float32 unless that would cancel more digits than these.
_MOST_CANCELLATION = 1e3
# This share of its diagonal is added to the Gram matrix, which may be singular.
_DAMPING = 1e-11


class _Samples(NamedTuple):
    """The samples that count, in the form that compiled code takes."""

    probabilities: Array
    weights: Array
    likeliest: Indices

    def take(self, part: slice) -> "_Samples":
        return _Samples(*(values[part] for values in self))


class NewtonSystems(ABC):
    """The features in float32, in a basis in which the penalty `l2` is diagonal."""

    #: Each sample's squared norm in that basis.
    leverages: Array
    l2: Array
    #: The samples that together hold this share of the curvature are left out.
    _dropped = _LEAST_DROPPED

    def __init__(self, design: Design, l2: Array) -> None:
        self.design, self.pool, self._given_l2 = design, design.pool, l2
        self._probabilities: Array | None = None

    def follow(self, l2: Array) -> bool:
        """Take on another penalty if it is a multiple of this one, and say if it is."""
        ratio = l2.max() / (self._given_l2.max() or 1)
        if not np.allclose(l2, ratio * self._given_l2, rtol=1e-9, atol=0):
            return False
        self.l2, self._given_l2 = ratio * self.l2, l2
        return True

    def restate(
        self, rhs: Array, probabilities: Array, weights: Array, is_careful: bool
    ) -> IterativeSystem | None:
        """Return the system, or None if float32 cannot hold the curvature."""
        if self._probabilities is not None:
            probabilities = probabilities + _LAG * (self._probabilities - probabilities)
        self._probabilities, likeliest = probabilities, probabilities.argmax(axis=1)
        doubts = _unlikely(probabilities, likeliest) @ np.ones(probabilities.shape[1])
        shares = weights * doubts * self.leverages
        order = shares.argsort()
        dropped = _LEAST_DROPPED if is_careful else self._dropped
        rows = np.sort(order[shares[order].cumsum() > dropped * shares.sum()])
        if not (len(rows) and doubts[rows].max() > 1e6 * _LEAST_PROBABILITY):
            return None
        # The Hessian and the right-hand side are brought near 1, for float32's sake.
        unit = max((weights * doubts)[rows].max(), 1e-20 * self.l2.max())
        kept = probabilities[rows]
        kept[kept < np.maximum(1e-9 * doubts[rows, None], _LEAST_PROBABILITY)] = 0
        samples = _Samples(
            kept.astype(np.float32),
            (weights[rows] / unit).astype(np.float32),
            likeliest[rows],
        )
        n_classes, l2 = kept.shape[1], (self.l2 / unit).astype(np.float32)[:, None]
        table = self._to_basis(rhs.reshape(-1, n_classes))
        size = np.abs(table).max() or 1.0
        product, precondition = self._operators(rows, samples, l2)

        def multiply(direction: Array) -> Array:
            out = product(direction)
            out += l2 * direction
            return out

        def to_step(solution: Array) -> Array:
            step = self._from_basis(solution[:, :n_classes] * (size / unit))
            return step.reshape(-1, 1)

        scaled = (table / size).astype(np.float32)
        return IterativeSystem(multiply, precondition, scaled, to_step)

    @abstractmethod
    def _to_basis(self, gradient: Array) -> Array:
        """Restate a table of slopes. Classes that are only padding may be added."""

    @abstractmethod
    def _from_basis(self, step: Array) -> Array:
        """Return a table of coefficients in float64, for the design's own columns."""

    @abstractmethod
    def _operators(
        self, rows: Indices, samples: _Samples, l2: Array
    ) -> tuple[Solver, Solver]:
        """Return the product with the loss's Hessian, and the preconditioner."""


class _DenseSystems(NewtonSystems):
    # In sparse data, a sample of little curvature may be all that a rare feature has.
    _dropped = 1e-3

    def __init__(self, design: Design, l2: Array) -> None:
        super().__init__(design, l2)
        self._basis, self.l2 = _uncorrelated_basis(design, l2)
        matrix, basis = design.local.matrix, self._basis
        #: For each vector of the basis, the share of its curvature that is damping.
        self._flatness = (_DAMPING * design.squares @ basis**2).astype(np.float32)
        self._features = np.empty(matrix.shape, np.float32)
        cancellation = (np.sqrt(design.squares) @ np.abs(basis)).max()
        if cancellation < _MOST_CANCELLATION and design.suits_float32():
            basis = basis.astype(np.float32)

        def rotate(part: slice) -> None:
            self._features[part] = matrix[part].astype(basis.dtype, copy=False) @ basis

        self._height = max(_TILE_ENTRIES // len(basis), 64)
        self.pool.map(rotate, slices(len(matrix), 4 * self._height))
        self.leverages = np.einsum("ij,ij->i", self._features, self._features)

    def _to_basis(self, gradient: Array) -> Array:
        return self._basis.T @ gradient

    def _from_basis(self, step: Array) -> Array:
        return self._basis @ step

    def _operators(
        self, rows: Indices, samples: _Samples, l2: Array
    ) -> tuple[Solver, Solver]:
        height = min(
            self._height, max(_TILE_ENTRIES // samples.probabilities.shape[1], 64)
        )
        classes = _class_basis(samples)
        tiles: dict[int, tuple[Array, _Samples]] = {}

        def prepare(share: slice) -> Array:
            diagonal = np.zeros((len(l2), classes.shape[1]), np.float32)
            for part in slices(share.stop, height, share.start):
                features, own = self._features[rows[part]], samples.take(part)
                tiles[part.start] = features, own
                diagonal += np.square(features).T @ _variances(own, classes)
            return diagonal

        def product(table: Array) -> Array:
            def total(share: slice) -> Array:
                out = np.zeros(table.shape[::-1], np.float32)
                for start in range(share.start, share.stop, height):
                    features, own = tiles[start]
                    compiled.respond(scores := features @ table, *own)
                    out += scores.T @ features
                return out

            return np.ascontiguousarray(np.sum(self.pool.map(total, shares), 0).T)

        work = self._features.shape[1] + samples.probabilities.shape[1] * 4
        is_shared = len(rows) * work > costs.WORTH_SHARING
        shares = (
            self.pool.split(len(rows), len(rows))
            if is_shared
            else [slice(0, len(rows))]
        )
        diagonal = np.sum(self.pool.map(prepare, shares), axis=0) + l2
        # Along a flat direction the features are rounding error, which must not be
        # magnified into a step.
        diagonal += np.outer(self._flatness, diagonal.max(axis=0))
        inverse = _inverse(
            np.maximum(diagonal, 1e-6 * diagonal.max(axis=1, keepdims=True))
        )
        # Adding the same to every class changes no prediction, so only the penalty
        # curves that direction.
        inverse[:, -1:] = _inverse(l2) * (
            l2 > 1e-5 * diagonal.max(axis=1, keepdims=True)
        )
        return product, lambda table: (table @ classes * inverse) @ classes.T


class _SparseSystems(NewtonSystems):
    """A rotation would fill the matrix in, so the columns are only scaled."""

    def __init__(self, design: Design, l2: Array) -> None:
        super().__init__(design, l2)
        matrix = design.local.matrix.tocsr()
        scales = _inverse(np.sqrt(design.squares + l2 / _TYPICAL_CURVATURE))
        # With the commonest features together, their rows of a table stay in the cache.
        counts = np.bincount(matrix.indices, minlength=len(l2))
        self._order = np.argsort(-counts, kind="stable")
        self._places = np.argsort(self._order).astype(np.int32)
        self._scales, self.l2 = scales[:, None], (l2 * scales**2)[self._order]
        self._arrays = (
            (matrix.data * scales[matrix.indices]).astype(np.float32),
            self._places[matrix.indices],
            matrix.indptr.astype(np.int64),
        )
        self.leverages = design.T.moments(scales**2)[1]

    def _to_basis(self, gradient: Array) -> Array:
        table = (self._scales * gradient).take(self._order, axis=0)
        return np.pad(table, [(0, 0), (0, -gradient.shape[1] % 8)])

    def _from_basis(self, step: Array) -> Array:
        return self._scales * step.take(self._places, axis=0)

    def _operators(
        self, rows: Indices, samples: _Samples, l2: Array
    ) -> tuple[Solver, Solver]:
        def product(table: Array) -> Array:
            def total(part: slice) -> Array:
                own = samples.take(part)
                return compiled.sparse_product(*self._arrays, rows[part], table, *own)

            out, *others = self.pool.map(total, self.pool.split(len(rows), len(rows)))
            for other in others:
                out += other
            return out

        # Every class is given the mean of their curvatures.
        probabilities, weights = samples.probabilities, np.zeros(self.design.shape[0])
        others = _unlikely(probabilities, samples.likeliest)
        doubts = others.sum(axis=1)
        traces = doubts * (2 - doubts) - np.einsum("ij,ij->i", others, others)
        weights[rows] = samples.weights * traces / probabilities.shape[1]
        squares = self.design.moments(weights)[1][:, None] * self._scales**2
        diagonal = squares[self._order] + l2
        inverse = _inverse(diagonal.astype(np.float32))
        heavy = np.flatnonzero(diagonal > _HEAVY * l2)[:_MOST_HEAVY]
        if len(heavy) < 2:
            return product, lambda table: inverse * table
        columns = self._order[heavy]
        scales = self._scales[columns]
        block = self.design.gram(columns, columns, weights) * scales * scales.T
        np.fill_diagonal(block, (1 + 1e-5) * diagonal[heavy, 0])
        solve = damped_cholesky(block, self.pool)

        def precondition(table: Array) -> Array:
            out = inverse * table
            out[heavy] = solve(table[heavy].astype(np.float64))
            return out

        return product, precondition


def newton_systems(design: Design, l2: Array, n_classes: int) -> NewtonSystems | None:
    """Return the systems for a penalty on each feature, or None if they cannot pay."""
    (n_samples, n_features), storage = design.shape, design.storage
    if not (design.has_compiled_access and fits_in_memory(8.0 * storage.count())):
        return None
    if storage.is_sparse:
        return _SparseSystems(design, l2) if n_features < 2**31 else None
    work = n_samples * n_features**2 + costs.eigendecomposition(n_features)
    is_cheap = work <= _BASIS_PRODUCTS * design.product_cost() * n_classes
    if is_cheap and max(n_features, n_classes) <= _LARGEST_BASIS:
        return _DenseSystems(design, l2)
    return None


def _inverse(values: Array) -> Array:
    """Return the reciprocals, with zero for those that would overflow."""
    return 1 / np.where(values > 1e8 * np.finfo(values.dtype).tiny, values, np.inf)


def _unlikely(probabilities: Array, likeliest: Indices) -> Array:
    """Return the probabilities with each sample's largest set to zero."""
    others = probabilities.copy()
    others[np.arange(len(others)), likeliest] = 0
    return others


def _uncorrelated_basis(design: Design, l2: Array) -> tuple[Array, Array]:
    """Return a basis in which the Gram matrix and the penalty are both diagonal.

    The penalty's diagonal there comes second. Unlike the Gram matrix's own
    eigenvectors, the basis is as accurate for small columns as for large ones.
    """
    everything = np.arange(len(l2))
    matrix = design.gram(everything, everything)
    matrix.flat[:: len(l2) + 1] += l2 / _TYPICAL_CURVATURE
    scales = _inverse(np.sqrt(matrix.diagonal()))
    matrix *= np.outer(scales, scales)
    matrix.flat[:: len(l2) + 1] = 1 + _DAMPING
    lower = cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
    whitening = solve_triangular(lower, np.diag(scales), lower=True, check_finite=False)
    root = whitening * np.sqrt(l2)
    vectors = eigen(root @ root.T)[1]
    basis = whitening.T @ vectors
    return basis, l2 @ basis**2


def _class_basis(samples: _Samples) -> Array:
    """Return the eigenvectors of the classes' covariance, the constant one last."""
    probabilities = samples.probabilities
    pairs = (samples.weights[:, None] * probabilities).T @ probabilities
    pairs = pairs.astype(np.float64)
    np.fill_diagonal(pairs, 0)
    totals = pairs.sum(axis=1)
    # Added to every entry, the largest total lifts the constant vector above the rest.
    return eigen(np.diag(totals) - pairs + 2 * totals.max())[1].astype(np.float32)


def _variances(samples: _Samples, classes: Array) -> Array:
    """Return each sample's curvature along each vector of the classes' basis."""
    others = _unlikely(samples.probabilities, samples.likeliest)
    # Measured from the likeliest class's entry, small variances keep their digits.
    base, first = classes[samples.likeliest], others @ classes
    doubts = (others @ np.ones(len(classes), np.float32))[:, None]
    mean = first - doubts * base
    second = others @ classes**2 - base * (first + mean)
    return samples.weights[:, None] * np.maximum(second - mean**2, 0)
