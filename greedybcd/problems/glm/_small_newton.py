"""Compiled Newton steps for two-class models on small tables.

There the arithmetic of a step takes a few microseconds, and the Python that forms and
factorises its Hessian takes hundreds. The step is the same either way.
"""

from greedybcd.losses import Logistic, SquaredHinge
from greedybcd.operators.design._small_design import SmallDesign
from greedybcd.problems.glm._composite import Composite
from greedybcd.problems.glm._data_fit import WeightedLoss
from greedybcd.problems.glm._small_newton_fast import MarginNewton

# With more rows NumPy's vectorised exponentials are quicker, and with more columns
# conjugate gradients may be.
_MOST_ROWS, _MOST_COLUMNS = 2500, 128


def compiled_newton(problem: Composite) -> MarginNewton | None:
    """Return the compiled steps on all the coefficients, if the problem has any."""
    design, loss = problem.design, problem.loss
    n_rows, n_columns = design.shape
    if not (isinstance(design, SmallDesign) and isinstance(loss, WeightedLoss)):
        return None
    # A subclass may have other formulas.
    if type(loss.loss) not in (Logistic, SquaredHinge) or loss.needs_damping:
        return None
    if problem.penalty is not None or n_rows > _MOST_ROWS or n_columns > _MOST_COLUMNS:
        return None
    samples = design.array, *loss.targets_and_weights(), loss.offset
    return MarginNewton(
        *samples, problem.l2, type(loss.loss) is Logistic, loss.least_curvature
    )
