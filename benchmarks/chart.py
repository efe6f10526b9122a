"""The README's chart: a bar for each geometric mean, and a dot for each case."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.harness.bars import Bar

#: The colours of a bar and of a dot.
AHEAD, BEHIND = ("#9ecae1", "#08519c"), ("#fdbe85", "#a63603")
TICKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200)
KEY = {
    "at least": "\N{BLACK RIGHT-POINTING TRIANGLE} no peer finished, so a lower bound",
    "missed": "missed: greedybcd did not reach the target",
    "no peer": "no peer: every peer failed",
}


def label(bar: Bar) -> str:
    """Return the text beside a bar: its mean, and the cases that the mean lacks."""
    parts = [f"{n} {kind}" for kind in ("missed", "no peer") if (n := bar.count(kind))]
    if bar.mean is not None:
        digits = 1 if bar.mean >= 1 else 2
        parts.insert(0, "> " * bool(bar.count("at least")) + f"{bar.mean:.{digits}f}x")
    return ", ".join(parts)


def _draw_bar(axes: Axes, line: int, bar: Bar) -> None:
    if bar.mean is not None:
        colour, _ = AHEAD if bar.mean >= 1 else BEHIND
        axes.barh(line, bar.mean - 1, left=1, height=0.7, color=colour)
    for kind, ratio, _ in bar.standings.values():
        if ratio is not None:
            _, colour = AHEAD if ratio >= 1 else BEHIND
            marker = ">" if kind == "at least" else "."
            axes.plot(ratio, line, marker, color=colour, markersize=5)
    place = axes.get_yaxis_transform()
    axes.text(1.01, line, label(bar), va="center", weight="bold", transform=place)


def draw(bars: Sequence[Bar], path: Path) -> None:
    """Save the chart, in the format that `path` ends in."""
    figure = Figure(figsize=(8, 1 + 0.24 * len(bars)), layout="constrained")
    axes = figure.subplots()
    for line, bar in enumerate(bars):
        _draw_bar(axes, line, bar)
    axes.axvline(1, color="black", linewidth=0.8)
    ratios = [1, *(ratio for bar in bars for ratio in bar.ratios)]
    axes.set(xscale="log", ylim=(len(bars) - 0.4, -0.6))
    axes.set_xticks(TICKS, [f"{tick}x" for tick in TICKS])
    axes.set_xlim(min(ratios) / 1.2, max(ratios) * 1.2)
    axes.set_yticks(range(len(bars)), [bar.title for bar in bars])
    key = [text for kind, text in KEY.items() if any(bar.count(kind) for bar in bars)]
    title = "Speed-up over the fastest peer (bar: geometric mean; dot: a case)"
    axes.set_xlabel("\n".join([title, *key]))
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    with rc_context({"svg.hashsalt": "greedybcd"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
