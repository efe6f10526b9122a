"""The kernel support vector machines, judged by the dual objective and by optimality.

The best dual value is the least primal one. Where the fit's own duality gap, computed
here, does not settle it, Newton's method finds it on the kernel's features. A criterion
is a number to keep small, so each dual value is reflected about the best. The sigmoid
kernel is indefinite and has no such best, so only optimality is asked of it.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.svm import SVC, SVR

import greedybcd
from tests.raw.judge import Judge
from tests.raw.judge_kernels import monomials
from tests.raw.judge_linear import UNFINISHED
from tests.raw.losses import hinge
from tests.raw.newton import minimise
from tests.raw.objective import EPS, Objective, sum_rounding
from tests.raw.tables import make_table
from tests.raw.verdict import ORACLE_ACCURACY, PROMISE, Criterion
from tests.svm_oracle import bounds, machines, violation

#: The oracle takes the first so many rows of a table.
MOST_ROWS = 300
#: The rows of the tables that are drawn afresh for the large judges.
LARGE_ROWS = (600, 1100, 2100)
#: Beyond so many monomials, the features come from the kernel matrix.
MOST_MONOMIALS = 1000
#: LIBSVM can take hours on raw tables. After this many steps it stops, and warns.
TWIN_STEPS = 100_000
#: The share of its terms by which the sum over ``dual_coef_`` may miss ``coef_``: the
#: root of the relative gap at which the primal settles.
DUAL_MISMATCH = 1e-5


class Kernel:
    """A kernel on a table's rows, with the default gamma, in extended precision."""

    def __init__(self, name, values):
        X = values.astype(np.longdouble)
        gamma, self.exact_features = 1 / (X.shape[1] * X.var() or 1), None
        if name == "rbf":
            self.matrix = np.exp(-gamma * cdist(values, values, "sqeuclidean"))
        elif name == "linear":
            # The coefficients add up to zero, so a shift changes the intercept alone.
            self.matrix, self.exact_features = X @ X.T, X - X.mean(axis=0)
        elif name == "poly":
            self.matrix = (gamma * X @ X.T) ** 3
            if math.comb(X.shape[1] + 2, 3) <= MOST_MONOMIALS:
                self.exact_features = monomials(np.sqrt(gamma) * X, 3)
        else:
            self.matrix = np.tanh(gamma * X @ X.T)
        self.is_linear = name == "linear"
        # A value is a sum over the columns, and a prediction one over the rows.
        self.rounding = sum_rounding(X.shape[1]) + sum_rounding(len(X))

    def centred(self, rows):
        """Return the matrix on some rows, as the dual objective sees it."""
        if self.is_linear:
            return self.exact_features[rows] @ self.exact_features[rows].T
        return self.matrix[np.ix_(rows, rows)]

    def square(self, rows, x):
        if self.exact_features is None:
            return x @ self.centred(rows) @ x
        return np.sum((x @ self.exact_features[rows]) ** 2)

    def features(self, rows):
        """Return features of some rows, and the norm of their matrix's error."""
        if self.exact_features is not None:
            return self.exact_features[rows], 0.0
        values, vectors = np.linalg.eigh(self.centred(rows).astype(float))
        error = np.sqrt(len(rows)) * EPS * values[-1]
        return vectors[:, values > error] * np.sqrt(values[values > error]), error


def dual_value(kernel, epsilon, rows, targets, x):
    x = x.astype(np.longdouble)
    linear = (targets - targets.mean()) @ x - epsilon * np.abs(x).sum()
    return float(linear - kernel.square(rows, x) / 2)


def hinges(targets, epsilon):
    """Return the samples, signs and margins of a machine's hinge losses."""
    samples = np.arange(len(targets))
    if epsilon is None:
        return samples, np.c_[targets, np.ones(len(targets))]
    signs, samples = np.repeat([1.0, -1.0], len(targets)), np.tile(samples, 2)
    return samples, np.c_[signs, signs * targets[samples] - epsilon]


def best_value(kernel, epsilon, costs, rows, targets, x, intercept):
    """Return one machine's least primal value, and any doubt about it."""
    samples, margins = hinges(targets, epsilon)
    costs = costs[rows][samples]
    z = (kernel.matrix[np.ix_(rows, rows)] @ x + intercept)[samples, None]
    primal = float(costs @ hinge(z, margins, 0)[0] + kernel.square(rows, x) / 2)
    dual = dual_value(kernel, epsilon or 0, rows, targets, x)
    if dual <= primal <= (1 + PROMISE / 2) * dual:
        return primal, ""
    features, error = kernel.features(rows)
    X = np.c_[features, np.ones(len(rows))][samples]
    problem = Objective(hinge, X, margins, costs, np.r_[np.ones(X.shape[1] - 1), 0])
    start = np.zeros((X.shape[1], 1))
    start[-1] = np.median(targets) if epsilon is not None else 0
    coef, is_found, _ = minimise(problem, start)
    least = problem(coef)
    # A dual coefficient is at most its cost, and is zero outside the margin.
    is_support = (margins[:, :1] * (X @ coef))[:, 0] < margins[:, 1] + 0.01
    squares = np.sum(costs[is_support] ** 2)
    if epsilon is None:  # They then add up to at most twice the least.
        squares = min(squares, 4 * least**2)
    if error * squares > ORACLE_ACCURACY * least:
        return least, "the kernel's features are lost in rounding"
    return least, "" if is_found else UNFINISHED


def linear_criteria(kernel, X, model, y, weights, best, doubt):
    """Judge ``coef_``, which predicts, and then whether ``dual_coef_`` goes with it."""
    X, costs = X.astype(np.longdouble), model.C * weights
    epsilon = getattr(model, "epsilon", None)
    # `tol` lets margins fall short, which a huge C magnifies and a stretch makes good.
    stretches = (
        [1] if epsilon is not None else 1 + model.tol * np.linspace(0, 1, 21) ** 4
    )

    def each_machine(model):
        coef = model.coef_.toarray() if sp.issparse(model.coef_) else model.coef_
        return zip(machines(model, y), coef.astype(np.longdouble), strict=True)

    def primal(model, slip=0.0):
        """Return the objective, if each prediction errs by this share of its terms."""
        total = 0.0
        for (rows, targets, _, intercept), w in each_machine(model):
            samples, margins = hinges(targets, epsilon)
            z = (X[rows] @ w + intercept)[samples]
            errors = slip * (abs(X[rows]) @ abs(w) + abs(intercept))[samples]
            total += min(
                costs[rows][samples]
                @ (margins[:, 1] - s * margins[:, 0] * z + errors).clip(0)
                + s**2 * (w @ w) / 2
                for s in stretches
            )
        return float(total)

    def mismatch(model):
        worst = 0.0
        for (rows, targets, x, _), w in each_machine(model):
            lower, upper = bounds(model, targets, costs[rows])
            if ((x < lower) | (x > upper)).any() or abs(x.sum()) > 1e-10 * abs(x).sum():
                return np.inf
            sizes = abs(x).sum() * abs(X[rows]).max(axis=0)
            errors = abs(x @ X[rows] - w)
            worst = max(worst, (errors / np.where(sizes > 0, sizes, 1)).max())
        return float(worst)

    at_zero = sum(
        costs[rows][samples] @ margins[:, 1].clip(0)
        for rows, targets, _, _ in machines(model, y)
        for samples, margins in [hinges(targets, epsilon)]
    )
    allowance = primal(model, sum_rounding(X.shape[1] + 1)) - primal(model)
    return [
        Criterion("the objective", primal, at_zero, allowance, best, doubt=doubt),
        Criterion(
            "the mismatch of dual_coef_",
            mismatch,
            at_zero=np.inf,
            allowance=kernel.rounding,
            promised=DUAL_MISMATCH,
            binds_unconverged=False,
            is_enough=False,
        ),
    ]


def hardened(table, n_rows):
    """Cut a table down, and on some seeds make it one of the hard cases."""
    labels = table.labels[:n_rows].copy()
    rows = np.arange(len(labels))
    samples, strength = rows.copy(), table.strength
    match table.seed % 9:
        case 1:  # Duplicate rows, whose labels and targets differ.
            samples[1::4] = samples[::4][: len(samples[1::4])]
        case 2:  # A class of one sample.
            labels[-1] = labels.max() + 1
        case 3:  # A huge C.
            strength = 1e-7
        case 4:  # No free support vector.
            strength = 1e6
    X = table.samples(samples)
    # The twin's support_ counts only the samples of positive weight.
    weights = None if table.weights is None else np.maximum(table.weights[rows], 0.01)
    return replace(
        table,
        X=X.tocsr() if sp.issparse(X) else X,
        values=table.values[samples],
        targets=table.targets[rows],
        labels=labels,
        weights=weights,
        strength=strength,
    )


class KernelSVMJudge(Judge):
    def __init__(self, kernel, classifies, every):
        self.kernel, self.classifies, self.every = kernel, classifies, every
        self.name = f"{'svc' if classifies else 'svr'}-{kernel}"

    def takes(self, table):
        return super().takes(table) and table.values.shape[1] <= 400

    def adapt(self, table):
        return hardened(table, MOST_ROWS)

    def models(self, table):
        settings = {"kernel": self.kernel, "C": 1 / table.strength}
        # The twin's gamma="scale" loses its digits on sparse columns with an offset.
        gamma = 1 / (table.values.shape[1] * table.values.var() or 1)
        ours = greedybcd.GreedySVC if self.classifies else greedybcd.GreedySVR
        twin = SVC if self.classifies else SVR
        return ours(**settings), twin(gamma=gamma, max_iter=TWIN_STEPS, **settings)

    def arguments(self, table):
        return table.X, table.labels if self.classifies else table.y, table.weights

    def criteria(self, table, model):
        kernel = Kernel(self.kernel, table.values)
        _, y, weights = self.arguments(table)
        weights = np.ones(len(y)) if weights is None else weights
        # How far rounding moves each machine's decision values.
        errors = [
            kernel.rounding
            * (abs(kernel.matrix[np.ix_(rows, rows)]) @ abs(x) + abs(targets))
            for rows, targets, x, _ in machines(model, y)
        ]
        optimality = Criterion(
            "the violation of optimality",
            lambda model: float(violation(model, kernel.matrix, y, weights)),
            at_zero=np.inf,
            allowance=2 * float(max(error.max() for error in errors)),
            promised=model.tol,
            binds_unconverged=False,
        )
        if self.kernel == "sigmoid":
            return [optimality]
        epsilon = None if self.classifies else model.epsilon
        found = [
            best_value(kernel, epsilon, model.C * weights, *machine)
            for machine in machines(model, y)
        ]
        best = sum(value for value, _ in found)

        if kernel.is_linear and best:
            doubt = max(doubt for _, doubt in found)
            return linear_criteria(kernel, table.values, model, y, weights, best, doubt)

        def reflected(model):
            values = (
                dual_value(kernel, epsilon or 0, rows, targets, x)
                for rows, targets, x, _ in machines(model, y)
            )
            return 2 * best - sum(values)

        allowance = sum(
            kernel.rounding
            * abs(x)
            @ (abs(kernel.centred(rows)) @ abs(x) + abs(targets))
            for rows, targets, x, _ in machines(model, y)
        )
        objective = Criterion(
            "the reflected dual objective",
            reflected,
            at_zero=2 * best,
            allowance=float(allowance),
            least=best,
            doubt=max(doubt for _, doubt in found),
        )
        if not best:
            return [optimality, objective]
        # Optimality within `tol` says too little of a positive objective to pass a fit.
        return [objective, replace(optimality, is_enough=False)]


class LargeKernelSVMJudge(KernelSVMJudge):
    """Judges the table of the same seed with many rows and a few columns."""

    def __init__(self, classifies):
        super().__init__("rbf", classifies, every=50)
        self.name += "-large"

    def adapt(self, table):
        turn = table.seed // self.every
        n_rows = LARGE_ROWS[turn % len(LARGE_ROWS)]
        return hardened(make_table(table.seed, (n_rows, 2 + turn % 7)), n_rows)


JUDGES = [
    KernelSVMJudge(kernel, classifies, every)
    for kernel, every in (("rbf", 4), ("linear", 7), ("poly", 11), ("sigmoid", 13))
    for classifies in (True, False)
] + [LargeKernelSVMJudge(classifies) for classifies in (True, False)]
