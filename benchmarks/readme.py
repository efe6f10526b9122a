"""The README's figures, which stand between two comments in it."""

import textwrap
from pathlib import Path

from benchmarks import chart
from benchmarks.harness.bars import Bar, bars
from benchmarks.harness.results import Results
from benchmarks.harness.table import cell
from benchmarks.studies import Row

PATH = Path(__file__).resolve().parents[1] / "README.md"
BEGIN, END = "<!-- Written by benchmarks.publish. -->", "<!-- End of its part. -->"

_AS_TYPED = """\
With only the import changed and no argument tuned, this is scikit-learn's time over
greedybcd's. An answer is worse if its objective is more than 0.1% above the other's.

| Fits of | Fits | Geometric mean | Worst | Its answer worse | Ours worse |
| --- | --- | --- | --- | --- | --- |"""


def _losses(found: list[Bar]) -> str:
    n_cases = sum(len(bar.standings) for bar in found)
    text = f"A peer is faster in {sum(bar.n_lost for bar in found)} of {n_cases} cases"
    behind = [
        f"{bar.title} ({chart.label(bar)})" for bar in found if (bar.mean or 1) < 1
    ]
    if behind:
        text += f", and on average for these: {'; '.join(behind)}"
    return textwrap.fill(text + ".", 100)


def _as_typed(row: Row) -> str:
    ours, twin = cell(row["Seconds in the worst"]), cell(row["Twin's seconds in it"])
    cells = [
        row["Fits of"],
        row["Fits"],
        f"{row['Geometric mean']:.2f}x",
        f"{row['Worst']:.2g}x: {ours} s against {twin} s",
        row["Twin worse"],
        row["Ours worse"],
    ]
    return f"| {' | '.join(map(str, cells))} |"


def with_figures(text: str, results: Results) -> str:
    """Return the README's text with the figures of `results` in their place."""
    rows = [row for row in results.studies["as_typed"] if row["table"] == "summary"]
    lines = [_losses(bars(results)), "", _AS_TYPED, *map(_as_typed, rows)]
    before, after = text[: text.index(BEGIN)], text[text.index(END) :]
    return "\n".join([before + BEGIN, "", *lines, "", after])
