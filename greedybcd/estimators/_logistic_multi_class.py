"""The logistic models' ``multi_class``, an argument before scikit-learn 1.8.

Beside today's model it offers two others, and both reduce to binary fits:

- Each class against the rest, which is also what "liblinear" did.
- A softmax over two classes, with coefficients ``-w`` and ``w``. Its odds are those of
  a binary model on ``2 X``, and each coefficient is penalised twice.
"""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from scipy.special import log_expit
from sklearn.utils import Tags

from greedybcd._base.checks import check_choice, check_penalty_weights
from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._history import concatenate
from greedybcd.estimators._logistic import BCDLogisticRegression
from greedybcd.estimators._logistic_cv import BCDLogisticRegressionCV
from greedybcd.estimators._same_name import IS_BEFORE_1_8
from greedybcd.estimators._validation import balanced

# The attributes that have a row for each binary fit, and those that have a key.
_STACKED = "coef_", "intercept_", "n_iter_", "alpha_", "C_", "l1_ratio_"
_KEYED = "scores_", "coefs_paths_"


class TakesMultiClass(BCDLogisticRegression):
    """Fits the model that `multi_class` names."""

    multi_class = "deprecated"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class |= IS_BEFORE_1_8
        return tags

    def _check_classes(self) -> None:
        choices = "deprecated", "auto", "ovr", "multinomial"
        check_choice(self.multi_class, "multi_class", choices)
        if self.solver == "liblinear" and self.multi_class == "multinomial":
            raise ValueError("Solver liblinear does not support a multinomial backend.")
        if not IS_BEFORE_1_8:
            super()._check_classes()

    def _is_one_against_rest(self) -> bool:
        is_chosen = self.multi_class == "ovr" or self.solver == "liblinear"
        return is_chosen and len(self.classes_) > 2

    def _is_softmax_of_two(self) -> bool:
        return self.multi_class == "multinomial" and len(self.classes_) == 2

    def _class_scores(self, X: Matrix) -> Array:
        if self._is_one_against_rest():
            return log_expit(self._scores(X))
        scores = super()._class_scores(X)
        return 2 * scores if self._is_softmax_of_two() else scores

    def _fit(
        self, X: Matrix, codes: Array, weights: Array, by_class: Array, *rest: Any
    ) -> None:
        if self._is_one_against_rest():
            parts = []
            for k, (part, is_own) in enumerate(self._against_rest(codes)):
                if self.solver == "liblinear":
                    # There, "the rest" has no class weight.
                    part._fit(X, is_own, weights, np.array([1, by_class[k]]), *rest)
                elif isinstance(self.class_weight, str):
                    sizes = np.bincount(
                        is_own, None if self._balances_counts else weights
                    )
                    part._fit(X, is_own, weights, balanced(sizes), *rest)
                else:
                    part._fit(X, is_own, weights * by_class[codes], np.ones(2), *rest)
                parts.append(part)
            self._join(parts)
        elif self._is_softmax_of_two():
            part = self._doubled(X.shape[1])
            part._fit(2 * X, codes, weights, by_class, *rest)
            self._join([part])
            self.intercept_ = self.intercept_ / 2
        else:
            super()._fit(X, codes, weights, by_class, *rest)

    def _against_rest(self, codes: Array) -> Iterator[tuple[Any, Array]]:
        """Yield a binary estimator for each class, and its samples' class numbers."""
        for k in range(len(self.classes_)):
            part = copy(self)
            part.classes_ = np.array([-1, 1])
            if hasattr(self, "coef_") and self.coef_.shape[0] == len(self.classes_):
                part.coef_, part.intercept_ = self.coef_[[k]], self.intercept_[[k]]
            yield part, (codes == k).astype(np.intp)

    def _doubled(self, n_features: int) -> Any:
        """Return the binary estimator whose fit on ``2 X`` is a softmax of two."""
        part = copy(self)
        part.multi_class = "auto"
        part.penalty_weights = 2 * check_penalty_weights(
            self.penalty_weights, n_features
        )
        return part

    def _join(self, parts: list[Any]) -> None:
        """Take over the fitted attributes of the binary fits."""
        for name in [n for n in vars(parts[-1]) if n.endswith("_") and n != "classes_"]:
            values = [getattr(part, name) for part in parts]
            if len(parts) == 1 or name not in _STACKED + _KEYED:
                setattr(self, name, values[-1])
            elif name in _STACKED:
                setattr(self, name, np.concatenate(values))
            else:
                entries = [value[1] for value in values]
                setattr(self, name, dict(zip(self.classes_, entries, strict=True)))
        self.converged_ = all(part.converged_ for part in parts)
        self.error_ = max(part.error_ for part in parts)
        self.stages_ = [stage for part in parts for stage in part.stages_]
        self.history_ = concatenate([part.history_ for part in parts])


class SearchTakesMultiClass(TakesMultiClass, BCDLogisticRegressionCV):
    """Searches for the model that `multi_class` names. Each class has its penalty."""

    def _search(self, X: Matrix, codes: Array, weights: Array, *rest: Any) -> None:
        if self._is_one_against_rest():
            if not self._is_legacy():
                raise ValueError(
                    "Fitting each class against the rest needs use_legacy_attributes="
                    "True, since each class then has its own penalty."
                )
            parts = []
            for part, is_own in self._against_rest(codes):
                part._search(X, is_own, weights, *rest)
                parts.append(part)
            self._join(parts)
        elif self._is_softmax_of_two():
            part = self._doubled(X.shape[1])
            part._search(2 * X, codes, weights, *rest)
            self._join([part])
            self.intercept_ = self.intercept_ / 2
            paths = self.coefs_paths_
            for path in paths.values() if isinstance(paths, dict) else [paths]:
                path[..., X.shape[1] :] /= 2
        else:
            super()._search(X, codes, weights, *rest)
