"""Poisson, Gamma and Tweedie regression, with an L2 term, an L1 term or neither."""

from functools import partial

import numpy as np
from sklearn import linear_model
from threadpoolctl import ThreadpoolController

import greedybcd
from tests.glm_oracle import raw_targets
from tests.raw.judge import NO_MINIMUM
from tests.raw.judge_linear import LinearJudge, make_objective
from tests.raw.losses import tweedie
from tests.raw.separation import lacks_minimum, without_events

_LIBRARIES = ThreadpoolController()


class GLMJudge(LinearJudge):
    """A model that is judged by half its deviance plus the penalty."""

    def __init__(self, name, twin, power, l1_ratio=0.0, every=1):
        self.name, self.twin, self.every = name, twin, every
        self.power, self.l1_ratio = power, l1_ratio

    def penalty(self, table):
        return {"alpha": table.strength}

    def models(self, table):
        settings = self.penalty(table)
        if self.twin is linear_model.TweedieRegressor:
            settings["power"] = self.power
        if self.l1_ratio:
            settings["l1_ratio"] = self.l1_ratio
        ours = getattr(greedybcd, f"BCD{self.twin.__name__}")(**settings)
        # scikit-learn has had l1_ratio since 1.10.
        has_twin = settings.keys() <= self.twin().get_params().keys()
        return ours, self.twin(**settings) if has_twin else None

    def verdict(self, table):
        # On data this small, the twin's threads only wait for each other.
        with _LIBRARIES.limit(limits=1, user_api="openmp"):
            return super().verdict(table)

    def arguments(self, table):
        return table.X, raw_targets(table, self.power), table.weights

    def parts(self, table, model):
        _, y, weights = self.arguments(table)
        alpha = model.alpha * (len(y) if weights is None else weights.sum())
        terms = alpha * (1 - self.l1_ratio), alpha * self.l1_ratio
        loss = partial(tweedie, power=self.power)
        return [(make_objective(table, loss, y[:, None], *terms), slice(None))]

    def origin(self, objective, shape):
        start = np.zeros(shape)
        start[-1] = np.log(np.average(objective.y[:, 0], weights=objective.weights))
        return start


class UnpenalisedJudge(GLMJudge):
    """On tall tables, where the infimum is positive even if there is no minimum."""

    def takes(self, table):
        n, p = table.values.shape
        return super().takes(table) and n >= 5 * p

    def penalty(self, table):
        return {"alpha": 0.0}

    def facts(self, table, model):
        ((objective, _),) = self.parts(table, model)
        constraints = without_events(objective.y[:, 0])
        return {NO_MINIMUM: lacks_minimum(objective.X, constraints)}


JUDGES = [
    GLMJudge("poisson", linear_model.PoissonRegressor, 1),
    GLMJudge("gamma", linear_model.GammaRegressor, 2),
    GLMJudge("tweedie", linear_model.TweedieRegressor, 1.5),
    GLMJudge("poisson-l1", linear_model.PoissonRegressor, 1, 1.0, every=3),
    GLMJudge("gamma-l1", linear_model.GammaRegressor, 2, 0.5, every=3),
    GLMJudge("tweedie-l1", linear_model.TweedieRegressor, 1.2, 1.0, every=3),
    UnpenalisedJudge("poisson-unpenalised", linear_model.PoissonRegressor, 1),
    UnpenalisedJudge(
        "tweedie-unpenalised", linear_model.TweedieRegressor, 1.5, every=2
    ),
]
