"""The oracle for an `Objective`: Newton's method, with a barrier for each kink.

It shares no code with the library. Coefficients, values and gradients are in extended
precision. Only the steps come from float64, by QR of a square root of the Hessian, and
their errors slow the method without moving its limit. Where the noise is below those
errors, the steps are in extended precision too.

Columns that differ by rounding alone must count as dependent. So each coefficient gets
a ridge penalty as if its column held noise of a few `eps`. That stops the huge
coefficients which would fit such differences, and leaves other directions as they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from tests.raw.losses import WITH_MARGIN, hinge, squared
from tests.raw.objective import EPS
from tests.raw.verdict import ORACLE_ACCURACY

MOST_STEPS = 400
#: The least noise in a column, over its norm. It exceeds the errors of QR in float64.
QR_NOISE = 16 * EPS


class Minimum(NamedTuple):
    coef: np.ndarray
    #: Whether the method showed that this is the minimum.
    is_found: bool
    #: A bound on what it gained by fitting differences far below the noise.
    noise_gain: float


def minimise(objective, start, is_near=False, noise=QR_NOISE):
    """Return the `Minimum`. `is_near` says that the start is about right.

    At a barrier's minimum the objective is within twice the barrier's weight, for each
    kink, of the least. The Newton decrement tells when that minimum is reached.
    """
    newton, coef = _Newton(objective, noise), start.astype(np.longdouble)
    n_kinks = len(objective.X) * (objective.loss in WITH_MARGIN)
    n_kinks += len(objective.groups(coef)) * bool(objective.l1)
    value = objective(coef)
    if not value:
        return Minimum(coef, True, 0.0)
    barrier = previous = (1e-3 if is_near else 0.1) * value / n_kinks if n_kinks else 0
    for _ in range(MOST_STEPS):
        # With the previous Hessian, a step follows the tangent of the central path.
        step, decrement = newton.step(coef, barrier, previous)
        coef, has_moved = newton.search(coef, step, barrier)
        is_tangent, previous = previous != barrier, barrier
        if is_tangent:
            continue
        penalty = float(newton.noise_penalty(coef))
        value = objective(coef) + penalty
        # No objective is negative, so such a fit is exact. But the first steps err far
        # along flat directions, which inflates the penalty until later ones return.
        if value <= 1.01 * penalty and decrement <= penalty / 100:
            return Minimum(coef, True, 2 * penalty)
        # Steps far below the noise would only chase rounding errors.
        is_centred = decrement <= (barrier / 2 or 1e-8 * value + 1e-4 * penalty)
        if is_centred and 4 * n_kinks * barrier > ORACLE_ACCURACY * value:
            barrier = min(barrier, value / n_kinks) / 12
        elif is_centred or not has_moved:
            break
    excess = decrement + 2 * n_kinks * barrier
    is_found = excess <= ORACLE_ACCURACY * value + objective.allowance(coef, EPS / 2)
    # Along a direction that the ridge all but stops, the gain is twice the penalty.
    return Minimum(coef, bool(is_found), 2 * penalty)


class _Newton:
    def __init__(self, objective, noise):
        self.objective, self.noise = objective, noise
        self.dtype = np.longdouble if noise < QR_NOISE else np.float64
        X = np.sqrt(objective.weights)[:, None] * objective.X.astype(self.dtype)
        # A quadratic loss has one Hessian, whose root needs no more rows than columns.
        is_reducible = objective.loss is squared and len(X) > X.shape[1]
        self.X = _triangle(X) if is_reducible else X
        self.is_quadratic = objective.loss is squared and not objective.l1
        self.damping = self.solve = None

    def noise_penalty(self, coef):
        return np.sum(self.damping * coef**2) / 2

    def step(self, coef, barrier, hessian_barrier):
        """Return Newton's step and its decrement."""
        f = self.objective
        z, l2 = f.X @ coef, f.l2[:, None]
        _, slopes, roots = f.loss(z, f.y, self._widths(barrier))
        exact_roots = roots
        if f.loss in WITH_MARGIN:
            exact_roots = f.loss(z, f.y, 0)[2]
            roots = f.loss(z, f.y, self._widths(hessian_barrier))[2]
        if f.loss is hinge:
            # It has no curvature, and rounding costs it in the first order. A parabola
            # as narrow as a hundredth of the margin stands in for it.
            mean = min(f(coef) / f.weights.sum(), 1)
            exact_roots = np.full(roots.shape, np.sqrt(100 * mean))
        self.damping = self.noise**2 * self._curvatures(exact_roots)
        pull = (l2 + self.damping) * coef
        if f.l1:
            parts, lengths = self._norms(coef, barrier)
            pull[:-1] += (f.l1 * parts / (barrier + lengths)).reshape(coef[:-1].shape)
        gradient = (((f.weights[:, None] * slopes).T @ f.X).T + pull).ravel()
        if self.solve is None or not self.is_quadratic:
            floor = min(self.noise, QR_NOISE) ** 2 * self._curvatures(roots)
            diagonal = (l2 + np.maximum(self.damping, floor)).ravel().astype(float)
            rows = roots.astype(self.dtype)[:, :, None, :] * self.X[:, None, :, None]
            self.solve = _solver(
                rows.reshape(-1, coef.size),
                self._whitening(coef, diagonal, hessian_barrier),
                pull.ravel().astype(float),
            )
        step = -self.solve(gradient.astype(self.dtype))
        return step.reshape(coef.shape), -gradient @ step

    def search(self, coef, step, barrier):
        """Return a better point along the step, and whether there was one."""
        f = self.objective
        z, image, widths = f.X @ coef, f.X @ step, self._widths(barrier)

        def value(t):
            point = coef + t * step
            total = f.weights @ f.loss(z + t * image, f.y, widths)[0]
            total += f.l2 @ (point**2).sum(axis=1) / 2 + self.noise_penalty(point)
            if f.l1:
                lengths = self._norms(point, barrier)[1]
                total += np.sum(lengths - barrier * np.log(barrier + lengths))
            return total

        first, best, length = value(0), value(1), 1.0
        while length > 1e-30:
            shorter = value(length / 2)
            if best < first and best <= shorter:
                return coef + length * step, True
            best, length = shorter, length / 2
        return coef, False

    def _widths(self, barrier):
        return np.longdouble(barrier) / self.objective.weights[:, None]

    def _curvatures(self, roots):
        """Return the diagonal of the loss's Hessian, in the coefficients' shape."""
        squares = (roots.astype(float) ** 2).sum(axis=1)
        return (self.X**2).T @ np.broadcast_to(squares, (len(self.X), roots.shape[2]))

    def _norms(self, coef, barrier):
        parts = self.objective.l1 * self.objective.groups(coef)
        return parts, np.sqrt((parts**2).sum(axis=1, keepdims=True) + barrier**2)

    def _whitening(self, coef, diagonal, barrier):
        """Return a product with T or its transpose, where T.T @ H @ T is the identity.

        H is the penalty's Hessian, which has a block for each group.
        """
        f = self.objective
        scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        if not f.l1:
            return lambda rows, transpose=False: rows * scales
        parts, lengths = (a.astype(float) for a in self._norms(coef, barrier))
        barrier = float(barrier)
        lengths, identity = lengths[:, :, None], np.eye(f.group_size)
        outer = parts[:, :, None] * parts[:, None] / (lengths * (barrier + lengths))
        blocks = f.l1**2 / (barrier + lengths) * (identity - outer)
        blocks += diagonal[: parts.size].reshape(*parts.shape, 1) * identity
        factors = np.linalg.inv(np.linalg.cholesky(blocks)).mT

        def whiten(rows, transpose=False):
            out = rows * scales
            groups = rows[:, : parts.size].reshape(len(rows), *parts.shape)
            product = groups.swapaxes(0, 1) @ (factors.mT if transpose else factors)
            out[:, : parts.size] = product.swapaxes(0, 1).reshape(len(rows), -1)
            return out

        return whiten


def _solver(rows, whiten, pull):
    """Return a solver for ``rows.T @ rows`` plus the Hessian that `whiten` undoes."""
    A, basis = whiten(rows), None
    if 1.5 * len(A) < A.shape[1] and A.dtype == np.float64:
        # The step lies in the span of the rows and the penalty's gradient, `pull`. With
        # the largest columns first, QR keeps the relative accuracy of each.
        order = np.argsort(-np.linalg.norm(A, axis=0))
        spanning = np.vstack([A, whiten(pull[None])]).T[order]
        basis = qr(spanning, mode="economic", pivoting=True)[0][np.argsort(order)]
        A = A @ basis
    R = _triangle(np.vstack([A, np.eye(A.shape[1])]))

    def solve(gradient):
        v = whiten(gradient[None])[0]
        v = v if basis is None else v @ basis
        v = _substitute(R, _substitute(R.T[::-1, ::-1], v[::-1])[::-1])
        v = v if basis is None else basis @ v
        return whiten(v[None], transpose=True)[0]

    return solve


def _triangle(A):
    """Return the R of a tall matrix's QR, in that matrix's precision."""
    if A.dtype == np.float64:
        return np.linalg.qr(A, "r")
    columns = A.T.copy()
    for j in range(len(columns)):  # Householder's method.
        v = columns[j, j:].copy()
        v[0] += np.copysign(np.sqrt(v @ v), v[0])
        if square := v @ v:
            columns[j:, j:] -= np.outer(columns[j:, j:] @ v, 2 * v / square)
    return np.triu(columns.T[: len(columns)])


def _substitute(R, v):
    """Solve with an upper triangle, in its precision."""
    if R.dtype == np.float64:
        return solve_triangular(R, v)
    x = np.zeros_like(v)
    for j in reversed(range(len(v))):
        x[j] = (v[j] - R[j] @ x) / R[j, j]
    return x
