"""The variables of a formula of the wavevector."""

from .constants import WAVENUMBERS


def wave_variables(dimension: int) -> list[str]:
    """Return the wavenumbers along the axes, their norm k, and t."""
    return [*WAVENUMBERS[:dimension], "k", "t"]
