"""Solve a network under constraints of the user's own.

Linear rows join the network, which is then solved like any other. Any other constraint goes to the
solver, after the search has found a bound, and perhaps a design, under the rows alone.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import cvxpy as cp

import conic
from cvxlift.affine import Affine
from cvxlift.lifting.expressions import NOTHING
from cvxlift.solvers.run import SolverRun
from cvxlift.solving.completing import UNUSED
from echelon.lagrangian.choice import search_for
from echelon.methods import METHODS
from echelon.models.added import are_met, sort_constraints, substituted
from echelon.models.designs import until_feasible
from echelon.models.grid import ChordGrid, grid_for
from echelon.models.milp import add_chords
from echelon.models.misocp import form_for
from echelon.models.open_model import OpenModel
from echelon.network.outcome import Outcome
from echelon.network.rows import LinearRows
from echelon.network.scaled import Assignment, Network
from echelon.network.scaling import simple_bound
from echelon.options import Options
from echelon.solving.dispatch import prepare, run_method
from echelon.solving.evaluating import DesignSource
from echelon.solving.results import checked_design, unpriced_result, with_design
from echelon.solving.warm_start import assignment_of, feasible_start
from echelon_support.budget import Budget, catching_interrupts
from echelon_support.errors import SolveError
from echelon_support.optimum import checked_bound
from echelon_support.progress import live_progress
from echelon_support.stack import deep_stack
from echelon_support.statuses import Status
from instances import Design, Evaluation, InputError, Result, evaluate

SETTLING_SECONDS = 10.0
# Of the time that is left: for the search, and for it to go on while its design meets everything.
SEARCH_SHARES = (0.3, 0.8)
MOST_STARTS = 5  # of the search's designs, the newest, are tried
LONGEST_QUOTE = 120
Answer = tuple[Outcome, Evaluation | None]  # the variables hold the values of its design


def solve_constrained(
    base: OpenModel,
    added: Sequence[cp.Constraint],
    options: Options,
    progress: bool,
    start: DesignSource | None = None,
) -> Result:
    """For resolved options. A piecewise model approximates the cost, and no added constraint."""
    instance, network = base.network.instance, base.network
    given = None if start is None else assignment_of(network, feasible_start(instance, start))
    if options.searches:
        prepare(options, instance)
    with catching_interrupts():
        solve = _ConstrainedSolve(base, added, options, progress)
        outcome, priced = solve.run() if given is None else solve.run_from(given)
    if priced is None:
        for variable in {*base.variables, *cp.Problem(NOTHING, list(added)).variables()}:
            variable.save_value(None)
    if not outcome.infeasible and (outcome.bound or 0.0) <= 0:
        outcome = replace(outcome, bound=simple_bound(network) * network.cost_unit)
    notes = (f"Constraints added to the network: {len(added):,}.",) * bool(added) + outcome.notes
    reasons = ("no design meets both the network's rules and the added constraints",)
    outcome = replace(outcome, notes=notes)
    result = unpriced_result(instance, options, outcome, solve.budget, reasons * outcome.infeasible)
    return with_design(result, instance, priced) if priced else result


class _ConstrainedSolve:
    def __init__(
        self, base: OpenModel, added: Sequence[cp.Constraint], options: Options, progress: bool
    ) -> None:
        self.base, self.added, self.options, self.progress = base, added, options, progress
        self.budget = Budget(options=options)
        self.network: Network = base.network
        self.grid: ChordGrid | None = None

    def run_from(self, start: Assignment) -> Answer:
        """As `run`. The answer is no dearer than a user's start that meets the constraints."""
        if not self._meets(start, self.added, self._settling()):
            outcome, priced = self.run()
            note = f"{UNUSED}: it was not found to meet the added constraints."
            return replace(outcome, notes=(*outcome.notes, note)), priced
        cost = self._adopt(start).cost or 0.0
        outcome, priced = self.run(start)
        if outcome.infeasible:
            raise SolveError("methods disagree: no design was found, but the start is one")
        if priced and (priced.cost or 0.0) <= cost:
            return outcome, priced
        self._meets(start, self.added, self._settling())
        note = "The method found nothing cheaper than the design that it began from, which is kept."
        kept = replace(outcome, assignment=start, notes=(*outcome.notes, note))
        return self._closed(kept, self._adopt(start))

    def _settling(self) -> Budget:
        return Budget.regardless(SETTLING_SECONDS, self.options)

    def run(self, start: Assignment | None = None) -> Answer:
        """`start` meets every constraint."""
        base, options, others = self.base, self.options, list(self.added)
        takes_chords = METHODS[options.method].takes_chords
        # The search knows only the chords of plain sums.
        searches = options.searches and not (takes_chords and self.network.stock)
        if searches or self.network.has_splits:
            rows, others = sort_constraints(base, self.added)
            self.network = replace(
                base.network, added=LinearRows.stacked([base.network.added, rows])
            )
            if not others:
                return self._with_rows_alone(start)
        if options.method == "decomposition" or self.network.has_splits:
            number = 1 + [each is others[0] for each in self.added].index(True)
            who, remedy = "the decomposition method", "Use auto or conic for"
            if self.network.has_splits:
                who, remedy = "a model with split_deliveries", "Rewrite or remove"
            raise InputError(
                f"{who} takes only constraints that are linear in open sites, sources, assignments "
                f"and loads. {remedy} added constraint {number}: {_quoted(others[0])}"
            )
        self.grid = grid_for(self.network, base.domain, options) if takes_chords else None
        return self._search_then_solver(others, start) if searches else self._by_solver(start)

    def _with_rows_alone(self, start: Assignment | None) -> Answer:
        with live_progress(self.options.method, self.progress) as show:
            spent = self.budget.elapsed
            self.budget = Budget(options=self.options, spent=spent, start=start, on_progress=show)
            outcome = run_method(self.network, self.base.domain, self.options, self.budget)
        if outcome.assignment is None:
            return outcome, None
        priced = self._adopt(outcome.assignment)
        if not are_met(self.added):
            raise SolveError("the search's design breaks an added constraint")
        return outcome, priced

    def _search_then_solver(
        self, others: Sequence[cp.Constraint], start: Assignment | None
    ) -> Answer:
        bound, nodes = 0.0, 0
        for share in SEARCH_SHARES:
            found, designs = self._search(share, start)
            if found.infeasible:
                return self._closed(self._alone(found), None)
            bound, nodes = max(bound, found.bound or 0.0), nodes + (found.nodes or 0)
            start = next((each for each in designs if self._meets(each, others)), start)
            if start is None or start is not found.assignment:
                break
            if found.finished or self.budget.stop_reason:
                note = "The search's design met the constraints that only a solver takes."
                found = replace(found, bound=bound, nodes=nodes, notes=(note,))
                return self._closed(self._alone(found), self._adopt(start))
        seconds = self.budget.elapsed
        self.budget.report(math.inf, bound, final=True)
        solved, priced = self._by_solver(start)
        solved = replace(solved, presolve_seconds=seconds, nodes=nodes + (solved.nodes or 0))
        if solved.infeasible:
            if start is not None:
                raise SolveError("methods disagree: the solver has no design, but the search has")
            return solved, None
        bound = checked_bound(bound, solved.objective or math.inf, "the search")
        solved = replace(solved, bound=max(bound, solved.bound or 0.0))
        if start is not None and self._value(start) < (solved.objective or math.inf):
            self._meets(start, others, self._settling())
            solved, priced = replace(solved, assignment=start), self._adopt(start)
        return self._closed(solved, priced)

    def _alone(self, found: Outcome) -> Outcome:
        """Marked as after any other presolve that leaves a solver nothing to do."""
        if self.grid:
            return replace(found, presolve_seconds=self.budget.elapsed)
        return replace(found, method=found.method or "decomposition")

    def _search(self, share: float, start: Assignment | None) -> tuple[Outcome, list[Assignment]]:
        """Under the rows alone. Also returns its last few designs, the best first."""
        designs: list[Assignment] = []
        with live_progress("search", self.progress) as show:
            seconds, exact = share * self.budget.remaining, self.options.for_search()
            own = Budget(seconds, exact, start=start, on_progress=show, on_solution=designs.append)
            if self.grid:
                found = search_for(self.grid.network_on_chords(), self.base.domain, own).run()
            else:
                found = run_method(self.network, self.base.domain, exact, own)
        if found.assignment is None:
            return found, []
        return found, [found.assignment, *designs[-2::-1]][:MOST_STARTS]

    def _adopt(self, assignment: Assignment) -> Evaluation:
        """Check and price the design, and give the model's variables its values."""
        design = self.network.design(assignment)
        priced = checked_design(self.network.instance, design, self.options.method)
        self.base.set_design(assignment, priced.design.supply or ())
        return priced

    def _value(self, assignment: Assignment) -> float:
        """The design's value in the model, with the cheapest purchases."""
        return (self.grid or ChordGrid(self.network, (0, 0), {})).value(assignment)

    def _meets(
        self, assignment: Assignment, others: Sequence[cp.Constraint], budget: Budget | None = None
    ) -> bool:
        """Whether the design is shown to. If so, the user's own variables have values that fit."""
        self._adopt(assignment)
        budget, ours = budget or self.budget, {v.id for v in self.base.variables}
        is_open = [any(v.id not in ours for v in each.variables()) for each in others]
        if not are_met([each for each, has in zip(others, is_open, strict=True) if not has]):
            return False
        if not any(is_open):
            return True
        fixed = {id(variable): cp.Constant(variable.value) for variable in self.base.variables}
        with deep_stack():
            left = [substituted(c, fixed) for c, has in zip(others, is_open, strict=True) if has]
        seconds = min(SETTLING_SECONDS, budget.remaining / MOST_STARTS)
        with suppress(InputError):  # the whole model will be refused too, in the user's own terms
            problem, solver = cp.Problem(NOTHING, left), self.options.solver
            return conic.solve(problem, solver=solver, time_limit=seconds).value is not None
        return False

    def _by_solver(self, start: Assignment | None) -> Answer:
        model, options, unit = self.base.joined_by(self.added), self.options, self.network.cost_unit
        form = form_for(self.network, model.domain, options)

        def attempt(cuts: list[Affine]) -> tuple[SolverRun, Outcome]:
            lanes = cp.hstack(model.binaries)
            rows = [cut.weights @ lanes[cut.columns] + cut.constant <= 0 for cut in cuts]
            found = model.joined_by(rows).solve(form, options, self.budget, self.progress, start)
            # The caller keeps the design, even if the solver had no time to complete it.
            notes = tuple(note for note in found.notes if not note.startswith(UNUSED))
            run = SolverRun(
                found.stopped_by,
                solution=None if found.value is None else lanes.value,
                objective=math.inf if found.value is None else found.value / unit,
                bound=-math.inf if found.bound is None else found.bound / unit,
                infeasible=found.status == Status.INFEASIBLE,
                nodes=found.nodes,
            )
            return run, Outcome(found.stopped_by, model=found.model, notes=notes)

        if self.grid:
            add_chords(model, self.grid, str(options.encoding))
        else:
            model.add_roots(form)
        outcome = until_feasible(self.network, model.lanes, self.budget, attempt)
        outcome = replace(outcome, method="piecewise" if self.grid else "conic")
        if outcome.assignment is None:
            return self._closed(outcome, None)
        design = self.network.design(outcome.assignment)
        # Otherwise the evaluator buys in the cheapest way, which the constraints may forbid.
        if any(v is model.supply for row in self.added for v in row.variables()):
            design = self._with_purchases(model, design)
        priced = checked_design(self.network.instance, design, options.method)
        model.set_purchases(priced.design.supply or ())
        return self._closed(outcome, priced)

    def _with_purchases(self, model: OpenModel, design: Design) -> Design:
        """Binaries that are only nearly whole blur the purchases, so fix them if need be."""
        bought, options = replace(design, supply=model.shipments()), self.options
        if evaluate(self.network.instance, bought).feasible:
            return bought
        fixed = model.joined_by([each == each.value for each in model.binaries])
        form = form_for(self.network, model.domain, options)
        settled = fixed.solve(form, options, Budget(SETTLING_SECONDS, options), progress=False)
        return bought if settled.value is None else replace(design, supply=model.shipments())

    def _closed(self, outcome: Outcome, priced: Evaluation | None) -> Answer:
        """With the design's value in the model, and the chords' description."""
        value, grid = priced.cost if priced else None, self.grid
        if grid and value is not None and outcome.assignment is not None:
            value -= grid.shortfall(outcome.assignment)
        bound = outcome.bound
        best = math.inf if value is None else value
        self.budget.report(best, min(bound or -math.inf, best), final=True)
        described = grid.describe(outcome.assignment) if grid else None
        return replace(outcome, objective=value, bound=bound, approximation=described), priced


def _quoted(constraint: cp.Constraint) -> str:
    text = " ".join(str(constraint).split())
    return text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}..."
