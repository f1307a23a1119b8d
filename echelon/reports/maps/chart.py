"""The map of a design: whatever of it has coordinates."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from echelon.reports.maps import outlines
from echelon.reports.maps.labels import NEAR, Name, Spot, spots_for
from echelon.reports.maps.view import View, short_way
from echelon_support.arrays import Floats
from echelon_support.pages.drawing import FAINT, INK, MUTED
from echelon_support.pages.page import FULL_WIDTH, Chart
from echelon_support.pages.text import counted, label
from instances import Design, Instance
from instances.evaluator import SitePolicy
from instances.generators import is_on_a_plane
from instances.terms import Terms

LAND, SEA, BORDER = "#f7f5ef", "#e3edf5", "#b8bfc7"
EDGE_INCHES, LEGEND_INCHES = 0.03, 0.36
MOST_NAMES = 50  # more would hide the flows
LEAST_DASHED_WIDTH = 1.0  # points; a thinner line would not look dashed
LEAST_ON_LAND = 0.75
LEAST_OUTLINED_DEGREES = 1.0  # any closer, and the outlines would be visibly wrong


class Look(NamedTuple):
    marker: str
    size: float
    font_size: float


# In the order of drawing, so that a warehouse shows on a plant in the same city.
LOOKS = {
    "closed plant": Look("^", 9, 7.5),
    "closed warehouse": Look("s", 6.5, 7.5),
    "retailer": Look("o", 5, 7),
    "supplier": Look("D", 6, 7.5),
    "plant": Look("^", 13, 8.5),
    "warehouse": Look("s", 7, 8.5),
}
# The style and opacity of a flow, by its origin and by whether it is part of a split.
LINES = {
    ("supplier", False): (":", 0.8),
    ("warehouse", False): ("-", 0.55),
    ("warehouse", True): ("--", 1.0),
    ("plant", False): ("-", 0.8),
}
NAMED_FIRST = ("plant", "warehouse", "supplier", "closed plant", "closed warehouse", "retailer")


class Pin(NamedTuple):
    kind: str
    name: str
    at: Floats
    units: float
    colour: str

    @property
    def is_used(self) -> bool:
        return not self.kind.startswith("closed")


class MapLink(NamedTuple):
    origin: Pin
    destination: Pin
    units: float
    is_part: bool = False  # of a split retailer


def map_chart(
    sites: Sequence[SitePolicy], design: Design, instance: Instance, colours: Mapping[str, str]
) -> Chart | None:
    """None unless two sites of the design have coordinates. `colours` are `site_colours`."""
    terms = instance.terms
    everything = _pins(sites, design, instance, colours)
    pins = [pin for pin in everything if np.isfinite(pin.at).all()]
    if sum(pin.is_used for pin in pins) < 2:
        return None
    is_flat, points = is_on_a_plane(instance), np.array([pin.at for pin in pins])
    view = View.around(points, FULL_WIDTH - 2 * EDGE_INCHES, is_flat=is_flat)
    points = view.placed(points)
    pins = [pin._replace(at=at) for pin, at in zip(pins, points, strict=True)]
    land, ground = ([], "The coordinates are made up.") if is_flat else _land(view, points)
    names, spots = _names(pins, view)
    height = view.inches[1] + LEGEND_INCHES + EDGE_INCHES

    def draw(figure: Figure) -> None:
        figure.set_layout_engine("none")  # the names' room was measured for exactly this size
        box = np.array([[EDGE_INCHES, LEGEND_INCHES], view.inches]) / [FULL_WIDTH, height]
        axes = figure.add_axes(tuple(box.ravel()), facecolor=SEA if land else "white")
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set(visible=True, color=FAINT)
        axes.add_collection(PolyCollection(land, fc=LAND, ec=BORDER, lw=0.5, zorder=0))
        _draw_links(axes, _links(pins, design, terms))
        keys = _draw_pins(axes, pins, terms)
        _draw_names(axes, names, spots, view)
        axes.set(xlim=(view.low[0], view.high[0]), ylim=(view.low[1], view.high[1]))
        figure.legend(handles=keys, loc="lower center", ncols=len(keys), handletextpad=0.2)
        if land:
            credit = {"ha": "right", "va": "bottom", "size": 6.5, "color": MUTED}
            axes.text(0.995, 0.005, outlines.CREDIT, credit, transform=axes.transAxes)

    unplaced = [pin for pin in everything if pin.is_used and not np.isfinite(pin.at).all()]
    sentences = (
        f"Wider lines carry more, and each {terms.kind(terms.buyer)} has its own colour.",
        "A split retailer has a dashed line for each part." if design.shares else "",
        ground,
        _unplaced_text(unplaced, terms),
        "Names are left out where they would not fit." if None in spots else "",
    )
    return Chart("map", "Map", " ".join(filter(None, sentences)), draw, FULL_WIDTH, height)


def _pins(
    sites: Sequence[SitePolicy], design: Design, instance: Instance, tints: Mapping[str, str]
) -> list[Pin]:
    """Every plant and warehouse, and the suppliers and retailers that the design uses."""
    units = {(site.echelon, site.name): site.load for site in sites}
    terms = instance.terms
    colours = {(terms.buyer, name): tint for name, tint in tints.items()}
    for warehouse, plant in design.warehouses.items() if terms.buyer == "plant" else ():
        colours["warehouse", warehouse] = colours["plant", plant]
    for name, demand in zip(instance.retailers.names, instance.retailers.demand, strict=True):
        if (home := ("warehouse", design.retailers.get(name, ""))) in units:
            units["retailer", name], colours["retailer", name] = demand, colours.get(home, MUTED)
    for shipment in design.supply or ():
        seller = ("supplier", shipment.supplier)
        units[seller] = units.get(seller, 0.0) + shipment.quantity
    pins = []
    for kind in terms.echelons:
        places = getattr(instance, f"{kind}s")
        points = np.column_stack([places.longitude, places.latitude])
        for name, at in zip(places.names, points, strict=True):
            if (kind, name) in units:
                tint = colours.get((kind, name), MUTED)
                pins.append(Pin(kind, name, at, units[kind, name], tint))
            elif f"closed {kind}" in LOOKS:
                pins.append(Pin(f"closed {kind}", name, at, 0.0, "none"))
    return pins


def _links(pins: Sequence[Pin], design: Design, terms: Terms) -> list[MapLink]:
    """The flows that have both ends on the map."""
    find = {(pin.kind, pin.name): pin for pin in pins}.get
    flows = [(("warehouse", w), ("retailer", r), share) for r, w, share in design.parts()]
    flows += [(("plant", p), ("warehouse", w), 1.0) for w, p in design.warehouses.items()]
    ends = ((find(origin), find(destination), share) for origin, destination, share in flows)
    links = [MapLink(a, b, b.units * share, share < 1) for a, b, share in ends if a and b]
    for bought in terms.purchases(design):
        if (a := find(("supplier", bought.supplier))) and (b := find((terms.buyer, bought.plant))):
            links.append(MapLink(a, b, bought.quantity))
    return links


def _land(view: View, points: Floats) -> tuple[list[Floats], str]:
    """The outlines to draw, or the reason for drawing none."""
    rings = outlines.rings_in(view)
    if (at_sea := (~outlines.on_land(rings, points)).sum()) > (1 - LEAST_ON_LAND) * len(points):
        return [], (
            f"No countries are drawn, because {at_sea:,} of {len(points):,} sites would lie at "
            "sea: the coordinates may be made up, or latitude and longitude swapped."
        )
    if view.degrees.max() < LEAST_OUTLINED_DEGREES:
        return [], "The area is too small for country outlines."
    return outlines.trimmed(rings, view), ""


def _unplaced_text(pins: Sequence[Pin], terms: Terms) -> str:
    counts = {kind: sum(pin.kind == kind for pin in pins) for kind in NAMED_FIRST}
    listed = ", ".join(counted(count, terms.kind(kind)) for kind, count in counts.items() if count)
    return f"Left out, for lack of coordinates: {listed}." if listed else ""


def _names(pins: Sequence[Pin], view: View) -> tuple[list[Name], list[Spot | None]]:
    sites = np.array([view.in_inches(p.at) for p in pins if p.kind != "retailer"]).reshape(-1, 2)
    names: list[Name] = []
    for kind in NAMED_FIRST:
        own = sorted((pin for pin in pins if pin.kind == kind), key=lambda pin: -pin.units)
        if kind == "retailer":  # one that hides under a named site needs no name of its own
            named = np.array([name.at for name in names]).reshape(-1, 2)
            own = own if len(own) <= MOST_NAMES else []
            own = [p for p in own if (np.hypot(*(named - view.in_inches(p.at)).T) > NEAR / 2).all()]
        size, may_stray = LOOKS[kind].font_size, kind != "retailer"
        names += [
            Name(label(p.name), view.in_inches(p.at), size, may_stray, p.is_used) for p in own
        ]
    shown = names[:MOST_NAMES]
    return names, spots_for(shown, sites, view.inches) + [None] * (len(names) - len(shown))


def _draw_links(axes: Axes, links: Sequence[MapLink]) -> None:
    largest = max((link.units for link in links), default=0.0) or 1.0
    for (kind, is_part), (style, alpha) in LINES.items():
        lines = [
            (line, link.origin.colour, 0.3 + 3 * math.sqrt(link.units / largest))
            for link in links
            if (link.origin.kind, link.is_part) == (kind, is_part)
            for line in short_way(link.origin.at, link.destination.at)
        ]
        if lines:
            segments, colours, widths = zip(*lines, strict=True)
            thinner = np.array(widths) * (1.0 if kind == "plant" else 0.55)
            thinner = thinner.clip(min=LEAST_DASHED_WIDTH * is_part)
            axes.add_collection(
                LineCollection(segments, colors=colours, lw=thinner, ls=style, alpha=alpha)
            )


def _draw_pins(axes: Axes, pins: Sequence[Pin], terms: Terms) -> list[Line2D]:
    """Returns the legend's keys."""
    keys = {}
    for kind, look in LOOKS.items():
        if not (own := [pin for pin in pins if pin.kind == kind]):
            continue
        area, edge = np.full(len(own), look.size**2.0), INK if own[0].is_used else MUTED
        if kind == "retailer":
            units = np.array([pin.units for pin in own])
            area *= (0.3 + 1.7 * units / (units.max() or 1.0)) * min(1.0, (100 / len(own)) ** 0.5)
            edge = "none"
        x, y = np.transpose([pin.at for pin in own])
        fills = [pin.colour for pin in own]
        axes.scatter(x, y, area, fc=fills, marker=look.marker, ec=edge, lw=0.7, zorder=3)
        meaning = " ".join(map(terms.kind, kind.split())).capitalize()
        key = keys[kind] = Line2D([], [], ls="", marker=look.marker, label=meaning)
        key.set(ms=min(look.size, 9), mec=edge, mew=0.7, mfc=MUTED if own[0].is_used else "none")
    order = ("supplier", "plant", "warehouse", "retailer", "closed plant", "closed warehouse")
    return [keys[kind] for kind in order if kind in keys]


def _draw_names(
    axes: Axes, names: Sequence[Name], spots: Sequence[Spot | None], view: View
) -> None:
    for name, spot in zip(names, spots, strict=True):
        if spot is None:
            continue
        tint = INK if name.is_used else MUTED
        if spot.anchor is not None:
            line = np.array([name.at, spot.anchor]) / view.inches
            axes.plot(*line.T, color=tint, lw=0.7, transform=axes.transAxes, zorder=2.5)
        x, y = spot.centre / view.inches
        text = axes.text(x, y, name.text, ha="center", va="center", transform=axes.transAxes)
        text.set(size=name.font_size, color=tint if name.may_stray else MUTED, zorder=4)
        text.set_fontstyle("normal" if name.is_used else "italic")
        if name.may_stray:
            text.set_bbox({"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8})
