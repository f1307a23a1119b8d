"""The examples with powers and divisions, each against an enumeration of its choices."""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def assignments(sites, shops):
    for chosen in itertools.product(range(sites), repeat=shops):
        yield np.eye(sites)[:, chosen]


def economies_of_scale(data):
    costs = []
    for serves in assignments(*data.freight.shape):
        if (load := serves @ data.demand).max() <= data.capacity:
            freight = (data.freight * serves * data.demand).sum()
            costs.append(data.rent @ (load > 0) + freight + 14 * (load**0.7).sum())
    return min(costs)


def order_quantity(data):
    """The cost is convex in a quantity, so the best is the economic one or else all that fits."""
    costs = []
    for serves in assignments(*data.freight.shape):
        is_used = serves.any(axis=1)
        ordering = data.ordering_cost * serves[is_used] @ data.demand
        safety = data.safety_factor * np.sqrt(serves[is_used] @ data.variance)
        economic = np.sqrt(2 * ordering / data.holding_cost)
        if (quantity := np.minimum(economic, data.space[is_used] - safety)).min() > 0:
            stock = ordering / quantity + data.holding_cost * (quantity / 2 + safety)
            costs.append((data.freight * serves * data.demand).sum() + stock.sum())
    return min(costs)


def assortment(data):
    profits = []
    for offered in itertools.product((0, 1), repeat=len(data.margin)):
        if data.width @ offered <= data.shelf:
            appeal = data.appeal * offered
            shares = appeal / (1 + appeal.sum(axis=1, keepdims=True))
            profits.append(data.customers @ shares @ data.margin)
    return max(profits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("enumerated", "treatment"),
    [
        (economies_of_scale, "cuts"),
        (order_quantity, "rotated cone"),
        (assortment, "products and rotated cones"),
    ],
)
def test_an_example_proves_the_enumerated_optimum(enumerated, treatment, capsys):
    names = runpy.run_path(str(EXAMPLES / f"{enumerated.__name__}.py"), run_name="__main__")
    solution, optimum = names["solution"], enumerated(SimpleNamespace(**names))
    assert (solution.status, solution.value) == ("optimal", pytest.approx(optimum, rel=1e-6))
    printed = capsys.readouterr().out
    assert f"{optimum:,.2f}" in printed
    assert treatment in printed
