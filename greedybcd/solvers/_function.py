"""A user's own function."""

from greedybcd._base.thread_pool import ThreadPool
from greedybcd._base.typing import Array
from greedybcd.engine._loop import Callback, solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.problems import SmoothFunction
from greedybcd.problems.function._function_problem import FunctionProblem


def minimize_function(
    function: SmoothFunction,
    start: Array | None,
    options: Options,
    callback: Callback | None,
) -> Result:
    """Minimise it on one thread, since it need not be safe to call from several."""
    return solve(FunctionProblem(function, start, ThreadPool()), options, callback)
