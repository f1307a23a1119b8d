"""Plan and run the replications of a design, one plant with its warehouses at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.random import Generator

from echelon.simulation.demand import DEMANDS
from echelon.simulation.estimates import achieved
from echelon.simulation.policies import NORMAL, Policy
from echelon.simulation.records import Achieved, SimulatedSite, Simulation
from echelon.simulation.replication import Window, run_alone, run_linked
from echelon.solving.evaluating import evaluate
from echelon_support.versions import versions
from instances import Design, Evaluation, InputError, Instance, Result, load_instance
from instances.checks import listed
from instances.evaluator import SitePolicy, loads_of
from instances.frozen import FrozenMap
from instances.loading import Source

DEFAULT_REPLICATIONS, DEFAULT_CYCLES = 20, 250
MOST_REPLICATIONS = MOST_CYCLES = 10_000
# These bound the work for each of the run's cycles, whatever the instance's time scales.
MOST_ORDERS_OF_A_SITE, MOST_ORDERS_AT_A_PLANT, OBSERVATIONS = 200, 1000, 4

IDLE = "has no demand, so there is nothing to simulate"
NO_MEAN = "has variance but no mean demand, so it has no order cycle and orders nothing"
FREE_STOCK = "has no holding cost and so no order quantity: it is taken never to run out"
TOO_SLOW = "gets too few deliveries in the {} run for an estimate: raise the cycles"


@dataclass(frozen=True)
class _Sampling:
    demand: str
    replications: int
    cycles: int
    seed: int

    def random(self, mode: str, site: SitePolicy) -> Generator:
        """The site's own random stream, which is the same whatever else the design holds."""
        key = f"{mode} {site.echelon} {site.name}".encode(errors="backslashreplace")
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=tuple(key)))


def simulate(
    instance: Source,
    design: Design | Result | str | Path,
    *,
    demand: str = "normal",
    replications: int = DEFAULT_REPLICATIONS,
    cycles: int = DEFAULT_CYCLES,
    seed: int = 0,
) -> Simulation:
    """Run a design's (q, RP) policies, each site alone and then linked to its plant.

    Parameters
    ----------
    instance : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".
    design : Design, Result, str or Path
        A design, a result that has one, or the file or folder that holds one.
    demand : str, default "normal"
        "normal", as the model assumes, or "lumpy": the same mean and variance in random lots.
    replications : int, default 20
        Independent runs, which give the confidence intervals.
    cycles : int, default 250
        The length of a run in order cycles, or in lead times where those are longer.
    seed : int, default 0
        Seed of the demands.

    Returns
    -------
    Simulation
        Achieved service and stock beside the formulas' values.

    Raises
    ------
    InputError
        For bad input, a design with split retailers, or a network with correlation, lead-time
        variability or several products.
    """
    if not isinstance(demand, str) or demand not in DEMANDS:
        raise InputError(f"demand must be one of {', '.join(DEMANDS)}, not {demand!r}")
    plan = _Sampling(
        demand,
        _whole("replications", replications, 2, MOST_REPLICATIONS),
        _whole("cycles", cycles, 1, MOST_CYCLES),
        _whole("seed", seed, 0, 2**63 - 1),
    )
    network = load_instance(instance)
    if couplings := network.couplings():
        raise InputError(
            f"simulate cannot model {' or '.join(couplings)}, which this network has: it draws "
            "independent demands for one product, with constant lead times"
        )
    evaluation = evaluate(network, design)
    if split := list(evaluation.design.shares):
        raise InputError(
            f"simulate cannot model split deliveries, which this design has for {listed(split)}: "
            "it sends each retailer's demand to one warehouse. Solve without split_deliveries, and "
            "simulate that design"
        )
    return Simulation(
        instance=network.name,
        service_level=NORMAL.cdf(network.safety_factor),
        **vars(plan),
        sites=() if evaluation.cost is None else _sites(network, evaluation, plan),
        violations=evaluation.violations,
        fingerprint=network.fingerprint(),
        versions=FrozenMap({"echelon-conic": versions()["echelon-conic"], "numpy": np.__version__}),
        warnings=network.warnings,
        terms=network.terms,
    )


def _whole(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def _sites(network: Instance, evaluation: Evaluation, plan: _Sampling) -> tuple[SimulatedSite, ...]:
    lead_times = {
        (loads.kind, name): float(lead_time)
        for loads in loads_of(network, evaluation.design)[1:]
        for name, lead_time in zip(loads.sites.names, loads.lead_time, strict=True)
    }
    plant_of = evaluation.design.warehouses
    families: dict[str, list[SitePolicy]] = {}  # by plant: its warehouses, and then itself
    for site in evaluation.sites[::-1]:  # plants come first there, and last here
        if site.load:
            plant = site.name if site.echelon == "plant" else plant_of[site.name]
            families.setdefault(plant, []).append(site)
    done: dict[SitePolicy, SimulatedSite] = {}
    for family in families.values():
        times = [lead_times[site.echelon, site.name] for site in family]
        policies = [_policy(s, time, max(times)) for s, time in zip(family, times, strict=True)]
        linked = _linked(family[-1], policies, plan)
        for site, policy, found in zip(family, policies, linked, strict=True):
            if site.order_quantity is not None:
                done[site] = _simulated(site, policy, _alone(site, policy, plan), found)
    return tuple(done.get(site) or _left_out(site) for site in evaluation.sites)


def _policy(site: SitePolicy, lead_time: float, longest_lead_time: float) -> Policy:
    """Without an ordering cost a site orders all the time: small batches stand in for that."""
    outstanding = max(site.load * longest_lead_time, site.variance / site.load)
    batch = max(site.order_quantity or 0.0, outstanding / MOST_ORDERS_OF_A_SITE)
    batch = batch or site.load / MOST_ORDERS_OF_A_SITE
    return Policy(site.load, site.variance, lead_time, batch, site.reorder_point)


def _alone(site: SitePolicy, policy: Policy, plan: _Sampling) -> Achieved | None:
    # The position starts in its steady state, and the stock follows it one lead time later.
    window = Window(2 * policy.lead_time, plan.cycles * policy.memory, OBSERVATIONS * plan.cycles)
    random = plan.random("alone", site)
    tallies = [run_alone(policy, plan.demand, window, random) for _ in range(plan.replications)]
    return achieved(tallies, plan.cycles)


def _linked(site: SitePolicy, policies: Sequence[Policy], plan: _Sampling) -> list[Achieved | None]:
    """The figures for each of `policies`: the warehouses', and last that of the plant `site`."""
    *warehouses, plant = policies
    order_rate = sum(1 / warehouse.cycle for warehouse in warehouses)
    cycle = min(max(policy.memory for policy in policies), MOST_ORDERS_AT_A_PLANT / order_rate)
    # The plant settles in one lead time, and holds an order back for at most one more.
    warm_up = 2 * (plant.lead_time + max(warehouse.lead_time for warehouse in warehouses))
    window = Window(warm_up, plan.cycles * cycle, OBSERVATIONS * plan.cycles)
    source, random = None if site.order_quantity is None else plant, plan.random("linked", site)
    runs = [
        run_linked(source, warehouses, plan.demand, window, random)
        for _ in range(plan.replications)
    ]
    found = [
        achieved(tallies, window.length / max(policy.memory, plant.memory))
        for policy, tallies in zip(policies, zip(*runs, strict=True), strict=False)
    ]
    return found if source else [*found, None]


def _simulated(
    site: SitePolicy, policy: Policy, alone: Achieved | None, linked: Achieved | None
) -> SimulatedSite:
    notes = [TOO_SLOW.format(m) for m, found in (("alone", alone), ("linked", linked)) if not found]
    if policy.batch != site.order_quantity:
        notes.append(
            f"orders too often to simulate: its order quantity of {site.order_quantity:.4g} is "
            f"raised to {policy.batch:.4g}, in the formulas too"
        )
    run = SimulatedSite(site.name, site.echelon, policy.batch, policy.reorder_point)
    return replace(run, formula=policy.promised(), alone=alone, linked=linked, notes=tuple(notes))


def _left_out(site: SitePolicy) -> SimulatedSite:
    note = FREE_STOCK if site.load else NO_MEAN if site.variance else IDLE
    return SimulatedSite(
        site.name, site.echelon, site.order_quantity, site.reorder_point, notes=(note,)
    )
