"""Class probabilities from the decision values of pairs of classes."""

import numpy as np
from scipy.special import expit

from greedybcd._base.factor import EPS
from greedybcd._base.typing import Array, Indices

N_FOLDS = 5
# As in LIBSVM, no pair is more certain than this.
_LEAST_PROBABILITY = 1e-7
# Newton's method takes about six steps, and few of them are shortened.
_MOST_STEPS, _MOST_HALVINGS = 100, 40
# A decision value is a sum of terms at least as large as itself, and as the margin of
# 1. Values that differ by less than this share of those differ by rounding alone.
_ROUNDING = 1024 * EPS


def draw_folds(counts: Indices, rng: np.random.Generator) -> Indices:
    """Deal samples that are sorted by class into folds, each with its share of all."""
    classes = np.arange(len(counts)).repeat(counts)
    folds = np.empty(len(classes), np.intp)
    dealt = np.lexsort([rng.random(len(classes)), classes])
    folds[dealt] = np.arange(len(classes)) % N_FOLDS
    return folds


def fit_sigmoids(
    decisions: Array, signs: Array, starts: Indices
) -> tuple[Array, Array]:
    """Return Platt's A and B for each pair, whose samples lie between `starts`.

    The positive class has the probability ``1 / (1 + exp(A * decision + B))``. Targets
    are drawn in from 0 and 1, which keeps A finite (Platt, 1999).
    """
    n_pairs, is_positive = len(starts) - 1, signs > 0
    pair = np.arange(n_pairs).repeat(np.diff(starts))

    def total(values: Array) -> Array:
        return np.bincount(pair, values, n_pairs)

    positives, negatives = total(is_positive), total(~is_positive)
    targets = np.where(
        is_positive, (1 - 1 / (positives + 2))[pair], (1 / (negatives + 2))[pair]
    )

    # A heavy penalty or a wide kernel leaves values that differ in their last digits.
    # Newton's method loses those unless it works in standard units.
    sizes = positives + negatives
    means = total(decisions) / sizes
    decisions = decisions - means[pair]
    spreads = np.sqrt(total(decisions**2) / sizes)
    spreads[spreads <= _ROUNDING * np.maximum(np.abs(means), 1)] = np.inf
    decisions /= spreads[pair]

    def losses(a: Array, b: Array) -> Array:
        z = a[pair] * decisions + b[pair]
        return total(np.logaddexp(0, -z) + targets * z)

    a, b = np.zeros(n_pairs), np.log((negatives + 1) / (positives + 1))
    loss = losses(a, b)
    for _ in range(_MOST_STEPS):
        p = expit(-(a[pair] * decisions + b[pair]))
        errors, weights = targets - p, p * (1 - p)
        slope_a, slope_b = total(errors * decisions), total(errors)
        # The slight excess keeps this definite where the decisions are all the same.
        aa = (1 + 1e-9) * total(weights * decisions**2) + 1e-12
        ab, bb = total(weights * decisions), total(weights) + 1e-12
        step_a = (ab * slope_b - bb * slope_a) / (aa * bb - ab**2)
        step_b = (ab * slope_a - aa * slope_b) / (aa * bb - ab**2)
        promise = -(slope_a * step_a + slope_b * step_b)
        length = 1.0 * (promise > 1e-12 * loss)
        if not length.any():
            break
        for _ in range(_MOST_HALVINGS):
            trial = losses(a + length * step_a, b + length * step_b)
            if not (is_long := trial > loss - 1e-4 * length * promise).any():
                break
            length[is_long] /= 2
        a, b, loss = a + length * step_a, b + length * step_b, trial
    return a / spreads, b - a / spreads * means


def couple(decisions: Array, a: Array, b: Array, has_samples: Array) -> Array:
    """Return the probabilities that agree best with those of the pairs.

    `decisions` has a row for each pair. With ``r[i, j]`` the probability of class i
    against class j, this minimises the sum of ``(r[j, i] p[i] - r[i, j] p[j]) ** 2``
    (the second method of Wu, Lin and Weng, 2004), by solving its linear system.
    """
    first, second = np.triu_indices(len(has_samples), 1)
    is_real = has_samples[first] & has_samples[second]
    wins = expit(-(a[is_real] * decisions[is_real].T + b[is_real]))
    wins = wins.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    n_samples, k = len(wins), int(has_samples.sum())
    out = np.zeros((n_samples, len(has_samples)))
    if k == 2:
        out[:, has_samples] = np.hstack([wins, 1 - wins])
        return out
    first, second = np.triu_indices(k, 1)
    r = np.zeros((n_samples, k, k))
    r[:, first, second], r[:, second, first] = wins, 1 - wins
    # Adding ones changes nothing where p adds up to one, and makes this definite.
    system = 1 - r * r.transpose(0, 2, 1)
    system[:, range(k), range(k)] += (r * r).sum(axis=1)
    p = np.linalg.solve(system, np.ones((n_samples, k, 1)))[..., 0].clip(1e-300)
    out[:, has_samples] = p / p.sum(axis=1, keepdims=True)
    return out
