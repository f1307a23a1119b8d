"""The exact mixed-integer second-order cone model.

Each root of a sum of binaries is typed as `cp.sqrt`, and the toolkit writes its cone or cuts.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxlift.solvers import solver_named
from cvxlift.terms.power import SQUARE_ROOT
from echelon.methods import FORMULATIONS
from echelon.models import milp
from echelon.models.designs import network_request, solve_network_model
from echelon.models.linear import Carried, NetworkModel, is_crowded
from echelon.models.three_index import ThreeIndexModel
from echelon.network.domain import (
    Domain,
    InventoryRoot,
    root_ceiling,
    roots,
    term_name,
    whole_domain,
)
from echelon.network.outcome import Outcome
from echelon.network.scaled import MEAN, Network
from echelon.options import Options
from echelon_support.arrays import Floats
from echelon_support.budget import Budget
from instances import InputError
from piecewise.chords import Chords

# For the mean and for the variance, which costs far more and ranges more widely.
FEW_CHORDS, MANY_CHORDS = (1, 4), (2, 8)
PLANES = 6
NO_CONES = "with split_deliveries the cone of a square root is not exact"


class ConeForm(NamedTuple):
    """`cuts` take the place of the cones over binaries. `chords` lie under each root, if given."""

    cuts: bool
    chords: tuple[int, int] | None

    @property
    def method(self) -> str:
        """The toolkit's name for it."""
        return "cuts" if self.cuts else "norm"

    def chords_under(
        self, model: NetworkModel, carried: Carried, term: int, echelon: int, site: int
    ) -> cp.Expression | None:
        """Chords under the root of an amount. They tighten the relaxation, and lose no design."""
        low, high = (float(end[site]) for end in carried.ends[echelon])
        if self.chords is None or high <= 0:
            return None
        # Over the whole range, cuts imply the chord.
        is_whole = echelon and high >= (1 - 1e-6) * carried.amount @ model.domain.serves[site]
        if self.cuts and is_whole:
            return None
        chords = Chords.by_rule(SQUARE_ROOT, low, high, self.chords[model.network.kinds[term]])
        root, x = InventoryRoot(echelon, site, term, 1.0, low, high), carried.sums[echelon][site]
        return model.polyline(root, x, chords.restricted(low, high), "incremental")


def form_for(
    network: Network, domain: Domain, options: Options, *, is_reduced: bool = False
) -> ConeForm:
    """Cuts pay where capacities are loose. Where they bind, chords on the narrow ranges do."""
    if options.cone_form != "auto":
        chords = FEW_CHORDS if options.cone_form == "chords" else None
        return ConeForm(options.cone_form == "cuts", chords)
    needs_cuts = not solver_named(options.solver).takes_cones
    if options.formulation == "paper":
        return ConeForm(needs_cuts, None)
    if is_reduced:
        return ConeForm(needs_cuts, FEW_CHORDS)
    if is_crowded(network, domain):
        return ConeForm(needs_cuts, MANY_CHORDS)
    return ConeForm(True, FEW_CHORDS)


def build(network: Network, domain: Domain, options: Options) -> NetworkModel:
    """The MISOCP over `domain`. Exact: at binary points every cone equals its square root."""
    if _has_roots_of_shares(network, domain):
        raise InputError(f"{NO_CONES}, so there is no conic model: use the piecewise method")
    return _written(network, domain, options, form_for(network, domain, options))


def solve(
    network: Network, domain: Domain, options: Options, budget: Budget, cutoff: float = math.inf
) -> Outcome:
    """A finite `cutoff` marks `domain` as reduced: it holds every design that costs no more."""
    if _has_roots_of_shares(network, domain):
        return _by_refined_chords(network, domain, options, budget)
    is_reduced = math.isfinite(cutoff)
    form = form_for(network, domain, options, is_reduced=is_reduced)
    model = _written(network, domain, options, form)
    if is_reduced and options.formulation == "paper":
        model.constraints += model.ranges_of(domain)
    lean = is_reduced or form.chords is not None
    gap = budget.gap / 2
    request = network_request(options, budget, gap, network.cost_unit, cutoff=cutoff, lean=lean)
    return solve_network_model(model, options.solver, request)


def _has_roots_of_shares(network: Network, domain: Domain) -> bool:
    return network.has_splits and bool(roots(network, domain))


def _by_refined_chords(
    network: Network, domain: Domain, options: Options, budget: Budget
) -> Outcome:
    chords = replace(options, method="piecewise", breakpoints="adaptive", cone_form="auto")
    solved = milp.solve(network, domain, chords.resolved(), budget)
    note = f"Refined chords took the place of the cones: {NO_CONES}."
    return replace(solved, method="refined", approximation=None, notes=(*solved.notes, note))


def _written(network: Network, domain: Domain, options: Options, form: ConeForm) -> NetworkModel:
    if options.formulation == "paper":
        model = _textbook(network, domain, form)
    else:
        model = resolve_name(FORMULATIONS[options.formulation])(network, domain)
        _add_nested_cones(model, form)
    model.cone_method = form.method
    return model


def _sum_root(weights: Floats, binaries: cp.Expression) -> cp.Expression:
    return cp.sqrt(weights @ binaries) if weights.any() else cp.Constant(0.0)


def _warehouse_root(model: NetworkModel, amount: Floats, site: int) -> cp.Expression:
    lanes = np.flatnonzero(model.lanes.serve.origin == site)
    return _sum_root(amount[model.lanes.serve.destination[lanes]], model.serve[lanes])


def _textbook(network: Network, domain: Domain, form: ConeForm) -> NetworkModel:
    """One cone for each root: over a warehouse's retailers, and over a plant's routes."""
    lanes_only = whole_domain(network)
    lanes_only.sources, lanes_only.serves = domain.sources, domain.serves
    model = ThreeIndexModel(network, lanes_only)
    for root in roots(network, domain):
        carried = model.carried(rooted_amount(network, root.term))
        if root.echelon == 1:
            value = _warehouse_root(model, carried.amount, root.site)
        else:
            paths = np.flatnonzero(model.path_plant == root.site)
            value = _sum_root(carried.amount[model.path_retailer[paths]], model.route[paths])
        if (below := form.chords_under(model, carried, root.term, *root[:2])) is not None:
            value = cp.maximum(value, below)
        model.cost += root.weight * whole_root(model, root, value, model.sums_of)
    return model


def _add_nested_cones(model: NetworkModel, form: ConeForm) -> None:
    """A warehouse's root passes along its one lane; a plant's is the norm of what arrives.

    The toolkit would find this nested cone from products with binaries, as it does for `OpenModel`.
    But that takes twice as long (`benchmarks/own_models.py`), so these cones are written here.
    """
    network, domain, leg = model.network, model.domain, model.lanes.source
    paid = roots(network, domain)
    for term in sorted({root.term for root in paid}):
        name, carried = term_name(network, term), model.carried(rooted_amount(network, term))
        own = [root for root in paid if root.term == term]
        greatest = [root_ceiling(high) for _, high in carried.ends]
        passed = model.lane_variable(f"{name}_root_flow", greatest[1][leg.destination])
        model.labels[f"plant_{name}_root"] = list(network.plants.names)
        value = (
            cp.Variable(len(greatest[0]), f"plant_{name}_root", bounds=[0, greatest[0]]),
            leg.arriving @ passed,
        )
        model.constraints.append(passed <= cp.multiply(greatest[1][leg.destination], model.source))
        places = [root[:2] for root in own if root.echelon == 0]
        places += [(1, site) for site in np.flatnonzero(domain.warehouses.allowed).tolist()]
        for echelon, site in places:
            if carried.ends[echelon][1][site] <= 0:
                continue
            if echelon == 1:
                cone = _warehouse_root(model, carried.amount, site)
            else:
                cone = cp.norm(passed[np.flatnonzero(leg.origin == site)], 2)
            model.constraints.append(cone <= (radius := value[echelon][site]))
            if (below := form.chords_under(model, carried, term, echelon, site)) is not None:
                model.constraints.append(radius >= below)
        if network.stock is None:
            for sites, radii in zip(network.echelons, value, strict=True):
                model.cost += sites.weight[term] @ radii
        for root in own if network.stock else ():
            radius = value[root.echelon][root.site]
            whole = whole_root(model, root, radius, model.sums_of, with_planes=bool(form.chords))
            model.cost += root.weight * whole


def rooted_amount(network: Network, term: int) -> Floats:
    """The amount whose plain sum stands under this term's roots."""
    stock = network.stock
    return stock.amounts[stock.costs[0][term].rooted] if stock else network.amount[term]


def whole_root(
    model: NetworkModel,
    root: InventoryRoot,
    radius: cp.Expression,
    sums_of: Callable[[Floats], list[cp.Expression]],
    *,
    with_planes: bool = False,
) -> cp.Expression:
    """From the root of its plain sum, `radius`: the norm of that and of its linear amounts.

    Tangent planes at the site's likely loads give a solver from the start what it would have to
    find by cutting.
    """
    stock, (echelon, site) = model.network.stock, root[:2]
    if stock is None:
        return radius
    cost = stock.costs[echelon][root.term]
    rooted = cost.root_factor[site] * radius
    if not cost.factors[:, site].any():
        return rooted
    sums = cp.hstack([sums_of(stock.amounts[row])[echelon][site] for row in cost.linear])
    linear = cp.multiply(cost.factors[:, site], sums)
    if radius.is_affine():
        whole = cp.norm(cp.hstack([rooted, linear]), 2)
    else:  # CVXPY takes a norm of convex entries only if they are all at least 0
        whole = cp.norm(cp.hstack([rooted, cp.norm(linear, 2)]), 2)
    if not with_planes:
        return whole
    ranges, total = model.domain.echelons[echelon], model.network.total[MEAN] or 1.0
    low, high = ranges.low[MEAN, site], ranges.high[MEAN, site] or total
    shares = np.geomspace(max(low, high / 16), high, PLANES) / total
    at_site = cost._replace(root_factor=cost.root_factor[[site]], factors=cost.factors[:, [site]])
    first, rest = stock.direction(at_site, shares)
    return cp.maximum(whole, cp.max(first * radius + rest.T @ sums))
