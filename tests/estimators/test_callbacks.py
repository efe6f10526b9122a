import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from greedybcd import GreedySVC
from tests.everyday.models import MODELS, data, each, fit
from tests.helpers import unconverged
from tests.oracles import classification_data
from tests.stored.write import outputs
from tests.twins import SKLEARN

callback = pytest.importorskip("sklearn.callback")


# Before 1.10 this is a protocol, and from then on the required base class.
class Recorder(callback.FitCallback):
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


@each("lasso cv", "elastic net cv", "logistic cv")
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
    is_new = SKLEARN >= (1, 10)
    argument = "scoring_train" if is_new else "scoring"
    monitor = callback.ScoringMonitor(**{argument: "neg_log_loss"})
    model = clone(MODELS["logistic"]).set_callbacks(monitor)
    make_pipeline(model).fit(*data("logistic"))
    rows = monitor.get_logs().train_scores if is_new else monitor.get_logs().data
    scores = [row["neg_log_loss"] for row in rows]
    assert len(scores) > model.n_iter_[0]
    assert max(scores) > min(scores) > -np.log(2)


class Consumer(callback.FitCallback):
    def __init__(self):
        self.seen = []

    def on_fit_task_begin(self, estimator, context, *, early=None):
        self.seen.append(("begin", early))

    def on_fit_task_end(self, estimator, context, *, late=None):
        self.seen.append(("end", late))


routes = pytest.mark.skipif(SKLEARN < (1, 10), reason="this routing came in 1.10")


@routes
@each()
def test_metadata_is_routed_to_each_hook(name):
    consumer = Consumer()
    with config_context(enable_metadata_routing=True):
        consumer.set_on_fit_task_begin_request(early=True)
        consumer.set_on_fit_task_end_request(late="alias")
        model = clone(MODELS[name]).set_callbacks(consumer)
        make_pipeline(model).fit(*data(name), early="a", alias="b")
        assert set(consumer.seen) == {("begin", "a"), ("end", "b")}
        with pytest.raises(TypeError, match="other"):
            model.fit(*data(name), other=1)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(*data(name), early="a")


@routes
@each("labels")
def test_weights_are_requested_without_being_asked(name):
    X, y = data(name)
    weights = 1 + np.arange(len(X)) % 3
    with config_context(enable_metadata_routing=True):
        found = make_pipeline(clone(MODELS[name])).fit(X, y, sample_weight=weights)
    assert_allclose(outputs(found, X), outputs(fit(name, X, y, weights), X))


@routes
@pytest.mark.parametrize("is_routed", [False, True])
def test_scikit_learns_monitor_gets_the_weights(is_routed):
    (X, y), monitor = data("ridge"), callback.ScoringMonitor(scoring_train="r2")
    weights = 1 + np.arange(len(X)) % 3
    with config_context(enable_metadata_routing=is_routed):
        model = clone(MODELS["ridge"]).set_callbacks(monitor).fit(X, y, weights)
    (score,) = (
        row["r2"]
        for row in monitor.get_logs().train_scores
        if row["task_name"] == "fit"
    )
    assert score == pytest.approx(model.score(X, y, weights))


def test_a_calibrated_svc_has_probabilities_after_each_sweep():
    X, y = classification_data(60, 3)
    recorder = Recorder()
    GreedySVC(probability=True).set_callbacks(recorder).fit(X, y)
    *sweeps, _ = (model for model in recorder.models if model is not None)
    assert sweeps
    for model in sweeps:
        assert_allclose(model.predict_proba(X)[:, 1], expit(model.decision_function(X)))
