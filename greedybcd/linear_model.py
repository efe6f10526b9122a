"""A replacement for :mod:`sklearn.linear_model`.

The Lasso and the elastic net with their paths and searches, ``MultiTaskLasso``,
``Ridge``, ``RidgeClassifier``, ``LinearRegression``, ``LogisticRegression`` and its
search, and the Poisson, Gamma and Tweedie regressors are this library's. Every other
name is scikit-learn's own object.
"""

from typing import Any

from sklearn import linear_model as _theirs
from sklearn.linear_model import *  # noqa: F403

from greedybcd.estimators._elastic_net import GreedyElasticNet, GreedyLasso
from greedybcd.estimators._elastic_net_cv import GreedyElasticNetCV, GreedyLassoCV
from greedybcd.estimators._group_lasso import GreedyMultiTaskLasso
from greedybcd.estimators._kaczmarz import KaczmarzRegressor
from greedybcd.estimators._logistic import BCDLogisticRegression
from greedybcd.estimators._logistic_cv import BCDLogisticRegressionCV
from greedybcd.estimators._logistic_multi_class import (
    SearchTakesMultiClass,
    TakesMultiClass,
)
from greedybcd.estimators._path import enet_path as enet_path
from greedybcd.estimators._path import lasso_path as lasso_path
from greedybcd.estimators._ridge import BCDRidge
from greedybcd.estimators._ridge_classifier import BCDRidgeClassifier
from greedybcd.estimators._same_name import BALANCES_COUNTS, defaults_of, stands_in_for
from greedybcd.estimators._tweedie import (
    BCDGammaRegressor,
    BCDPoissonRegressor,
    BCDTweedieRegressor,
)

__all__ = [*_theirs.__all__]


class _CountsAlphas:
    """Reads `alphas` beside `n_alphas`, as scikit-learn did before 1.9."""

    alphas: Any
    n_alphas: Any = "deprecated"

    def _alphas(self) -> Any:
        if self.alphas is None or (
            isinstance(self.alphas, str) and self.alphas == "warn"
        ):
            return 100 if self.n_alphas == "deprecated" else self.n_alphas
        return self.alphas


@stands_in_for(_theirs.ElasticNet)
class ElasticNet(GreedyElasticNet):
    """:class:`~greedybcd.GreedyElasticNet` under scikit-learn's name."""


@stands_in_for(_theirs.ElasticNetCV, "alphas", "n_alphas")
class ElasticNetCV(_CountsAlphas, GreedyElasticNetCV):
    """:class:`~greedybcd.GreedyElasticNetCV` under scikit-learn's name."""


@stands_in_for(_theirs.Lasso)
class Lasso(GreedyLasso):
    """:class:`~greedybcd.GreedyLasso` under scikit-learn's name."""


@stands_in_for(_theirs.LassoCV, "alphas", "n_alphas")
class LassoCV(_CountsAlphas, GreedyLassoCV):
    """:class:`~greedybcd.GreedyLassoCV` under scikit-learn's name."""


@stands_in_for(_theirs.MultiTaskLasso)
class MultiTaskLasso(GreedyMultiTaskLasso):
    """:class:`~greedybcd.GreedyMultiTaskLasso` under scikit-learn's name."""


@stands_in_for(_theirs.Ridge)
class Ridge(BCDRidge):
    """:class:`~greedybcd.BCDRidge` under scikit-learn's name."""


@stands_in_for(_theirs.RidgeClassifier)
class RidgeClassifier(BCDRidgeClassifier):
    """:class:`~greedybcd.BCDRidgeClassifier` under scikit-learn's name."""


@stands_in_for(_theirs.GammaRegressor)
class GammaRegressor(BCDGammaRegressor):
    """:class:`~greedybcd.BCDGammaRegressor` under scikit-learn's name."""


@stands_in_for(_theirs.PoissonRegressor)
class PoissonRegressor(BCDPoissonRegressor):
    """:class:`~greedybcd.BCDPoissonRegressor` under scikit-learn's name."""


@stands_in_for(_theirs.TweedieRegressor)
class TweedieRegressor(BCDTweedieRegressor):
    """:class:`~greedybcd.BCDTweedieRegressor` under scikit-learn's name."""


@stands_in_for(_theirs.LinearRegression)
class LinearRegression(KaczmarzRegressor):
    """:class:`~greedybcd.KaczmarzRegressor` under scikit-learn's name."""


# RANSACRegressor has a default min_samples only for instances of scikit-learn's class.
_theirs.LinearRegression.register(LinearRegression)


@stands_in_for(
    _theirs.LogisticRegression,
    "penalty",
    "alpha",
    "C",
    "l1_ratio",
    "dual",
    "intercept_scaling",
    "solver",
    "multi_class",
)
class LogisticRegression(TakesMultiClass, BCDLogisticRegression):
    """:class:`~greedybcd.BCDLogisticRegression` under scikit-learn's name.

    Where the installed scikit-learn has other defaults than those below, they apply.
    """

    _unset = BCDLogisticRegression._unset | defaults_of(
        _theirs.LogisticRegression, "alpha", "C"
    )
    _balances_counts = BALANCES_COUNTS


@stands_in_for(_theirs.LogisticRegressionCV, "multi_class")
class LogisticRegressionCV(SearchTakesMultiClass, BCDLogisticRegressionCV):
    """:class:`~greedybcd.BCDLogisticRegressionCV` under scikit-learn's name."""

    _balances_counts = BALANCES_COUNTS


def __getattr__(name: str) -> Any:
    # scikit-learn has no annotations, so a type checker cannot see what * imports.
    if name in __all__:
        return getattr(_theirs, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
