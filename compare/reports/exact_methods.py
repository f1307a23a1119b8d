"""The exact methods side by side, for the terminal and the report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from compare.reports.accuracy_tables import MODEL_SIZE, NODES, SECONDS, known
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, objective, percent
from echelon_support.rows import largest_of, mean_of, median_of, typical_seconds
from echelon_support.statuses import Status

Rows = Sequence[Mapping[str, Any]]
METHOD = Column("method", "Method", is_label=True)
ROOT_GAP = Column("root_gap", "Root gap", percent, may_be_unproven=True)
ROOT_GAP_CAPTION = "The root gap is the distance from Z1* to the bound before branching."
MEANS_CAPTION = (
    "Sizes and root gaps are means, nodes are medians, and seconds are geometric means, in which a "
    "run that met its limit counts as it ended."
)


def exact_table(rows: Rows, title: str, *labels: Column) -> Table:
    """For the rows of an `exact_frame`."""
    columns = (
        *(*labels, METHOD, Column("written_as", "Written as"), Column("status", "Status")),
        *(Column("cost", "Best value", objective), Column("gap", "Gap", percent)),
        *(*MODEL_SIZE, ROOT_GAP, NODES, SECONDS),
    )
    records = [{**row, "method": row["name"], "root_gap": known(row, "root_gap")} for row in rows]
    return _filled(Table.of_records("exact-runs", title, columns, records), "")


def by_method(rows: Rows) -> dict[str, list[Mapping[str, Any]]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row["name"]].append(row)
    return groups


def exact_means_table(rows: Rows, noun: str, solution: str) -> Table:
    """A row for each method of a study, over the `noun`s that it was given."""
    records = [
        {
            "method": name,
            "instances": len(own),
            "optimal": sum(row["status"] == Status.OPTIMAL for row in own),
            "designs": sum(row["cost"] is not None for row in own),
            "max_gap": largest_of(row["gap"] for row in own),
            **{c.key: mean_of(row[c.key] for row in own) for c in (*MODEL_SIZE, ROOT_GAP)},
            "nodes": median_of(row["nodes"] for row in own),
            "seconds": typical_seconds(row["seconds"] for row in own),
        }
        for name, own in by_method(rows).items()
    ]
    columns = (
        METHOD,
        Column("instances", f"{noun.title()}s", count),
        Column("optimal", "Optimal", count),
        Column("designs", f"With a {solution}", count),
        Column("max_gap", "Widest gap", percent),
        *(*MODEL_SIZE, ROOT_GAP, NODES, SECONDS),
    )
    table = Table.of_records("exact-methods", "Exact methods", columns, records)
    return _filled(table, MEANS_CAPTION)


def _filled(table: Table, caption: str) -> Table:
    """Without the columns that this kind of case never has."""
    optional = ("written_as", *(column.key for column in (*MODEL_SIZE, ROOT_GAP)))
    empty = [key for key in optional if all(row in ([], [None]) for row in table.only(key).rows)]
    parts = (ROOT_GAP_CAPTION * (ROOT_GAP.key not in empty), caption)
    return table.without(*empty).captioned(" ".join(filter(None, parts)))
