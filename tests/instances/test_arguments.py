"""A function that wants a network or a path says so, whatever it is given."""

import cvxpy as cp
import pytest

import instances
from instances import Design, InputError, Result, load_instance
from instances.loading import locate, refuse_overwrite

PAPER, DESIGN = load_instance("paper"), Design({}, {})
RESULT = Result("paper", "conic", "no_design", "time_limit", 0.0)
CALLS = {
    "load_instance": load_instance,
    "locate": locate,
    "to_frames": instances.to_frames,
    "load_result": instances.load_result,
    "require_network": RESULT.require_network,
    "refuse_overwrite, input": lambda wrong: refuse_overwrite("out", wrong),
    "evaluate, network": lambda wrong: instances.evaluate(wrong, DESIGN),
    "evaluate, design": lambda wrong: instances.evaluate(PAPER, wrong),
    "load_design, path": instances.load_design,
    "load_design, network": lambda wrong: instances.load_design("design.json", wrong),
    "write_instance, network": lambda wrong: instances.write_instance(wrong, "out"),
    "write_instance, path": lambda wrong: instances.write_instance(PAPER, wrong),
    "write_template, path": instances.write_template,
    "write_template, network": lambda wrong: instances.write_template("out", wrong),
    "save_result, result": lambda wrong: instances.save_result(wrong, "out"),
    "save_result, path": lambda wrong: instances.save_result(RESULT, wrong),
    "save_result, network": lambda wrong: instances.save_result(RESULT, "out.xlsx", wrong),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_type_is_refused_with_what_is_wanted(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"cannot take a CVXPY problem: solve, compare, "):
        CALLS[name](cp.Problem(cp.Minimize(cp.Variable())))
    with pytest.raises(InputError, match=r"takes .*network.*, not a value of type int"):
        CALLS[name](3)
    assert not any(tmp_path.iterdir())
