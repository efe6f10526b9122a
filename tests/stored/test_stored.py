import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import greedybcd
from greedybcd.estimators import _base
from tests.stored.write import FOLDER, fitted, outputs
from tests.twins import SAME_NAME

ESTIMATORS = [n for n in greedybcd.__all__ if hasattr(getattr(greedybcd, n), "fit")]
ESTIMATORS += [cls.__name__ for cls in SAME_NAME]


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda p: p.stem)
def test_a_stored_model_opens_whole(path):
    model, X, expected = pickle.loads(path.read_bytes())
    assert_allclose(outputs(model, np.array(X)), expected, rtol=1e-10)
    assert clone(model).get_params().keys() == model.get_params().keys()
    assert set(dir(model)) >= vars(fitted(type(model).__name__)).keys()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickle_has_a_version_and_no_internals(name):
    assert (FOLDER / f"{name}-v{_base.FORMAT_VERSION}.pkl").exists()
    stored = pickle.dumps(fitted(name))
    assert b"_format_version" in stored
    for layer in ("solvers", "engine", "problems", "operators", "_base"):
        assert f"greedybcd.{layer}".encode() not in stored


def test_other_versions(monkeypatch):
    version = _base.FORMAT_VERSION
    old = pickle.dumps(greedybcd.BlockGaussSeidelKRR())
    with monkeypatch.context() as later:
        later.setattr(_base, "FORMAT_VERSION", version + 1)
        migrate = classmethod(lambda cls, state, version: state | {"added": 7})
        later.setattr(_base.BCDEstimator, "_migrate", migrate)
        assert pickle.loads(old).added == 7
        new = pickle.dumps(greedybcd.BlockGaussSeidelKRR())
    with pytest.raises(ValueError, match="Upgrade greedybcd"):
        pickle.loads(new)


def test_an_old_pickle_of_a_subclass_gains_the_arguments_of_its_base():
    class Strong(greedybcd.BCDLogisticRegression):
        def __init__(self, C=0.1):
            super().__init__(C=C)

    state = Strong().__getstate__() | {"_format_version": 1}
    del state["alpha"]
    model = Strong.__new__(Strong)
    model.__setstate__(state)
    assert vars(model) == vars(Strong())
