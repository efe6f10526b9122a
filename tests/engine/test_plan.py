import numpy as np
import pytest
from numpy.testing import assert_array_equal

from greedybcd.acceleration import Nesterov
from greedybcd.linalg import solve_spd
from greedybcd.selection import Lipschitz
from tests.helpers import spd_system

A, b = spd_system(40, condition=5)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {"block_size": 40, "acceleration": None, "n_anchors": 0}),
        (
            {"block_size": 0.25},
            {"block_size": 10, "blocks": "neighbors", "n_anchors": 5},
        ),
        ({"update": "exact"}, {"block_size": 10, "n_anchors": 0}),
        ({"mu": 0.01}, {"acceleration": "nesterov", "mu": 0.01, "n_anchors": 0}),
        ({"nu": 30}, {"acceleration": "nesterov", "nu": 30}),
        ({"blocks": "fixed", "n_anchors": 3}, {"n_anchors": 3}),
        ({"block_size": 1000, "n_anchors": 1000}, {"block_size": 1, "n_anchors": 39}),
    ],
)
@pytest.mark.filterwarnings("ignore:The objective rose")
def test_auto_is_resolved(settings, expected):
    strategy = solve_spd(A, b, **settings).strategy
    assert "auto" not in strategy.values()
    assert {name: strategy[name] for name in expected} == expected


def test_the_strategy_repeats_the_run():
    first = solve_spd(A, b, block_size=7, selection=Lipschitz(power=0.5))
    assert "Lipschitz(power=0.5)" in str(first.strategy)
    assert_array_equal(solve_spd(A, b, **first.strategy).x, first.x)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blocks": "big"}, "blocks must be 'auto', 'variable'"),
        ({"selection": None}, "selection must be"),
        ({"update": Nesterov()}, "update must be"),
        ({"selection": Lipschitz(power=-1)}, "power"),
        ({"block_size": 0}, "block_size"),
        ({"block_size": 2.5}, "block_size"),
        ({"mu": -1}, "mu must be"),
        ({"mu": 2}, "mu must be"),
        ({"nu": 0.5}, "nu must be"),
        ({"mu": 0.1, "acceleration": None}, "mu and nu apply to"),
        ({"mu": 0.1, "acceleration": Nesterov(mu=0.2)}, "mu is given twice"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_threads": 0}, "n_threads"),
        ({"n_anchors": -1}, "n_anchors"),
        ({"random_state": "seed"}, "random_state"),
        ({"blocks": [range(39)]}, "coordinate 39 is in none"),
        ({"blocks": [range(41)]}, "from 0 to 39"),
        ({"blocks": [[0.5]]}, "integer indices"),
        ({"blocks": [[0, 0], range(40)]}, "no index twice"),
        ({"blocks": [range(40)], "block_size": 3}, "does not fit the given blocks"),
        ({"blocks": [range(40)], "n_anchors": 3}, "n_anchors cannot"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        solve_spd(A, b, **settings)
