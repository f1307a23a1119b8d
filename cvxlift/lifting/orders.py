"""Put binaries in order where one dominates another.

Let z[j] and z[k] have the same weights in every equality and in every term's argument. Let z[j] be
no worse in the cost, in every inequality and in every numerator. If a solution has z[j] = 0 and
z[k] = 1, swapping them makes it no worse. So some optimum has

    z[j] >= z[k]

(Gamrath, Koch, Martin, Miltenberger and Weninger, 2015). Products of one attraction and different
prices are an example. A solver makes this step itself, but cannot see it through a ratio's rows.
"""

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, is_used_in, stacked
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.builder import Builder
from cvxlift.solvers.matrix import largest_terms
from cvxlift.terms.division import DIVISION
from cvxlift.terms.power import RECIPROCAL


def with_orders(lifted: Lifted) -> Lifted:
    """For the binaries in denominators. The model keeps an optimum, but not every solution."""
    terms, width = lifted.all_terms.values(), len(lifted.model.cost)
    denominators = [each.argument for each in terms if each.term in (DIVISION, RECIPROCAL)]
    if not (denominators and lifted.products):
        return lifted
    is_free = lifted.is_binary & (lifted.ranges.lower < lifted.ranges.upper)
    if len(columns := np.flatnonzero(is_free & is_used_in(stacked(denominators, width)[0]))) < 2:
        return lifted
    alike, harms = (sparse.csr_array(rows[:, columns].T) for rows in _weights(lifted))
    # Equal rows get equal keys, and so come to stand side by side, the least harmful first.
    keys = alike @ np.random.default_rng(0).random(alike.shape[1])
    sizes = np.maximum(largest_terms(sparse.csr_array(harms.T)), 1e-300)
    order = np.lexsort((harms @ (1 / sizes), keys))
    better, worse = order[:-1], order[1:]
    faults = (alike[better] != alike[worse]).sum(axis=1) + (harms[better] > harms[worse]).sum(
        axis=1
    )
    builder = Builder(lifted.model)
    for pair in np.c_[columns[worse], columns[better]][faults == 0]:
        builder.nonpositive.append(Affine.of(pair, [1.0, -1.0]))
    return lifted.extended(builder) if builder.nonpositive else lifted


def _weights(lifted: Lifted) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Rows in which two binaries must agree, and rows in which a greater weight is worse."""
    model, (hurts, helps) = lifted.model, lifted.effects
    alike = [each.argument for each in lifted.all_terms.values()]
    harms = [Affine.of(range(len(model.cost)), model.cost)]
    for product in lifted.products.values():
        way = int(hurts[product.column]) - int(helps[product.column])
        for factor, other in (product.factors, product.factors[::-1]):
            low, high = lifted.ranges.by_bounds(other, lifted.node_box)
            sign = way * (int(low >= 0) - int(high <= 0)) * np.isfinite(high - low)
            (harms if sign else alike).append(factor * (sign or 1))
    limits = slice(model.equalities, model.linear_rows)
    blocks = (
        [stacked(alike, len(model.cost))[0], model.rows[: limits.start], model.rows[limits.stop :]],
        [stacked(harms, len(model.cost))[0], model.rows[limits]],
    )
    return sparse.vstack(blocks[0], format="csr"), sparse.vstack(blocks[1], format="csr")
