"""The terms of the equation, one in each file. A term is a value: it has no grid, and needs no MPI."""

from .absorber import Absorber
from .base import TERMS, Equation, Takes, Term, Traits, register
from .contact import Contact
from .energy_density import EnergyDensity
from .interaction import Interaction
from .lhy import LeeHuangYang
from .lhy_mixture import MixtureLeeHuangYang
from .local import DensityTerm
from .loss import Loss
from .potential import ExternalPotential
from .rabi import Rabi
from .rotation import Rotation
from .velocity import Velocity

# They are summed and reported in this order.
for _term in (
    ExternalPotential,
    Interaction,
    Contact,
    LeeHuangYang,
    MixtureLeeHuangYang,
    EnergyDensity,
    Rotation,
    Velocity,
    Rabi,
    Absorber,
    Loss,
):
    register(_term)

__all__ = ["TERMS", "DensityTerm", "Equation", "Takes", "Term", "Traits", "register"]
