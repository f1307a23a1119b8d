"""Files that Pyomo writes, against Pyomo's own values."""

import random

import pytest

import conic
from cvxlift.entries import entry_names, values_by_name
from tests.cvxlift.formats.nl.writing import move_to

pytestmark = pytest.mark.slow


@pytest.fixture
def pyo():
    return pytest.importorskip("pyomo.environ")


def read_back(model, folder):
    model.write(str(folder / "model.nl"), io_options={"symbolic_solver_labels": True})
    return conic.read(folder / "model.nl")


def test_random_models_keep_their_values_names_and_kinds(pyo, tmp_path):
    rng, compared = random.Random(0), 0
    shapes = [
        lambda a, b: a + 2 * b - 1,
        lambda a, b: 3 * a * b,
        lambda a, b: a / (1 + b**2),
        lambda a, b: (a - b) ** 3,
        lambda a, b: pyo.sqrt(1 + abs(a)) - pyo.log10(2 + b**4),
        lambda a, b: pyo.exp(-abs(a)) + 2 ** (-(b**2)) + pyo.log(1 + a**2),
    ]
    domains = {"continuous": pyo.Reals, "binary": pyo.Binary, "integer": pyo.Integers}

    def expression(parts):
        return rng.choice(shapes)(*rng.sample(parts, 2))

    for _ in range(30):
        model, kinds = pyo.ConcreteModel(), rng.choices(list(domains), k=10)
        model.x = pyo.Var(range(10), bounds=(-2, 3))
        for variable, kind in zip(model.x.values(), kinds, strict=True):
            variable.domain, variable.value = domains[kind], rng.randint(0, 1)
        parts = list(model.x.values())
        model.shared = pyo.Expression(range(3))
        for index in range(3):
            model.shared[index] = expression(parts) + rng.choice(parts)
            parts.append(model.shared[index])
        model.cost = pyo.Objective(expr=expression(parts) + expression(parts), sense=pyo.maximize)
        model.rows = pyo.Constraint(range(4), rule=lambda *_, p=parts: expression(p) + p[0] <= 7)

        problem = read_back(model, tmp_path)
        move_to(problem, [model.find_component(name).value for name in values_by_name(problem)])
        assert problem.objective.value == pytest.approx(pyo.value(model.cost))
        for variable in problem.variables():
            for name in entry_names(variable):
                assert kinds[model.find_component(name).index()] == variable.name()
        for constraint in problem.constraints:
            for name, excess in zip(entry_names(constraint), constraint.expr.value, strict=True):
                assert excess == pytest.approx(-model.find_component(name).uslack())
                compared += 1
    assert compared == 120


def test_what_is_not_supported_is_named(pyo, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    model.cost = pyo.Objective(expr=pyo.cos(model.x[0]) + model.x[1] + model.x[2])
    with pytest.raises(conic.InputError, match="'cos'"):
        read_back(model, tmp_path)
    model.neighbours = pyo.SOSConstraint(var=model.x, sos=2)
    with pytest.raises(conic.InputError, match="special ordered sets"):
        read_back(model, tmp_path)


def test_terms_are_labelled_by_the_files_names(pyo, tmp_path):
    model = pyo.ConcreteModel()
    model.use = pyo.Var(["north", "south"], domain=pyo.Binary)
    north, south = model.use.values()
    model.cost = pyo.Objective(expr=(4 * north + south) ** 0.7 + pyo.log(9 - 2 * south))
    labels = conic.reformulate(read_back(model, tmp_path)).terms.term
    assert set(labels) == {
        "(4 * use[north] + use[south]) ** 0.7",
        "logarithm of -2 * use[south] + 9",
    }
