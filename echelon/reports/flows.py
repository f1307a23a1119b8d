"""A design as bands that flow from suppliers to retailers."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from echelon.reports.design_tables import Priced
from echelon_support.pages.drawing import MUTED, colour, short_number
from echelon_support.pages.page import FULL_WIDTH, Chart
from echelon_support.pages.text import counted, label
from instances import Design, Instance
from instances.evaluator import SitePolicy
from instances.terms import Terms

MOST_NODES = 40  # in a column; more are drawn as groups
LINE_INCHES, BANDS_INCHES, GAP_INCHES, TALLEST_INCHES = 0.17, 2.6, 0.04, 24.0
NODE_SHARE = 0.04 / 3  # a node's width, of the distance from the first column to the last


class FlowNode(NamedTuple):
    column: int
    name: str
    group_of: str | None = None  # tells apart groups of one size


class Band(NamedTuple):
    origin: FlowNode
    destination: FlowNode
    units: float
    colour: str


@dataclass(frozen=True)
class Slot:
    """Where a node stands, in inches from the top."""

    top: float
    height: float
    units: float


def site_colours(sites: Iterable[SitePolicy], terms: Terms) -> dict[str, str]:
    """Of the plants, or of the warehouses if there are none. Those below take their source's."""
    names = dict.fromkeys(site.name for site in sites if site.echelon == terms.buyer)
    return {name: colour(position) for position, name in enumerate(names)}


def _bands(result: Priced, design: Design, instance: Instance | None) -> list[Band]:
    """Ordered by plant and then by warehouse, so that only those of suppliers and splits cross."""
    terms = result.terms
    column = {echelon: at for at, echelon in enumerate(terms.echelons)}
    load = {site.name: site.load for site in result.sites if site.echelon == "warehouse"}
    served, fed, bought = defaultdict(list), defaultdict(list), defaultdict(list)
    for retailer, warehouse, share in design.parts():
        served[warehouse].append((retailer, share))
    # Without plants each warehouse heads a family of its own, or all form one if there are many.
    is_crowded = len(design.warehouses) > MOST_NODES
    tints, heads = site_colours(result.sites, terms), dict(design.warehouses)
    if terms.buyer == "warehouse":
        heads = {name: next(iter(heads)) if is_crowded else name for name in heads}
    for warehouse, head in heads.items():
        fed[head].append(warehouse)
    for shipment in terms.purchases(design):
        head = shipment.plant if terms.buyer == "plant" else heads[shipment.plant]
        bought[head].append((shipment.supplier, shipment.quantity))
    demand = None
    if instance is not None and len(design.retailers) <= MOST_NODES:
        demand = dict(zip(instance.retailers.names, instance.retailers.demand, strict=True))
    many_suppliers = len({shipment.supplier for shipment in design.supply or ()}) > MOST_NODES

    def group(echelon: str, size: int, of: str) -> FlowNode:
        return FlowNode(column[echelon], counted(size, terms.kind(echelon)), of)

    def outlets(warehouses: list[str]) -> list[tuple[FlowNode, float]]:
        retailers: dict[str, float] = defaultdict(float)
        for retailer, share in (part for name in warehouses for part in served[name]):
            retailers[retailer] += share
        if demand is not None:
            at = column["retailer"]
            return [(FlowNode(at, name), float(demand[name] * s)) for name, s in retailers.items()]
        units = sum(load[name] for name in warehouses)
        return [(group("retailer", len(retailers), warehouses[0]), units)]

    bands = []
    for head, tint in tints.items():
        depots = {FlowNode(column["warehouse"], name): [name] for name in fed[head]}
        if is_crowded and len(depots) > 1:
            depots = {group("warehouse", len(depots), head): fed[head]}
        here = FlowNode(column["plant"], head) if "plant" in column else next(iter(depots), None)
        if here is None:
            continue
        sellers = [(FlowNode(0, name), units) for name, units in bought[head]]
        if many_suppliers and len(sellers) > 1:
            different = len({seller for seller, _ in sellers})
            sellers = [(group("supplier", different, head), sum(units for _, units in sellers))]
        bands += [Band(seller, here, units, tint) for seller, units in sellers]
        for depot, names in depots.items():
            if depot != here:
                bands.append(Band(here, depot, sum(load[name] for name in names), tint))
            bands += [Band(depot, outlet, units, tint) for outlet, units in outlets(names)]
    return bands


def _place_among_sources(node: FlowNode, bands: list[Band], sources: list[FlowNode]) -> float:
    """A split retailer stands between its warehouses, nearest to the one that sends most."""
    own = [band for band in bands if band.destination == node]
    places, units = [sources.index(band.origin) for band in own], [band.units for band in own]
    return float(np.average(places, weights=units)) if own[1:] and any(units) else places[0]


def _layout(bands: list[Band], width: int) -> tuple[dict[FlowNode, Slot], float, float]:
    """Each node's slot, the inches of one unit of demand, and the inches of the whole."""
    units: dict[FlowNode, float] = defaultdict(float)
    for band in bands:
        if band.origin.column == 0:
            units[band.origin] += band.units
        units[band.destination] += band.units
        units.setdefault(band.origin, 0.0)
    total = sum(amount for node, amount in units.items() if node.column == width - 1)
    scale = BANDS_INCHES / total if total else 0.0
    room = {node: max(amount * scale + GAP_INCHES, LINE_INCHES) for node, amount in units.items()}
    columns = [[node for node in units if node.column == column] for column in range(width)]
    # A supplier that several plants share stands between them.
    rank = {node: position for position, node in enumerate(columns[1])}
    columns[0].sort(
        key=lambda n: float(np.mean([rank[b.destination] for b in bands if b.origin == n]))
    )
    columns[-1].sort(key=partial(_place_among_sources, bands=bands, sources=columns[-2]))
    needed = [sum(room[node] for node in column) for column in columns]
    whole, slots = max(*needed, 1.0) * 1.08, {}
    for column, used in zip(columns, needed, strict=True):
        spare, top = (whole - used) / max(len(column), 1), 0.0
        for node in column:
            height = units[node] * scale
            slots[node] = Slot(top + (room[node] + spare - height) / 2, height, units[node])
            top += room[node] + spare
    return slots, scale, whole


def _draw_bands(
    axes: Axes, bands: list[Band], slots: dict[FlowNode, Slot], scale: float, node_width: float
) -> None:
    along = np.linspace(0, 1, 24)
    bend = along**2 * (3 - 2 * along)
    leaving = {node: slot.top for node, slot in slots.items()}
    arriving, outlines = dict(leaving), []
    ordered = sorted(bands, key=lambda b: (slots[b.origin].top, slots[b.destination].top))
    for band in ordered:
        start, end, width = leaving[band.origin], arriving[band.destination], band.units * scale
        leaving[band.origin] += width
        arriving[band.destination] += width
        x = band.origin.column + node_width / 2 + along * (1 - node_width)
        y = start + (end - start) * bend
        outlines.append(np.column_stack([np.r_[x, x[::-1]], np.r_[y, y[::-1] + width]]))
    tints = [band.colour for band in ordered]
    axes.add_collection(PolyCollection(outlines, color=tints, alpha=0.3, linewidths=0.3))


def flow_chart(result: Priced, design: Design, instance: Instance | None) -> Chart:
    bands = _bands(result, design, instance)
    terms = result.terms
    kinds = list(terms.echelons.values())
    slots, scale, whole = _layout(bands, len(kinds))
    last = len(kinds) - 1
    node_width = NODE_SHARE * last
    tints = {band.destination: band.colour for band in bands}
    if "supplier" not in kinds:
        tints |= {band.origin: band.colour for band in bands}

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.set_axis_off()
        axes.set(xlim=(-0.01 * last, 1.01 * last), ylim=(whole, -0.3))
        _draw_bands(axes, bands, slots, scale, node_width)
        for column, kind in enumerate(kinds):
            axes.text(column, -0.15, f"{kind.title()}s", ha="center", color=MUTED, weight="bold")
        for node, slot in slots.items():
            tint, side = tints.get(node, MUTED), 1 if node.column else -1
            axes.bar(node.column, max(slot.height, 0.01), node_width, slot.top, color=tint)
            axes.text(
                node.column + side * node_width,
                slot.top + slot.height / 2,
                f"{label(node.name)} · {short_number(float(f'{slot.units:.4g}'))}",
                ha="left" if side > 0 else "right",
                va="center",
                size=8.5,
            )

    caption = (
        f"Widths and numbers are mean demand {terms.per_period}. "
        f"Each {terms.kind(terms.buyer)} has its own colour."
    )
    if design.shares and any(node.group_of for node in slots if node.column == last):
        caption += " A split retailer counts in each group that has a part of it."
    height = min(whole + 0.4, TALLEST_INCHES)
    return Chart("network", "Flows", caption, draw, FULL_WIDTH, height)
