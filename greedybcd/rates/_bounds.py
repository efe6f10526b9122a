"""Bounds on nu."""

from typing import Any, NamedTuple

import numpy as np

from greedybcd._base.scalars import python_arguments
from greedybcd._base.typing import Matrix
from greedybcd.rates._mu_nu import constants
from greedybcd.rates._sampling import draw_blocks


class NuBounds(NamedTuple):
    """``lower <= nu <= min(inverse_mu, conditioning)``."""

    lower: float
    inverse_mu: float
    conditioning: float


@python_arguments
def nu_bounds(
    A: Matrix,
    block_size: float,
    *,
    n_samples: int | None = None,
    random_state: Any = None,
) -> NuBounds:
    """Bound `nu` for variable blocks of `p` coordinates out of `n`.

    Parameters
    ----------
    A : array or sparse matrix of shape (n, n)
        Symmetric positive definite, of order at most 5000.
    block_size : int or float
        `p`, as a number or as a fraction of `n`.
    n_samples : int, default=None
        As in :func:`mu_nu`. When blocks are sampled, the upper bounds are estimates.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    lower : float
        ``n / p``.
    inverse_mu : float
        The upper bound ``1 / mu``.
    conditioning : float
        The upper bound of Tu et al.'s Lemma 3.8, ``n / p * (q + (1 - q) * kappa)``.
        Here ``q = (p - 1) / (n - 1)``, and ``kappa`` is the largest ratio of a block's
        largest diagonal entry to its least eigenvalue.

    Examples
    --------
    >>> import numpy as np
    >>> from greedybcd.rates import nu_bounds
    >>> np.round(nu_bounds(np.eye(8) + 1.0, 2), 2)
    array([4.  , 5.6 , 7.43])
    """
    matrix, blocks = draw_blocks(A, block_size, "variable", n_samples, random_state)
    mu, _ = constants(matrix, blocks)
    n, p = len(matrix), len(blocks[0])
    squares = (matrix[np.ix_(block, block)] for block in blocks)
    kappa = max(s.diagonal().max() / np.linalg.eigvalsh(s)[0] for s in squares)
    q = (p - 1) / max(n - 1, 1)
    return NuBounds(n / p, 1 / mu, float(n / p * (q + (1 - q) * kappa)))
