"""A user's own function in a fingerprint."""

import functools
import os
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

import piecewise
from compare.cases.problem.case import ProblemCase
from tests.test_project import ROOT


def fingerprint(function):
    load = cp.Variable(bounds=[0, 5000])
    return ProblemCase(cp.Problem(cp.Minimize(piecewise.function(function, load)))).fingerprint()


class Tariff:
    def __init__(self, limit):
        self.limit = limit

    def cost(self, load):
        return np.minimum(load, self.limit)

    __call__ = cost


def in_a_notebook(limit, cell="cell 1"):
    names = {"np": np, "__name__": "__main__"}
    code = f"LIMIT = {limit}\ndef top(): return LIMIT\ndef cost(x): return np.minimum(x, top())"
    exec(compile(code, cell, "exec"), names)
    return names["cost"]


def from_a_frame(limit):
    frame = pd.DataFrame({"site": ["a"], "limit": [limit]})
    return lambda load: np.minimum(load, frame.limit[0])


def with_a_set(limit):
    kinds = {"road", "rail", "sea", "air"}
    return lambda load: np.minimum(load, limit) * len(kinds)


# Each makes a curve that has the same values below its `limit`, where the probes lie.
WAYS = {
    "closure": lambda limit: lambda load: np.minimum(load, limit),
    "default": lambda limit: lambda load, top=limit: np.minimum(load, top),
    "partial": lambda limit: functools.partial(np.minimum, limit),
    "object": Tariff,
    "method": lambda limit: Tariff(limit).cost,
    "global": in_a_notebook,
    "frame": from_a_frame,
    "set": with_a_set,
    "cached": lambda limit: functools.cache(lambda load: min(load, limit)),
    "vectorised": lambda limit: np.vectorize(lambda load: min(load, limit), otypes=[float]),
    "spline": lambda limit: PchipInterpolator([0, 200, 400, 600, 5000], [0, 1, 2, 3, limit]),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_curve_is_known_by_its_code_and_all_its_data(way):
    make = WAYS[way]
    assert fingerprint(make(1000.0)) == fingerprint(make(1000.0)) != fingerprint(make(1001.0))


def test_the_cell_that_defines_a_curve_does_not_count_but_its_code_does():
    assert fingerprint(in_a_notebook(9, "cell 1")) == fingerprint(in_a_notebook(9, "cell 7"))
    assert fingerprint(lambda x: np.minimum(x, 999)) != fingerprint(lambda x: np.fmin(x, 999))


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprints():
    code = "from {} import *; print(*(fingerprint(make(1000.0)) for make in WAYS.values()))"
    command = [sys.executable, "-c", code.format(__name__)]
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=environment)
    assert done.stdout.split() == [fingerprint(make(1000.0)) for make in WAYS.values()], done.stderr
