"""The arguments that every estimator and solve function shares."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from greedybcd._base.checks import check_int, check_real, is_auto
from greedybcd._base.typing import Array

#: Is handed a function that makes a sweep, which it calls, and one that returns the
#: solution. It returns whether the run should end.
Monitor = Callable[[Callable[[], object], Callable[[], Array]], bool]

# Mixing a seed takes as long as a small sweep, so the default's is mixed once.
_FIXED_SEED = np.random.SeedSequence(0)


@dataclass(frozen=True)
class Options:
    """A user's settings. Numbers are checked here, and strategies by the plan."""

    tol: float
    max_iter: int
    blocks: Any = "auto"
    block_size: Any = "auto"
    selection: Any = "auto"
    update: Any = "auto"
    acceleration: Any = "auto"
    mu: float | None = None
    nu: float | None = None
    n_anchors: Any = "auto"
    n_threads: Any = "auto"
    random_state: Any = None
    verbose: int = 0
    monitor: Monitor | None = None

    @classmethod
    def pick(
        cls, values: Mapping[str, Any], min_iter: int = 1, **overrides: Any
    ) -> "Options":
        """Take the options from among an estimator's or a function's arguments.

        `min_iter` is zero for the estimators whose twins take ``max_iter=0``.
        """
        check_int(
            overrides.get("max_iter", values.get("max_iter")), "max_iter", min_iter
        )
        return cls(
            **{name: values[name] for name in _NAMES if name in values} | overrides
        )

    @staticmethod
    def names() -> set[str]:
        return set(_NAMES)

    def __post_init__(self) -> None:
        check_real(self.tol, "tol", 0)
        check_int(self.verbose, "verbose", 0)
        for name, low in (("n_anchors", 0), ("n_threads", 1)):
            if not is_auto(value := getattr(self, name)):
                check_int(value, f"{name}, unless 'auto',", low)
        size = self.block_size
        if not (
            is_auto(size)
            or (isinstance(size, Integral) and int(size) >= 1)
            or (isinstance(size, Real) and 0 < float(size) <= 1)
        ):
            raise ValueError(
                "block_size must be 'auto', a positive integer or a fraction in "
                f"(0, 1]; got {size!r}."
            )
        generators = (np.random.RandomState, np.random.Generator)
        if not (self.random_state is None or isinstance(self.random_state, generators)):
            check_int(self.random_state, "random_state, unless None or a generator,", 0)

    def unnamed(self) -> "Options":
        """Return these options with every strategy left to the problem."""
        kept = {
            name: getattr(self, name)
            for name in ("n_threads", "random_state", "verbose", "monitor")
        }
        return Options(self.tol, self.max_iter, **kept)

    def after(self, n_iter: int) -> "Options":
        """Return the options for what follows a head start of so many sweeps."""
        return replace(self, max_iter=self.max_iter - n_iter)

    def rng(self) -> np.random.Generator:
        """Return a generator; None stands for a fixed seed."""
        if isinstance(self.random_state, np.random.RandomState):
            return np.random.default_rng(self.random_state.randint(2**31 - 1))
        return np.random.default_rng(self.random_state or _FIXED_SEED)

    @contextmanager
    def generator(self) -> Iterator[np.random.Generator]:
        """Give a run its `rng`, and draw from a `RandomState` only if that is used.

        Meta-estimators share one between themselves and their estimators. A draw that
        the twin does not make would change all that they do afterwards.
        """
        if not isinstance(self.random_state, np.random.RandomState):
            yield self.rng()
            return
        rng = replace(self, random_state=deepcopy(self.random_state)).rng()
        unused = rng.bit_generator.state
        yield rng
        if rng.bit_generator.state != unused:
            self.rng()


_NAMES = tuple(field.name for field in fields(Options) if field.name != "monitor")
