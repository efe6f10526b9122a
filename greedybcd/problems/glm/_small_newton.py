"""Compiled Newton steps for two-class models on small tables.

There the arithmetic of a step takes a few microseconds, and the Python that forms and
factorises its Hessian takes hundreds. The step is the same either way.
"""

from greedybcd._base.typing import Array
from greedybcd.losses import Logistic, SquaredHinge
from greedybcd.operators.design._design import Design
from greedybcd.operators.design._small_design import SmallDesign
from greedybcd.problems.glm._data_fit import DataFit, WeightedLoss
from greedybcd.problems.glm._small_newton_fast import MarginNewton

# With more rows NumPy's vectorised exponentials are quicker, and with more columns
# conjugate gradients may be.
_MOST_ROWS, _MOST_COLUMNS = 2500, 128


def has_compiled_steps(design: Design, loss: DataFit) -> bool:
    """Tell whether `margin_newton` suits this model."""
    n_rows, n_columns = design.shape
    if not (isinstance(design, SmallDesign) and isinstance(loss, WeightedLoss)):
        return False
    # A subclass may have other formulas.
    if type(loss.loss) not in (Logistic, SquaredHinge) or loss.needs_damping:
        return False
    return n_rows <= _MOST_ROWS and n_columns <= _MOST_COLUMNS


def margin_newton(design: Design, loss: DataFit, l2: Array) -> MarginNewton:
    """Return the compiled steps on all the coefficients."""
    assert isinstance(design, SmallDesign)
    assert isinstance(loss, WeightedLoss)
    samples = design.array, *loss.targets_and_weights(), loss.offset
    return MarginNewton(*samples, l2, type(loss.loss) is Logistic, loss.least_curvature)
