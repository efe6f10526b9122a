"""Whether an unpenalised loss has no minimum, decided by linear programming."""

import numpy as np
from scipy.linalg import null_space, qr
from scipy.optimize import linprog

from tests.raw.objective import EPS

#: A column is distinct beyond doubt if so much of its norm is outside the others' span.
DISTINCT = 1e-6


def lacks_minimum(X, constraints):
    """Tell whether the loss falls for ever in some direction, or return None if unsure.

    `constraints` takes a basis of the columns. It returns the changes in predictions
    that lower the loss for ever, and those that must be zero, as rows of two matrices.
    The answer is unsure if it rests on columns that are nearly dependent.
    """
    X = X[:, X.any(axis=0)].astype(float)
    Q, R, _ = qr(X / np.linalg.norm(X, axis=0), mode="economic", pivoting=True)
    sizes = np.abs(R.diagonal())
    if _has_direction(*constraints(Q[:, sizes > EPS])) is False:
        return False
    return _has_direction(*constraints(Q[:, sizes > DISTINCT])) or None


def without_events(y):
    """A mean may fall to zero where the target is zero, if the others stay."""
    return lambda basis: (-basis[y == 0], basis[y > 0])


def between_classes(labels):
    """A sample's own class may gain on each of the others."""
    is_own = labels[:, None] == np.unique(labels)
    samples, others = np.nonzero(~is_own)
    contrasts = (is_own[samples] - np.eye(is_own.shape[1])[others])[:, 1:]

    def constraints(basis):
        rows = (contrasts[:, :, None] * basis[samples, None]).reshape(len(samples), -1)
        return rows, rows[:0]

    return constraints


def _has_direction(gains, fixed):
    if len(fixed):
        gains = gains @ null_space(fixed, rcond=1e-10)
    if not gains.size:
        return False
    # Any such direction can be scaled until its largest gain is one.
    limits = np.repeat([1.0, 0.0], len(gains))
    result = linprog(
        -gains.sum(axis=0), np.r_[gains, -gains], limits, bounds=(-1e4, 1e4)
    )
    return bool(-result.fun > 0.5) if result.success else None
