"""The pages, and the parts of pages, that only a network has."""

import math

from compare.cases.comparable import Shown
from echelon.planning.pages.pages import plan_page
from echelon.planning.records.plan import Plan
from echelon.reports.chords import chord_sections
from echelon.reports.designs import design_sections
from echelon.reports.result_page import (
    evaluation_page,
    page_without_design,
    result_page,
    run_section,
)
from echelon.reports.simulation_page import simulation_page
from echelon.simulation.records import Simulation
from echelon.solving.evaluating import Appraisal
from echelon_support.pages.page import Page
from instances import InputError, Instance, Result, evaluate, load_instance
from instances.headlines import rounded_rate
from instances.loading import Source


def network_page(shown: Shown, source: Source | None) -> Page:
    exact, best = shown.results[0], shown.best
    instance = _network_of(exact, source)
    if best.design is None:
        return page_without_design(shown.title, exact)
    whose = "The optimum" if shown.is_proven else "The best design found"
    sections = [
        *design_sections(best, instance, whose),
        *(chord_sections(shown.featured) if shown.featured else ()),
        run_section(exact, "The exact run"),
    ]
    finding = f"{whose} costs {rounded_rate(best.cost, best.terms)}."
    return Page(shown.title, shown.subject, finding, sections=sections, versions=best.versions)


def record_page(record: object, source: Source | None) -> Page:
    """For what the functions of `echelon` return."""
    match record:
        case Result():
            return result_page(record, _network_of(record, source))
        case Appraisal():
            return evaluation_page(record, _priced_on(record, source))
        case Plan():
            return plan_page(record)
        case Simulation():
            return simulation_page(record)
    raise InputError(f"there is no report for a {type(record).__name__}")


def _priced_on(found: Appraisal, source: Source | None) -> Instance | None:
    """An evaluation has no fingerprint, so its network is known by the price that it gives."""
    if source is None:
        return None
    instance = load_instance(source)
    if not math.isclose(evaluate(instance, found.design).cost or 0.0, found.cost or 0.0):
        raise InputError(f"{instance.name} does not hold the data that this design was priced on")
    return instance


def _network_of(result: Result, source: Source | None) -> Instance | None:
    if source is None:
        return None
    instance = load_instance(source)
    result.require_network(instance)
    return instance
