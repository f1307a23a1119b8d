"""What a sensitivity run can vary."""

from collections.abc import Iterable
from dataclasses import dataclass

from echelon.planning import edits
from instances import InputError, Instance
from instances.tables.cells.vocabulary import suggestion

SERVICE_RULE = ("service_distance", "service_share")


@dataclass(frozen=True)
class Parameter:
    """A factor multiplies each of `columns`, written TABLE.COLUMN, by itself to the `power`."""

    name: str
    meaning: str
    columns: tuple[str, ...]
    power: int = 1

    def applied(self, network: Instance, factor: float) -> Instance:
        name = f"{self.name} × {factor:.12g}"
        if self.name == "correlation":
            try:
                scaled = network.correlation and network.correlation.scaled(factor)
                return network.replace(correlation=scaled, name=name)
            except InputError as error:
                raise InputError(f"{name} is impossible, so narrow the range: {error}") from None
        if self.name in SERVICE_RULE:
            return _with_scaled_rule(network, self.name, factor).replace(name=name)
        try:
            for table, column in (each.split(".") for each in self.columns):
                everywhere = {edits.ALL: factor**self.power}
                network = edits.with_column(network, "scale", table, column, everywhere)
        except (InputError, OverflowError):
            raise InputError(f"{name} is too large a number: narrow the range") from None
        return network.replace(name=name)


def _with_scaled_rule(network: Instance, setting: str, factor: float) -> Instance:
    if network.service_share is None:
        return network
    value = float(f"{getattr(network, setting) * factor:.12g}")
    return network.replace(**{setting: min(value, 1.0) if setting == "service_share" else value})


def _at_sites(column: str) -> Parameter:
    meaning = f"the {column.replace('_', ' ')} of every plant and warehouse"
    return Parameter(column, meaning, (f"plants.{column}", f"warehouses.{column}"))


KINDS = (
    Parameter(
        "demand",
        "every retailer's mean and variance alike, as with more customers of the same kind",
        ("retailers.demand", "retailers.variance"),
    ),
    Parameter(
        "variability",
        "every retailer's standard deviation, at the same mean",
        ("retailers.variance",),
        power=2,
    ),
    Parameter("purchase_cost", "every supplier's price", ("suppliers.unit_cost",)),
    Parameter("transport_cost", "the cost of every lane", ("lanes.unit_cost",)),
    *map(_at_sites, ("fixed_cost", "holding_cost", "ordering_cost")),
    Parameter(
        "lead_time",
        "the lead time of every plant and warehouse",
        ("plants.lead_time", "warehouses.lead_time", "plant_lanes.lead_time"),
    ),
    Parameter(
        "capacity",
        "the capacity of every supplier, plant and warehouse",
        ("suppliers.capacity", "plants.capacity", "warehouses.capacity"),
    ),
    *map(_at_sites, ("handling_cost", "lead_time_std_dev")),
    Parameter("correlation", "the correlation of every pair of retailers", ()),
    Parameter("service_distance", "the distance of the service rule", ()),
    Parameter("service_share", "the share of the service rule, up to all demand", ()),
)
SINGLE_COLUMNS = tuple(
    Parameter(name := f"{table}.{column}", f"{column} in {table}, and nothing else", (name,))
    for table, columns in edits.COLUMNS.items()
    for column in columns
    if column not in (*edits.WORDS, "distance")
)


def parameters_of(network: Instance, vary: str | Iterable[str] | None) -> list[Parameter]:
    """The named parameters, or else the kinds that are not zero or unlimited throughout."""
    if vary is None:
        return [kind for kind in KINDS if kind.applied(network, 0.5) != network] or [KINDS[0]]
    known = {parameter.name: parameter for parameter in (*KINDS, *SINGLE_COLUMNS)}
    given = [vary] if isinstance(vary, str) or not isinstance(vary, Iterable) else vary
    names = list(dict.fromkeys(str(name).strip().replace("-", "_") for name in given))
    choices = f": use {', '.join(kind.name for kind in KINDS)}, or TABLE.COLUMN"
    if unknown := [name for name in names or [""] if name not in known]:
        raise InputError(*(f"cannot vary {n!r}{suggestion(n, known) or choices}" for n in unknown))
    if network.service_share is None and (idle := [n for n in names if n in SERVICE_RULE]):
        raise InputError(
            f"cannot vary {idle[0]}, since {network.name} has no service rule: "
            "give it the settings service_distance and service_share"
        )
    return [known[name] for name in names]
