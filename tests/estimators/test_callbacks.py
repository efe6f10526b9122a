import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from tests.everyday.models import MODELS, data, each, fit
from tests.helpers import unconverged
from tests.stored.write import outputs

callback = pytest.importorskip("sklearn.callback")


class Recorder:
    def __init__(self, stops=False):
        self.events, self.models, self.stops = [], [], stops

    def setup(self, estimator, context):
        self.events.append("setup")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"begin {context.task_name}")

    def on_fit_task_end(self, estimator, context, *, fitted_estimator):
        self.events.append(f"end {context.task_name}")
        self.models.append(fitted_estimator)
        return self.stops

    def teardown(self, estimator, context):
        self.events.append("teardown")


@each("lasso cv", "elastic net cv")
def test_each_sweep_is_a_task(name):
    (X, y), recorder = data(name), Recorder()
    model = clone(MODELS[name]).set_callbacks(recorder).fit(X, y)
    sweeps = len(model.history_["time"]) * ["begin sweep", "end sweep"]
    assert recorder.events == ["setup", "begin fit", *sweeps, "end fit", "teardown"]
    assert_allclose(outputs(recorder.models[-1], X), outputs(fit(name, X, y), X))
    assert vars(model.set_callbacks()).keys() == vars(fit(name, X, y)).keys()


@pytest.mark.parametrize("name", ["kernel blocks", "elastic net", "multinomial"])
def test_a_callback_sees_the_model_so_far_and_can_stop_it(name):
    (X, y), recorder = data(name), Recorder(stops=True)
    model = clone(MODELS[name]).set_callbacks(recorder).fit(X, y)
    assert (np.max(model.n_iter_), model.converged_) == (1, False)
    with unconverged():
        expected = outputs(fit(name, X, y, max_iter=1), X)
    assert_allclose(outputs(model, X), expected)
    assert_allclose(
        outputs(pickle.loads(pickle.dumps(recorder.models[0])), X), expected
    )


def test_teardown_follows_a_failure():
    recorder = Recorder()
    with pytest.raises(ValueError, match="NaN"):
        clone(MODELS["lasso"]).set_callbacks(recorder).fit([[np.nan]], [1])
    assert recorder.events == ["setup", "begin fit", "teardown"]


def test_scikit_learns_monitor_in_a_pipeline():
    monitor = callback.ScoringMonitor(scoring="neg_log_loss")
    model = clone(MODELS["logistic"]).set_callbacks(monitor)
    make_pipeline(model).fit(*data("logistic"))
    scores = [row["neg_log_loss"] for row in monitor.get_logs().data]
    assert len(scores) > model.n_iter_[0]
    assert max(scores) > min(scores) > -np.log(2)
