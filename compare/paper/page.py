"""The page of `experiment`: the counterparts of the paper's Tables 7 and 8 and Figures 4 and 5."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from compare.paper import tables
from compare.paper.record import Experiment, results_by_model
from compare.paper.tables import MODELS, PAIRED
from compare.reports import accuracy, batches
from echelon_support.optimum import PROOF_GAP
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart, Page, Section
from echelon_support.pages.tables import Table
from echelon_support.pages.text import at_most, counted
from echelon_support.rows import plain_rows

Rows = Sequence[dict[str, Any]]
KIND = "The paper's experiment"
TINTS = {"nonlinear": drawing.COLOURS[1], "linear": drawing.COLOURS[0], "z1": drawing.COLOURS[2]}


def experiment_page(experiment: Experiment) -> Page:
    rows, sizes = plain_rows(experiment.to_frame()), plain_rows(experiment.summary())
    cautions = batches.batch_cautions(experiment)
    if unproven := sum(row["z1"] is not None and not row["z1_proven"] for row in rows):
        cautions.append(
            f"Z1* is not proven on {counted(unproven, 'network')}: regrets there are ranges, "
            "and enter no mean."
        )
    if stopped := _stopped(rows):
        cautions.append(
            f"The linear model was not solved to the end on {counted(stopped, 'network')}: "
            "Z2 there is the cost of its best design so far."
        )
    sections = _sections(experiment, rows, sizes) if sizes else []
    sections += batches.failure_sections(experiment)
    figures, versions = batches.key_figures(experiment), batches.versions_of(experiment)
    finding, lead = _headline(rows), _lead(experiment, rows)
    return Page(KIND, experiment.name, finding, figures, cautions, sections, versions, lead=lead)


def _headline(rows: Rows) -> str:
    for model, subject in (("linear", "The MILP"), ("nonlinear", "The nonlinear model")):
        if regrets := [r for row in rows if (r := row[f"{model}_regret"]) is not None]:
            optimal, cases = sum(r <= PROOF_GAP for r in regrets), counted(len(regrets), "network")
            return f"{subject} finds the optimum on {optimal:,} of {cases}."
    return "No design could be measured against a proven optimum."


def _stopped(rows: Rows) -> int:
    """The feasible networks on which a limit cut the linear model short."""
    return sum(row["linear_solved"] is False and row["z1"] is not None for row in rows)


def _lead(experiment: Experiment, rows: Rows) -> str:
    parts: list[str] = []
    subjects = {"linear": "the four-segment MILP", "nonlinear": "the nonlinear model"}
    for model, subject in subjects.items():
        if regrets := [r for row in rows if (r := row[f"{model}_regret"]) is not None]:
            optimal = sum(regret <= PROOF_GAP for regret in regrets)
            rest = f" and within {at_most(max(regrets))} on the rest" * (optimal < len(regrets))
            if model == "linear" and (stopped := _stopped(rows)):
                subject += f", stopped unsolved on {stopped:,},"
            among = f"{len(regrets):,}" if parts else counted(len(regrets), "network")
            parts.append(f"the design of {subject} is optimal on {optimal:,} of {among}{rest}")
    if not parts:
        return ""
    finding = "; ".join(parts)
    missed = Counter(
        "in time" if (stop := result.stopped_by.words).needs_time else f"before {stop.event}"
        for case in experiment.cases()
        if (result := results_by_model(case).get("nonlinear"))
        and result.cost is None
        and case.optimum.z1 is not None
    )
    if missed:
        subject = ", and it" if "nonlinear" in parts[-1] else "; the nonlinear model"
        cases = " and ".join(f"{when} on {count:,}" for when, count in missed.items())
        finding += f"{subject} finds no design {cases}"
    return f"T{finding[1:]}."


def _sections(experiment: Experiment, rows: Rows, sizes: Rows) -> list[Section]:
    limit = experiment.time_limit
    cap = f"Each solve had at most {limit:g} s" if math.isfinite(limit) else "No solve had a cap"
    costs = {"nonlinear_z1": "Nonlinear Z1", "linear_z2": "Linear Z2", "z1": "Optimum Z1*"}
    found = {f"{model}_found": name for model, name in MODELS.items()}
    cost_means, regret_means = tables.means_tables(sizes)
    structure = plain_rows(experiment.structure())
    ranges = map(tables.ranged, rows)
    regrets = Table.of_records("regret", "Regret on each network", tables.DISTANCES, ranges)
    return [
        Section(
            "Nonlinear against linear",
            f"{cap}. As in Guerrero Campanur et al. (2018), the nonlinear model gets the mean time "
            "of the linear one on networks of the same size. The paper did not publish its cases, "
            "so its figures compare with these by size only.",
            [
                _by_size("figure4", "Mean total cost (Figure 4)", PAIRED, sizes, costs, _cost_axis),
                _by_size("figure5", "Designs found (Figure 5)", "", sizes, found, _found_axis),
            ],
            [
                cost_means,
                Table.of_records("7", "Table 7: costs and times", tables.TABLE_7, rows),
                Table.of_records("8", "Table 8: sites opened", tables.TABLE_8, structure),
            ],
        ),
        Section(
            "Distance from the true optimum",
            "The regret of a design is its true cost above the optimum Z1*, as a share of Z1*. "
            "The paper had no proven optima to measure it by.",
            [chart for model in MODELS if (chart := _regret_chart(model, rows, sizes))],
            [regret_means, regrets],
        ),
    ]


def _sizes_x(axes: Axes, sizes: Rows) -> None:
    names = [row["size"] for row in sizes]
    crowded = len(names) * max(map(len, names)) > 45
    axes.set_xticks(range(len(names)), names, rotation=90 * crowded, size=8.5)
    axes.set(xlabel="Suppliers-plants-warehouses-retailers", xlim=(-0.6, len(names) - 0.4))
    axes.grid(axis="x", visible=False)


def _cost_axis(axes: Axes) -> None:
    axes.set_ylabel("Cost per period")
    axes.set_ylim(bottom=0)
    drawing.as_amounts(axes.yaxis)


def _found_axis(axes: Axes) -> None:
    axes.set(ylabel="Networks with a design", ylim=(0, 1.05))
    drawing.as_percent(axes.yaxis)


def _by_size(
    name: str,
    title: str,
    caption: str,
    sizes: Rows,
    series: Mapping[str, str],
    label_axis: Callable[[Axes], None],
) -> Chart:
    def plot(axes: Axes) -> None:
        width, published = 0.75 / len(series), []
        for position, (key, legend) in enumerate(series.items()):
            x = np.arange(len(sizes)) + (position + 0.5) * width - 0.375
            heights = np.array([row[key] for row in sizes], dtype=float)
            axes.bar(x, heights, width, color=TINTS[key.split("_")[0]], label=legend)
            theirs = (row.get(f"paper_{key}") for row in sizes)
            published += [(at, y) for at, y in zip(x, theirs, strict=True) if y is not None]
        if published:
            style = {"marker": "D", "ms": 4.5, "mfc": "white", "mec": drawing.INK, "ls": ""}
            axes.plot(*zip(*published, strict=True), label="The paper", **style)  # type: ignore[arg-type]
        _sizes_x(axes, sizes)
        label_axis(axes)

    return drawing.chart(name, title, caption, plot, height=3.4)


def _regret_chart(model: str, rows: Rows, sizes: Rows) -> Chart | None:
    key, place = f"{model}_regret", {row["size"]: at for at, row in enumerate(sizes)}
    dots = [
        (place[row["size"]] + 0.045 * (7 * n % 10 - 4.5), row[key], row[f"{model}_solved"])
        for n, row in enumerate(rows)
        if row[key] is not None
    ]

    def plot(axes: Axes) -> None:
        x, y, solved = zip(*dots, strict=True)
        fills = [TINTS[model] if is_solved else "white" for is_solved in solved]
        axes.scatter(x, y, 18, fills, ec=TINTS[model], alpha=0.75, clip_on=False, zorder=3)
        for at, row in enumerate(sizes):
            if row[key] is not None:
                axes.hlines(row[key], at - 0.32, at + 0.32, color=drawing.INK, clip_on=False)
        _sizes_x(axes, sizes)
        accuracy.fraction_y(axes, "Regret, as a share of Z1*")

    caption = "A dot for each proven optimum, hollow if this model hit its limit. Lines are means."
    title = f"Regret of the {model} model"
    return drawing.chart(f"regret-{model}", title, caption, plot) if dots else None
