"""The private state from which scikit-learn's SVC and SVR predict."""

from copy import deepcopy
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier

from greedybcd._base.forms import as_dense

#: Our attributes that are read-only properties of the twin.
TWIN_PROPERTIES = {"n_support_", "probA_", "probB_"}


def restore_libsvm_state(model: Any, twin: Any) -> None:
    """Complete a twin that has been given the model's public attributes."""
    sign = -1 if is_classifier(model) and len(model.classes_) == 2 else 1
    twin._dual_coef_, twin._intercept_ = (
        sign * model.dual_coef_,
        sign * model.intercept_,
    )
    twin._sparse, twin._gamma = sp.issparse(model.support_vectors_), model._gamma
    twin._probA = np.array(getattr(model, "probA_", []), np.float64)
    twin._probB = np.array(getattr(model, "probB_", []), np.float64)
    twin._effective_probability = bool(twin._probA.size)
    twin._num_iter = np.array(model.n_iter_, np.int32, ndmin=1)
    # LIBSVM counts a regression's support vectors twice, as if it had two classes.
    twin._n_support = np.resize(model.n_support_, max(len(model.n_support_), 2))
    if callable(twin.kernel):
        twin._BaseLibSVM__Xfit = _training_samples(model)
        twin._sparse, twin.support_vectors_ = False, np.empty((0, 0))
        twin.dual_coef_, twin._dual_coef_ = map(
            as_dense, (twin.dual_coef_, twin._dual_coef_)
        )
    elif twin._sparse:
        vectors = twin.support_vectors_
        vectors.indices = vectors.indices.astype(np.int32)
        vectors.indptr = vectors.indptr.astype(np.int32)
    else:
        twin.support_vectors_ = np.ascontiguousarray(twin.support_vectors_)


def _training_samples(model: Any) -> Any:
    """Return the samples against which the twin evaluates a callable kernel.

    A model with a named kernel keeps only its support vectors. The twin reads no other
    column of the kernel, so zeros stand in for the other samples.
    """
    if callable(model.kernel):
        return deepcopy(model._X_fit)
    n_vectors = len(model.support_)
    places = np.ones(n_vectors), (model.support_, np.arange(n_vectors, dtype=np.int32))
    return sp.csr_array(places, (model._n_samples, n_vectors)) @ model.support_vectors_
