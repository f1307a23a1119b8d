import json
from dataclasses import replace

import pytest

from compare.accuracy import Accuracy
from compare.comparing import sweep
from compare.reports.accuracy_tables import accuracy_table, effort_table
from compare.writing import page_of
from echelon.solving.differences import differences
from echelon_support.optimum import Optimum
from instances import Design, InputError, write_instance
from tests.echelon_support.runs.support import tiny


@pytest.fixture(scope="module")
def crossed():
    return sweep(
        tiny(), segments=[1, 4, 4], solver=["scip", "highs"], accuracy=0.005, presolve=False
    )


def test_the_base_case_gives_its_known_figures():
    row = sweep("paper", segments=1).to_frame().iloc[0]
    expected = [1_264_502.41, 1_242_404.05, 1_265_209.90]
    assert [row.z1, row.z1_prime, row.z2] == pytest.approx(expected, abs=0.01)
    assert row.regret == pytest.approx(707.49 / 1_264_502.41, rel=1e-4)
    assert row.proven and not row.same_design and "moves" in row.differences


def test_each_combination_is_one_row_inside_its_guarantees(crossed):
    frame = crossed.to_frame()
    settings = list(zip(frame.solver, frame.segments, strict=True))
    assert settings == [("scip", 1), ("scip", 4), ("highs", 1), ("highs", 4)]
    assert frame.proven.all()
    assert ((frame.z1_prime <= frame.z1) & (frame.z1 <= frame.z2)).all()
    assert (frame.error + frame.regret <= frame.error_bound).all()
    assert list(frame.z1_prime[:2]) == pytest.approx(list(frame.z1_prime[2:]))
    assert frame.binaries[0] < frame.binaries[1]


def test_the_cheapest_setting_is_the_quickest_that_is_accurate_enough(crossed):
    rows = tuple(
        replace(row, result=replace(row.result, seconds=seconds))
        for row, seconds in zip(crossed.piecewise, (1, 4, 2, 3), strict=True)
    )
    timed = replace(crossed, piecewise=rows)
    assert [row.error > 0.005 for row in rows] == [True, False, True, False]
    assert timed.cheapest("error") is rows[3]
    assert timed.cheapest("regret") is rows[0]
    assert replace(timed, accuracy=1e-5).to_dict()["cheapest"]["error"] is None


def test_an_unproven_optimum_leaves_only_ranges_and_no_recommendation(crossed):
    unproven = Optimum(crossed.z1, 0.98 * crossed.z1)
    rows = tuple(Accuracy.of(row.result, unproven) for row in crossed.piecewise)
    loose = replace(crossed, z1_bound=unproven.bound, z1_proven=False, piecewise=rows)
    frame = loose.to_frame()
    assert frame.error.isna().all() and frame.regret.isna().all() and not frame.proven.any()
    assert (frame.regret_low < frame.regret_high).all()
    assert loose.cheapest("regret") is None


def test_differences_name_what_opens_closes_and_moves():
    best = Design({"a": "W1", "b": "W2"}, {"W1": "P1", "W2": "P1"})
    other = Design({"a": "W1", "b": "W3"}, {"W1": "P2", "W3": "P1"})
    assert differences(other, best) == {
        "same_design": False,
        "retailers_moved": 1,
        "warehouses_moved": 1,
        "differences": "opens P2, W3; closes W2; moves W1 to P2, b to W3",
    }
    assert differences(best, best)["same_design"] is True
    assert differences(None, best)["same_design"] is None


@pytest.mark.parametrize(
    "options",
    [
        {"segments": []},
        {"segments": [0]},
        {"solver": "cplex"},
        {"accuracy": 5},
        {"encoding": [[]]},
        {"exact": "piecewise"},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        sweep(tiny(), **options)


@pytest.mark.slow
def test_the_command_ends_with_the_practical_answer(echelon, tmp_path):
    write_instance(tiny(), tmp_path / "net")
    command = ("sweep", "net", "--segments", "1,4", "--accuracy", 0.005)
    code, out, _ = echelon(*command, "--report", "sweep.html")
    assert code == 0 and (tmp_path / "sweep.html").exists()
    assert out.splitlines()[-2].startswith("Quickest with error within 0.5%")
    assert "--segments 4 " in out.splitlines()[-2]
    assert json.loads(echelon(*command, "--json")[1])["cheapest"]["error"]["segments"] == 4


def test_an_infeasible_network_exits_with_3(echelon, tmp_path):
    network = tiny()
    write_instance(network.replace(plants=network.plants.replace(capacity=1)), tmp_path / "net")
    code, out, _ = echelon("sweep", "net", "--json")
    assert (code, json.loads(out)["piecewise"]) == (3, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exact", "presolve", "method", "presolved"),
    [
        ("auto", False, "decomposition", False),
        ("conic", True, "conic", True),
        ("conic", False, "conic", False),
        ("minlp", True, "minlp", False),
    ],
)
def test_the_exact_method_is_chosen(crossed, exact, presolve, method, presolved):
    found = sweep(tiny(), segments=1, exact=exact, presolve=presolve)
    assert (found.exact.method, found.exact.presolved) == (method, presolved)
    assert found.z1 == pytest.approx(crossed.z1)
    assert list(found.to_frame().timing) == ["presolved" if presolve else "plain"]


@pytest.mark.slow
def test_several_exact_methods_get_a_row_each(crossed):
    found = sweep(tiny(), segments=1, exact=["auto", "minlp"])
    rows = found.exact_frame()
    assert list(rows.name) == ["Lagrangian search", "nonlinear model"]
    assert list(rows.cost) == pytest.approx([crossed.z1] * 2) and len(found.to_frame()) == 1


def test_presolved_and_plain_times_are_told_apart(crossed):
    mixed = sweep(tiny(), segments=1, formulation=["tight", "paper"])
    for table in (accuracy_table(mixed.piecewise, True), effort_table(mixed)):
        assert table.only("timing").rows == [["presolved"], ["plain"]]
    captions = {chart.name: chart.caption for chart in page_of(mixed, None).charts}
    assert "a plain time is" in captions["time-accuracy"]
    assert "times are presolved" in accuracy_table(mixed.piecewise[:1], True).caption
    assert "times are the solver's alone" in effort_table(crossed).caption
