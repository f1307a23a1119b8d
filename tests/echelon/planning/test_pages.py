"""What a client reads on the planning pages."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from compare import frontier, scenarios, sensitivity
from echelon.planning.pages.pages import plan_page
from instances import write_instance
from tests.echelon.planning.test_frontier import three_routes
from tests.echelon.planning.test_sensitivity import rivals
from tests.echelon.planning.test_service import cells
from tests.networks import two_warehouses

pytestmark = pytest.mark.usefixtures("in_process")
SLIGHTLY = {"slightly": {"add": {"lanes": {"unit_cost": {"B -> R1": 1}}}}}


def test_each_headline_is_one_sentence_without_cents():
    plans = (
        scenarios(two_warehouses(), SLIGHTLY),
        sensitivity(rivals(), vary="demand", points=2),
        frontier(three_routes(), against="co2", points=2),
        frontier(two_warehouses(), against="warehouses"),
        frontier(two_warehouses(), values=0.9),
    )
    for page in map(plan_page, plans):
        assert page.finding.endswith(".")
        assert not re.search(r"\. |\d\d\.\d\d(?!\d*%)", page.finding), page.finding


def test_an_uncertain_change_shows_its_range(unproven):
    found = scenarios(two_warehouses(), SLIGHTLY)
    low, high = (found.rows()[1][end] for end in ("change_low", "change_high"))
    page = plan_page(found)
    assert cells(page, "scenarios")["Against base"] == ["-", f"{low:.2f} to +{high:.2f}"]
    table = next(table for table in page.tables if table.name == "scenarios")
    _, saved = csv.DictReader(io.StringIO(table.to_csv()))
    assert saved["change"] == ""
    assert [float(saved["change_low"]), float(saved["change_high"])] == pytest.approx([low, high])
    page.charts[0].draw(figure := Figure())
    (line,) = figure.axes[0].collections[0].get_segments()
    assert line[:, 0] == pytest.approx([low, high])


def test_a_proven_tie_is_no_range():
    found = scenarios(two_warehouses(), {"roomy": {"set": {"plants": {"capacity": 500}}}}, gap=0)
    assert cells(plan_page(found), "scenarios")["Against base"] == ["-", "0.00"]


def test_optimal_within_a_wide_gap_is_not_shown_as_exact(unproven):
    found = scenarios(two_warehouses(), {"dear": {"scale": {"plants": {"fixed_cost": 2}}}})
    accepted = (replace(s, answer=replace(s.answer, status="optimal")) for s in found.scenarios)
    page = plan_page(replace(found, scenarios=tuple(accepted)))
    assert " to +" in cells(page, "scenarios")["Against base"][1]
    assert "costs about 1,000 per period more" in page.lead


def test_a_failed_write_is_an_error_and_no_claim_of_success(echelon):
    write_instance(two_warehouses(), "net")
    Path("out/report.html").mkdir(parents=True)
    code, printed, errors = echelon("frontier", "net", "--values", "0.9", "--out", "out")
    assert (code, "report.html" in errors, "report.html" in printed) == (2, True, False)
