"""The linear models, with every argument at its default but the penalty's strength."""

import numpy as np
from sklearn import linear_model, svm

import greedybcd
from tests.raw import objective as losses
from tests.raw.judge import ABOVE_LEAST, Judge
from tests.raw.objective import Objective

#: The largest smaller side of a table for which the oracle iterates.
MOST_ITERATED = 500


class LinearJudge(Judge):
    """A model that is judged by one objective, or by the sum of one for each class."""

    def __init__(self, name, ours, twin, every=1, **settings):
        self.name, self.classes, self.every = name, (ours, twin), every
        self.settings = settings

    def takes(self, table):
        # The oracle takes hours on a large table, unless one factorisation solves it.
        is_direct = self.name in ("least-squares", "ridge", "ridge-classifier")
        is_affordable = is_direct or min(table.values.shape) <= MOST_ITERATED
        return table.seed % self.every == 0 and is_affordable

    def models(self, table):
        settings = self.settings | self.penalty(table)
        return [cls and cls(**settings) for cls in self.classes]

    def penalty(self, table):
        has_alpha = self.name in ("ridge", "lasso", "elastic-net", "tasks", "groups")
        return {"alpha": table.strength} if has_alpha else {}

    def parts(self, table, model):
        """Return objectives, each with the columns of coefficients that it takes."""
        raise NotImplementedError

    def objectives(self, table, ours, twin):
        value = twins = least = allowance = 0.0
        for objective, columns in self.parts(table, ours):
            coef = coefficients(ours)[:, columns]
            own = objective(coef)
            bound, best = objective.lower_bound(coef), coef
            if own > (1 + ABOVE_LEAST / 2) * bound:
                bound, best = objective.minimise(coef)
            dtype = ours.coef_.dtype
            # Huge coefficients that cancel must not buy a fit its own allowance.
            most = max(1e-8, 1e3 * np.finfo(dtype).eps) * objective(0 * coef)
            if (rounding := objective.allowance(coef, dtype)) > most:
                bound, best = objective.minimise(0 * coef)
            allowance += max(min(rounding, most), objective.allowance(best, dtype))
            value, least = value + own, least + bound
            if twin is not None:
                other = coefficients(twin)[:, columns]
                twins += (found := objective(other))
                if found < bound:
                    # It fits the data's rounding, which its own predictions lose again.
                    twins += min(objective.allowance(other, dtype), bound - found)
        is_comparable = twin is not None and np.isfinite(twins)
        return value, twins if is_comparable else None, least, allowance


def coefficients(model):
    """Return a column for each output, with the intercept last."""
    coef = np.atleast_2d(model.coef_).T
    return np.vstack(
        [coef, np.broadcast_to(model.intercept_, coef.shape[1])], dtype=float
    )


def make_objective(table, loss, y, l2=0.0, l1=0.0, group=1, intercept_l2=0.0):
    n, p = table.values.shape
    weights = np.ones(n) if table.weights is None else table.weights
    groups = np.arange(p * y.shape[1]).reshape(-1, group)
    X, l2 = np.c_[table.values, np.ones(n)], np.r_[np.full(p, l2), intercept_l2]
    return Objective(loss, X, y.astype(float), weights, l2, l1, tuple(groups))


class Regressor(LinearJudge):
    def takes(self, table):
        is_whole = table.values.shape[1] % self.settings.get("groups", 1) == 0
        return super().takes(table) and is_whole

    def arguments(self, table):
        y = table.targets if self.name == "tasks" else table.y
        return table.X, y, table.weights

    def parts(self, table, model):
        y = self.arguments(table)[1].reshape(len(table.y), -1)
        alpha = getattr(model, "alpha_", model.get_params().get("alpha"))
        if self.name in ("ridge", "least-squares"):
            return [(make_objective(table, losses.squared, y, alpha), slice(None))]
        alpha *= len(y) if table.weights is None else table.weights.sum()
        ratio, group = getattr(model, "l1_ratio", 1), self.settings.get("groups", 1)
        terms = alpha * (1 - ratio), alpha * ratio, group * y.shape[1]
        return [(make_objective(table, losses.squared, y, *terms), slice(None))]


class CrossValidated(Regressor):
    def objectives(self, table, ours, twin):
        is_alike = twin is not None and np.isclose(ours.alpha_, twin.alpha_, 1e-5, 0)
        return super().objectives(table, ours, twin if is_alike else None)


class Classifier(LinearJudge):
    def penalty(self, table):
        return {"C": 1 / table.strength}

    def arguments(self, table):
        return table.X, table.labels, table.weights


class Logistic(Classifier):
    def parts(self, table, model):
        y = table.labels[:, None] == model.classes_
        loss = losses.multinomial
        if y.shape[1] == 2:
            loss, y = losses.logistic, 2 * y[:, 1:] - 1
        ratio = getattr(model, "l1_ratio", 0)
        terms = table.strength * (1 - ratio), table.strength * ratio
        return [(make_objective(table, loss, y, *terms), slice(None))]


class LogisticSearch(Logistic):
    """Goes down a path to the table's penalty, and is made to choose that one."""

    def penalty(self, table):
        rows = np.arange(len(table.y))
        return {
            "alphas": table.strength * np.array([100, 10, 1]),
            "cv": [(rows, rows)],
            "scoring": lambda model, X, y, sample_weight=None: -model.alpha,
        }


class RidgeOnSigns(Classifier):
    def penalty(self, table):
        return {"alpha": table.strength}

    def parts(self, table, model):
        signs = 2 * (table.labels[:, None] == model.classes_) - 1
        signs = signs[:, -len(np.atleast_2d(model.coef_)) :]
        return [
            (make_objective(table, losses.squared, signs, model.alpha), slice(None))
        ]


class SVM(Classifier):
    def parts(self, table, model):
        loss, l2 = getattr(losses, model.loss), table.strength
        positives = model.classes_[-len(model.coef_) :]
        signs = (2 * (table.labels[:, None] == c) - 1 for c in positives)
        return [
            (make_objective(table, loss, y, l2, intercept_l2=l2), [k])
            for k, y in enumerate(signs)
        ]


JUDGES = [
    Regressor(
        "least-squares", greedybcd.KaczmarzRegressor, linear_model.LinearRegression
    ),
    Regressor("ridge", greedybcd.BCDRidge, linear_model.Ridge),
    Regressor("lasso", greedybcd.GreedyLasso, linear_model.Lasso),
    Regressor("elastic-net", greedybcd.GreedyElasticNet, linear_model.ElasticNet),
    Regressor("tasks", greedybcd.GreedyMultiTaskLasso, linear_model.MultiTaskLasso),
    Regressor("groups", greedybcd.GreedyGroupLasso, None, groups=2),
    CrossValidated("lasso-cv", greedybcd.GreedyLassoCV, linear_model.LassoCV, 10),
    CrossValidated(
        "elastic-net-cv", greedybcd.GreedyElasticNetCV, linear_model.ElasticNetCV, 10
    ),
    Logistic(
        "logistic", greedybcd.BCDLogisticRegression, linear_model.LogisticRegression
    ),
    Logistic(
        "logistic-l1",
        greedybcd.BCDLogisticRegression,
        linear_model.LogisticRegression,
        5,
        l1_ratio=1.0,
        solver="saga",
    ),
    LogisticSearch("logistic-cv", greedybcd.BCDLogisticRegressionCV, None, 5),
    RidgeOnSigns(
        "ridge-classifier",
        greedybcd.BCDRidgeClassifier,
        linear_model.RidgeClassifier,
        5,
    ),
    SVM("svm", greedybcd.BCDLinearSVC, svm.LinearSVC),
    SVM("svm-hinge", greedybcd.BCDLinearSVC, svm.LinearSVC, 5, loss="hinge"),
]
