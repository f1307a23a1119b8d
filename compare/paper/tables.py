"""The tables of `experiment`, for the terminal and the report."""

from collections.abc import Sequence
from typing import Any

from compare.reports.accuracy_tables import Z1, case_column, z1_of
from echelon_support.pages.tables import Column, Table, Unproven
from echelon_support.pages.text import count, number, percent, seconds, share, yes_or_no

NETWORK, SIZE = case_column("network"), Column("size", "Size", is_label=True)
MODELS = {"nonlinear": "Nonlinear", "linear": "Linear"}
PAIRED = "Means over the networks on which both models found a design."
TABLE_7 = (
    NETWORK,
    Column("nonlinear_z1", "Nonlinear Z1", number),
    Column("nonlinear_seconds", "Nonlinear seconds", seconds),
    Column("linear_z2", "Linear Z2", number),
    Column("linear_seconds", "Linear seconds", seconds),
    Column("linear_solved", "Linear solved", yes_or_no),
    Column("saved_cost", "Saved cost", number),
    Column("saving", "Saving", percent),
)
TABLE_7_MEANS = (
    SIZE,
    Column("cases", "Networks", count),
    Column("paired", "With both designs", count),
    Column("nonlinear_z1", "Nonlinear Z1", number),
    Column("linear_z2", "Linear Z2", number),
    Column("z1", "Optimum Z1*", number),
    Column("saving", "Saving", percent),
    Column("paper_saving", "Paper's saving", percent),
    Column("nonlinear_found", "Nonlinear found", share),
    Column("paper_nonlinear_found", "Found in the paper", share),
    Column("linear_seconds", "Linear seconds", seconds),
)
TABLE_8 = (
    NETWORK,
    *(
        Column(f"{model}_{sites}", f"{model.title()} {sites}", count)
        for model in (*MODELS, "optimum")
        for sites in ("plants", "warehouses")
    ),
)
DISTANCE_MEANS = (
    SIZE,
    Column("optima_proven", "Optima proven", count),
    *(
        column
        for model, name in MODELS.items()
        for column in (
            Column(f"{model}_solved", f"{name} solved", count),
            Column(f"{model}_optimal", f"{name} optimal", count),
            Column(f"{model}_regret", f"{name} mean regret", percent),
            Column(f"{model}_max_regret", f"{name} largest regret", percent),
        )
    ),
    Column("linear_error", "Mean error of Z1'", percent),
)
DISTANCES = (
    NETWORK,
    Z1,
    *(Column(f"{m}_regret", f"{name} regret", percent, True) for m, name in MODELS.items()),
    Column("linear_error", "Error of Z1'", percent),
    Column("optimum_seconds", "Seconds for Z1*", seconds),
)


def means_tables(sizes: Sequence[dict[str, Any]]) -> tuple[Table, Table]:
    """Costs and regrets, for the rows of the experiment's summary."""
    return (
        Table.of_records("7-means", "Table 7 by size", TABLE_7_MEANS, sizes, PAIRED),
        Table.of_records("regret-means", "Regret by size", DISTANCE_MEANS, sizes),
    )


def ranged(row: dict[str, Any]) -> dict[str, Any]:
    ranges = {"z1": z1_of(row)}
    for model, cost in (("nonlinear", row["nonlinear_z1"]), ("linear", row["linear_z2"])):
        if cost is not None and row["z1"] and not row["z1_proven"]:
            most = cost / row["z1_bound"] - 1 if row["z1_bound"] else None
            ranges[f"{model}_regret"] = Unproven(cost / row["z1"] - 1, most)
    return row | ranges
