"""A user's own function in a fingerprint."""

import functools
import importlib
import os
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

import piecewise
from compare.cases.problem.case import ProblemCase
from compare.cases.problem.user_code import pickled
from echelon_support.errors import InputError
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


def with_an_attribute(limit):
    def cost(load):
        return np.minimum(load, cost.limit)

    cost.limit = limit
    return cost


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
    "attribute": with_an_attribute,
    "cached": lambda limit: functools.cache(lambda load: min(load, limit)),
    "vectorised": lambda limit: np.vectorize(lambda load: min(load, limit), otypes=[float]),
    "spline": lambda limit: PchipInterpolator([0, 200, 400, 600, 5000], [0, 1, 2, 3, limit]),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_curve_is_known_by_its_code_and_all_its_data(way):
    make = WAYS[way]
    assert fingerprint(make(1000.0)) == fingerprint(make(1000.0)) != fingerprint(make(1001.0))


@pytest.fixture
def firms_curve(tmp_path, monkeypatch):
    """Gives the function `cost` of some code, in a folder of the user's beside `rates.py`."""

    def load(code):
        (tmp_path / "firm").mkdir()
        (tmp_path / "firm/rates.py").write_text("TOP = 1000\n")
        (tmp_path / "firm/costs.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("firm.costs").cost

    yield load
    for name in ("firm", "firm.costs", "firm.rates"):
        sys.modules.pop(name, None)


def test_a_curve_is_known_by_the_data_in_the_users_modules_and_sent_with_them(firms_curve):
    cost = firms_curve(
        "import firm.rates\ndef cost(x):\n import numpy\n return numpy.fmin(x, firm.rates.TOP)"
    )
    before = fingerprint(cost)
    assert fingerprint(cost) == before
    sys.modules["firm.rates"].TOP = 1001
    assert fingerprint(cost) != before
    sent = pickled(cost, has_user_code=True)
    sys.modules["firm.rates"].TOP = 5
    assert pickle.loads(sent)(2000) == 1001


@pytest.mark.parametrize(
    "statement",
    [
        "import firm.rates; top = firm.rates.TOP",
        "import firm.rates as rates; top = rates.TOP",
        "from firm.rates import TOP as top",
        "from firm import rates; top = rates.TOP",
        "from .rates import TOP as top",
        "from . import rates; top = rates.TOP",
    ],
)
def test_a_curve_that_imports_the_users_module_when_called_is_refused(statement, firms_curve):
    cost = firms_curve(f"def cost(load):\n {statement}\n return min(load, top)")
    with pytest.raises(InputError, match=r"^the function cost imports your module firm"):
        fingerprint(cost)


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
