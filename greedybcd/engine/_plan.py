"""Joining what the user named to the defaults, for one run."""

import math
from copy import copy
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import greedybcd.engine._defaults as defaults
import greedybcd.problems._needs as needs
from greedybcd._base.checks import is_auto
from greedybcd._base.memory import require_memory
from greedybcd._base.strategy import Strategy
from greedybcd._base.warn import warn
from greedybcd.acceleration import Nesterov
from greedybcd.blocks import Fixed
from greedybcd.engine._choices import (
    SLOTS,
    Choices,
    complete,
    gives_constants,
    is_prescribed,
    kind,
    label,
    named_choices,
)
from greedybcd.engine._options import Options
from greedybcd.engine._record import StrategyRecord
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.systems._quadratic import Quadratic
from greedybcd.problems.systems._system import LinearSystem
from greedybcd.updates import Exact, Matrix, Newton

# On a quadratic, each of these minimises over the block.
_EXACT_UPDATES = Exact, Matrix, Newton
#: The strategies of a direct solve.
DIRECT = {
    "blocks": "fixed",
    "selection": "cyclic",
    "update": "exact",
    "acceleration": None,
}


@dataclass(frozen=True)
class Plan:
    """The strategies of a run."""

    choices: Choices
    block_size: int
    n_anchors: int = 0
    #: The sweeps that a direct solve costs, if the run may change to one.
    direct_cost: float = math.inf
    is_direct: bool = False

    @classmethod
    def direct(cls, problem: Solvable) -> Self:
        """Return one exact step on one block."""
        choices = {slot: SLOTS[slot][1][name] for slot, name in DIRECT.items()}
        return cls(choices, problem.n_coordinates, is_direct=True)

    def factorizes(self, problem: Solvable) -> bool:
        """Tell whether the run comes to one factorisation, however it was chosen."""
        return self.is_direct or (
            problem.offers(Quadratic)
            and self.block_size + self.n_anchors == problem.n_coordinates
            and isinstance(self.choices["update"], _EXACT_UPDATES)
        )

    @property
    def follows_graph(self) -> bool:
        """Whether a step takes time and memory linear in its block's entries."""
        return _follows_graph(self.choices)

    def is_worth_threads(self, problem: Solvable) -> bool:
        return defaults.is_worth_threads(problem, self.block_size, self.follows_graph)

    def summary(self, **more: Any) -> StrategyRecord:
        """Return ``strategy_``: plain values, under the arguments' names."""
        labels = {slot: label(slot, value) for slot, value in self.choices.items()}
        if "mu" in more:
            # They are listed beside it, so that the whole can be passed back.
            bare = copy(self.choices["acceleration"]).set_params(mu=None, nu=None)
            labels["acceleration"] = (
                "nesterov" if bare.get_params() == Nesterov().get_params() else bare
            )
        copies = {k: copy(v) for k, v in labels.items() if isinstance(v, Strategy)}
        sizes = {"block_size": self.block_size, "n_anchors": self.n_anchors}
        return StrategyRecord(**labels | copies | sizes | more)


def make_plan(problem: Solvable, options: Options) -> Plan:
    """Choose what the user left open, and refuse what cannot work or cannot fit."""
    named = named_choices(options)
    names = {slot: kind(slot, strategy) for slot, strategy in named.items()}
    if not is_auto(options.block_size):
        names["block_size"] = _count(options.block_size, problem.n_coordinates)
    direct_cost = math.inf if is_prescribed(options) else defaults.direct_cost(problem)
    if direct_cost <= defaults.TYPICAL_SWEEPS:
        return Plan.direct(problem)
    # What anchors leave is a dense matrix with no other structure.
    has_anchors = not is_auto(options.n_anchors) and options.n_anchors
    denied = {needs.GRAPH, needs.SKETCH} if has_anchors else set()
    if has_anchors:
        names["n_anchors"] = options.n_anchors
    preferences = defaults.preferences(problem, names)
    choices = complete(problem, named, preferences, denied)

    n, n_anchors = problem.n_coordinates, options.n_anchors
    if is_auto(n_anchors):
        n_anchors = 0 if named else preferences.n_anchors
    n_anchors = min(int(n_anchors), n - 1)
    size = _block_size(options, choices, n, preferences.block_size)
    if n_anchors and choices["blocks"]._own_size():
        raise ValueError("n_anchors cannot be used with a given list of blocks.")
    size = min(size, n - n_anchors)
    if size < n and needs.ONE_BLOCK in choices["update"]._needs():
        raise ValueError(
            f"update={label('update', choices['update'])!r} cannot work with blocks of "
            f"{size}: it needs {needs.ONE_BLOCK.description}. It would work with "
            "block_size='auto'."
        )
    if n_anchors and not problem.offers(LinearSystem):
        raise ValueError(
            "n_anchors applies to positive definite systems, not "
            f"{problem.description}."
        )

    require_memory(8.0 * n * n_anchors, "n_anchors", n_anchors)
    kept = -(-n // size) if isinstance(choices["blocks"], Fixed) else 1
    if not _follows_graph(choices):
        require_memory(kept * problem.factor_bytes(size), "block_size", size)
    is_exact = problem.is_quadratic and isinstance(choices["update"], _EXACT_UPDATES)
    if is_exact and size + n_anchors == n and gives_constants(choices["acceleration"]):
        warn(
            f"mu and nu have no effect: one block holds all {size} coordinates, so the "
            "first step solves the problem. They need a smaller block_size."
        )
    return Plan(choices, size, n_anchors, direct_cost)


def _follows_graph(choices: Choices) -> bool:
    return needs.GRAPH in choices["blocks"]._needs() | choices["update"]._needs()


def _count(size: float, n: int) -> int:
    return int(size) if isinstance(size, Integral) else max(round(size * n), 1)


def _block_size(options: Options, choices: Choices, n: int, default: int) -> int:
    size, own = options.block_size, choices["blocks"]._own_size()
    if is_auto(size):
        return own or default
    size = _count(size, n)
    if own and own != size:
        raise ValueError(
            f"block_size={options.block_size} does not fit the given blocks, which "
            f"hold up to {own} coordinates. Leave it at 'auto'."
        )
    return size
