"""Refuse a method before it starts on what it cannot do, or what cannot fit in memory."""

from dataclasses import replace

import numpy as np

from echelon.methods import METHODS
from echelon.options import Options
from echelon_support.machine import available_bytes
from instances import InputError, Instance

# Peak bytes while building and loading, before the solver grows a tree.
BYTES_PER_PAIR = 80
BYTES_PER_LANE = 6_000
BYTES_PER_PATH = 9_000
BYTES_PER_SEGMENT = 4_000
BYTES_PER_ENTRY = 200
MOST_PAIRS = 1_000_000  # of retailers, over all sites and products, in a piecewise model


def needed_bytes(instance: Instance, options: Options) -> float:
    cells = sum(len(a) * len(b) for a, _, b in instance.legs())
    pairs = BYTES_PER_PAIR * cells * _variants_of_a_site(instance)
    # After the search, a model is built only if it is small.
    return pairs if options.searches else pairs + model_bytes(instance, options)


def model_bytes(instance: Instance, options: Options) -> float:
    """The size of the method's model without reductions, which also decides its building time."""
    sites = len(instance.plants) + len(instance.warehouses)
    segments = sites * ((options.mean_segments or 1) + (options.variance_segments or 1))
    lanes = sum(len(lanes) for _, lanes, _ in instance.legs())
    paths = 0
    if options.formulation == "paper" and METHODS[options.method].is_cvxpy:
        count = len(instance.warehouses)
        arriving = np.bincount(instance.plant_lanes.destination, minlength=count)
        paths = int(arriving @ np.bincount(instance.warehouse_lanes.origin, minlength=count))
    plain = BYTES_PER_LANE * lanes + BYTES_PER_PATH * paths + BYTES_PER_SEGMENT * segments
    entries = (len(instance.demand.amounts) - 2) * (lanes + paths)
    return (plain + BYTES_PER_ENTRY * entries) * _variants_of_a_site(instance)


def _variants_of_a_site(instance: Instance) -> float:
    lanes, sites = instance.plant_lanes, max(len(instance.warehouses), 1)
    times = np.unique([lanes.destination, lanes.lead_time], axis=1).shape[1] * lanes.lead_time.any()
    return max(len(instance.warehouses.options), 1) / sites * max(times / sites, 1.0)


def require_support(instance: Instance, options: Options) -> None:
    """For resolved options."""
    method, couplings = METHODS[options.method], instance.couplings()
    if couplings and not method.takes_couplings:
        raise InputError(
            f"the {options.method} method cannot price {' or '.join(couplings)}: use the method "
            "auto or conic"
        )
    if options.cone_form not in ("auto", "chords") and instance.may_split.any():
        raise InputError(
            f"the cone form {options.cone_form} is not exact with split_deliveries: leave it out"
        )
    if method.takes_chords and {*couplings} - {"several products"}:
        sites = len(instance.plants.options) + len(instance.warehouses.options)
        pairs = sites * len(instance.demand.pools) * instance.retailers.need_service().sum() ** 2
        if pairs > MOST_PAIRS:
            raise InputError(
                f"with {' and '.join(couplings)}, the piecewise method multiplies every pair of "
                f"retailers at each site and for each product. That is {pairs:,} pairs here, and "
                f"the limit is {MOST_PAIRS:,}: use the method auto or conic"
            )
    _require_memory(instance, options)


def _require_memory(instance: Instance, options: Options) -> None:
    needed, available = needed_bytes(instance, options), available_bytes()
    if needed <= available:
        return
    lighter = {'method="decomposition"': Options(method="decomposition")}
    if options.formulation != "tight":
        lighter = {'formulation="tight"': replace(options, formulation="tight"), **lighter}
    fitting = [name for name in lighter if needed_bytes(instance, lighter[name]) <= available]
    advice = f"use {' or '.join(fitting)}" if fitting else "merge retailers or drop candidate sites"
    raise InputError(
        f"the {options.method} method ({options.formulation} formulation) needs about "
        f"{needed / 1e9:.1f} GB for this network, and {available / 1e9:.1f} GB are free: {advice}"
    )
