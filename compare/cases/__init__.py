"""Whatever can be compared. Each kind of case has a folder, which is imported on first use."""

from compare.cases.comparable import Comparable
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solving.solution import Solution
from echelon_support.problems import is_nl_file, is_problem


def kind_of(thing: object) -> type[Comparable]:
    """The adapter for what a user passed, for one of its formulations, or for a result."""
    if is_problem(thing) or is_nl_file(thing) or isinstance(thing, ProblemOptions | Solution):
        from compare.cases.problem.case import ProblemCase

        return ProblemCase
    from compare.cases.network.case import ComparedNetwork

    return ComparedNetwork
