"""When a stage ends, and why."""

import math
from collections.abc import Callable
from enum import Enum

from greedybcd.engine._defaults import TYPICAL_SWEEPS
from greedybcd.engine._history import History
from greedybcd.engine._options import Options
from greedybcd.engine._plan import Plan
from greedybcd.problems._solvable import Certificate, Solvable, allowed_gap

# Failed certificates in a row, none better by a tenth than the best, that end a run.
_PATIENCE = 3
# Sweeps in a row that lower neither the error nor the objective, which end a run too.
_MOST_IDLE_SWEEPS = 20
# An objective that falls by less than this share in half of a run is only creeping.
_CREEP = 1e-5


class Stop(Enum):
    """Why a stage ended."""

    CONVERGED = "converged"
    MAX_ITER = "reached max_iter"
    STALLED = "stalled"
    DIVERGED = "diverged"
    HOPELESS = "gave up"
    REQUESTED = "was stopped by a callback"
    SLOW = "was slower than a direct solve"
    DECLINED = "declined"
    NO_MINIMUM = "found no minimum, and stopped short of underflow"

    @property
    def reason(self) -> str:
        return self.value


def is_met(certificate: Certificate, tol: float) -> bool:
    """Tell whether a certificate shows convergence."""
    error, objective, excess, rounding = certificate
    return error <= tol and all(excess - rounding <= allowed_gap(tol) * objective)


class StoppingTest:
    """Watches the running error of one stage, and asks for certificates.

    A stage has converged when its certificate meets `tol`, and its objective is known
    to be near the least one. The first is relative to the start, and so is not enough:
    one large column or coefficient makes it small for a poor model.
    """

    def __init__(
        self, problem: Solvable, plan: Plan, options: Options, history: History
    ) -> None:
        self.problem, self.plan, self.history = problem, plan, history
        self.tol, self.max_iter = options.tol, options.max_iter
        #: The problem that the sweeps work on, which anchors make a smaller one.
        self.swept = problem
        #: Whether each sweep is one step, which should then make quick progress.
        self.has_one_block = False
        #: The latest certificate.
        self.error = math.inf
        #: The latest relative gap over the one that is allowed, once `tol` was met.
        self._excess = math.inf
        #: The running error at which the next certificate is due.
        self._trigger = self.tol
        self._best = math.inf, math.inf
        self._n_failures, self._next_sharpening = 0, 0
        #: The length of the history when a certificate last improved on the best.
        self._last_gain = 0

    def before_sweeps(self) -> Stop | None:
        """Certify the start."""
        self.error = self.problem.certify(self.tol)
        if stop := self._end_runaway():
            return stop
        if self._is_converged() and self.problem.meets_gradient_tol(
            self.error, self.tol
        ):
            return self._finish(Stop.CONVERGED)
        return None if self.max_iter else Stop.MAX_ITER

    def may_end(self) -> bool:
        """Tell whether the sweep that is about to be recorded could be the last."""
        is_last = len(self.history) + 1 >= self.max_iter
        return is_last or self.swept.measure()["error"] <= self._trigger

    def record_sweep(self) -> None:
        # One exact step on everything leaves nothing for a running error to tell.
        if self.plan.is_direct:
            self.error = self.swept.certify(self.tol)
        self.history.add(self.swept.measure())

    def after_sweep(self, is_enough: bool, restart: Callable[[], None]) -> Stop | None:
        """Return why to stop, if so. `restart` is called if the run goes on afresh."""
        stop = None if is_enough else self._end_runaway()
        if stop is None and (stop := self._verdict(is_enough, restart)):
            stop = stop if stop is Stop.REQUESTED else self._finish(stop)
        if stop:
            self.history.columns["error"][-1] = self.error
        return stop

    def _end_runaway(self, is_last: bool = False) -> Stop | None:
        if (ending := self.problem.end_runaway(self.tol, is_last)) is None:
            return None
        self.error = ending.error
        return self._settle() if ending.is_converged else Stop.NO_MINIMUM

    def _finish(self, stop: Stop) -> Stop:
        """Choose among the points that the objective can hardly tell apart."""
        if ending := self._end_runaway(is_last=True):
            return ending
        return self._settle() if stop is Stop.CONVERGED else stop

    def _settle(self) -> Stop:
        self.error = self.problem.settle_flat_directions(self.error, self.tol)
        return Stop.CONVERGED

    def _verdict(self, is_enough: bool, restart: Callable[[], None]) -> Stop | None:
        running, is_direct = self.history.columns["error"][-1], self.plan.is_direct
        stop = Stop.REQUESTED if is_enough else self._reason_to_give_up(running)
        is_flat = self._is_flat()
        if not (stop or is_direct or is_flat or running <= self._trigger):
            return None
        if not is_direct:
            self.error = self.swept.certify(self.tol)
        is_converged = self._is_converged()
        if not (is_converged or stop) and self._is_stuck(running):
            stop = Stop.STALLED
        is_settled = is_converged and self.problem.meets_gradient_tol(
            self.error, self.tol
        )
        if (is_flat and not is_settled) or (
            stop in (Stop.STALLED, Stop.MAX_ITER) and not is_converged
        ):
            self._next_sharpening = len(self.history) + max(len(self.history) // 4, 2)
            self.error = min(self.error, self.problem.sharpen(self.tol))
            is_converged = self._is_converged()
            is_settled = is_converged and self.problem.meets_gradient_tol(
                self.error, self.tol
            )
        self.history.columns["error"][-1] = self.error
        if is_settled or (is_converged and stop):
            return Stop.CONVERGED
        if not (stop or is_converged):
            restart()
            self._aim()
        return stop

    def explain(self, stop: Stop, error: float) -> str:
        """Say what fell short of convergence, and what would help."""
        if stop is Stop.NO_MINIMUM:
            return "A penalty, however weak, gives the objective a minimum."
        advice = {
            Stop.MAX_ITER: "Raise max_iter or tol.",
            Stop.STALLED: "More sweeps do not lower the error: raise tol.",
            Stop.DIVERGED: "Lower mu, raise nu, or let the acceleration restart.",
        }.get(stop, "")
        if error <= self.tol < self.error:
            return f"That is for an earlier stage's answer, which is returned. {advice}"
        if error <= self.tol:
            advice = "Raise max_iter." if stop is Stop.MAX_ITER else ""
            if self.problem.dtype == "float32":
                advice += " Data in float64 would leave less rounding."
            share = 2 * self.problem.allowed_gap(self.tol)
            advice = (
                "That meets tol, but the objective could not be shown to be within "
                f"{share:.1%} of the least. {advice.strip()}"
            )
        elif self.problem.dtype == "float32" and error < 1e-4:
            return f"{advice} Coefficients in float32 limit the error to about 1e-7."
        return f"{advice.strip()} {self.problem.advice}".strip()

    def _is_converged(self) -> bool:
        self._excess = math.inf
        if self.error <= self.tol:
            gap = self.problem.relative_gap(self.tol)
            self._excess = gap / self.problem.allowed_gap(self.tol)
        return self._excess <= 1

    def _is_flat(self) -> bool:
        """Tell whether whole steps have ceased to help, as they do at the minimum."""
        return (
            self.has_one_block
            and len(self.history) >= self._next_sharpening
            and self.history.is_flat(self.problem.dtype == "float32")
        )

    def _is_stuck(self, running: float) -> bool:
        """Count certificates that fail where the running error said they would not."""
        is_misled = self.plan.is_direct or self.error > 1.5 * running
        best_error, best_excess = self._best
        is_better = self.error < 0.9 * best_error or self._excess < 0.9 * best_excess
        self._n_failures = 0 if is_better else self._n_failures + is_misled
        self._best = min(best_error, self.error), min(best_excess, self._excess)
        if is_better:
            self._last_gain = len(self.history)
        return self._n_failures >= _PATIENCE or self._is_creeping()

    def _is_creeping(self) -> bool:
        """Tell whether a run that rounding may hold back has long made no progress."""
        done, objectives = len(self.history), self.history.columns["objective"]
        span = done - self._last_gain
        is_near = self.error <= self.tol or self.problem.dtype == "float32"
        if not is_near or span <= max(_MOST_IDLE_SWEEPS, done / 2):
            return False
        return objectives[-span] - objectives[-1] <= _CREEP * abs(objectives[-1])

    def _aim(self) -> None:
        """Set the running error at which the certificate is likely to pass."""
        running = self.swept.measure()["error"]
        if self.error <= self.tol:
            # A gap falls no faster than the square of the error.
            self._trigger = running / min(math.sqrt(self._excess), 100)
        else:
            # Where the running error is only an estimate, allow for its optimism.
            optimism = running / self.error
            self._trigger = self.tol * (0.8 * optimism if optimism < 0.9 else 1)

    def _reason_to_give_up(self, error: float) -> Stop | None:
        done, direct_cost = len(self.history), self.plan.direct_cost
        if not error < 1e100:
            return Stop.DIVERGED
        if self.problem.sweeps_needed > self.max_iter:
            return Stop.HOPELESS
        if done >= self.max_iter:
            return Stop.MAX_ITER
        if self.history.idle_sweeps > max(_MOST_IDLE_SWEEPS, done / 2):
            return Stop.DIVERGED if error > 1e6 else Stop.STALLED
        # An extrapolation can mislead, so it counts once some real time is spent.
        if done >= max(TYPICAL_SWEEPS / 2, min(direct_cost / 12, 100)):
            left = self.history.sweeps_left(min(self.tol, self._trigger))
            too_many = min(direct_cost, self.max_iter - done)
            if done < min(direct_cost / 4, 100):
                # Until then it must be clear, and rest on some progress.
                too_many = 2 * direct_cost if left < math.inf else math.inf
            if direct_cost < self.max_iter and left > too_many:
                return Stop.SLOW
        return None
