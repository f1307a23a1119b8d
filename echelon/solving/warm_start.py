"""A known design for a solve to begin from."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from echelon.network.scaled import Assignment, DeliveryRows, Network
from echelon.solving.evaluating import DesignSource, design_in, priced
from echelon_support.errors import Problem
from instances import Design, InputError, Instance
from instances.evaluator import loads_of
from instances.loading import refuse_overwrite
from instances.tables.saving.results import RECORD_FILE, load_result

MOST_VIOLATIONS = 10


def feasible_start(instance: Instance, source: DesignSource) -> Design:
    """Who serves whom in `source`. Purchases and sizes are chosen anew, as demand may differ."""
    given = design_in(source, instance)
    design = Design(given.retailers, given.warehouses, shares=given.shares)
    violations = priced(instance, design, source, "start").violations
    if not violations:
        return design
    place = str(source) if isinstance(source, str | Path) else "start"
    causes = [f"a start must be feasible, but {v}" for v in violations[:MOST_VIOLATIONS]]
    if len(violations) > MOST_VIOLATIONS:
        causes.append(f"`echelon evaluate` lists all {len(violations)} violations")
    raise InputError(*(Problem(cause, place) for cause in causes))


def assignment_of(network: Network, design: Design) -> Assignment:
    """A feasible design by row numbers. A warehouse that it leaves out gets its nearest plant."""
    _, *loads = loads_of(network.instance, design)
    fits = [  # by variant: whether it has the size that the design has, or would be given
        np.array(own.built.size, object)[sites.site]
        == np.array(own.sites.options.size, object)[sites.variants.option]
        for sites, own in zip(network.echelons, loads, strict=True)
    ]
    plant_row, warehouse_row = (own.sites.positions() for own in loads)
    plant_of, variant = network.source_cost.argmin(axis=0).astype(np.int64), {}
    for name, source in design.warehouses.items():
        plant = (fits[0] & (network.plants.site == plant_row[source])).argmax()
        is_own = fits[1] & (network.warehouses.site == warehouse_row[name])
        variant[name] = (is_own * (1 + np.isfinite(network.source_cost[plant]))).argmax()
        plant_of[variant[name]] = plant
    row = {name: at for at, name in enumerate(network.retailer_names)}
    parts = [(variant[w], row[r], share) for r, w, share in design.parts() if r in row]
    for idle in sorted({*variant.values()} - {warehouse for warehouse, _, _ in parts}):
        if network.may_idle[idle] and network.gains_by_opening.any():
            has_lane = np.isfinite(network.serve_cost[idle]) & network.may_split
            parts.append((idle, int(has_lane.argmax()), 0.0))
    return Assignment.of(DeliveryRows._make(map(np.array, zip(*parts, strict=True))), plant_of)


def refuse_to_replace_start(out: Path, start: DesignSource | None) -> None:
    """A saved result may be continued in place, as it only gets cheaper. Other inputs may not."""
    if not isinstance(start, str | Path):
        return
    if Path(start).resolve() in (out.resolve(), out.resolve() / RECORD_FILE):
        with suppress(InputError):
            load_result(out)
            return
    refuse_overwrite(out, start)
