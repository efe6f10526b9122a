"""
Nutini: finite termination
==========================

Non-negative least squares with a strong L1 penalty (section 6.5). Once a greedy
variable block holds the whole support, an exact step on it ends the job.
"""

import numpy as np
from recipes import dataset_a, quietly, show

from greedybcd import GreedyLasso


def experiment(m=100, sizes=(10, 100), sweeps=4):
    A, b = dataset_a(m, 10 * m, np.random.default_rng(0))
    # The thesis's penalty of 50,000 on a sum over 1000 rows is 50 on their mean.
    model = GreedyLasso(
        50, positive=True, fit_intercept=False, tol=1e-14, max_iter=sweeps
    )
    model.set_params(selection="gsl-q")
    return {
        f"Blocks of {size}": {
            f"{update}, {blocks}": quietly(
                model.set_params(block_size=size, blocks=blocks, update=update).fit,
                A,
                b,
            ).history_
            for blocks in ("fixed", "variable")
            for update in ("gradient", "two-metric", "exact")
        }
        for size in sizes
    }


if __name__ == "__main__":
    show(experiment(), "Relative duality gap")
