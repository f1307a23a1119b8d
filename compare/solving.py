"""One call to the optimum, for a network and for a user's own problem."""

from __future__ import annotations

import inspect
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from echelon_support.errors import InputError
from echelon_support.limits import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from echelon_support.problems import is_nl_file, is_problem, refuse_problems

if TYPE_CHECKING:
    import cvxpy as cp

    from compare.cases.network import DesignSource, Result, SolveKeywords, Source
    from cvxlift.solvers.options import ProblemKeywords
    from cvxlift.solving.solution import Solution
    from cvxlift.solving.starting import Start

# Those of `echelon.solve`, which the signature shows without importing the network.
DEFAULTS = {
    **dict.fromkeys(("start", "baseline", "integration", "out")),
    **{"progress": False, "time_limit": DEFAULT_TIME_LIMIT, "gap": DEFAULT_GAP, "seed": 0},
    **{"threads": None, "solver": "scip", "solver_options": None},
    **{"formulation": "tight", "presolve": True, "cone_form": "auto"},
    **dict.fromkeys(("segments", "mean_segments", "variance_segments")),
    **dict.fromkeys(("breakpoints", "encoding", "tolerance")),
    "verbose": False,  # of `conic.solve`
}


@overload
def solve(
    instance: Source,
    *,
    start: DesignSource | None = None,
    baseline: DesignSource | None = None,
    integration: bool | None = None,
    out: str | Path | None = None,
    progress: bool = False,
    **options: Unpack[SolveKeywords],
) -> Result: ...
@overload
def solve(
    instance: cp.Problem,
    method: str = "auto",
    *,
    start: Start = None,
    progress: bool = False,
    **options: Unpack[ProblemKeywords],
) -> Solution: ...
def solve(instance: Any, method: str = "auto", **options: Any) -> Any:
    """Find the optimum with a bound on it: `echelon.solve` for a network, or else `conic.solve`.

    Parameters
    ----------
    instance : Instance, str, Path or cvxpy.Problem
        A network, the folder or workbook that holds it, or a bundled name such as "paper". Or a
        problem of your own with nonlinear terms. Or an .nl file, which takes the keywords that
        the command `echelon solve` takes for it, and whose solution has the file's names.
    method, start, progress, time_limit, gap, seed, threads, solver, solver_options
        As in those two functions. The defaults shown are a network's.
    baseline, integration, out, formulation, presolve, cone_form
        For a network alone. See `echelon.solve`.
    segments, mean_segments, variance_segments, breakpoints, encoding, tolerance
        For a network's piecewise method alone. See `echelon.solve`.
    verbose
        For a problem alone. See `conic.solve`.

    Returns
    -------
    Result or Solution
        Infeasibility, a time limit and Ctrl-C are results too.

    Raises
    ------
    InputError
        For bad input, or an option that only the other kind of `instance` has.
    SolveError
        If a solver fails, or two checks contradict each other.
    """
    if is_nl_file(instance):
        from compare.cases.problem.solving import solve_file

        if unknown := [name for name in options if name not in DEFAULTS]:
            raise TypeError(f"solve() got an unexpected keyword argument {unknown[0]!r}")
        return solve_file(instance, method=method, **options)
    if is_problem(instance):
        import conic

        function, kinds = conic.solve, "a network, not to a CVXPY problem"
    else:
        from compare.cases import network

        refuse_problems(instance)
        function, kinds = network.solve, "a CVXPY problem, not to a network"  # type: ignore[assignment]
    taken = inspect.signature(function).parameters
    if foreign := [name for name in options if name in DEFAULTS and name not in taken]:
        raise InputError(*(f"{name} applies to {kinds}" for name in foreign))
    return function(instance, method=method, **options)


_declared = inspect.signature(solve)
_keywords = (Parameter(name, Parameter.KEYWORD_ONLY, default=v) for name, v in DEFAULTS.items())
solve.__signature__ = _declared.replace(  # type: ignore[attr-defined]
    parameters=[*list(_declared.parameters.values())[:-1], *_keywords]
)
