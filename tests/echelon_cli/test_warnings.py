"""Warnings about the input travel with every answer, and --strict makes them errors."""

import json
from pathlib import Path

import pandas as pd
import pytest

from instances import load_result
from tests.instances.builders import as_folder, small, with_column, with_settings

HEADING = "=<b>fee"
WARNING = f"warehouses.csv: the column {HEADING!r} is ignored"
IN_A_PAGE = "the column &#39;=&lt;b&gt;fee&#39; is ignored"
REPORTING = [
    "solve net",
    "compare net",
    "sweep net --segments 1",
    "formulations net --method conic --formulation tight",
    "simulate net design.json --replications 2 --cycles 5",
    "scenarios net plans.toml --workers 1",
    "sensitivity net --vary demand --points 2 --workers 1",
    "frontier net --points 2 --workers 1",
    "study net --segments 1 --workers 1",
    "experiment net --workers 1",
]
COMMANDS = [*REPORTING, "check net", "evaluate net design.json", "export net model.lp"]


@pytest.fixture(autouse=True)
def tables(tmp_path):
    tables = with_column(small(), "warehouses", HEADING, 1, 2)
    as_folder(tmp_path / "net", tables)
    served = {"R1": "North", "R2": "North", "R3": "South"}
    design = {"retailers": served, "warehouses": {"North": "P1", "South": "P1"}}
    (tmp_path / "design.json").write_text(json.dumps(design))
    (tmp_path / "plans.toml").write_text('["less"]\nscale.retailers.demand = 0.5\n')
    return tables


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_every_command_carries_warnings_or_refuses_them(echelon, command):
    report = ["--report", "page.html"] * (command in REPORTING)
    code, shown, _ = echelon(*command.split(), "--json", *report)
    (warning,) = json.loads(shown)["warnings"]
    assert (code, WARNING in warning) == (0, True)
    if report:
        assert Path("page.html").read_text(encoding="utf-8").count(IN_A_PAGE) == 1
    code, _, errors = echelon(*command.split(), "--strict")
    assert (code, errors.startswith("error: "), WARNING in errors) == (2, True, True)


@pytest.mark.parametrize("command", ["solve plain --baseline", "evaluate plain"])
def test_a_designs_warnings_stay_with_the_answer(echelon, tmp_path, command):
    as_folder(tmp_path / "plain", small())
    rows = [["R1", "North", "P1", 99], ["R2", "North", "P1", 20], ["R3", "South", "P1", 30]]
    as_folder(tmp_path / "today", {"flows": [["retailer", "warehouse", "plant", "qty"], *rows]})
    _, shown, _ = echelon(*command.split(), "today", "--json")
    (warning,) = json.loads(shown)["warnings"]
    assert "'R1' (99 for 10)" in warning
    code, _, errors = echelon(*command.split(), "today", "--strict")
    assert (code, errors.count("'R1' (99 for 10)")) == (2, 1)


def test_saved_results_keep_warnings(echelon):
    for target in ("result", "result.xlsx"):
        echelon("solve", "net", "--out", target)
        assert WARNING in load_result(target).warnings[0]
    sheet = pd.read_excel("result.xlsx", engine="openpyxl")
    for summary in (pd.read_csv("result/summary.csv"), sheet):
        assert WARNING in summary.set_index("name").at["warning", "value"]


@pytest.mark.slow
def test_a_resumed_study_has_the_warnings_of_the_present_files(echelon, tables, tmp_path):
    study = ("study", "net", "--segments", 1, "--workers", 1, "--out", "runs", "--json")
    echelon(*study)
    assert IN_A_PAGE in Path("runs/report.html").read_text(encoding="utf-8")
    as_folder(tmp_path / "net", with_settings(tables, ignore=HEADING))
    again = json.loads(echelon(*study, "--strict")[1])
    assert (again["counts"]["reused"], again["warnings"]) == (2, [])
