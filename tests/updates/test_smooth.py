import numpy as np
import pytest
from numpy.testing import assert_allclose

from greedybcd import BCDLogisticRegression
from greedybcd.operators._dense import DenseOperator
from tests.helpers import iterates, spd_system, unconverged


@pytest.mark.parametrize("update", ["exact", "gradient"])
def test_steps_follow_their_formula(update):
    A, b = spd_system(12)
    x, expected = np.zeros(12), []
    for _ in range(3):
        for B in np.arange(12).reshape(3, 4):
            H, pull = A[np.ix_(B, B)], b[B] - A[B] @ x
            if update == "gradient":
                H = np.linalg.eigvalsh(H)[-1] * np.eye(4)
            x[B] += np.linalg.solve(H, pull)
        expected.append(x.copy())
    settings = {"blocks": "fixed", "selection": "cyclic", "acceleration": None}
    assert_allclose(
        iterates(A, b, 3, block_size=4, update=update, **settings), expected
    )


@pytest.mark.parametrize("selection", ["random", "symmetric", "gs"])
@pytest.mark.parametrize("n_threads", [1, 2])
def test_a_fixed_block_is_factorised_once(monkeypatch, selection, n_threads):
    firsts, block = [], DenseOperator.block
    monkeypatch.setattr(
        DenseOperator, "block", lambda self, B: firsts.append(B[0]) or block(self, B)
    )
    settings = {"selection": selection, "n_threads": n_threads}
    iterates(*spd_system(210), 10, blocks="fixed", block_size=70, **settings)
    assert sorted(firsts) == [0, 70, 140]


def test_a_block_constant_where_most_eigenvalues_are_equal():
    X, y = np.random.default_rng(0).standard_normal((200, 30)), np.arange(200) % 50
    model = BCDLogisticRegression(
        C=np.inf, blocks="fixed", block_size=100, update="gradient", max_iter=2
    )
    with unconverged():
        first, second = model.fit(X, y).history_["objective"]
    assert second < first < 200 * np.log(50)
