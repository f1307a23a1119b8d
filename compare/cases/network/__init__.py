"""The adapter for a network, and the network's own names that `compare` exports."""

# ruff: noqa: F401

from echelon import check, evaluate, frontier, scenarios, sensitivity, simulate, solve
from echelon.modelling import Model
from echelon.options import Options, SolveKeywords
from echelon.planning.records.frontier import Frontier
from echelon.planning.records.scenarios import ScenarioStudy
from echelon.planning.records.sensitivity import Sensitivity
from echelon.simulation.records import Simulation
from echelon.solving.evaluating import DesignSource
from echelon.solving.exporting import export
from echelon.suites import Sources, find_suite, holds_network
from instances import Result
from instances.generators import generate
from instances.loading import Source, refuse_overwrite
