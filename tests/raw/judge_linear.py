"""The linear models, with every argument at its default but the penalty's strength."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np
from sklearn import linear_model, svm

import greedybcd
from tests.raw import losses
from tests.raw.judge import NO_MINIMUM, Judge
from tests.raw.newton import QR_NOISE, minimise
from tests.raw.objective import EPS, Objective, sum_rounding
from tests.raw.separation import between_classes, lacks_minimum
from tests.raw.verdict import ORACLE_ACCURACY, Criterion

#: The largest matrix that the oracle factorises at each of its steps.
MOST_ITERATED = 1300
#: With more coefficients than this the oracle starts from the fit, to save time.
MOST_FROM_SCRATCH = 100
#: A fit is exact if its residuals are at most this share of the targets' spread.
EXACT = 1e-3
#: Levels of noise in a column, about the rounding of float32, for the oracle to assume.
FLOAT32_NOISES = float(np.finfo(np.float32).eps) / np.array([64, 4, 0.25])
#: The most multiply-adds in a factorisation in extended precision.
MOST_EXTENDED = 1e7
UNFINISHED = "the oracle did not converge"


class LinearJudge(Judge):
    """A model that is judged by one objective, or by the sum of one for each class."""

    def __init__(self, name, ours, twin, every=1, **settings):
        self.name, self.classes, self.every = name, (ours, twin), every
        self.settings = settings

    def takes(self, table):
        is_direct = self.name in ("least-squares", "ridge", "ridge-classifier")
        order = min(table.values.shape) * (3 if self.name == "tasks" else 1)
        return super().takes(table) and (is_direct or order <= MOST_ITERATED)

    def models(self, table):
        settings = self.settings | self.penalty(table)
        return [cls and cls(**settings) for cls in self.classes]

    def penalty(self, table):
        has_alpha = self.name in ("ridge", "lasso", "elastic-net", "tasks", "groups")
        return {"alpha": table.strength} if has_alpha else {}

    @abstractmethod
    def parts(self, table, model):
        """Return objectives, each with the columns of coefficients that it takes."""

    def origin(self, objective, shape):
        """Return the point from which the oracle starts."""
        return np.zeros(shape)

    def criteria(self, table, model):
        parts = self.parts(table, model)
        criteria_at = partial(self._criteria, parts, model)
        return at_each_noise(criteria_at, parts[0][0], model.coef_.dtype)

    def _criteria(self, parts, model, noise):
        fitted, dtype = coefficients(model), model.coef_.dtype
        # A coefficient is rounded once, and a fit sees its predictions in float64. But
        # the promise also speaks of rounding the predictions, which may be in float32.
        tight = float(np.finfo(dtype).eps) / 2 + sum_rounding(len(fitted))
        loose = sum_rounding(len(fitted), 2, dtype)
        best = np.zeros(fitted.shape, np.longdouble)
        allowance, loosest, doubt = 0.0, 0.0, ""
        for objective, columns in parts:
            found = self._minimise(objective, fitted[:, columns], noise)
            best[:, columns] = found.coef
            doubt = doubt if found.is_found else UNFINISHED
            allowance += objective.allowance(found.coef, tight)
            loosest += objective.allowance(found.coef, loose) + found.noise_gain

        def total(coef):
            return sum(objective(coef[:, columns]) for objective, columns in parts)

        criterion = Criterion(
            "the objective",
            lambda model: total(coefficients(model)),
            at_zero=total(0 * best),
            allowance=allowance,
            least=total(best),
            leeway=max(loosest - allowance, 0),
            doubt=doubt,
        )
        objective = parts[0][0]
        if objective.loss is not losses.squared:
            return [criterion]
        return with_exact_fit(
            criterion,
            objective,
            best,
            lambda m: objective.X @ coefficients(m),
            model.tol,
        )

    def _minimise(self, objective, fitted, noise):
        start = self.origin(objective, fitted.shape)
        is_direct = objective.loss is losses.squared and not objective.l1
        is_slow = fitted.size > MOST_FROM_SCRATCH and not is_direct
        is_near = is_slow and objective(fitted) < objective(start)
        return minimise(objective, fitted if is_near else start, is_near, noise)


def at_each_noise(criteria_at, objective, dtype):
    """Return the criteria at each level of noise that matters, the lowest first.

    A minimum may rest on differences between columns that are barely above their
    rounding. The promise lets a fit use those, or ignore them.
    """
    criteria = criteria_at(QR_NOISE)
    if not criteria[0].leeway > ORACLE_ACCURACY * criteria[0].least > 0:
        return criteria
    if dtype == np.float32:
        return criteria + [c for noise in FLOAT32_NOISES for c in criteria_at(noise)]
    n_outputs = 1 if objective.loss in losses.WITH_MARGIN else objective.y.shape[1]
    n, p = n_outputs * np.array(objective.X.shape)
    return criteria_at(EPS) + criteria if (n + p) * p**2 <= MOST_EXTENDED else criteria


def with_exact_fit(criterion, objective, best, predictions, tol):
    """Return the criteria of least squares, with one on predictions if it fits exactly.

    Rounding may then be all that is left of the objective. But its excess over the
    least is at least half the squared distance between the predictions and the best
    ones, so the promise and the allowance together bound that distance. With no
    penalty the least is zero, and all that is promised is a residual of `tol`.
    """
    z, y, weights = objective.X @ best, objective.y, objective.weights

    def norm(values):
        return float(np.sqrt(weights @ (values**2).sum(axis=1)))

    def distance(excess):
        return float(np.sqrt(2 * excess))

    spread = norm(y - y[0] - np.average(y - y[0], 0, weights)) or norm(y)
    bound = distance(criterion.promised + criterion.allowance)
    if not max(norm(y - z), bound) <= EXACT * spread:
        return [criterion]
    has_penalty = objective.l1 or objective.l2.any()
    has_no_least = not has_penalty and criterion.least <= criterion.allowance
    # Within the limit of an exact fit, the looser reading of rounding is sharp enough.
    loosest = bound + distance(criterion.leeway)
    bound = min(loosest, EXACT * spread)
    exact = Criterion(
        "the error of the predictions",
        lambda model: norm(predictions(model) - z),
        at_zero=norm(z),
        allowance=0.0,
        promised=bound + has_no_least * tol * spread,
        leeway=loosest - bound + has_no_least * tol * norm(y),
        doubt=criterion.doubt,
        binds_unconverged=has_no_least,
    )
    return [exact] if has_no_least else [criterion, exact]


def coefficients(model):
    """Return a column for each output, with the intercept last."""
    coef = np.atleast_2d(model.coef_).T
    return np.vstack(
        [coef, np.broadcast_to(model.intercept_, coef.shape[1])], dtype=float
    )


def make_objective(table, loss, y, l2=0.0, l1=0.0, group=1, intercept_l2=0.0):
    n, p = table.values.shape
    weights = np.ones(n) if table.weights is None else table.weights
    X, l2 = np.c_[table.values, np.ones(n)], np.r_[np.full(p, l2), intercept_l2]
    return Objective(loss, X, y, weights, l2, l1, group)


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
    """The refit is judged at the alpha that it chose, which a twin might not choose."""

    def models(self, table):
        return super().models(table)[0], None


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
        ratio, strength = getattr(model, "l1_ratio", 0), self.strength(table)
        terms = strength * (1 - ratio), strength * ratio
        return [(make_objective(table, loss, y, *terms), slice(None))]

    def strength(self, table):
        return table.strength


class UnpenalisedLogistic(Logistic):
    """On tall tables whose classes overlap, so that the infimum is positive."""

    def takes(self, table):
        n, p = table.values.shape
        return super().takes(table) and n >= 5 * p

    def adapt(self, table):
        # The first two samples are of different classes. They get the same features.
        rows = np.r_[0, 0, 2 : len(table.labels)]
        return replace(table, X=table.samples(rows), values=table.values[rows])

    def strength(self, table):
        return 0.0

    def penalty(self, table):
        return {"C": np.inf}

    def facts(self, table, model):
        ((objective, _),) = self.parts(table, model)
        labels = table.labels[
            slice(None) if table.weights is None else table.weights > 0
        ]
        return {NO_MINIMUM: lacks_minimum(objective.X, between_classes(labels))}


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
        margins = np.ones(len(table.labels))
        targets = (np.c_[2 * (table.labels == c) - 1, margins] for c in positives)
        return [
            (make_objective(table, loss, y, l2, intercept_l2=l2), [k])
            for k, y in enumerate(targets)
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
    UnpenalisedLogistic(
        "logistic-unpenalised",
        greedybcd.BCDLogisticRegression,
        linear_model.LogisticRegression,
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
