"""What holds for every estimator."""

import inspect
import re

import pytest
import sklearn
from sklearn import linear_model
from sklearn.kernel_ridge import KernelRidge
from sklearn.semi_supervised import LabelPropagation
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from greedybcd import (
    BCDLabelPropagation,
    BCDLinearSVC,
    BCDLogisticRegression,
    BCDRidge,
    BlockGaussSeidelKRR,
    BlockGaussSeidelKRRClassifier,
    GreedyElasticNet,
    GreedyElasticNetCV,
    GreedyGroupLasso,
    GreedyLasso,
    GreedyLassoCV,
    GreedyMultiTaskLasso,
    KaczmarzRegressor,
)

SKLEARN = tuple(map(int, sklearn.__version__.split(".")[:2]))
ITERATING = {"kernel": "rbf", "tol": 1e-11, "block_size": 0.3}
OTHER_DEFAULTS = [("tol", BCDLabelPropagation)]
TWINS = {
    BlockGaussSeidelKRR: KernelRidge,
    BCDLinearSVC: LinearSVC,
    BCDLogisticRegression: linear_model.LogisticRegression,
    KaczmarzRegressor: linear_model.LinearRegression,
    BCDLabelPropagation: LabelPropagation,
    BCDRidge: linear_model.Ridge,
    GreedyElasticNet: linear_model.ElasticNet,
    GreedyElasticNetCV: linear_model.ElasticNetCV,
    GreedyLasso: linear_model.Lasso,
    GreedyLassoCV: linear_model.LassoCV,
    GreedyMultiTaskLasso: linear_model.MultiTaskLasso,
}


# Some checks give float32, in which a tight tol cannot be met.
@pytest.mark.filterwarnings("ignore:The solver stalled.*float32")
@parametrize_with_checks(
    [
        BlockGaussSeidelKRR(),
        BlockGaussSeidelKRR(kernel="precomputed"),
        BlockGaussSeidelKRR(alpha=0.1, **ITERATING),
        BlockGaussSeidelKRRClassifier(),
        BlockGaussSeidelKRRClassifier(fit_intercept=True, **ITERATING),
        GreedyLasso(),
        GreedyElasticNet(alpha=0.1, tol=1e-12, selection="cyclic", max_iter=10**5),
        GreedyLassoCV(alphas=8, cv=3),
        GreedyElasticNetCV(alphas=8, cv=3),
        GreedyGroupLasso(2, 0.1, tol=1e-13),
        GreedyMultiTaskLasso(0.1, tol=1e-13),
        BCDRidge(),
        BCDLabelPropagation(),
        BCDLabelPropagation(kernel="knn"),
        KaczmarzRegressor(),
        KaczmarzRegressor(alpha=1, tol=1e-12, block_size=0.4, acceleration="subspace"),
        BCDRidge(tol=1e-12, block_size=0.4),
        BCDLogisticRegression(tol=1e-13),
        BCDLogisticRegression(l1_ratio=0.5, tol=1e-11),
        BCDLinearSVC(tol=1e-12),
        BCDLinearSVC(loss="hinge", tol=1e-9),
    ]
)
def test_estimator_checks(estimator, check):
    if "Propagation" in repr(estimator) and "check_classifiers_classes" in repr(check):
        pytest.skip(
            "it uses -1 as a class, and exempts only scikit-learn's own by name"
        )
    check(estimator)


@pytest.mark.skipif(SKLEARN < (1, 9), reason="the arguments are those of 1.9")
@pytest.mark.parametrize("ours", TWINS)
def test_the_twins_arguments_are_taken(ours):
    mine = inspect.signature(ours).parameters
    for i, (name, theirs) in enumerate(
        inspect.signature(TWINS[ours]).parameters.items()
    ):
        assert mine[name].kind == theirs.kind
        assert theirs.kind is theirs.KEYWORD_ONLY or list(mine).index(name) == i
        assert (
            mine[name].default == theirs.default
            or (name, ours) in OTHER_DEFAULTS
            or name == "selection"
        )
    assert all(re.search(rf"\b{name}\b", ours.__doc__) for name in mine)
