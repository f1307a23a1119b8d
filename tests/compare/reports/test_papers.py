"""Tables and figures as they stand in a paper."""

import re
import shutil
import subprocess
from dataclasses import replace
from itertools import pairwise, product

import matplotlib.style
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from compare.reports.accuracy_tables import setting_columns
from compare.writing import page_of
from echelon_support.pages import drawing
from echelon_support.pages.latex import latex_of
from echelon_support.pages.page import Chart
from echelon_support.pages.tables import Column, Table, Unproven
from echelon_support.pages.text import number


def crossed_table(*names):
    """The labels of a study over every setting, with figures that need several parts."""
    choices = {
        "breakpoints": ["paper", "balanced"],
        "encoding": ["multiple-choice", "logarithmic"],
        "formulation": ["tight", "paper"],
        "solver": ["scip", "highs"],
    }
    labels = product(*(choices[name] for name in names), [2, 4])
    columns = [*setting_columns(names), *(Column(f"n{n}", "Mean cost", number) for n in range(7))]
    return Table("t", "Crossed", columns, [[*each, *[1234567.89] * 7] for each in labels])


CROSSED = [
    ("breakpoints", "formulation", "solver"),
    ("breakpoints", "encoding", "formulation", "solver"),
]


def wide_tables():
    numbers = [Column(f"n{n}", "Nonlinear mean regret", number) for n in range(12)]
    name, prose = Column("name", "Name"), Column("why", "Why")
    odd = ['"a" `b` <c>', "Łódź Kęty Þór", "東京 🙂 ﬁ", "W" * 90, "Querétaro–München €"]
    return [
        Table("t", "Numbers", [name, *numbers], [["a", *[-1234567.89] * 12]] * 3),
        Table("t", "Ranges", [name, *numbers[:4]], [["a", *[Unproven(1e6, 2e6)] * 4]]),
        Table("t", "Prose", [name, prose, numbers[0]], [["a", "opens Mérida DC; " * 12, 1]] * 12),
        Table("t", "Names", [name, prose], [[text, text] for text in odd]),
        *(crossed_table(*names) for names in CROSSED),
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, booktabs and longtable")
def test_every_table_compiles_and_fits_an_article(records, tmp_path):
    tables = [table for pair in records.values() for table in page_of(*pair).tables]
    body = "\\clearpage\n".join(map(latex_of, [*tables, *wide_tables()]))
    (tmp_path / "paper.tex").write_text(
        "\\documentclass{article}\\usepackage{booktabs,longtable}\n"
        f"\\begin{{document}}\n{body}\\end{{document}}\n",
        encoding="utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert re.findall(r"Overfull .*", done.stdout) == []


def test_symbols_are_mathematics_and_names_are_not():
    columns = [Column("z", "Z1*", number), Column("e", "Error of Z1'", number), Column("Z2", "Z2")]
    lines = latex_of(Table("t", "T", columns, [[-1, None, "Z1*"]])).splitlines()
    assert lines[3] == r"$Z_1^*$ & Error of $Z_1'$ & Z2 \\"
    assert lines[5] == r"$-$1.00 & -- & Z1{*} \\"


def test_a_wide_table_is_split_and_keeps_every_number():
    latex = latex_of(wide_tables()[0])
    assert latex.count("1,234,567.89") == 36
    assert latex.count("Name &") == latex.count(r"\toprule") > 1


@pytest.mark.parametrize("names", CROSSED)
def test_each_part_of_a_split_table_has_all_its_labels(names):
    table = crossed_table(*names)
    parts = latex_of(table).split(r"\midrule")[1:]
    assert len(parts) > 1
    for part in parts:
        lines = [line for line in part.splitlines() if "1,234,567.89" in line]
        assert len(set(lines)) == len(lines) == len(table.rows)


def crowded(draw_axis):
    return Chart("crowded", "", "", lambda figure: draw_axis(figure.subplots()))


def over_decades(low, high):
    def draw_axis(axes):
        axes.plot([low, high], [0, 1])
        drawing.log_x(axes, "Seconds")

    return crowded(draw_axis)


def many_segments(axes):
    axes.plot([1, 128], [0, 1])
    drawing.segments_x(axes, [1, 100, 110, 120, 128])


@pytest.mark.slow
def test_tick_labels_never_touch(records):
    charts = [c for kind in ("study", "experiment") for c in page_of(*records[kind]).charts]
    charts += [over_decades(0.0004, 0.03), over_decades(1e-6, 1e6), crowded(many_segments)]
    for chart in charts:
        with matplotlib.style.context(["default", drawing.STYLE]):
            figure = Figure(figsize=(chart.width, chart.height), layout="constrained")
            drawing.draw(chart, figure)
            FigureCanvasAgg(figure).draw()
        boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
        assert boxes and all(left.x1 < right.x0 for left, right in pairwise(boxes)), chart.name


def test_one_number_of_segments_is_no_curve(records):
    comparison, study = records["compare"][0], records["study"][0]
    for record in (
        replace(comparison, piecewise=comparison.piecewise[1:]),
        replace(study, runs=tuple(run for run in study.runs if run.options.segments != 1)),
    ):
        chart, figure = page_of(record, None).charts[0], Figure()
        chart.draw(figure)
        assert chart.title.endswith("with 2 segments")
        assert not figure.axes[0].lines and figure.axes[0].get_xscale() == "linear"
