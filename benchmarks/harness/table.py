"""The printed report."""

from collections.abc import Iterator

from benchmarks.harness.bars import bars
from benchmarks.harness.measure import Measurement
from benchmarks.harness.results import CaseResult, Results
from benchmarks.harness.spec import SUBJECT

_COLUMNS = "  {:<22}{:>11}{:>9}{:>10}{:>8}  {}"


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def cell(value: object) -> str:
    """Return a table's entry, with a number rounded to what the machine can tell."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.1e}" if 0 < abs(value) < 1e-4 else f"{value:.3g}"


def heading(title: str, case: CaseResult) -> str:
    """Return the lines that go above a case's rows."""
    shape = " x ".join(f"{size:,}" for size in case.shape)
    target = _figure(case.target, "{:g}")
    columns = _COLUMNS.format("", "seconds", "peak MB", "error", "ratio", "")
    return f"\n{title}: {shape}, target {target}\n{columns.rstrip()}"


def row(name: str, case: CaseResult) -> str:
    """Return a contender's line."""
    found = case.contenders[name]
    stopped = found.status in ("timeout", "cut off")
    remarks = [] if found.status == "ok" else [found.status.upper(), found.note]
    remarks += [f"{k} {v:.4g}" for k, v in found.score.items() if k != "error"]
    return _COLUMNS.format(
        name,
        _figure(found.seconds, "> {:.4g}" if stopped else "{:.4g}"),
        _figure(found.peak_mb, "{:,.0f}"),
        _figure(found.score.get("error"), "{:.1e}"),
        _figure(case.ratios().get(name), "{:.2f}x"),
        ", ".join(filter(None, remarks)),
    ).rstrip()


def _growth(small: Measurement, large: Measurement) -> str:
    before, after = (m.score.get("sweep_seconds", m.seconds) for m in (small, large))
    text = f"{after / before:.1f}x the time" if before and after else ""
    if small.peak_mb and small.idle_mb and large.peak_mb and large.idle_mb:
        before, after = small.peak_mb - small.idle_mb, large.peak_mb - large.idle_mb
        text += f", {before:,.0f} to {after:,.0f} MB over the idle process"
    return text


def summary(results: Results, suite: str) -> Iterator[str]:
    """Yield the lines that compare greedybcd with the fastest peers of a suite."""
    cases = results.suites.get(suite, {})
    yield f"\n{suite}: time over that of {SUBJECT}, for all cases in the results file"
    for name, case in cases.items():
        if ratios := case.ratios():
            peer = min(ratios, key=ratios.__getitem__)
            yield f"  {name:<28}{ratios[peer]:>8.2f}x  fastest peer: {peer}"
        smaller = cases.get(case.grows_from or "")
        if smaller and SUBJECT in smaller.times() and SUBJECT in case.times():
            growth = _growth(smaller.contenders[SUBJECT], case.contenders[SUBJECT])
            yield f"  {name:<28}from {case.grows_from}: {growth}"
    for bar in bars(results):
        if any(case.group == bar.title for case in cases.values()):
            yield (
                f"  {bar.title}: geometric mean {_figure(bar.mean, '{:.2f}x')} "
                f"of {len(bar.standings)} cases. {bar.remarks}"
            ).rstrip()
