"""Judge the estimators on generated raw tables.

The run fails on any fault: a fit that raises, says that it converged and breaks the
promise, does not converge and is worse than its twin or the zero model, or gives a
false warning or omits a true one. It also fails if any one judge leaves over 5% of its
fits not judged, finds over 1% unconverged, or finds over 0.5% with another warning.
"""

import argparse
import sys
from fnmatch import fnmatchcase

from joblib import Parallel, delayed

from tests.raw.judge import all_judges
from tests.raw.report import Tally, findings, format_tallies
from tests.raw.tables import make_table

#: A fit that takes more seconds than this is listed, though it is no fault.
SLOW = 5


def judge_table(seed, shape, names):
    table, judges = make_table(seed, shape), all_judges()
    return str(table), {
        name: judges[name].verdict(table) for name in names if judges[name].takes(table)
    }


def main():
    parser = argparse.ArgumentParser("python -m tests.raw", description=__doc__)
    add = parser.add_argument
    add("count", type=int, nargs="?", default=5000, help="how many tables")
    add("--first", type=int, default=0, help="the first table's seed")
    add("--judges", default="*", help=f"patterns among: {', '.join(all_judges())}")
    add("--shape", type=int, nargs=2, help="rows and columns, in place of drawn ones")
    add("--jobs", type=int, default=1, help="how many processes")
    options = parser.parse_args()
    patterns = options.judges.split(",")
    names = [n for n in all_judges() if any(fnmatchcase(n, p) for p in patterns)]
    if not names:
        parser.error(f"no judge matches {options.judges!r}")

    tallies = {name: Tally() for name in names}
    seeds = range(options.first, options.first + options.count)
    outcomes = Parallel(options.jobs, return_as="generator")(
        delayed(judge_table)(seed, options.shape, names) for seed in seeds
    )
    try:
        for table, verdicts in outcomes:
            for name, verdict in verdicts.items():
                tallies[name].add(verdict)
                found = findings(verdict)
                if verdict.seconds > SLOW:
                    found["slow"] = f"{verdict.seconds:.0f} s"
                for kind, text in found.items():
                    print(f"{kind}: {name} on {table}: {text}", flush=True)
    finally:  # A run that is interrupted still reports what it has seen.
        tallies = {name: tally for name, tally in tallies.items() if tally.n_fits}
        print(f"\n{format_tallies(tallies)}")
    return any(tally.counts["fault"] or tally.overruns() for tally in tallies.values())


if __name__ == "__main__":
    sys.exit(main())
