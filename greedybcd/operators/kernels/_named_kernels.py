"""From an estimator's kernel arguments to a kernel.

The names and defaults are those of scikit-learn's `KernelRidge`, with "matern" added.
"""

import math
from typing import Any

import scipy.sparse as sp
from sklearn.gaussian_process.kernels import Matern
from sklearn.metrics.pairwise import kernel_metrics

from greedybcd._base.checks import check_choice, check_real
from greedybcd._base.typing import Matrix
from greedybcd.operators.kernels._kernels import (
    GenericKernel,
    Kernel,
    PolynomialKernel,
    RadialKernel,
)

#: The smoothness of the Matern kernel, unless `kernel_params` gives it.
MATERN_NU = 1.5
# The compiled polynomial kernel takes a multiplication for each degree.
_LARGEST_COMPILED_DEGREE = 32


def make_kernel(
    X: Matrix,
    kernel: Any,
    gamma: float | None,
    degree: float,
    coef0: float,
    kernel_params: dict[str, Any] | None,
) -> Kernel | None:
    """Return the kernel for the training samples `X`, or None if precomputed."""
    degree, coef0 = check_real(degree, "degree", 0), check_real(coef0, "coef0")
    if gamma is not None:
        gamma = check_real(gamma, "gamma", 0)
    if not (kernel_params is None or isinstance(kernel_params, dict)):
        raise ValueError(f"kernel_params must be a dict; got {kernel_params!r}.")
    n_features = X.shape[1]
    if callable(kernel):
        return GenericKernel(kernel, kernel_params or {}, n_features)

    check_choice(kernel, "kernel", sorted([*kernel_metrics(), "matern", "precomputed"]))
    if gamma is None:
        gamma = 1.0 if kernel == "chi2" else 1 / n_features
    if kernel == "precomputed":
        return None
    if kernel == "matern":
        return _matern(X, gamma, kernel_params or {})
    if kernel == "rbf":
        return RadialKernel("rbf", math.sqrt(gamma), X)
    if kernel == "laplacian" and not sp.issparse(X):
        return RadialKernel("laplacian", gamma, X)
    is_whole = 0 < degree <= _LARGEST_COMPILED_DEGREE and degree == int(degree)
    if kernel in ("poly", "polynomial") and is_whole:
        return PolynomialKernel(gamma, int(degree), coef0, X)
    parameters = {"gamma": gamma, "degree": degree, "coef0": coef0}
    return GenericKernel(kernel, {"filter_params": True, **parameters}, n_features)


def misplaced_smoothness(model: Any) -> str:
    """Return advice if an estimator's `nu` seems meant for its kernel, or else ""."""
    if model.kernel != "matern" or model.nu is None or model.mu is not None:
        return ""
    if isinstance(model.kernel_params, dict) and "nu" in model.kernel_params:
        return ""
    return (
        f"nu={model.nu} is a constant of the solver's acceleration, and does not "
        "change the Matern kernel. To set its smoothness, pass "
        f"kernel_params={{'nu': {model.nu}}}."
    )


def _matern(X: Matrix, gamma: float, parameters: dict[str, Any]) -> Kernel:
    if unknown := sorted(set(parameters) - {"nu"}):
        raise ValueError(
            f"The Matern kernel takes only 'nu' in kernel_params; got {unknown}. "
            "Its length scale is 1 / gamma."
        )
    nu = parameters.get("nu", MATERN_NU)
    if nu == math.inf:
        return RadialKernel("rbf", gamma / math.sqrt(2), X)
    nu = check_real(nu, "kernel_params['nu']", 0, strict=True)
    if nu in (0.5, 1.5, 2.5):
        return RadialKernel(f"matern-{nu}", gamma * math.sqrt(2 * nu), X)
    if sp.issparse(X):
        raise ValueError(
            "On sparse X the Matern kernel's nu must be 0.5, 1.5, 2.5 or inf; "
            f"got {nu}."
        )
    length_scale = 1 / check_real(gamma, "gamma", 0, strict=True)
    return GenericKernel(Matern(length_scale, nu=nu), {}, X.shape[1])
