"""Kernel ridge regression, with alpha and gamma chosen by cross-validation."""

from contextlib import closing
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils import check_array
from sklearn.utils.metadata_routing import MetadataRouter
from sklearn.utils.validation import check_is_fitted

from greedybcd._base.checks import check_bool, check_floats, check_sample_weight
from greedybcd._base.docs import documented
from greedybcd._base.forms import FORMS, check_structure
from greedybcd._base.lazy import check_row_order, is_dask
from greedybcd._base.typing import Array, Matrix
from greedybcd.estimators._base import all_or_nothing
from greedybcd.estimators._cross_validation import (
    Scorer,
    SearchProgress,
    as_scores,
    best_index,
    make_folds,
    mean_scores,
    one_scorer,
    search_router,
)
from greedybcd.estimators._kernel_base import (
    ATTRIBUTES,
    PARAMETERS,
)
from greedybcd.estimators._kernel_ridge import BlockGaussSeidelKRR
from greedybcd.estimators._kernel_search import FoldModel, KernelSearch
from greedybcd.operators.disk._disk_matrix import DiskMatrix

_KERNELS_WITH_GAMMA = (
    "chi2",
    "laplacian",
    "matern",
    "poly",
    "polynomial",
    "rbf",
    "sigmoid",
)


def _without(parameters: str, *names: str) -> str:
    """Drop some entries from a docstring's list of parameters."""
    kept, is_dropped = [], False
    for line in parameters.splitlines():
        if not line.startswith(" "):
            is_dropped = line.partition(" ")[0] in names
        if not is_dropped:
            kept.append(line)
    return "\n".join(kept)


@documented(parameters=_without(PARAMETERS, "alpha", "gamma"), attributes=ATTRIBUTES)
class BlockGaussSeidelKRRCV(BlockGaussSeidelKRR):
    """:class:`BlockGaussSeidelKRR` with alpha and gamma chosen by cross-validation.

    It gives the scores and the model of a ``GridSearchCV`` over that estimator, to
    `tol`. The kernel matrix is built once for each gamma, and each alpha starts from
    the best combination of the solutions for the larger ones.

    Parameters
    ----------
    alphas : float or array of shape (n_alphas,), default=(0.1, 1.0, 10.0)
        The regularisation strengths to try. All targets share the one that is chosen.
    gammas : float or array of shape (n_gammas,), default=None
        The kernel's coefficients to try. None is the default `gamma` of
        :class:`BlockGaussSeidelKRR`, and the only value for a kernel that has none.
    cv : int, splitter or iterable, default=None
        The folds; five by default.
    scoring : str or callable, default=None
        A scorer or its name; by default, R². Greater is better.
    {parameters}

    Attributes
    ----------
    alpha_ : float
        The chosen strength.
    gamma_ : float or None
        The chosen coefficient, or None if `gammas` is.
    best_score_ : float
        Their mean score over the folds. Of equal scores, the first is chosen.
    cv_scores_ : ndarray of shape (n_gammas, n_alphas, n_folds)
        The score on each test fold, with `gammas` and `alphas` in the order given.
    dual_coef_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The coefficients of the final fit, on all the data. The attributes below are
        that fit's too; a fold's fit that does not converge gives a warning.
    intercept_ : float or ndarray of shape (n_targets,)
        Zero unless `fit_intercept` is set.
    {attributes}

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from greedybcd import BlockGaussSeidelKRRCV
    >>> X, y = make_friedman1(n_samples=200, noise=3, random_state=0)
    >>> model = BlockGaussSeidelKRRCV([1e-4, 1e-2, 1], kernel="rbf", gammas=[0.2, 2])
    >>> model.fit(X, y).alpha_, model.gamma_
    (0.01, 0.2)
    """

    def __init__(
        self,
        alphas: ArrayLike = (0.1, 1.0, 10.0),
        *,
        kernel: Any = "linear",
        gammas: ArrayLike | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        cv: Any = None,
        scoring: Any = None,
        fit_intercept: bool = False,
        cache_size: float | str = "auto",
        tol: float = 1e-4,
        max_iter: int = 1000,
        warm_start: bool = False,
        blocks: Any = "auto",
        block_size: float | str = "auto",
        selection: Any = "auto",
        update: Any = "auto",
        acceleration: Any = "auto",
        mu: float | None = None,
        nu: float | None = None,
        n_anchors: int | str = "auto",
        n_threads: int | str = "auto",
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.alphas = alphas
        self.kernel = kernel
        self.gammas = gammas
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.cv = cv
        self.scoring = scoring
        self.fit_intercept = fit_intercept
        self.cache_size = cache_size
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.blocks = blocks
        self.block_size = block_size
        self.selection = selection
        self.update = update
        self.acceleration = acceleration
        self.mu = mu
        self.nu = nu
        self.n_anchors = n_anchors
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    # The final fit and the predictions are the parent's, which reads these two.

    @property
    def alpha(self) -> float:  # type: ignore[override]
        """The same as ``alpha_``."""
        return self.alpha_

    @property
    def gamma(self) -> float | None:  # type: ignore[override]
        """The same as ``gamma_``."""
        return self.gamma_

    @all_or_nothing
    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose alpha and gamma, and fit them on all the data.

        Parameters
        ----------
        X : array or sparse matrix of shape (n_samples, n_features)
            The samples, or their kernel matrix if it is precomputed.
        y : array of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : float or array of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the scores.
        **params
            `groups`, for the splitter. If metadata routing is enabled, whatever the
            splitter, the scorer and the callbacks request.

        Returns
        -------
        self
        """
        options = replace(self._options(), verbose=0, monitor=None)
        alphas, gammas = _grid(self.alphas, "alphas"), self._gammas()
        check_bool(self.fit_intercept, "fit_intercept")
        check_bool(self.warm_start, "warm_start")
        scorer = self._scorer()
        check_row_order(X=X, sample_weight=sample_weight)
        if self.kernel == "precomputed" and (isinstance(X, DiskMatrix) or is_dask(X)):
            raise TypeError(
                "Cross-validation needs a precomputed kernel matrix in memory. Give "
                "the samples and a kernel instead, and limit the memory by cache_size."
            )
        X, y = self._validate(X, y, multi_output=True, y_numeric=True)
        y = y.toarray() if sp.issparse(y) else y
        local = X
        if is_dask(X):
            local = check_array(check_structure(X.compute(), "X"), **FORMS)
        weights = check_sample_weight(sample_weight, len(y))
        folds = make_folds(self, local, y, weights, scorer, params)

        outcomes = np.empty((len(gammas), len(alphas), len(folds)), object)
        with closing(SearchProgress(outcomes.size, self.verbose)) as progress:
            for gamma, table in zip(gammas, outcomes, strict=True):
                model = self._plain(FoldModel, gamma=gamma)
                search = KernelSearch(model, local, y, weights, alphas, options)
                table[:] = search.scores(folds, scorer or FoldModel.score, progress)

        scores = as_scores(outcomes)
        means = mean_scores(scores, axis=2)
        i, j = best_index(means)
        self.gamma_, self.alpha_ = gammas[i], float(alphas[j])
        self.cv_scores_, self.best_score_ = scores, float(means[i, j])
        self._fit(X, y, weights)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router to the splitter, the scorer and the callbacks."""
        return search_router(self, self._scorer())

    def _scorer(self) -> Scorer | None:
        return None if self.scoring is None else one_scorer(self.scoring)

    def _gammas(self) -> list[float | None]:
        if self.gammas is None:
            return [None]
        if self.kernel not in _KERNELS_WITH_GAMMA:
            raise ValueError(
                f"kernel={self.kernel!r} has no gamma, so gammas must be None. The "
                f"kernels that have one are {', '.join(_KERNELS_WITH_GAMMA)}."
            )
        return _grid(self.gammas, "gammas").tolist()

    def _plain(self, cls: Any = BlockGaussSeidelKRR, **chosen: Any) -> Any:
        """Return an estimator for one alpha and gamma, with the other settings."""
        shared = cls().get_params().keys() - {"alpha", "gamma"}
        return cls(**{name: getattr(self, name) for name in shared}, **chosen)

    def _chosen(self) -> BlockGaussSeidelKRR:
        """Return the final fit as an estimator of its own."""
        check_is_fitted(self)
        model = self._plain(alpha=self.alpha_, gamma=self.gamma_)
        others = {"alphas", "gammas", "cv", "scoring"}
        others |= {"alpha_", "gamma_", "best_score_", "cv_scores_"}
        vars(model).update({k: v for k, v in vars(self).items() if k not in others})
        return model


def _grid(values: Any, name: str) -> Array:
    grid = np.atleast_1d(check_floats(values, name))
    if grid.ndim != 1 or not len(grid) or (grid < 0).any():
        raise ValueError(
            f"{name} must be a list of numbers that are not negative; got {values!r}."
        )
    return grid
