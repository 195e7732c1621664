"""The runner describes, identifies, observes, checkpoints and stops runs. It knows no case files."""

from .console import Console
from .driver import RunJob
from .identity import Description
from .lifecycle import Options
from .observers import Output, watchers
from .run import Run

__all__ = ["Console", "Description", "Options", "Output", "Run", "RunJob", "watchers"]
