"""The solutions of label propagation and spreading, computed in logarithms."""

import numpy as np
from scipy.special import logsumexp

_GAP = 100


def log_rbf(X, rows, gamma, dtype=np.longdouble):
    """Return the log weights from some rows to all, by differences."""
    X = X.astype(dtype)
    return -gamma * np.array([((X - x) ** 2).sum(axis=1) for x in X[rows]])


def narrowed(logs):
    """Close the wide gaps between sorted logarithms, so that float64 can add to them.

    By the matrix-forest theorem, a probability is a ratio of sums over forests. The
    forests that count are the same for any gap so wide, and so are their ratios.
    """
    is_edge = np.isfinite(logs)
    values, places = np.unique(-logs[is_edge], return_inverse=True)
    closed = np.cumsum(np.minimum(np.diff(values, prepend=values[:1]), _GAP))
    out = np.full(logs.shape, -np.inf)
    out[is_edge] = -closed[places]
    return out


def harmonic(logs, y):
    """Return the unlabelled points' probabilities, given their rows of log weights.

    Each point in turn is replaced by links among its neighbours. A point that no label
    reaches gets equal probabilities.
    """
    logs, classes = narrowed(logs), np.unique(y[y >= 0])
    exits = [logsumexp(logs[:, y == c], axis=1) for c in classes]
    table = np.column_stack([logs[:, y < 0], *exits])
    n = len(table)
    for k in range(n):
        row = table[k, k + 1 :]
        if np.isfinite(row).any():
            row -= np.logaddexp.reduce(row)
        rest = table[k + 1 :, k + 1 :]
        np.logaddexp(rest, table[k + 1 :, k, None] + row, out=rest)
    shares = np.vstack([np.zeros((n, len(classes))), np.eye(len(classes))])
    for k in reversed(range(n)):
        shares[k] = np.exp(table[k, k + 1 :]) @ shares[k + 1 :]
    return np.where(shares[:n].any(axis=1)[:, None], shares[:n], 1 / len(classes))


def _exp(whole):
    return np.exp(whole.astype(float).clip(-11000), dtype=np.longdouble)


def spread(logs, y, alpha):
    """Return label spreading's probabilities, given the whole matrix of log weights.

    Each point in turn is replaced by links among its neighbours, as above. A number is
    held as a factor times the exponential of a whole number. Those add up exactly,
    whereas a huge logarithm would round away the factors of alpha.
    """
    logs, classes, n = logs.astype(np.longdouble), np.unique(y[y >= 0]), len(y)
    is_edge = np.isfinite(logs) & ~np.eye(n, dtype=bool)
    halves = np.where(is_edge, logs / 2, 0).round()
    factors = np.exp(np.where(is_edge, logs - 2 * halves, -np.inf))
    # The exponent of zero lies below that of any path.
    lowest = 4 * n * (int(halves.min()) - 1)
    if lowest > -(2**52) // n:
        halves = halves.astype(float)
    else:
        halves = np.frompyfunc(int, 1, 1)(halves)
    halves[~is_edge] = lowest

    is_linked = is_edge.any(axis=0)
    top = np.where(is_linked, halves.max(axis=0), 0)
    degrees = np.where(is_linked, (factors * _exp(2 * (halves - top))).sum(axis=0), 1)
    is_label = y[:, None] == classes
    factors = np.c_[alpha * factors / np.sqrt(np.outer(degrees, degrees)), is_label]
    powers = np.c_[2 * halves - top - top[:, None], np.zeros(is_label.shape, int)]
    powers[factors == 0] = lowest

    def pass_on(k, rows, first):
        """Add row k, from column `first` on, to each of the rows that links to it."""
        rows = rows[factors[rows, k] > 0]
        old, new = powers[rows, first:], powers[rows, k, None] + powers[k, first:]
        gaps = (new - old).astype(float)
        kept, added = factors[rows, first:], factors[rows, k, None] * factors[k, first:]
        is_larger, ratios = gaps > 0, _exp(-np.abs(gaps))
        sums = np.where(is_larger, added + ratios * kept, kept + ratios * added)
        factors[rows, first:], powers[rows, first:] = (
            sums,
            np.where(is_larger, new, old),
        )

    for k in range(n):
        factors[k] /= 1 - factors[k, k] * _exp(powers[k, k, None])
        pass_on(k, np.arange(k + 1, n), k + 1)
    for k in reversed(range(n)):
        pass_on(k, np.arange(k), n)
    scores = factors[:, n:] * _exp(powers[:, n:] - powers[:, n:].max(axis=1)[:, None])
    scores[~scores.any(axis=1)] = 1
    return (scores / scores.sum(axis=1, keepdims=True)).astype(float)
