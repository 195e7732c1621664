"""Runs: observers, an output folder, checkpoints and stops. It takes objects, and knows no case files."""

from .console import Console
from .driver import Options, execute, finished_summary
from .observers import Output, watchers
from .repair import damaged_results, repair
from .resuming import Description

__all__ = [
    "Console",
    "Description",
    "Options",
    "Output",
    "damaged_results",
    "execute",
    "finished_summary",
    "repair",
    "watchers",
]
