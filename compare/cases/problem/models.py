"""The formulations of a problem that a comparison, a study or `formulations` asks for."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from compare.cases.comparable import ModelChoice
from compare.cases.problem.records import ProblemFormulation
from conic.choosing import METHODS
from conic.exact import CONE_METHODS
from cvxlift.solvers import solver_named
from echelon_support.errors import InputError
from piecewise.approximation import DEFAULT_SEGMENTS, check_options
from piecewise.chords import ENCODINGS

TITLES = {
    "norm": "plain cones",
    "cuts": "cuts",
    "auto": "auto",
    "decomposition": "decomposition",
    "adaptive": "refined chords",
    "minlp": "SCIP's own solver",
}
CHORDS = ("segments", "breakpoints", "encoding", "tolerance")
OF_NETWORKS = ("baseline", "integration", "formulation", "mean_segments", "variance_segments")
NEUTRAL = {"method": "auto", "formulation": "tight", "cone_form": "auto"}


def title_of(exact: ProblemFormulation) -> str:
    return TITLES[exact.method]


def formulations(
    exact: Sequence[str], settings: Sequence[Mapping[str, Any]], limits: Mapping[str, Any]
) -> list[ProblemFormulation]:
    """The exact ones go to the solver of the first setting, if it can take them."""
    if any(setting["formulation"] != "tight" for setting in settings):
        raise InputError("formulations apply to a network, not to a CVXPY problem")
    found = [_exact(name, {**limits, "solver": settings[0]["solver"]}) for name in exact]
    if len({str(setting["encoding"]) for setting in settings}) > 1:  # only a solver sees those
        limits = {**limits, "presolve": False}
    return _distinct([*found, *(_piecewise({**limits, **setting}) for setting in settings)])


def one_model(options: Mapping[str, Any]) -> ProblemFormulation:
    """From the keywords of `echelon.solve`. A piecewise option selects that method."""
    given = {k: v for k, v in options.items() if v is not None and not _is_neutral(k, v)}
    if foreign := [name for name in given if name in OF_NETWORKS]:
        raise InputError(*(f"{name} applies to a network, not to a problem" for name in foreign))
    chords, cones = [name for name in CHORDS if name in given], given.pop("cone_form", None)
    method = given.pop("method", "piecewise" if chords else "conic" if cones else "auto")
    if chords and method != "piecewise":
        raise InputError(f"{chords[0]} applies to the piecewise method, not to {method}")
    if cones and method != "conic":
        raise InputError("a cone form applies to the conic method alone")
    if method == "piecewise":
        return _piecewise(dict.fromkeys(CHORDS) | given)
    if method == "conic":
        _require_cone_forms([method := cones or "auto"])
        given["presolve"] = False
    elif method not in METHODS:
        known = ", ".join((*METHODS, "conic", "piecewise"))
        raise InputError(f"method must be one of {known}, not {method!r}")
    return ProblemFormulation.among(given, method=method)


def _is_neutral(name: str, value: Any) -> bool:
    return name in NEUTRAL and value == NEUTRAL[name]


def _require_cone_forms(names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in CONE_METHODS]:
        raise InputError(f"a problem's cone form is norm, cuts or auto, not {unknown[0]!r}")


def listed_models(choice: ModelChoice, options: Mapping[str, Any]) -> list[ProblemFormulation]:
    """The method "conic" stands for each `cone_form`. All but the decomposition go to a solver."""
    if choice.listed("formulation", ["tight"]) != ["tight"]:
        raise InputError("formulations apply to a network, not to a CVXPY problem")
    methods, known = choice.listed("method", ()) if choice.method else None, (*TITLES, "piecewise")
    if unknown := [name for name in methods or () if name not in (*known, "conic")]:
        raise InputError(f"method must be one of conic, {', '.join(known)}, not {unknown[0]!r}")
    cones = choice.listed("cone_form", (name for name in TITLES if name in CONE_METHODS))
    _require_cone_forms(cones)
    if choice.method is None:
        methods = ["conic", *(name for name in known if name not in CONE_METHODS)]
    names = [each for name in methods or () for each in (cones if name == "conic" else [name])]
    _refuse_unused(choice, options, methods or [])
    limits = {**options, "presolve": False, "relaxes": True}
    found = [_exact(name, limits) for name in names if name != "piecewise"]
    if "piecewise" in names:
        limits["segments"] = options["segments"] or DEFAULT_SEGMENTS
        encodings = choice.listed("encoding", ENCODINGS)
        found += [_piecewise(limits | {"encoding": encoding}) for encoding in encodings]
    return _distinct(found)


def _refuse_unused(choice: ModelChoice, options: Mapping[str, Any], methods: list[str]) -> None:
    if not methods:
        raise InputError("method must list at least one name")
    if options["breakpoints"] == "adaptive":
        raise InputError("adaptive breakpoints are the method 'adaptive': choose a fixed rule")
    if choice.cone_form is not None and "conic" not in methods:
        raise InputError("a cone form applies to the conic method alone")
    chords = {"encoding": choice.encoding} | {k: options[k] for k in ("segments", "breakpoints")}
    given = [name for name, value in chords.items() if value is not None]
    if given and "piecewise" not in methods:
        raise InputError(f"{given[0]} applies to the piecewise method")


def _exact(method: str, limits: Mapping[str, Any]) -> ProblemFormulation:
    if method not in METHODS:
        raise InputError(f"an exact method must be one of {', '.join(METHODS)}, not {method!r}")
    plan = ProblemFormulation.among(limits, method=method, segments=None, breakpoints=None)
    if plan.solver in (None, "scip") or method not in ("norm", "minlp"):
        return plan
    is_able = method == "norm" and solver_named(str(plan.solver)).takes_cones
    return plan if is_able else replace(plan, solver="scip", solver_options=None)


def _piecewise(setting: Mapping[str, Any]) -> ProblemFormulation:
    rule = "balanced" if setting["breakpoints"] is None else setting["breakpoints"]
    segments = setting["segments"] if isinstance(rule, str) else None
    own = {"method": "piecewise", "breakpoints": rule, "segments": segments, "warm_start": False}
    check_options(*chord_options(plan := ProblemFormulation.among(setting, **own)))
    return plan


def chord_options(options: ProblemFormulation) -> tuple[Any, Any, Any, Any, str]:
    """The arguments of `approximation_of`."""
    return options.segments, options.tolerance, options.encoding, options.breakpoints, "under"


def _distinct(plans: Iterable[ProblemFormulation]) -> list[ProblemFormulation]:
    return list({json.dumps(plan.to_dict(), default=repr): plan for plan in plans}.values())
