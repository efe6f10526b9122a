"""Which block moves next."""

from greedybcd.selection._cyclic import Cyclic
from greedybcd.selection._gauss_southwell import GaussSouthwell
from greedybcd.selection._lipschitz import Lipschitz
from greedybcd.selection._permutation import Permutation
from greedybcd.selection._random import Random
from greedybcd.selection._selection import Selection

__all__ = [
    "Cyclic",
    "GaussSouthwell",
    "Lipschitz",
    "Permutation",
    "Random",
    "Selection",
]

_NAMED: dict[str | None, Selection] = {
    "cyclic": Cyclic(),
    "symmetric": Cyclic(symmetric=True),
    "permutation": Permutation(),
    "random": Random(),
    "lipschitz": Lipschitz(),
    "gs": GaussSouthwell(),
    "gsl": GaussSouthwell(lipschitz=True),
}
