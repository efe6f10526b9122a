"""The kernel support vector machine, by the libraries, with their default settings."""

from importlib import import_module

from benchmarks.harness.spec import Answer, Problem


def fit(problem: Problem, tol: float, module: str) -> Answer:
    """Fit the `SVC` of a module, or its `SVR` if the problem has an ``epsilon``."""
    name = "SVR" if "epsilon" in problem.params else "SVC"
    model = getattr(import_module(module), name)(tol=tol, **problem.params)
    model.fit(problem.X, problem.y)
    return {
        "coef": model.dual_coef_,
        "support": model.support_,
        "intercept": model.intercept_,
    }


def predict(problem: Problem, tol: float, name: str) -> Answer:
    """Predict with the fitted model of this name, which the problem carries."""
    # A warm-up's own X lacks columns, so only its number of rows is used.
    samples = problem.params["samples"][: problem.X.shape[0]]
    return {"predictions": problem.params[name].predict(samples)}


def predict_by_intelex(problem: Problem, tol: float) -> Answer:
    """Predict with scikit-learn-intelex, which hands others' models back to LIBSVM.

    So the first call fits one of its own. Only the best of the calls' times counts.
    """
    from sklearnex.svm import SVC

    if "intelex" not in problem.params:
        X, y, settings = problem.params["training"]
        problem.params["intelex"] = SVC(**settings).fit(X, y)
    return predict(problem, tol, "intelex")
