import csv
import json
import shutil
import sys
from dataclasses import replace

import pandas as pd
import pytest

from compare import study
from compare.comparing import sweep
from echelon.options import Options
from echelon.suites import find_suite
from echelon_support.runs.store import run_key
from instances import InputError, write_instance
from tests.echelon_support.runs.support import FIGURES, stored, tiny, write_cases


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A finished study of two networks, and the folder with its cases and output."""
    home = tmp_path_factory.mktemp("study")
    write_cases(home / "cases", 2)
    return study(home / "cases", segments=[1, 2], out=home / "out", workers=2), home


@pytest.fixture
def copy(first, tmp_path):
    shutil.copytree(first[1], tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.mark.slow
def test_the_tables_hold_what_a_sweep_finds(first):
    found, home = first
    expected = pd.concat([sweep(tiny(s), segments=[1, 2]).to_frame() for s in range(2)])
    for frame in (found.to_frame(), pd.read_csv(home / "out" / "accuracy.csv")):
        assert list(frame.columns[:7]) == FIGURES
        pd.testing.assert_frame_equal(
            frame[FIGURES], expected[FIGURES].reset_index(drop=True), check_dtype=False
        )
    assert list(pd.read_csv(home / "out" / "runs.csv").method) == ["auto", *["piecewise"] * 2] * 2
    assert "<svg" in (home / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_path_object_on_sys_path_does_not_stop_the_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path / "helpers"])
    found = study([tiny()], segments=[2], workers=1, out=tmp_path / "out")
    assert found.to_frame()["proven"].tolist() == [True]


def test_each_run_is_stored_with_its_settings_versions_and_hash(first):
    found, home = first
    run = found.runs[2]
    record = stored(home / "out")[f"{run.key}.json"]
    assert (record["format"], record["fingerprint"]) == (1, tiny(0).fingerprint())
    assert (record["settings"]["segments"], record["result"]["cost"]) == (2, run.result.cost)
    assert {"echelon-conic", "pyscipopt"} <= set(record["versions"])


@pytest.mark.slow
def test_only_missing_damaged_and_changed_runs_are_solved_again(first, copy):
    (copy / "out" / "runs" / f"{first[0].runs[1].key}.json").write_text('{"result": {"for')
    changed = tiny(1).replace(safety_factor=2.0)
    write_instance(changed, copy / "cases" / changed.name)
    again = study(copy / "cases", segments=[1, 2, 3], out=copy / "out", workers=1)
    assert [run.reused for run in again.runs] == [True, False, True, False, *[False] * 4]
    assert again.to_frame().z1.iloc[-1] > first[0].to_frame().z1.iloc[-1]
    assert len(pd.read_csv(copy / "out" / "runs.csv")) == 8


def test_every_setting_and_the_solvers_version_are_in_the_key(monkeypatch):
    base = Options("piecewise")
    changes = {"segments": 3, "solver": "highs", "time_limit": 9, "gap": 0.1, "seed": 1}
    variants = [base, *(replace(base, **{name: value}) for name, value in changes.items())]
    keys = {run_key("a", options) for options in variants} | {run_key("b", base)}
    newer = dict.fromkeys(("echelon-conic", "cvxpy", "pyscipopt", "highspy"), "99")
    monkeypatch.setattr("echelon_support.runs.store.versions", lambda: newer)
    assert len(keys | {run_key("a", base)}) == len(variants) + 2


def test_a_renamed_instance_keeps_its_runs_and_a_formula_stays_text(copy):
    again = study([tiny(0).replace(name="=1+1")], segments=[1], out=copy / "out")
    assert [(run.reused, run.result.instance) for run in again.runs] == [(True, "=1+1")] * 2
    for table in ("accuracy.csv", "runs.csv"):
        with (copy / "out" / table).open() as file:
            assert {row["instance"] for row in csv.DictReader(file)} == {"'=1+1"}


@pytest.mark.slow
def test_unreadable_and_infeasible_instances_are_rows_and_the_rest_go_on(echelon, copy):
    (copy / "cases" / "broken").mkdir()
    (copy / "cases" / "broken" / "retailers.csv").write_text("name,demand\nR1,many\n")
    short = tiny().replace(plants=tiny().plants.replace(capacity=1))
    write_instance(short, copy / "cases" / "short.xlsx")
    code, out, _ = echelon("study", "cases", "--segments", 1, "--out", "out", "--json")
    report = json.loads(out)
    rows = {row["instance"]: row for row in report["accuracy"]}
    assert (code, report["counts"]["failed"], report["counts"]["optima_proven"]) == (0, 2, 2)
    assert rows["broken"]["status"] == "failed" and "cannot be read" in rows["broken"]["message"]
    assert rows["short"]["status"] == "infeasible" and "capacity" in rows["short"]["message"]
    assert (report["summary"][0]["instances"], report["summary"][0]["proven"]) == (4, 2)
    code, out, _ = echelon("study", "cases/short.xlsx", "--segments", 1, "--out", "out")
    assert (code, "short: infeasible" in out) == (3, True)
    assert echelon("study", "cases/broken")[0] == 2


def with_exact_result(found, **changes):
    exact = found.runs[0]
    changed = replace(exact, result=replace(exact.result, **changes))
    return replace(found, runs=(changed, *found.runs[1:]))


def test_unproven_values_are_marked_and_not_averaged(first):
    found = first[0]
    loose = with_exact_result(found, bound=0.9 * found.runs[0].result.cost, status="feasible")
    frame = loose.to_frame()
    assert list(frame.proven) == list(frame.error.notna()) == [False, False, True, True]
    assert list(loose.summary().mean_error) == list(found.to_frame().error[2:])
    assert list(loose.summary().proven) == [1, 1]


def test_a_contradicted_proof_withholds_that_instances_figures(first):
    found = first[0]
    too_high = 1.1 * found.runs[0].result.cost
    wrong = with_exact_result(found, cost=too_high, bound=too_high)
    frame = wrong.to_frame()
    assert wrong.counts()["disagreements"] == 1 and "disagree" in frame.message[0]
    assert list(frame.z1.notna()) == list(frame.proven) == [False, False, True, True]


def test_a_folder_gives_its_instances_but_not_a_study_inside_it(copy):
    shutil.move(copy / "out", copy / "cases" / "out")
    (copy / "cases" / "optima.csv").write_text("name,optimum\n")
    assert list(find_suite(copy / "cases").members) == [tiny(0).name, tiny(1).name]
    assert list(find_suite(["paper", "paper"]).members) == ["paper", "paper (2)"]
    assert len(find_suite("paper50").members) == 50


def test_a_mapping_names_its_networks(copy):
    found = study({"north": tiny(0), "south": tiny(1)}, segments=[1], out=copy / "out")
    assert list(found.to_frame().instance) == ["north", "south"]
    assert found.counts()["reused"] == 4


def test_a_later_format_is_refused(copy):
    (copy / "out" / "study.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2"):
        study(copy / "cases", out=copy / "out")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("paper51", "bundled suite"),
        ("out", "holds no instance"),
        ("cases --segments 2,x", "whole numbers"),
        ("cases --solver scip,cplex", "solver must be"),
        ("cases --workers 0", "workers must be"),
        ("cases --workers 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("cases --out cases", "is the input"),
        ("cases --out cases/paper_3-2-3-6_00", "is the input"),
        ("cases --out out/runs.csv", "cannot be written"),
        ("cases --report out/runs.csv", ".html"),
    ],
)
def test_bad_usage_exits_with_2_before_solving(echelon, copy, arguments, message):
    code, out, error = echelon("study", *arguments.split())
    assert (code, out) == (2, "")
    assert message in error


@pytest.mark.slow
def test_the_profile_names_each_exact_method(tmp_path):
    found = study(tiny(), segments=1, exact=["auto", "conic", "minlp"], out=tmp_path, workers=1)
    assert list(found.runs_frame().method) == ["auto", "conic", "minlp", "piecewise"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for name in ("Lagrangian search", "conic model, presolved", "nonlinear model"):
        assert name in page


@pytest.mark.slow
def test_a_study_runs_the_cone_forms_and_profiles_them(first, echelon, tmp_path):
    forms = ["norm", "chords", "cuts"]
    code, printed, _ = echelon(
        "study", first[1] / "cases", "--cone-form", ",".join(forms), "--workers", 1, "--out", "out"
    )
    runs = pd.read_csv(tmp_path / "out" / "runs.csv")
    conic = runs[runs.method == "conic"]
    assert (code, list(conic.cone_form), conic.presolved.any()) == (0, forms * 2, False)
    assert list(conic.cost) == pytest.approx(list(runs[runs.method == "auto"].cost.repeat(3)))
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for name in ("Lagrangian search", *(f"conic model, {form}" for form in forms)):
        assert name in printed
        assert report.count(name) >= 2  # in the profile and in the table
