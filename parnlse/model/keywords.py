"""From the keywords of `Model`, which a case's keys come down to as well, to an equation."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, require_choice
from ..formulas import Units
from ..formulas.units import has_length
from ..kernels import Coulomb, Laplace
from ..operators.components import Components
from ..terms import TERMS, Equation, Takes
from ..terms.interaction import Interaction, Nonlocal

# The keywords that are no term's. `interaction` is a KernelSource.
_OTHERS = ("components", "particle_mass", "charge", "interaction")
# That of gravity whose β depends on time, as in an expanding universe.
USUAL_GRAVITY = -4 * np.pi


def in_solver_units(keywords: Mapping[str, Any], dimension: int, units: Units | None) -> dict[str, Any]:
    """With each text that is a quantity turned into a number, or into a function of time."""
    for key in keywords.keys() - _OTHERS:
        require_choice("term", key, TERMS)
    if units is None:
        return dict(keywords)
    numeric = [
        "particle_mass",
        "charge",
        *(key for key, term in TERMS.items() if term.takes is not Takes.FIELD_FOR_EACH),
    ]
    return {key: units(value, key, dimension) if key in numeric else value for key, value in keywords.items()}


def gravity_of(keywords: Mapping[str, Any], dimension: int) -> float | None:
    """β, if the interaction has the form of gravity and its β is a plain number or function."""
    source, beta = keywords.get("interaction"), keywords.get(Interaction.key)
    if not (source and isinstance(source.kernel, Coulomb | Laplace) and dimension == 3) or has_length(beta):
        return None
    if callable(beta):
        return USUAL_GRAVITY
    return float(beta) if isinstance(beta, Real) and float(beta) < 0 else None


def counting_particles(keywords: Mapping[str, Any], dimension: int, units: Units | None) -> Units | None:
    """The units, which then know how many particles a mass of 1 is. Atoms have told them already."""
    if units is None or units.number or units.gravity or not units.is_astronomical:
        return units
    return units.given(gravity=gravity_of(keywords, dimension))


def make_components(keywords: Mapping[str, Any], dimension: int, units: Units | None) -> Components:
    """Gravity pulls each component by its particle mass."""
    masses, charge = keywords.get("particle_mass"), keywords.get("charge")
    masses = 1.0 if masses is None else masses
    if charge is None:
        charge = masses if units and units.gravity else 1.0
    return Components.of(keywords.get("components"), masses, charge, dimension)


def make_equation(keywords: Mapping[str, Any], dimension: int, units: Units | None) -> Equation:
    """`units` come from `counting_particles`."""
    source = keywords.get("interaction")
    if (source is None) != (keywords.get(Interaction.key) is None):
        raise InputError("interaction and beta go together: give both or neither")
    components = make_components(keywords, dimension, units)
    values = {key: value for key, value in keywords.items() if key not in _OTHERS}
    if units:
        values = {key: units.coefficient(value, key, TERMS[key].density_power) for key, value in values.items()}
    if source:
        values[Interaction.key] = Nonlocal(values[Interaction.key], source)
    return Equation.of(components, values)


def mass_of_psi(mass: Any, components: Components, units: Units | None) -> Any:
    """∫|ψ|² for a mass that may be physical, or a list of those."""
    return units.mass_of_psi(mass, components.particle_masses, components.charges) if units else mass
