"""`score` on Dask collections."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from tests.everyday.models import data, each, fit

WEIGHTS = np.random.default_rng(0).exponential(size=40)


def fitted_and_table(name, **settings):
    X, y = data(name)
    X, y = pd.DataFrame(X).add_prefix("x"), pd.DataFrame(y).add_prefix("y")
    table = X.join(y).assign(w=WEIGHTS, key=np.arange(40) * 7 % 40)

    def columns(frame):
        return frame[list(X)], frame[list(y) if y.shape[1] > 1 else "y0"], frame.w

    return fit(name, *columns(table)[:2], **settings), table, columns


@each("kernel blocks", "ridge blocks", "kaczmarz rows", "logistic l1", "hinge")
def test_a_shuffled_frame_scores_as_its_table(name):
    model, table, columns = fitted_and_table(name)
    shuffled = dd.from_pandas(table, npartitions=3).shuffle("key")
    assert model.score(*columns(shuffled)) == pytest.approx(
        model.score(*columns(table))
    )


@pytest.mark.parametrize("scoring", ["neg_log_loss", "roc_auc", "f1"])
def test_a_search_scores_by_any_method(scoring):
    model, table, columns = fitted_and_table("logistic cv", scoring=scoring)
    shuffled = dd.from_pandas(table, npartitions=3).shuffle("key")
    assert model.score(*columns(shuffled)) == pytest.approx(
        model.score(*columns(table))
    )


@pytest.mark.parametrize("name", ["ridge", "logistic", "poisson"])
def test_any_argument_may_be_lazy(name):
    given = *data(name), WEIGHTS
    model = fit(name, *given[:2])
    for i, array in enumerate(given):
        mixed = *given[:i], da.from_array(array, chunks=15), *given[i + 1 :]
        assert model.score(*mixed) == pytest.approx(model.score(*given))
    assert isinstance(model.predict(da.from_array(given[0])), da.Array)


@pytest.mark.parametrize("which", range(3))
def test_rows_computed_beforehand_are_refused(which):
    model, table, columns = fitted_and_table("ridge")
    given = list(columns(dd.from_pandas(table, npartitions=3).shuffle("key")))
    given[which] = given[which].compute()
    with pytest.raises(ValueError, match="cannot be matched"):
        model.score(*given)
