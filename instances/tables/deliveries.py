"""Split deliveries and the service rule, from their settings and the retailers' column."""

from dataclasses import dataclass

import numpy as np

from echelon_support.arrays import Floats
from echelon_support.errors import InputError
from instances.distances import KILOMETRES, Distances
from instances.instance import Instance
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.vocabulary import SPLITTING
from instances.tables.cells.words import ANSWERS
from instances.tables.layout.context import Context
from instances.tables.layout.switches import choices_in, has_answers
from instances.tables.sites.places import EchelonRows


@dataclass(frozen=True)
class DeliveryRules:
    """What the files say. `splitter` is a cell that allows a split, for messages."""

    splits: bool
    own_splits: Floats  # by retailer: 1, 0, or NaN for the setting
    splitter: tuple[CellColumn, int] | None
    distance: float | None  # in the unit of the lanes' lengths
    share: float | None

    def applied_to(self, instance: Instance, context: Context) -> Instance:
        """`instance` must have its distances already."""
        if self.splitter:
            column, at = self.splitter
            try:
                instance.refuse_undefined_splits("split deliveries", column.grid.label)
            except InputError as error:
                raise InputError(column.problem(at, error.problems[0].cause)) from None
        if self.distance is not None and np.isnan(instance.lane_lengths).all():
            cell = context.settings.cells["service_distance", ()]
            cause = "has no effect: lanes to retailers need distances, or their ends coordinates"
            context.findings.warn(cell.problem(0, cause))
        retailers = instance.retailers
        return instance.replace(
            retailers=retailers.replace(
                split_deliveries=self.own_splits, products=retailers.products
            ),
            split_deliveries=self.splits,
            service_distance=self.distance,
            service_share=self.share,
        )


def read_deliveries(
    retailers: EchelonRows, distances: Distances | None, context: Context
) -> DeliveryRules:
    general, cell = _split_setting(context)
    own, splitter = _split_columns(retailers, cell is not None, context)
    if general and cell and np.isnan(own).any():
        splitter = cell, 0
    return DeliveryRules(general, own, splitter, _distance(distances, context), _share(context))


def _allows(column: CellColumn, name: str, context: Context) -> Floats:
    """1 where a cell allows a split, 0 where it forbids one, and NaN where it is empty."""
    answers = choices_in(column, ANSWERS, context.findings)
    yes = float(name == "split_deliveries")
    return np.select([answers == "yes", answers == "no"], [yes, 1 - yes], np.nan)


def _split_setting(context: Context) -> tuple[bool, CellColumn | None]:
    found = [
        (cell, _allows(cell, name, context)[0])
        for name in ("split_deliveries", "single_sourcing")
        if (cell := context.settings.find(name))
    ]
    if {answer for _, answer in found} == {0, 1}:
        cause = f"contradicts {found[0][0].heading} in {found[0][0].place(0)}: keep one"
        context.findings.fail(found[1][0].problem(0, cause))
    return (bool(found[0][1] == 1), found[0][0]) if found else (False, None)


def _split_columns(
    retailers: EchelonRows, has_setting: bool, context: Context
) -> tuple[Floats, tuple[CellColumn, int] | None]:
    own, splitter = np.full(len(retailers.index), np.nan), None
    for table, rows in retailers.parts:
        for column in table.unused:
            name = SPLITTING.get(column.phrase.without("is", "flag").key)
            # Under "Single source" may stand a warehouse's name, and under "Split" a share.
            is_certain = column.phrase.key == "splitdeliveries"
            is_wanted = name and not context.settings.ignores(str(column.heading))
            if name is None or not (is_certain or (is_wanted and has_answers(column))):
                continue
            context.use(table, column, name)
            values = _allows(column, name, context)
            is_given = ~np.isnan(values)
            first = np.flatnonzero(is_given & np.isnan(own[rows]))[::-1]
            own[rows[first]] = values[first]
            cause = "contradicts another cell of this retailer: give it one answer"
            context.findings.fail_each(column, is_given & (own[rows] != values), cause, quote=True)
            if (values == 1).any():
                splitter = splitter or (column, int((values == 1).argmax()))
            elif not has_setting and not is_given.all():
                cause = (
                    "allows no split, and neither do its empty cells: fill them in, or add the "
                    "setting split_deliveries (yes or no) for them"
                )
                context.findings.warn(column.problem(None, cause))
    return own, splitter


def _distance(distances: Distances | None, context: Context) -> float | None:
    settings, findings = context.settings, context.findings
    if (cell := settings.find("service_distance")) is None:
        return None
    value = float(context.numbers.read(cell, "service_distance")[0])
    if not settings.find("service_share"):
        sentence = "is no rule without service_share, so results only show the share within it"
        if settings.ignores("service_distance", str(cell.heading)):
            findings.note(cell.problem(0, sentence))
        else:
            advice = "add one, such as 90%, or list service_distance in the setting ignore"
            findings.warn(cell.problem(0, f"{sentence}: {advice}"))
    if findings.problems:  # then the lengths were not read
        return value
    own = cell.length_unit or settings.choices.get("distance_unit")
    lengths = distances or Distances()
    measures = {c.length_unit for c, field in context.numbers.fields.items() if field == "distance"}
    is_implied = len(lengths.length) and len(measures - {None}) < 2
    if not own and not is_implied:
        cause = "may be kilometres or miles: write its unit, or add the setting distance_unit"
        findings.fail(cell.problem(0, f"{cell.shown(0)} {cause}"))
    elif own and not lengths.unit:
        cause = (
            f"is in {own}, but the lanes' distances have no unit: put it in their heading, or "
            "add the setting distance_unit (km or mile)"
        )
        findings.fail(cell.problem(0, cause))
    elif lengths.unit and own != lengths.unit:
        value *= KILOMETRES[own] / KILOMETRES[lengths.unit] if own else 1.0
        findings.note(cell.problem(0, f"is read as {value:,.6g} {lengths.unit}, as the lanes are"))
    return value


def _share(context: Context) -> float | None:
    if (cell := context.settings.find("service_share")) is None:
        return None
    share, findings = float(context.numbers.read(cell, "service_share")[0]), context.findings
    if 1 < share <= 100 and "%" not in cell.text():
        findings.note(cell.problem(0, f"{share:g} is read as {share:g}%"))
        share /= 100
    if share > 1:
        findings.fail(cell.problem(0, f"{cell.shown(0)} is more than all demand: give 0 to 100%"))
    if not context.settings.find("service_distance"):
        cause = "needs the setting service_distance: the distance that this share is within"
        findings.fail(cell.problem(0, cause))
    return share
