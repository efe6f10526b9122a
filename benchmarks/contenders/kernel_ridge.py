"""Kernel ridge regression with an RBF kernel, by the libraries."""

from benchmarks.harness.spec import Answer, Problem


def greedybcd(problem: Problem, tol: float) -> Answer:
    """Fit with the default settings, `tol` among them, except what the case sets."""
    from greedybcd import BlockGaussSeidelKRR

    model = BlockGaussSeidelKRR(kernel="rbf", **problem.params)
    model.fit(problem.X, problem.y)
    return {
        "coef": model.dual_coef_,
        "n_iter": model.n_iter_,
        "sweep_ends": model.history_["time"],
    }


def scikit_learn(problem: Problem, tol: float) -> Answer:
    """Fit by one Cholesky factorisation."""
    from sklearn.kernel_ridge import KernelRidge

    model = KernelRidge(kernel="rbf", **problem.params)
    return {"coef": model.fit(problem.X, problem.y).dual_coef_}


def himalaya(problem: Problem, tol: float) -> Answer:
    """Fit by conjugate gradients; the other exact solver diagonalises the kernel."""
    from himalaya.kernel_ridge import KernelRidge

    model = KernelRidge(
        alpha=problem.params["alpha"],
        kernel="rbf",
        kernel_params={"gamma": problem.params["gamma"]},
        solver="conjugate_gradient",
        solver_params={"tol": tol, "max_iter": 20_000},
    )
    return {"coef": model.fit(problem.X, problem.y).dual_coef_}
