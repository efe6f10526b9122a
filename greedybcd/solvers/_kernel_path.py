"""Kernel ridge regression for a falling sequence of alphas.

The solution changes smoothly with alpha, so it is nearly a combination of the earlier
ones. Each run starts from the best such combination, and is certified like any other.
Nearby alphas share a run.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from greedybcd._base.factor import NotPositiveDefiniteError
from greedybcd._base.memory import memory_share
from greedybcd._base.scaling import units_of
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import named_choices
from greedybcd.engine._loop import advance
from greedybcd.engine._options import Options
from greedybcd.engine._plan import make_plan
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Sweeps
from greedybcd.operators._operator import Operator
from greedybcd.operators.kernels._kernel_features import FeatureMap
from greedybcd.problems.systems._many_alphas import ManyAlphas
from greedybcd.solvers._kernel_ridge import solve_kernel_ridge
from greedybcd.solvers._kernel_system import KernelData, KernelModel, KernelSystem

# Solutions from further back than this add little to the latest ones.
_MOST_SOLUTIONS = 40
# A solution that leaves the span by less than this share of itself adds only rounding.
_NEGLIGIBLE = 1e-10
# Alphas share a run if it then has at most this many targets in all,
_MOST_COLUMNS = 16
# if the largest is at most this many times the least,
_WIDEST_SPAN = 10
# and if each is this many times the rounding errors of the kernel matrix.
_CLEAR_OF_ROUNDING = 1e4

Fit = tuple[KernelModel, Result]


class SolutionSpace:
    """For each target, an orthonormal basis `V` of the solutions so far.

    The matrix is ``A + alpha I``. Beside `V`, only ``V.T @ A @ V`` is kept.
    """

    def __init__(self, n_samples: int, n_targets: int, size: int) -> None:
        self._basis = np.zeros((n_targets, size, n_samples))
        self._projected = np.zeros((n_targets, size, size))
        self._count = 0

    def best(self, rhs: Array, alpha: float) -> Array:
        """Return the point of least objective in the span."""
        count = self._count
        basis = self._basis[:, :count]
        values, vectors = np.linalg.eigh(self._projected[:, :count, :count])
        weights = vectors.swapaxes(1, 2) @ (basis @ rhs.T[:, :, None])
        values = np.maximum(values, 0) + alpha
        weights /= np.where(values > 0, values, np.inf)[:, :, None]
        return ((vectors @ weights).swapaxes(1, 2) @ basis)[:, 0].T

    def add(self, solutions: list[Array], operator: Operator, alpha: float) -> None:
        """Extend the span. `operator` is the matrix for this `alpha`."""
        n_targets, size, n_samples = self._basis.shape
        solutions = solutions[-size:]
        first = self._count if self._count + len(solutions) <= size else 0
        self._count = first
        for x in solutions:
            self._extend((x / units_of(x)).T[:, None, :].copy())
        basis, new = self._basis[:, : self._count], slice(first, self._count)
        vectors = basis[:, new].reshape(-1, n_samples)
        image = operator.multiply(vectors.T, np.full(len(vectors), np.inf))[0].T
        image = (image - alpha * vectors).reshape(n_targets, -1, n_samples)
        rows = image @ basis.swapaxes(1, 2)
        self._projected[:, new, : self._count] = rows
        self._projected[:, : self._count, new] = rows.swapaxes(1, 2)

    def _extend(self, new: Array) -> None:
        basis, before = self._basis[:, : self._count], np.linalg.norm(new, axis=2)
        # The second round removes what rounding left of the first.
        for _ in range(2):
            new -= (new @ basis.swapaxes(1, 2)) @ basis
        norms = np.linalg.norm(new, axis=2)
        norms[norms <= _NEGLIGIBLE * before] = np.inf
        self._basis[:, self._count] = new[:, 0] / norms
        self._count += 1


def affordable_solutions(n_samples: int, n_targets: int, n_alphas: int) -> int:
    """Return how many solutions to keep, in at most a quarter of the fit's memory."""
    wanted, each = min(n_alphas, _MOST_SOLUTIONS), 4 * 8 * n_samples * n_targets
    return max(min(wanted, int(memory_share(wanted * each) / each)), 1)


class AlphaPath:
    """The fits of one data set. `n_solutions` of them are kept, for later starts."""

    def __init__(
        self,
        data: KernelData,
        X: Matrix,
        features: FeatureMap | None,
        y: Array,
        options: Options,
        n_solutions: int,
    ) -> None:
        self.data, self.X, self.features = data, X, features
        self.y, self.options = y, options
        self._space = SolutionSpace(len(y), y.shape[1], n_solutions)

    def follow(self, alphas: Array) -> Iterator[Fit]:
        """Yield the fit for each alpha in turn, which must not increase."""
        groups = group_alphas(alphas, self.y.shape[1])
        for group in groups:
            if fits := self._together(group):
                if group is not groups[-1]:
                    self._remember(fits, KernelSystem(self.data, self.y, group[-1]))
                yield from fits
            else:
                yield from map(self._alone, group)

    def _start(self, system: KernelSystem, alpha: float) -> Array:
        return system.root * self._space.best(system.rhs, alpha)

    def _remember(self, fits: list[Fit], system: KernelSystem) -> None:
        root = np.where(system.root > 0, system.root, np.inf)
        if solutions := [model.coef / root for model, result in fits if result.n_iter]:
            self._space.add(solutions, system.problem(None).operator, system.alpha)

    def _alone(self, alpha: float) -> Fit:
        system = KernelSystem(self.data, self.y, alpha)
        start = self._start(system, alpha)
        result = solve_kernel_ridge(
            system, self.X, self.features, start if start.any() else None, self.options
        )
        fit = result.x, result
        self._remember([fit], system)
        return fit

    def _together(self, alphas: Array) -> list[Fit]:
        """Solve for several alphas in one run, or return nothing if that is of no use.

        A method that the user names runs as it stands. Direct solves, and the remedies
        for rounding errors, are for one alpha at a time.
        """
        data, options, count = self.data, self.options, len(alphas)
        is_matrix = isinstance(data.source, Operator)
        is_clear = alphas[-1] > _CLEAR_OF_ROUNDING * data.rounding
        if count == 1 or named_choices(options) or not (is_matrix and is_clear):
            return []
        middle = float(np.sqrt(alphas[0]) * np.sqrt(alphas[-1]))
        system = KernelSystem(data, np.tile(self.y, count), middle)
        rhs = system.rhs[:, : self.y.shape[1]]
        starts = [self._space.best(rhs, alpha) for alpha in alphas]
        shared = system.problem(system.root * np.hstack(starts))
        if (plan := make_plan(shared, options)).is_direct:
            return []
        # A run that takes longer than the direct solves would is given up.
        limit = int(min(options.max_iter, count * plan.direct_cost / 2))
        options = replace(
            options, block_size=plan.block_size, n_anchors=0, max_iter=limit
        )
        each = alphas.repeat(self.y.shape[1])
        try:
            problem = ManyAlphas(shared, each, plan.n_anchors, options.rng())
            result = advance(Sweeps(problem), options)
        except NotPositiveDefiniteError:
            return []
        joint = system.model(result.x)
        parts = np.hsplit(joint.coef, count), np.split(joint.intercept, count)
        fits = [(KernelModel(*part), result) for part in zip(*parts, strict=True)]
        if not result.converged:
            self._remember(fits, KernelSystem(data, self.y, middle))
        return fits if result.converged else []


def group_alphas(alphas: Array, n_targets: int) -> list[Array]:
    """Cut falling alphas into runs that can share their sweeps."""
    groups, most = [], max(_MOST_COLUMNS // n_targets, 1)
    # The least alphas take the most sweeps, so theirs is the group that should be full.
    while len(alphas):
        count = min(int(np.sum(alphas <= _WIDEST_SPAN * alphas[-1])), most)
        groups.append(alphas[-count:])
        alphas = alphas[:-count]
    return groups[::-1]
