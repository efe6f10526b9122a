"""A replacement for :mod:`sklearn.svm`.

``LinearSVC``, ``SVC`` and ``SVR`` are this library's. Every other name is
scikit-learn's own object.
"""

from typing import Any

from sklearn import svm as _theirs
from sklearn.svm import *  # noqa: F403

from greedybcd.estimators._linear_svc import BCDLinearSVC
from greedybcd.estimators._same_name import BALANCES_COUNTS, stands_in_for
from greedybcd.estimators._svc import GreedySVC
from greedybcd.estimators._svr import GreedySVR

__all__ = [*_theirs.__all__]


@stands_in_for(_theirs.LinearSVC)
class LinearSVC(BCDLinearSVC):
    """:class:`~greedybcd.BCDLinearSVC` under scikit-learn's name."""

    _balances_counts = BALANCES_COUNTS


@stands_in_for(_theirs.SVC)
class SVC(GreedySVC):
    """:class:`~greedybcd.GreedySVC` under scikit-learn's name."""


@stands_in_for(_theirs.SVR)
class SVR(GreedySVR):
    """:class:`~greedybcd.GreedySVR` under scikit-learn's name."""


def __getattr__(name: str) -> Any:
    # scikit-learn has no annotations, so a type checker cannot see what * imports.
    if name in __all__:
        return getattr(_theirs, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
