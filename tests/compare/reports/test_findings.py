"""What the pages claim."""

import re
from dataclasses import replace

import pytest

from compare.accuracy import Accuracy
from compare.comparison import Comparison
from compare.paper.page import experiment_page
from compare.paper.record import Experiment
from compare.reports.batches import performance_ratios
from compare.reports.comparison_page import comparison_page
from compare.reports.study_page import study_page
from compare.study_record import Study
from compare.writing import page_of
from echelon.reports.result_page import result_page
from echelon_support.optimum import Optimum
from echelon_support.pages.tables import Unproven


def column(page, table_name, key):
    table = next(table for table in page.tables if table.name == table_name)
    position = [column.key for column in table.columns].index(key)
    return [row[position] for row in table.rows]


def test_only_a_closed_gap_is_called_optimal(records, unproven):
    exact = records["compare"][0].exact
    page = result_page(exact, None)
    assert page.finding.startswith("The cheapest design") and page.lead == "It is proven optimal."
    within_a_loose_gap = replace(unproven(exact), status="optimal", stopped_by="gap")
    for result in (unproven(exact), within_a_loose_gap):
        page = result_page(result, None)
        assert page.finding.startswith("The best design found")
        assert page.lead == "It is not proven optimal, but no design is over 2.000% cheaper."
        assert f"{result.bound:,.2f} to {result.cost:,.2f}" in page.sections[-1].text


def test_an_unproven_optimum_makes_every_error_and_regret_a_range(records, unproven):
    solved = records["compare"][0]
    exact, coarse = unproven(solved.exact), solved.piecewise[0].result
    optimum = Optimum.from_results([exact, coarse])
    rows = (Accuracy.of(coarse, optimum),)
    page = comparison_page(Comparison("n", optimum.z1, optimum.bound, False, exact, rows), None)
    assert "is optimal" not in page.finding
    assert page.finding.count(" to ") == 2
    assert column(page, "accuracy", "error") == [Unproven(*rows[0].error_range)]
    assert column(page, "accuracy", "regret") == [Unproven(*rows[0].regret_range)]
    assert column(page, "accuracy", "z1_prime") == [coarse.objective]


def test_the_roots_shortfalls_add_up_to_the_piecewise_models(records):
    result = records["solve"][0]
    shortfalls = column(result_page(result, None), "roots", "shortfall")
    assert sum(shortfalls) == pytest.approx(result.cost - result.objective)
    assert sum(shortfalls) > 1


def test_a_limit_is_not_taken_for_infeasibility(records):
    infeasible, stopped = (result_page(*records[k]) for k in ("infeasible", "no_design"))
    assert "infeasible" in infeasible.finding
    assert infeasible.sections[0].points == records["infeasible"][0].reasons != ()
    assert stopped.finding == "The run found no design before the time limit."


def test_a_sweep_leads_with_its_cheapest_setting_or_says_there_is_none(records):
    sweep = records["sweep"][0]
    settings = sweep.cheapest().result.settings
    wanted = f"within 1% is {settings['segments']} segment"
    assert wanted in comparison_page(sweep, None).finding
    assert comparison_page(replace(sweep, accuracy=1e-12), None).finding.startswith("No setting")


def test_a_headline_is_one_short_sentence(records):
    for kind in ("solve", "compare", "sweep", "formulations", "study", "experiment"):
        headline = page_of(*records[kind]).finding
        assert len(headline) <= 80 and not re.search(r"[.;] ", headline), headline


def test_a_study_averages_proven_errors_only(records):
    page = study_page(records["study"][0])
    errors = column(page, "accuracy", "error")
    assert [type(error) for error in errors[::2]] == [float, float, Unproven, type(None)]
    assert column(page, "summary", "mean_error")[0] == pytest.approx((errors[0] + errors[2]) / 2)


def test_the_experiment_counts_searches_that_found_nothing(records):
    page = experiment_page(records["experiment"][0])
    assert page.lead.endswith("is optimal on 1 of 1, and it finds no design in time on 1.")
    assert column(page, "7-means", "nonlinear_found") == [0.5]
    assert column(page, "8", "linear_warehouses") == [2, 2]


def test_the_experiment_shows_regrets_as_ranges_without_a_proven_optimum(records, unproven):
    solved = records["experiment"][0]
    runs = tuple(replace(run, result=unproven(run.result)) for run in solved.runs[:3])
    page = experiment_page(replace(solved, runs=runs))
    assert page.finding == "No design could be measured against a proven optimum."
    cost, bound = runs[2].result.cost, max(run.result.bound for run in runs)
    assert column(page, "regret", "nonlinear_regret") == [Unproven(0.0, cost / bound - 1)]
    assert column(page, "regret-means", "nonlinear_regret") == [None]


def test_batches_interrupted_before_their_first_run_have_pages():
    study = study_page(Study("suite", (), 6, True))
    experiment = experiment_page(Experiment("suite", (), 6, True, 60.0))
    for page in (study, experiment):
        assert page.key_figures["Runs finished"] == "0 of 6"
        assert page.cautions[0].startswith("Interrupted")


def test_a_profile_measures_against_the_quickest_on_each_instance():
    times = {"a": {"x": 1.0, "y": 6.0}, "b": {"x": 4.0, "y": 2.0, "z": 9.0}, "c": {}}
    assert performance_ratios(times) == {"a": [1, 3], "b": [1, 1, 4], "c": []}


def test_the_experiment_blames_the_time_limit_only_if_that_ended_the_search(records):
    solved = records["experiment"][0]
    last = solved.runs[-1]
    last = replace(last, result=replace(last.result, stopped_by="solver_limit"))
    page = experiment_page(replace(solved, runs=(*solved.runs[:-1], last)))
    assert page.lead.endswith("finds no design before the end of the search on 1.")
