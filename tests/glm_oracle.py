"""An oracle for Tweedie regression with a log link, which shares no library code."""

import numpy as np
from scipy.optimize import minimize
from sklearn.metrics import mean_tweedie_deviance

from tests.raw.tables import draw_scores


def objective(X, y, weights, power, alpha, l1_ratio, coef, intercept):
    """Return half the mean deviance plus the penalty."""
    coef = np.asarray(coef, np.float64)
    mean = np.exp(np.clip(X @ coef + intercept, -200, 200))
    deviance = mean_tweedie_deviance(y, mean, sample_weight=weights, power=power)
    penalty = l1_ratio * np.abs(coef).sum() + (1 - l1_ratio) * coef @ coef / 2
    return deviance / 2 + alpha * penalty


def newton(X, y, weights, power, alpha, l1_ratio):
    """Return the coefficients and the intercept, by Newton steps on scaled columns."""
    shares = np.ones(len(y)) if weights is None else np.asarray(weights, np.float64)
    X, y, shares = X[shares > 0], y[shares > 0], shares[shares > 0] / shares.sum()
    means = shares @ X
    scales = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    Z = np.column_stack([(X - means) / scales, np.ones(len(y))])
    l1 = np.append(alpha * l1_ratio / scales, 0)
    l2 = np.append(alpha * (1 - l1_ratio) / scales**2, 0)
    a, b = power - 1, 2 - power

    def value(v):
        z = Z @ v
        with np.errstate(all="ignore"):
            rising = np.exp(b * z) / b if b else z
            falling = y * np.exp(-a * z) / a if a else -y * z
            return shares @ (rising + falling) + l1 @ np.abs(v) + l2 @ v**2 / 2

    v = np.append(np.zeros(len(scales)), np.log(shares @ y))
    for _ in range(60):
        z = np.clip(Z @ v, -300, 300)
        rising, falling = np.exp(b * z), y * np.exp(-a * z)
        gradient = Z.T @ (shares * (rising - falling)) + l2 * v
        hessian = Z.T * (shares * (b * rising + a * falling)) @ Z + np.diag(l2)
        step, length = _model_minimum(hessian, gradient, l1, v) - v, 1.0
        while length > 1e-12 and not value(v + length * step) < value(v):
            length /= 2
        if length <= 1e-12:
            break
        v = v + length * step
    coef = v[:-1] / scales
    return coef, v[-1] - means @ coef


def _model_minimum(hessian, gradient, l1, v):
    """Minimise the quadratic model about `v`, plus the L1 term."""
    units = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
    hessian, gradient = hessian / np.outer(units, units), gradient / units
    if not l1.any():
        return v - np.linalg.lstsq(hessian, gradient, rcond=1e-13)[0] / units
    n, l1, start = len(v), l1 / units, v * units

    def model(parts):
        step = parts[:n] - parts[n:] - start
        slope = gradient + hessian @ step
        value = step @ (gradient + slope) / 2 + l1 @ (parts[:n] + parts[n:])
        return value, np.r_[l1 + slope, l1 - slope]

    parts = minimize(
        model,
        np.r_[start, -start].clip(0),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * (2 * n),
        options={"ftol": 0, "gtol": 0, "maxiter": 100},
    ).x
    return (parts[:n] - parts[n:]) / units


def raw_targets(table, power):
    """Draw counts or amounts, from rare to huge, that depend on a raw table."""
    rng = np.random.default_rng(table.seed)
    scores = draw_scores(rng, table.values, 1)[:, 0]
    scores = rng.choice([0.3, 1, 2.5]) * scores / (scores.std() or 1)
    means = rng.choice([0.1, 1, 30, 1e4, 1e9]) * np.exp(scores.clip(-8, 8))
    noise = rng.gamma(shape := rng.choice([0.5, 3, 1e3]), 1 / shape, len(means))
    if power == 1:
        y = rng.poisson(means * noise).astype(np.float64)
    else:
        y = means * noise * (power == 2 or rng.poisson(0.7, len(means)))
    y[0] = y[0] or np.ceil(means[0])
    return y
