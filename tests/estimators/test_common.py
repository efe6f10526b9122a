"""What holds for every estimator."""

import inspect

import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.utils.estimator_checks import parametrize_with_checks

from greedybcd import BlockGaussSeidelKRR, BlockGaussSeidelKRRClassifier

ITERATING = {"kernel": "rbf", "tol": 1e-11, "block_size": 0.3}
TWINS = {BlockGaussSeidelKRR: KernelRidge}


@parametrize_with_checks(
    [
        BlockGaussSeidelKRR(),
        BlockGaussSeidelKRR(kernel="precomputed"),
        BlockGaussSeidelKRR(alpha=0.1, **ITERATING),
        BlockGaussSeidelKRRClassifier(),
        BlockGaussSeidelKRRClassifier(fit_intercept=True, **ITERATING),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("ours", TWINS)
def test_the_twins_arguments_are_taken(ours):
    mine = inspect.signature(ours).parameters
    for i, (name, theirs) in enumerate(
        inspect.signature(TWINS[ours]).parameters.items()
    ):
        assert mine[name].kind == theirs.kind
        assert theirs.kind is theirs.KEYWORD_ONLY or list(mine).index(name) == i
        assert mine[name].default == theirs.default
        assert f"{name} " in ours.__doc__
