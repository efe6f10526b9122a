"""The losses of the oracle, written without cancellation.

Each takes predictions `z` with a column for each output, targets `y`, and a `width`.
It returns every sample's value, gradient, and square root of the Hessian. A loss with a
kink is smoothed by a logarithmic barrier of that width, and is exact if that is zero.
"""

import numpy as np
from scipy.special import expit


def squared(z, y, width):
    return ((z - y) ** 2).sum(axis=1) / 2, z - y, np.eye(z.shape[1])[None]


def logistic(z, signs, width):
    margin = signs * z
    wrong, right = expit(-margin), expit(margin)
    root = np.sqrt(wrong * right)
    return np.logaddexp(0, -margin)[:, 0], -signs * wrong, root[:, :, None]


def multinomial(z, one_hot, width):
    shifted = z - (z * one_hot).sum(axis=1, keepdims=True)
    values = np.logaddexp.reduce(shifted, axis=1)
    logs = shifted - values[:, None]
    probabilities, complements = np.exp(logs), -np.expm1(logs)
    is_diagonal = np.eye(z.shape[1], dtype=bool)
    centring = np.where(is_diagonal, complements[:, None], -probabilities[:, None])
    gradient = np.where(one_hot, -complements, probabilities)
    return values, gradient, np.sqrt(probabilities)[:, :, None] * centring


def tweedie(z, y, width, power):
    """Half the deviance with a log link, for a power from 1 to 2."""
    a, b = power - 1, 2 - power
    # With t = log(mean / y), the terms that cancel are those that expm1 leaves out.
    unit = np.where(y > 0, y, 1).astype(z.dtype)
    t, scale = (z - np.log(unit)).clip(-5000, 5000), unit**b
    rising, falling = np.expm1(b * t), np.expm1(-a * t)
    values = (rising / b if b else t) + (falling / a if a else -t)
    at_zero = np.exp(b * t)
    values = scale * np.where(y > 0, values, at_zero / (b or 1))
    gradient = scale * np.where(y > 0, rising - falling, at_zero)
    curvature = scale * (b * at_zero + a * (y > 0) * (falling + 1))
    return values[:, 0], gradient, np.sqrt(curvature)[:, :, None]


def _plus_root(a, square):
    """Return ``sqrt(a**2 + square)``, and `a` plus that."""
    root = np.sqrt(a**2 + square)
    return root, np.where(a >= 0, a + root, square / np.where(a >= 0, 1, root - a))


def hinge(z, y, width):
    """The columns of `y` are each sample's sign and the margin that it must reach."""
    signs, slack = y[:, :1], y[:, 1:] - y[:, :1] * z
    if not np.any(width):
        return slack[:, 0].clip(0), -signs * (slack > 0), np.zeros((len(z), 1, 1))
    length, values = _plus_root(slack / 2, width**2)
    gradient = -signs * (width + values) / (width + length) / 2
    root = np.sqrt(width / (length * (width + length))) / 2
    return (values - width * np.log(width + length))[:, 0], gradient, root[:, :, None]


def squared_hinge(z, y, width):
    signs, slack = y[:, :1], y[:, 1:] - y[:, :1] * z
    if not np.any(width):
        root, slack = np.sqrt(2.0 * (slack > 0)), slack.clip(0)
        return slack[:, 0] ** 2, -2 * signs * slack, root[:, :, None]
    length, slope = _plus_root(slack, 2 * width)
    values = slope**2 / 4 + width * np.log(slope)
    return values[:, 0], -signs * slope, np.sqrt(slope / length)[:, :, None]


WITH_MARGIN = hinge, squared_hinge
