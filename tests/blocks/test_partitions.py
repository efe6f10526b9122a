import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from greedybcd.selection import Cyclic
from tests.helpers import Recorded, iterates, spd_system


def sweeps(A, blocks, size, n_steps):
    rule = Recorded(Cyclic())
    iterates(A, np.ones(A.shape[0]), 2, blocks=blocks, block_size=size, selection=rule)
    return rule.blocks[:n_steps], rule.blocks[n_steps:]


@pytest.mark.parametrize("blocks", ["fixed", "shuffled", "neighbors"])
def test_each_sweep_is_a_partition(blocks):
    first, second = sweeps(spd_system(47)[0], blocks, 10, 5)
    for sweep in (first, second):
        assert_array_equal(np.sort(np.concatenate(sweep)), np.arange(47))
        assert max(map(len, sweep)) == 10
    assert all(map(np.array_equal, first, second)) == (blocks == "fixed")


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_neighbors_are_near(form):
    place = np.random.default_rng(0).permutation(256)
    gaps = np.abs(place[:, None] - place)
    A = np.exp(-gaps / 200) if form is np.asarray else 3 * np.eye(256) - (gaps == 1)
    spreads = {
        blocks: np.median([place[b].std() for b in sweeps(form(A), blocks, 16, 16)[0]])
        for blocks in ("neighbors", "shuffled")
    }
    assert spreads["neighbors"] < spreads["shuffled"] / 3
