"""Solvers for linear systems, in the manner of SciPy's."""

from greedybcd.engine._result import Result
from greedybcd.linalg._spd import solve_spd

__all__ = ["Result", "solve_spd"]
