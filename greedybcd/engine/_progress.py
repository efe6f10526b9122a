"""The progress line."""

import math
import sys
import time

from greedybcd.engine._history import History


class Progress:
    """One line, rewritten in a terminal or a notebook, and repeated slowly in a log."""

    def __init__(self, tol: float, max_iter: int, verbose: int):
        self.tol, self.max_iter, self.verbose = tol, max_iter, verbose
        #: That of the current stage, and the sweeps of the earlier ones.
        self.history, self._n_before = History(), 0
        self._start = time.perf_counter()
        self._shown, self._width = -math.inf, 0

    def start(self, history: History) -> None:
        """Begin a stage."""
        self.history, self._n_before = history, self._n_before + len(self.history)
        if self.verbose and self._rewrites():
            self._write("preparing")

    def update(self) -> None:
        if not self.verbose:
            return
        history, now = self.history, self._elapsed()
        if self.verbose == 1 and now - self._shown < (0.1 if self._rewrites() else 2):
            return
        self._shown, done = now, len(history)
        left = "?"
        if done > 1:
            most = self.max_iter - self._n_before - done
            sweeps = min(history.sweeps_left(self.tol), most)
            each = (history.elapsed() - history.columns["time"][0]) / (done - 1)
            left = _duration(sweeps * each)
        self._write(f"{self._state(history.columns['error'][-1])}, {left} left")

    def finish(self, error: float, outcome: str) -> None:
        if self.verbose:
            self._write(f"{self._state(error)}, {outcome}")
            self.close()

    def close(self) -> None:
        """End the line, if one is open."""
        if self._width:
            self._width = 0
            print(flush=True)

    def _state(self, error: float) -> str:
        return (
            f"sweep {self._n_before + len(self.history)}: error {error:.1e} "
            f"(tol {self.tol:.0e}), {_duration(self._elapsed())} elapsed"
        )

    def _elapsed(self) -> float:
        return time.perf_counter() - self._start

    def _rewrites(self) -> bool:
        notebook = type(sys.stdout).__module__.startswith("ipykernel")
        terminal = getattr(sys.stdout, "isatty", bool)()
        return self.verbose == 1 and (terminal or notebook)

    def _write(self, line: str) -> None:
        if self._rewrites():
            print("\r" + line.ljust(self._width), end="", flush=True)
            self._width = len(line)
        else:
            print(line, flush=True)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
