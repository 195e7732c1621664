"""The Bogoliubov modes of a stationary state."""

from .modes import WaveWithModes
from .stage import ModeSettings
from .task import ModesTask

__all__ = ["ModeSettings", "ModesTask", "WaveWithModes"]
