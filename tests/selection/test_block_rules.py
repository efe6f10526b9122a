from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from greedybcd.blocks import Fixed
from greedybcd.selection import Cyclic, GSDiagonal, GSQuadratic
from tests.helpers import Recorded, iterates, spd_system

A, b = spd_system(11, 1e3)
BLOCKS = np.split(np.arange(11), [3, 6, 9])


def picks(rule, blocks, matrix=A):
    rule = Recorded(rule)
    iterates(
        matrix, b, 4, selection=rule, blocks=blocks, block_size=3, acceleration=None
    )
    return [(B, g[:, 0]) for B, g in zip(rule.blocks, rule.gradients, strict=True)]


def fall(block, gradient):
    block = list(block)
    return gradient[block] @ np.linalg.solve(A[np.ix_(block, block)], gradient[block])


@pytest.mark.parametrize(
    ("name", "diagonal"), [("lipschitz", A.diagonal()), ("sirt", np.abs(A).sum(axis=1))]
)
def test_diagonal(name, diagonal):
    for block, g in picks(GSDiagonal(name), "variable"):
        assert set(block) == set(np.argsort(-(g**2) / diagonal)[:3])
    for block, g in picks(GSDiagonal(name), "fixed"):
        assert_array_equal(block, max(BLOCKS, key=lambda B: (g**2 / diagonal)[B].sum()))


def test_quadratic_is_exact_on_a_partition():
    for block, g in picks(GSQuadratic(), "fixed"):
        assert_array_equal(block, max(BLOCKS, key=lambda B: fall(B, g)))


def test_thresholding_lies_between_gsl_and_the_best_block():
    gains = []
    for block, g in picks(GSQuadratic(), "variable"):
        gains.append(fall(block, g) / fall(np.argsort(-(g**2) / A.diagonal())[:3], g))
        assert fall(block, g) <= max(fall(B, g) for B in combinations(range(11), 3))
    assert min(gains) > 1 - 1e-12
    assert max(gains) > 1.05


@pytest.mark.parametrize(
    ("order", "first"),
    [("natural", [5, 1, 9]), ("sorted", [1, 2, 3]), ("balanced", [1, 2, 11])],
)
def test_fixed_orders(order, first):
    constants = np.array([5.0, 1, 9, 3, 7, 11, 2, 10, 4, 8, 6])
    block = picks(Cyclic(), Fixed(order=order), np.diag(constants) + 1e-3)[0][0]
    assert set(constants[block]) == set(first)
