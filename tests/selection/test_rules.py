import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from greedybcd.selection import Cyclic, GaussSouthwell, Lipschitz, Permutation, Random
from tests.helpers import Recorded, iterates, spd_system

A, b = spd_system(12, 1e4)
SCALE = np.linspace(1, 3, 12)
A = A * np.outer(SCALE, SCALE)
BLOCKS = np.arange(12).reshape(4, 3)
CONSTANTS = np.array([np.linalg.eigvalsh(A[np.ix_(B, B)])[-1] for B in BLOCKS])


def record(rule, blocks, size, n_sweeps):
    rule = Recorded(rule)
    settings = {"blocks": blocks, "block_size": size, "acceleration": None}
    iterates(A, b, n_sweeps, selection=rule, **settings)
    return rule


@pytest.mark.parametrize("blocks", ["fixed", "variable"])
def test_cyclic(blocks):
    assert_array_equal(record(Cyclic(), blocks, 3, 2).blocks, [*BLOCKS, *BLOCKS])
    back = record(Cyclic(symmetric=True), blocks, 3, 1).blocks
    assert_array_equal(back, BLOCKS[[0, 1, 2, 3, 2, 1, 0]])


@pytest.mark.parametrize("blocks", ["fixed", "variable"])
def test_permutation(blocks):
    orders = np.reshape(record(Permutation(), blocks, 3, 5).blocks, (5, 12))
    assert (np.sort(orders) == np.arange(12)).all()
    assert len(np.unique(orders, axis=0)) > 1


@pytest.mark.parametrize(
    ("rule", "blocks", "size", "weights"),
    [
        (Random(), "fixed", 3, np.ones(12)),
        (Random(), "variable", 3, np.ones(12)),
        (Lipschitz(), "fixed", 3, CONSTANTS.repeat(3)),
        (Lipschitz(power=0.5), "fixed", 3, CONSTANTS.repeat(3) ** 0.5),
        (Lipschitz(), "variable", 1, A.diagonal()),
    ],
)
def test_sampling_frequencies(rule, blocks, size, weights):
    counts = np.bincount(np.concatenate(record(rule, blocks, size, 600).blocks))
    assert_allclose(counts / counts.sum(), weights / weights.sum(), atol=0.01)


@pytest.mark.parametrize("lipschitz", [False, True])
def test_greedy_rules_pick_the_best(lipschitz):
    fixed = record(GaussSouthwell(lipschitz), "fixed", 3, 4)
    for block, gradient in zip(fixed.blocks, fixed.gradients, strict=True):
        scores = (gradient[BLOCKS, 0] ** 2).sum(axis=1) / CONSTANTS**lipschitz
        assert_array_equal(block, BLOCKS[scores.argmax()])
    variable = record(GaussSouthwell(lipschitz), "variable", 3, 4)
    for block, gradient in zip(variable.blocks, variable.gradients, strict=True):
        scores = gradient[:, 0] ** 2 / A.diagonal() ** lipschitz
        assert set(block) == set(np.argsort(-scores)[:3])
