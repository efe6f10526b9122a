"""How the logistic search scores one fold's models, and under which labels."""

import inspect
from copy import copy
from typing import Any

import numpy as np

from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._cross_validation import Outcome, Scorer, try_score
from greedybcd.estimators._same_name import IS_BEFORE_1_8, IS_SINCE_1_10


def score_models(
    scorer: Scorer | None,
    models: list[Any],
    X: Matrix,
    codes: Array,
    params: dict[str, Any],
) -> list[Outcome]:
    """Score each model on the test rows. A `scorer` of None means accuracy.

    The models are left with the ``classes_`` that the scorer was shown.
    """
    scorer = scorer or _accuracy
    named = _arguments(scorer) | params
    for labels in _labellings(models[0].classes_, named):
        informed, y = _for_all_classes(scorer, labels, named), labels[codes]
        for model in models:
            model.classes_ = labels
        outcomes = [try_score(informed, model, X, y, **params) for model in models]
        if not all(isinstance(outcome, Exception) for outcome in outcomes):
            break
    return outcomes


def _labellings(classes: Array, named: dict[str, Any]) -> list[Array]:
    """Return the labels to show a scorer, and those to try if it refuses them.

    scikit-learn before 1.8 and from 1.10 shows numbers in their place, which a scorer
    may rely on. One that names a class must see the real labels.
    """
    names_class = any(named.get(name) is not None for name in ("pos_label", "labels"))
    if names_class or not (IS_BEFORE_1_8 or IS_SINCE_1_10):
        return [classes]
    numbers = np.arange(len(classes))
    if IS_BEFORE_1_8 and len(classes) == 2:
        numbers = np.array([-1, 1])
    return [numbers] if numbers.tolist() == classes.tolist() else [numbers, classes]


def _accuracy(model: Any, X: Matrix, y: Any, sample_weight: Any = None) -> float:
    """Score labels that have been checked, in less time than a second check takes."""
    return float(np.average(model.predict(X) == y, weights=sample_weight))


# scikit-learn has no public way to read or add to the arguments of a scorer's metric.


def _arguments(scorer: Scorer) -> dict[str, Any]:
    """Return what was fixed by ``make_scorer``, or by ``functools.partial``."""
    metric = getattr(scorer, "_score_func", scorer)
    return getattr(metric, "keywords", {}) | getattr(scorer, "_kwargs", {})


def _for_all_classes(scorer: Any, classes: Array, named: dict[str, Any]) -> Scorer:
    """Tell a metric of every class, since a test fold may lack some."""
    metric = getattr(scorer, "_score_func", None)
    takes = inspect.signature(metric).parameters if metric else {}
    if "labels" not in takes:
        return scorer
    known: dict[str, Any] = {"labels": classes}
    if len(classes) == 2 and "pos_label" in takes:
        known["pos_label"] = classes[-1]
    scorer = copy(scorer)
    scorer._kwargs = scorer._kwargs | {n: known[n] for n in known.keys() - named.keys()}
    return scorer
