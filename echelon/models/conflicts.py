"""Which of an instance's rules cannot hold together."""

import math
from typing import Any, NamedTuple

import numpy as np

from cvxlift.solvers.options import SolverOptions
from cvxlift.solvers.run import Request
from echelon.models.designs import solve_network_model
from echelon.models.linear import TightModel
from echelon.network.domain import whole_domain
from echelon.network.outcome import Outcome
from echelon.network.propagation import propagate
from echelon.network.scaling import scale
from echelon_support.budget import Budget
from echelon_support.statuses import StopReason
from instances import Instance, evaluate
from instances.checks import (
    MOST_LISTED,
    describe_count,
    infeasibility_reasons,
)
from instances.instance import COUNTS, LIMITS, PINS
from instances.service import describe_service_rule, percent_down

MOST_LANES = 200_000  # a larger model would outlast any sensible time limit while being built
ANY_DESIGN = 1e9  # a gap at which the first design ends a solve
GAP = 1e-7
SITES = ("plants", "warehouses")


class NetworkRule(NamedTuple):
    """A limit, one pin or one closed site. Leaving any out can only admit more designs."""

    field: str
    site: str = ""


def has_design(instance: Instance, budget: Budget) -> bool | None:
    """Whether any design keeps to the rules; None if that was not settled within the limits."""
    if infeasibility_reasons(instance):
        return False
    if not instance.retailers.need_service().any():
        return True
    outcome = _solve_without_stock(instance, budget, ANY_DESIGN)
    return True if outcome.assignment is not None else False if outcome.infeasible else None


def without_rules(instance: Instance) -> Instance:
    """No pins, counts, cap or service rule. Statuses stay."""
    return instance.replace(**dict.fromkeys((*LIMITS, *PINS)))


def conflict_among_rules(instance: Instance, budget: Budget) -> tuple[str, ...]:
    """For an instance that has designs only without its rules: a set of them that leaves none.

    With any one of the set left out, the others admit a design.
    """
    is_settled = True

    def leaves_no_design(rules: list[NetworkRule]) -> bool:
        nonlocal is_settled
        verdict = None if budget.stop_reason else has_design(_keeping(instance, rules), budget)
        is_settled &= verdict is not None
        return verdict is False

    def needed(kept: list[NetworkRule], suspects: list[NetworkRule]) -> list[NetworkRule]:
        """Junker's QuickXplain. `kept` and `suspects` together leave no design."""
        if len(suspects) == 1:
            return suspects
        first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
        if leaves_no_design(kept + first):
            return needed(kept, first)
        second = needed(kept + first, second)
        return second if leaves_no_design(kept + second) else needed(kept + second, first) + second

    rules = needed([], _rules_of(instance))
    heading = "no design keeps to this rule, given the capacities and lanes"
    if len(rules) > 1:
        heading = "no design keeps to these rules together, given the capacities and lanes"
    if not is_settled:
        heading += " (whether each is to blame was not worked out within the limits)"
    lines = [_describe(instance, rule, budget) for rule in rules[: 3 * MOST_LISTED]]
    if rest := len(rules) - len(lines):
        lines.append(f"and {rest:,} more")
    return (f"{heading}:", *lines)


def _rules_of(instance: Instance) -> list[NetworkRule]:
    rules = [NetworkRule(name) for name in LIMITS if getattr(instance, name) is not None]
    rules += [NetworkRule(name, site) for name in PINS for site in getattr(instance, name)]
    for name in SITES:
        sites = getattr(instance, name)
        closed = np.flatnonzero(sites.has_status("closed"))
        rules += [NetworkRule(name, sites.names[row]) for row in closed]
    return rules


def _keeping(instance: Instance, rules: list[NetworkRule]) -> Instance:
    kept = set(rules)
    changes: dict[str, Any] = {name: None for name in LIMITS if NetworkRule(name) not in kept}
    for name in PINS:
        pins = getattr(instance, name).items()
        changes[name] = {site: source for site, source in pins if NetworkRule(name, site) in kept}
    for name in SITES:
        sites = getattr(instance, name)
        status = [
            "candidate" if status == "closed" and NetworkRule(name, site) not in kept else status
            for site, status in zip(sites.names, sites.status, strict=True)
        ]
        changes[name] = sites.replace(status=status)
    return instance.replace(**changes)


def _describe(instance: Instance, rule: NetworkRule, budget: Budget) -> str:
    if rule.field in COUNTS:
        return describe_count(instance, rule.field)
    if rule.field in SITES:
        return f"{rule.field[:-1]} {rule.site} has the status closed"
    if rule.field in PINS:
        kind, source = rule.field.removeprefix("pinned_")[:-1], getattr(instance, rule.field)
        return f"{kind} {rule.site} is pinned to {source[rule.site]}"
    if rule.field == "service_share":
        return f"{describe_service_rule(instance)}{_most_service(instance, budget)}"
    return f"co2_cap is {instance.co2_cap:,.12g}{_least_co2(instance, budget)}"


def _least_co2(instance: Instance, budget: Budget) -> str:
    """What a cap would have to allow, as the end of a sentence."""
    rates = [lanes.co2 for _, lanes, _ in instance.legs()]
    if (least := _least_total(instance.replace(co2_cap=None), rates, budget)) is None:
        return ""
    co2, which = least
    # Rounded up, so that the figure works as a cap.
    step = 10.0 ** (math.floor(math.log10(co2 or 1.0)) - 7)
    shown = math.ceil(co2 / step * (1 - 1e-12)) * step
    return f", but the cleanest design{which} under all other rules emits {shown:,.8g}"


def _most_service(instance: Instance, budget: Budget) -> str:
    """What a service rule could ask for, as the end of a sentence."""
    rates = [0.0, 0.0, ~instance.near_lanes()]
    if (least := _least_total(instance.replace(service_share=None), rates, budget)) is None:
        return ""
    far, which = least
    share = percent_down(1 - far / instance.retailers.demand.sum())
    return f", but the best design{which} under all other rules reaches {share}"


def _least_total(instance: Instance, rates: list[Any], budget: Budget) -> tuple[float, str] | None:
    """The least sum of these rates per unit on each leg, with words that say if it is unproven."""
    legs = ("supplier_lanes", "plant_lanes", "warehouse_lanes")
    free = {"fixed_cost": 0, "holding_cost": 0, "handling_cost": 0}
    paying = instance.replace(
        suppliers=instance.suppliers.replace(unit_cost=0),
        **{name: getattr(instance, name).replace(**free) for name in SITES},
        **{
            name: getattr(instance, name).replace(unit_cost=rate)
            for name, rate in zip(legs, rates, strict=True)
        },
    )
    outcome = _solve_without_stock(paying, budget, GAP)
    if outcome.assignment is None:
        return None
    total = evaluate(paying, scale(paying).design(outcome.assignment)).cost or 0.0
    return total, "" if total <= (outcome.bound or 0.0) * (1 + 10 * GAP) else " found in time"


def _solve_without_stock(instance: Instance, budget: Budget, gap: float) -> Outcome:
    """The linear model alone: it has the same designs as the whole one."""
    if budget.stop_reason or sum(len(lanes) for _, lanes, _ in instance.legs()) > MOST_LANES:
        return Outcome(StopReason.TIME_LIMIT)
    network = scale(instance)
    if (domain := propagate(network, whole_domain(network))) is None:
        return Outcome(StopReason.MODEL_SOLVED, infeasible=True)
    aside = Budget(budget.remaining, SolverOptions(seed=budget.seed))  # keeps no design
    return solve_network_model(TightModel(network, domain), "highs", Request(aside, gap))
