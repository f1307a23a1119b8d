import signal
import sys
from pathlib import Path

import pytest

from echelon import solve
from echelon_cli.app import run as run_command
from instances import Instance, load_instance
from instances.columns import Lanes, Retailers, Sites, Suppliers
from tests.instances.builders import as_folder, refusal, small

pytest.register_assert_rewrite("tests.curves", "tests.typed")


@pytest.fixture
def echelon(monkeypatch, capsys, tmp_path):
    """Run the command in this process and in `tmp_path`: exit code, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["echelon", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            run_command()
        return ending.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def network():
    """Names that no format allows and that collide once cleaned. One plant is forced open."""
    return Instance(
        Suppliers(("e1", "1 <= x"), [250, 1000], [1, 2]),
        Sites(
            ("São Paulo", "Sao_Paulo"), [300, 400], [1000, 777], 40, 80, 1, ("candidate", "open")
        ),
        Sites(("a,b", "a b", "東京"), 260, [500, 400, 450], [60, 70, 50], 90, 2),
        Retailers(
            ("End\n", "x" * 300, "x" * 301, "<r>:[1]", "e1"),
            [90, 110, 120, 80, 0],
            [300, 100, 500, 0, 40],
        ),
        Lanes.from_matrix([[1, 2], [3, 1]]),
        Lanes.from_matrix([[1, 2, 1], [2, 1, float("inf")]]),
        Lanes.from_matrix([[1, 2, 3, 4, 1], [4, 3, 2, 1, 1], [2, 2, 2, 2, 2]]),
    )


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parent / "data" / "reference" / "5-3-5-10_01"


@pytest.fixture
def read(tmp_path):
    return lambda tables, **style: load_instance(as_folder(tmp_path / "read", tables, **style))


@pytest.fixture
def refused(tmp_path):
    return lambda tables, **style: str(refusal(as_folder(tmp_path / "bad", tables, **style)))


@pytest.fixture
def optimum(read):
    return lambda tables: round(solve(read(tables), threads=1).cost, 2)


@pytest.fixture
def clean(read):
    return read(small())


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_works():
    """A shell's background job inherits an ignored SIGINT, and would pass that on."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=["Gurobi", "scipy"])
def other_solver(request):
    if request.param == "Gurobi":
        gurobipy = pytest.importorskip("gurobipy")
        try:
            gurobipy.Model()
        except gurobipy.GurobiError as error:
            pytest.skip(f"Gurobi's licence refuses: {error}")
    return request.param
