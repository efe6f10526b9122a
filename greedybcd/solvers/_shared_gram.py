"""Least squares for many targets, alphas or folds, from one Gram matrix."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from greedybcd._base import costs
from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array, Indices
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._loop import advance
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.engine._stages import Sweeps
from greedybcd.operators.design._design import Design, store
from greedybcd.problems.least_squares._batch import LassoBatch, Moments
from greedybcd.solvers._lasso_data import LeastSquares

# Up to this order, a Gram matrix is worth forming even if it is larger than the data.
_SMALL_ORDER = 300


class BatchResult(NamedTuple):
    """What one step on a batch of problems achieved."""

    #: The run, as it concerns the problems that converged.
    result: Result
    gaps: Array
    #: The problems that must be solved on the data itself.
    remaining: Indices


def moments_for(
    design: Design, y: Array, n_problems: int, options: Options
) -> Moments | None:
    """Return the moments, if so many problems repay them and no method is named."""
    n_rows, n_columns = design.shape
    if (
        n_problems < 2
        or n_columns > min(max(n_rows, _SMALL_ORDER), costs.DIRECT_ORDER)
        or is_prescribed(options)
    ):
        return None
    everything = np.arange(n_columns)
    each = 2 * design.product_cost() + costs.PYTHON_RUN
    if design.gram_cost(everything, everything) > n_problems * each:
        return None
    gram, squares = design.gram(everything, everything), np.einsum("ij,ij->j", y, y)
    is_used = design.squares > 0
    # Centring is implicit, so the products were those of the columns as stored.
    means = design.shifts**2 * (design.u @ design.u) if design.is_shifted else 0
    norms = np.sqrt(design.squares + means) * is_used
    return Moments(
        gram * np.outer(is_used, is_used),
        design.tdot(y).T * is_used,
        squares,
        Moments.errors(norms, n_rows),
        Moments.errors(np.sqrt(squares), n_rows),
    )


def solve_batch(batch: LassoBatch, options: Options) -> BatchResult:
    """Take one exact step on every problem."""
    result = advance(Sweeps(batch, _finite, most=1), options)
    remaining = batch.uncertified(options.tol)
    error = np.delete(batch.errors, remaining).max(initial=0)
    return BatchResult(
        replace(result, converged=True, error=error), batch.gaps, remaining
    )


def _finite(x: Array) -> Array:
    return np.nan_to_num(x, nan=0, posinf=0, neginf=0)


@dataclass(frozen=True)
class SharedGram:
    """The moments of a `LeastSquares`, or of some of its rows, and its settings.

    It holds arrays only, so that folds in other processes can be sent it.
    """

    moments: Moments
    #: The sum of the rows' weights, whose mean over all of `data` is 1.
    total_weight: float
    means: Array
    y_means: Array
    is_centred: bool
    sample_weights: Array | None
    penalty_weights: Array
    positive: bool
    dtype: np.dtype

    @classmethod
    def of(cls, data: LeastSquares, n_problems: int, options: Options) -> Self | None:
        """Return None where problems are better solved one at a time."""
        if data.groups is not None or not data.weights.all():
            return None
        if (moments := moments_for(data.design, data.y, n_problems, options)) is None:
            return None
        rows = data.n_samples, data.means, data.y_means, data.design.is_shifted
        settings = data.sample_weights, data.weights, data.positive, data.dtype
        return cls(moments, *rows, *settings)

    def without(self, X: Array, y: Array, rows: Indices, pool: ThreadPool) -> Self:
        """Subtract some rows of the dense samples and the target that were given."""
        whole = self.moments
        table = np.empty((len(rows), X.shape[1] + 1))
        np.subtract(X[rows], self.means, out=table[:, :-1])
        table[:, -1], everything = y[rows] - self.y_means, np.arange(table.shape[1])
        weights = (
            np.ones(len(y)) if self.sample_weights is None else self.sample_weights
        )
        total = float(np.delete(weights, rows).sum())
        storage = store(table, pool)
        products = storage.gram(everything, everything, weights[rows])
        # The rows that stay have a mean of their own.
        shifts = -(weights[rows] @ table) / total * self.is_centred
        products += total * np.outer(shifts, shifts)
        gram, errors = whole.gram - products[:-1, :-1], 2 * whole.column_errors
        # A column may have had all its spread in these rows.
        is_used = gram.diagonal() > errors**2
        moments = Moments(
            gram * np.outer(is_used, is_used),
            (whole.correlations - products[-1, :-1]) * is_used,
            (whole.squares - products[-1, -1]).clip(0),
            errors,
            2 * whole.target_errors,
        )
        return replace(
            self,
            moments=moments,
            total_weight=total,
            means=self.means + shifts[:-1],
            y_means=self.y_means + shifts[-1],
        )

    def intercepts(self, coef: Array) -> Array:
        return self.y_means - self.means @ coef

    def solve(
        self, alphas: Array, l1_ratio: float, start: Array, options: Options
    ) -> BatchResult | None:
        """Solve for each target, or each alpha; None if an L1 weight would be zero."""
        n_problems = max(len(alphas), len(self.y_means))
        strengths = self.total_weight * np.outer(
            np.resize(alphas, n_problems), self.penalty_weights
        )
        if not (l1 := l1_ratio * strengths).all():
            return None
        batch = LassoBatch(
            self.moments,
            l1,
            (1 - l1_ratio) * strengths,
            np.broadcast_to(start.T, l1.shape),
            ThreadPool(),
            positive=self.positive,
            is_path=len(alphas) > 1,
            dtype=self.dtype,
            objective_scale=1 / self.total_weight,
        )
        outcome = solve_batch(batch, options)
        return outcome._replace(gaps=outcome.gaps / self.total_weight)
