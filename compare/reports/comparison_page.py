"""The page of `compare` and of `sweep`: the accuracy, and then the sections of the case itself."""

from collections.abc import Sequence
from dataclasses import replace

from compare.accuracy import Accuracy
from compare.cases import kind_of
from compare.cases.comparable import Shown
from compare.comparison import Comparison, Sweep
from compare.reports import accuracy_tables as tables
from compare.reports.accuracy import accuracy_charts
from echelon_support.pages.page import Page, Section
from echelon_support.pages.tables import Unproven
from echelon_support.pages.text import INTERRUPTED, UNSOLVED, counted, number, seconds


def comparison_page(found: Comparison, source: object = None) -> Page:
    """`source` is what was solved, from which its adapter may show more."""
    kind, rows, proven = kind_of(found.exact), found.piecewise, found.z1_proven
    words, featured = kind.wording, _featured(found)
    title = "Segment sweep" if isinstance(found, Sweep) else "Exact against piecewise"
    ends = (found.z1, found.z1_bound) if found.maximise else (found.z1_bound, found.z1)
    optimum = tables.Z1.text(found.z1 if proven else Unproven(*ends))
    results = found.solutions, found.best, featured and featured.result
    page = kind.own_page(Shown(title, found.instance, optimum, proven, *results), source)
    if found.z1 is None:
        return page
    figures, sections = {optimum_heading(proven): optimum}, list(page.sections)
    if featured:
        finding = _accuracy_sentence(featured, found) or page.finding
        z1_prime = tables.Z1_PRIME.text(tables.z1_prime_of(featured))
        figures[f"Z1' with {_chords(featured)}"] = z1_prime
        figures[f"True {words.value} of its {words.solution} Z2"] = number(featured.z2)
    else:
        finding = f"{page.finding[:-1]}; no piecewise model found a {words.solution}."
    if rows and isinstance(found, Sweep):
        finding, effort = _sweep_finding(found), tables.effort_table(found)
        if effort.name not in (table.name for table in page.tables):
            sections.insert(0, Section("Models and designs", tables=[effort]))
    if rows:
        charts, table = accuracy_charts(rows, proven), tables.accuracy_table(rows, proven)
        sections.insert(0, Section("Accuracy", words.definitions, charts, [table]))
    return replace(
        page,
        finding=finding,
        key_figures={**figures, **page.key_figures},
        cautions=[*_cautions(rows, proven, found.interrupted), *page.cautions],
        sections=sections,
    )


def optimum_heading(is_proven: bool) -> str:
    return f"Optimum Z1*, {'proven' if is_proven else 'not proven'}"


def _featured(found: Comparison) -> Accuracy | None:
    """The piecewise model that the page describes: a sweep's choice, or else the finest."""
    if isinstance(found, Sweep) and (row := found.cheapest("error") or found.cheapest("regret")):
        return row
    solved = (row for row in found.piecewise if row.z2 is not None)
    return max(solved, key=lambda row: (row.z1_prime_proven, row.segments or 0), default=None)


def _cautions(rows: Sequence[Accuracy], z1_proven: bool, interrupted: bool) -> list[str]:
    cautions = [INTERRUPTED] * interrupted
    if not z1_proven:
        cautions.append("The optimum Z1* is not proven, so every error and regret is a range.")
    if unsolved := sum(not row.z1_prime_proven for row in rows):
        among = f"{unsolved} of {len(rows)}"
        cautions.append(f"Piecewise models not solved to the end: {among}. {UNSOLVED}")
    return cautions


def _chords(row: Accuracy) -> str:
    is_adaptive = row.result.settings.get("breakpoints") == "adaptive"
    return "adaptive breakpoints" if is_adaptive else counted(row.segments or 0, "segment")


def _accuracy_sentence(row: Accuracy, found: Comparison) -> str | None:
    """None if the error or the regret is infinite, since the optimum is 0."""
    words, proven = kind_of(row.result).wording, found.z1_proven
    error, regret = tables.error_of(row, proven), tables.regret_of(row, proven)
    if error is None or regret is None:
        return None
    loss = words.loss.format(tables.REGRET.text(regret)) if regret else "is optimal"
    whose = f"its {words.solution}"
    if not row.z1_prime_proven:
        whose = f"the {words.solution} that it had reached when stopped"
    return (
        f"With {_chords(row)}, the piecewise model {'over' if found.maximise else 'under'}states "
        f"the optimum by {tables.ERROR.text(error)}, and {whose} {loss}."
    )


def _sweep_finding(sweep: Sweep) -> str:
    for_error, for_regret = sweep.cheapest("error"), sweep.cheapest("regret")
    varied, wanted = tables.varied_settings(sweep.piecewise), f"{100 * sweep.accuracy:.6g}%"
    solution = kind_of(sweep.exact).wording.solution

    def named(row: Accuracy) -> str:
        name = tables.setting_name(row.result.settings, varied)
        timing = f", {row.timing}" if row.result.presolved else ""
        return f"{name} ({seconds(row.result.seconds)} s{timing})"

    if for_error:
        finding = f"The quickest setting whose error is within {wanted} is {named(for_error)}"
    else:
        finding = f"No setting tried is known to bring the error within {wanted}"
    if for_regret is None:
        return finding + ("." if for_error else ", nor the regret.")
    if for_regret is for_error:
        return f"{finding}, which is also the quickest to so good a {solution}."
    return f"{finding}; a {solution} within {wanted} of the optimum needs only {named(for_regret)}."
