"""Name the part of a problem whose numbers keep a solver from a proof."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxlift.affine import stacked
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.notation import describe
from echelon_support.arrays import Floats

NOTABLE = 1e5  # a ratio of sizes that is worth naming


class _Spread(NamedTuple):
    ratio: float
    smallest: float
    largest: float
    row: int


def has_wide_numbers(lifted: Lifted) -> bool:
    return _widest_part(lifted)[0].ratio >= NOTABLE


def _widest_part(lifted: Lifted) -> tuple[_Spread, str, list[cp.Expression]]:
    model, terms, products, _, owners = lifted.canonical
    width, sources = len(model.cost), lifted.rewriter.sources
    reach = lifted.ranges.box.reach[:width]
    own = np.flatnonzero(np.isin(owners, list(sources)))
    factors = [side for product in products for side in product.factors]
    cost = sparse.csr_array(model.cost[None]), np.zeros(1)
    parts: list[tuple[str, list[cp.Expression], tuple[sparse.csr_array, Floats]]] = [
        ("the constraint", [sources[i] for i in owners[own]], (model.rows[own], model.rhs[own])),
        ("the argument of", [t.source for t in terms], stacked([t.argument for t in terms], width)),
        ("the product", [p.source for p in products for _ in "lr"], stacked(factors, width)),
        ("the objective", [lifted.problem.objective.expr], cost),
    ]
    spreads = [(_widest(*functions, reach), kind, things) for kind, things, functions in parts]
    return max(spreads, key=lambda each: each[0].ratio)


def why_unproven(lifted: Lifted) -> str:
    """A sentence on the widest row or term, and one on what to do."""
    spread, kind, things = _widest_part(lifted)
    if spread.ratio < NOTABLE:
        return (
            "The gap that is left lies within the solvers' tolerances. Ask for a wider gap, or "
            "take large terms that cancel out of the objective."
        )
    return (
        f"In {kind} {describe(things[spread.row])}, terms range from {spread.smallest:.3g} to "
        f"{spread.largest:.3g}, which is more than a solver can resolve. Tighten its variables' "
        "bounds and any big-M, or leave out terms that are too small to matter."
    )


def _widest(rows: sparse.csr_array, constants: Floats, reach: Floats) -> _Spread:
    """A term counts as its weight, and as that times its column's bound."""
    entries, count = rows.tocoo(), rows.shape[0]
    size = np.where((reach > 0) & np.isfinite(reach), reach, 1.0)[entries.col]
    smallest, largest = np.full(count, math.inf), np.abs(np.nan_to_num(constants, posinf=0.0))
    np.minimum.at(smallest, entries.row, np.abs(entries.data) * np.minimum(size, 1.0))
    np.maximum.at(largest, entries.row, np.abs(entries.data) * size)
    if not entries.nnz:
        return _Spread(0.0, 0.0, 0.0, 0)
    row = int(np.argmax(largest / smallest))
    return _Spread(largest[row] / smallest[row], smallest[row], largest[row], row)
