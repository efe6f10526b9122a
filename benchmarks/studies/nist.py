"""The digits that `KaczmarzRegressor` gets right on NIST's regression sets."""

import json
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.datasets import Datasets
from benchmarks.studies import Row
from greedybcd import KaczmarzRegressor


def run(data: Datasets) -> Iterator[Row]:
    """Yield the digits of each set's worst coefficient."""
    for name, case in json.loads(data.path("nist_strd.json").read_text()).items():
        X, certified = np.array(case["X"], float), np.array(case["certified"])
        if case["model"] != "linear":
            X = X ** np.arange(1, int(case["model"].split()[-1]) + 1)
        model = KaczmarzRegressor(fit_intercept=case["intercept"], tol=1e-12)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(X, case["y"])
        found = np.r_[model.intercept_, model.coef_][-len(certified) :]
        digits = -np.log10(np.clip(np.abs(found / certified - 1).max(), 1e-15, 1))
        yield {"Set": name, "Digits": abs(digits), "Warns": "yes" if caught else "no"}
