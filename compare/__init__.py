"""Everything that runs methods side by side. Each command of `echelon` is a function here."""

from compare import clock
from compare.checking import check
from compare.comparison import Comparison, compare
from compare.evaluating import evaluate
from compare.exporting import export
from compare.planning.frontier import Frontier, frontier
from compare.planning.scenarios import ScenarioStudy, scenarios
from compare.planning.sensitivity import Sensitivity, sensitivity
from compare.reformulation import formulations
from compare.reports import save_figures, write_report
from compare.simulation import Simulation, simulate
from compare.solving import solve
from compare.studies import Study, experiment, study
from compare.sweeping import Sweep, sweep
from formulation.outcome import SolveError
from instances.generators import generate

clock.imports_done()

__all__ = [
    "Comparison",
    "Frontier",
    "ScenarioStudy",
    "Sensitivity",
    "Simulation",
    "SolveError",
    "Study",
    "Sweep",
    "check",
    "compare",
    "evaluate",
    "experiment",
    "export",
    "formulations",
    "frontier",
    "generate",
    "save_figures",
    "scenarios",
    "sensitivity",
    "simulate",
    "solve",
    "study",
    "sweep",
    "write_report",
]
