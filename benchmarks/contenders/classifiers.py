"""Logistic regression and the linear SVM, without an intercept."""

from typing import Any

from benchmarks.harness.spec import Answer, Problem

MAX_ITER = 100_000


def _fit(model: Any, problem: Problem) -> Answer:
    return {"coef": model.fit(problem.X, problem.y).coef_}


def greedybcd(problem: Problem, tol: float) -> Answer:
    """Fit `BCDLogisticRegression`."""
    from greedybcd import BCDLogisticRegression

    model = BCDLogisticRegression(**problem.params, fit_intercept=False, tol=tol)
    return _fit(model, problem)


def scikit_learn(
    problem: Problem, tol: float, solver: str, dual: bool = False
) -> Answer:
    """Fit `LogisticRegression` with one of its solvers."""
    from sklearn.linear_model import LogisticRegression

    if (
        solver.startswith("newton-cd")
        and "alpha" not in LogisticRegression().get_params()
    ):
        # The harness records this error as an absent contender.
        raise ModuleNotFoundError(name=f"for {solver} before scikit-learn 1.10")
    settings = {"solver": solver, "dual": dual, "max_iter": MAX_ITER, "random_state": 0}
    model = LogisticRegression(
        **problem.params, **settings, fit_intercept=False, tol=tol
    )
    return _fit(model, problem)


def intelex(problem: Problem, tol: float) -> Answer:
    """Fit scikit-learn-intelex's L-BFGS, which has code for dense data and L2 only."""
    from sklearnex.linear_model import LogisticRegression

    settings = {"fit_intercept": False, "tol": tol, "max_iter": MAX_ITER}
    return _fit(LogisticRegression(**problem.params, **settings), problem)


def _alpha(problem: Problem) -> float:
    return 1 / (problem.params["C"] * len(problem.y))


def skglm(problem: Problem, tol: float) -> Answer:
    """Fit skglm's proximal Newton method for L1, or its L-BFGS for L2."""
    from skglm import GeneralizedLinearEstimator, SparseLogisticRegression
    from skglm.datafits import Logistic
    from skglm.penalties import L2
    from skglm.solvers import LBFGS

    alpha = _alpha(problem)
    if problem.params["l1_ratio"]:
        model = SparseLogisticRegression(
            alpha, tol=tol * alpha, max_iter=1000, fit_intercept=False
        )
        return _fit(model, problem)
    solver = LBFGS(max_iter=MAX_ITER, tol=tol * alpha)
    solver.fit_intercept = solver.warm_start = False  # The estimator reads them.
    return _fit(GeneralizedLinearEstimator(Logistic(), L2(alpha), solver), problem)


def celer(problem: Problem, tol: float) -> Answer:
    """Fit celer's proximal Newton method, which is for L1 only."""
    from celer import celer_path

    settings = {"alphas": [1 / problem.params["C"]], "tol": tol, "max_iter": 1000}
    path = celer_path(problem.X, 2.0 * problem.y - 1, "logreg", use_PN=True, **settings)
    return {"coef": path[1].T}


def glum(problem: Problem, tol: float) -> Answer:
    """Fit glum's binomial model."""
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family="binomial",
        alpha=_alpha(problem),
        l1_ratio=problem.params["l1_ratio"],
        fit_intercept=False,
        gradient_tol=tol,
        max_iter=1000,
    )
    return _fit(model, problem)


def greedybcd_svc(problem: Problem, tol: float) -> Answer:
    """Fit `BCDLinearSVC`."""
    from greedybcd import BCDLinearSVC

    return _fit(BCDLinearSVC(**problem.params, fit_intercept=False, tol=tol), problem)


def scikit_learn_svc(problem: Problem, tol: float, dual: bool) -> Answer:
    """Fit `LinearSVC` in the dual or the primal."""
    from sklearn.svm import LinearSVC

    settings = {"dual": dual, "max_iter": 10 * MAX_ITER, "random_state": 0}
    return _fit(
        LinearSVC(**problem.params, **settings, fit_intercept=False, tol=tol), problem
    )
