"""The tables that compare formulations, for the terminal and the report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from compare.formulation_records import Formulation
from compare.reports.accuracy_tables import MODEL_SIZE, NODES, SECONDS, Value, case_column
from echelon_support.pages.tables import Column, Table, Unproven
from echelon_support.pages.text import count, objective, percent, yes_or_no

NAME = Column("name", "Model", is_label=True)
GAP = Column("relaxation_gap", "Relaxation gap", percent, may_be_unproven=True)
SOLVED, TRUE = Column("solved", "Solved", yes_or_no), Column("cost", "True value", objective)
SIZE_COLUMNS = (
    NAME,
    *MODEL_SIZE,
    Column("nonzeros", "Nonzeros", count),
    Column("cones", "Cones", count),
    Column("relaxation", "Relaxation", objective),
    GAP,
)
SEARCH_COLUMNS = (
    NAME,
    SOLVED,
    Column("bound", "Bound", objective),
    Column("objective", "Best value", objective),
    TRUE,
    NODES,
    SECONDS,
)


MEANS_COLUMNS = (
    NAME,
    Column("instances", "Problems", count),
    Column("solved", "Solved", count),
    *(*MODEL_SIZE, GAP, NODES, SECONDS),
)
MEANS_CAPTION = (
    "Sizes and proven gaps are means, nodes are medians, and seconds are geometric means, in "
    "which a run that met its limit counts as it ended."
)


def means_table(summary: Sequence[Mapping[str, Any]]) -> Table:
    return Table.of_records("models", "Each model", MEANS_COLUMNS, summary, MEANS_CAPTION)


def runs_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """For the rows of several problems."""
    columns = (case_column("problem"), NAME, *MODEL_SIZE, GAP, SOLVED, TRUE, NODES, SECONDS)
    records = ({**row, GAP.key: _gap(row[GAP.key], row["relaxation_gap_range"])} for row in rows)
    return Table.of_records("formulations", "Each problem and model", columns, records)


def _gap(proven: float | None, limits: Sequence[float | None] | None) -> Value:
    if proven is None and limits:
        return Unproven(*(None if end == math.inf else end for end in limits))
    return None if proven == math.inf else proven


def gap_of(model: Formulation) -> Value:
    return _gap(model.relaxation_gap, model.relaxation_gap_range)


def model_tables(models: Sequence[Formulation]) -> tuple[Table, Table]:
    records = [model.figures() | {GAP.key: gap_of(model)} for model in models]
    return (
        Table.of_records("formulations", "Size and relaxation", SIZE_COLUMNS, records),
        Table.of_records("searches", "Where each ended", SEARCH_COLUMNS, records),
    )
