"""The L1 norm, the squared L2 norm, and their mixtures."""

import numpy as np

from greedybcd._base.checks import check_bool, check_real
from greedybcd._base.typing import Array
from greedybcd.penalties._block_penalty import BlockPenalty
from greedybcd.penalties._l1_box import L1Box
from greedybcd.penalties._penalty import Penalty


class ElasticNet(Penalty):
    """``alpha * (l1_ratio * abs(w) + (1 - l1_ratio) * w**2 / 2)``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength.
    l1_ratio : float, default=0.5
        The L1 term's share, from 0 to 1.
    positive : bool, default=False
        Whether to forbid negative coefficients.
    """

    is_convex = True

    def __init__(
        self, alpha: float = 1.0, l1_ratio: float = 0.5, positive: bool = False
    ) -> None:
        self.alpha, self.l1_ratio, self.positive = alpha, l1_ratio, positive

    def _check(self) -> None:
        check_real(self.alpha, "alpha", 0)
        check_real(self.l1_ratio, "l1_ratio", 0, 1)
        check_bool(self.positive, "positive")

    def _strengths(self) -> tuple[float, float]:
        alpha, ratio = float(self.alpha), float(self.l1_ratio)
        return alpha * ratio, alpha * (1 - ratio)

    def value(self, w: Array) -> Array:
        l1, l2 = self._strengths()
        return np.where(self.positive & (w < 0), np.inf, l1 * np.abs(w) + l2 * w**2 / 2)

    def prox(self, w: Array, step: Array) -> Array:
        l1, l2 = self._strengths()
        shrunk = (w - np.clip(w, -step * l1, step * l1)) / (1 + step * l2)
        return shrunk.clip(0) if self.positive else shrunk

    def subdifferential_distance(self, w: Array, gradient: Array) -> Array:
        l1, l2 = self._strengths()
        at_zero = (-gradient if self.positive else np.abs(gradient)) - l1
        elsewhere = np.abs(gradient + l1 * np.sign(w) + l2 * w)
        return np.where(w == 0, at_zero.clip(0), elsewhere)

    def _bind(
        self, weights: Array, n_features: int
    ) -> tuple[Array, BlockPenalty | None]:
        l1, l2 = self._strengths()
        if not (l1 or self.positive):
            return l2 * weights, None
        box = L1Box.of(l1 * weights, self.positive)
        box.lower[n_features:] = -np.inf
        return l2 * weights, box


class L1(ElasticNet):
    """The Lasso's penalty, ``alpha * abs(w)``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength.
    positive : bool, default=False
        Whether to forbid negative coefficients.
    """

    def __init__(self, alpha: float = 1.0, positive: bool = False) -> None:
        super().__init__(alpha, 1.0, positive)


class L2(ElasticNet):
    """The ridge penalty, ``alpha * w**2 / 2``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength.
    """

    def __init__(self, alpha: float = 1.0) -> None:
        super().__init__(alpha, 0.0)
