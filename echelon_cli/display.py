"""One design in the terminal."""

from dataclasses import replace

from echelon.reports import design_tables, sentences, simulation
from echelon.reports.design_tables import MOST_NAMES, Priced
from echelon.simulation.records import Simulation
from echelon.solving.evaluating import Appraisal
from echelon_cli.output import print_table, say, say_each
from echelon_support.pages.text import number, percent
from echelon_support.statuses import Status
from instances import Instance, Result
from instances.stops import shortfall_sentences, stop_of

DEAREST_SHOWN = 5
STOCK_COLUMNS = ("order_quantity", "safety_stock", "reorder_point")


def print_design(found: Priced, network: Instance | None = None) -> None:
    assert found.design is not None
    print_table(design_tables.links_table(found.design, found.sites, found.terms))
    print_table(design_tables.splits_table(found.design, found.terms))
    if service := design_tables.service_figures(found, network):
        print_table(design_tables.service_table(service))
    policies = design_tables.policies_table(found.sites, found.terms)
    unused = () if design_tables.holds_stock(found.sites) else STOCK_COLUMNS
    print_table(policies.without("echelon", "variance", *unused))
    print_table(design_tables.costs_table(found.costs, found.terms))


def _say_effects(found: Priced, network: Instance | None) -> None:
    """What follows the cost at the top."""
    if found.co2 is not None:
        say(f"Transport CO2 {number(found.co2)} {found.terms.per_period}")
    if service := design_tables.service_figures(found, network):
        say(service.summary())
        say_each(filter(None, [service.warning()]), style="bold yellow")


def _print_cost_to_serve(found: Priced) -> None:
    table = design_tables.cost_to_serve_table(found).only("retailer", "cost", "per_unit")
    if len(served := [row for row in table.rows if row[-1]]) > 1:
        print_table(replace(table, title="Dearest retailers to serve", rows=served[:DEAREST_SHOWN]))


def _print_baseline(found: Priced) -> None:
    today, terms = found.baseline, found.terms
    if today is None:
        return
    say(f"\n{sentences.saving_sentence(today, terms)}", "bold")
    say_each(today.violations, "- ")
    if found.design is None:
        return
    if emissions := sentences.co2_sentence(today, found.co2, terms):
        say(emissions, "bold")
    say(sentences.changes_sentence(today, terms))
    print_table(design_tables.savings_table(today, terms))
    changes = design_tables.changes_table(today, terms)
    shown = MOST_NAMES + sum(change.echelon != "retailer" for change in terms.real(today.changes))
    print_table(replace(changes, rows=changes.rows[:shown]))
    if rest := changes.rows[shown:]:
        say(f"and {len(rest):,} more retailers, which --json lists", "dim")


def how_solved(result: Result) -> str:
    presolved = ""
    if result.presolved:
        presolved = f", {result.presolve_seconds:.1f} s of it presolving by the search"
    return f"{result.method}, {stop_of(result).label}, {result.seconds:.1f} s{presolved}"


def show_result(result: Result, network: Instance | None = None) -> None:
    if result.status == Status.INFEASIBLE:
        say(f"{result.instance} is infeasible.", "bold red")
        say_each(result.reasons, "- ")
        _print_baseline(result)
        return
    say(f"{result.instance}: {result.status.replace('_', ' ')} ({how_solved(result)})", "bold")
    say(f"Cost {number(result.cost)}   Bound {number(result.bound)}   Gap {percent(result.gap, 4)}")
    _say_effects(result, network)
    say_each(result.notes)
    if chords := result.approximation:
        say(
            f"Piecewise objective {number(result.objective)} with {chords.mean_segments} mean and "
            f"{chords.variance_segments} variance segments, which underprice no design by more "
            f"than {number(chords.error_bound)}"
        )
    if shortfall := shortfall_sentences(result, time_limit="--time-limit", method="--method"):
        say_each([shortfall])
    if result.design is not None:
        print_design(result, network)
        _print_cost_to_serve(result)
    _print_baseline(result)
    if result.integration:
        say(f"\n{sentences.integration_sentence(result.integration, result.cost)}")


def show_evaluation(evaluation: Appraisal, network: Instance | None = None) -> None:
    verdict = "feasible" if evaluation.feasible else "infeasible"
    cost = sentences.rate(evaluation.cost, evaluation.terms)
    price = "cannot be priced" if evaluation.cost is None else f"costs {cost}"
    say(f"The design is {verdict} and {price}.", "bold" if evaluation.feasible else "bold red")
    say_each(evaluation.violations, "- ")
    _say_effects(evaluation, network)
    print_design(evaluation, network)
    _print_cost_to_serve(evaluation)
    _print_baseline(evaluation)


def show_simulation(found: Simulation) -> None:
    say(f"{found.instance}: {simulation.finding(found)}", "bold")
    say_each(filter(None, [simulation.by_mode(found)]))
    if found.violations:
        say("The design is infeasible:", "bold red")
    say_each(found.violations, "- ")
    if any(site.formula for site in found.sites):
        say(simulation.method(found))
        for measure in simulation.TITLES:
            print_table(simulation.side_by_side(simulation.measure_table(found, measure)))
        print_table(simulation.delay_table(found).without("echelon"))
    say_each(simulation.notes(found))
