"""The page of `solve`."""

from echelon.reports.baseline import planning_sections
from echelon.reports.chords import chord_sections
from echelon.reports.designs import design_sections, open_sites
from echelon.reports.runs import settings_table
from echelon.reports.sentences import co2_sentence, rate, saving_sentence
from echelon_support.optimum import PROOF_GAP
from echelon_support.pages.page import Page, Section
from echelon_support.pages.progress import progress_chart
from echelon_support.pages.text import INTERRUPTED, at_most, number, percent, seconds
from echelon_support.statuses import Status, StopReason
from instances import Instance, Result
from instances.stops import shortfall_sentences, stop_of

UNFINISHED = "This result was saved while its solve was still running."


def result_page(result: Result, instance: Instance | None) -> Page:
    if result.design is None:
        return page_without_design("Design", result)
    terms = result.terms
    cost, price, sites = number(result.cost), rate(result.cost, terms), open_sites(result)
    figures = {
        terms.money_heading("Cost"): cost,
        "Lower bound": number(result.bound),
        "Gap": percent(result.gap, 4),
        "Seconds": seconds(result.seconds),
    }
    cautions = [INTERRUPTED] * (result.stopped_by == StopReason.INTERRUPT)
    cautions += [UNFINISHED] * (result.stopped_by == StopReason.UNFINISHED) + list(result.notes)
    if result.status == Status.OPTIMAL and (result.gap or 0.0) <= PROOF_GAP:
        finding = f"The cheapest design opens {sites} and costs {price}, proven optimal."
    else:
        finding = f"The design found opens {sites} and costs {price}"
        if result.gap is None:
            finding += "; nothing is known of the optimum."
        else:
            finding += f"; no design saves more than {at_most(result.gap)} of that."
            span = f"Not proven optimal: the least cost lies from {number(result.bound)} to {cost}."
            cautions.append(f"{span} {shortfall_sentences(result)}".rstrip())
    if today := result.baseline:
        finding += f" {saving_sentence(today, terms)}"
        if today.saving is not None:
            figures["Saving against the baseline"] = number(today.saving)
        finding = f"{finding} {co2_sentence(today, result.co2, terms)}".rstrip()
    if result.co2 is not None:
        figures[f"Transport CO2 {terms.per_period}"] = number(result.co2)
    sections = [*design_sections(result, instance), *planning_sections(result)]
    sections += [*chord_sections(result), run_section(result)]
    return Page("Design", result.instance, finding, figures, cautions, sections, result.versions)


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
    cautions = [f"The network may still be feasible. {stop.next_step()}", *result.notes]
    return Page(kind, result.instance, finding, figures, cautions, sections, result.versions)


def run_section(result: Result, title: str = "The run") -> Section:
    chart = progress_chart(
        result, "progress", "Best value and bound over time", "Cost in the model"
    )
    return Section(title, charts=[chart] if chart else [], tables=[settings_table(result)])
