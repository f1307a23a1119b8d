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
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack

LEAST_BINARIES = 150  # the solver is quick with fewer
LEAST_SHARE_LIMITED = 0.5  # of the sites
MOST_ROWS = 0.3  # of the master, for each item


class Decomposition:
    """Of a problem whose terms are true, or else `lines`, by their columns.

    If it `is_asked` for, a problem without the structure raises `InputError`. Otherwise it is used
    only where it should beat the solver.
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
        if not (self._is_asked or _may_pay(self._lifted)) or self._lifted.is_infeasible:
            return None
        try:
            return self._found()
        except Unfit as cause:
            if not self._is_asked:
                return None
            text = f"the decomposition cannot take this problem: {cause}. Use method='auto'"
            raise InputError(text) from None

    def _found(self) -> Master | None:
        functions = BinaryFunctions(self._lifted, self._lines)
        blocks = blocks_of(functions)
        is_shared = ~own_rows(functions, blocks)
        is_limited = [any(own.is_limited for own in block.sums) for block in blocks]
        items = sum(len(block.items) for block in blocks)
        # Without capacities, cuts give as good a bound. Each shared row slows the ascent.
        pays = np.mean(is_limited) >= LEAST_SHARE_LIMITED
        pays &= is_shared[:-1].sum() <= MOST_ROWS * items
        return master_of(functions, blocks, is_shared) if pays or self._is_asked else None


def _may_pay(lifted: Lifted) -> bool:
    """A first look that costs nothing. A capacity is a long inequality, or limits a defined sum."""
    typed = lifted.canonical.model
    has_long_row = (np.diff(typed.rows.indptr)[typed.equalities :] > 2).any()
    has_definition = (abs(typed.rows.data[: typed.rows.indptr[typed.equalities]]) != 1).any()
    is_large = typed.integer.sum() >= LEAST_BINARIES
    return bool(is_large and lifted.all_terms and (has_long_row or has_definition))
