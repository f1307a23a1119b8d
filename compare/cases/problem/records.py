"""The options and the result of one solve of a problem, as runs and comparisons hold them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from compare.cases.problem.values import Layout, PackedValues
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solving.solution import Solution
from echelon_support.keywords import option
from echelon_support.optimum import Reading, reading_of
from echelon_support.rows import plain
from echelon_support.statuses import Status


@dataclass(frozen=True)
class ProblemFormulation(ProblemOptions):
    """Without `breakpoints` it is exact. The four after `method` are those of `approximate`."""

    method: str = option("auto", "A method of `conic.solve`, or piecewise.")
    segments: int | None = option(None, "Chords for each term.")
    tolerance: float | None = option(None, "The error that decides the number of segments.")
    encoding: str | None = option(None, "How binaries pick a chord.")
    breakpoints: Any = option(None, "A rule's name, or points.")
    presolve: bool = option(True, "Let the decomposition stand in for the solver.")
    warm_start: bool = option(False, "Begin from the solution of the neighbouring case.")
    relaxes: bool = option(False, "Also solve the model's continuous relaxation.")

    cone_form = None  # the method says how the cones are written

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self))


@dataclass(frozen=True, kw_only=True)
class ComparedSolution(Solution):
    """A `Solution` with what a comparison must know of its model. It also has a result's names."""

    sense: int
    slack: float  # as in `Reading`
    error_bound: float | None  # the most by which the chords underprice any solution
    versions: Mapping[str, str]
    roots: pd.DataFrame | None = field(compare=False)  # an exact model's terms, of every kind
    layout: Layout = field(default=(), compare=False, repr=False)
    relaxation: float | None = None  # if it was asked for
    warnings: tuple[str, ...] = ()  # from reading the problem's file

    @property
    def reasons(self) -> tuple[str, ...]:
        has_no_optimum = self.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        return (f"the problem is {self.status}",) * has_no_optimum

    @property
    def method(self) -> str:
        return self.settings["method"]

    @property
    def presolved(self) -> bool:
        return self.settings.get("route") == "decomposition"

    @property
    def cost(self) -> float | None:
        return self.value

    @property
    def design(self) -> PackedValues | None:
        if self.value is None:
            return None
        if isinstance(self.variables, PackedValues):
            return self.variables
        return PackedValues(self.layout, self.variables.values())

    @property
    def written_as(self) -> str:
        """Each way in which an exact model holds its terms."""
        assert self.roots is not None
        if self.presolved:
            return "branch and price"
        if self.settings.get("route") == "minlp":
            return "terms as they stand"
        return ", ".join(self.roots.treatment.unique()) or "no terms"

    @property
    def exact_method(self) -> str:
        """What an exact model is made of: "cones", "refined chords" or both; or else its route."""
        assert self.roots is not None
        if self.settings.get("route") == "minlp":
            return "SCIP's nonlinear solver"
        if self.presolved:
            return "decomposition"
        is_refined = self.roots.treatment.str.startswith("refined chords")
        if not is_refined.any():
            return "cones"
        return "refined chords" if is_refined.all() else "cones and refined chords"

    def to_dict(self) -> dict[str, Any]:
        """The fields of a `Solution`, ready for JSON. `values` goes by the names in an .nl file."""
        whole = super().to_dict()
        own = {each.name: whole[each.name] for each in fields(Solution)}
        is_of_file = any(each.in_file for each in self.layout)
        return own | {"values": self.by_name()} if is_of_file else own

    def by_name(self) -> dict[str, float]:
        """For a problem from an .nl file."""
        return {name: value for name, _, value in self.design.entries()} if self.design else {}


@reading_of.register
def _(solution: ComparedSolution) -> Reading:
    return Reading(solution.sense, solution.slack, is_exact=solution.gap == 0)
