"""The shares of a retailer that stands in several rows, from shares, percentages or quantities."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from echelon_support.arrays import Floats
from instances.checks import listed
from instances.design import SHARE_TOLERANCE
from instances.instance import Instance
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.numbers import NumberReader
from instances.tables.cells.units import PERIOD_WORDS, QUANTITY_WORDS, unit_in
from instances.tables.cells.vocabulary import COLUMNS
from instances.tables.cells.words import synonyms
from instances.tables.layout.periods import Clock
from instances.tables.layout.table import InputTable

Shares = dict[str, float]  # by warehouse
ROUNDING = 0.005  # of a share that is given in whole percent
MISMATCH = 0.01  # between quantities and the demand or the shares, beyond which it is reported
_AMOUNTS = dict.fromkeys(QUANTITY_WORDS, "quantity") | synonyms(
    share="shares fraction proportion percent percentage pct split allocation",
    quantity="qty flow volume amount shipped shipments delivered sales",
    demand="",
)
_PADDING = ("current", "today", "total", "served", "assigned", "allocated", "supplied")


def shares_in(
    table: InputTable,
    server: CellColumn,
    retailers: list[str],
    warehouses: list[str],
    instance: Instance | None,
    findings: Findings,
) -> dict[str, tuple[Shares, int]]:
    """For each retailer that has a warehouse, its shares and its first row."""
    rows: dict[str, list[int]] = defaultdict(list)
    for at, (retailer, warehouse) in enumerate(zip(retailers, warehouses, strict=True)):
        if retailer and warehouse:
            rows[retailer].append(at)
    split = [name for name, own in rows.items() if len({warehouses[at] for at in own}) > 1]
    columns = _amount_columns(table)
    field = next((field for field in ("share", "quantity", "demand") if field in columns), None)
    whole = {name: ({warehouses[own[0]]: 1.0}, own[0]) for name, own in rows.items()}
    if field is None:
        for name in split[:5]:
            more = f" ({len(split):,} retailers are like that)" if split[1:] else ""
            sources = listed([*dict.fromkeys(repr(warehouses[at]) for at in rows[name])])
            cause = (
                f"{name!r} is served by {sources}{more}, but can have only one warehouse until "
                "you add a column share or quantity"
            )
            findings.fail(server.problem(rows[name][-1], cause))
        return whole

    # Where no retailer is split, the design is clear whatever the amounts are.
    column, complaints = columns[field], findings if split else Findings()
    amounts = _read(column, field, complaints)
    is_lost = np.array([r in rows and not w for r, w in zip(retailers, warehouses, strict=True)])
    cause = "goes to a retailer, but its row does not say from where"
    findings.fail_each(column, is_lost & (amounts > 0), cause, quote=True)
    is_needed = np.isin(np.arange(len(column)), [at for name in split for at in rows[name]])
    cause = f"is empty, but this retailer has several rows: give each its {field}"
    findings.fail_each(column, is_needed & (column.cells == ""), cause)
    if complaints.problems:
        return whole
    if field == "share":
        _check_shares(column, amounts, rows, set(split), findings)
    elif instance:
        amounts = amounts * _volumes(table, instance, bool(split), findings)
        if split or field == "quantity":
            _compare_with_demand(column, amounts, rows, instance, findings)
    for name in split:
        if shares := _scaled(amounts, rows[name], warehouses, is_share=field == "share"):
            whole[name] = shares, rows[name][0]
        else:
            del whole[name]
    if field == "share" and (other := columns.get("quantity") or columns.get("demand")):
        _compare_with_shares(other, amounts, {name: rows[name] for name in split}, findings)
    return whole


def _amount_columns(table: InputTable) -> dict[str, CellColumn]:
    found: dict[str, CellColumn] = {}
    for column in filter(None, (table.first("quantity"), table.first("demand"), *table.unused)):
        parts = column.phrase.without(*_PADDING)
        field, unit = parts.lookup(_AMOUNTS)
        without_amount = parts.without("demand", "volume", "quantity", "flow", "percent", "pct")
        is_percent = "%" in column.unit and (field or not without_amount.words)
        if is_percent or _AMOUNTS.get(without_amount.key) == "share":
            field = "share"
        if field:
            found.setdefault(field, replace(column, unit=f"{column.unit} {unit}"))
    return found


def _read(column: CellColumn, field: str, findings: Findings) -> Floats:
    """Only the proportions count, so any unit will do."""
    numbers = NumberReader({}, None, findings)
    values = numbers.read(replace(column, unit=""), "share" if field == "share" else field, np.nan)
    is_text = np.isnan(values) & (column.cells != "")
    if not findings.problems:
        findings.fail_each(column, is_text & ~column.where("-".__eq__), "is not a number", True)
    return np.where(is_text, 0.0, values)


def _check_shares(
    column: CellColumn,
    shares: Floats,
    rows: dict[str, list[int]],
    split: set[str],
    findings: Findings,
) -> None:
    """A retailer's shares add up to 1 or to 100, but for the rounding of each."""
    causes, rounded = {}, []
    for name, own in rows.items():
        if name not in split and np.isin(np.nan_to_num(shares[own], nan=1), (1, 100)).all():
            continue
        total = float(np.nansum(shares[own]))
        total /= 100 if total > 2 else 1
        if abs(total - 1) > ROUNDING * len(own) + SHARE_TOLERANCE:
            causes[own[0]] = f"the shares of {name!r} add up to {100 * total:.6g}%, not to 100%"
        elif abs(total - 1) > 1e-6:
            rounded.append(f"{name!r} ({100 * total:.6g}%)")
    if split:
        findings.fail_each(column, np.isin(np.arange(len(column)), [*causes]), causes.__getitem__)
    elif causes:
        at, cause = next(iter(causes.items()))
        findings.warn(column.problem(at, f"{cause}; its one warehouse serves all its demand"))
    if rounded:
        cause = f"rounded shares are scaled to add up to 100%, for {listed(rounded)}"
        findings.warn(column.problem(None, cause))


def _scaled(amounts: Floats, rows: list[int], warehouses: list[str], is_share: bool) -> Shares:
    """Shares that add up to 1 already stay as they are, to the last digit."""
    total, shares = math.fsum(amounts[rows]), defaultdict[str, float](float)
    scale = 1.0 if is_share and abs(total - 1) <= SHARE_TOLERANCE / 2 else total
    for at in rows:
        if amounts[at]:
            shares[warehouses[at]] += float(amounts[at])
    return {name: amount / scale for name, amount in shares.items()}


def _volumes(table: InputTable, instance: Instance, is_split: bool, findings: Findings) -> Floats:
    """By row, the volume of its product: a share is one of a retailer's whole volume."""
    named = (c for c in table.unused if c.phrase.lookup(COLUMNS["retailer"])[0] == "product")
    column, products = table.first("product") or next(named, None), instance.retailers.products
    if column is None or products is None:
        return np.ones(len(table))
    if is_split:
        cause = "a warehouse has the same share of all a retailer's products, so they are added up"
        findings.warn(column.problem(None, cause))
    volumes = dict(zip(products.names, products.volume, strict=True))
    return np.array([volumes.get(text, 1.0) for text in column.texts()])


def _compare_with_demand(
    column: CellColumn,
    quantities: Floats,
    rows: dict[str, list[int]],
    instance: Instance,
    findings: Findings,
) -> None:
    demand = dict(zip(instance.retailers.names, instance.retailers.demand.tolist(), strict=True))
    scale = Clock.ratio(instance.terms.period, unit_in(column.unit, PERIOD_WORDS))
    totals = {name: scale * float(quantities[own].sum()) for name, own in rows.items()}
    if odd := [n for n, total in totals.items() if abs(total - demand[n]) > MISMATCH * demand[n]]:
        cases = listed([f"{name!r} ({totals[name]:,.6g} for {demand[name]:,.6g})" for name in odd])
        cause = (
            f"the quantities do not add up to the demand of {cases}. The network's demand is "
            "priced, and shared among each retailer's warehouses in their proportions"
        )
        findings.warn(column.problem(None, cause))


def _compare_with_shares(
    column: CellColumn, shares: Floats, rows: dict[str, list[int]], findings: Findings
) -> None:
    """Someone who edits a saved result may change a part's demand and not its share."""
    quantities = np.nan_to_num(_read(column, "quantity", Findings()))
    for name, own in rows.items():
        if quantities[own].any() and shares[own].any():
            gap = quantities[own] / quantities[own].sum() - shares[own] / shares[own].sum()
            if abs(gap).max() > MISMATCH:
                cause = f"does not fit the shares of {name!r}, and only the shares count"
                findings.warn(column.problem(own[0], cause))
                return
