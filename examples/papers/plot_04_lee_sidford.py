"""
Lee and Sidford: accelerated coordinate descent
===============================================

The paper proves rates and has no experiments, so these problems are ours. Conjugate
gradients depends on the largest eigenvalue, and ACDM on the mean one: the system here
has a tenth of its eigenvalues far above the rest. Kaczmarz's method is coordinate
descent on the dual, and is accelerated in the same way.
"""

import numpy as np
from recipes import conjugate_gradients, least_value, quietly, show, system_curves

from greedybcd.linalg import solve_kaczmarz
from greedybcd.selection import Lipschitz


def experiment(n=300, sweeps=300):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    spectrum = np.r_[np.geomspace(1, 300, n - n // 10), np.geomspace(300, 3e4, n // 10)]
    A, b = basis * spectrum @ basis.T, rng.standard_normal(n)
    plain = {"selection": "lipschitz"}
    acdm = {"selection": Lipschitz(threshold=True), "acceleration": "nesterov", "mu": 1}
    least, methods = least_value(A, b), {"plain": plain, "accelerated": acdm}
    run = {"block_size": 1, "max_iter": sweeps, "tol": 1e-8}
    system = system_curves(A, b, methods, least, **run)
    system["conjugate gradients"] = conjugate_gradients(A.dot, b, least, sweeps)

    # A tall matrix whose least singular value is 1, so that mu is 1 again.
    left = np.linalg.qr(rng.standard_normal((3 * n, n)))[0]
    M = left * np.sqrt(spectrum) @ basis.T
    rows = {}
    for name, settings in methods.items():
        history = quietly(solve_kaczmarz, M, M @ b, **run, **settings).history
        rows[name] = history | {"error": history["error"] ** 2}
    return {"Coordinate descent (A-norm)": system, "Kaczmarz (residual)": rows}


if __name__ == "__main__":
    show(experiment(), "Squared relative error")
