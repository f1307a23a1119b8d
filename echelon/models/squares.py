"""What stands under a coupled network's roots, as linear rows over products with binaries."""

from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse

from echelon.models.linear import NetworkModel
from echelon.network.domain import InventoryRoot, amount_ranges
from echelon.network.scaled import MEAN
from echelon_support.arrays import Floats

TANGENTS = 6  # under the squares, whose products with binaries relax weakly


class Squares:
    """Adds its rows to the model."""

    def __init__(self, model: NetworkModel) -> None:
        self.model, self.network = model, model.network

    @cached_property
    def members(self) -> list[cp.Expression]:
        """By echelon, site and retailer: 1 if the retailer's goods pass through the site."""
        model, source, serve = self.model, self.model.lanes.source, self.model.lanes.serve
        plants, retailers = len(self.network.plants.names), len(self.network.demand)
        at_plant = cp.Variable(plants * retailers, "passes", boolean=True)
        model.priorities = {**model.priorities, "passes": 0}
        paths = (source.arriving.T @ serve.leaving).tocoo()
        own = at_plant[source.origin[paths.row] * retailers + serve.destination[paths.col]]
        matrix = cp.reshape(at_plant, (plants, retailers), order="C")
        model.constraints += [
            own >= model.source[paths.row] + model.serve[paths.col] - 1,
            cp.sum(matrix, axis=0) == 1,
            matrix @ self.network.demand == model.amount[0][MEAN],
        ]
        warehouses, lanes = len(self.network.warehouses.names), np.arange(serve.count)
        places = serve.origin * retailers + serve.destination
        shape = warehouses * retailers, serve.count
        spread = sparse.csr_array((np.ones(serve.count), (places, lanes)), shape)
        return [matrix, cp.reshape(spread @ model.serve, (warehouses, retailers), order="C")]

    def argument(self, root: InventoryRoot) -> cp.Expression:
        model, stock, (echelon, site) = self.model, self.network.stock, root[:2]
        assert stock is not None
        cost = stock.costs[echelon][root.term]
        rooted = model.carried(stock.amounts[cost.rooted]).sums[echelon][site]
        rooted = cost.root_factor[site] ** 2 * rooted
        forms: Floats = stock.amounts[cost.linear] * cost.factors[:, [site]]
        if not forms.any():
            return rooted
        # The sum of squares is the sum, over the site's retailers, of their rows of the matrix.
        matrix, serves = forms.T @ forms, self.members[echelon][site]
        ends = amount_ranges(self.network, model.domain, echelon, matrix, [site])
        low, high = (end[:, 0] for end in ends)
        terms = cp.Variable(len(matrix), f"{root.label(self.network)}_pairs")
        model.constraints += [
            terms >= matrix @ serves - cp.multiply(np.maximum(high, 0.0), 1 - serves),
            terms <= matrix @ serves - cp.multiply(np.minimum(low, 0.0), 1 - serves),
            terms >= cp.multiply(low, serves),
            terms <= cp.multiply(high, serves),
        ]
        ranges, total = model.domain.echelons[echelon], self.network.total[MEAN] or 1.0
        loads = np.linspace(ranges.low[MEAN, site], ranges.high[MEAN, site], TANGENTS)
        points = np.outer(loads / total, forms.sum(axis=1))
        is_open = model.is_open[echelon][site]
        planes = 2 * points @ forms @ serves - (points**2).sum(axis=1) * is_open
        model.constraints.append(cp.sum(terms) >= planes)
        return rooted + cp.sum(terms)
