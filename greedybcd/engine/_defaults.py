"""What ``"auto"`` means: every default strategy, block size and direct solve.

`preferences` has one function for each kind of problem. It lists candidates, best
first, and the plan takes the first that work with whatever the user named.
`direct_cost` prices a factorisation of the whole problem in sweeps. The plan starts
with one if that is below `TYPICAL_SWEEPS`, and a run changes to one once it expects
to need more sweeps than that price.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from greedybcd._base import costs
from greedybcd.operators.design._feature_gram import FeatureGram
from greedybcd.operators.graphs._sparse import SparseOperator
from greedybcd.problems._protocols import (
    CompiledSmoothSweeps,
    CompiledSweeps,
    DualSweeps,
    SparseGraph,
    ask,
)
from greedybcd.problems._solvable import Solvable
from greedybcd.problems.function._function_problem import FunctionProblem
from greedybcd.problems.glm._composite import Composite
from greedybcd.problems.glm._svm_dual import SVMDual
from greedybcd.problems.kaczmarz._equations import RowSystem
from greedybcd.problems.kaczmarz._inequalities import RowInequalities
from greedybcd.problems.kernel_svm._dual import KernelSVMDual
from greedybcd.problems.least_squares._batch import LassoBatch
from greedybcd.problems.least_squares._kernel_features import StackedRidge
from greedybcd.problems.least_squares._ridge import (
    NormalEquations,
    RidgeDual,
    RidgeRows,
    RidgeSystem,
)
from greedybcd.problems.systems._cycles import CycleSystem
from greedybcd.problems.systems._harmonic import (
    EdgeHarmonicSystem,
    ScaledHarmonicSystem,
)
from greedybcd.problems.systems._kernel_ridge import KernelRidgeDual
from greedybcd.problems.systems._spreading import SpreadingSystem
from greedybcd.problems.systems._system import LinearSystem

#: The sweeps that an iteration can be expected to take.
TYPICAL_SWEEPS = 15
# The most sweeps that the factorisations of a partition serve, if they are kept.
_SWEEPS_PER_PARTITION = 8
# Least squares tries a direct solve, however dear, rather than more sweeps than this.
_MOST_SWEEPS_BEFORE_DIRECT = 500
# A sample is long if its squared norm is this many times the median's.
_UNEVEN = 30
# Dual ascent beats Newton's method on one thread between these condition numbers.
# Below them the penalty dominates, and a Newton step or two will do.
_LEAST_CONDITION, _MOST_CONDITION = 0.75, 20
# With fewer multiply-adds than this, a step on a sample is mostly overhead.
_LEAST_DUAL_STEP = 64
# A mesh that is this many times as long as its band is wide gains by two-level steps.
_DEEP_MESH = 50

#: The strategies that the user named, by their names where they have one, and
#: ``block_size`` and ``n_anchors`` if they were given.
Named = Mapping[str, Any]


@dataclass(frozen=True)
class Preferences:
    """Candidates for each choice, best first."""

    blocks: tuple[str, ...]
    selection: tuple[str, ...]
    update: tuple[str, ...]
    acceleration: tuple[str | None, ...]
    block_size: int
    n_anchors: int = 0


@singledispatch
def preferences(problem: Solvable, named: Named) -> Preferences:
    """Say which strategies suit a problem."""
    raise TypeError(f"No default strategies are known for {type(problem).__name__}.")


def _in_four_blocks(n: int, size: int = 64) -> int:
    # A user who names a strategy wants to see it run, which takes several blocks.
    return min(size, -(-n // 4))


@preferences.register
def _linear_system(problem: LinearSystem, named: Named) -> Preferences:
    """Exact steps on blocks, as a preconditioner for conjugate directions."""
    (n, n_targets), operator = problem.rhs.shape, problem.operator
    if isinstance(operator, SparseOperator) and _is_preconditioned(operator, named):
        return _preconditioned(n)
    blocks, selection, acceleration = "fixed", "symmetric", "subspace"
    size, n_anchors = 64 if operator.is_sparse else 256, 0
    if operator.has_slow_rows:
        # Each row costs a read, so it pays to choose the best block every time.
        size, selection = 128, "gs-quadratic"
    elif operator.is_compiled and operator.is_sparse and "blocks" not in named:
        size = 1
    elif not (operator.is_sparse or isinstance(operator, FeatureGram)):
        # Factorising the blocks and the anchors should cost about as much as a product.
        # The cap keeps their memory, which is n times as many numbers, moderate.
        blocks, selection = "neighbors", "permutation"
        size = int(np.clip(math.sqrt(operator.row_cost(n_targets) / 2.5), 192, 640))
        n_anchors = min(4 * size // 3, 640, n // 8)
    size = max(size, operator.min_block_size)
    if named.get("block_size", size) == 1 and operator.is_compiled:
        blocks, n_anchors = "variable", 0
        selection = "symmetric" if problem.offers(SparseGraph) else "permutation"
    is_reshuffled = named.get("blocks") in ("variable", "shuffled", "neighbors")
    if is_reshuffled or named.get("acceleration") == "nesterov":
        selection = "permutation"
    if selection == "symmetric" and "selection" not in named:
        acceleration = "two-level"
    follows_graph = named.get("blocks") in ("colors", "forests", "trees")
    return Preferences(
        blocks=(blocks, "shuffled", "fixed", "variable"),
        selection=(selection, "gs", "random"),
        update=("exact",),
        acceleration=(acceleration, "subspace", None),
        block_size=n if follows_graph else _in_four_blocks(n, size),
        n_anchors=n_anchors,
    )


@preferences.register
def _ridge_dual(problem: RidgeDual, named: Named) -> Preferences:
    """Samples far longer than the rest, as in raw word counts, are solved together."""
    usual, alpha = _linear_system(problem, named), problem.certificate.alpha
    if named or not problem.operator.is_sparse:
        return usual
    squares = problem.operator.diagonal()
    if squares.max() > _UNEVEN * max(np.median(squares), _UNEVEN * alpha):
        return replace(usual, acceleration=("heavy-block",))
    return usual


def _preconditioned(n: int) -> Preferences:
    """Preconditioned conjugate gradients, on one block of all `n` coordinates."""
    return Preferences(
        blocks=("fixed", "variable"),
        selection=("cyclic", "gs"),
        update=("preconditioned",),
        acceleration=("conjugate-gradients",),
        block_size=n,
    )


def _is_preconditioned(operator: SparseOperator, named: Named) -> bool:
    """Tell whether steps on a whole sparse system suit it better than sweeps do."""
    if named:
        is_alone = named == {"acceleration": "conjugate-gradients"}
        return is_alone or named.get("update") == "preconditioned"
    if operator.graph.is_dominant:
        return True
    # Any other matrix has only its diagonal to precondition those steps.
    return operator.n < _DEEP_MESH * operator.direct_plan.bandwidth


@preferences.register
def _edge_laplacian(problem: EdgeHarmonicSystem, named: Named) -> Preferences:
    """Only these steps keep to differences along edges."""
    return _preconditioned(problem.n_coordinates)


@preferences.register
def _kernel_ridge(problem: KernelRidgeDual, named: Named) -> Preferences:
    """The same, with the blocks and the anchors kept within the memory budget."""
    usual, budget = _linear_system(problem, named), problem.budget
    if not usual.n_anchors:
        return usual
    # Cheaper factorisations pay for larger blocks: in float32, and if they are kept.
    work = problem.operator.row_cost(problem.rhs.shape[1])
    size = math.sqrt(work / 2.5 * (2 if budget.has_single_blocks else 1))
    if budget.max_kept_size >= usual.block_size:
        size = min(size * math.sqrt(_SWEEPS_PER_PARTITION), budget.max_kept_size)
    size = max(_in_four_blocks(problem.n_coordinates, int(size)), usual.block_size)
    n_anchors = min(max(usual.n_anchors, size // 2), problem.n_coordinates // 8)
    return replace(
        usual,
        block_size=min(size, max(budget.max_size, problem.operator.min_block_size)),
        n_anchors=min(n_anchors, budget.max_size),
    )


@preferences.register
def _spreading(problem: SpreadingSystem, named: Named) -> Preferences:
    """Gauss-Seidel sweeps away from the labels and back, which only ever add."""
    is_single = problem.operator.is_sparse and "blocks" not in named
    size = 1 if is_single else _in_four_blocks(problem.n_coordinates, 128)
    is_single = named.get("block_size", size) == 1
    return Preferences(
        blocks=("variable" if is_single else "fixed", "variable"),
        selection=("symmetric", "gs"),
        update=("exact",),
        acceleration=(None,),
        block_size=size,
    )


@preferences.register
def _cycles(problem: CycleSystem, named: Named) -> Preferences:
    """Lee and Sidford's method: accelerated steps on single cycles."""
    is_plain = named.get("acceleration", "nesterov") != "nesterov"
    return Preferences(
        blocks=("variable",),
        selection=("lipschitz" if is_plain else "lipschitz-sqrt",),
        update=("exact",),
        acceleration=("nesterov", None),
        block_size=1 if named.get("blocks", "variable") == "variable" else 32,
    )


@preferences.register
def _rows(problem: RowInequalities | RowSystem, named: Named) -> Preferences:
    """Compiled projections onto single rows, in a new order for each sweep."""
    is_single = named.get("blocks", "variable") == "variable"
    # Plain projections solve a tall system in a few sweeps. Others need acceleration.
    is_slow = isinstance(problem, RowSystem) and not problem.is_tall
    return Preferences(
        blocks=("variable", "shuffled"),
        selection=("permutation", "gsl"),
        update=("exact",),
        acceleration=("subspace" if is_slow and not named else None, None),
        block_size=1 if is_single else _in_four_blocks(problem.n_coordinates),
    )


@preferences.register
def _linear_model(problem: Composite, named: Named) -> Preferences:
    """Newton steps: on everything if all is smooth, or else on a growing block."""
    n, blocks = problem.n_coordinates, named.get("blocks")
    update = ("exact", "newton") if problem.is_quadratic else ("newton",)
    # A first working set has about sixty coefficients. Any sample may be a support
    # vector, so the SVM's dual admits all that should move.
    working_set = (
        n if isinstance(problem, SVMDual) else max(60 * n // len(problem.x), 10)
    )
    if named.get("update") == "dual" or (not named and _suits_dual_ascent(problem)):
        return Preferences(
            ("fixed", "variable"), ("cyclic", "gs"), ("dual",), (None,), n
        )
    is_first_order = named.get("update") in ("gradient", "sign", "matrix")
    # Momentum is for many short steps, on blocks that do not depend on the iterate.
    has_momentum = named.get("acceleration") == "nesterov"
    if not (
        "selection" in named or "blocks" in named or is_first_order or has_momentum
    ):
        if problem.penalty is not None:
            return Preferences(("growing",), ("gsl",), update, (None,), working_set)
        whole = "shuffled" if "block_size" in named else "fixed"
        return Preferences((whole,), ("cyclic",), update, (None,), n)
    is_single = (
        problem.offers(CompiledSweeps)
        and blocks in (None, "variable")
        and named.get("update") in (None, "exact", "gradient")
    )
    is_greedy = not is_single and blocks in (None, "variable", "growing")
    size = 1 if is_single else _in_four_blocks(n)
    if has_momentum and blocks != "growing":
        if named.get("block_size") == 1 and problem.offers(CompiledSmoothSweeps):
            # Only steps by the Hessian bound are compiled together with momentum.
            update = ("matrix",)
        return Preferences(
            ("fixed", "variable"), ("permutation", "gsl"), update, (None,), size
        )
    return Preferences(
        blocks=("variable", "fixed"),
        selection=("gsl", "gs", "permutation") if is_greedy else ("permutation",),
        update=update,
        acceleration=(None,),
        block_size=working_set if blocks == "growing" else size,
    )


def _suits_dual_ascent(problem: Composite) -> bool:
    """Tell whether passes over the samples beat Newton's method, as they do on text."""
    storage = problem.design.storage
    # With few columns Newton's method can factorise. From a warm start it is quick.
    is_wide = storage.is_sparse and storage.shape[1] > costs.DIRECT_ORDER
    if not is_wide or storage.by_columns or problem.x.any():
        return False
    n_outputs = len(problem.x) // problem.design.shape[1]
    is_long = n_outputs * storage.count() >= _LEAST_DUAL_STEP * storage.shape[0]
    if not (is_long and problem.offers(DualSweeps)):
        return False
    condition = ask(problem, DualSweeps).dual_condition()
    # Threads share the products of a Newton step, but not a pass.
    return _LEAST_CONDITION <= condition <= _MOST_CONDITION / problem.pool.size - 1


@preferences.register
def _kernel_svm(problem: KernelSVMDual, named: Named) -> Preferences:
    """Pair steps within blocks of the worst violators, or within the whole if small."""
    # A block's own matrix must cost little beside the rows that its step needs.
    n, size = problem.n_coordinates, 2048 if problem.rows.is_cheap else 1024
    if named.get("block_size") == 1:
        raise ValueError(
            f"block_size=1 cannot work with {problem.description}: its coefficients "
            "add up to zero, so none can move alone. It would work with block_size=2."
        )
    size = n if problem.is_small and not named else max(_in_four_blocks(n, size), 2)
    return Preferences(
        ("variable",), ("violators", "permutation"), ("pairs",), (None,), size
    )


@preferences.register
def _function(problem: FunctionProblem, named: Named) -> Preferences:
    """The same for a user's function, of whose cost nothing is known."""
    n, blocks = problem.n_coordinates, ("variable", "fixed")
    size = _in_four_blocks(n)
    if named.get("blocks") == "growing" or (problem.penalty and not named):
        blocks, size = ("growing", "variable"), 20
    elif not named:
        return Preferences(("fixed",), ("cyclic",), ("newton",), (None,), n)
    return Preferences(blocks, ("gsl", "gs"), ("newton",), (None,), size)


@singledispatch
def direct_cost(problem: Solvable) -> float:
    """Return the time of a direct solve in sweeps, or infinity if there can be none."""
    return math.inf


direct_cost.register(CycleSystem | RowSystem, lambda problem: math.inf)
# These are nothing but a way to take one accurate step.
direct_cost.register(
    LassoBatch | ScaledHarmonicSystem | StackedRidge, lambda problem: 0.0
)


@direct_cost.register
def _factorization_cost(problem: LinearSystem) -> float:
    operator = problem.operator
    if operator.has_slow_rows:
        return math.inf
    order = costs.SPARSE_DIRECT_ORDER if operator.is_sparse else costs.DIRECT_ORDER
    work, nbytes = operator.factor_cost(problem.n_coordinates)
    if nbytes <= 8 * order**2:
        return 0
    return work / _sweep_cost(problem) if problem.has_room_to_factorize() else math.inf


@direct_cost.register(RidgeDual)
def _ridge_cost(problem: RidgeSystem) -> float:
    cost = _factorization_cost(problem)
    is_possible = problem.certificate.factor_work < math.inf
    return min(cost, _MOST_SWEEPS_BEFORE_DIRECT) if is_possible else cost


@direct_cost.register
def _normal_equations_cost(problem: NormalEquations) -> float:
    certificate = problem.certificate
    # With no penalty, only a factorisation can certify the objective exactly.
    # On a wide matrix, it is what these equations were chosen for.
    is_wide = certificate.design.shape[0] < problem.n_coordinates
    if (is_wide or not certificate.alpha) and certificate.is_factor_cheap:
        return 0
    if certificate.factor_work == math.inf:
        return math.inf
    if not is_wide:
        return _ridge_cost(problem)
    cost = certificate.factor_work / _sweep_cost(problem)
    return min(cost, _MOST_SWEEPS_BEFORE_DIRECT)


@direct_cost.register
def _ridge_rows_cost(problem: RidgeRows) -> float:
    is_possible = problem.certificate.factor_work < math.inf
    return _MOST_SWEEPS_BEFORE_DIRECT if is_possible else math.inf


@direct_cost.register
def _spreading_cost(problem: SpreadingSystem) -> float:
    (n, n_classes), operator = problem.rhs.shape, problem.operator
    if not problem.has_room_to_factorize():
        return math.inf
    step = costs.PYTHON_STEP_PER_COORDINATE
    step = costs.COORDINATE_STEP * n_classes / 4 if operator.is_sparse else step
    sweep = 2 * n * (operator.row_cost(n_classes) + step) + 4 * costs.PYTHON_PRODUCT
    cost = operator.factor_cost(n)[0] / sweep
    # A sweep shrinks the error by about the cube of alpha.
    n_sweeps = math.log(1e-5) / (3 * math.log(problem.alpha))
    return 0 if cost <= n_sweeps else max(cost, TYPICAL_SWEEPS + 1)


def _sweep_cost(problem: LinearSystem) -> float:
    usual, (n, n_targets) = _linear_system(problem, {}), problem.rhs.shape
    size = usual.block_size
    if usual.update == ("preconditioned",):
        vectors = costs.CONJUGATE_GRADIENT_ROW * n_targets
        row = problem.operator.row_cost(n_targets) + vectors
        # Conjugate gradients slow down as they go, and take about twice the sweeps that
        # their start suggests. So each is counted twice.
        return 2 * (n * row + 2 * costs.PYTHON_PRODUCT)
    overhead = costs.PYTHON_STEP_PER_COORDINATE * (size > 1)
    solves = size * usual.n_anchors + size**2 / 2
    return n * (problem.operator.row_cost(n_targets) + solves + overhead)


def is_worth_threads(problem: Solvable, block_size: int, follows_graph: bool) -> bool:
    """Tell whether a step is long enough to share among threads."""
    if follows_graph:
        # Such a block is solved in linear time. Pricing it as any other would run the
        # sparse elimination that it is there to avoid.
        return block_size * problem.step_cost(1) >= costs.WORTH_SHARING
    return problem.step_cost(block_size) >= costs.WORTH_SHARING
