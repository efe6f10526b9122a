"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from greedybcd._base.typing import Array
from greedybcd.engine._history import History


@dataclass
class Result:
    """The outcome of a solve.

    Attributes
    ----------
    x : ndarray
        The solution. If the run did not converge, it may be an earlier point.
    converged : bool
        Whether the last stage met `tol` and, for a regression, showed its objective to
        be near the least: see :ref:`certificates`.
    n_iter : int
        The number of sweeps. A direct solve counts as one.
    error : float
        The certificate, computed afresh from `x`.
    message : str
        Why the run stopped.
    strategy : Bunch
        The strategies of the last stage, with every ``"auto"`` resolved.
    history : dict of ndarray
        For each sweep, the seconds since the start (``"time"``), the running
        ``"error"`` and the ``"objective"``.
    bytes_read : int or None
        What the solve read of a :class:`DiskMatrix`. The history has it too.
    stretch : float or None
        The total stretch of the spanning tree, if there was one: for each edge, the
        resistance of the tree's path between its ends over its own.
    stages : list of Bunch
        Every stage that ran, in order. Each has the keys of `strategy`, and also the
        ``problem`` in words, whether it ``is_direct`` (one factorisation), and its
        ``n_iter``, ``error``, whether it ``converged`` and the ``reason`` that it
        ended.
    """

    x: Any
    converged: bool
    n_iter: int
    error: float
    message: str
    strategy: Bunch
    history: dict[str, Array] = field(repr=False)
    bytes_read: int | None = None
    stretch: float | None = None
    stages: list[Bunch] = field(default_factory=list, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A result that was pickled before stages were recorded has none.
        vars(self).update({"stages": []} | state)


def without_sweeps(message: str) -> Result:
    """Return the record of a fit whose answer needed no run."""
    return Result(np.empty(0), True, 0, 0.0, message, Bunch(), History().arrays())
