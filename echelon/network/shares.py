"""The shares of split retailers under one choice of sites and sources, as a linear program.

The roots are concave in the shares. With chords in their place the program's value is a lower
bound. With tangents at a design, its solution is a design that costs no more.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from cvxlift.solvers.certificates import dual_bound
from cvxlift.solvers.highs import LinearProgram
from cvxlift.solvers.matrix import MatrixModel
from echelon.network.curves import SiteCurves
from echelon.network.lanes import NetworkLanes
from echelon.network.local_search import true_cost
from echelon.network.rows import LOAD, SERVE
from echelon.network.scaled import MEAN, Assignment, Network
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget
from instances.evaluator import CAPACITY_TOLERANCE

CLOSED = -1
TOLERANCE = 1e-10  # HiGHS's least. The evaluator refuses what its usual one lets through.
LEEWAYS = (0.0, 0.4)  # the parts of the rules' tolerances that a design may use, in turn
NEARLY_WHOLE = 1e-9
MOST_TANGENTS = 12
NEAR_ZERO = 1e-6  # of an amount's total: no tangent is steeper than the one there
NUDGES = (1e-6, 1e-4, 1.0)  # how far a solver's shares may be moved to fit, in turn
Price = Callable[[Assignment], float]  # infinite for a design that breaks a rule


class ShareProgram:
    """For the warehouses to which `plant_of` gives a plant, on the lanes that `serves` allows.

    The columns are the shares, the purchases, and each amount at each site, plants first. The
    amounts are the load, and then what stands under each term's roots.
    """

    def __init__(
        self, network: Network, plant_of: Indices, serves: Flags, leeway: float = 0.0
    ) -> None:
        self.network, self.plant_of = network, plant_of
        plants, is_open = len(network.source_cost), plant_of != CLOSED
        sources = np.arange(plants)[:, None] == plant_of
        self.is_open = np.append(sources.any(axis=1), is_open)
        self.lanes = NetworkLanes.between(
            network, sources, serves & is_open[:, None], sources.any(axis=1)
        )
        self._source = np.ones(self.lanes.source.count)
        self.rooted, self.curves = _roots(network)
        self._first = self.lanes.serve.count + self.lanes.supply.count  # of the amounts
        self.matrices = self._written(leeway)
        self._program, self._box = LinearProgram(self.matrices, TOLERANCE), self.matrices.box

    def _written(self, leeway: float) -> MatrixModel:
        network, (supply, source, serve, _) = self.network, vars(self.lanes).values()
        amounts, sites = np.vstack([network.demand, self.rooted]), len(self.is_open)
        width = self._first + len(amounts) * sites

        def placed(block: object, first: int) -> sparse.csr_array:
            own = sparse.coo_array(block)
            return sparse.csr_array((own.data, (own.row, own.col + first)), (own.shape[0], width))

        def by_column(shares: Floats, purchases: Floats, inbound: Floats) -> Floats:
            """From the rates per unit on the three legs."""
            rates = np.zeros(width)
            rates[: serve.count] = serve.of(shares) * network.demand[serve.destination]
            rates[serve.count : self._first] = supply.of(purchases)
            rates[self._first + plants + source.destination] = source.of(inbound)
            return rates

        plants, own = len(network.source_cost), sparse.eye_array(sites, format="csr")
        balance = own - sparse.block_array(
            [
                [None, source.leaving @ source.arriving.T],
                [0 * source.arriving @ source.leaving.T, None],
            ]
        )
        at_warehouses = sparse.vstack([sparse.csr_array((plants, serve.count)), serve.leaving])
        equations = [placed(serve.arriving, 0)]
        equations += [
            placed(balance, self._first + row * sites)
            - placed(at_warehouses.multiply(amount[serve.destination]), 0)
            for row, amount in enumerate(amounts)
        ]
        equations.append(placed(supply.arriving, serve.count) - placed(own[:plants], self._first))
        stretch = 1 + leeway * CAPACITY_TOLERANCE
        rows, limits = [placed(supply.leaving, serve.count)], [network.supplier_capacity * stretch]
        if network.is_capped:
            co2 = by_column(network.serve_co2, network.supply_co2, network.source_co2)
            rows.append(placed(co2[None], 0))
            limits.append(np.array([network.co2_cap * stretch]))
        if network.gains_by_opening.any():  # an idle warehouse must not meet a rule by opening
            must_serve = np.flatnonzero(self.is_open[plants:] & ~network.may_idle)
            rows.append(-placed(serve.leaving[must_serve], 0))
            limits.append(-np.ones(len(must_serve)))
        if network.added:
            for side, limit in self._added_rows(width, leeway):
                rows.append(side)
                limits.append(limit)

        capacity = np.concatenate([each.capacity for each in network.echelons]) * stretch
        tops = np.outer(amounts.sum(axis=1) * (1 + CAPACITY_TOLERANCE), self.is_open)
        upper = [np.ones(serve.count), np.full(supply.count, tops[MEAN].max())]
        upper += [np.minimum(tops[MEAN], capacity), tops[1:].ravel()]
        fixed_cost = np.concatenate([each.fixed_cost for each in network.echelons])
        equal_to = np.zeros(sum(block.shape[0] for block in equations))
        equal_to[: len(network.demand)] = 1.0
        return MatrixModel(
            cost=by_column(network.serve_cost, network.supply_cost, network.source_cost),
            offset=float(network.constant + fixed_cost[self.is_open].sum()),
            rows=sparse.vstack(equations + rows, format="csr"),
            rhs=np.concatenate([equal_to, *limits]),
            equalities=len(equal_to),
            inequalities=sum(map(len, limits)),
            cone_sizes=(),
            lower=np.zeros(width),
            upper=np.concatenate(upper),
            integer=np.append(self.lanes.is_whole, np.zeros(width - serve.count, bool)),
            priority=np.zeros(width, np.int64),
            variables=(),
            unit=np.ones(width),
        )

    def _added_rows(self, width: int, leeway: float) -> list[tuple[sparse.csr_array, Floats]]:
        """Each side of the rows that has a limit, as "at most". Sites and sources are constants."""
        added, leg = self.network.added, self.lanes.serve
        lane = np.full(self.network.serve_cost.shape, -1)
        nothing = np.zeros(len(self.is_open)), self.plant_of, np.zeros(lane.shape)
        settled, terms = added.sums(self.is_open, *nothing), added.terms
        lane[leg.origin, leg.destination] = np.arange(leg.count)
        column = np.where(terms.kind == LOAD, self._first + terms.origin, -1)
        is_share = terms.kind == SERVE
        column[is_share] = lane[terms.origin[is_share], terms.destination[is_share]]
        entries = terms.weight[column >= 0], (terms.row[column >= 0], column[column >= 0])
        rows, sides = sparse.csr_array(entries, (len(added), width)), []
        for sign, ends in zip((-1, 1), added.limits.T, strict=True):
            limit = sign * (ends - settled) - (1 - leeway) * added.tolerance
            (kept,) = np.nonzero(np.isfinite(limit))
            sides.append((sign * rows[kept], limit[kept]))
        return sides

    def amounts(self, solution: Floats) -> Floats:
        """What stands under the roots, by term and site."""
        return solution[self._first :].reshape(-1, len(self.is_open))[1:].clip(0)

    def shares(self, solution: Floats) -> Floats:
        """By lane of `lanes.serve`."""
        return solution[: self.lanes.serve.count]

    def unwhole(self, solution: Floats) -> Floats:
        """By lane: how much of a retailer that may not split is out of place. 0 if none is."""
        shares, leg = self.shares(solution), self.lanes.serve
        off = np.minimum(shares, 1 - shares) * self.lanes.is_whole
        return (
            off * (off > NEARLY_WHOLE) * (self.network.amount.sum(axis=0)[leg.destination] + 1e-3)
        )

    def assignment(self, solution: Floats) -> Assignment | None:
        """None if the solution splits a retailer that may not split."""
        if self.unwhole(solution).any():
            return None
        return self.lanes.assignment(self.shares(solution), self._source)

    def cost_with(self, slopes: Floats) -> Floats:
        """By column, with lines of these slopes in place of the roots."""
        cost = self.matrices.cost.copy()
        cost[-slopes.size :] = slopes.ravel()
        return cost

    def true_value(self, solution: Floats) -> float:
        """What a solution costs with the roots themselves."""
        roots = self.curves.cost(self.amounts(solution)).sum()
        return float(self.matrices.offset + self.matrices.cost @ solution + roots)

    def tangents(self, amounts: Floats) -> Floats:
        """The slopes of the roots at these amounts, by term and site."""
        least = NEAR_ZERO * np.maximum(self.rooted.sum(axis=1, keepdims=True), 1.0)
        return self.curves.tangent(np.maximum(amounts, least))[0]

    def hold(self, lower: Floats, upper: Floats) -> None:
        """Keep each share between these."""
        self._limit(np.arange(len(lower)), lower, upper)

    def _limit(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self._box = self._box.with_ends(columns, lower, upper)
        self._program.set_bounds(columns, lower, upper)

    def solve(self, slopes: Floats, seconds: float = math.inf) -> Floats | None:
        """The cheapest solution under lines of these slopes, or None if none was found."""
        self._program.set_cost(self.cost_with(slopes))
        return self._program.solve(seconds)[1]

    def bound(
        self, low: Floats, high: Floats, seconds: float, surcharge: Floats | float = 0.0
    ) -> tuple[float, Floats | None]:
        """The least cost under the chords on these ranges, as far as multipliers prove it.

        A `surcharge` is added to the cost for each unit of an amount.
        """
        low, high = low * self.is_open, high * self.is_open
        at_low, at_high = self.curves.cost(low), self.curves.cost(high)
        slopes = np.divide(at_high - at_low, high - low, out=0 * low, where=high > low)
        cost = self.cost_with(slopes + surcharge)
        self._limit(np.arange(len(cost) - low.size, len(cost)), low.ravel(), high.ravel())
        self._program.set_cost(cost)
        value, solution = self._program.solve(seconds)
        if solution is None:
            is_empty = value > 0 and self._program.is_shown_infeasible(self.matrices, self._box)
            return math.inf if is_empty else -math.inf, None
        least = dual_bound(self.matrices, cost, self._program.multipliers(), self._box)
        return float(least + self.matrices.offset + (at_low - slopes * low).sum()), solution

    def is_shown_empty(self, seconds: float) -> bool:
        """Whether multipliers prove that no shares meet the limits."""
        ends = (end[-self.curves.weight.size :].reshape(-1, len(self.is_open)) for end in self._box)
        return self.bound(next(ends), next(ends), seconds)[0] == math.inf

    def descend(
        self, amounts: Floats, price: Price, budget: Budget
    ) -> tuple[float, Assignment | None]:
        """Follow tangents, the first ones at `amounts`, for as long as the design gets cheaper."""
        best, least = None, math.inf
        for _ in range(MOST_TANGENTS):
            solution = self.solve(self.tangents(amounts), budget.remaining)
            if solution is None or (design := self.assignment(solution)) is None:
                break
            cost, design = _without_idle_sites(design, price)
            if not cost < least:
                break
            best, least, amounts = design, cost, self.amounts(solution)
            if budget.stop_reason or not self.curves.weight.any():
                break
        return least, best


def _roots(network: Network) -> tuple[Floats, SiteCurves]:
    """By term: each retailer's amount, and each site's curve. Splits allow only plain sums."""
    if (stock := network.stock) is None:
        return network.amount, SiteCurves.joined([sites.curves for sites in network.echelons])
    weights = [[cost.weight * cost.root_factor for cost in own] for own in stock.costs]
    rooted = stock.amounts[[cost.rooted for cost in stock.costs[0]]]
    return rooted, SiteCurves.of_roots(np.hstack(weights))


def _without_idle_sites(design: Assignment, price: Price) -> tuple[float, Assignment]:
    """The design and its cost, with only those idle warehouses that a rule needs."""
    cost, parts = price(design), design.deliveries
    for idle in parts.warehouse[parts.share == 0] if cost < math.inf else ():
        trial = Assignment.of(parts.taken(parts.warehouse != idle), design.plant_of)
        if (less := price(trial)) <= cost * (1 + 1e-15):
            cost, design, parts = less, trial, trial.deliveries
    return cost, design


def choices_of(network: Network, design: Assignment) -> tuple[Indices, Flags]:
    """What a `ShareProgram` keeps of a design: its sources, and its whole retailers' lanes."""
    plants = len(network.source_cost)
    serves = np.isfinite(network.serve_cost) & network.may_split
    serves[design.warehouse_of, np.arange(len(design.warehouse_of))] = True
    return np.where(design.open_sites(plants)[plants:], design.plant_of, CLOSED), serves


def amounts_of(network: Network, design: Assignment) -> Floats:
    """What stands under a design's roots, by term and site."""
    return np.hstack(network.amounts_at_sites(design, _roots(network)[0]))


def with_better_shares(
    network: Network, start: Assignment, budget: Budget
) -> tuple[float, Assignment]:
    """The same sites with shares that tangents cannot improve, and their cost in money."""
    program, given = ShareProgram(network, *choices_of(network, start)), true_cost(network, start)
    cost, found = program.descend(amounts_of(network, start), partial(true_cost, network), budget)
    return (cost, found) if found and cost < given else (given, start)


def within_limits(network: Network, design: Assignment) -> Assignment | None:
    """A solver's design as the evaluator accepts it, or None if no shares make it fit.

    A solver may pass a limit by its tolerance. The shares then move as little as is needed.
    """
    price = partial(true_cost, network)
    if not network.has_splits:
        return design if price(design) < math.inf else None
    given, slopes_at = network.shares_of(design), amounts_of(network, design)
    if not ((given > 0) & (given < NUDGES[0])).any() and price(design) < math.inf:
        return _without_idle_sites(design, price)[1]
    for leeway in LEEWAYS:
        program = ShareProgram(network, *choices_of(network, design), leeway)
        shares = program.lanes.serve.of(given)
        # A root is so steep at 0 that a trace of a share costs more than any gap.
        trials = [(NUDGES[0] * 10, shares >= NUDGES[0]), *((nudge, True) for nudge in NUDGES)]
        for nudge, is_usable in trials:
            program.hold((shares - nudge).clip(0), (shares + nudge).clip(0, 1) * is_usable)
            solution = program.solve(program.tangents(slopes_at))
            found = None if solution is None else program.assignment(solution)
            if found and price(found) < math.inf:
                return _without_idle_sites(found, price)[1]
    return design if price(design) < math.inf else None
