"""Choose an exact rewrite for each term: a cone or cuts if it has them, or refined chords."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from conic.binary_sums import has_cone
from conic.extension import Extension
from conic.nested_cones import ConeWriter
from conic.polymatroid import PolymatroidCuts, extremes
from conic.statements import sum_rewrite
from conic.strengthening import with_paying_chords
from cvxlift.decomposition.method import Decomposition
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.chain import lift
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.linearising import refusal_of
from cvxlift.solvers import solver_named
from cvxlift.solvers.builder import SPAN, with_cones
from cvxlift.solvers.separators import together
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.reformulation import Reformulation, Written
from cvxlift.solving.search import Search
from cvxlift.solving.treatments import Treatment
from cvxlift.terms.power import SQUARE_ROOT
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import AppliedTerm
from echelon_support.errors import InputError
from piecewise.polylines import SEGMENTS, with_tables
from piecewise.refinement import Refinement

CONE_METHODS = ("auto", "norm", "cuts")
NESTED, NORM, CUTS = Treatment("nested cones"), Treatment("norm"), Treatment("cuts")


class Conic(Reformulation):
    def _plan(self, search: Search) -> ExactPlan:
        model = self._model
        # Chords and priorities both say that branching is what closes the gap.
        quick_nodes = model.integer.sum() > self._lifted.model.integer.sum() or model.priority.any()
        return ExactPlan(search, model, cost_unit=1.0, quick_nodes=bool(quick_nodes))

    def _check_solver(self, solver: str | None) -> None:
        chosen = solver_named(solver or "scip")
        is_plain = self._settings["method"] == "norm" and self._base.model.cone_sizes
        if is_plain and not chosen.takes_cones:
            raise InputError(f"{chosen.title} takes no cones: use method='cuts', or SCIP")


def reformulate(problem: cp.Problem, method: str = "auto") -> Reformulation:
    """Write each nonlinear term exactly, as cones, cuts or rows.

    That is possible for a term on its convex side, for a concave cost of a sum of binaries, for the
    root of a positive semidefinite quadratic form, for a piecewise-linear term, and for the
    products and divisions that the manual lists.

    Parameters
    ----------
    problem : cvxpy.Problem
        As for `conic.solve`.
    method : str, default "auto"
        "norm" is the plain cone, where a term has one. "cuts" puts cuts in its place, which HiGHS
        can take too. "auto" is cuts, with chords as valid inequalities where they lift the bound.
        Where sites have capacities, its `solve` may use the decomposition of `conic.solve`.

    Returns
    -------
    Reformulation
        With `problem`, `terms` and `solve`.

    Raises
    ------
    InputError
        For a term or a product that has no such form.
    """
    require_method(method, CONE_METHODS)
    lifted = lift(problem, binary_forms=True, checks_domains=True)
    if lifted.bilinear and not lifted.is_infeasible:
        raise refusal_of(lifted, lifted.bilinear[0])
    return exact_model(lifted, method, may_refine=False)


def exact_model(lifted: Lifted, method: str, *, may_refine: bool) -> Reformulation:
    """Cones and cuts where they apply. The other terms get refined chords, or else are refused."""
    is_asked = method == "decomposition"
    decomposition = Decomposition(lifted, {}, is_asked=is_asked)
    base, trial = with_exact_terms(lifted, method), None
    left = [each for each in lifted.terms if each not in base.treatments]
    if left and not (may_refine or lifted.ranges.is_infeasible):
        raise _refusal(lifted, left[0])
    if method == "auto":
        nested = [each for each, how in base.treatments.items() if how == NESTED]
        trial = partial(with_paying_chords, lifted, base, nested)
    model: Reformulation = Conic(lifted, base, {"method": method}, trial)
    if left:
        model = Refinement(lifted, base, method, None, None, trial)
    model._decomposition = decomposition if is_asked or method == "auto" else None
    return model


def with_exact_terms(lifted: Lifted, method: str) -> Written:
    """Write each term that needs no refining. Cuts give way to cones with the method "norm"."""
    writer, treatments = ConeWriter(lifted, as_cones=method == "norm"), {}
    for each in lifted.terms if method != "adaptive" else ():
        if writer.fits(each):
            rewrites = writer.write(each)
        elif applied := _of_binaries(lifted, each):
            writer.sums[each.column] = applied
            writer.builder.unit[each.column] = _size(applied) / SPAN
            rewrites = [sum_rewrite(each, applied, as_cones=method == "norm")]
        else:
            continue
        is_norm = method == "norm" and each.side > 0 and has_cone(each.term)
        is_norm &= not isinstance(writer.sums.get(each.column, each).term, Extension)
        how = NESTED if writer.is_nested(each) else NORM if is_norm else CUTS
        is_table = method == "norm" and isinstance(each.term, Tabulated)
        treatments[each] = (SEGMENTS if is_table else how).by(*rewrites)
    model = writer.builder.build()
    cuts = PolymatroidCuts(writer.sums, model.cost) if writer.sums else None
    model = replace(model, separator=together([model.separator, cuts]))
    tables = [t for t in lifted.terms if isinstance(t.term, Tabulated) and t not in treatments]
    written = Written(with_cones(model) if method == "norm" else model, treatments)
    return with_tables(lifted, written, tables)


def _of_binaries(lifted: Lifted, each: TermColumn) -> AppliedTerm | None:
    """The term over its binaries, if polymatroid cuts can hold it."""
    term, argument = each.term, lifted.definitions.expand(each.argument)
    is_binary = len(argument.columns) and lifted.is_binary[argument.columns].all()
    if not is_binary or each.side * term.curvature >= 0 or term == SQUARE_ROOT:
        return None
    ends = extremes(argument)
    if term.start <= ends[0] and ends[1] <= term.end and np.isfinite(term.value(ends)).all():
        return AppliedTerm(term, argument)
    extension = None if lifted.fault_of(each) else Extension.of(term, *lifted.range_of(each))
    return AppliedTerm(extension, argument) if extension else None


def _size(applied: AppliedTerm) -> float:
    return float(np.abs(applied.term.image(*extremes(applied.argument))).max()) or 1.0


def require_method(method: str, known: Sequence[str]) -> None:
    if method not in known:
        raise InputError(f"method must be one of {', '.join(known)}, not {method!r}")


def _refusal(lifted: Lifted, each: TermColumn) -> InputError:
    argument = lifted.definitions.expand(each.argument)
    cause = "its argument depends on variables that are not binary"
    if not each.term.curvature:
        cause = lifted.fault_of(each) or "it is neither convex nor concave"
    elif lifted.is_binary[argument.columns].all():
        lifted.range_of(each)  # which names an argument that may leave its domain
        cause = "its argument has negative terms that outweigh its constant"
    return InputError(
        f"{each} has no exact cone: {cause}. conic.solve(problem) proves such a "
        "problem's optimum, as does piecewise.approximate(problem, breakpoints='adaptive')"
    )
