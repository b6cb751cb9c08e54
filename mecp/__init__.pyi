# The public names. `__init__.py` reads these imports too, and makes each on first use.

from mecp._board import bench, deploy, doctor, package, rollback
from mecp._ground import InitResult, ReproduceResult, SourceResult, init, load, reproduce, source
from mecp._harness import demo, hil, ports, replay, serve
from mecp._models import build, export, generate, train
from mecp._qualification import qualify
from mecp._results import (
    BenchResult,
    BuildResult,
    CampaignResult,
    DatasetResult,
    ExportResult,
    ExtremalResult,
    ReplayResult,
    SimulationResult,
    SolveResult,
    TrainingResult,
)
from mecp._simulation import simulate
from mecp._trajectories import extremal, solve
from mecp_board.deploy.deployment import DeployResult, RollbackResult
from mecp_board.deploy.doctor import DoctorResult
from mecp_board.packaging.runtimes import PackageResult
from mecp_ground.problems.problem import Problem
from mecp_ground.simulation.plants.simulator import PlantFailure
from mecp_ground.simulation.trajectory import Trajectory
from mecp_hil.link.ports import PortsResult
from mecp_hil.qualify.findings import QualifyResult
from mecp_onboard.errors import BadInput, LinkFailure, MecpError, NoSolution
from mecp_onboard.runtime.controller import Command, Controller
from mecp_onboard.runtime.estimate import Estimate
from mecp_onboard.status import Status

__version__: str
__all__ = [
    "BadInput",
    "BenchResult",
    "BuildResult",
    "CampaignResult",
    "Command",
    "Controller",
    "DatasetResult",
    "DeployResult",
    "DoctorResult",
    "Estimate",
    "ExportResult",
    "ExtremalResult",
    "InitResult",
    "LinkFailure",
    "MecpError",
    "NoSolution",
    "PackageResult",
    "PlantFailure",
    "PortsResult",
    "Problem",
    "QualifyResult",
    "ReplayResult",
    "ReproduceResult",
    "RollbackResult",
    "SimulationResult",
    "SolveResult",
    "SourceResult",
    "Status",
    "TrainingResult",
    "Trajectory",
    "bench",
    "build",
    "demo",
    "deploy",
    "doctor",
    "export",
    "extremal",
    "generate",
    "hil",
    "init",
    "load",
    "package",
    "ports",
    "qualify",
    "replay",
    "reproduce",
    "rollback",
    "serve",
    "simulate",
    "solve",
    "source",
    "train",
]
