"""Solve the exact model beside piecewise ones, for a network or for a user's own problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

from compare.accuracy import Accuracy
from compare.cases import kind_of
from compare.comparison import DEFAULT_ACCURACY, Comparison, Sweep
from compare.exact_runs import ExactRun
from compare.settings import PAPER_SEGMENTS, crossed, listed
from cvxlift.solvers.options import SolverOptions
from echelon_support.errors import InputError
from echelon_support.keywords import keywords
from echelon_support.limits import LimitKeywords
from echelon_support.optimum import Optimum

if TYPE_CHECKING:
    import cvxpy as cp

    from compare.cases.network import Model, Source

DEFAULT_SEGMENTS = (1, 2, 4, 8, 16)


class SweepKeywords(LimitKeywords, total=False):
    solver_options: Mapping[str, Any] | None
    threads: int | None


class CompareKeywords(SweepKeywords, total=False):
    solver: str | None


@keywords(SolverOptions, solver=None, threads=None)
def compare(
    instance: Source | Model | cp.Problem,
    *,
    segments: int | Iterable[int] | None = None,
    breakpoints: Any = None,
    encoding: str | None = None,
    tolerance: float | None = None,
    formulation: str = "tight",
    presolve: bool = True,
    progress: bool = False,
    **options: Unpack[CompareKeywords],
) -> Comparison:
    """Solve the exact conic model, then the piecewise MILP at each number of segments.

    For a network, `formulation` and `solver` apply to the MILP, and `presolve` to both models.
    With split deliveries, for which cones are not exact, the exact side is the search.

    For a CVXPY problem, the exact side is solved as by `conic.solve`. The polylines are those of
    `piecewise.approximate`, `solver` applies to both sides, and the problem's variables are left at
    the best solution.

    Parameters
    ----------
    instance : Instance, str, Path, Model or cvxpy.Problem
        A network, the folder or workbook that holds it, or a bundled name such as "paper". Or a
        model from `echelon.build_model`, a problem of your own, or an .nl file.
    segments : int or list of int, default None
        Chords for each term. None means 4, or as many as a `tolerance` needs.
    breakpoints, encoding, tolerance, formulation, presolve
        As in `echelon.solve`. A problem takes the first three, as in `piecewise.approximate`.
    progress : bool, default False
        Show the best value and bound on standard error.

    Returns
    -------
    Comparison
        Z1*, and Z1' and Z2 for each MILP, in money per period or the problem's own unit.

    Raises
    ------
    InputError
        For bad input.
    SolveError
        If a solver fails, or one model's proof contradicts another's design.
    """
    if segments is None and tolerance is None:
        segments = PAPER_SEGMENTS
    counts = dict.fromkeys(listed("segments", segments))
    chords = crossed(counts, [breakpoints], [encoding], [formulation], [options["solver"]])
    settings = [setting | {"tolerance": tolerance} for setting in chords]
    limits = {name: value for name, value in options.items() if name != "solver"}
    found = _solved(instance, None, settings, limits | {"presolve": presolve}, progress)
    return Comparison(**found)


@keywords(SolverOptions, threads=None)
def sweep(
    instance: Source | Model | cp.Problem,
    *,
    segments: int | Iterable[int] = DEFAULT_SEGMENTS,
    breakpoints: str | Iterable[str] | None = None,
    encoding: str | Iterable[str] = "multiple-choice",
    formulation: str | Iterable[str] = "tight",
    solver: str | Iterable[str] | None = None,
    exact: str | Iterable[str] = "auto",
    accuracy: float = DEFAULT_ACCURACY,
    presolve: bool = True,
    progress: bool = False,
    **options: Unpack[SweepKeywords],
) -> Sweep:
    """Solve Z1* by each exact method, then the piecewise MILP for every combination of settings.

    The solves run one after another, so that their times compare.

    Parameters
    ----------
    instance : Instance, str, Path, Model or cvxpy.Problem
        A network, the folder or workbook that holds it, or a bundled name such as "paper". Or a
        model from `echelon.build_model`, a problem of your own, or an .nl file.
    segments : int or list of int, default (1, 2, 4, 8, 16)
        Chords for each term.
    breakpoints, encoding, formulation, solver : str or list of str
        As in `solve`; every combination is solved. The defaults are "paper", "multiple-choice",
        "tight" and "scip", but for a problem those of `piecewise.approximate` and its `solve`.
    exact : str or list of str, default "auto"
        The methods for Z1*: "conic", "minlp", or the Lagrangian search ("auto", "decomposition").
        For a problem, methods of `conic.solve`. `Sweep.exact_frame` has a row for each.
    accuracy : float, default 0.001
        The fraction of Z1* that `Sweep.cheapest` asks of a setting.
    presolve : bool, default True
        Let the search reduce a network's conic model or tight MILP before the solver runs. For a
        problem, let the decomposition take the solver's place where that should be quicker.
    progress : bool, default False
        Show the best value and bound on standard error.

    Returns
    -------
    Sweep
        Z1*, and Z1' and Z2 for each setting, in money per period or the problem's own unit.

    Raises
    ------
    InputError
        For bad input.
    SolveError
        If a solver fails, or one model's proof contradicts another's design.
    """
    if not (isinstance(accuracy, Real) and 0 < accuracy < 1):
        raise InputError(
            f"accuracy must be a fraction above 0 and below 1, such as 0.001, not {accuracy!r}"
        )
    settings = crossed(segments, breakpoints, encoding, formulation, solver)
    limits = {**options, "presolve": presolve}
    found = _solved(instance, listed("exact", exact), settings, limits, progress)
    return Sweep(**found, accuracy=float(accuracy))


def _solved(
    source: object,
    exact: Sequence[str] | None,
    settings: Sequence[Mapping[str, Any]],
    limits: Mapping[str, Any],
    progress: bool,
) -> dict[str, Any]:
    """The fields of a `Comparison`. Without `exact` methods, the case chooses one."""
    case = kind_of(source)(source)
    formulations = case.formulations(
        [case.exact_method] if exact is None else exact, settings, limits
    )
    results, was_interrupted = case.solve_in_turn(formulations, progress)
    optimum = Optimum.from_results(results)
    case.adopt(optimum.best)
    titles = [case.title_of(plan) for plan in formulations if plan.method != "piecewise"]
    named = zip(titles, results, strict=False)
    return {
        "instance": case.name,
        "z1": optimum.z1,
        "z1_bound": optimum.bound,
        "z1_proven": optimum.proven,
        "exact": results[0],
        "piecewise": tuple(Accuracy.of(result, optimum) for result in results[len(titles) :]),
        "exact_runs": tuple(ExactRun.of(title, result, optimum) for title, result in named),
        "interrupted": was_interrupted,
    }
