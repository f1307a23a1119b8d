"""The decomposition as a method of proof, and when `auto` takes it."""

from collections.abc import Mapping

from cvxlift.decomposition.blocks import blocks_of
from cvxlift.decomposition.functions import Functions
from cvxlift.decomposition.master import Master, master_of, own_rows
from cvxlift.lifting.lifted import Lifted
from cvxlift.terms.term import Term


def decomposed(lifted: Lifted, lines: Mapping[int, Term]) -> Master:
    functions = Functions(lifted, lines)
    blocks = blocks_of(functions)
    return master_of(functions, blocks, ~own_rows(functions, blocks))
