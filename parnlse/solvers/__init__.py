"""Ground states, their modes and dynamics, with no files and no printing."""

from ..moved import moved_names
from .dynamics import DynamicsTask
from .excitations import ModesTask
from .ground import GroundStateTask
from .sequence import Calculation
from .stage import Observer, Record, Saved, Scheduled, Stage
from .task import Task

__all__ = [
    "Calculation",
    "DynamicsTask",
    "GroundStateTask",
    "ModesTask",
    "Observer",
    "Record",
    "Saved",
    "Scheduled",
    "Stage",
    "Task",
]
__getattr__ = moved_names(
    __name__,
    Dynamics="calls.problem",
    Problem="calls.problem",
    solve="calls.problem",
    GroundState="model",
    Excitations="model",
)
