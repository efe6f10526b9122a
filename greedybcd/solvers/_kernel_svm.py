"""Kernel support vector machines."""

from greedybcd.engine._loop import solve
from greedybcd.engine._options import Options
from greedybcd.engine._result import Result
from greedybcd.problems.kernel_svm._dual import KernelSVMDual


def solve_machines(
    problem: KernelSVMDual, options: Options, siblings: list[Result]
) -> Result:
    """Solve some of a fit's machines, after those that gave the `siblings`."""
    # A small run's choice of one thread is for it alone.
    n_threads = problem.pool.size
    result = solve(problem, options, siblings=siblings)
    problem.pool.size = n_threads
    return result
