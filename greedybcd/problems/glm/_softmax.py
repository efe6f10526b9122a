"""Multinomial logistic regression: a coordinate is one feature in one class."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from greedybcd._base import costs
from greedybcd._base.gram_factor import GramRoot
from greedybcd._base.memory import require_memory
from greedybcd._base.thread_pool import slices
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.compiled._incremental import (
    IncrementalProduct,
    IncrementalSoftmax,
)
from greedybcd.operators.design._curvature import (
    Curvature,
    DenseCurvature,
    IterativeSystem,
    LossCurvature,
)
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._storage import LocalStorage
from greedybcd.penalties._block_penalty import BlockPenalty
from greedybcd.problems._protocols import DenseColumns
from greedybcd.problems.glm._data_fit import SoftmaxLoss
from greedybcd.problems.glm._dual_ascent import LogisticModel
from greedybcd.problems.glm._softmax_newton import NewtonSystems, newton_systems


def _by_class(classes: Indices) -> list[tuple[int, Indices]]:
    """Return each class that occurs, with the places where it does."""
    return [(c, np.flatnonzero(classes == c)) for c in np.unique(classes)]


class _Picked:
    """Some coordinates, where coordinate ``feature * n_classes + class`` is one."""

    def __init__(self, design: Design, rows: Indices, n_classes: int) -> None:
        self.design, self.n_classes = design, n_classes
        self.is_whole = len(rows) == design.shape[1] * n_classes
        self.rows = rows

    @cached_property
    def features(self) -> Indices:
        return self.rows // self.n_classes

    @cached_property
    def classes(self) -> Indices:
        return self.rows % self.n_classes

    @cached_property
    def distinct(self) -> tuple[Indices, Indices]:
        """The features that occur, and each coordinate's place among them."""
        return np.unique(self.features, return_inverse=True)

    @cached_property
    def by_class(self) -> list[tuple[int, Indices]]:
        return _by_class(self.classes)

    @cached_property
    def _is_scattered(self) -> bool:
        """Whether a product for each class beats one with a table of mostly zeros."""
        storage, features = self.design.storage, self.distinct[0]
        if not (self.design.has_compiled_access and storage.is_sparse):
            return False
        each = (
            self.design.product_cost(self.features)
            + costs.PYTHON_PRODUCT * self.n_classes
        )
        return each < self.design.product_cost(features) * self.n_classes / 3

    def forward(self, values: Array) -> Array:
        if self.is_whole:
            return self.design.dot(values.reshape(-1, self.n_classes))
        if self._is_scattered:
            out = np.zeros((self.n_classes, self.design.shape[0]))

            def add(item: tuple[int, Indices]) -> None:
                c, own = item
                out[c] = self.design.dot(values[own], self.features[own])[:, 0]

            self.design.pool.map(add, self.by_class)
            return np.ascontiguousarray(out.T)
        features, places = self.distinct
        table = np.zeros((len(features), self.n_classes))
        table[places, self.classes] = values[:, 0]
        return self.design.dot(table, features)

    def backward(self, raw_gradient: Array) -> Array:
        if self.is_whole:
            return self.design.tdot(raw_gradient).reshape(-1, 1)
        if self._is_scattered:
            out, slopes = (
                np.empty((len(self.rows), 1)),
                np.ascontiguousarray(raw_gradient.T),
            )

            def fill(item: tuple[int, Indices]) -> None:
                c, own = item
                out[own] = self.design.tdot(slopes[c, :, None], self.features[own])

            self.design.pool.map(fill, self.by_class)
            return out
        features, places = self.distinct
        return self.design.tdot(raw_gradient, features)[places, self.classes, None]


def _complements(probabilities: Array) -> Array:
    """Return ``1 - probabilities``, accurately also where one of them is nearly 1."""
    out, is_likely = 1 - probabilities, probabilities > 0.5
    rows, classes = is_likely.nonzero()
    out[rows, classes] = np.where(is_likely[rows], 0, probabilities[rows]).sum(axis=1)
    return out


class SoftmaxProblem(LogisticModel):
    """The design must be stored as it is, with no implicit shift."""

    loss: SoftmaxLoss
    description = "multinomial logistic regression"
    _systems: NewtonSystems | None = None

    def set_penalty(self, l2: Array, penalty: BlockPenalty | None) -> None:
        self.n_classes = len(l2) // self.design.shape[1]
        super().set_penalty(l2, penalty)

    def _newton_systems(self) -> NewtonSystems | None:
        l2 = self.l2[:: self.n_classes]
        # Along a path only the penalty's strength changes, and the basis still serves.
        if not (self._systems and self._systems.follow(l2)):
            self._systems = newton_systems(self.design, l2, self.n_classes)
        return self._systems

    def offers(self, protocol: type) -> bool:
        return protocol is not DenseColumns and super().offers(protocol)

    def _labels_and_weights(self) -> tuple[Indices, Array]:
        return self.loss.truth[1], self.loss.weights

    def step_cost(self, size: int) -> float:
        return super().step_cost(size) * self.n_classes

    def _pick(self, rows: Indices) -> _Picked:
        return _Picked(self.design, rows, self.n_classes)

    def _forward(self, rows: Indices, values: Array) -> Array:
        return self._pick(rows).forward(values)

    def _backward(self, raw_gradient: Array, rows: Indices | None = None) -> Array:
        if rows is None:
            return self.design.tdot(raw_gradient).reshape(-1, 1)
        return self._pick(rows).backward(raw_gradient)

    def feasible_entries(self) -> Array | None:
        # A free intercept makes a class's probabilities add up to its weight. With no
        # weight they are all zero, which the iterate can only approach.
        has_weight = self._class_weights() > 0
        if has_weight.all() or not self._has_free_intercept():
            return None
        return np.tile(has_weight, (self.design.shape[0], 1))

    def linearize(
        self, rows: Indices, kept: Array | None
    ) -> tuple[Array, LossCurvature]:
        loss, raw_gradient = self.loss, self.raw_gradient()
        probabilities = loss.probabilities(self.predictions())
        if kept is not None:
            probabilities = probabilities * kept
            probabilities /= probabilities.sum(axis=1, keepdims=True)
            raw_gradient = probabilities * loss.weights[:, None]
            raw_gradient[loss.truth] = 0
            raw_gradient[loss.truth] = -raw_gradient.sum(axis=1)
        curvature = _SoftmaxCurvature(
            self._pick(rows), probabilities, loss.weights, self.l2[rows]
        )
        if self.penalty is None and curvature.picked.is_whole:
            curvature.is_centred, curvature.systems = True, self._newton_systems
        return raw_gradient, curvature

    def gram_of(self, rows: Indices, kept: Array) -> LossCurvature:
        shares, weights = kept / kept.sum(axis=1, keepdims=True), self.loss.weights > 0
        return _SoftmaxCurvature(
            self._pick(rows), shares, 1.0 * weights, np.zeros(len(rows))
        )

    def move(self, block: Indices, step: Array) -> None:
        super().move(block, step)
        if self.is_careful and self.penalty is None and self._is_whole(block):
            self.x = self._table().reshape(-1, 1)

    def _table(self) -> Array:
        # Adding the same to every class changes no prediction.
        table = self.x.reshape(-1, self.n_classes)
        return table - table.mean(axis=1, keepdims=True)

    def _features(self, rows: Indices) -> Indices:
        return rows // self.n_classes

    @cached_property
    def _squares(self) -> Array:
        return self.design.moments(self.loss.hessian_bound)[1].repeat(self.n_classes)

    def hessian_bound(self, block: Indices, is_working_set: bool = False) -> Curvature:
        """Return Bohning's bound, ``X.T @ X / 2`` times ``I - 1 / n_classes``."""
        require_memory(24.0 * len(block) ** 2, "block_size", len(block))
        picked = self._pick(block)
        features, places = picked.distinct
        gram = self.design.gram(features, features, self.loss.hessian_bound)
        out = gram[np.ix_(places, places)]
        out *= (picked.classes[:, None] == picked.classes) - 1 / self.n_classes
        out.flat[:: len(out) + 1] += self.l2[block]
        return DenseCurvature(out)

    def local_hessian(self, block: Indices, is_working_set: bool = False) -> Curvature:
        return self._with_care(self.linearize(block, None)[1], is_working_set)


def _hessian(
    storage: LocalStorage,
    weights: Array,
    probabilities: Array,
    features: Indices,
    classes: Indices,
) -> Array:
    """Return the loss's Hessian on the coordinates of these features and classes."""
    matrix, size = storage.matrix, len(features)
    groups = [own for _, own in _by_class(classes)]
    order = np.concatenate(groups)
    cuts = np.cumsum([0, *map(len, groups)])
    if storage.is_sparse:
        distinct, features = np.unique(features, return_inverse=True)
        matrix = matrix[:, distinct].tocsr()
    height, columns = max(2**18 // size, 256), features[order]

    def total(part: slice) -> Array:
        out = np.zeros((size, size))
        for rows in slices(part.stop, height, part.start):
            tile = matrix[rows].toarray() if storage.is_sparse else matrix[rows]
            tile = tile.T[columns] * np.sqrt(weights[rows])
            spread = tile * probabilities[rows].T[classes[order]]
            cross = spread @ spread.T
            others = _complements(probabilities[rows])
            for a, b in pairwise(cuts):
                own = spread[a:b] * others[:, classes[order[a]]]
                cross[a:b, a:b] = -own @ tile[a:b].T
            out -= cross
        return out

    pool = storage.pool
    out, parts = np.zeros((size, size)), pool.split(len(weights), 16 * height)
    for batch in slices(len(parts), pool.size):
        out[np.ix_(order, order)] += sum(pool.map(total, parts[batch]))
    return out


class _SoftmaxCurvature(LossCurvature):
    #: Whether each feature's coefficients add up to zero over the classes, at a
    #: minimum.
    is_centred = False
    #: For a block of every coefficient, returns what restates its Newton systems.
    systems: Callable[[], NewtonSystems | None] | None = None

    def __init__(
        self, picked: _Picked, probabilities: Array, weights: Array, l2: Array
    ):
        self.picked, self.design = picked, picked.design
        self.size, self.l2 = len(l2), l2
        self.has_compiled_access = self.design.has_compiled_access
        self.probabilities, self.weights = probabilities, weights

    @cached_property
    def weighted(self) -> Array:
        return self.probabilities * self.weights[:, None]

    def matrix_cost(self) -> float:
        return (
            self.design.shape[0]
            * self.size
            * (self.size / 2 + costs.SOFTMAX_HESSIAN_ENTRY)
        )

    def product_cost(self) -> float:
        n_classes = self.picked.n_classes
        if not self.picked.is_whole:
            return (
                4 * self.design.product_cost(self.picked.features)
                + costs.COORDINATE_STEP * self.size
            )
        return (
            (self.design.product_cost() + costs.SOFTMAX_ROW * self.design.shape[0])
            * n_classes
            / 2
        )

    def _build(self) -> Array:
        picked = self.picked
        hessian = partial(_hessian, features=picked.features, classes=picked.classes)
        out = self.design.storage.add_up(
            hessian, self.weights, self.probabilities, size=self.size**2
        )
        out.flat[:: self.size + 1] += self.l2
        return out

    def _deviations(self, image: Array, is_accurate: bool) -> Array:
        """Subtract from each row of a change in the predictions its mean, in place."""
        if is_accurate:
            # The mean is nearly the likeliest class's entry, and would cancel with it.
            image -= np.take_along_axis(image, self._likeliest, axis=1)
        image -= np.einsum("ij,ij->i", self.probabilities, image)[:, None]
        return image

    @cached_property
    def _likeliest(self) -> Indices:
        return self.probabilities.argmax(axis=1, keepdims=True)

    def project(self, step: Array) -> Array:
        if not self.is_centred:
            return step
        table = step.reshape(-1, self.picked.n_classes)
        return (table - table.mean(axis=1, keepdims=True)).reshape(-1, 1)

    def gradient_change(self, step: Array) -> Array:
        return self.weighted * self._deviations(self.picked.forward(step), True)

    def multiply(self, vectors: Array) -> Array:
        image = self._deviations(self.picked.forward(vectors), self.is_careful)
        image *= self.weighted
        out = self.picked.backward(image)
        out += self.l2[:, None] * vectors
        return out

    def cheap_system(self, rhs: Array) -> IterativeSystem | None:
        if self.systems is None or (systems := self.systems()) is None:
            return None
        return systems.restate(rhs, self.probabilities, self.weights, self.is_careful)

    def root(self, subset: Indices) -> GramRoot:
        picked = _Picked(self.design, self.picked.rows[subset], self.picked.n_classes)
        (features, places), shape = picked.distinct, self.probabilities.shape
        roots = np.sqrt(self.weighted)[:, :, None]
        likeliest = np.arange(shape[0]), self._likeliest[:, 0]

        # Tables have a feature or a sample, then a class, then a vector as their axes.
        def dot(vectors: Array) -> Array:
            table = np.zeros((len(features), shape[1], vectors.shape[1]))
            table[places, picked.classes] = vectors
            image = self.design.dot(table.reshape(len(features), -1), features)
            image = image.reshape(*shape, -1)
            image = image - image[likeliest][:, None]
            image -= self.probabilities[:, None] @ image
            return (roots * image).reshape(roots.size, -1)

        def tdot(vectors: Array) -> Array:
            table = roots * vectors.reshape(*shape, -1)
            table -= self.probabilities[:, :, None] * table.sum(axis=1, keepdims=True)
            table[likeliest] = 0
            table[likeliest] = -table.sum(axis=1)
            out = self.design.tdot(table.reshape(shape[0], -1), features)
            return out.reshape(len(features), shape[1], -1)[places, picked.classes]

        return GramRoot(dot, tdot, roots.size, self.design.precision[picked.features])

    def diagonal(self, approximate: bool = False) -> Array:
        second, out, picked = (
            self.weighted * _complements(self.probabilities),
            self.l2.copy(),
            self.picked,
        )
        if approximate and picked.is_whole:
            # One pass for all the classes is close enough for a preconditioner.
            squares = self.design.moments(second.mean(axis=1))[1]
            return out + squares.repeat(picked.n_classes)
        for c, own in picked.by_class:
            weights = np.ascontiguousarray(second[:, c])
            out[own] += self.design.moments(weights, picked.features[own])[1]
        return out

    def incremental_products(self) -> Callable[[], IncrementalProduct]:
        slices = self.design.local.column_slices(self.picked.features)
        tables = self.probabilities.T.copy(), self.weighted.T.copy()
        return lambda: IncrementalSoftmax(slices, self.picked.classes, *tables)
