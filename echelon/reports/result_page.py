"""The pages of `solve` and of `evaluate`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from echelon.reports.baseline import planning_sections
from echelon.reports.chords import chord_sections
from echelon.reports.design_tables import Priced, service_figures
from echelon.reports.designs import design_sections
from echelon.reports.runs import bound_sentences, settings_table
from echelon.reports.sentences import co2_sentence
from echelon.solving.evaluating import Appraisal
from echelon_support.pages.page import Page, Section
from echelon_support.pages.progress import progress_chart
from echelon_support.pages.text import INTERRUPTED, at_most, number, rounded, seconds, share, whole
from echelon_support.statuses import Status, StopReason
from echelon_support.versions import versions
from instances import Instance, Result
from instances.headlines import headline, is_proven, open_sites, rounded_rate
from instances.service_figures import ServiceFigures
from instances.stops import stop_of

UNFINISHED = "This result was saved while its solve was still running."


def result_page(result: Result, instance: Instance | None) -> Page:
    if result.design is None:
        return page_without_design("Design", result)
    if is_proven(result):
        proof = "It is proven optimal."
    elif result.gap is None:
        proof = "It is not proven optimal, and nothing is known of the optimum."
    else:
        proof = f"It is not proven optimal, but no design is over {at_most(result.gap)} cheaper."
    cautions = [INTERRUPTED] * (result.stopped_by == StopReason.INTERRUPT)
    cautions += [UNFINISHED] * (result.stopped_by == StopReason.UNFINISHED)
    page = _design_page("Design", result.instance, result, instance, proof, cautions)
    sections = [*page.sections, *chord_sections(result), run_section(result)]
    return replace(page, sections=sections, versions=result.versions)


def evaluation_page(found: Appraisal, instance: Instance | None) -> Page:
    subject = instance.name if instance else "network"
    if found.cost is None:
        finding = "This design is incomplete, so it cannot be priced."
        page = Page("Evaluation", subject, finding, sections=planning_sections(found))
    else:
        verdict = "It meets every rule of the network." if found.feasible else ""
        cautions = ["This design breaks rules of the network, listed below."] * (not found.feasible)
        page = _design_page("Evaluation", subject, found, instance, verdict, cautions)
    broken = [Section("Broken rules", points=found.violations)] * (not found.feasible)
    version = {"echelon-conic": versions()["echelon-conic"]}
    return replace(page, sections=[*broken, *page.sections], versions=version)


def _design_page(
    kind: str,
    subject: str,
    found: Priced,
    instance: Instance | None,
    verdict: str,
    cautions: Sequence[str],
) -> Page:
    """`verdict` says what is known of the design, and follows its cost."""
    terms, today, service = found.terms, found.baseline, service_figures(found, instance)
    lead, cautions = [verdict], [*cautions, service.warning() if service else ""]
    if today and today.saving is not None:
        lead.insert(0, f"It has {open_sites(found)}, and costs {rounded_rate(found.cost, terms)}.")
    if today:
        lead.append(co2_sentence(today, found.co2, terms, rounded))
    if today and today.cost is None:
        cautions.append("The baseline cannot be priced, so the saving is unknown.")
    elif today and today.violations:
        cautions.append("The baseline breaks rules of the network, which can make it look cheaper.")
    figures = list(_key_figures(found, service))
    return Page(
        kind,
        subject,
        headline(found, today),
        {name: value for name, value, _ in figures},
        list(filter(None, cautions)),
        _sections(found, instance),
        lead=" ".join(filter(None, lead)),
        under_figures={name: f"Baseline: {before}" for name, _, before in figures if before},
    )


def _sections(found: Priced, instance: Instance | None) -> list[Section]:
    """The saving is the headline, so the baseline follows the network at once."""
    own, further = design_sections(found, instance), planning_sections(found)
    early = int(found.baseline is not None)
    return [*own[:1], *further[:early], *own[1:], *further[early:]]


def _key_figures(found: Priced, service: ServiceFigures | None) -> Iterator[tuple[str, str, str]]:
    """Each one's name, its value, and the baseline's if that is known."""

    def both(spell: Callable[[float], str], new: float, old: float | None) -> tuple[str, str]:
        return spell(new), "" if old is None else spell(old)

    terms, today = found.terms, found.baseline
    yield (
        terms.money_heading("Cost"),
        *both(whole, found.cost or 0.0, today.cost if today else None),
    )
    if today and today.saving is not None:
        yield terms.money_heading("Saving"), whole(today.saving), ""
    for row in filter(None, (service.rows()[0], service.main_share()) if service else ()):
        yield row.label, *both(share if row.is_share else rounded, row.value, row.baseline)
    if found.co2 is not None:
        yield (
            f"Transport CO2 {terms.per_period}",
            *both(whole, found.co2, today.co2 if today else None),
        )


def page_without_design(kind: str, result: Result) -> Page:
    sections, figures = [*planning_sections(result), run_section(result)], {}
    if result.status == Status.INFEASIBLE:
        finding = "This network is infeasible: no design serves every retailer within its limits."
        if result.reasons:
            sections.insert(0, Section("Why", points=result.reasons))
        return Page(kind, result.instance, finding, sections=sections, versions=result.versions)
    stop = stop_of(result)
    finding = stop.no_design()
    if result.bound is not None:
        figures = {"Lower bound": number(result.bound), "Seconds": seconds(result.seconds)}
    cautions = [f"The network may still be feasible. {stop.next_step()}"]
    return Page(kind, result.instance, finding, figures, cautions, sections, result.versions)


def run_section(result: Result, title: str = "The run") -> Section:
    chart = progress_chart(
        result, "progress", "Best value and bound over time", "Cost in the model"
    )
    charts, tables = [chart] if chart else [], [settings_table(result)]
    return Section(title, bound_sentences(result), charts, tables, result.notes)
