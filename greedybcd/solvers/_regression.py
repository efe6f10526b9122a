"""The samples of a least-squares fit, prepared only as far as its stages need."""

from contextlib import ExitStack
from typing import Any

from greedybcd._base.typing import Array, Matrix
from greedybcd.engine._choices import is_prescribed
from greedybcd.engine._options import Options
from greedybcd.engine._threads import thread_pool
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._prepare import Prepared, prepare
from greedybcd.problems.least_squares._small import SmallDesign


class Samples(ExitStack):
    """Starts the fit's threads if a `design` is asked for, and stops them on exit."""

    def __init__(
        self, X: Matrix, weights: Array | None, centre: bool, options: Options
    ) -> None:
        super().__init__()
        self._data: tuple[Any, ...] = X, weights, centre, options.n_threads
        self._prepared: Prepared | None = None
        #: None unless the table is small, and no method is named.
        self.small = (
            None if is_prescribed(options) else SmallDesign.of(X, weights, centre)
        )

    def design(self) -> Design:
        if self._prepared is None:
            X, weights, centre, n_threads = self._data
            pool = self.enter_context(thread_pool(n_threads))
            self._prepared = prepare(X, pool, weights=weights, centre=centre)
        return self._prepared.design

    @property
    def means(self) -> Array:
        """What the stages that have run subtracted from the columns."""
        source = self._prepared or self.small
        assert source is not None
        return source.means
