"""Estimating mu and nu while a run goes on."""

import math


class Constants:
    """The mu and nu in use: the user's, or estimates that start as the plain method.

    Momentum tuned for `mu` shrinks an error whose true constant is smaller by a factor
    ``exp(-s)`` a step, where that constant is ``nu * s * (2 * tau - s)``. So whenever
    the objective falls more slowly than `mu` promises, `s` gives a better `mu`.
    """

    def __init__(self, mu: float | None, nu: float | None, n_steps: int) -> None:
        self.n_steps = n_steps
        self.nu = float(n_steps) if nu is None else nu
        self.mu = 1 / self.nu if mu is None else mu
        self._estimates_mu = mu is None
        pairs = (("mu", mu), ("nu", nu))
        #: The user's values, in words.
        self.given = " and ".join(f"{k}={v:g}" for k, v in pairs if v is not None)
        self._falls: list[float] = []

    def observe(self, fall: float) -> None:
        """Take note of how far the objective fell in a sweep."""
        if not self._estimates_mu:
            return
        tau = math.sqrt(self.mu / self.nu)
        window = math.ceil(1 / (tau * self.n_steps))
        self._falls.append(fall)
        # The first window, in which the momentum builds up, says nothing.
        if len(self._falls) < 3 * window:
            return
        earlier, later = sum(self._falls[window:-window]), sum(self._falls[-window:])
        del self._falls[:window]
        if earlier > 0 and later > 0:
            rate = math.log(earlier / later) / (2 * window * self.n_steps)
            if rate < 0.4 * tau:
                self.mu = max(self.nu * rate * (2 * tau - rate), self.mu / 10)
                self._falls = []

    def back_off(self) -> None:
        """Move towards ``mu * nu = 1``, the plain method, which cannot diverge."""
        if self._estimates_mu:
            self.mu = min(1.5 * self.mu, 1 / self.nu)
        self.nu = max(min(1.5 * self.nu, 1 / self.mu), 1)
        self._falls = []
