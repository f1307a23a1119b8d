"""Reasons with numbers, the elastic model, and the commands `check` and `template`."""

import itertools
import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from echelon.models.elastic import explain_infeasibility, least_extra_capacity
from echelon.solving.checking import check
from echelon_cli import files
from echelon_support.budget import Budget
from instances import InputError, Instance, load_instance, write_instance
from instances.checks import infeasibility_reasons
from instances.columns import Lanes, Retailers, Sites, Suppliers
from tests.instances.builders import as_folder, small


def changed(instance, table, **columns):
    return instance.replace(**{table: getattr(instance, table).replace(**columns)})


@pytest.mark.parametrize(
    ("table", "columns", "reason"),
    [
        (
            "warehouses",
            {"capacity": [40, 29]},
            "R3 has demand 30, but the largest warehouse with a lane to it holds 29",
        ),
        (
            "warehouses",
            {"status": ["closed", "open"]},
            "R1 has demand 10, but all its lanes come from closed",
        ),
        (
            "warehouse_lanes",
            {"destination": [0, 1, 0, 1]},
            "R3 has demand 30, but no lane reaches it",
        ),
        (
            "plants",
            {"capacity": 55},
            "demand 60 exceeds the capacity 55 of all plants that may open by 5",
        ),
        ("suppliers", {"capacity": 25}, "suppliers can send at most 25"),
    ],
)
def test_plain_reasons(clean, table, columns, reason):
    assert reason in " ".join(infeasibility_reasons(changed(clean, table, **columns)))


def test_a_region_short_of_capacity(clean):
    lanes = Lanes.from_matrix([[1, 1, np.inf], [np.inf, np.inf, 1]])
    instance = changed(clean, "warehouses", capacity=[25, 50]).replace(warehouse_lanes=lanes)
    assert infeasibility_reasons(instance) == (
        "retailers R1, R2 have demand 30, but every route to them crosses one of "
        "warehouse North, with capacity 25 in all: 5 short",
    )


def test_what_the_evaluator_forgives_is_not_flagged(clean):
    instance = changed(changed(clean, "retailers", demand=[0.1, 0.2, 0]), "plants", capacity=0.3)
    assert infeasibility_reasons(instance) == ()
    assert check(instance).status == "feasible"


def random_network(seed):
    random = np.random.default_rng(seed)

    def sites(count, most):
        status = random.choice(["candidate", "open", "closed"], count, p=[0.8, 0.1, 0.1])
        return Sites(tuple("abc"[:count]), random.integers(4, most, count), 1, 1, 1, 1, status)

    def leg(*shape):
        return Lanes.from_matrix(np.where(random.random(shape) < 0.8, 1, np.inf))

    retailers = Retailers(tuple("abcd"), random.integers(0, 9, 4), random.integers(0, 2, 4))
    supplier = Suppliers(("s",), random.integers(12, 40), 1)
    return Instance(
        supplier, sites(2, 22), sites(3, 14), retailers, leg(1, 2), leg(2, 3), leg(3, 4)
    )


def least_overload(instance):
    """By trying every design of a network with one supplier."""
    plants, warehouses, retailers = instance.plants, instance.warehouses, instance.retailers
    buys, feeds, serves = (
        np.isfinite(lanes.to_matrix(len(a), len(b))) for a, lanes, b in instance.legs()
    )
    feeds &= ~plants.has_status("closed")[:, None] & ~warehouses.has_status("closed")
    needy, least = np.flatnonzero(retailers.need_service()), np.inf
    for serving in itertools.product(*(np.flatnonzero(serves[:, r]) for r in needy)):
        load, used = (
            np.bincount(np.array(serving, int), retailers.demand[needy], 3),
            sorted(set(serving)),
        )
        for feeding in itertools.product(*(np.flatnonzero(feeds[:, w]) for w in used)):
            made = np.bincount(np.array(feeding, int), load[used], 2)
            if not made[~buys[0]].any():
                over = [
                    *(load - warehouses.capacity),
                    *(made - plants.capacity),
                    made.sum() - instance.suppliers.capacity[0],
                ]
                least = min(least, np.maximum(over, 0).sum())
    return least


@pytest.mark.slow
def test_verdicts_and_repairs_agree_with_enumeration():
    seen, repaired = set(), 0
    for seed in range(150):
        instance = random_network(seed)
        least, reasons = least_overload(instance), infeasibility_reasons(instance)
        seen.add((least > 0, bool(reasons)))
        assert check(instance).status == ("infeasible" if least else "feasible"), seed
        if 0 < least < np.inf:
            shortfall = least_extra_capacity(instance, Budget())
            assert shortfall.is_least, seed
            assert sum(e.needed - e.capacity for e in shortfall.extras) == pytest.approx(least), (
                seed
            )
            repaired += 1
    assert repaired > 20
    assert seen == {(False, False), (True, True), (True, False)}


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_the_repair_in_any_unit(clean, scale):
    tight = changed(clean, "warehouses", capacity=np.array([27, 40]) * scale)
    tight = changed(changed(tight, "plants", capacity=np.inf), "suppliers", capacity=np.inf)
    tight = changed(tight, "retailers", demand=clean.retailers.demand * scale)
    summary, where, advice = explain_infeasibility(tight, Budget())
    assert summary.endswith(f"the least extra capacity that makes it fit is {3 * scale:,.6g}")
    assert where.startswith("raise warehouse North")
    assert "set split_deliveries to yes" in advice
    assert "not worked out" in explain_infeasibility(tight, Budget(0))[0]


def run(*arguments):
    app = typer.Typer()
    for command in (files.check, files.template):
        app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_check_exits_3_when_only_single_sourcing_does_not_fit(clean, tmp_path):
    write_instance(changed(clean, "warehouses", capacity=[27, 40]), tmp_path / "tight")
    done = run("check", tmp_path / "tight", "--json")
    assert done.exit_code == 3
    assert json.loads(done.stdout)["reasons"][1] == "raise warehouse North from 27 to 30 (+3)"


def test_check_shows_what_it_understood_beside_the_problems(tmp_path):
    rows = [["Customer", "Demand", "[red]x\x1b[2J"], ["R1", "?", ""]]
    folder = as_folder(tmp_path, small(retailers=rows))
    done = run("check", folder)
    assert isinstance(done.exception, InputError)
    assert "Customer -> name" in done.stdout and "[red]x\\x1b[2J" in done.stdout
    report = check(folder)
    assert report.status == "invalid" and report.problems == done.exception.problems
    assert report.to_frame().set_index("column").meaning["Demand"] == "demand"


def test_the_template_is_clean_and_overwrites_nothing(tmp_path):
    for path in (tmp_path / "a.xlsx", tmp_path / "a"):
        assert run("template", path).exit_code == 0
        report = check(path)
        assert (report.status, report.warnings) == ("feasible", ())
        assert "already" in str(run("template", path).exception)
    assert load_instance(tmp_path / "a.xlsx") == load_instance(tmp_path / "a")
