"""Ground states and dynamics of the nonlinear Schrödinger equation with nonlocal interactions.

The names below are the public interface. They load on first use, so that the command line can set its
signal handlers and thread limits before the slow imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, NumericsError
from .version import VERSION

if TYPE_CHECKING:
    from .api import Stopped, evolve, excitations, ground_state, scan
    from .case.running import run
    from .files.results.loading import load
    from .formulas import Units
    from .grid import AutoGrid, Grid
    from .model import Atoms, Excitations, GroundState, Model, State
    from .numerics.convolution import Convolution
    from .numerics.convolution.radial import radial_potential
    from .numerics.kernels import Confined, Coulomb, Dipolar, Laplace, RadialKernel, Yukawa

__version__ = VERSION
__all__ = [
    "Atoms",
    "AutoGrid",
    "Confined",
    "Convolution",
    "Coulomb",
    "Dipolar",
    "Excitations",
    "Grid",
    "GroundState",
    "InputError",
    "Laplace",
    "Model",
    "NumericsError",
    "RadialKernel",
    "State",
    "Stopped",
    "Units",
    "Yukawa",
    "evolve",
    "excitations",
    "ground_state",
    "load",
    "radial_potential",
    "run",
    "scan",
]

_NAMES_BY_MODULE = {
    "numerics.convolution": ("Convolution",),
    "numerics.convolution.radial": ("radial_potential",),
    "model.keywords": ("Units",),  # Units needs the terms, which declare their keys' units
    "grid": ("AutoGrid", "Grid"),
    "numerics.kernels": ("Confined", "Coulomb", "Dipolar", "Laplace", "RadialKernel", "Yukawa"),
    "model": ("Atoms", "Excitations", "GroundState", "Model", "State"),
    "api": ("Stopped", "evolve", "excitations", "ground_state", "scan"),
    "case.running": ("run",),
    "files.results.loading": ("load",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'parnlse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
