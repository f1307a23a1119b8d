"""A problem's solution in the terminal."""

from dataclasses import replace
from typing import Any

from echelon_cli.output import print_table, say, say_each
from echelon_support.pages.text import objective, percent

MOST_VALUES = 30


def how_proved(solution: Any) -> str:
    how = "piecewise" if solution.roots is None else solution.exact_method
    return f"{how}, {solution.stopped_by.words.label}, {solution.seconds:.1f} s"


def print_values(solution: Any) -> None:
    from compare.cases.problem.page import values_table

    table = values_table(solution)
    print_table(replace(table, rows=table.rows[:MOST_VALUES]))
    if rest := table.rows[MOST_VALUES:]:
        say(f"and {len(rest):,} more, which --json lists", "dim")


def show_solution(solution: Any, name: str | None = None) -> None:
    status, style = solution.status.replace("_", " "), "bold" if solution.design else "bold red"
    say(f"{name or solution.instance}: {status} ({how_proved(solution)})", style)
    if solution.value is not None or solution.bound is not None:
        value, bound = objective(solution.value), objective(solution.bound)
        say(f"Value {value}   Bound {bound}   Gap {percent(solution.gap, 4)}")
    if solution.roots is None and solution.objective is not None:
        say(f"Piecewise objective {objective(solution.objective)}")
    say_each(solution.notes)
    print_values(solution)
