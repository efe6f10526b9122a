"""Classification by ridge regression."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.preprocessing import LabelBinarizer
from sklearn.utils import Tags, assert_all_finite, column_or_1d
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.checks import check_non_negative, check_sample_weight
from greedybcd._base.docs import documented
from greedybcd._base.forms import as_dense
from greedybcd._base.lazy import check_row_order
from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._lazy import lazy_on_dask
from greedybcd.estimators._linear import LinearClassifier
from greedybcd.estimators._ridge import BCDRidge
from greedybcd.estimators._validation import _check_training

_FITTED = "coef_", "intercept_", "n_iter_", "solver_"
_DIAGNOSTICS = "converged_", "error_", "strategy_", "stages_", "history_"


@documented()
class BCDRidgeClassifier(LinearClassifier):
    """Ridge regression on targets of -1 and 1; the highest score wins.

    A replacement for :class:`~sklearn.linear_model.RidgeClassifier`. It fits
    :class:`BCDRidge` to one target for each class, or to a single one for two classes.

    Parameters
    ----------
    alpha : float or array of shape (n_targets,), default=1.0
        The strength of the penalty, for all targets or for each.
    {fit_intercept}
    copy_X, solver
        Accepted for compatibility; they do not change the answer. `X` is never
        written to.
    max_iter : int, default=None
        The most sweeps; None means 1000.
    tol : float, default=1e-4
        As in :class:`BCDRidge`.
    {class_weight}
    {positive}
    {warm_start}
    {strategies}
    {n_anchors}
    {running}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    coef_ : ndarray of shape (n_features,) or (n_classes, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercepts.
    n_iter_ : ndarray of shape (n_targets,)
        The number of sweeps. A direct solve counts as one.
    solver_ : str
        "cholesky" after a direct solve, and otherwise "bcd".
    {diagnostics}

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from greedybcd import BCDRidgeClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> round(BCDRidgeClassifier().fit(X, y).score(X, y), 2)
    0.96
    """

    def __init__(
        self,
        alpha: ArrayLike = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        class_weight: Any = None,
        solver: str = "auto",
        positive: bool = False,
        n_anchors: int | str = "auto",
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_threads: int | str = "auto",
        warm_start: bool = False,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.class_weight = class_weight
        self.solver = solver
        self.positive = positive
        self.n_anchors = n_anchors
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_threads = n_threads
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    @all_or_nothing
    @documented()
    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array of shape (n_samples,) or (n_samples, n_labels)
            The labels, or a column of zeros and ones for each of several labels.
        {sample_weight}

        Returns
        -------
        self
        """
        check_row_order(X=X, sample_weight=sample_weight)
        X, labels = _check_training(self, X, y, shards=True, multi_output=True)
        assert_all_finite(labels, input_name="y")
        self._label_binarizer = LabelBinarizer(neg_label=-1)
        self.classes_ = self._label_binarizer.fit(labels).classes_
        if self._is_multilabel():
            # The binarizer would keep their type, which may be unable to hold -1.
            targets = np.where(as_dense(labels), 1.0, -1.0)
        else:
            targets = self._label_binarizer.transform(labels)
            labels = column_or_1d(labels, warn=True)
        weights = check_sample_weight(sample_weight, len(targets))
        if self.class_weight not in (None, {}):
            by_class = compute_sample_weight(self.class_weight, labels)
            check_non_negative(by_class, "class_weight", len(targets), "sample")
            weights = by_class if weights is None else weights * by_class

        ridge = BCDRidge(
            **{name: getattr(self, name) for name in BCDRidge().get_params()}
        )
        # The regression takes over the last fit, and the running fit's callbacks.
        for name in {"coef_", "_watch"} & vars(self).keys():
            setattr(ridge, name, getattr(self, name))
        ridge.fit(X, targets, weights)
        self._store_attributes({n: getattr(ridge, n) for n in _FITTED + _DIAGNOSTICS})
        return self

    def _is_multilabel(self) -> bool:
        return bool(self._label_binarizer.y_type_.startswith("multilabel"))

    def _scores(self, X: Matrix) -> Array:
        scores = super()._scores(X)
        return scores.reshape(len(scores), -1)

    @lazy_on_dask
    def predict(self, X: Matrix) -> Array:
        """Predict labels.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_labels)
        """
        check_is_fitted(self)
        if not self._is_multilabel():
            return super().predict(X)
        signs = np.where(self._scores(X) > 0, 1.0, -1.0)
        return self._label_binarizer.inverse_transform(signs)
