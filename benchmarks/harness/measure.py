"""Measuring one contender on one case."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from benchmarks.harness.process import WorkerProcess
from benchmarks.harness.spec import Case, Contender, Problem, Score

#: The tolerances that a search tries are this factor apart.
RUNG = math.sqrt(10)
#: A search goes at most this many rungs from its start, and this many at a time.
MAX_RUNGS, MAX_LEAP = 16, 4
#: A fit is timed twice, or if it is shorter than this many seconds, thrice or more.
LONG_FIT = 1.0
#: The seconds for which a fit is repeated.
REPEAT_FOR = 0.5
#: Seconds allowed for what is not a timed fit: importing, compiling, moving data.
SETUP_LIMIT = 300.0


@dataclass(frozen=True)
class Measurement:
    """How a contender did. The README describes the fields."""

    status: str
    seconds: float | None = None
    peak_mb: float | None = None
    idle_mb: float | None = None
    tol: float | None = None
    runs: int = 0
    score: Score = field(default_factory=dict)
    note: str = ""
    libraries: dict[str, str] = field(default_factory=dict)
    blas_bits: int | None = None
    loop_bits: int | None = None


def search(
    attempt: Callable[[int], Measurement], target: float, patience: float
) -> Measurement:
    """Return the attempt at the loosest rung that reaches `target`, or the last miss.

    Rung 0 is the contender's own tolerance and higher rungs are tighter. After a miss
    the search leaps as far as it would have to if the error fell with the tolerance.
    After a hit it steps back until it misses. A miss that takes over `patience` seconds
    ends the search, since a tighter tolerance would only take longer.
    """
    rung, missed = 0, -MAX_RUNGS
    while (best := attempt(rung)).status != "ok":
        if rung >= MAX_RUNGS or "error" not in best.score:
            return best
        if best.seconds is not None and best.seconds > patience:
            return replace(best, status="cut off")
        leap = round(math.log(best.score["error"] / target, RUNG))
        rung, missed = rung + min(max(leap, 1), MAX_LEAP), rung
    for looser in range(rung - 1, missed, -1):
        if (other := attempt(looser)).status != "ok":
            break
        best = other
    return best


def measure(
    worker: WorkerProcess,
    case: Case,
    problem: Problem,
    contender: Contender,
    limit: float,
    patience: float,
) -> Measurement:
    """Time a contender, allowing `limit` seconds for each fit.

    `patience` is passed to `search`.

    Raises
    ------
    WorkerError
        If the contender is absent, crashes or runs out of time.
    """
    visible = replace(problem, held_out=None)
    at_rest = worker.call("warm_up", contender, visible.miniature(), limit=SETUP_LIMIT)
    worker.call("load", visible, limit=SETUP_LIMIT)

    def attempt(rung: int) -> Measurement:
        tol = contender.tol / RUNG**rung
        seconds, peak_mb, _ = worker.call("fit", tol, 1, limit=limit)
        score = case.score(problem, worker.call("answer", limit=SETUP_LIMIT))
        reached = case.target is None or score["error"] <= case.target
        return Measurement(
            "ok" if reached else "missed",
            seconds,
            peak_mb,
            tol=tol,
            runs=1,
            score={name: float(x) for name, x in score.items() if math.isfinite(x)},
            **at_rest,
        )

    if contender.search and case.target is not None:
        first = search(attempt, case.target, patience)
    else:
        first = attempt(0)
    assert first.seconds is not None
    if first.status != "ok":
        return first
    fewest = 1 if first.seconds > LONG_FIT else 2
    seconds, _, repeats = worker.call(
        "fit", first.tol, fewest, REPEAT_FOR, limit=SETUP_LIMIT + 2 * first.seconds
    )
    return replace(first, seconds=min(seconds, first.seconds), runs=1 + repeats)
