"""What scenarios, sensitivity runs and frontiers say, in the terminal and on their pages alike."""

from echelon.planning.pages.frontier import frontier_summary
from echelon.planning.pages.scenarios import scenarios_summary
from echelon.planning.pages.sensitivity import sensitivity_summary
from echelon.planning.pages.summary import Summary
from echelon.planning.records.frontier import Frontier
from echelon.planning.records.plan import Plan
from echelon.planning.records.scenarios import ScenarioStudy
from echelon.planning.records.sensitivity import Sensitivity


def summary_of(plan: Plan) -> Summary:
    match plan:
        case ScenarioStudy():
            return scenarios_summary(plan)
        case Sensitivity():
            return sensitivity_summary(plan)
    assert isinstance(plan, Frontier)
    return frontier_summary(plan)
