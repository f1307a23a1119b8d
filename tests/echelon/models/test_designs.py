"""A design that fits only within a solver's tolerance is cut off, in every model."""

import pytest

from cvxlift.solvers.exclusion import no_good_cut
from echelon import build_model, solve
from echelon.models import designs
from instances.columns import Lanes, Retailers, Sites, Sizes
from tests.networks import brute_force, chords_of, names, two_warehouses

MODELS = {
    "conic": {"method": "conic", "presolve": False},
    "paper conic": {"method": "conic", "presolve": False, "formulation": "paper"},
    "piecewise": {"segments": 2, "presolve": False},
    "adaptive": {"breakpoints": "adaptive"},
    "minlp": {"method": "minlp"},
}


@pytest.fixture
def crowded():
    """A is the nearer warehouse, and a hair too small for R1 and R2. It takes R1 and R3."""
    base, demand = two_warehouses(), [11**0.5, 7**0.5, 5**0.5, 13**0.5]
    room = (demand[0] + demand[1]) * (1 - 1e-8)
    return base.replace(
        warehouses=base.warehouses.replace(capacity=[room, 10]),
        retailers=Retailers(names("R", 4), demand, 4),
        warehouse_lanes=Lanes.from_matrix([[1, 1, 1, 1], [60, 50, 40, 10]]),
    )


@pytest.fixture
def capped(crowded):
    """The same limit on A, as a cap on CO2. Purchases emit too, so its row is not all binary."""
    sites, serving = crowded.warehouses, crowded.warehouse_lanes
    return crowded.replace(
        warehouses=sites.replace(capacity=10),
        supplier_lanes=crowded.supplier_lanes.replace(co2=1),
        plant_lanes=crowded.plant_lanes.replace(co2=0),
        warehouse_lanes=serving.replace(co2=1.0 * (serving.origin == 0)),
        co2_cap=crowded.retailers.demand.sum() + sites.capacity[0],
    )


@pytest.fixture
def cuts(monkeypatch):
    made = []

    def recorded(*setting):
        made.append(no_good_cut(*setting))
        return made[-1]

    monkeypatch.setattr(designs, "no_good_cut", recorded)
    return made


def assert_next_best(instance, result):
    assert result.design.retailers == {"R1": "A", "R2": "B", "R3": "A", "R4": "B"}
    assert result.cost == pytest.approx(brute_force(instance), rel=1e-9)
    is_rough = result.approximation is not None
    pricing = {"root": chords_of(result.approximation)} if is_rough else {}
    assert result.bound == pytest.approx(brute_force(instance, **pricing), rel=1e-6)


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_the_next_best_design_is_found(crowded, cuts, options):
    assert_next_best(crowded, solve(crowded, **options))
    assert cuts


@pytest.mark.parametrize("options", [{}, {"segments": 2}], ids=["conic", "piecewise"])
def test_the_next_best_design_is_found_under_added_constraints(capped, cuts, options):
    model = build_model(capped)
    model.add(model.open_warehouse["A"] == 1)
    assert_next_best(capped, model.solve(presolve=False, **options))
    assert cuts


def tempted_to_break(rule):
    """Three warehouses for loads of 12, 8 and 5. The cheapest design would break the rule."""
    sites = Sites(("A", "B", "C"), 25, [100, 0, 0], 1, 8, 1)
    base = two_warehouses().replace(
        warehouses=sites,
        retailers=Retailers(names("R", 3), [12, 8, 5], 4),
        plant_lanes=Lanes.from_matrix([[2, 2, 2]]),
        warehouse_lanes=Lanes.from_matrix([[1, 1, 1], [800, 800, 800], [900, 900, 900]]),
    )
    if rule == "least count":  # B is free to open, and dear to use
        return base.replace(min_warehouses=2)
    if rule == "greatest count":
        apart = Lanes.from_matrix([[1, 90, 80], [90, 1, 90], [90, 90, 1]])
        return base.replace(warehouse_lanes=apart, max_warehouses=2)
    sizes = Sizes([0, 0, 0], ("small", "medium", "large"), [13, 12, 25], [1, 2, 900], 1, 8, 1)
    return base.replace(warehouses=sites.replace(sizes=sizes))


@pytest.mark.slow
@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(
    ("rule", "homes"), [("least count", "AAB"), ("greatest count", "ABA"), ("one size", "AAA")]
)
def test_a_rule_is_in_the_model_and_needs_no_cut(cuts, rule, homes, options):
    """The cuts would make up for a missing row, one design at a time."""
    result = solve(tempted_to_break(rule), **options)
    assert result.design.retailers == dict(zip(names("R", 3), homes, strict=True))
    assert result.bound == pytest.approx(result.objective, rel=1e-6)
    assert cuts == []
