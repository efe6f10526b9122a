"""Nesterov's two sequences. The problem holds y between sweeps, and `lead` is z - y."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

import greedybcd.acceleration._acdm as compiled
from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array, Indices
from greedybcd._base.vectors import column_dots
from greedybcd.acceleration._acceleration import Steps
from greedybcd.acceleration._gram_pair import GramPair
from greedybcd.acceleration._momentum import Constants
from greedybcd.operators.compiled._coordinates import Coordinates
from greedybcd.operators.compiled._incremental import IncrementalProduct
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.problems._problem import Problem
from greedybcd.problems._protocols import SparseGraph
from greedybcd.problems.glm._binary_logistic import BinaryLogistic
from greedybcd.problems.glm._composite import Composite
from greedybcd.problems.systems._quadratic import Quadratic


class GeneralSequences:
    """For any smooth problem: each step moves every coordinate."""

    def __init__(self, problem: Problem, constants: Constants) -> None:
        self.problem, self.constants = problem, constants
        self._everything = np.arange(problem.n_coordinates)
        self._all_rows = self._rows(self._everything)
        self.reset()

    def reset(self) -> None:
        """Drop the momentum."""
        self.lead = np.zeros(self._shape())
        self.constants.reset()
        self.save()

    def save(self) -> None:
        """Remember y, as the point that `undo` goes back to."""
        self._saved = self.problem.x.copy()

    def undo(self) -> None:
        self._move_all(self._saved - self.problem.x)
        self._settle()
        self.reset()

    def sweep(self, steps: Steps) -> float:
        """Return how far the objective fell."""
        start = self.problem.x.copy()
        self._iterate(steps)
        self._settle()
        back = (start - self.problem.x)[self._all_rows]
        return self.problem.change_along(self._everything, back)(1.0)

    def finish(self, steps: Steps, may_end: Callable[[], bool]) -> None:
        """Make y fit to return, if the run may end."""

    def _iterate(self, steps: Steps) -> None:
        # A greedy rule picks its block at x, so each step ends by moving there.
        to_x, ratio = self._mix()
        lead = self.lead
        for block, step in self._steps_of_y(steps):
            weight = self.constants.weights[block[0]]
            self.lead = lead = self.lead + (self._z_step * weight - 1) * self._take(
                block, step
            )
            self.constants.ratio = ratio
            to_x, ratio = self._mix()
        self._shift(-to_x)
        self.lead = lead

    def _mix(self) -> tuple[Array, float]:
        """Move from y to x, and z towards x. Return that move and the next ratio."""
        share, mixing, self._z_step, ratio = self.constants.coming()
        self._shift(to_x := share * self.lead)
        self.lead = (1 - share) * (1 - mixing) * self.lead
        return to_x, ratio

    def _steps_of_y(self, steps: Steps) -> Iterator[tuple[Indices, Array]]:
        return ((block, compute()) for block, compute in steps)

    def _settle(self) -> None:
        """Correct y for the rounding errors of a sweep."""

    def _rows(self, block: Indices) -> Indices:
        penalty = self.problem.penalty
        return block if penalty is None else penalty.rows(block)

    def _move_all(self, change: Array) -> None:
        self.problem.move(self._everything, change[self._all_rows])

    # A subclass may keep more in `lead` than the coefficients, by overriding these.

    def _shape(self) -> tuple[int, ...]:
        return self.problem.x.shape

    def _coefficients(self, vector: Array) -> Array:
        return vector

    def _take(self, block: Indices, step: Array) -> Array:
        """Move the problem by a block's step, and return that in the form of `lead`."""
        self.problem.move(block, step)
        whole = np.zeros_like(self.lead)
        self._coefficients(whole)[self._rows(block)] = step
        return whole

    def _shift(self, change: Array) -> None:
        self._move_all(change)


class LinearModelSequences(GeneralSequences):
    """Each vector is followed by its predictions, so a step reads its own columns."""

    problem: Composite

    def _shape(self) -> tuple[int, ...]:
        return (self.problem.x.size + self.problem.predictions().size,)

    def _coefficients(self, vector: Array) -> Array:
        x = self.problem.x
        return vector[: x.size].reshape(x.shape)

    def _predictions(self, vector: Array) -> Array:
        return vector[self.problem.x.size :].reshape(self.problem.design.shape[0], -1)

    def sweep(self, steps: Steps) -> float:
        problem = self.problem
        is_least_squares = problem.is_quadratic and problem.loss.hessian_bound is None
        if not is_least_squares or (order := steps.order()) is None:
            # The steps' images are differences, whose rounding errors would add up.
            lead = self._coefficients(self.lead)
            self._predictions(self.lead)[:] = problem.predictions_of(lead)
            return super().sweep(steps)
        start, gradient = problem.x.copy(), problem.gradient()
        while len(order):
            order = order[self._compiled(order) :]
        self._settle()
        # This computes the predictions afresh, so the next sweep can use the gradient.
        problem.measure()
        return float(np.vdot(start - problem.x, gradient + problem.gradient())) / 2

    def _iterate(self, steps: Steps) -> None:
        problem = self.problem
        if isinstance(problem, BinaryLogistic) and (order := steps.order()) is not None:
            while len(order):
                order = order[self._compiled_logistic(problem, order) :]
        else:
            super()._iterate(steps)

    def _take(self, block: Indices, step: Array) -> Array:
        before = self.problem.predictions()
        whole = super()._take(block, step)
        np.subtract(self.problem.predictions(), before, out=self._predictions(whole))
        return whole

    def _shift(self, change: Array) -> None:
        self.problem.advance(self._coefficients(change), self._predictions(change))

    def _compiled(self, order: Indices) -> int:
        """Step on a first part of `order`, fold that in, and return its length."""
        problem, constants, design = self.problem, self.constants, self.problem.design
        lead, image = self._coefficients(self.lead), self._predictions(self.lead)
        settings = constants.weights, constants.mu, constants.nu, constants.ratio
        starts = problem.gradient(), design.tdot(image) + problem.l2[:, None] * lead
        change = np.zeros_like(self.lead)
        for k in range(lead.shape[1]):
            s, v = (
                Coordinates(
                    self._new_product(),
                    np.ascontiguousarray(start[:, k]),
                    problem.curvature(),
                    problem.l2,
                    problem.penalty,
                    np.ascontiguousarray(x[:, k]),
                    np.zeros(len(x)),
                )
                for start, x in zip(starts, (problem.x, lead), strict=True)
            )
            count, p, q, constants.ratio = compiled.sweep(s, v, order, *settings)
            for state, vector in ((s, change), (v, self.lead)):
                self._coefficients(vector)[:, k] += state.steps
                self._predictions(vector)[:, k] += design.image(state.incremental)
        self._shift(change + p * self.lead)
        self.lead *= q - p
        return count

    def _compiled_logistic(self, problem: BinaryLogistic, order: Indices) -> int:
        """Do the same for the logistic loss."""
        constants, size = self.constants, len(problem.x)
        start = np.concatenate([problem.x[:, 0], problem.predictions()[:, 0]])
        both = np.array([start, self.lead])
        x, predictions = both[:, :size].copy(), both[:, size:].copy()
        l1 = np.zeros(size) if problem.penalty is None else problem.penalty.l1
        settings = constants.weights, constants.mu, constants.nu, constants.ratio
        terms = problem.curvature(), problem.l2, l1
        count, p, q, constants.ratio = compiled.sweep_logistic(
            *problem._samples, *terms, x, predictions, order, *settings
        )
        s, v = np.hstack([x, predictions])
        self._shift(s - start + p * v)
        self.lead = (q - p) * v
        return count

    @cached_property
    def _new_product(self) -> Callable[[], IncrementalProduct]:
        return self.problem.design.incremental_products(self._everything)


class QuadraticSequences(GeneralSequences):
    """Each vector carries its image under the matrix, so a step takes one product."""

    problem: Quadratic

    def _shape(self) -> tuple[int, ...]:
        return 2, *self.problem.x.shape

    def sweep(self, steps: Steps) -> float:
        problem = self.problem
        x, residual = problem.x.copy("F"), problem.residual.copy("F")
        if (order := steps.order()) is not None:
            run = self._sparse if problem.offers(SparseGraph) else self._compiled
            while len(order):
                order = order[run(order) :]
        elif isinstance(problem.operator, FeatureGram):
            remaining = iter(steps)
            while self._implicit(problem.operator, remaining):
                pass
        else:
            self._iterate(steps)
        problem.check_curvature(problem.x, problem.rhs - problem.residual)
        # Exact for a quadratic, and free of the objective's own rounding error.
        fall = column_dots(problem.x - x, problem.residual + residual).sum() / 2
        return 0 if fall < 0 and -fall <= 4 * EPS * np.abs(x * residual).sum() else fall

    def save(self) -> None:
        self._saved = self.problem.x.copy("F")
        self._saved_residual = self.problem.residual.copy("F")

    def undo(self) -> None:
        self.problem.x, self.problem.residual = self._saved, self._saved_residual
        self.reset()

    def _take(self, block: Indices, step: Array) -> Array:
        self.problem.move(block, step)
        whole = np.array(self.problem.pop_pending_step())
        self._shift(whole)
        return whole

    def _shift(self, change: Array) -> None:
        self.problem.advance(*change)

    def _compiled(self, order: Indices) -> int:
        """Step on a first part of `order`, fold that in, and return its length."""
        problem, constants = self.problem, self.constants
        s, s_change = problem.coordinate_state(-problem.residual)
        v, v_change = problem.coordinate_state(self.lead[1])
        settings = constants.weights, constants.mu, constants.nu, constants.ratio
        for pair in zip(s, v, strict=True):
            count, p, q, constants.ratio = compiled.sweep(*pair, order, *settings)
        self.lead += v_change()
        self._shift(np.array(s_change()) + p * self.lead)
        self.lead *= q - p
        return count

    def _implicit(
        self,
        operator: FeatureGram,
        steps: Iterator[tuple[Indices, Callable[[], Array]]],
    ) -> bool:
        """Take some of the steps as `_compiled` does. Tell if there may be more.

        A step's whole image under ``D.T @ D`` would take a pass over `D`. Here a step
        reads only its own columns.
        """
        problem, constants = self.problem, self.constants
        product, p, q = GramPair(operator, self.lead[1]), 0.0, 1.0
        with problem.displaced(product):
            while is_open := q - p > compiled.smallest_gap:
                share, mixing, z_step, ratio = constants.coming()
                # At a ratio of 0, y and z are still the same.
                product.p = p + share * (q - p) if constants.ratio else p
                if (turn := next(steps, None)) is None:
                    break
                p = product.p
                q += mixing * (p - q) if constants.ratio else 0
                (block, compute), constants.ratio = turn, ratio
                lead = (z_step * constants.weights[block[0]] - 1) / (q - p)
                product.add(block, compute(), lead)
        s, v = product.parts()
        self.lead += v
        self._shift(s + p * self.lead)
        self.lead *= q - p
        return not is_open

    def _sparse(self, order: Indices) -> int:
        """Do what `_compiled` does, on the arrays of a sparse matrix."""
        problem, constants, A = (
            self.problem,
            self.constants,
            self.problem.graph().matrix,
        )
        arrays = A.data, A.indices, A.indptr, problem.curvature()
        settings = constants.weights, constants.mu, constants.nu, constants.ratio
        for k in range(problem.x.shape[1]):
            (lead, image), state = self.lead[:, :, k], np.zeros((len(problem.x), 4))
            state[:, 0], state[:, 1], state[:, 3] = -problem.residual[:, k], image, lead
            count, p, q, constants.ratio = compiled.sweep_sparse(
                *arrays, state, order, *settings
            )
            lead[:], image[:] = state[:, 3], state[:, 1]
            problem.x[:, k] += state[:, 2] + p * lead
            problem.residual[:, k] = -p * image - state[:, 0]
        self.lead *= q - p
        return count
