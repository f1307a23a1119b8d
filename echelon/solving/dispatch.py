"""From options to a method's run or model. Solvers are imported only when one is needed."""

from __future__ import annotations

import importlib
import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from cvxlift.solvers import solver_named
from echelon.methods import METHODS
from echelon.models.grid import ChordGrid, grid_for
from echelon.network.domain import Domain, whole_domain
from echelon.network.outcome import Outcome
from echelon.network.propagation import propagate
from echelon.network.scaled import Network
from echelon.network.scaling import scale
from echelon.options import Options
from echelon.solving import clock
from echelon.solving.isolation import run_apart
from echelon.solving.memory import model_bytes
from echelon_support.budget import Budget
from instances import InputError, Instance

if TYPE_CHECKING:
    from echelon.models.linear import NetworkModel

# About 8,000 lanes. A larger model takes over a second to build, which nothing can cut short.
MOST_BYTES_IN_PROCESS = 50e6


def prepare(options: Options, instance: Instance | None = None) -> None:
    """Load what the method needs, so that the first solve is timed like any other."""
    options = options.resolved()
    if not (instance and _is_large(instance, options)):
        importlib.import_module(METHODS[options.method].module)
        if not METHODS[options.method].is_search:
            importlib.import_module(solver_named(options.solver).module)
    if options.searches and instance and instance.couplings():
        importlib.import_module("echelon.models.misocp")
    if options.searches:
        from numba.core import event

        from echelon.lagrangian.choice import is_large
        from echelon.lagrangian.warm_up import warm_up

        began = time.perf_counter()
        # The timer calls back only if something was compiled.
        with event.install_timer(
            "numba:compile", lambda _: clock.excuse(time.perf_counter() - began)
        ):
            warm_up(large=instance is not None and is_large(len(instance.retailers)))


def _is_large(instance: Instance, options: Options) -> bool:
    return model_bytes(instance, options) > MOST_BYTES_IN_PROCESS


def run_method(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    if network.stock and METHODS[options.method].takes_chords:
        options = replace(options, presolve=False)  # the search knows only roots of plain sums
    if options.searches or not _is_large(network.instance, options):
        return _run_here(network, domain, options, budget)
    grid = grid_for(network, domain, options) if METHODS[options.method].takes_chords else None
    no_chords = ChordGrid(network, (0, 0), {})
    prices = no_chords if grid is None or options.breakpoints == "adaptive" else grid
    outcome = run_apart(partial(_run_here, network, domain, options), budget, prices.value)
    if grid is None or outcome.approximation:
        return outcome
    return replace(outcome, approximation=grid.describe(outcome.assignment))


def _run_here(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    method = METHODS[options.method]
    is_presolved = method.is_presolved and options.searches
    module = "echelon.solving.presolve" if is_presolved else method.module
    if network.stock and options.searches:
        module = "echelon.solving.coupled"
    return importlib.import_module(module).solve(network, domain, options, budget)


def build_model(instance: Instance, options: Options) -> NetworkModel:
    """The conic or piecewise model without reductions. Its cost is in `network.cost_unit`."""
    options = options.resolved()
    if not METHODS[options.method].is_cvxpy or options.breakpoints == "adaptive":
        raise InputError(
            "only the conic model and a piecewise model on fixed breakpoints are built"
        )
    module = importlib.import_module(METHODS[options.method].module)
    return module.build(*scaled_with_domain(instance), options)


def scaled_with_domain(instance: Instance) -> tuple[Network, Domain]:
    """The domain has every feasible design, so it holds under any further constraint too."""
    if not instance.retailers.need_service().any():
        raise InputError("no retailer has any demand, so there is no model to build")
    network = scale(instance)
    domain = propagate(network, whole_domain(network))
    if domain is None:
        raise InputError(
            "the network is infeasible, so there is no model; `echelon check` says why"
        )
    return network, domain
