"""A user's own smooth function, with an optional penalty and bounds."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from greedybcd._base.typing import Array, Matrix


@dataclass
class SmoothFunction:
    """The problem of minimising ``value(x) + sum(l1 * abs(x))`` within bounds.

    The callables get a copy of the whole vector `x`.

    Parameters
    ----------
    value : callable
        The smooth function.
    gradient : callable
        Its gradient.
    x0 : array of shape (n,)
        Where to start. The error is relative to that at this point.
    hessian : callable, default=None
        Its Hessian, dense or sparse. By default, differences of the gradient stand in.
    hessian_bound : float, array of shape (n,) or (n, n), or sparse matrix, default=None
        A matrix, or the diagonal of one, that is above the Hessian everywhere. The
        strategies that use Lipschitz constants need it.
    l1 : float or array of shape (n,), default=0
        The weights of an L1 penalty.
    bounds : (lower, upper), default=None
        Each a number or an array, infinite or None where there is no bound.

    See Also
    --------
    greedybcd.minimize : Solves the problem.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], ArrayLike]
    x0: ArrayLike
    _: KW_ONLY
    hessian: Callable[[Array], Matrix] | None = None
    hessian_bound: Matrix | None = None
    l1: ArrayLike = 0.0
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None
