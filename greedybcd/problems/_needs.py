"""What a strategy may need of the problem or of another strategy.

The words complete a refusal: "... cannot work with ...: it needs ...".
"""

from greedybcd._base.strategy import Need
from greedybcd.penalties._separable import SeparablePenalty
from greedybcd.problems import _protocols as protocols
from greedybcd.problems._problem import Problem
from greedybcd.problems.function._function_problem import FunctionProblem
from greedybcd.problems.glm._composite import Composite
from greedybcd.problems.kernel_svm._protocol import SumConstrained
from greedybcd.problems.systems._quadratic import Quadratic


def _protocol(protocol: type, words: str) -> Need:
    return Need("problem", words, lambda problem: problem.offers(protocol))


def _offer(owner: str, words: str) -> Need:
    need: Need = Need(owner, words, lambda strategy: need in strategy._offers)
    return need


LINEAR_SYSTEM = _protocol(Quadratic, "a positive definite linear system")
BOUNDED_HESSIAN = _protocol(
    protocols.BoundedHessian, "a bound on the Hessian, such as hessian_bound"
)
# These problems know the scale of each coordinate even if they offer no such bound.
COORDINATE_SCALES = Need(
    "problem",
    BOUNDED_HESSIAN.description,
    lambda p: (
        p.offers(protocols.BoundedHessian) or isinstance(p, (Composite, SumConstrained))
    ),
)
NEIGHBORHOODS = _protocol(
    protocols.Neighborhoods, "a notion of which coordinates are near each other"
)
WORKING_SETS = _protocol(
    protocols.WorkingSets, "a problem that a few coordinates can solve"
)
DENSE_COLUMNS = _protocol(
    protocols.DenseColumns,
    "a linear model of one output on dense X, with no L1 penalty",
)
SKETCH = _protocol(
    protocols.Sketchable, "a matrix whose rows or columns are the coordinates"
)
GRAPH = _protocol(protocols.SparseGraph, "a sparse linear system, with no anchors")
DUAL_SWEEPS = _protocol(
    protocols.DualSweeps, "logistic regression with an even L2 penalty, on X in memory"
)
SUM_CONSTRAINT = _protocol(SumConstrained, "coordinates that must add up to zero")

NO_SUM_CONSTRAINT = Need(
    "problem",
    "coordinates that no equality constraint ties together",
    lambda p: not p.offers(SumConstrained),
)
QUADRATIC_LOSS = Need(
    "problem", "an objective whose smooth part is quadratic", lambda p: p.is_quadratic
)
NO_PENALTY = Need(
    "problem",
    "an objective with no L1 penalty and no bounds",
    lambda p: p.penalty is None,
)


def _has_convex_penalty(problem: Problem) -> bool:
    if (penalty := problem.penalty) is None:
        return True
    if isinstance(penalty, SeparablePenalty) and not penalty.formulas.is_convex:
        return False
    # Projections onto inequalities keep no coefficients from one step to the next.
    is_known = isinstance(problem, (Composite, FunctionProblem))
    return is_known and problem.offers(protocols.WorkingSets)


CONVEX_PENALTY = Need(
    "problem",
    "an objective that is smooth but for a convex penalty or bounds on each block",
    _has_convex_penalty,
)
NO_GROUPS = Need(
    "problem",
    "a penalty that does not tie coefficients into groups",
    lambda p: p.penalty is None or p.penalty.is_separable,
)
L1_AT_MOST = Need(
    "problem",
    "a penalty of L1 weights and bounds only, with no groups",
    lambda p: p.penalty is None or p.penalty.is_weighted_l1,
)

VARIABLE_BLOCKS = _offer("blocks", "variable blocks")
LIMITED_BLOCKS = _offer("blocks", "blocks of at most block_size coordinates")
#: The plan also checks the block's size.
ONE_BLOCK = Need("blocks", "one block of all the coordinates", LIMITED_BLOCKS.is_met)
SCORES = _offer("selection", "a greedy rule that scores each coordinate")
RANKS = _offer("selection", "a greedy rule that scores each coordinate, or 'random'")
NO_ACCELERATION = Need("acceleration", "no acceleration", lambda s: s is None)
STEP_LENGTHS: Need = Need(
    "acceleration",
    "conjugate gradients, to find the length of its steps",
    lambda strategy: strategy is not None and STEP_LENGTHS in strategy._offers,
)
