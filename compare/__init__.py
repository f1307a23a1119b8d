"""Everything that runs methods side by side. Each command of `echelon` is a function here."""

from compare.comparison import Comparison, compare
from compare.evaluating import evaluate
from compare.solving import solve
from formulation.outcome import SolveError

__all__ = ["Comparison", "SolveError", "compare", "evaluate", "solve"]
