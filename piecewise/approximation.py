"""Any problem with terms, as a piecewise-linear MILP.

Let p be a polyline in place of a concave term f, with an error of at most e. Then for any x,

    chords:    f(x) - e <= p(x) <= f(x),    so y >= p(x) relaxes y >= f(x);
    tangents:  f(x) <= p(x) <= f(x) + e,    so y >= p(x) restricts it.

The paper's MILP is made of such chords (Guerrero Campanur et al., 2018). For a convex term, chords
and tangents change places. So they do for a term that the problem holds from above, as y <= f(x).
"""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxlift.decomposition.method import Decomposition
from cvxlift.lifting.blocks import NONMONOTONE
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.chain import lift
from cvxlift.lifting.convex_sides import with_convex_halves
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solving.bounding import with_limits_from_objective
from cvxlift.solving.reformulation import Reformulation, Written, searched
from cvxlift.terms.power import Power
from cvxlift.terms.table import Tabulated
from echelon_support.arrays import Floats
from echelon_support.budget import Budget
from echelon_support.errors import InputError
from piecewise.breakpoints import RULES, SEGMENTS, fewest_segments, placed
from piecewise.chords import ENCODINGS, SOS2, Chords
from piecewise.polylines import Polylines, weights_in_objective
from piecewise.refinement import Refinement

DEFAULT_SEGMENTS = 4
MOST_PIECES = 5_000_000  # of all terms together: more would fill the memory
SIDES = ("under", "over")
BAD_POINTS = "breakpoints must be a rule, or points that are finite, rising, and in their domain"
FLOOR_GAP, FLOOR_SECONDS = 0.05, 10.0  # of the rough solve that a tolerance is measured against


def approximate(
    problem: cp.Problem,
    segments: int | None = None,
    *,
    tolerance: float | None = None,
    encoding: str | None = None,
    breakpoints: str | ArrayLike | Sequence[ArrayLike] = "balanced",
    side: str = "under",
) -> Reformulation:
    """Replace each nonlinear term by a polyline.

    A term that CVXPY itself writes as rows or second-order cones where it stands, such as a
    minimised square, stays exact.

    Parameters
    ----------
    problem : cvxpy.Problem
        As for `conic.solve`. Each term's argument must stay within its domain, and be bounded by
        the constraints or by the objective.
    segments : int, default None
        Pieces for each term, or to start from if they are adaptive. None means 4, or as many as
        `tolerance` needs.
    tolerance : float, default None
        Use the fewest segments whose error is certainly within this fraction of the optimum. If a
        term stands in a constraint, the fraction is of each term's greatest size.
    encoding : str, default None
        "multiple-choice", "incremental", "logarithmic", or "sos2" for SCIP. None means the first.
        With that one, `solve` may use the decomposition where sites have capacities.
    breakpoints : str, vector or list of vectors, default "balanced"
        A rule of `make_breakpoints`; "adaptive", which refines the chords until the optimum is
        proven; the points themselves; or points for each term, in the order of `terms`. The ends of
        an argument's range join points that do not reach them.
    side : str, default "under"
        "under" relaxes the problem, as chords do for a concave cost. "over" restricts it, as
        tangents do for that cost, so its solutions are always feasible. Tangents touch at the given
        points, or else lie parallel to the rule's chords.

    Returns
    -------
    Reformulation
        With `problem`, `terms` and `solve`.

    Raises
    ------
    InputError
        For bad options, an argument that is unbounded or leaves its domain, or an unknown term.
    """
    check_options(segments, tolerance, encoding, breakpoints, side)
    lifted = with_limits_from_objective(lift(problem, approximating=True, checks_domains=True))
    return approximation_of(lifted, segments, tolerance, encoding, breakpoints, side)


def check_options(
    segments: Any, tolerance: Any, encoding: Any, breakpoints: Any, side: Any
) -> None:
    """Raises `InputError` with every fault."""
    rule, faults = breakpoints if isinstance(breakpoints, str) else None, []
    choices = {
        "encoding": (encoding, (*ENCODINGS, SOS2)),
        "breakpoints": (rule, (*RULES, "adaptive")),
        "side": (side or "", SIDES),
    }
    for name, (value, known) in choices.items():
        if value is not None and value not in known:
            faults.append(f"{name} must be one of {', '.join(known)}, not {value!r}")
    if segments is not None and not (isinstance(segments, Integral) and SEGMENTS.holds(segments)):
        faults.append(f"segments must be {SEGMENTS.wanted}, not {segments!r}")
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        faults.append(f"tolerance must be a fraction above 0 and below 1, not {tolerance!r}")
    if sum((segments is not None, tolerance is not None, rule is None)) > 1:
        faults.append("give only one of segments, a tolerance and breakpoints of your own")
    if rule == "adaptive" and (side == "over" or tolerance is not None):
        faults.append(
            "adaptive breakpoints refine chords until solve's gap: drop side and tolerance"
        )
    if faults:
        raise InputError(*faults)


def approximation_of(
    lifted: Lifted,
    segments: int | None,
    tolerance: float | None,
    encoding: str | None,
    breakpoints: Any,
    side: str,
) -> Polylines:
    """As `approximate`, with options that are checked already."""
    rule = breakpoints if isinstance(breakpoints, str) else "given"
    held = [each for each in lifted.terms if each.monotonicity == NONMONOTONE]
    held = [each for each in held if not isinstance(each.term, Tabulated)]
    if side == "over" and held:
        raise InputError(
            f"{held[0]} is held from both sides, so no tangent is feasible. Use side='under', or "
            "write its equality as an inequality"
        )
    if (segments or 0) * len(lifted.terms) > MOST_PIECES:
        raise InputError(
            f"{segments:,} segments for each of {len(lifted.terms):,} terms make more than "
            f"{MOST_PIECES:,} pieces. Use fewer, or breakpoints='adaptive'"
        )
    if rule == "adaptive":
        return _refined(lifted, segments, encoding)
    if rule == "given":
        lines = _through_points(lifted, breakpoints, side)
    else:
        if tolerance is not None:
            segments = _fewest_segments(lifted, rule, side, tolerance)
        segments = int(segments or DEFAULT_SEGMENTS)
        lines = _by_rule(lifted, rule, side, segments)
    settings = {
        "method": "piecewise",
        "segments": segments or max((line.segments for line in lines.values()), default=0),
        "breakpoints": rule,
        "encoding": encoding or ENCODINGS[0],
        "side": side,
    }
    model = Polylines(lifted, Written(lifted.model, {}), lines, settings)
    tables = {
        t.column: Tabulated(tuple(line.points), tuple(line.values)) for t, line in lines.items()
    }
    # The model's cost is that of these tables only if each term has one, and stands in no product.
    is_plain = len(tables) == len(lines) and not lifted.products
    if is_plain and side == "under" and settings["encoding"] == ENCODINGS[0]:
        model._decomposition = Decomposition(lifted, tables, is_asked=False)
    return model


def _refined(lifted: Lifted, segments: int | None, encoding: str | None) -> Refinement:
    exact = with_convex_halves(lifted)
    return Refinement(exact, Written(exact.model, {}), "piecewise", segments, encoding)


def _by_rule(lifted: Lifted, rule: str, side: str, segments: int) -> dict[TermColumn, Chords]:
    lines = {}
    for each in lifted.terms:
        (low, high), term = lifted.range_of(each), each.term
        least = _least_positive(lifted, each) if rule == "geometric" and low == 0 < high else low
        points = placed(term, low, high, segments, rule if low < high else "paper", least)
        line = _fitted(each, points, side)
        lines[each] = line or Chords.through(term, points).parallel_tangents()
    return lines


def _fitted(each: TermColumn, points: Floats, side: str) -> Chords | None:
    """The polyline with these breakpoints, or None if it must be made of tangents alone.

    A table keeps its own segments, unless it is convex or concave and has more of them.
    """
    term, way = each.term, each.side * (-1 if side == "over" else 1)
    if isinstance(term, Tabulated):
        exact = Chords.exact(term, points[0], points[-1], each.side)
        if not term.curvature or exact.segments < len(points):
            return exact
    if term.curvature:
        return Chords.through(term, points) if way * term.curvature < 0 else None
    return Chords.enclosing(term, points, way)


def _least_positive(lifted: Lifted, each: TermColumn) -> float:
    argument = lifted.definitions.expand(each.argument)
    if len(argument.columns) and lifted.model.integer[argument.columns].all():
        return float(np.abs(argument.weights).min())
    raise InputError(
        f"geometric breakpoints need an argument that stays above 0, and that of {each} does not. "
        "Use balanced ones"
    )


def _through_points(lifted: Lifted, given: Any, side: str) -> dict[TermColumn, Chords]:
    columns = dict.fromkeys(each.column for each in lifted.terms)
    try:
        vectors = [given] * len(columns) if np.ndim(given[0]) == 0 else list(given)
        vectors = [np.array(vector, float) for vector in vectors]
    except (TypeError, LookupError, ValueError) as error:
        raise InputError(BAD_POINTS) from error
    if len(vectors) != len(columns):
        raise InputError(f"breakpoints lists {len(vectors)} sets for {len(columns)} terms")
    lines, by_column = {}, dict(zip(columns, vectors, strict=True))
    for each in lifted.terms:
        points, (low, high), term = by_column[each.column], lifted.range_of(each), each.term
        is_vector = points.ndim == 1 and len(points) and np.isfinite(points).all()
        is_foreign = isinstance(term, Power) and is_vector and points[0] < term.start
        if not is_vector or is_foreign or (np.diff(points) <= 0).any():
            raise InputError(BAD_POINTS)
        points = np.unique([min(low, points[0]), *points, max(high, points[-1])])
        is_usable = (points >= term.start) & (points <= term.end) & np.isfinite(term.value(points))
        points = np.unique([*points[is_usable], *([] if is_usable.all() else [low, high])])
        if (line := _fitted(each, points, side)) is None:
            line = Chords.tangents(term, points[np.isfinite(term.slope(points))], low, high)
        elif line.is_exact:
            line = Chords.enclosing(term, np.array([low, high]), each.side)
        else:
            line = line.restricted(low, high)
        lines[each] = line
    return lines


def _fewest_segments(lifted: Lifted, rule: str, side: str, tolerance: float) -> int:
    weights = weights_in_objective(lifted)
    whole = _least_optimum(lifted) if weights and any(weights.values()) else 1.0

    def error(segments: int) -> float:
        lines = _by_rule(lifted, rule, side, segments).items()
        if weights is not None:
            return math.fsum(weights[each] * line.max_error() for each, line in lines)
        tops = (np.abs(t.term.image(*lifted.range_of(t))).max() or 1.0 for t, _ in lines)
        return max(line.max_error() / top for (_, line), top in zip(lines, tops, strict=True))

    return fewest_segments([error], tolerance, whole, rule)[0]


def _least_optimum(lifted: Lifted) -> float:
    """The least size that the optimum can have."""
    rough = _refined(lifted, None, None)
    seconds = min(FLOOR_SECONDS, lifted.budget.time_limit)
    options = ProblemOptions(gap=FLOOR_GAP)
    search = searched(rough, options, Budget(seconds, options))
    if search.bound == math.inf or search.is_unbounded:
        return math.inf
    return max(search.bound, -search.cost, 0.0)
