"""One call to a model file, for a network and for a user's own problem."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from echelon_support.problems import is_nl_file, is_problem, refuse_problems


def export(
    instance: Any,
    path: str | Path,
    *,
    method: str | None = None,
    segments: int | None = None,
    mean_segments: int | None = None,
    variance_segments: int | None = None,
    breakpoints: str | None = None,
    encoding: str | None = None,
    tolerance: float | None = None,
    formulation: str = "tight",
    cone_form: str = "auto",
) -> Any:
    """Write a model with readable names, for any solver.

    Parameters
    ----------
    instance : Instance, str, Path or cvxpy.Problem
        A network, the folder or workbook that holds it, or a bundled name such as "paper". Or a
        problem of your own, or an .nl file.
    path : str or Path
        Its ending picks the format: .lp, .mps, .cip or .cbf.
    method : str, default None
        "conic" or "piecewise". None means conic, unless a piecewise option is given.
    segments, breakpoints, encoding, tolerance
        As in `echelon.solve`, or for a problem as in `piecewise.approximate`.
    mean_segments, variance_segments, formulation
        For a network alone. See `echelon.solve`.
    cone_form : str, default "auto"
        As in `echelon.solve`, or for a problem the method of `conic.reformulate`.

    Returns
    -------
    ModelFile or ProblemFile
        The model's size, and a network's names. Its optimum is Z1*, or Z1' if it is piecewise.

    Raises
    ------
    InputError
        For bad input, an infeasible network, a term that has no cone, or a file that cannot be
        written.
    """
    options = {name: value for name, value in locals().items() if name not in ("instance", "path")}
    if is_problem(instance) or is_nl_file(instance):
        from compare.cases.problem.exporting import export_problem

        return export_problem(instance, Path(path), options)
    from compare.cases import network

    refuse_problems(instance)
    return network.export(instance, path, **options)
