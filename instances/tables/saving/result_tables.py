"""A result as tidy tables, with the IDs of the user's files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import pandas as pd

from echelon_support.hints import addressed
from echelon_support.versions import FORMAT
from instances.allocation import cost_to_serve_frame
from instances.design import Design
from instances.evaluator import rows_of
from instances.instance import Instance
from instances.policies import products_frame
from instances.result import Result
from instances.service_figures import ServiceFigures
from instances.stand_ins import ECHELONS

SUMMARY = ("instance", "method", "status", "stopped_by", "cost", "bound", "gap", "objective")
Ids = Mapping[str, Mapping[str, str]]


def result_tables(
    result: Result, instance: Instance | None, *, with_deliveries: bool
) -> dict[str, pd.DataFrame]:
    """`with_deliveries` adds the demand and the distance of each assignment."""
    summary = [("format", FORMAT), *((name, getattr(result, name)) for name in SUMMARY)]
    summary += [("seconds", result.seconds), *(("reason", reason) for reason in result.reasons)]
    summary += [("note", addressed(note)) for note in result.notes]
    summary += [("warning", warning) for warning in result.warnings]
    if today := result.baseline:
        summary += [("baseline_cost", today.cost), ("saving", today.saving)]
        if today.co2 is not None:
            summary += [("baseline_co2", today.co2), ("co2", result.co2)]
        summary += [("baseline_violation", violation) for violation in today.violations]
    if gain := result.integration:
        summary += [("sequential_cost", gain.sequential_cost), ("integration_value", gain.value)]
        summary += zip(("integration_low", "integration_high"), gain.value_range, strict=True)
    tables = {"summary": pd.DataFrame(summary, columns=["name", "value"])}
    if (design := result.design) is None:
        return tables

    def add(name: str, rows: Iterable[Sequence[Any]], *columns: str) -> None:
        tables[name] = pd.DataFrame(list(rows), columns=list(columns))

    add("costs", result.costs.items(), "component", "cost")
    tables["sites"] = result.to_frame()
    tables["assignments"] = _assignments(design, instance, with_deliveries)
    add("sourcing", design.warehouses.items(), "warehouse", "plant")
    if design.supply is not None:
        add("supply", map(astuple, design.supply), "supplier", "plant", "quantity")
    if design.sizes:
        add("sizes", design.sizes.items(), "site", "size")
    if len(policies := products_frame(result.sites)):
        tables["policies"] = policies
    if result.cost_to_serve:
        tables["cost_to_serve"] = cost_to_serve_frame(result.cost_to_serve)
    if today:
        add("baseline_savings", today.by_component(), "component", "baseline", "cost", "saving")
        tables["baseline_changes"] = today.to_frame()
    if service := ServiceFigures.of(result.service, today.service if today else None, instance):
        tables["service_distances"] = _service(service)
    ids = instance.provenance.ids if instance else {}
    sized = {site.name: site.echelon for site in result.sites if site.size}
    return {name: _with_ids(table, ids, sized) for name, table in tables.items()} if ids else tables


def _assignments(design: Design, instance: Instance | None, with_deliveries: bool) -> pd.DataFrame:
    """A row for each part. The columns depend on the network, so that its results all match."""
    table = pd.DataFrame(design.parts(), columns=["retailer", "warehouse", "share"])
    if instance is not None and with_deliveries:
        end = rows_of(instance.retailers, table["retailer"], "retailer")
        origin = rows_of(instance.warehouses, table["warehouse"], "warehouse")
        table["demand"] = (table["share"].astype(float) * instance.retailers.demand[end]).round(6)
        length, unit = pd.Series(instance.distance_of(origin, end)), instance.distance_unit
        given = f"distance_{unit}" if unit else "distance"
        if instance.provenance.distances or length.notna().any():
            table[given if instance.provenance.distances else "straight_line_km"] = length.round(6)
    may_split = design.shares or (instance is not None and instance.may_split.any())
    return table if may_split else table.drop(columns="share")


def _service(service: ServiceFigures) -> pd.DataFrame:
    unit = service.design.unit
    rows = [(f.measure, f.distance, unit, f.value, f.baseline, f.rule) for f in service.rows()]
    return pd.DataFrame(rows, columns=["measure", "distance", "unit", "value", "baseline", "rule"])


def _with_ids(table: pd.DataFrame, ids: Ids, sized: Mapping[str, str]) -> pd.DataFrame:
    """A column of IDs after each column of names that has any. `sized` maps sites to echelons."""
    for column in list(table.columns):
        echelons: Iterable[str]
        if column in ECHELONS:
            echelons = [column] * len(table)
        elif column in ("name", "site") and "echelon" in table:
            echelons = table["echelon"]
        elif column == "site":
            echelons = [sized.get(name, "") for name in table[column]]
        else:
            continue
        own = [ids.get(e, {}).get(name) for e, name in zip(echelons, table[column], strict=True)]
        if any(own):
            heading = "id" if column == "name" else f"{column}_id"
            table.insert(list(table).index(column) + 1, heading, pd.Series(own, dtype=object))
    return table
