"""A smooth loss of a linear map, plus a penalty: the state and its steps."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from greedybcd._base import costs
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.compiled._coordinates import Coordinates
from greedybcd.operators.compiled._incremental import IncrementalProduct
from greedybcd.operators.design._curvature import (
    Curvature,
    DesignCurvature,
    LossCurvature,
)
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._gram_cache import GRAM_LIMIT, GramCache
from greedybcd.penalties._block_penalty import BlockPenalty
from greedybcd.problems._problem import nonzero_rows
from greedybcd.problems._protocols import (
    BoundedHessian,
    CompiledNewton,
    CompiledSweeps,
    DenseColumns,
    NewtonTrial,
    Sketchable,
    WorkingSets,
)
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.glm._damping import Damping
from greedybcd.problems.glm._data_fit import DataFit
from greedybcd.problems.glm._screen import Screen, ScreenedGradient
from greedybcd.problems.glm._small_newton import has_compiled_steps, margin_newton

# After this many sweeps, a run is taken to be held back by inaccurate Hessians.
_QUICK_SWEEPS = 20
# A sweep that takes this share off the objective is not being held back.
_LARGE_CUT = 0.02


class Composite(
    Solvable,
    BoundedHessian,
    CompiledNewton,
    CompiledSweeps,
    DenseColumns,
    Sketchable,
    WorkingSets,
):
    """Minimise ``loss(D @ x) + l2 @ x**2 / 2 + linear @ x + penalty(x)``.

    Predictions and gradients are computed when they are first asked for. Every sweep
    ends by computing them afresh, so its error is already a certificate.
    """

    #: Lets a pass that only scores the coordinates skip columns.
    screen: Screen | None = None
    #: Whether large blocks are solved to the accuracy of a QR factorisation.
    is_careful = False
    #: Whether the data are wide, and the last sweep made a large cut in the objective.
    _is_heading_for_zero = False

    def __init__(
        self,
        design: Design,
        loss: DataFit,
        l2: Array,
        penalty: BlockPenalty | None,
        x: Array,
        *,
        linear: Array | None = None,
        gram_cache: GramCache | None = None,
    ) -> None:
        self.design, self.loss, self.pool, self.x = design, loss, design.pool, x
        self.linear, self.is_quadratic = linear, loss.is_quadratic
        self._damping = Damping(loss) if loss.needs_damping else None
        if gram_cache is not None:
            self.gram_cache = gram_cache
        self._forget()
        self.set_penalty(l2, penalty)

    def _forget(self) -> None:
        """Drop all that was computed from the iterate."""
        self._z: Array | None = None
        #: Gives the predictions after a move in less time than a product would take.
        self._updated_z: Callable[[], Array] | None = None
        self._loss: float | None = None
        self._raw_gradient: Array | None = None
        self._loss_gradient: Array | None = None
        self._screened: ScreenedGradient | None = None
        self._gradient: Array | None = None
        self._entry: dict[str, float] | None = None
        #: The block and step of the latest line search, and the step's image.
        self._trial: tuple[Indices, Array, Array] | None = None
        #: Whether the predictions are free of the rounding errors of updates.
        self._is_fresh = False

    def set_penalty(self, l2: Array, penalty: BlockPenalty | None) -> None:
        """Change the penalty, keeping the iterate and all that is known about it."""
        self.l2, self.penalty, self._has_l2 = l2, penalty, bool(l2.any())
        self._curvature: Array | None = None
        self._entry = self._gradient = None
        if self._screened and not (penalty and self._screened.holds_for(penalty.l1)):
            self._screened = None
        self._n_sweeps, self._last_objective = 0, np.inf
        self.n_coordinates = len(l2 if penalty is None else penalty.l1)

    def offers(self, protocol: type) -> bool:
        design, penalty = self.design, self.penalty
        if protocol is BoundedHessian:
            return self.loss.is_bounded
        if protocol is CompiledNewton:
            return penalty is None and has_compiled_steps(design, self.loss)
        if protocol is DenseColumns:
            is_dense = design.has_compiled_access and not design.storage.is_sparse
            return is_dense and penalty is None and self.x.shape[1] == 1
        if protocol in (CompiledSweeps, Sketchable):
            is_least_squares = self.is_quadratic and self.loss.hessian_bound is None
            return (
                is_least_squares
                and (penalty is None or penalty.is_weighted_l1)
                and (protocol is Sketchable or design.has_compiled_access)
            )
        return super().offers(protocol)

    # The linear map. The multinomial problem lays its coefficients out differently.

    def _forward(self, rows: Indices, values: Array) -> Array:
        if self._is_whole(rows):
            return self.design.dot(values)
        if len(rows) == len(self.x):
            ordered = np.empty_like(values)
            ordered[rows] = values
            return self.design.dot(ordered)
        return self.design.dot(values, rows)

    def _backward(self, raw_gradient: Array, rows: Indices | None = None) -> Array:
        return self.design.tdot(raw_gradient, rows)

    def _is_whole(self, block: Indices) -> bool:
        return len(block) == len(self.x) and (
            self.penalty is None or self.penalty.is_separable
        )

    def _rows(self, block: Indices) -> Indices:
        return block if self.penalty is None else self.penalty.rows(block)

    def predictions(self) -> Array:
        if self._z is None and self._updated_z is not None:
            self._z = self._updated_z()
        if self._z is None:
            support = nonzero_rows(self.x).nonzero()[0]
            if 4 * len(support) > 3 * len(self.x):
                support = np.arange(len(self.x))
            self._z = self._forward(support, self.x[support])
        return self._z

    def loss_value(self) -> float:
        if self._loss is None:
            self._loss = self.loss.value(self.predictions())
        return self._loss

    def raw_gradient(self) -> Array:
        """Return the loss's gradient with respect to the predictions."""
        if self._raw_gradient is None:
            self._raw_gradient = self.loss.gradient(self.predictions())
        return self._raw_gradient

    def gradient(self, block: Indices | None = None) -> Array:
        if block is None or self._is_whole(block):
            if self._loss_gradient is None:
                self._loss_gradient = self._compute_loss_gradient(None)
            if self._gradient is None:
                self._gradient = self._with_l2(self._loss_gradient)
            return self._gradient
        rows = self._rows(block)
        if self._loss_gradient is not None:
            return self._with_l2(self._loss_gradient[rows], rows)
        if self._screened and self._screened.is_exact[rows].all():
            return self._with_l2(self._screened.values[rows], rows)
        return self._with_l2(self._compute_loss_gradient(rows), rows)

    def screened_gradient(self) -> Array:
        """Return the gradient, with estimates where the penalty surely holds a zero."""
        if self._loss_gradient is None and self.screen and self.penalty:
            if self._screened is None:
                l1 = self.penalty.l1
                self._screened = self.screen.gradient(self.raw_gradient(), self.x, l1)
            if not self._screened.is_exact.all():
                return self._with_l2(self._screened.values)
            self._loss_gradient = self._screened.values
        return self.gradient()

    def scores(
        self, rule: str, constants: Array, gradient: Array | None = None
    ) -> Array:
        gradient = self.screened_gradient() if gradient is None else gradient
        return super().scores(rule, constants, gradient)

    def _with_l2(self, values: Array, rows: Indices | slice = slice(None)) -> Array:
        return values + self.l2[rows, None] * self.x[rows] if self._has_l2 else values

    def _compute_loss_gradient(self, rows: Indices | None) -> Array:
        out = self._backward(self.raw_gradient(), rows)
        if self.linear is not None:
            out += self.linear if rows is None else self.linear[rows]
        return out

    def curvature(self) -> Array:
        if self._curvature is None:
            curvature = self._squares + self.l2
            if self.penalty is not None:
                # The trace bounds a group's largest eigenvalue.
                curvature = self.penalty.total(curvature)
            self._curvature = np.where(curvature > 0, curvature, curvature.max() or 1)
        return self._curvature

    @cached_property
    def _squares(self) -> Array:
        bound = self.loss.hessian_bound
        return self.design.squares if bound is None else self.design.moments(bound)[1]

    def hessian_bound(self, block: Indices, is_working_set: bool = False) -> Curvature:
        rows, weights = self._rows(block), self.loss.hessian_bound
        cache = self.gram_cache if is_working_set and weights is None else None
        curvature = DesignCurvature(self.design, rows, weights, self.l2[rows], cache)
        return self._with_care(curvature, is_working_set)

    def local_hessian(self, block: Indices, is_working_set: bool = False) -> Curvature:
        weigh = self._damping.weights if self._damping else self.loss.newton_weights
        weights = None if self.is_quadratic else weigh(self.predictions())
        if weights is None:
            return self.hessian_bound(block, is_working_set)
        rows = self._rows(block)
        # Weights of an extreme size would overflow or vanish in float32.
        allow_float32 = self.gram_cache.uses_float32 and 1e-10 < weights.max() < 1e10
        curvature = DesignCurvature(
            self.design, rows, weights, self.l2[rows], allow_float32=allow_float32
        )
        curvature.on_float64 = self.gram_cache.use_float64
        return self._with_care(curvature, is_working_set)

    def compiled_newton(self) -> Callable[[], NewtonTrial | None]:
        newton = margin_newton(self.design, self.loss, self.l2)

        def find() -> NewtonTrial | None:
            if self.is_careful:
                return None
            step = newton.step(self.x, self.predictions(), self.gradient())
            return None if step is None else (step, newton.change)

        return find

    def _with_care(
        self, curvature: LossCurvature, is_working_set: bool
    ) -> LossCurvature:
        # A quadratic with no penalty is factorised only once, so there is no later
        # chance to find that the cheap factorisation was not accurate enough.
        is_once = self.penalty is None and self.is_quadratic and not is_working_set
        is_large = is_working_set or curvature.size == len(self.x)
        curvature.is_careful = is_large and (self.is_careful or is_once)
        return curvature

    @cached_property
    def gram_cache(self) -> GramCache:
        return GramCache(self.design)

    def hessian(self, block: Indices) -> Array:
        form = self.hessian_bound if self.loss.is_bounded else self.local_hessian
        return form(block).matrix

    def factor_bytes(self, size: int) -> float:
        return 8.0 * min(size, GRAM_LIMIT) ** 2

    def hessian_times(self, block: Indices, step: Array) -> Array:
        image = self._forward(block, step)
        if self.loss.hessian_bound is not None:
            image *= self.loss.hessian_bound[:, None]
        out = self._backward(image)
        out[block] += self.l2[block, None] * step
        return out

    def row_sums(self) -> Array:
        bound = self.design.absolute()
        image = bound.dot(np.ones((bound.shape[1], 1)))
        if self.loss.hessian_bound is not None:
            image *= self.loss.hessian_bound[:, None]
        sums = bound.tdot(image)[:, 0].repeat(len(self.x) // bound.shape[1]) + self.l2
        if self.penalty is not None:
            sums = self.penalty.total(sums)
        return np.maximum(sums, self.curvature())

    def step_cost(self, size: int) -> float:
        return self.design.product_cost() / costs.DENSE_ENTRY * self.x.shape[1]

    def change_along(self, block: Indices, step: Array) -> Callable[[float], float]:
        rows, z = self._rows(block), self.predictions()
        image = self._forward(rows, step)
        self._trial = block, step, image
        # All but the loss changes by ``t * linear + t**2 * square``.
        l2_step = self.l2[rows, None] * step
        linear = float(np.vdot(l2_step, self.x[rows]))
        square = float(np.vdot(l2_step, step)) / 2
        if self.linear is not None:
            linear += np.sum(self.linear[rows] * step)
        slope = np.vdot(self.raw_gradient(), image)
        if self.is_quadratic:
            weights = self.loss.hessian_bound
            square += np.sum(image**2 if weights is None else weights @ image**2) / 2
            return lambda t: t * (linear + slope + t * square)
        start = self.loss_value()
        noise = 1e-9 * max(abs(start), abs(self.loss.constant) / 1e3)

        def change(t: float) -> float:
            loss = self.loss.value(z + t * image) - start
            if abs(loss) < noise:
                # The difference is mostly rounding error. The trapezium rule is not.
                end_slope = np.sum(self.loss.gradient(z + t * image) * image)
                loss = t * (slope + end_slope) / 2
            return loss + t * (linear + t * square)

        return change

    def move(self, block: Indices, step: Array) -> None:
        rows, z, image = self._rows(block), self._z, self._image(block, step)
        if self._damping and (trial := self._trial) and trial[0] is block:
            length = _length(step, trial[1])
            self._damping.observe(self.predictions(), trial[2], length)
        if self.penalty is not None and self.penalty.is_bounded:
            self.x[rows] = self.penalty.take(block).moved(self.x[rows], step)
        elif self._is_whole(block):
            self.x += step
        else:
            self.x[rows] += step
        self._forget()
        # After a sweep's last step nothing asks for this, and a product is saved.
        if z is not None and len(rows) < len(self.x):
            self._updated_z = lambda: z + image()

    def predictions_of(self, x: Array) -> Array:
        """Return ``D @ x`` for any coefficients of the iterate's shape."""
        return self._forward(np.arange(len(x)), x)

    def advance(self, step: Array, image: Array) -> None:
        """Move every coefficient by `step`, whose `predictions_of` are known."""
        z = self.predictions() + image
        self.x += step
        self._forget()
        self._z = z

    def _image(self, block: Indices, step: Array) -> Callable[[], Array]:
        """Defer ``D @ step``, which a line search along the step has already formed."""
        trial, rows, step = self._trial, self._rows(block), step.copy()

        def image() -> Array:
            if trial is not None and trial[0] is block:
                t = _length(step, trial[1])
                if np.array_equal(t * trial[1], step):
                    return t * trial[2]
            return self._forward(rows, step)

        return image

    @contextmanager
    def coordinates(self) -> Iterator[list[Coordinates]]:
        starts, points = self.gradient().T.copy(), self.x.T.copy()
        yield [
            Coordinates(
                self._models(), start, self.curvature(), self.l2, self.penalty, x, 0 * x
            )
            for start, x in zip(starts, points, strict=True)
        ]
        self.x[:] = points.T
        self._forget()

    @cached_property
    def _models(self) -> Callable[[], IncrementalProduct]:
        return self.design.incremental_products(np.arange(len(self.x)))

    def sketch(
        self, size: int, rng: np.random.Generator
    ) -> tuple[Array, Callable[[], Array]]:
        projection, sketch = self.design.sketch(size, rng)
        return sketch, lambda: projection.T @ self.predictions()

    def columns(self) -> tuple[Array, Callable[[], Array]]:
        return self.design.toarray().T, lambda: self.raw_gradient()[:, 0]

    def measure(self) -> dict[str, float]:
        if not self._is_fresh:
            self._round()
            self._forget()
            self._is_fresh = True
        if self._entry is None:
            self._entry = self._evaluate() | self.design.storage.statistics()
            self._watch(self._entry["objective"])
        return self._entry

    @property
    def _is_wide(self) -> bool:
        return self.design.shape[0] <= self.design.shape[1]

    def _watch(self, objective: float) -> None:
        """Turn to accurate Hessians if cheap ones seem to be holding the run back."""
        self._n_sweeps += 1
        self._is_heading_for_zero = (
            self._is_wide
            and not self.is_quadratic
            and 0 < objective < (1 - _LARGE_CUT) * self._last_objective < np.inf
        )
        is_slow = self._n_sweeps > _QUICK_SWEEPS and not self._is_heading_for_zero
        if is_slow or objective > self._last_objective:
            self._take_care()
        self._last_objective = objective

    def _take_care(self) -> None:
        self.gram_cache.use_float64()

    def _round(self) -> None:
        """Round the iterate to the precision in which it will be returned."""

    @abstractmethod
    def _evaluate(self) -> dict[str, float]:
        """Return the history's entry for the iterate."""

    def certify(self, tol: float) -> float:
        return self.measure()["error"]

    def solution(self) -> Array:
        return self.x.copy()


def _length(step: Array, trial: Array) -> float:
    """Return a step's length, as a multiple of the one that a line search tried."""
    return float(np.abs(step).max() / (np.abs(trial).max() or 1))
