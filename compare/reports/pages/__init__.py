"""What the page of each kind of record says and shows."""

from compare.reports.pages.experiment import experiment_page
from compare.reports.pages.formulations import formulations_page
from compare.reports.pages.planning import plan_page
from compare.reports.pages.simulation import simulation_page
from compare.reports.pages.solving import comparison_page, result_page
from compare.reports.pages.study import study_page
from compare.reports.pages.sweep import sweep_page

__all__ = [
    "comparison_page",
    "experiment_page",
    "formulations_page",
    "plan_page",
    "result_page",
    "simulation_page",
    "study_page",
    "sweep_page",
]
