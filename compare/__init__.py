"""Exact against approximate. Each command of `echelon` is also a function here."""

from typing import TYPE_CHECKING

from compare.comparing import compare, sweep
from compare.comparison import Comparison, Sweep
from compare.exporting import export
from compare.solving import solve
from compare.study_record import Study
from compare.writing import save_figures, write_report
from echelon_support.errors import InputError, SolveError
from echelon_support.lazy import on_first_use

__all__ = [
    "Comparison",
    "Frontier",
    "InputError",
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

if TYPE_CHECKING:
    from compare.cases.network import (
        Frontier,
        ScenarioStudy,
        Sensitivity,
        Simulation,
        check,
        evaluate,
        frontier,
        generate,
        scenarios,
        sensitivity,
        simulate,
    )
    from compare.paper.running import experiment
    from compare.reformulation import formulations
    from compare.studying import study
else:  # so that a problem's user does not wait for the network
    __getattr__, __dir__ = on_first_use(
        __name__,
        dict.fromkeys(__all__, "compare.cases.network")
        | {
            "experiment": "compare.paper.running",
            "formulations": "compare.reformulation",
            "study": "compare.studying",
        },
    )
