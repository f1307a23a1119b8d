"""Our cuts, for terms and cones, inside SCIP's tree."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_HEURTIMING, SCIP_RESULT

from cvxlift.affine import Affine
from cvxlift.solvers.outer import Outer
from cvxlift.solvers.rounds import Relaxation
from echelon_support.arrays import Floats
from echelon_support.budget import Budget, interrupted

SETTINGS: dict[str, object] = {
    # These reason on the rows alone, and cannot see the separator's constraints.
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    # The cuts close most of the gap, but only over many rounds.
    "separating/maxroundsroot": -1,
    "separating/maxstallroundsroot": 30,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
}
# Tangents are dense and never quite close in, so branching pays sooner.
FOR_CONES: dict[str, object] = {
    "separating/aggregation/freq": -1,
    "separating/gomory/freq": -1,
    "separating/maxstallroundsroot": 5,
    "separating/maxrounds": 2,
    "branching/relpscost/maxreliable": 1,
}
FOR_TANGENTS: dict[str, object] = {"separating/maxstallroundsroot": 10}
# Where each LP is large and the integers are few, a node costs less than a look ahead or a dive.
FOR_LARGE_LPS: dict[str, object] = {
    "branching/pscost/priority": 1_000_000,
    "propagating/probing/maxprerounds": 0,
}
LARGE_LP_ROWS, ROWS_PER_INTEGER = 500, 20
LEAST_DEPTH = 1e-3  # of a cone's radius: a shallower tangent waits until the integers are whole
LAST = -5_000_000  # enforced and checked once integrality and the rows hold
FIRST_COMPLETIONS, NODES_PER_COMPLETION = 10, 20


def add_cuts(
    model: pyscipopt.Model,
    columns: Sequence[pyscipopt.Variable],
    outer: Outer,
    budget: Budget,
    failures: list[BaseException],
) -> None:
    """What a callback raises joins `failures`, since raising through SCIP would lose it."""
    handler = _Handler(columns, outer, failures)
    model.includeConshdlr(handler, "terms", "cuts", 1, LAST, LAST, sepafreq=1, maxprerounds=0)
    model.addPyCons(model.createCons(handler, "terms", propagate=False))
    timing = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE | SCIP_HEURTIMING.BEFORENODE
    model.setParams(SETTINGS | (FOR_CONES if len(outer.cuts.cones) else {}))
    model.setParams(FOR_TANGENTS if outer.cuts.has_tangents else {})
    rows, integers = outer.linear.linear_rows, outer.linear.integer.sum()
    if outer.cuts.has_tangents and rows > max(LARGE_LP_ROWS, ROWS_PER_INTEGER * integers):
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(FOR_LARGE_LPS | FOR_CONES)
    model.includeHeur(_Repair(handler, budget), "radii", "raises the radii", "R", timingmask=timing)


class _Handler(pyscipopt.Conshdlr):
    def __init__(
        self, columns: Sequence[pyscipopt.Variable], outer: Outer, failures: list[BaseException]
    ) -> None:
        self.columns, self.outer, self.separator = columns, outer, outer.cuts
        self.failures = failures
        self.watched = np.union1d(self.separator.members, self.separator.radii)
        self.transformed: list[pyscipopt.Variable] = []
        self.candidates: list[Floats] = []
        self._enforced = np.zeros(0)

    def guarded(self, step: Callable[[], int], otherwise: int) -> dict[str, int]:
        try:
            if interrupted():  # no event marks the rounds of cuts at a node
                self.model.interruptSolve()
            return {"result": step()}
        except BaseException as failure:
            self.failures.append(failure)
            self.model.interruptSolve()
            return {"result": otherwise}

    def consinitsol(self, constraints: Any) -> None:
        self.transformed = [self.model.getTransformedVar(column) for column in self.columns]

    def conslock(self, constraint: Any, locktype: int, positive: int, negative: int) -> None:
        both = positive + negative
        for column in self.separator.members.tolist():
            self.model.addVarLocksType(self.columns[column], locktype, both, both)
        for column, sign in zip(self.separator.radii.tolist(), self.separator.signs, strict=True):
            down, up = (positive, negative) if sign > 0 else (negative, positive)
            self.model.addVarLocksType(self.columns[column], locktype, down, up)

    def conssepalp(self, *_: Any) -> dict[str, int]:
        return self.guarded(lambda: self._cut(SCIP_RESULT.DIDNOTFIND), SCIP_RESULT.DIDNOTRUN)

    def consenfolp(self, *_: Any) -> dict[str, int]:
        return self.guarded(lambda: self._cut(SCIP_RESULT.FEASIBLE), SCIP_RESULT.CUTOFF)

    def consenfops(self, *_: Any) -> dict[str, int]:
        return self.guarded(lambda: self._check(None, SCIP_RESULT.SOLVELP), SCIP_RESULT.CUTOFF)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
        refused = SCIP_RESULT.INFEASIBLE
        return self.guarded(lambda: self._check(solution, refused), refused)

    def _check(self, solution: Any, otherwise: int) -> int:
        x = np.array([self.model.getSolVal(solution, column) for column in self.columns])
        if not self.separator.at(x):
            return SCIP_RESULT.FEASIBLE
        self.candidates.append(x)
        return otherwise

    def _cut(self, if_none: int) -> int:
        x, transformed = np.zeros(len(self.columns)), self.transformed
        x[self.watched] = [transformed[column].getLPSol() for column in self.watched.tolist()]
        must = if_none == SCIP_RESULT.FEASIBLE
        cuts = self.separator.at(x, 0.0 if must else LEAST_DEPTH)
        if cuts and must:
            point = np.append(x, self.model.getCurrentNode().getNumber())
            if np.array_equal(point, self._enforced):  # the cuts are too fine to move the LP
                return if_none
            self._enforced = point
        if cuts and not self.model.getNLPBranchCands():
            self.candidates.append(np.array([column.getLPSol() for column in transformed]))
        if any(self._add(cut, must) for cut in cuts):
            return SCIP_RESULT.CUTOFF
        return SCIP_RESULT.SEPARATED if cuts else if_none

    def _add(self, cut: Affine, must: bool) -> bool:
        """Whether the cut shows the node to be infeasible."""
        model = self.model
        row = model.createEmptyRowUnspec("", lhs=None, rhs=-cut.constant, local=False)
        model.cacheRowExtensions(row)
        for column, weight in zip(cut.columns.tolist(), cut.weights.tolist(), strict=True):
            model.addVarToRow(row, self.transformed[column], weight)
        model.flushRowExtensions(row)
        is_infeasible = model.addCut(row, forcecut=True)
        model.releaseRow(row)
        return bool(is_infeasible)


class _Repair(pyscipopt.Heur):
    """SCIP's heuristics set the radii too low. Their solutions often hold once those are raised."""

    def __init__(self, handler: _Handler, budget: Budget) -> None:
        self.handler, self.budget = handler, budget
        self._completed: set[bytes] = set()

    def heurexec(self, *_: Any) -> dict[str, int]:
        return self.handler.guarded(self._try_candidates, SCIP_RESULT.DIDNOTRUN)

    def _try_candidates(self) -> int:
        handler, model, result = self.handler, self.model, SCIP_RESULT.DIDNOTFIND
        matrices = handler.outer.linear
        candidates, handler.candidates = handler.candidates, []
        for raised in map(handler.separator.repaired, candidates):
            if matrices.cost_at(raised) >= model.getPrimalbound():
                continue
            x: Floats | None = raised
            cuts = handler.separator
            if len(cuts.cones) or (cuts.has_tangents and not self._fits(raised)):
                x = self._completion(raised)
            if x is None or not self._fits(x):
                continue
            solution = model.createOrigSol(self)
            for column in np.flatnonzero(x).tolist():
                model.setSolVal(solution, handler.columns[column], x[column])
            if model.trySol(solution, printreason=False):
                result = SCIP_RESULT.FOUNDSOL
        return result

    def _fits(self, x: Floats) -> bool:
        matrices = self.handler.outer.linear
        at = matrices.rows @ x
        return not ((at > matrices.rhs + 1e-6) | (at < matrices.row_lower - 1e-6)).any()

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.handler.outer, self.budget)

    def _completion(self, x: Floats) -> Floats | None:
        """The best solution with the same integers. That takes LPs, so only so many are tried."""
        key = (x[self.handler.outer.linear.integer].round() + 0.0).tobytes()
        allowed = FIRST_COMPLETIONS + self.model.getNTotalNodes() / NODES_PER_COMPLETION
        if key in self._completed or len(self._completed) >= allowed:
            return None
        self._completed.add(key)
        if self.handler.separator.has_tangents:
            return self._relaxation.completed(x)[1]
        return self.handler.separator.completed(x, self.budget)
