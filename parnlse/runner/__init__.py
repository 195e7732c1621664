"""Runs: their description, their identity, observers, checkpoints and stops. It knows no case files."""

from .console import Console
from .driver import Job, Options
from .identity import Description
from .observers import Output, watchers
from .run import Run

__all__ = ["Console", "Description", "Job", "Options", "Output", "Run", "watchers"]
