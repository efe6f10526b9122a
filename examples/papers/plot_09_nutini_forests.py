"""
Nutini: forest blocks
=====================

A block with no cycle is solved exactly in linear time, so it can hold most of the graph
(section 5.5.3). A general block of the same cost holds the cube root of the nodes, and
so takes many steps for a sweep, where the others take a few.
"""

import numpy as np
from recipes import lattice_labels, moon_labels, show, system_curves


def curves(A, b, sweeps):
    size = round(len(b) ** (1 / 3))
    methods = {
        "general blocks": {"blocks": "variable", "block_size": size, "selection": "gs"},
        "colours": {"blocks": "colors", "selection": "cyclic"},
        "fixed forests": {"blocks": "forests", "selection": "cyclic"},
        "greedy trees": {"blocks": "trees", "selection": "gs"},
        "random trees": {"blocks": "trees", "selection": "random"},
    }
    return system_curves(A, b, methods, max_iter=sweeps)


def experiment(side=25, sweeps=30):
    return {
        "D": curves(*lattice_labels(side, np.random.default_rng(0)), sweeps),
        "E": curves(*moon_labels(4 * side**2 // 5, side**2 // 25), sweeps),
    }


if __name__ == "__main__":
    show(experiment())
