"""`study`, `sweep` and `formulations` on a user's own problems."""

import json
import pickle
import threading
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import piecewise
from compare import InputError, Study, formulations, save_figures, study, sweep
from compare.cases.problem.case import ProblemCase
from compare.cases.problem.suites import problem_suite
from compare.cases.problem.values import PackedValues, differences, layout_of
from compare.study_record import STUDY_COLUMNS
from compare.writing import page_of
from echelon_support.runs.runner import Runner
from tests.pooled import data, least_cost, own_curve, pooled, write_nl

EXACT = ["norm", "cuts", "decomposition", "adaptive", "minlp"]
TITLES = ["plain cones", "cuts", "decomposition", "refined chords", "SCIP's own solver"]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A study with one problem of each fate, the problems, and its folder."""
    x, lock = cp.Variable(bounds=[0, 16], name="x"), threading.Lock()
    locked = piecewise.function(lambda load: np.sqrt(load) + lock.locked(), x)
    problems = {
        "roots": pooled(0),
        "=profit": pooled(1, maximise=True),
        "own curve": pooled(2, curve=own_curve),
        "limited": cp.Problem(cp.Maximize(x), [cp.sqrt(x) <= 2]),
        "infeasible": cp.Problem(cp.Minimize(cp.sqrt(x)), [x >= 17]),
        "unbounded": cp.Problem(cp.Maximize(cp.sqrt(x) + cp.Variable())),
        "unsendable": cp.Problem(cp.Minimize(locked)),
    }
    x.value, out = 7.0, tmp_path_factory.mktemp("mixed")
    found = study(problems, segments=[1, 3], exact=["auto", "adaptive"], out=out, workers=1)
    return found, problems, out


@pytest.mark.slow
def test_a_study_finds_each_optimum_and_records_each_other_fate(mixed):
    found, problems, _ = mixed
    rows = found.to_frame().query("segments == 1").set_index("instance")
    optima = [least_cost(0), 100 - least_cost(1), least_cost(2, curve=own_curve), 4]
    assert isinstance(found, Study) and list(rows.index) == list(problems)
    assert list(found.to_frame())[: len(STUDY_COLUMNS)] == list(STUDY_COLUMNS)
    assert list(rows.z1[:4]) == pytest.approx(optima, rel=1e-6) and rows.proven[:4].all()
    assert list(rows.error[:4]) == pytest.approx(list(abs(rows.z1_prime / rows.z1 - 1)[:4]))
    assert list(rows.status[4:]) == ["infeasible", "unbounded", "failed"]
    assert "cannot be sent to a worker" in rows.message["unsendable"]
    assert (pd.isna(rows.z2["limited"]), rows.violation["limited"] > 0.8) == (True, True)
    summary = found.summary().iloc[0]
    assert (summary.instances, summary.proven, summary.infeasible_designs) == (7, 4, 1)
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.slow
def test_a_study_leaves_the_users_variables_alone(mixed):
    problems = mixed[1]
    assert [variable.value for variable in problems["roots"].variables()] == [None]
    assert (problems["limited"].variables()[0].value, problems["limited"].status) == (7, None)


@pytest.mark.slow
def test_a_study_writes_its_tables_and_speaks_of_problems(mixed, tmp_path):
    found, _, out = mixed
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Every problem" in page and "etwork" not in page
    assert list(pd.read_csv(out / "exact.csv").instance[2:4]) == ["'=profit"] * 2
    assert "infeasible on 1" in page_of(found, None).lead
    names = {file.name for file in save_figures(found, tmp_path)}
    assert {"profile.svg", "time-accuracy.svg", "table-exact-methods.tex"} <= names


@pytest.mark.slow
def test_problems_that_are_built_again_find_their_runs(mixed, monkeypatch):
    found, _, out = mixed
    monkeypatch.setattr(Runner, "_connected", None)  # so that no worker can start
    again = {"roots": pooled(0, name="y"), "own curve": pooled(2, curve=own_curve)}
    stored = study(again, segments=[1, 3], exact=["auto", "adaptive"], out=out)
    before = [run for run in found.runs if run.instance in again]
    assert [run.result for run in stored.runs] == [run.result for run in before]
    assert np.array_equal(
        stored.runs[0].result.variables["y"], *before[0].result.variables.values()
    )


@pytest.mark.slow
def test_parameters_make_a_case_and_a_column_each_and_keep_their_values(monkeypatch):
    weight, power = cp.Parameter(nonneg=True, name="weight"), cp.Parameter(name="error", value=0.9)
    problem, starts = pooled(3, weight, curve=lambda load: load**power.value), []
    design_of = Runner._design_of
    monkeypatch.setattr(Runner, "_design_of", lambda s, at: starts.append(at) or design_of(s, at))
    values = {"weight": [1, 8], power: [0.5, 0.7]}
    found = study(problem, parameters=values, segments=2, workers=1, warm_start=True)
    rows = found.to_frame()
    pairs = [(1, 0.5), (1, 0.7), (8, 0.5), (8, 0.7)]
    assert list(zip(rows.weight, rows.parameter_error, strict=True)) == pairs
    assert rows.instance[1] == "weight=1, error=0.7"
    optima = [least_cost(3, w, lambda load, p=p: load**p) for w, p in pairs]
    assert list(rows.z1) == pytest.approx(optima, rel=1e-6)
    assert (weight.value, power.value, problem.variables()[0].value) == (None, 0.9, None)
    assert starts == [0, 0, 4]  # the exact run of the case that is one step back
    warm = found.runs[2].result
    assert warm.trace[0].incumbent is not None and warm.trace[0].bound is None
    assert {"z1-parameter-1", "error-parameter-2"} <= {c.name for c in page_of(found, None).charts}

    starts.clear()
    cold = study(problem, parameters=values, segments=2, workers=1)
    assert starts == [] and not {run.key for run in cold.runs[::2]} & {r.key for r in found.runs}
    assert list(cold.to_frame().z1) == pytest.approx(optima, rel=1e-6)


WEIGHT = cp.Parameter(nonneg=True, name="weight")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "the parameter weight has no value"),
        ({"parameters": {WEIGHT: [1, -1]}}, "value #2 of weight does not fit"),
        ({"parameters": {WEIGHT: [[1, 2]]}}, "value #1 of weight does not fit"),
        ({"parameters": {WEIGHT: {"low": "x"}}}, "value low of weight does not fit"),
        ({"parameters": {WEIGHT: [None]}}, "not a number"),
        ({"parameters": {WEIGHT: []}}, "at least one value"),
        ({"parameters": {"wait": [1]}}, "no parameter called 'wait'. It has weight"),
        ({"parameters": {cp.Parameter(name="other"): [1]}}, "other is no parameter of"),
        ({"parameters": {WEIGHT: [1], "weight": [2]}}, "two parameters are called weight"),
        ({"parameters": [1, 2]}, "parameters must map"),
        ({"warm_start": True}, "warm_start needs parameters"),
        ({"exact": ["cuts", "conic"]}, "an exact method must be one of auto, norm"),
        ({"cone_form": "norm"}, "list norm and cuts in exact"),
        ({"formulation": "paper"}, "apply to a network"),
        ({"breakpoints": [[0, 5, 90]]}, "takes rules"),
    ],
)
def test_bad_options_are_refused_before_any_solve(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        study(pooled(0, WEIGHT), out=tmp_path / "out", **options)
    assert WEIGHT.value is None and not (tmp_path / "out").exists()


def test_problems_and_networks_do_not_mix(tmp_path):
    with pytest.raises(InputError, match="either problems or networks, and paper is no CVXPY"):
        study([pooled(0), "paper"])
    with pytest.raises(InputError, match=r"missing\.nl: there is no such file"):
        study(tmp_path / "missing.nl")
    with pytest.raises(InputError, match="parameters apply to a CVXPY problem"):
        study("paper", parameters={"weight": [1]})
    with pytest.raises(InputError, match="has no parameters to vary"):
        study(write_nl(tmp_path / "a.nl", 0), parameters={"weight": [1]})


@pytest.mark.slow
@pytest.mark.parametrize("maximise", [False, True])
def test_each_exact_method_gets_a_row_and_a_point(maximise):
    found = sweep(pooled(4, maximise=maximise), segments=[1, 2], exact=EXACT)
    rows, least = found.exact_frame(), least_cost(4)
    optimum, sense = (100 - least, -1) if maximise else (least, 1)
    assert (list(rows.method), list(rows.name)) == (EXACT, TITLES)
    assert list(rows.cost) == pytest.approx([optimum] * 5, rel=1e-6)
    gaps = sense * (optimum - rows.root_bound) / optimum
    assert list(rows.root_gap) == pytest.approx(list(gaps), abs=1e-6)
    assert rows[["root_gap", "variables", "nodes", "seconds"]].notna().all(axis=None)
    assert (rows.cones[0], rows.cones[1], rows.written_as[2]) == (2, 0, "branch and price")
    assert [row.segments for row in found.piecewise] == [1, 2]
    assert set(TITLES) < set(legend_of(found, "time-accuracy"))


def legend_of(record, name):

    (chart,), figure = [c for c in page_of(record, None).charts if c.name == name], Figure()
    chart.draw(figure)
    return figure.axes[0].get_legend_handles_labels()[1]


@pytest.mark.slow
def test_error_and_regret_get_a_line_for_each_rule_of_breakpoints(mixed):
    rules, encodings = ["paper", "balanced"], ["incremental", "logarithmic"]
    swept = sweep(pooled(5), segments=[1, 2], breakpoints=rules, encoding=encodings)
    exact, _, *milps = mixed[0].runs[:3]
    runs = [
        replace(exact, options=replace(milps[0].options, **setting), result=row.result)
        for row in swept.piecewise
        for setting in [
            {k: row.result.settings[k] for k in ("segments", "breakpoints", "encoding")}
        ]
    ]
    studied = Study("s", (replace(exact, result=swept.exact), *runs), 9, False)
    for record in (swept, studied):
        for chart in ("error", "regret"):
            assert legend_of(record, chart) == ["paper breakpoints", "balanced breakpoints"]
        assert len(record.plot().lines) == 4


def test_the_differences_are_those_of_the_integers():
    z, flow = cp.Variable(2, boolean=True, name="open"), cp.Variable(bounds=[0, 1])
    cost = 10 - z[0] + cp.sqrt(np.array([4, 96]) @ z) + cp.square(flow - z[0])
    rows = sweep(cp.Problem(cp.Minimize(cost)), segments=[1, 16]).to_frame()
    assert list(zip(rows.same_design, rows.differences, strict=True)) == [
        (False, "open[0] = 1"),
        (True, ""),
    ]
    partly, many = cp.Variable((2, 2), integer=([0], [1])), cp.Variable(9, integer=True, name="n")
    layout = layout_of([many, partly])
    ours = PackedValues(layout, [np.arange(9) - 1, [[5, 2], [5, 5]]])
    found = differences(ours, PackedValues(layout, [np.zeros(9), np.zeros((2, 2))]))
    assert found["differences"].startswith("variable_2[0, 1] = 2, n[0] = -1, n[2] = 1, ")
    assert found["differences"].endswith("n[5] = 4 and 3 more")
    continuous = PackedValues(layout_of([flow]), [1.0])
    assert differences(continuous, continuous) == {"same_design": None, "differences": None}


@pytest.mark.slow
@pytest.mark.parametrize("maximise", [False, True])
def test_formulations_of_a_problem_agree_with_a_relaxation_typed_by_hand(maximise):
    problem = pooled(6, maximise=maximise)
    (serves,) = problem.variables()
    serves.value = before = np.eye(2, 5)
    found = formulations(problem, segments=1)
    rows = found.to_frame().set_index("name")
    assert set(TITLES) < set(rows.index) and rows.solved.all() and found.left_out == ()
    assert found.z1 == pytest.approx(100 - least_cost(6) if maximise else least_cost(6))
    assert np.array_equal(serves.value, before)

    (freight, variance), x = data(6), cp.Variable((2, 5), bounds=[0, 1])
    cost = cp.sum(cp.multiply(freight, x)) + 3 * cp.sum(cp.norm(x @ np.diag(variance**0.5), axis=1))
    least = cp.Problem(cp.Minimize(cost), [cp.sum(x, 0) == 1, cp.sum(x, 1) <= 4]).solve(cp.CLARABEL)
    cones = rows.loc["plain cones"]
    assert cones.relaxation == pytest.approx(100 - least if maximise else least, rel=1e-5)
    assert cones.relaxation_gap == pytest.approx(abs(cones.relaxation / found.z1 - 1))
    assert rows.relaxation_gap["cuts"] < cones.relaxation_gap
    assert page_of(found, None).finding.startswith("The quickest model is")


@pytest.mark.slow
def test_formulations_say_what_they_leave_out_and_refuse_it_when_asked():
    problem = pooled(0, curve=own_curve)
    found = formulations(problem, encoding="incremental")
    (why,) = found.left_out
    assert why.startswith("Left out SCIP's own solver") and why in page_of(found, None).cautions
    with pytest.raises(InputError, match="SCIP's own solver cannot take"):
        formulations(problem, method=["cuts", "minlp"])


@pytest.mark.slow
def test_formulations_of_several_problems_are_stored_and_resumed(tmp_path):
    def run():
        problems = [pooled(6), pooled(7, curve=own_curve)]
        options = {"method": ["norm", "minlp", "piecewise"], "encoding": "incremental"}
        return formulations(problems, **options, out=tmp_path, workers=1)

    first, alone = run(), formulations(pooled(6), method="norm").to_frame()
    rows = first.to_frame()
    assert list(rows.solved) == [True] * 4 + [False, True] and rows.status[4] == "failed"
    assert set(alone) < set(rows) and rows.relaxation[0] == pytest.approx(alone.relaxation[0])
    assert "own_curve(variable_1 @" in rows.message[4]
    assert list(first.summary().solved) == [2, 1, 2]
    again = run()
    assert [run.reused for run in again.runs] == [True] * 4 + [False, True]
    pd.testing.assert_frame_equal(again.to_frame(), rows)
    assert "Performance profile" in (tmp_path / "report.html").read_text(encoding="utf-8")
    json.dumps(again.to_dict(), allow_nan=False)


def test_a_case_is_sent_with_its_parameters_values():

    demand = cp.Parameter(2, name="demand")
    problem = cp.Problem(cp.Minimize(demand @ cp.Variable(2, bounds=[1, 2])))
    suite = problem_suite({"a": problem}, {demand: {"low": [1, 2], "high": [3, 4]}})
    arrived = [pickle.loads(pickle.dumps(case)) for case in suite.cases()]
    assert [case.name for case in arrived] == ["a, demand=low", "a, demand=high"]
    assert [list(case.problem.parameters()[0].value) for case in arrived] == [[1, 2], [3, 4]]
    assert all(isinstance(case, ProblemCase) for case in arrived) and demand.value is None


def test_a_range_that_there_was_no_time_to_find_is_blamed_on_the_limit():
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(x + 3 * y + cp.sqrt(x)), [x + y >= 4])
    assert sweep(problem, segments=2).z1 == pytest.approx(6)
    with pytest.raises(InputError, match="higher time limit may also help"):
        sweep(problem, segments=2, time_limit=1e-9)
