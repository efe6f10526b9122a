"""The four strategies: their names, and which of them go together."""

from collections.abc import Callable, Iterator, Mapping, Set
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone

from greedybcd import acceleration, blocks, selection, updates
from greedybcd._base.checks import is_auto
from greedybcd._base.strategy import Need
from greedybcd.engine._defaults import Preferences
from greedybcd.engine._options import Options
from greedybcd.problems._solvable import Solvable

#: For each argument, the base class of its strategies and those that have a name.
SLOTS: dict[str, tuple[type, Mapping[str | None, Any]]] = {
    "blocks": (blocks.Blocks, blocks._NAMED),
    "selection": (selection.Selection, selection._NAMED),
    "update": (updates.Update, updates._NAMED),
    "acceleration": (acceleration.Acceleration, acceleration._NAMED),
}
Choices = dict[str, Any]


def named_choices(options: Options) -> Choices:
    """Return the strategies that the user named, as checked objects."""
    named = {
        slot: _parse(slot, value)
        for slot in SLOTS
        if not is_auto(value := getattr(options, slot))
    }
    pairs = (("mu", options.mu), ("nu", options.nu))
    if constants := {name: value for name, value in pairs if value is not None}:
        nesterov = named.get("acceleration", acceleration.Nesterov())
        if not isinstance(nesterov, acceleration.Nesterov):
            raise ValueError(
                "mu and nu apply to acceleration='nesterov' or 'auto' only; got "
                f"acceleration={options.acceleration!r}."
            )
        for name in constants:
            if getattr(nesterov, name) is not None:
                raise ValueError(f"{name} is given twice: here and in {nesterov!r}.")
        named["acceleration"] = clone(nesterov).set_params(**constants)
    for strategy in named.values():
        if strategy is not None:
            strategy._check()
    return named


def is_prescribed(options: Options) -> bool:
    """Tell whether the user asked for a method, which must then run as it stands."""
    arguments = (getattr(options, name) for name in (*SLOTS, "block_size", "n_anchors"))
    has_constants = options.mu is not None or options.nu is not None
    return has_constants or not all(map(is_auto, arguments))


def gives_constants(strategy: Any) -> bool:
    """Tell whether a strategy is Nesterov's, with a given mu or nu."""
    is_nesterov = isinstance(strategy, acceleration.Nesterov)
    return is_nesterov and not (strategy.mu is None and strategy.nu is None)


def _parse(slot: str, value: Any) -> Any:
    base, names = SLOTS[slot]
    if isinstance(value, base):
        return value
    if (value is None or isinstance(value, str)) and value in names:
        return names[value]
    if slot == "blocks" and isinstance(value, (list, tuple, np.ndarray)):
        return blocks.Fixed(list(value))
    raise ValueError(
        f"{slot} must be 'auto', {', '.join(map(repr, names))} or an instance of "
        f"{base.__name__}; got {value!r}."
    )


def label(slot: str, strategy: Any) -> Any:
    """Return a strategy's name if it has one, or else the strategy."""
    for name, known in SLOTS[slot][1].items():
        if known is strategy:
            return name
    return strategy


def kind(slot: str, strategy: Any) -> Any:
    """Return the first name of a strategy's class, whatever its settings."""
    known = SLOTS[slot][1].items()
    return next((name for name, s in known if isinstance(strategy, type(s))), strategy)


def complete(
    problem: Solvable, named: Choices, preferences: Preferences, denied: Set[Need]
) -> Choices:
    """Fill in the first preferred strategies that fit the named ones, or refuse.

    The needs that are `denied` count as unmet, whatever the problem offers.
    """
    clash = partial(unmet, problem, denied=denied)
    for choices in _candidates(named, preferences):
        if clash(choices) is None:
            return choices
    raise ValueError(_refusal(problem.description, clash, named, preferences))


def _candidates(named: Choices, preferences: Preferences) -> Iterator[Choices]:
    columns = [
        [named[slot]]
        if slot in named
        else [names[n] for n in getattr(preferences, slot)]
        for slot, (_, names) in SLOTS.items()
    ]
    return (dict(zip(SLOTS, row, strict=True)) for row in product(*columns))


def unmet(
    problem: Solvable, choices: Choices, denied: Set[Need] = frozenset()
) -> tuple[str, Need] | None:
    """Return a strategy's argument and an unmet need of it, if there is one."""
    parts = choices | {"problem": problem}
    for slot, strategy in choices.items():
        needs = () if strategy is None else strategy._needs()
        if missing := [n for n in needs if n in denied or not n.is_met(parts[n.owner])]:
            return slot, min(
                missing, key=lambda n: (n.owner != "problem", n.description)
            )
    return None


def _refusal(
    description: str,
    clash_in: Callable[[Choices], tuple[str, Need] | None],
    named: Choices,
    preferences: Preferences,
) -> str:
    def works(choices: Choices) -> bool:
        return any(clash_in(c) is None for c in _candidates(choices, preferences))

    def show(slot: str) -> str:
        return f"{slot}={label(slot, choices[slot])!r}"

    # Blame a clash that is the user's own, if there is one.
    clashes = [
        (choices, *clash)
        for choices in _candidates(named, preferences)
        if (clash := clash_in(choices))
    ]
    choices, slot, need = max(
        clashes, key=lambda c: (c[1] in named) + (c[2].owner in (*named, "problem"))
    )
    other = description if need.owner == "problem" else show(need.owner)
    message = f"{show(slot)} cannot work with {other}: it needs {need.description}."
    for part in named:
        names = [n for n, s in SLOTS[part][1].items() if works(named | {part: s})]
        if names:
            message += f" It would work with {part}={' or '.join(map(repr, names))}"
            drops_constants = gives_constants(named[part]) and "nesterov" not in names
            message += ", and no mu or nu." if drops_constants else "."
    return message
