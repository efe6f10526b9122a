"""How a block moves. Each update is proximal where there is a penalty."""

from greedybcd.updates._dual import Dual
from greedybcd.updates._exact import Exact
from greedybcd.updates._gradient import Gradient
from greedybcd.updates._matrix import Matrix
from greedybcd.updates._newton import Newton
from greedybcd.updates._pairs import Pairs
from greedybcd.updates._preconditioned import Preconditioned
from greedybcd.updates._sign import Sign
from greedybcd.updates._two_metric import TwoMetric
from greedybcd.updates._update import Update

__all__ = [
    "Dual",
    "Exact",
    "Gradient",
    "Matrix",
    "Newton",
    "Pairs",
    "Preconditioned",
    "Sign",
    "TwoMetric",
    "Update",
]

_NAMED: dict[str | None, Update] = {
    "exact": Exact(),
    "gradient": Gradient(),
    "matrix": Matrix(),
    "newton": Newton(),
    "two-metric": TwoMetric(),
    "sign": Sign(),
    "preconditioned": Preconditioned(),
    "pairs": Pairs(),
    "dual": Dual(),
}
