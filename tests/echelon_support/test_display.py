"""Every public record has a short repr, an HTML table and a plot."""

import io
import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import cvxpy as cp
import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import compare
import conic
import piecewise
from instances import Design
from tests.instances.builders import depots

NOTEBOOK = Path(__file__).parents[2] / "examples" / "notebook.ipynb"
HOSTILE = r"<b>$\frac{$ & _x"


def pooling():
    uses = cp.Variable((2, 3), boolean=True, name=HOSTILE)
    cost = uses[0] @ [1, 2, 9] + uses[1] @ [8, 7, 1] + 10 * cp.sum(cp.sqrt(uses @ [9, 16, 11]))
    return cp.Problem(cp.Minimize(cost), [cp.sum(uses, axis=0) == 1])


def drawn(record):
    axes = Figure().subplots()
    assert record.plot(axes) is axes
    axes.figure.savefig(io.BytesIO(), format="svg")
    return axes


def cells_of(record):
    """The texts of the HTML, which must be well formed and hold no tag but our own."""
    tree = ElementTree.fromstring(record._repr_html_())
    assert {node.tag for node in tree.iter()} <= set(
        "div strong table thead tbody tr th td ul li p".split()  # noqa: SIM905
    )
    return list(tree.itertext())


def network_records(tmp_path):
    small = compare.generate("2-2-2-4")
    network = small.replace(
        name=HOSTILE, warehouses=small.warehouses.replace(names=(HOSTILE, "x" * 500))
    )
    first, here = compare.solve(network), {"workers": 1}
    result = compare.solve(network, baseline=first)
    short = network.replace(retailers=network.retailers.replace(demand=1e6))
    what_ifs = compare.scenarios(network, {HOSTILE: {"service_level": 0.99}}, **here)
    study = compare.formulations(network, formulation="tight", encoding="incremental")
    sweep = compare.sweep(network, segments=[1, 2], breakpoints=["paper", "balanced"])
    return [
        *(network, result, result.design, result.baseline, result.integration),
        *(compare.solve(short), compare.compare(short), compare.check(short), compare.check("?")),
        *(compare.evaluate(network, result), compare.evaluate(network, Design({}, {}))),
        *(compare.simulate(network, result, cycles=5), compare.export(network, tmp_path / "a.lp")),
        *(what_ifs, what_ifs.base, compare.frontier(network, values=[0.9, 0.99], **here)),
        compare.sensitivity(network, vary="fixed_cost", points=2, **here),
        *(compare.compare(network), sweep, sweep.piecewise[0], study, study.models[0]),
        *(compare.study([small], **here), compare.experiment([small], time_limit=2, **here)),
    ]


@pytest.mark.slow
def test_every_record_shows_itself(tmp_path):
    exact, x = conic.reformulate(pooling()), cp.Variable()
    own = [exact, exact.solve(), piecewise.approximate(pooling()), compare.compare(pooling())]
    own += [compare.sweep(pooling(), segments=[1, 2]), piecewise.piecewise_root(x, [0, 1, 4])]
    for record in (*network_records(tmp_path), *own):
        kind = type(record).__name__
        assert repr(record).startswith(f"<{kind} ") and len(repr(record)) < 200
        assert cells_of(record)[0] == kind and len(record._repr_html_()) < 10_000
        assert not {"nan", "None"} & set(cells_of(record)), kind
        assert drawn(record).get_xlabel(), kind
    assert HOSTILE in cells_of(own[1])


def test_a_result_in_its_owners_terms(read):
    result = compare.solve(read(depots()))
    assert repr(result) == (
        "<Result instance='read' method='decomposition' status='optimal' cost=610 bound=610 "
        "gap=0.000%>"
    )
    assert "North" in cells_of(result) and "70.000%" in cells_of(result)
    assert all("(any" not in each._repr_html_() for each in (result, result.design))
    axes = drawn(result)
    bars = {
        y.get_text(): b.get_width()
        for y, b in zip(axes.get_yticklabels(), axes.patches, strict=True)
    }
    assert (bars["Warehouse to retailer"], bars["Warehouse fixed"], len(bars)) == (110, 500, 4)


def test_a_sweep_plots_what_is_proven_and_one_count_is_no_curve():
    found = compare.sweep(pooling(), segments=[1, 2, 4])
    error = drawn(found).lines[0]
    assert list(error.get_xdata()) == [1, 2, 4]
    assert list(error.get_ydata()) == [row.error for row in found.piecewise]
    single = drawn(replace(found, piecewise=found.piecewise[:1]))
    assert (len(single.lines), len(single.patches)) == (0, 2)
    unproven = drawn(replace(found, z1_proven=False))
    assert not unproven.lines and not unproven.patches


def test_a_large_record_stays_short():
    design = Design({f"R{n}": f"W{n % 50}" for n in range(1000)}, {})
    assert cells_of(design)[-1] == "The first 30 of 1,000 rows."
    assert drawn(design).get_title() == "The 30 largest of 50"


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {}
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    pyplot.close("all")
    assert names["found"].z1 == pytest.approx(names["solution"].value)
    assert len(names["axes"].lines) == 4 and (tmp_path / "accuracy.pdf").exists()
    assert names["results"].to_frame().proven.all() and names["by_weight"].to_frame().proven.all()
    assert (tmp_path / "figures" / "table-summary.tex").exists()
