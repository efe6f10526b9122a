"""The digits that `KaczmarzRegressor` gets right on NIST's regression sets.

Run ``python -m benchmarks.nist FILE``. The README describes the file.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from greedybcd import KaczmarzRegressor

if __name__ == "__main__":
    for name, case in json.loads(Path(sys.argv[1]).read_text()).items():
        X, certified = np.array(case["X"], float), np.array(case["certified"])
        if case["model"] != "linear":
            X = X ** np.arange(1, int(case["model"].split()[-1]) + 1)
        model = KaczmarzRegressor(fit_intercept=case["intercept"], tol=1e-12)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(X, case["y"])
        found = np.r_[model.intercept_, model.coef_][-len(certified) :]
        digits = -np.log10(max(np.abs(found / certified - 1).max(), 1e-15))
        print(
            f"{name:9} {digits:4.1f} digits",
            *(str(w.message)[:40] for w in caught or ()),
        )
