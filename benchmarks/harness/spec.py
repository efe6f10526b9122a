"""The terms in which a suite is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from benchmarks.datasets import Datasets, Matrix

#: The contender that all others are compared with.
SUBJECT = "greedybcd"

#: The group of the cases that show how far a fit scales. Only these are in no bar.
SIZE_STUDY = "size study"

#: What a fit returns: ``coef``, and whatever else the case's score reads.
Answer = dict[str, Any]

#: What a case makes of an answer: ``error``, and other figures worth keeping.
Score = dict[str, float]


@dataclass(frozen=True)
class Problem:
    """The input of a fit.

    Attributes
    ----------
    X, y : array or sparse matrix
        The training data, in float64.
    params : dict
        The model's settings, such as ``alpha``.
    held_out : tuple of arrays, optional
        Test rows and labels. They are for the score, and no contender sees them.
    best : float, optional
        The least objective, for the score.
    """

    X: Matrix
    y: NDArray[Any]
    params: dict[str, Any] = field(default_factory=dict)
    held_out: tuple[NDArray[Any], NDArray[Any]] | None = None
    best: float | None = None

    def arranged(self, order: Literal["C", "F"]) -> Self:
        """Return a copy with X stored by rows (C, CSR) or by columns (F, CSC)."""
        if sp.issparse(self.X):
            X = self.X.asformat("csr" if order == "C" else "csc").sorted_indices()
        else:
            X = np.array(self.X, order=order)
        return replace(self, X=X, y=self.y.copy())

    def miniature(self) -> Self:
        """Return a small problem of the same types, to warm a contender up on.

        It keeps the columns that best explain y, so that a sparse model has work to
        do and a just-in-time compiler meets all of its loops.
        """
        X, y = self.X[:100], self.y[:100]
        if self.X.shape[0] == self.X.shape[1]:  # A system or a graph stays square.
            return replace(self, X=X[:, :100], y=np.r_[0, 1, y[2:]])
        pull = np.abs(X.T @ y.reshape(len(y), -1)).sum(axis=1)
        return replace(self, X=X[:, np.argsort(-pull)[:28]], y=y)


@dataclass(frozen=True)
class Contender:
    """One way to solve a problem.

    Attributes
    ----------
    name : str
        Its name in the reports and on the command line.
    fit : callable
        ``fit(problem, tol)``, which is what is timed. It must be picklable.
    tol : float
        The tolerance handed to `fit`, or the first one tried.
    search : bool
        Whether to look for the loosest tolerance that reaches the case's target.
    order : {"C", "F"}
        The layout of X that it prefers.
    baseline : bool
        Whether its time is wanted even when other peers are much faster. The tables
        give a ratio to it, so a case has at most one.
    compiles : bool
        Whether it compiles on first use. Its process is then kept between cases.
    """

    name: str
    fit: Callable[[Problem, float], Answer]
    tol: float = 0.0
    search: bool = False
    order: Literal["C", "F"] = "C"
    baseline: bool = False
    compiles: bool = False


@dataclass(frozen=True)
class Case:
    """A problem, and those who compete on it.

    Attributes
    ----------
    name : str
        Unique within its suite.
    load : callable
        Builds the problem from the data sets.
    contenders : sequence of Contender
        Run in order. Put likely winners first, so that slow peers are cut off early.
    score : callable
        ``score(problem, answer)``, never timed.
    target : float, optional
        The largest acceptable ``error``. Without one, any answer counts.
    group : str
        The title of its bar in the chart, which other suites may share, or
        `SIZE_STUDY`.
    grows_from : str, optional
        A smaller case, against which growth in time and memory is reported.
    environment : dict
        Variables for the processes of all its contenders. If they name an OpenBLAS
        kernel, greedybcd's own loops are held to that kernel's vector width.
    timeout : float
        The seconds allowed for one fit, unless the command line says otherwise.
    """

    name: str
    load: Callable[[Datasets], Problem]
    contenders: Sequence[Contender]
    score: Callable[[Problem, Answer], Score]
    target: float | None
    group: str
    grows_from: str | None = None
    environment: dict[str, str] = field(default_factory=dict)
    timeout: float = 60.0

    @property
    def baseline(self) -> str | None:
        """The name of the contender that is a baseline."""
        return next((c.name for c in self.contenders if c.baseline), None)
