"""Ground states, their modes and dynamics, with no files and no printing."""

from .calculation import Calculation
from .dynamics.task import DynamicsTask
from .excitations.task import ModesTask
from .grids.given import GivenGrid
from .ground.task import GroundStateTask
from .problem import Dynamics, Problem, solve
from .stage import Observer, Record, Saved, Scheduled, Stage
from .task import Task

__all__ = [
    "Calculation",
    "Dynamics",
    "DynamicsTask",
    "GivenGrid",
    "GroundStateTask",
    "ModesTask",
    "Observer",
    "Problem",
    "Record",
    "Saved",
    "Scheduled",
    "Stage",
    "Task",
    "solve",
]
