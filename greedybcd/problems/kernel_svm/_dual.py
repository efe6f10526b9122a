"""The dual of the kernel support vector machine, for classes and for regression."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import greedybcd.problems.kernel_svm._optimality as optimality
import greedybcd.problems.kernel_svm._pair_steps as compiled
from greedybcd._base import costs
from greedybcd._base.typing import Array, Indices
from greedybcd.operators.kernels._kernel_rows import BlockRows, KernelRows
from greedybcd.penalties._l1_box import L1Box
from greedybcd.problems._solvable import Solvable, allowed_gap
from greedybcd.problems.kernel_svm._protocol import SumConstrained

#: A machine of up to this many samples is one block, if rows can be made on demand.
SMALL_MACHINE = 2048
# Steps aim at this share of `tol`, where the duality gap is nearly always small enough.
_AIM = 0.35
# A run ends once rounding may have moved the objective by this share of it.
_HOPELESS = 0.1
# Samples are set aside once they make up this share of those in play.
_WORTH_SHRINKING = 0.15
# Until the first certificate, rounded kernel values may move the residual by this share
# of the targets' spread. The steps that mend that are few.
_ROUGH_RESIDUAL = 0.01
# After this many certificates have called samples back, none is set aside again.
_MOST_RECALLS = 3
# Steps can only creep if one sample's kernel value is this many times the median one.
_UNEVEN = 1e12
# Such a run ends if its objective still grows linearly after this many sweeps.
_CREEPING_SWEEPS = 128


@dataclass(frozen=True)
class Machines:
    """Independent support vector machines, with their samples laid end to end.

    Attributes
    ----------
    starts : array of shape (n_machines + 1,)
        Where each machine begins, and where the last one ends.
    y : array
        The targets, or the classes as -1 and 1.
    costs : array
        C times each sample's weight. A sample of no cost only gets a prediction.
    epsilon : float or None
        Half the width of a regression's tube, or None for classes.
    """

    starts: Indices
    y: Array
    costs: Array
    epsilon: float | None = None


class Figures(NamedTuple):
    """What the coefficients and the residual tell about each machine."""

    #: That of the worst pair, which is what LIBSVM compares with `tol`.
    violation: Array
    intercept: Array
    objective: Array
    #: How far rounding may have moved an entry of the residual.
    rounding: Array
    #: A bound on how far the objective is above its least.
    gap: Array
    #: How far rounding may have moved the objective.
    uncertainty: Array


class KernelSVMDual(Solvable, SumConstrained):
    """Minimise ``x @ K @ x / 2 - y @ x + epsilon * |x|_1`` in a box, at a sum of 0.

    `x` is the model's dual coefficients, with their signs. For classes, each lies
    between zero and its sample's cost on the side of its label. For regression, the box
    is symmetric. The residual is ``y - K @ x``, and the error is the worst violation.

    Several small machines can be solved together, which spares each of them the fixed
    cost of a run. They then form one block, with a constraint for each.

    With `shrinking`, `violators` sets aside samples that look sure to stay at their
    bounds. Their residual is out of date until a certificate, which calls them back if
    that was a mistake.
    """

    description = "the dual of a kernel support vector machine"
    is_quadratic = True
    penalty: L1Box
    #: Those of the last sweep or certificate.
    _figures: Figures
    #: The sum over the machines, which every step keeps up to date.
    _objective: float

    def __init__(
        self, rows: KernelRows, machines: Machines, start: Array | None, shrinking: bool
    ) -> None:
        self.rows, self.pool, self.starts = rows, rows.pool, machines.starts
        self.machines = machines
        self.n_coordinates = n = len(machines.y)
        self._sizes = self.starts[1:] - self.starts[:-1]
        self._largest = int(self._sizes.max())
        self._has_margin = machines.epsilon is None
        self._epsilon = machines.epsilon or 0.0
        self._terms = _terms(machines, rows.diagonal)
        y, lower, upper, _ = self._terms
        self.penalty = L1Box(np.full(n, self._epsilon), lower, upper)

        self.x = np.zeros((n, 1))
        self._x, self._residual = self.x[:, 0], y.copy()
        #: The coefficients and the residual at the last certificate.
        self._certified = np.zeros(n), y
        #: Whether the residual was computed from the coefficients as they now are.
        self._is_fresh = True
        #: The violation at which steps end.
        self._aim = math.inf
        #: A step that `pair_steps` returned, where it leads, and any residual there.
        self._proposal: tuple[Array, Array, Array | None] | None = None
        self._workspace = np.empty(0)
        #: The objective after each step on all the coefficients.
        self._objectives: list[float] = []
        self._active = self._everything = np.arange(n)
        self._n_recalls = 0 if shrinking else _MOST_RECALLS
        self._assess()
        #: The best that each machine was certified at: x, and the figures there.
        self._best = np.zeros(n), np.array(self._figures)
        if start is not None:
            self._start_from(start)
        if not self.is_small:
            # Errors in the entries add up at random, each times its coefficient.
            reach = np.abs(rows.diagonal).max() * np.linalg.norm(machines.costs)
            rows.tolerate(_ROUGH_RESIDUAL * y.std() / reach if reach > 0 else 0)

    @property
    def is_small(self) -> bool:
        """Whether one block that holds everything is the fastest way."""
        return self._largest <= SMALL_MACHINE and self.rows.makes_single_rows

    def _start_from(self, start: Array) -> None:
        np.clip(start, self.penalty.lower, self.penalty.upper, out=self._x)
        optimality.balance(self.starts, self._x)
        self._refresh(is_incremental=False)
        if (is_worse := ~(self._figures.objective <= 0)).any():
            mask = is_worse.repeat(self._sizes)
            self._x[mask], self._residual[mask] = 0, self._terms[0, mask]
            self._assess()

    # What strategies ask.

    def gradient(self, block: Indices | None = None) -> Array:
        return -self._residual[slice(None) if block is None else block, None]

    def curvature(self) -> Array:
        diagonal = np.abs(self._terms[3])
        return np.where(diagonal > 0, diagonal, diagonal.max() or 1)

    def hessian(self, block: Indices) -> Array:
        return self.rows.block(block)

    def change_along(self, block: Indices, step: Array) -> Callable[[float], float]:
        slope = -self._residual[block] @ step[:, 0]
        curvature = step[:, 0] @ self.hessian(block) @ step[:, 0]
        return lambda length: length * (slope + length * curvature / 2)

    def step_cost(self, size: int) -> float:
        entries = min(size, self._largest) * self.n_coordinates / 4
        return entries * max(self.rows.cost / costs.DENSE_ENTRY, 4)

    def factor_bytes(self, size: int) -> float:
        return 16.0 * min(size, self._largest) ** 2

    def scores(
        self, rule: str, constants: Array, gradient: Array | None = None
    ) -> Array:
        """Score the Lagrangian's slopes, and put the worst pair first.

        The constraint's multiplier is taken midway between that pair.
        """
        up, down = self._slopes(self._everything)
        pair = up.argmax(), down.argmin()
        if not up[pair[0]] > down[pair[1]]:
            return np.zeros(self.n_coordinates)
        multiplier = (up[pair[0]] + down[pair[1]]) / 2
        scores = super().scores(rule, constants, self.gradient() + multiplier)
        scores[[*pair]] = np.nextafter(scores.max(), np.inf)
        return scores

    def proximal_step(self, block: Indices, constant: Array | float) -> Array:
        diagonal = np.broadcast_to(constant, len(block))
        terms = self._terms.take(block, axis=1)
        terms[3] = diagonal
        return self._block_step(block, BlockRows.of(np.diag(diagonal)), terms, 0)

    def violators(self) -> tuple[Indices, Array, Array] | None:
        up, down = self._slopes(self._active)
        highest, lowest = up.max(), down.min()
        if not highest - lowest > self._enough()[0]:
            return None
        if self._n_recalls < _MOST_RECALLS and self.rows.gains_from_shrinking:
            margin = self._n_recalls * (highest - lowest)
            stays = np.flatnonzero((up >= lowest - margin) | (down <= highest + margin))
            if len(stays) <= (1 - _WORTH_SHRINKING) * len(up):
                self._active, up, down = self._active[stays], up[stays], down[stays]
                self.rows.restrict(self._active)
        return self._active, up, down

    def pair_steps(self, block: Indices, reduction: float) -> Array:
        if len(block) == self.n_coordinates:
            x, residual = self._solve_whole(self._enough())
            self._proposal = (x - self._x)[:, None], x, residual
            return self._proposal[0]
        if len(block) == len(self._active):
            reduction = 0  # No other block is waiting.
        terms = self._terms.take(block, axis=1)
        return self._block_step(block, self.rows.block_rows(block), terms, reduction)

    def move(self, block: Indices, step: Array) -> None:
        proposal, self._proposal = self._proposal, None
        if proposal and proposal[0] is step:
            _, new, residual = proposal
        else:
            new, residual = self._checked_target(block, step), None
        if residual is not None:
            self._x[:], self._residual, self._is_fresh = new, residual, True
            self._assess()
            self._objectives.append(self._objective)
            return
        is_moved = new != self._x[block]
        block, new = block[is_moved], new[is_moved]
        if not len(block):
            return
        old, before = self._x[block], self._residual[block]
        self._residual[self._active] -= self.rows.active_times(block, new - old)
        self._objective += self._epsilon * np.sum(np.abs(new) - np.abs(old))
        self._objective -= (before + self._residual[block]) @ (new - old) / 2
        self._x[block], self._is_fresh = new, False

    # What the engine asks.

    def measure(self) -> dict[str, float]:
        if self._is_fresh:
            error = self._figures.violation.max()
        else:
            self._figures = self._figures_at(self._x, self._residual)
            up, down = self._slopes(self._active)
            error = max(up.max() - down.min(), 0)
        is_hopeless = self._is_lost_in_rounding() or self._is_creeping()
        self.sweeps_needed = math.inf if is_hopeless else 0
        return {
            "error": float(error),
            "objective": self._objective,
            "n_nonzero": int(np.count_nonzero(self._x)),
        }

    def certify(self, tol: float) -> float:
        if not self._is_fresh:
            self._refresh(is_incremental=self._figures.rounding[0] < 1e-4 * tol)
            self.rows.tolerate(0)
        self._keep_best()
        error = float(self._figures.violation.max())
        self._aim = min(self._aim, _AIM * tol)
        if error <= tol:
            excess = self.relative_gap(tol) / self.allowed_gap(tol)
            if excess <= 1:
                return error
            self._aim = min(self._aim, error / min(2 * excess, 200))
        if len(self._active) < self.n_coordinates:
            up, down = self._slopes(self._active)
            if up.max() - down.min() < error:
                self._active, self._n_recalls = self._everything, self._n_recalls + 1
                self.rows.restrict(self._active)
        return error

    def allowed_gap(self, tol: float) -> float:
        # LIBSVM's default `tol` is ten times that of the other estimators.
        return allowed_gap(tol / 10)

    def relative_gap(self, tol: float) -> float:
        gap, size = self._figures.gap, -self._figures.objective
        if (gap[size <= 0] > 0).any():
            return math.inf
        return float((gap / np.where(size > 0, size, 1)).max())

    def sharpen(self, tol: float) -> float:
        """Leave out of the violation what rounding explains: the gap then decides."""
        figures = self._figures
        return max(float((figures.violation - 2 * figures.rounding).max()), 0)

    def solution(self) -> Array:
        """Return the coefficients, followed by each machine's intercept."""
        return np.concatenate([self._x, self._figures.intercept])

    def best_solution(self, error: float) -> tuple[Array, float]:
        x, figures = self._best[0], Figures(*self._best[1])
        return np.concatenate([x, figures.intercept]), float(figures.violation.max())

    def predictions(self) -> Array:
        """Return each sample's decision value at the last certificate."""
        intercepts = self._figures.intercept.repeat(self._sizes)
        return self._terms[0] - self._residual + intercepts

    @property
    def advice(self) -> str:  # type: ignore[override]
        rounding = self._figures.rounding.max()
        if self._is_creeping():
            return (
                "The kernel's values differ so much between samples that the steps "
                "only creep. Lower the degree, or scale the features."
            )
        if rounding <= self._aim:
            return "Scaling the features or a smaller C makes the problem easier."
        return (
            f"Rounding alone moves the decision values by up to {rounding:.1g}, since "
            "C times the kernel's values is so large. Scale the features, or lower C."
        )

    # The work behind those.

    def _slopes(self, which: Indices) -> Array:
        return optimality.slopes(
            which, self._terms, self._epsilon, self._x, self._residual
        )

    def _enough(self) -> Array:
        """Return for each machine the violation below which steps are of no use."""
        return np.maximum(self._figures.rounding / 4, self._aim)

    def _is_lost_in_rounding(self) -> bool:
        """Tell whether some machine can never be certified, and the rest are done."""
        figures = self._figures
        is_lost = figures.uncertainty > _HOPELESS * np.abs(figures.objective)
        is_lost &= figures.rounding > self._aim
        is_done = figures.violation <= np.maximum(
            2 * figures.rounding, self._aim / _AIM
        )
        return bool(is_lost.any() and (is_lost | is_done).all())

    def _is_creeping(self) -> bool:
        objectives, diagonal = self._objectives, self._terms[3]
        return bool(
            len(objectives) >= _CREEPING_SWEEPS
            and objectives[-1] < 1.8 * objectives[len(objectives) // 2]
            and diagonal.max() > _UNEVEN * np.median(diagonal)
        )

    def _figures_at(self, x: Array, residual: Array) -> Figures:
        state = self._terms, self._epsilon, x, residual
        return Figures(*optimality.assess(self.starts, *state, self._has_margin))

    def _assess(self) -> None:
        self._figures = self._figures_at(self._x, self._residual)
        self._objective = float(self._figures.objective.sum())

    def _keep_best(self) -> None:
        x, figures = self._x, self._figures
        if (figures.uncertainty > _HOPELESS * np.abs(figures.objective)).any():
            x, figures = self._scaled_down()
        best = Figures(*self._best[1])
        is_better = (
            figures.objective + figures.uncertainty <= best.objective + best.uncertainty
        )
        np.copyto(self._best[0], x, where=is_better.repeat(self._sizes))
        np.copyto(self._best[1], figures, where=is_better)

    def _scaled_down(self) -> tuple[Array, Figures]:
        """Return the multiple of each machine that is best if rounding is at its worst.

        That is sure to be better than zero, since rounding falls as its square.
        """
        y, figures = self._terms[0], self._figures
        gains = y * self._x - self._epsilon * np.abs(self._x)
        linear = np.add.reduceat(gains, self.starts[:-1]).clip(0)
        quadratic = 2 * (figures.objective + linear + figures.uncertainty)
        scale = linear / np.maximum(quadratic, linear).clip(1e-300)
        scale = scale.repeat(self._sizes)
        x = scale * self._x
        return x, self._figures_at(x, y - scale * (y - self._residual))

    def _refresh(self, is_incremental: bool) -> None:
        """Compute the residual from the coefficients, with none of the steps' sums.

        If rounding is far below `tol`, only the coefficients that have changed since
        the last certificate need be visited.
        """
        if self.is_small:
            self._residual = self._solve_whole(np.full(len(self._sizes), np.inf))[1]
        else:
            x, residual = self._certified
            change, n_support = self._x - x, np.count_nonzero(self._x)
            if not (is_incremental and np.count_nonzero(change) < n_support):
                change, residual = self._x, self._terms[0]
            which = np.flatnonzero(change)
            self._residual = residual - self.rows.times(which, change[which])
            self._certified = self._x.copy(), self._residual.copy()
        self._is_fresh = True
        self._assess()

    def _solve_whole(self, enough: Array) -> tuple[Array, Array]:
        """Return new coefficients and their residual, with the machines in threads."""
        x, residual = self._x.copy(), self._residual.copy()
        rows = self.rows.block_rows(self._everything)

        def solve(part: tuple[int, int]) -> None:
            first, stop = part
            compiled.minimise(
                rows,
                self.starts[first : stop + 1],
                self._terms,
                self._epsilon,
                x,
                residual,
                enough[first:stop],
                reduction=0,
                is_whole=True,
                workspace=compiled.make_workspace(rows, self._largest),
            )

        # A task must be short even if its machines are hard, since Ctrl-C waits for it.
        count = len(self._sizes)
        n_tasks = max(
            self.n_coordinates * self._largest // 2**24, 4 * self.pool.size - 4
        )
        n_tasks = min(max(n_tasks, count // 128, 1), count)
        cuts = [count * i // n_tasks for i in range(n_tasks + 1)]
        self.pool.map(solve, list(pairwise(cuts)))
        return x, residual

    def _block_step(
        self, block: Indices, rows: BlockRows, terms: Array, reduction: float
    ) -> Array:
        # Memory is slow at its first touch, so the workspace has room to grow into.
        workspace = compiled.make_workspace(rows, -(-len(block) // 1024) * 1024)
        if len(workspace) > len(self._workspace):
            self._workspace = workspace
        x = self._x[block]
        compiled.minimise(
            rows,
            np.array([0, len(block)], np.intp),
            terms,
            self._epsilon,
            x,
            self._residual[block],
            self._enough(),
            reduction=reduction,
            is_whole=False,
            workspace=self._workspace,
        )
        self._proposal = (x - self._x[block])[:, None], x, None
        return self._proposal[0]

    def _checked_target(self, block: Indices, step: Array) -> Array:
        """Return where a step from elsewhere leads, if that is feasible."""
        old = self.x[block]
        new = self.penalty.take(block).moved(old, step)
        if not abs(np.sum(new - old)) <= 1e-12 * np.sum(np.abs(new) + np.abs(old)):
            raise ValueError(
                f"In {self.description}, a block's step must add up to zero and stay "
                "within the bounds. This update's did not."
            )
        return new[:, 0]


def _terms(machines: Machines, diagonal: Array) -> Array:
    """Stack the targets, the lower and upper bounds and the diagonal."""
    terms = np.empty((4, len(machines.y)))
    terms[0], terms[2], terms[3] = machines.y, machines.costs, diagonal
    np.negative(machines.costs, out=terms[1])
    if machines.epsilon is None:
        terms[1] *= machines.y < 0
        terms[2] *= machines.y > 0
    return terms
