import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from greedybcd import BCDRidge, ConvergenceDisplay
from greedybcd.linalg import solve_spd
from tests.helpers import smooth_data, spd_system

X, y = smooth_data(30)
MODEL = BCDRidge(block_size=1, tol=1e-9).fit(X, y)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("x", ["time", "sweeps"])
def test_the_line_is_the_history(x):
    ax = plt.subplots()[1]
    display = ConvergenceDisplay.from_estimator(MODEL, x=x, ax=ax, color="red")
    (line,), history = display.lines_, MODEL.history_
    places = history["time"] if x == "time" else np.arange(MODEL.n_iter_[0]) + 1
    assert_array_equal(line.get_xdata(), places)
    assert_array_equal(line.get_ydata(), history["error"].clip(np.finfo(float).eps))
    assert (display.ax_, display.figure_, ax.get_yscale()) == (ax, ax.figure, "log")
    assert (line.get_label(), line.get_color()) == ("BCDRidge", "red")


def test_several_fits():
    search = GridSearchCV(make_pipeline(BCDRidge()), {"bcdridge__alpha": [1]}).fit(X, y)
    result = solve_spd(*spd_system(4))
    for fits, name, expected in (
        ([MODEL, search], None, ["BCDRidge (1)", "BCDRidge (2)"]),
        ([MODEL, result], ["a", "b"], ["a", "b"]),
        ({"c": result, 4: search}, None, ["c", "4"]),
    ):
        legend = ConvergenceDisplay.from_estimator(fits, name=name).ax_.get_legend()
        assert [text.get_text() for text in legend.get_texts()] == expected


@pytest.mark.parametrize(
    ("fits", "settings", "error", "message"),
    [
        (BCDRidge(), {}, NotFittedError, "not fitted"),
        (Ridge().fit(X, y), {}, TypeError, "no history_"),
        ([], {}, ValueError, "at least one"),
        ([MODEL, MODEL], {"name": "a"}, ValueError, "a name for each"),
        (MODEL, {"x": "steps"}, ValueError, "x must be"),
    ],
)
def test_bad_arguments(fits, settings, error, message):
    with pytest.raises(error, match=message):
        ConvergenceDisplay.from_estimator(fits, **settings)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        ConvergenceDisplay.from_estimator(MODEL)
