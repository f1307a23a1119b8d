"""The tables about one design, for the terminal and the report alike."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from echelon.solving.evaluating import Appraisal
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, exact_share, number, rounded, share
from instances import Design, Instance, Result
from instances.baseline import Baseline
from instances.evaluator import SitePolicy
from instances.service_figures import ServiceFigures
from instances.terms import Terms

Priced = Result | Appraisal
MOST_NAMES = 30
SITE, KIND = Column("name", "Site"), Column("echelon", "Kind")
COMPONENT = Column("component", "Component")


def links_table(design: Design, sites: Sequence[SitePolicy], terms: Terms) -> Table:
    served, bought = defaultdict(list), defaultdict(list)
    # Split retailers come first, since a long list is cut short.
    for retailer, warehouse, part in sorted(design.parts(), key=lambda each: each[2] == 1):
        name = retailer if part == 1 else f"{retailer} ({exact_share(part)})"
        served["warehouse", warehouse].append(name)
    for warehouse, plant in design.warehouses.items() if terms.buyer == "plant" else ():
        served["plant", plant].append(warehouse)
        bought["warehouse", warehouse].append(plant)
    for supply in terms.purchases(design):
        bought[terms.buyer, supply.plant].append(f"{supply.supplier} ({supply.quantity:,.6g})")

    def listed(names: list[str]) -> str:
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        return ", ".join(names[:MOST_NAMES]) + more or "-"

    rows = [
        (s.name, terms.kind(s.echelon), *(listed(of[s.echelon, s.name]) for of in (bought, served)))
        for s in terms.real(sites)
    ]
    columns = (SITE, KIND, Column("sources", "Supplied by"), Column("serves", "Serves"))
    table = Table("network", "Network", columns, rows)
    return table if any(bought.values()) else table.without("sources")


def assignments_table(design: Design, terms: Terms) -> Table:
    """A row for each part of a split retailer."""
    server = terms.kind("warehouse")
    columns = [Column(kind, kind.title()) for kind in ("retailer", server)]
    columns += [Column("plant", "Plant")] * (terms.buyer == "plant")
    rows = [
        (*(retailer, warehouse, design.warehouses.get(warehouse))[: len(columns)], part)
        for retailer, warehouse, part in design.parts()
    ]
    columns.append(Column("share", "Share", exact_share))
    table = Table("assignments", "Who serves each retailer", columns, rows)
    return table if design.shares else table.without("share")


def splits_table(design: Design, terms: Terms) -> Table:
    table = assignments_table(design, terms).only("retailer", terms.kind("warehouse"), "share")
    rows = [row for row in table.rows if row[0] in design.shares]
    return Table("splits", "Split retailers", table.columns, rows)


def service_figures(found: Priced, instance: Instance | None) -> ServiceFigures | None:
    today = found.baseline.service if found.baseline else None
    return ServiceFigures.of(found.service, today, instance)


def service_table(service: ServiceFigures) -> Table:
    figures, columns = service.rows(), [Column("design", "Design", is_label=True)]
    for each in figures:
        key = each.measure if each.distance is None else f"{each.measure}_{each.distance:.12g}"
        heading = each.label.replace("Demand within", "Within")
        columns.append(Column(key, heading, share if each.is_share else _length))
    rows = (
        ("Baseline", *(each.baseline for each in figures)),
        ("This design", *(each.value for each in figures)),
        ("The rule", *(each.rule for each in figures)),
    )
    known = [row for row in rows if any(value is not None for value in row[1:])]
    return Table("service", "Distance to the retailers, and shares of demand", columns, known)


def _length(distance: float) -> str:
    return count(distance) if distance >= 100 else rounded(distance)


def holds_stock(sites: Sequence[SitePolicy]) -> bool:
    return any(site.order_quantity or site.safety_stock for site in sites)


def policies_table(sites: Sequence[SitePolicy], terms: Terms) -> Table:
    """With products, each site's totals in volume are followed by a row for each product."""
    columns = (
        SITE,
        KIND,
        Column("size", "Size"),
        Column("product", "Product"),
        Column("load", "Mean demand", number),
        Column("variance", "Variance", number),
        Column("utilisation", "Utilisation", share),
        Column("order_quantity", "Order quantity", number),
        Column("safety_stock", "Safety stock", number),
        Column("reorder_point", "Reorder point", number),
    )
    rows = []
    for site in terms.real(sites):
        whole = vars(site) | {"echelon": terms.kind(site.echelon), "product": "all, in volume"}
        rows += [whole, *(whole | vars(own) | {"utilisation": None} for own in site.products)]
    table = Table.of_records("policies", "Policy of each site", columns, rows)
    used = {"size": any(s.size for s in sites), "product": any(s.products for s in sites)}
    return table.without(*(key for key, is_used in used.items() if not is_used))


def cost_kind(component: str, terms: Terms) -> str:
    """A component in words without its echelons, such as "Transport" or "Production"."""
    if "_to_" in component:
        return "Transport"
    echelon = terms.kind(component.partition("_")[0]).capitalize()
    return terms.component(component).removeprefix(f"{echelon} ").capitalize()


def costs_table(costs: Mapping[str, float], terms: Terms) -> Table:
    total = sum(costs.values())
    parts = {**costs, "total": total} if costs else {}
    rows = [(name, v, v / total if total else None) for name, v in terms.costs(parts).items()]
    columns = (COMPONENT, Column("cost", "Cost", number), Column("share", "Share", share))
    return Table("costs", terms.money_heading("Cost"), columns, rows)


def cost_to_serve_table(found: Priced) -> Table:
    costs, terms = found.cost_to_serve, found.terms
    keys: tuple[str, ...] = ("cost", "per_unit", "purchase", "transport", "fixed", "inventory")
    keys += ("handling",) * any(row.handling is not None for row in costs)
    headings = {key: terms.component(key) for key in keys}
    handled = (cost_kind(name, terms) for name in found.costs if name.endswith("_handling"))
    if "handling" in keys:
        headings["handling"] = " and ".join(dict.fromkeys(handled))
    columns = [
        Column("retailer", "Retailer"),
        *(Column(*pair, number) for pair in headings.items()),
    ]
    rows = sorted(costs, key=lambda row: -(row.per_unit or 0.0))
    title = terms.money_heading("Each retailer's cost") + ", the dearest per unit first"
    table = Table.of_records("cost-to-serve", title, columns, map(vars, rows))
    return table if "supplier" in terms.echelons else table.without("purchase")


def savings_table(today: Baseline, terms: Terms) -> Table:
    columns = (
        COMPONENT,
        Column("baseline", "Baseline", number),
        Column("cost", "This design", number),
        Column("saving", "Saving", number),
    )
    rows = [
        (terms.component(name), *figures)
        for name, *figures in today.by_component()
        if terms.is_real_cost(name, *figures)
    ]
    return Table("savings", terms.money_heading("Saving by component,"), columns, rows)


def changes_table(today: Baseline, terms: Terms) -> Table:
    columns = (
        KIND,
        Column("name", "Name"),
        Column("change", "Change"),
        Column("before", "Source before"),
        Column("after", "Source after"),
    )
    rows = []
    for c in terms.real(today.changes):
        is_resized = c.change == "resizes"
        change = f"resizes from {c.before} to {c.after}" if is_resized else c.change
        sources = (None, None) if is_resized or c.echelon == terms.buyer else (c.before, c.after)
        rows.append((terms.kind(c.echelon), c.name, change, *sources))
    return Table("changes", "What changes", columns, rows)
