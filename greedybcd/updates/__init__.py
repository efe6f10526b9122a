"""How a block moves."""

from greedybcd.updates._exact import Exact
from greedybcd.updates._gradient import Gradient
from greedybcd.updates._update import Update

__all__ = ["Exact", "Gradient", "Update"]

_NAMED: dict[str | None, Update] = {
    "exact": Exact(),
    "gradient": Gradient(),
}
