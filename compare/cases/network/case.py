"""A network, or a `Model` of one, as a case to compare."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from compare.cases.comparable import Comparable, Measured, MilpBounds, Shown, Wording
from compare.cases.network import models
from echelon.cases import NetworkCase
from echelon.methods import EXACT_METHODS, METHODS
from echelon.modelling import Model, solve_model
from echelon.options import Options
from echelon.solving import clock
from echelon.solving.differences import differences
from echelon.solving.dispatch import build_model
from echelon.solving.memory import require_support
from echelon.solving.solve import solve_in_turn
from echelon.suites import Sources, find_suite
from echelon_support.budget import interrupted
from echelon_support.optimum import PROOF_GAP, Optimum, relative_gap
from echelon_support.pages.page import Page
from echelon_support.problems import refuse_problems
from echelon_support.runs.runner import Execution
from echelon_support.runs.suite import Suite
from echelon_support.statuses import Status
from instances import InputError, Result
from instances.loading import Source
from instances.result import Approximation


class ComparedNetwork(NetworkCase, Comparable):
    wording = Wording(
        "network",
        "design",
        "cost",
        "costs {} more than the optimum",
        "Z1* is the least true cost, Z1' the optimum of the piecewise MILP, and Z2 the true cost "
        "of the design that it chose, so Z1' ≤ Z1* ≤ Z2. The error, "
        "(Z1*\xa0−\xa0Z1')\xa0/\xa0Z1*, is how far the MILP's own figure is off. The regret, "
        "(Z2\xa0−\xa0Z1*)\xa0/\xa0Z1*, is what its design loses.",
    )
    exact_method = "conic"
    differences = staticmethod(differences)
    listed_models = staticmethod(models.listed_models)

    def __init__(self, source: Source | Model) -> None:
        refuse_problems(source)
        super().__init__(source.instance if isinstance(source, Model) else source)
        self._model = source if isinstance(source, Model) else None
        if self.instance.may_split.any():  # the cone of a root is not exact for shares
            self.exact_method = "auto"

    @staticmethod
    def formulations(
        exact: Sequence[str], settings: Sequence[Mapping[str, Any]], limits: Mapping[str, Any]
    ) -> list[Options]:
        if unknown := [name for name in exact if name not in EXACT_METHODS]:
            raise InputError(f"exact must be one of {', '.join(EXACT_METHODS)}, not {unknown[0]!r}")
        base = Options.among(limits)
        # Without a model there is no presolve to turn off.
        presolves = {name: base.presolve or not METHODS[name].is_presolved for name in exact}
        plans = [replace(base.for_search(), method=m, presolve=on) for m, on in presolves.items()]
        for setting in settings:
            given = {name: value for name, value in setting.items() if value is not None}
            plans.append(replace(base, method="piecewise", **given).resolved())
        return list(dict.fromkeys(plans))

    def solve_in_turn(
        self, formulations: Sequence[Options], progress: bool
    ) -> tuple[list[Result], bool]:
        solve = partial(solve_model, self._model) if self._model else None
        with clock.running():
            return solve_in_turn(self.instance, formulations, progress=progress, solve=solve)

    def require(self, options: Options) -> None:
        require_support(self.instance, options)
        if options.method == "conic" and self.instance.may_split.any():
            build_model(self.instance, options)  # which refuses, unless there is no root

    def measured(self, options: Options, progress: bool) -> Measured:
        result = self.solve(options, progress)
        if interrupted() or result.status == Status.INFEASIBLE:
            return Measured(result, result.model, None)
        return Measured(result, *models.relaxation(self.instance, options))

    @classmethod
    def model_name(cls, options: Options, result: Result | None) -> str:
        settings = result.settings if result else options.to_dict()
        naming = ("method", "formulation", "encoding", "cone_form")
        return ", ".join(filter(None, map(settings.get, naming)))

    @staticmethod
    def title_of(exact: Options) -> str:
        method = METHODS[exact.method]
        parts = {
            method.title: True,
            "paper": exact.formulation == "paper",
            exact.cone_form: exact.cone_form != "auto",
            "presolved": method.is_presolved and exact.presolve,
        }
        return ", ".join(part for part, applies in parts.items() if applies)

    @staticmethod
    def segments_of(result: Result) -> int | None:
        if (chords := result.approximation) and not _is_adaptive(result):
            return max(chords.mean_segments, chords.variance_segments)
        return result.settings.get("segments")

    @staticmethod
    def milp_bounds(result: Result, optimum: Optimum) -> MilpBounds | None:
        chords, objective = result.approximation, result.objective
        if objective is None and chords is None:
            return None
        low = (result.bound or 0.0) if _has_solver_bound(result) else 0.0
        if objective is not None and relative_gap(objective, low) <= PROOF_GAP:
            return MilpBounds(low, objective, True, chords.error_bound if chords else 0.0)
        values = [math.inf if objective is None else objective]
        # Every design is a solution of the MILP. Adaptive chords may have risen since they were
        # described, so they cannot price one.
        if chords and not _is_adaptive(result):
            values += [_cost_on_chords(known, chords) for known in optimum.results]
        return MilpBounds(low, min(values), False, chords.error_bound if chords else None)

    @staticmethod
    def timing_of(result: Result) -> str | None:
        """The settings cannot tell, since a stored run may be older than the presolve of MILPs."""
        return ("presolved" if result.presolved else "plain") if result.approximation else None

    @staticmethod
    def own_page(shown: Shown, source: Source | None) -> Page:
        from compare.cases.network.pages import network_page

        return network_page(shown, source)


def network_study(
    sources: Sources,
    how: Execution,
    exact: Sequence[str],
    settings: Sequence[Mapping[str, Any]],
    limits: Mapping[str, Any],
    cone_forms: Sequence[str],
) -> tuple[Suite, list[Options]]:
    """The networks of a study, and its formulations with the exact ones first."""
    plans = ComparedNetwork.formulations(exact, settings, limits)
    forms = list(dict.fromkeys(setting["formulation"] for setting in settings))
    plans += models.conic_models(Options.among(limits), cone_forms, forms)
    plans = sorted(dict.fromkeys(plans), key=lambda plan: plan.method == "piecewise")
    return find_suite(sources, how.folder), plans


def _is_adaptive(result: Result) -> bool:
    return result.settings.get("breakpoints") == "adaptive"


def _has_solver_bound(result: Result) -> bool:
    """Only the solver's bound holds for Z1'. Without one, a result's bound holds only for Z1*."""
    return result.stopped_by.is_finished or bool(result.trace and (result.trace[-1].bound or 0) > 0)


def _cost_on_chords(result: Result, chords: Approximation) -> float:
    """What a result's design costs in a piecewise model. Infinite if its sites do not show that."""
    if result.cost is None or any(root.detail is not None for root in chords.roots):
        return math.inf
    busy = {(s.echelon, s.name): s for s in result.sites if s.load or s.variance}
    value = result.cost
    for root in chords.roots:
        if site := busy.get((root.echelon, root.site)):
            x, points = site.load if root.term == "mean" else site.variance, root.breakpoints
            value -= root.weight * (math.sqrt(x) - float(np.interp(x, points, np.sqrt(points))))
    return value
