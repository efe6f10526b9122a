"""What is done across steps."""

from greedybcd.acceleration._acceleration import Acceleration, Accelerator
from greedybcd.acceleration._nesterov import Nesterov
from greedybcd.acceleration._subspace import Subspace

__all__ = ["Acceleration", "Accelerator", "Nesterov", "Subspace"]

_NAMED: dict[str | None, Acceleration | None] = {
    None: None,
    "nesterov": Nesterov(),
    "subspace": Subspace(),
}
