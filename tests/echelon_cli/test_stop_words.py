"""Every status and stopping reason of a solve, in the terminal, the report and the workbook."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

from echelon import solve
from echelon.reports.result_page import result_page
from echelon_cli.display import show_result
from echelon_support.pages.rendering import html_of
from echelon_support.pages.text import rounded
from echelon_support.statuses import StopReason
from instances import Result, save_result
from tests.networks import two_warehouses

HEADLINES = {
    "optimal": "Optimal, within the gap below",
    "feasible": "Feasible, but not proven optimal",
    "infeasible": "Infeasible: no design exists",
    "no_design": "No design was found",
}
FINISHED = "The search finished and left this gap. More time will not close it."
EXHAUSTED = "the end of the search", "More time will not help: try another method."
# The label, what is said of a gap, what came before any design, and the advice then.
WORDS = {
    "model_solved": (
        "model solved",
        "The model was solved and left this gap. More time will not close it.",
        *EXHAUSTED,
    ),
    "gap": ("gap reached", FINISHED, *EXHAUSTED),
    "solver_limit": ("could go no further", FINISHED, *EXHAUSTED),
    "time_limit": (
        "stopped by the time limit",
        "The time limit left this gap. More time may narrow it.",
        "the time limit",
        "Raise the time limit, or try another method.",
    ),
    "interrupt": (
        "interrupted",
        "The interruption left this gap. A solve that runs to its end may narrow it.",
        "the interruption",
        "Solve again, and let it run to its end.",
    ),
    "unfinished": (
        "saved before the solve had ended",
        "Saving before the solve had ended left this gap. The final result may narrow it.",
        "the checkpoint",
        "The final result may have one.",
    ),
    "from_a_later_release": (
        "from_a_later_release",
        "Solving left this gap.",
        "the end of the solve",
        "Try another method.",
    ),
}
every_ending = pytest.mark.parametrize(
    ("status", "reason"), [(status, reason) for status in HEADLINES for reason in WORDS]
)


def test_every_reason_has_words_and_is_documented():
    assert set(StopReason) == WORDS.keys() - {"from_a_later_release"}
    docs = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    for reason in StopReason:
        assert f"| `{reason}` | {reason.words.label} |" in docs
        assert f'"{reason}"' in Result.__doc__


@pytest.fixture(scope="module")
def ended():
    solved = solve(two_warehouses(), threads=1)

    def result(status, reason):
        if status in ("infeasible", "no_design"):
            return Result("net", "conic", status, reason, 1.0)
        gap = 0.02 if status == "feasible" else 0.0
        known = {"gap": gap, "bound": (1 - gap) * solved.cost, "trace": (), "seconds": 1.0}
        named = {"instance": "net", "method": "conic", "presolved": False}
        return replace(solved, status=status, stopped_by=reason, **known, **named)

    return result


def explanation(status, reason):
    _, gap, event, advice = WORDS[reason]
    no_design = f"The run found no design before {event}. {advice}"
    return {"feasible": [gap], "no_design": [no_design]}.get(status, [])


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


@every_ending
def test_the_terminal(ended, capsys, status, reason):
    show_result(ended(status, reason))
    lines = capsys.readouterr().out.split("\n\n")[0].splitlines()
    if status == "infeasible":
        assert lines == ["net is infeasible."]
        return
    assert lines[0] == f"net: {status.replace('_', ' ')} (conic, {WORDS[reason][0]}, 1.0 s)"
    with_flags = [
        line.replace("Raise the time limit", "Raise --time-limit").replace(" method", " --method")
        for line in explanation(status, reason)
    ]
    assert lines[2:] == with_flags


@every_ending
def test_the_report(ended, status, reason):
    result = ended(status, reason)
    page = result_page(result, None)
    label, gap, event, advice = WORDS[reason]
    cautions = {
        "interrupt": ["The run was interrupted. This page shows what was known by then."],
        "unfinished": ["This result was saved while its solve was still running."],
    }.get(reason, [])
    finding, lead, run = f"and costs {rounded(result.cost)} per period.", "", ""
    if status == "optimal":
        lead = "It is proven optimal."
        cost = f"{result.cost:,.2f}"
        run = f"The cost is {cost} and its lower bound {cost}, a gap of 0.0000%."
    elif status == "feasible":
        lead = "It is not proven optimal, but no design is over 2.000% cheaper."
        span = f"from {result.bound:,.2f} to {result.cost:,.2f}"
        run = f"The least cost lies {span}, a gap of 2.0000%. {gap}"
    elif status == "no_design":
        finding = f"The run found no design before {event}."
        cautions = [f"The network may still be feasible. {advice}"]
    else:
        finding, cautions = "no design serves every retailer within its limits.", []
    assert page.finding.endswith(finding)
    assert (page.lead, list(page.cautions), page.sections[-1].text) == (lead, cautions, run)
    shown = text_of(html_of(replace(page, sections=page.sections[-1:])))  # no charts to draw
    for words in (finding, lead, run, *cautions, f"Ended {label} "):
        assert words in shown
    assert ("time limit" in shown) == (reason == "time_limit")


@pytest.mark.slow
@every_ending
def test_the_workbook(ended, tmp_path, status, reason):
    save_result(result := ended(status, reason), tmp_path / "result.xlsx")
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    column = [*(row[0] for row in book["overview"].values), None]
    page = result_page(result, None)
    top = ["net", *[page.finding] * bool(result.design), HEADLINES[status]]
    assert column[: column.index(None)] == [*top, *explanation(status, reason)]


def test_solver_options_are_suspected_only_if_the_solver_had_some(
    echelon, reference, ended, capsys
):
    flags = ("--no-presolve", "--solver", "SCIP", "--solver-option", "limits/nodes=1")
    printed = echelon("solve", reference, *flags)[1]
    assert "(conic, could go no further, " in printed
    assert "More time will not" in printed
    assert "look for a limit among the solver options." in printed
    settings = {"solver_options": {"limits/nodes": 1}}
    show_result(
        replace(ended("feasible", "solver_limit"), settings=settings, method="decomposition")
    )
    assert FINISHED in capsys.readouterr().out


@pytest.fixture
def correlated(tmp_path):
    """15 warehouses and 70 retailers: too many lanes for the conic model."""
    tables = {
        "DCs": ["DC,Lat,Lon,Fixed cost"]
        + [f"D{n},{46 + 3 * n % 7},{4 + n},{900 + 40 * (n % 5)}" for n in range(15)],
        "Customers": ["Customer,Lat,Lon,Demand"]
        + [
            f"C{n},{46 + 37 * n % 70 / 10:.1f},{4 + 22 * n % 140 / 10:.1f},{20 + 7 * n % 60}"
            for n in range(70)
        ],
        "settings": [
            *("name,value", "capacity,unlimited", "holding cost,2", "ordering cost,50"),
            *("lead time,1", "demand_cv,0.4", "correlation,0.3", "rate,0.01", "distance unit,km"),
            *("service level,95%", 'ignore,"suppliers, plants"'),
        ],
    }
    (tmp_path / "net").mkdir()
    for name, lines in tables.items():
        (tmp_path / "net" / f"{name}.csv").write_text("\n".join(lines))
    return "net"


def test_a_search_that_finishes_with_a_gap_prints_its_result(echelon, correlated):
    code, printed, _ = echelon("solve", correlated, "--threads", "1", "--out", "out")
    assert code == 0
    assert json.loads(Path("out/result.json").read_bytes())["stopped_by"] == "solver_limit"
    assert "net: feasible (decomposition, could go no further, " in printed
    assert "Cost 14,116.92   Bound 14,115.49" in printed
    assert FINISHED in printed


@pytest.mark.slow
def test_scenarios_do_not_blame_the_time_limit_for_such_a_gap(echelon, correlated):
    Path("whatif.toml").write_text('["Dear"]\nscale.lanes.unit_cost = 1.1')
    flags = ("--workers", "1", "--report", "r.html")
    code, printed, _ = echelon("scenarios", correlated, "whatif.toml", *flags)
    assert code == 0
    for shown in (printed, text_of(Path("r.html").read_text(encoding="utf-8"))):
        assert "The search finished and left 2 designs unproven" in shown
        assert "More time will not close them." in shown
        assert "time limit" not in shown and "presolve" not in shown
