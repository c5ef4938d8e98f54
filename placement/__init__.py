"""Placement of measurement devices on radial distribution grids.

The names here are the public interface. Modules below this package may change between releases.
"""

from placement.check import Check, Repair
from placement.errors import (
    FileError,
    GridError,
    MissingExtraError,
    PlacementError,
    PlacementWarning,
    PowerFlowError,
    SettingsError,
)
from placement.estimation.distflow import PowerFlow, power_flow
from placement.front import Front, FrontPoint, solve_front
from placement.grid.build import build_grid
from placement.grid.from_arrays import grid_from_arrays
from placement.grid.network import Branch, Bus, Load, Network, Scenario, Shunt, Source, Switch
from placement.grid.tree import Grid
from placement.monitoring.estimating import estimate
from placement.monitoring.readings import Readings, Sensor
from placement.monitoring.result import Estimate
from placement.monitoring.suspects import Suspect
from placement.oracles.analytic import AnalyticOracle
from placement.oracles.montecarlo import MonteCarloOracle
from placement.oracles.protocol import Oracle, meets_limits
from placement.problem import Problem
from placement.provenance import package_version
from placement.readers import read_grid
from placement.readers.own_tables import write_grid
from placement.readers.planning import read_costs, read_groups, read_scenarios
from placement.readers.readings import read_readings
from placement.report.writing import write_report
from placement.result import Result, Role, Status
from placement.settings import Limits, Precision
from placement.solving import solve
from placement.strategy import Progress, Proposal, Run, Step, Strategy, strategy_names
from placement.studies import Study, StudyProgress, compare, sweep
from placement.study_file import StudyFile, read_study
from placement.uncertainty import Target, Uncertainty, evaluate

__version__ = package_version()

__all__ = [
    "AnalyticOracle",
    "Branch",
    "Bus",
    "Check",
    "Estimate",
    "FileError",
    "Front",
    "FrontPoint",
    "Grid",
    "GridError",
    "Limits",
    "Load",
    "MissingExtraError",
    "MonteCarloOracle",
    "Network",
    "Oracle",
    "PlacementError",
    "PlacementWarning",
    "PowerFlow",
    "PowerFlowError",
    "Precision",
    "Problem",
    "Progress",
    "Proposal",
    "Readings",
    "Repair",
    "Result",
    "Role",
    "Run",
    "Scenario",
    "Sensor",
    "SettingsError",
    "Shunt",
    "Source",
    "Status",
    "Step",
    "Strategy",
    "Study",
    "StudyFile",
    "StudyProgress",
    "Suspect",
    "Switch",
    "Target",
    "Uncertainty",
    "build_grid",
    "compare",
    "estimate",
    "evaluate",
    "grid_from_arrays",
    "meets_limits",
    "power_flow",
    "read_costs",
    "read_grid",
    "read_groups",
    "read_readings",
    "read_scenarios",
    "read_study",
    "solve",
    "solve_front",
    "strategy_names",
    "sweep",
    "write_grid",
    "write_report",
]
