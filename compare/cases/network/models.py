"""The models of a network that are left to the solver alone, and their relaxations."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from compare.cases.comparable import ModelChoice
from cvxlift.solvers.run import Request
from echelon.methods import CONE_FORMS, CVXPY_METHODS, FORMULATIONS
from echelon.options import Options
from echelon.solving.dispatch import build_model
from echelon_support.budget import Budget
from echelon_support.records import ModelSize
from instances import InputError, Instance
from piecewise.chords import ENCODINGS

RELAXATION_GAP = 1e-6  # SCIP reaches a cone's optimum only in the limit of its cuts


def conic_models(limits: Options, cone_forms: Sequence[str], forms: Sequence[str]) -> list[Options]:
    alone = replace(limits.for_search(), method="conic", presolve=False)
    return [replace(alone, formulation=f, cone_form=cone) for f in forms for cone in cone_forms]


def listed_models(choice: ModelChoice, options: Mapping[str, Any]) -> list[Options]:
    methods = choice.listed("method", CVXPY_METHODS)
    forms, encoding, cone_form = choice.listed("formulation", FORMULATIONS), *choice[2:]
    options = {name: value for name, value in options.items() if value is not None}
    if unknown := [name for name in methods if name not in CVXPY_METHODS]:
        raise InputError(f"method must be {' or '.join(CVXPY_METHODS)}, not {unknown[0]!r}")
    chords = Options(method="piecewise", presolve=False, **options)
    if chords.breakpoints == "adaptive":
        raise InputError("adaptive breakpoints make a series of models: choose a fixed rule")
    encodings = choice.listed("encoding", ENCODINGS)
    if "piecewise" not in methods:  # refuses piecewise options, which would have no effect
        replace(chords, method="conic", encoding=None if encoding is None else encodings[0])
    plans = conic_models(chords, ["auto"], forms) if "conic" in methods else []
    if "piecewise" in methods:
        pairs = itertools.product(forms, encodings)
        plans += [replace(chords, formulation=f, encoding=name).resolved() for f, name in pairs]
    if cone_form is not None:
        if "conic" not in methods:
            raise InputError("a cone form applies to the conic method alone")
        plans += conic_models(chords, choice.listed("cone_form", ()), forms)
    elif "conic" in methods and "tight" in forms:
        plans += conic_models(chords, CONE_FORMS, ["tight"])
    return list(dict.fromkeys(plans))


def relaxation(instance: Instance, options: Options) -> tuple[ModelSize, float | None]:
    """The model's size, and the optimum of its continuous relaxation unless time ran out."""
    from cvxlift.solvers.dispatch import solve_matrices
    from cvxlift.solvers.rounds import root_bound

    budget = Budget(options=options)
    model = build_model(instance, options)
    matrices = model.matrices()
    if matrices.separator:
        bound, finished = root_bound(matrices, budget), not budget.stop_reason
    else:
        run = solve_matrices(matrices.relaxed(), options.solver, Request(budget, RELAXATION_GAP))
        bound, finished = run.bound, run.finished
    is_known = finished and math.isfinite(bound)
    return matrices.size, bound * model.network.cost_unit if is_known else None
