"""Every combination of problem and strategies reaches the optimum or is refused."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from greedybcd import blocks, selection, updates
from greedybcd.engine import _loop
from greedybcd.engine._choices import SLOTS, unmet
from greedybcd.problems.least_squares._small import SmallDesign
from tests.problems.cases import CASES
from tests.problems.table import is_refusal, table

pytestmark = pytest.mark.filterwarnings("ignore:l1_ratio parameter is only")
ALIASES = ("gs-q", "gsl-q", "max-residual", "max-distance", "lipschitz-sqrt")
NAMES = {
    slot: [n for n in names if n not in ALIASES] for slot, (_, names) in SLOTS.items()
}


def check(monkeypatch, case, combinations):
    """Return how many of the combinations ran."""
    (solve, oracle), n_solved = CASES[case], 0
    expected, runs, follow = oracle(), [], _loop._Run.follow
    monkeypatch.setattr(_loop._Run, "follow", lambda *a: runs.append(1) or follow(*a))
    for settings in combinations:
        runs.clear()
        try:
            assert_allclose(solve(**settings), expected, atol=2e-3)
            n_solved += 1
        except Exception as error:
            if runs or not is_refusal(error):
                error.add_note(str(settings))
                raise
    return n_solved


def synonyms(problem):
    """List the groups of names that are one and the same method on this problem."""
    is_smooth = problem.penalty is None
    newton = ["newton", *["two-metric"] * is_smooth]
    groups = [("update", newton + ["exact", "matrix"] * problem.is_quadratic)]
    return groups + [("selection", ["gs", "gs-s", "gs-r"])] * is_smooth


def one_of_each(combinations, groups):
    """Keep one of the combinations that differ in synonyms only, drawn at random."""
    first = {(slot, name): names[0] for slot, names in groups for name in names}
    alike = {}
    for settings in combinations:
        key = tuple(first.get(item, item[1]) for item in settings.items())
        alike.setdefault(key, []).append(settings)
    rng = np.random.default_rng(0)
    return [group[rng.integers(len(group))] for group in alike.values()]


@pytest.mark.parametrize("case", CASES)
def test_every_combination(monkeypatch, case):
    size = 3 if "nomial" in case else 2
    combinations = (
        dict(
            zip(NAMES, choices, strict=True),
            block_size=1.0 if "dual" in choices else size,
        )
        for choices in itertools.product(*NAMES.values())
    )
    # A table that is solved at once has no plan, from which to take its problem.
    monkeypatch.setattr(SmallDesign, "of", lambda *_: None)
    problems, make_plan = [], _loop.make_plan
    monkeypatch.setattr(
        _loop, "make_plan", lambda p, o: problems.append(p) or make_plan(p, o)
    )
    CASES[case][0](**dict.fromkeys(NAMES, "auto"))
    problem = problems[0]

    def is_declared(settings):
        choices = {slot: SLOTS[slot][1][settings[slot]] for slot in SLOTS}
        return unmet(problem, choices) is None

    # Wording a refusal takes time, so only some of them are tried from the outside.
    allowed, refused = [], []
    for settings in combinations:
        (allowed if is_declared(settings) else refused).append(settings)
    assert len(allowed) > 50
    for slot, names in synonyms(problem):
        base = allowed[0] | {"blocks": "variable", "selection": "random"}
        alike = [s for name in names if (s := base | {slot: name}) in allowed]
        found = [CASES[case][0](**settings) for settings in alike]
        assert_allclose(found, [found[0]] * len(found), atol=1e-12)
    allowed = one_of_each(allowed, synonyms(problem))
    assert check(monkeypatch, case, allowed) == len(allowed)
    # BCDRidge poses another problem for the nearest-neighbour rules.
    refused = [s for s in refused if case != "ridge" or "nearest" not in s["selection"]]
    assert check(monkeypatch, case, refused[::37]) == 0


OPTIONS = [
    ("blocks", blocks.Fixed(order="sorted")),
    ("blocks", blocks.Fixed(order="balanced")),
    ("blocks", blocks.Fixed(order="dominant")),
    ("selection", selection.GSDiagonal("sirt")),
    ("update", updates.Gradient("estimate")),
    ("update", updates.Gradient(line_search=True)),
    ("update", updates.Matrix(line_search=True)),
]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("block_size", ["auto", 1, 0.6])
def test_each_strategy_alone(monkeypatch, case, block_size):
    alone = [
        (slot, name) for slot in NAMES for name in ["auto", *NAMES[slot]]
    ] + OPTIONS
    base = dict.fromkeys(NAMES, "auto") | {"block_size": block_size}
    combinations = [base | {slot: value} for slot, value in alone]
    combinations += [base | {"blocks": "fixed", "update": v} for _, v in OPTIONS[4:]]
    n_solved = check(monkeypatch, case, combinations)
    if (case, block_size) == ("kernel SVM", 1):
        # Coefficients that must add up to zero cannot move one at a time.
        assert n_solved == 0
    else:
        assert n_solved >= 20


def test_the_manuals_table_is_current():
    stored = Path(__file__).parents[2] / "doc" / "compatibility.csv"
    assert stored.read_text() == table(), "run python -m tests.problems.table"
