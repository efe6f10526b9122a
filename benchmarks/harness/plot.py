"""The chart of a suite."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.harness.results import CaseResult

_MARKERS = {"ok": "o", "missed": "x", "timeout": ">", "cut off": ">"}
_KEY = {"x": "missed the target", ">": "stopped unfinished"}


def draw(title: str, cases: Mapping[str, CaseResult], path: Path) -> None:
    """Save a chart of time and peak memory, with a line a case and a dot a fit."""
    names = list(dict.fromkeys(n for case in cases.values() for n in case.contenders))
    figure = Figure(figsize=(11, 2 + 0.4 * len(cases)), layout="constrained")
    time, memory = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    for line, case in enumerate(cases.values()):
        for name, found in case.contenders.items():
            index = names.index(name)
            height = line + 0.6 * ((index + 0.5) / len(names) - 0.5)
            for axes, value in (time, found.seconds), (memory, found.peak_mb):
                if value:
                    axes.plot(value, height, _MARKERS[found.status], c=f"C{index}")
    for axes in time, memory:
        for line in range(0, len(cases), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="0.95", zorder=0)
        axes.grid(axis="x", color="0.85")
    time.set(xscale="log", xlabel="seconds", ylim=(len(cases) - 0.5, -0.5))
    time.set_yticks(range(len(cases)), list(cases))
    memory.set(xlabel="peak memory (MB)", xlim=(0, None))
    entries = [("o", f"C{index}", name) for index, name in enumerate(names)]
    entries += [(marker, "0.4", label) for marker, label in _KEY.items()]
    handles = [Line2D([], [], ls="", marker=m, c=c, label=s) for m, c, s in entries]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=130)
