"""The loop that every fit runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from greedybcd._base.checks import is_auto
from greedybcd._base.factor import NotPositiveDefiniteError
from greedybcd._base.typing import Array
from greedybcd._base.warn import warn
from greedybcd.acceleration import Accelerator
from greedybcd.acceleration._acceleration import Steps
from greedybcd.engine._history import History, concatenate
from greedybcd.engine._options import Options
from greedybcd.engine._plan import DIRECT, Plan, make_plan
from greedybcd.engine._progress import Progress
from greedybcd.engine._record import StrategyRecord
from greedybcd.engine._result import Result
from greedybcd.engine._stages import (
    AtOnce,
    Attempt,
    Direct,
    SmallProblem,
    Stages,
    Sweeps,
    sweeps_or_direct,
)
from greedybcd.engine._steps import make_steps
from greedybcd.engine._stopping import Stop, StoppingTest, is_met
from greedybcd.problems._protocols import ask
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.systems._anchors import AnchoredSystem
from greedybcd.problems.systems._system import LinearSystem

Callback = Callable[[Array], object]


def solve(
    stages: Stages | Solvable,
    options: Options,
    callback: Callback | None = None,
    siblings: Sequence[Result] = (),
) -> Result:
    """Run a family's stages, or sweep on one problem, and warn if that falls short.

    All the stages together get `max_iter` sweeps. `siblings` are the results for the
    same fit's other machines: if one of those has fallen short, that warning is enough.
    """
    if isinstance(stages, Solvable):
        stages = sweeps_or_direct(Sweeps(stages))
    run = _Run(options, callback)
    result = run.result(attempt := run.until_done(stages))
    has_warned = not all(sibling.converged for sibling in siblings)
    if not (has_warned or attempt.stop in (Stop.CONVERGED, Stop.REQUESTED)):
        warn(f"{result.message} {attempt.advice}".strip(), ConvergenceWarning)
    return result


def advance(stage: Sweeps, options: Options) -> Result:
    """Run a stage that is not meant to finish, and so has nothing to warn of.

    That is a step of ``partial_fit``, or a head start that several fits share.
    """
    run = _Run(options, None)
    return run.result(run.until_done(sweeps_or_direct(stage)))


def _unmonitored(sweep: Callable[[], object], solution: object) -> bool:
    sweep()
    return False


class _Run:
    def __init__(self, options: Options, callback: Callback | None):
        self.options, self.callback = options, callback
        self.progress = Progress(options.tol, options.max_iter, options.verbose)
        self.strategy = StrategyRecord()
        self.records: list[Bunch] = []
        self.histories: list[dict[str, Array]] = []
        self.n_iter = 0

    def until_done(self, stages: Stages) -> Attempt:
        """Run stages until there are no more, or none can follow."""
        attempt = None
        try:
            stage = next(stages)
            while not (attempt and attempt.is_last):
                if isinstance(stage, AtOnce):
                    stage = stages.send(attempt := self._at_once(stage.problem))
                    continue
                options, plan = self._plan(stage)
                try:
                    attempt = self.follow(stage, options, plan)
                except NotPositiveDefiniteError as error:
                    stage = stages.throw(error)
                else:
                    # The next stage may need the memory of this one's matrix.
                    del stage
                    stage = stages.send(attempt)
        except StopIteration as done:
            attempt = done.value
        except BaseException:
            self.progress.close()
            raise
        finally:
            stages.close()
        assert attempt is not None
        self.progress.finish(attempt.error, attempt.stop.reason)
        return attempt

    def result(self, attempt: Attempt) -> Result:
        message = (
            f"The solver {attempt.stop.reason} after {self.n_iter} sweeps, with an "
            f"error of {attempt.error:.3g} for tol={self.options.tol:.3g}."
        )
        return Result(
            x=attempt.x,
            converged=attempt.converged,
            n_iter=self.n_iter,
            error=attempt.error,
            message=message,
            strategy=self.strategy,
            history=concatenate(self.histories),
            stages=self.records,
        )

    def _at_once(self, problem: SmallProblem) -> Attempt:
        history, options = History(), self.options
        found = problem.solve() if options.max_iter else None
        if found is None or not is_met(found[1], options.tol):
            return Attempt(None, math.inf, Stop.DECLINED, "", True, True, is_last=False)
        (x, certificate), stop = found, Stop.CONVERGED
        objective = problem.reported_objective(certificate)

        def sweep() -> None:
            history.add({"error": certificate.error, "objective": objective})
            self.progress.update()
            if self.callback:
                self.callback(x.copy())

        self.progress.start(history)
        (options.monitor or _unmonitored)(sweep, x.copy)
        n_threads = 1 if is_auto(options.n_threads) else options.n_threads
        self.strategy = StrategyRecord(
            **DIRECT, block_size=len(x), n_anchors=0, n_threads=n_threads
        )
        self._record(problem.description, True, history, certificate.error, stop)
        return Attempt(x, certificate.error, stop, "", True, True, is_last=False)

    def _record(
        self, problem: str, is_direct: bool, history: History, error: float, stop: Stop
    ) -> None:
        self.n_iter += len(history)
        self.histories.append(history.arrays())
        self.records.append(
            StrategyRecord(
                **self.strategy,
                problem=problem,
                is_direct=is_direct,
                n_iter=len(history),
                error=error,
                converged=stop is Stop.CONVERGED,
                reason=stop.reason,
            )
        )

    def _plan(self, stage: Sweeps) -> tuple[Options, Plan]:
        """Return the options of a stage, with its share of the sweeps, and its plan."""
        options, problem = self.options, stage.problem
        if not stage.takes_strategies:
            options = options.unnamed()
        left = options.max_iter - self.n_iter
        if not isinstance(stage, Direct):
            left = int(max(min(left - stage.spare, stage.most), 0))
        if left != options.max_iter:
            options = replace(options, max_iter=left)
        if isinstance(stage, Direct):
            return options, Plan.direct(problem)
        plan = make_plan(problem, options)
        if is_auto(options.n_threads) and not plan.is_worth_threads(problem):
            problem.pool.size = 1
        return options, plan

    def follow(self, stage: Sweeps, options: Options, plan: Plan) -> Attempt:
        """Run a stage, and record it."""
        problem, history = stage.problem, History()
        test = StoppingTest(problem, plan, options, history)
        self.progress.start(history)
        self.estimates: dict[str, float] = {}
        try:
            stop = self._run_stage(stage, test)
        except NotPositiveDefiniteError:
            if not problem.may_factorize_whole or plan.direct_cost == math.inf:
                raise
            stop = Stop.SLOW
        self.strategy = plan.summary(n_threads=problem.pool.size, **self.estimates)
        is_direct = plan.factorizes(problem)
        self._record(problem.description, is_direct, history, test.error, stop)
        if stop in (Stop.CONVERGED, Stop.REQUESTED):
            x, error, advice = problem.solution(), test.error, ""
        else:
            x, error = problem.best_solution(test.error)
            advice = test.explain(stop, error)
        is_spent = self.n_iter >= self.options.max_iter and stop is not Stop.CONVERGED
        return Attempt(
            stage.answer(x),
            error,
            stop,
            advice,
            is_direct=is_direct,
            allows_direct=plan.is_direct or plan.direct_cost < math.inf,
            is_last=is_spent or stop is Stop.REQUESTED,
        )

    def _run_stage(self, stage: Sweeps, test: StoppingTest) -> Stop:
        problem, plan = stage.problem, test.plan
        if stop := test.before_sweeps():
            # A run with no sweeps has the same columns, all empty.
            for name in problem.measure():
                test.history.columns.setdefault(name, [])
            return stop
        choices = plan.choices
        with self.options.generator() as rng:
            if plan.n_anchors:
                whole = ask(problem, LinearSystem)
                problem = test.swept = AnchoredSystem(whole, plan.n_anchors, rng)
            layout = choices["blocks"].start(problem, plan.block_size, rng)
            test.has_one_block = layout.n_steps == 1 and not plan.follows_graph
            steps = make_steps(problem, choices, layout, rng)
            accelerator = Accelerator()
            if choices["acceleration"] is not None:
                accelerator = choices["acceleration"].start(problem, layout)
            stop = self._sweep(stage, test, accelerator, steps)
        self.estimates = accelerator._estimates()
        return stop

    def _sweep(
        self, stage: Sweeps, test: StoppingTest, accelerator: Accelerator, steps: Steps
    ) -> Stop:
        def answer() -> Array:
            return stage.answer(test.swept.solution())

        def sweep() -> None:
            accelerator.sweep(steps)
            accelerator._finish(steps, test.may_end)
            test.record_sweep()
            self.progress.update()
            if self.callback and not stage.is_preliminary:
                self.callback(answer())

        monitor = self.options.monitor or _unmonitored
        while True:
            is_enough = monitor(sweep, answer)
            if stop := test.after_sweep(is_enough, accelerator.restart):
                return stop
