"""The loop that every fit runs."""

import math
from collections.abc import Callable

from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from greedybcd._base.checks import is_auto
from greedybcd._base.factor import NotPositiveDefiniteError
from greedybcd._base.typing import Array
from greedybcd._base.warn import warn
from greedybcd.acceleration import Accelerator
from greedybcd.acceleration._acceleration import Steps
from greedybcd.engine._history import History
from greedybcd.engine._options import Options
from greedybcd.engine._plan import Plan, direct_plan, make_plan
from greedybcd.engine._progress import Progress
from greedybcd.engine._record import StrategyRecord
from greedybcd.engine._result import Result
from greedybcd.engine._steps import make_steps
from greedybcd.engine._stopping import Stop, StoppingTest
from greedybcd.problems._protocols import ask
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.systems._anchors import AnchoredSystem
from greedybcd.problems.systems._system import LinearSystem

Callback = Callable[[Array], object]


def solve(
    problem: Solvable,
    options: Options,
    callback: Callback | None = None,
    warns: bool = True,
) -> Result:
    """Minimise `problem` to its certificate, or warn."""
    plan = make_plan(problem, options)
    if is_auto(options.n_threads) and not plan.is_worth_threads(problem):
        problem.pool.size = 1
    run = _Run(problem, options, callback)
    try:
        run.progress.start()
        stop = run.follow(plan)
        may_change = plan.is_direct or plan.direct_cost < math.inf
        while may_change and stop in (
            Stop.SLOW,
            Stop.STALLED,
            Stop.HOPELESS,
            Stop.DIVERGED,
        ):
            if (fallback := run.problem.fallback(stop is Stop.SLOW)) is None:
                break
            run.problem = fallback
            stop = run.follow(direct_plan(fallback))
        if stop in (Stop.CONVERGED, Stop.REQUESTED):
            x, error = run.problem.solution(), run.test.error
        else:
            x, error = run.problem.best_solution(run.test.error)
        run.progress.finish(error, stop.reason)
    finally:
        run.progress.close()

    message = (
        f"The solver {stop.reason} after {len(run.history)} sweeps, with an error of "
        f"{error:.3g} for tol={options.tol:.3g}."
    )
    if warns and stop not in (Stop.CONVERGED, Stop.REQUESTED):
        warn(f"{message} {run.test.explain(stop, error)}".strip(), ConvergenceWarning)
    return Result(
        x=x,
        converged=stop is Stop.CONVERGED,
        n_iter=len(run.history),
        error=error,
        message=message,
        strategy=run.strategy,
        history=run.history.arrays(),
        stages=run.stages,
    )


def _unmonitored(sweep: Callable[[], object], solution: object) -> bool:
    sweep()
    return False


class _Run:
    def __init__(self, problem: Solvable, options: Options, callback: Callback | None):
        self.problem, self.options, self.callback = problem, options, callback
        self.history = History()
        self.progress = Progress(
            self.history, options.tol, options.max_iter, options.verbose
        )
        self.strategy = StrategyRecord()
        self.stages: list[Bunch] = []

    def follow(self, plan: Plan) -> Stop:
        """Run a stage. On return, `test` holds the solution's certificate."""
        problem, n_before = self.problem, len(self.history)
        self.estimates: dict[str, float] = {}
        self.history.begin_stage()
        self.test = StoppingTest(problem, plan, self.options, self.history)
        try:
            stop = self._run_stage(plan)
        except NotPositiveDefiniteError:
            if not problem.may_factorize_whole or plan.direct_cost == math.inf:
                raise
            stop = Stop.SLOW
        self.strategy = plan.summary(n_threads=problem.pool.size, **self.estimates)
        self.stages.append(
            StrategyRecord(
                **self.strategy,
                problem=problem.description,
                is_direct=plan.factorizes(problem),
                n_iter=len(self.history) - n_before,
                error=self.test.error,
                converged=stop is Stop.CONVERGED,
                reason=stop.reason,
            )
        )
        return stop

    def _run_stage(self, plan: Plan) -> Stop:
        if stop := self.test.before_sweeps():
            # A run with no sweeps has the same columns, all empty.
            for name in self.problem.measure():
                self.history.columns.setdefault(name, [])
            return stop
        problem, choices = self.problem, plan.choices
        with self.options.generator() as rng:
            if plan.n_anchors:
                whole = ask(problem, LinearSystem)
                problem = self.test.swept = AnchoredSystem(whole, plan.n_anchors, rng)
            layout = choices["blocks"].start(problem, plan.block_size, rng)
            self.test.has_one_block = layout.n_steps == 1 and not plan.follows_graph
            steps = make_steps(problem, choices, layout, rng)
            accelerator = Accelerator()
            if choices["acceleration"] is not None:
                accelerator = choices["acceleration"].start(problem, layout)
            stop = self._sweep(problem, accelerator, steps)
        self.estimates = accelerator._estimates()
        return stop

    def _sweep(self, problem: Solvable, accelerator: Accelerator, steps: Steps) -> Stop:
        def sweep() -> None:
            accelerator.sweep(steps)
            accelerator._finish(steps, self.test.may_end)
            self.test.record_sweep()
            self.progress.update()
            if self.callback:
                self.callback(problem.solution())

        monitor = self.options.monitor or _unmonitored
        while True:
            is_enough = monitor(sweep, problem.solution)
            if stop := self.test.after_sweep(is_enough, accelerator.restart):
                return stop
