"""Make the manual's tables and the README's figures from the results file.

Run ``python -m benchmarks.publish``.
"""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks import chart, readme
from benchmarks.harness.bars import Bar, bars
from benchmarks.harness.results import PUBLISHED, CaseResult, Results
from benchmarks.harness.spec import SUBJECT
from benchmarks.harness.table import cell
from benchmarks.studies import Row

FOLDER = Path(__file__).resolve().parents[1] / "doc" / "measured"


def _race(name: str, case: CaseResult) -> Row:
    ours, (kind, ratio, peer) = case.contenders[SUBJECT], case.standing()
    row = {
        "Case": name,
        "Seconds": ours.seconds if ours.status == "ok" else ours.status,
        "Peak MB": ours.peak_mb,
    }
    if peer is not None:
        bound = "> " * (kind == "at least")
        row["Fastest peer"] = "none finished" if bound else peer
        row["Its seconds"] = bound + cell(case.contenders[peer].seconds)
        row["Ratio"] = bound + cell(ratio)
    elif times := {k: v for k, v in case.times().items() if k != SUBJECT}:
        peer = min(times, key=times.__getitem__)
        row |= {"Fastest peer": peer, "Its seconds": times[peer]}
    elif len(case.contenders) > 1:
        row["Fastest peer"] = "none finished"
    if case.baseline in case.contenders:
        status = case.contenders[case.baseline].status
        row[f"Ratio to {case.baseline}"] = case.ratios().get(
            case.baseline, None if status == "ok" else status
        )
    extras = {"test_accuracy": "Test accuracy", "sweep_seconds": "Seconds a sweep"}
    return row | {
        title: ours.score[k] for k, title in extras.items() if k in ours.score
    }


def _summary(bar: Bar) -> Row:
    return {
        "Problem": bar.title,
        "Cases": len(bar.standings),
        "Geometric mean": bar.mean,
        "Least": min(bar.ratios, default=None),
        "Most": max(bar.ratios, default=None),
        "Lost": bar.n_lost,
        "Remarks": bar.remarks,
    }


def _widths(results: Results) -> Iterator[Row]:
    """Yield the suites and studies that ran on each pair of vector widths."""
    names: dict[tuple[int | None, int | None], list[str]] = {}
    for suite, cases in sorted(results.suites.items()):
        ours = [case.contenders[SUBJECT] for case in cases.values()]
        for pair, n in Counter((m.blas_bits, m.loop_bits) for m in ours).items():
            share = f" ({n} of {len(ours)} cases)" * (n < len(ours))
            names.setdefault(pair, []).append(suite + share)
    for study in sorted(results.studies):
        widths = results.study_widths.get(study, {})
        pair = widths.get("blas_bits"), widths.get("loop_bits")
        names.setdefault(pair, []).append(study)
    for (blas, loops), found in names.items():
        yield {
            "BLAS": blas or "not recorded",
            "Our loops": loops or "not recorded",
            "Suites and studies": ", ".join(found),
        }


def tables(results: Results) -> dict[str, str]:
    """Return the text of each CSV file, by its name."""
    found = {
        "summary": [_summary(bar) for bar in bars(results)],
        "vectors": list(_widths(results)),
    }
    for suite, cases in results.suites.items():
        for name, case in cases.items():
            is_alone = len(case.contenders) == 1
            found.setdefault(suite + "-alone" * is_alone, []).append(_race(name, case))
    for study, rows in results.studies.items():
        for row in map(dict, rows):
            name = "-".join(filter(None, [study, row.pop("table", "")]))
            found.setdefault(name, []).append(row)
    return {f"{name}.csv": _as_csv(rows) for name, rows in found.items()}


def _as_csv(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([columns, *([cell(row.get(c)) for c in columns] for row in rows)])
    return text.getvalue()


def main() -> None:
    """Rewrite the tables, the chart and the README's figures."""
    results = Results(PUBLISHED)
    FOLDER.mkdir(exist_ok=True)
    for old in FOLDER.glob("*.csv"):
        old.unlink()
    for name, text in tables(results).items():
        (FOLDER / name).write_text(text)
    chart.draw(bars(results), FOLDER / "speed.svg")
    readme.PATH.write_text(readme.with_figures(readme.PATH.read_text(), results))


if __name__ == "__main__":
    main()
