"""Ridge regression without an intercept: ``|y - X w|^2 + alpha |w|^2``."""

from benchmarks.harness.spec import Answer, Problem


def greedybcd(problem: Problem, tol: float) -> Answer:
    """Fit `BCDRidge`."""
    from greedybcd import BCDRidge

    model = BCDRidge(**problem.params, fit_intercept=False, tol=tol)
    return {"coef": model.fit(problem.X, problem.y).coef_}


def scikit_learn(problem: Problem, tol: float, solver: str) -> Answer:
    """Fit `Ridge` with one of its solvers."""
    from sklearn.linear_model import Ridge

    model = Ridge(
        **problem.params,
        fit_intercept=False,
        copy_X=False,
        max_iter=100_000,
        tol=tol,
        solver=solver,
        random_state=0,
    )
    return {"coef": model.fit(problem.X, problem.y).coef_}


def intelex(problem: Problem, tol: float) -> Answer:
    """Fit scikit-learn-intelex's `Ridge`, which has code for dense data only."""
    from sklearnex.linear_model import Ridge

    model = Ridge(**problem.params, fit_intercept=False, copy_X=False)
    return {"coef": model.fit(problem.X, problem.y).coef_}
