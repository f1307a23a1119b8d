"""What release 0.1.0 stored still opens, whole."""

import json
import shutil
from pathlib import Path

import pytest

from compare import evaluate, generate, study
from echelon_support.runs import store
from instances import load_instance, load_result

STORED = Path(__file__).parent / "data" / "released" / "0.1.0"


def holds(now, then):
    """Whether `now` has everything that `then` has. It may have more keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize(
    ("saved", "source"),
    [
        ("result", STORED / "network"),
        ("piecewise.xlsx", STORED / "network.xlsx"),
        ("mexico_result", "mexico"),
    ],
    ids=["folder", "workbook", "baseline"],
)
def test_a_result_fits_its_network_and_keeps_its_price(saved, source):
    result, network = load_result(STORED / saved), load_instance(source)
    assert result.fingerprint == network.fingerprint()
    assert evaluate(network, STORED / saved).cost == pytest.approx(result.cost, rel=1e-9)


@pytest.mark.parametrize("saved", ["result", "mexico_result"])
def test_no_field_of_a_result_is_lost(saved):
    then = json.loads((STORED / saved / "result.json").read_text(encoding="utf-8"))
    assert holds(load_result(STORED / saved).to_dict(), then)


def test_a_study_reuses_every_run_under_the_versions_that_solved_them(tmp_path, monkeypatch):
    out = shutil.copytree(STORED / "study", tmp_path / "study")
    versions = json.loads(min(out.glob("runs/*.json")).read_text(encoding="utf-8"))["versions"]
    monkeypatch.setattr(store, "versions", lambda: versions)
    found = study(STORED / "suite", segments=[1, 2], out=out, workers=1)
    assert [run.reused for run in found.runs] == [True] * 6
    assert list(found.summary().timing) == ["plain"] * 2


@pytest.mark.slow
def test_a_study_says_where_stored_plain_times_meet_presolved_ones(tmp_path, monkeypatch):
    out = shutil.copytree(STORED / "study", tmp_path / "study")
    versions = json.loads(min(out.glob("runs/*.json")).read_text(encoding="utf-8"))["versions"]
    monkeypatch.setattr(store, "versions", lambda: versions)
    found = study([STORED / "suite", generate("3-2-3-6")], segments=1, out=out, workers=1)
    assert list(found.to_frame().timing) == ["plain", "plain", "presolved"]
    assert list(found.summary().timing) == ["mixed"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "piecewise MILP, plain" in page and "piecewise MILP, presolved" in page
