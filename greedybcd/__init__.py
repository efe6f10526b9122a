"""Fast, certified scikit-learn estimators on one block coordinate descent engine."""

from greedybcd import (
    acceleration,
    blocks,
    kernel_ridge,
    linalg,
    linear_model,
    losses,
    metrics,
    penalties,
    problems,
    rates,
    selection,
    semi_supervised,
    svm,
    updates,
)
from greedybcd._export import to_sklearn
from greedybcd.estimators._display import ConvergenceDisplay
from greedybcd.estimators._elastic_net import GreedyElasticNet, GreedyLasso
from greedybcd.estimators._elastic_net_cv import GreedyElasticNetCV, GreedyLassoCV
from greedybcd.estimators._glm import GeneralizedLinearModel
from greedybcd.estimators._group_lasso import GreedyGroupLasso, GreedyMultiTaskLasso
from greedybcd.estimators._kaczmarz import KaczmarzRegressor
from greedybcd.estimators._kernel_classifier import BlockGaussSeidelKRRClassifier
from greedybcd.estimators._kernel_ridge import BlockGaussSeidelKRR
from greedybcd.estimators._kernel_ridge_cv import BlockGaussSeidelKRRCV
from greedybcd.estimators._label_propagation import BCDLabelPropagation
from greedybcd.estimators._label_spreading import BCDLabelSpreading
from greedybcd.estimators._linear_svc import BCDLinearSVC
from greedybcd.estimators._logistic import BCDLogisticRegression
from greedybcd.estimators._logistic_cv import BCDLogisticRegressionCV
from greedybcd.estimators._minimize import minimize
from greedybcd.estimators._path import enet_path, lasso_path
from greedybcd.estimators._ridge import BCDRidge
from greedybcd.estimators._ridge_classifier import BCDRidgeClassifier
from greedybcd.estimators._svc import GreedySVC
from greedybcd.estimators._svr import GreedySVR
from greedybcd.estimators._tweedie import (
    BCDGammaRegressor,
    BCDPoissonRegressor,
    BCDTweedieRegressor,
)

__version__ = "0.3.0"

__all__ = [
    "BCDGammaRegressor",
    "BCDLabelPropagation",
    "BCDLabelSpreading",
    "BCDLinearSVC",
    "BCDLogisticRegression",
    "BCDLogisticRegressionCV",
    "BCDPoissonRegressor",
    "BCDRidge",
    "BCDRidgeClassifier",
    "BCDTweedieRegressor",
    "BlockGaussSeidelKRR",
    "BlockGaussSeidelKRRCV",
    "BlockGaussSeidelKRRClassifier",
    "ConvergenceDisplay",
    "GeneralizedLinearModel",
    "GreedyElasticNet",
    "GreedyElasticNetCV",
    "GreedyGroupLasso",
    "GreedyLasso",
    "GreedyLassoCV",
    "GreedyMultiTaskLasso",
    "GreedySVC",
    "GreedySVR",
    "KaczmarzRegressor",
    "acceleration",
    "blocks",
    "enet_path",
    "kernel_ridge",
    "lasso_path",
    "linalg",
    "linear_model",
    "losses",
    "metrics",
    "minimize",
    "penalties",
    "problems",
    "rates",
    "selection",
    "semi_supervised",
    "svm",
    "to_sklearn",
    "updates",
]
