"""What scenarios, sensitivity runs and frontiers say about why their solves ended."""

import itertools
from dataclasses import replace

import pytest

from compare import frontier, scenarios, sensitivity
from echelon.planning.answers import Answer
from echelon.planning.pages.pages import plan_page
from echelon_support.statuses import StopReason
from tests.echelon.planning.test_frontier import three_routes
from tests.echelon.planning.test_sensitivity import rivals

FINISHED = "The search finished and left", "More time will not close them.", "the end of the search"
WORDS = {
    "model_solved": ("The model was solved and left", *FINISHED[1:]),
    "gap": FINISHED,
    "solver_limit": FINISHED,
    "time_limit": ("The time limit left", "More time may narrow them.", "the time limit"),
    "interrupt": (
        "The interruption left",
        "A solve that runs to its end may narrow them.",
        "the interruption",
    ),
    "unfinished": (
        "Saving before the solve had ended left",
        "The final result may narrow them.",
        "the checkpoint",
    ),
}
DEARER = {"Dear": {"scale": {"lanes": {"unit_cost": 1.1}}}}


@pytest.fixture
def endings(in_process, monkeypatch):
    """Set what becomes of each solve's result."""

    def use(change):
        of = Answer.of
        monkeypatch.setattr(
            Answer, "of", lambda network, run: of(network, replace(run, result=change(run.result)))
        )

    return use


def points_of(page, title):
    return next(section.points for section in page.sections if section.title == title)


def with_gap(result, reason, gap=0.01):
    return replace(result, status="feasible", stopped_by=reason, bound=(1 - gap) * result.cost)


@pytest.mark.parametrize("reason", list(StopReason))
def test_unproven_designs_are_put_down_to_what_ended_their_solves(endings, reason):
    endings(lambda result: with_gap(result, reason))
    left, advice, _ = WORDS[reason]
    page = plan_page(scenarios(rivals(), DEARER))
    assert page.cautions == [
        "Not proven optimal: a better design could save up to 1.000% on 2 of the costs."
    ]
    assert points_of(page, "The run") == [
        f"{left} 2 designs unproven, with gaps of at most 1.000%. {advice}"
    ]


def test_each_cause_has_its_own_count_and_gap(endings):
    turns = iter([("time_limit", 0.03), ("solver_limit", 0.01), ("gap", 0.02)])
    endings(lambda result: with_gap(result, *next(turns)))
    found = scenarios(rivals(), DEARER | {"Again": {"scale": {"lanes": {"unit_cost": 1.2}}}})
    assert points_of(plan_page(found), "The run") == [
        "The time limit left 1 design unproven, with a gap of at most 3.000%. "
        "More time may narrow it.",
        "The search finished and left 2 designs unproven, with gaps of at most 2.000%. "
        "More time will not close them.",
    ]


@pytest.mark.parametrize("reason", list(StopReason))
def test_a_variant_without_a_design_says_what_came_first(endings, reason):
    endings(lambda result: replace(result, status="no_design", stopped_by=reason, design=None))
    assert points_of(plan_page(scenarios(rivals(), DEARER)), "What does not work") == [
        f"{name}: no design: {WORDS[reason][2]} came before any design" for name in ("base", "Dear")
    ]


@pytest.mark.parametrize("reason", list(StopReason))
def test_an_undecided_parameter_asks_for_time_only_if_that_ran_out(endings, reason):
    endings(lambda result: with_gap(result, reason))
    found = sensitivity(rivals(), vary="fixed_cost", range=(0.5, 1.5), points=2)
    advice = "Raise the time limit, or accept" if reason == "time_limit" else "Accept"
    assert plan_page(found).cautions[-1].endswith(f"not counted as a change. {advice} a wider gap.")


def test_a_point_that_borrows_a_bound_keeps_the_reason_of_its_own_solve(endings):
    """The uncapped solve is proven, and its bound beats those of the solves that were cut short."""
    turns = itertools.count()
    endings(lambda result: with_gap(result, "time_limit", 0.99) if next(turns) > 1 else result)
    (note,) = points_of(plan_page(frontier(three_routes(), against="co2", points=2)), "The run")
    assert note.startswith("The time limit left 1 design unproven")


def test_the_notes_of_the_solves_are_in_the_section_on_the_run(in_process):
    found = scenarios(rivals(), DEARER)
    noted = [replace(run, result=replace(run.result, notes=("A note.",))) for run in found.runs]
    page = plan_page(replace(found, runs=tuple(noted)))
    assert (page.cautions, points_of(page, "The run")) == ([], ["base, Dear: A note."])
