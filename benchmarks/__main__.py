"""The command line."""

import argparse
import pkgutil
from collections.abc import Sequence
from pathlib import Path

from benchmarks import studies, suites
from benchmarks.datasets import DEBIAN_FASHION, Datasets
from benchmarks.harness import machine, plot, table
from benchmarks.harness.results import Results
from benchmarks.harness.runner import Runner, matches
from benchmarks.harness.study import run_study

SUITES, STUDIES = (
    [m.name for m in pkgutil.iter_modules(package.__path__) if m.name[0] != "_"]
    for package in (suites, studies)
)


def _assignment(text: str) -> tuple[str, str]:
    name, _, python = text.partition("=")
    if not python:
        raise argparse.ArgumentTypeError(f"expected NAME=PATH, got {text!r}")
    return name, python


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Time greedybcd and its peers at equal accuracy.",
        epilog="A PATTERN is one or more shell patterns, separated by commas.",
    )
    add = parser.add_argument
    names = ["all", *SUITES, *STUDIES]
    add("names", nargs="+", choices=names, metavar="NAME", help=", ".join(names))
    add("--data", type=Path, metavar="FOLDER", help="the folder of .npz files")
    add(
        "--fashion",
        type=Path,
        default=DEBIAN_FASHION,
        metavar="FOLDER",
        help="the folder of Fashion-MNIST (default: %(default)s)",
    )
    add("--cases", default="*", metavar="PATTERN", help="run only these cases")
    add("--contenders", default="*", metavar="PATTERN", help="run only these")
    add("--list", action="store_true", help="name the cases and contenders, and stop")
    add(
        "--timeout",
        type=float,
        metavar="S",
        help="the seconds allowed for one fit (default: each case's own limit)",
    )
    add(
        "--cut-off",
        type=float,
        default=Runner.cut_off,
        metavar="FACTOR",
        help="stop a peer at this multiple of the fastest peer's time, or never if 0 "
        "(default: %(default)g)",
    )
    add(
        "--python",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=PATH",
        help="run a contender with another interpreter",
    )
    add("--scale", type=float, default=1.0, help="the share of rows, for a trial run")
    add(
        "--scratch",
        type=Path,
        default=Datasets.scratch,
        metavar="FOLDER",
        help="for large files",
    )
    add("--results", type=Path, metavar="FILE", help="the JSON file to merge into")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the suites and studies named on the command line."""
    parser = _parser()
    options = parser.parse_args(arguments)
    chosen = {}
    names = SUITES + STUDIES if "all" in options.names else options.names
    wanted = [name for name in names if name in STUDIES]
    for suite in (name for name in names if name in SUITES):
        cases = suites.cases(suite)
        chosen[suite] = [case for case in cases if matches(case.name, options.cases)]
    if chosen and not any(chosen.values()):
        parser.error(f"no case matches {options.cases!r}; --list names them")
    if options.list:
        for suite, cases in chosen.items():
            for case in cases:
                print(f"{suite}/{case.name}:", *(c.name for c in case.contenders))
        return

    name = "results.json" if options.scale == 1 else "trial.json"
    charts = Path(__file__).parent / "results"
    results = Results(options.results or charts / name)
    if results.machine != machine.describe():
        parser.error(f"{results.path} is from another machine; give a new --results")
    runner = Runner(
        Datasets(options.data, options.fashion, options.scale, options.scratch),
        results,
        contenders=options.contenders,
        timeout=options.timeout,
        cut_off=options.cut_off,
        pythons=dict(options.python),
    )
    for suite, cases in chosen.items():
        results.align(suite, suites.cases(suite))
        runner.run(suite, cases)
        if suite in results.suites:
            print(*table.summary(results, suite), sep="\n")
            charts.mkdir(exist_ok=True)
            chart = charts / f"{results.path.stem}-{suite}.png"
            plot.draw(suite, results.suites[suite], chart)
    for study in wanted:
        run_study(study, runner.data, results)


if __name__ == "__main__":
    main()
