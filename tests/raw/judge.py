"""What a judge must state, and how it fits a table."""

import importlib
import pkgutil
import time
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

from tests.raw.verdict import Outcome, Verdict, decide

NO_MINIMUM = "no minimum"


@dataclass
class Fit:
    """A model, and how its `fit` went."""

    model: object
    error: Exception | None = None
    unconverged: str = ""
    other_warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0


class Judge(ABC):
    """One estimator with its twin. A module ``judge_*.py`` lists some in ``JUDGES``."""

    name: str
    #: A slow judge takes one seed in so many.
    every = 1

    def takes(self, table):
        """Tell whether to try this table."""
        return table.seed % self.every == 0

    def adapt(self, table):
        """Return the table that is fitted in place of this one."""
        return table

    @abstractmethod
    def models(self, table):
        """Return our estimator and its twin, unfitted. The twin may be None."""

    @abstractmethod
    def arguments(self, table):
        """Return the positional arguments of `fit`."""

    @abstractmethod
    def criteria(self, table, model):
        """Return the criteria that the fitted model must meet, the main one first."""

    def facts(self, table, model):
        """Map the words of warnings to whether they are true here, or None if unsure.

        A fit must give those that are true, and none that is false.
        """
        return {NO_MINIMUM: False}

    def verdict(self, table):
        table = self.adapt(table)
        return self.review(table, try_fit(self.models(table)[0], self.arguments(table)))

    def review(self, table, fit):
        """Return the verdict on a fit of a table that is already adapted."""
        if fit.error:
            return Verdict(Outcome.FAULT, f"raises {fit.error!r}", seconds=fit.seconds)

        @cache
        def fitted_twin():
            twin = self.models(table)[1]
            has_failed = twin is None or try_fit(twin, self.arguments(table)).error
            return None if has_failed else twin

        facts = self.facts(table, fit.model)
        outcome, reason = decide(
            self.criteria(table, fit.model), fit.model, fitted_twin
        )
        if outcome is not Outcome.FAULT and (fault := _fault_in_warnings(fit, facts)):
            outcome, reason = Outcome.FAULT, fault
        verdict = Verdict(outcome, reason, fit.unconverged, seconds=fit.seconds)
        for text in fit.other_warnings:
            if any(is_true and words in text for words, is_true in facts.items()):
                verdict.true_warning = verdict.true_warning or text
            else:
                verdict.other_warning = verdict.other_warning or text
        return verdict


def _fault_in_warnings(fit, facts):
    if not (fit.model.converged_ or fit.unconverged):
        return "did not converge, and gave no warning"
    for words, is_true in facts.items():
        is_given = any(words in text for text in fit.other_warnings)
        if is_given and is_true is False:
            return f"warns of {words!r}, which is false"
        if is_true and not is_given and fit.model.converged_:
            return f"converged, and does not warn of {words!r}"
    return ""


def try_fit(model, arguments):
    fit, start = Fit(model), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model.fit(*arguments)
        except Exception as error:
            fit.error = error
    fit.seconds = time.perf_counter() - start
    for warning in caught:
        if issubclass(warning.category, ConvergenceWarning):
            fit.unconverged = fit.unconverged or str(warning.message)
        elif not issubclass(warning.category, DeprecationWarning | FutureWarning):
            fit.other_warnings.append(str(warning.message))
    return fit


def all_judges():
    """Return every judge, by its name."""
    names = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = (f"{__package__}.{n}" for n in names if n.startswith("judge_"))
    return {j.name: j for m in modules for j in importlib.import_module(m).JUDGES}
