"""Contenders for a least-squares problem, most of which go wrong in some way."""

import importlib
import os
import time

import numpy as np


def right(problem, tol):
    return {"coef": np.linalg.lstsq(problem.X, problem.y, rcond=None)[0]}


def wrong(problem, tol):
    return {"coef": 2 * right(problem, tol)["coef"]}


def environment(problem, tol):
    return dict(os.environ)


def dies(problem, tol):
    os._exit(3)


def raises(problem, tol):
    raise ValueError("cannot read /some/private/file")


def absent(problem, tol):
    importlib.import_module("no_such_peer")


def hangs(problem, tol):
    if len(problem.y) > 100:  # Not while warming up.
        time.sleep(60)
    return right(problem, tol)
