"""The decomposition as a way to a proof, and when `auto` takes it.

Nothing that needs Numba is imported until the decomposition is chosen.
"""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from cvxlift.decomposition.blocks import blocks_of
from cvxlift.decomposition.functions import BinaryFunctions, Unfit
from cvxlift.decomposition.master import Master, master_of
from cvxlift.decomposition.own_rows import own_rows
from cvxlift.lifting.lifted import Lifted
from cvxlift.solving.attempts import Attempter
from cvxlift.solving.search import Search
from cvxlift.terms.term import Term
from echelon_support.stack import deep_stack

LEAST_BINARIES = 150  # the solver is quick with fewer
LEAST_SHARE_LIMITED = 0.5  # of the sites
MOST_ROWS = 0.3  # of the master, for each item


class Decomposition:
    """Of a problem whose terms are true, or else `lines`, by their columns.

    If it `is_asked` for, a problem without the structure raises `Unfit`. Otherwise it is used only
    where it should beat the solver.
    """

    def __init__(self, lifted: Lifted, lines: Mapping[int, Term], *, is_asked: bool) -> None:
        self._lifted, self._lines, self._is_asked = lifted, lines, is_asked
        if is_asked:
            _ = self._master

    def __call__(self, search: Search) -> Attempter | None:
        """How to make the search's first attempt, or None to leave it to the solver."""
        options = search.options
        is_solvers = options.solver or options.solver_options or options.verbose
        if (is_solvers and not self._is_asked) or self._master is None:
            return None
        with search.budget.excusing():
            from cvxlift.decomposition.tree import SiteTree
            from cvxlift.decomposition.warm_up import warm_up

            warm_up()
        search.settings["route"] = "decomposition"
        return partial(SiteTree, master=self._master)

    @cached_property
    @deep_stack()
    def _master(self) -> Master | None:
        lifted = self._lifted
        if self._is_asked:
            return None if lifted.is_infeasible else self._found()
        if lifted.is_binary.sum() < LEAST_BINARIES or not lifted.all_terms or lifted.is_infeasible:
            return None
        try:
            return self._found()
        except Unfit:
            return None

    def _found(self) -> Master | None:
        functions = BinaryFunctions(self._lifted, self._lines)
        blocks = blocks_of(functions)
        is_shared = ~own_rows(functions, blocks)
        is_limited = [any(own.is_limited for own in block.sums) for block in blocks]
        items = sum(len(block.items) for block in blocks)
        # Without capacities, cuts give as good a bound. Each shared row slows the ascent.
        pays = (
            np.mean(is_limited) >= LEAST_SHARE_LIMITED and is_shared.sum() <= MOST_ROWS * items + 1
        )
        return master_of(functions, blocks, is_shared) if pays or self._is_asked else None
