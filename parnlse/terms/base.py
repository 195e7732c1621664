"""What a term declares, and the equation, which is a list of terms."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from numbers import Real
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..arrays import Array
from ..box import Box
from ..errors import InputError, require_choice
from ..formulas import Formula
from ..formulas.constants import ENERGY, Dimension
from ..formulas.dimensions import TERM_UNITS, TermUnits
from ..operators import Operator, Space
from ..operators.components import Components
from ..operators.inputs import (
    AxisVector,
    Coefficient,
    FieldSource,
    Footprint,
    Matrix,
    Vector,
    copied,
    depends_on_time,
    field_sources,
)
from ..operators.reservoir import Reservoir


class Takes(Enum):
    """This names the kind of a term's value. Each number may be a function of time."""

    NUMBER = auto()
    NUMBER_FOR_EACH = auto()  # one for all components, or a list
    NUMBER_FOR_EACH_AXIS = auto()
    SYMMETRIC_MATRIX = auto()  # or one number for all its entries
    HERMITIAN_MATRIX = auto()  # whose entries may also depend on space
    FIELD_FOR_EACH = auto()  # real, and a function of space
    FORMULA_OF_DENSITIES = auto()
    FORMULA_OF_DENSITIES_FOR_EACH = auto()
    SYMBOL_FOR_EACH = auto()  # real, and a function of the wavevector
    HERMITIAN_SYMBOL = auto()  # a matrix of such functions

    @property
    def is_of_densities(self) -> bool:
        return self in (Takes.FORMULA_OF_DENSITIES, Takes.FORMULA_OF_DENSITIES_FOR_EACH)

    @property
    def is_of_waves(self) -> bool:
        return self in (Takes.SYMBOL_FOR_EACH, Takes.HERMITIAN_SYMBOL)

    @property
    def holds_formulas(self) -> bool:
        """Tell whether the term keeps its formulas itself, since they have variables of their own."""
        return self.is_of_densities or self.is_of_waves


@dataclass(frozen=True)
class Traits:
    """Traits say what a search for a ground state may assume about a term at t = 0. The defaults assume nothing."""

    # The term's energy is convex in the densities, apart from what `pair` and `steepness` tell.
    is_convex: bool = False
    # The term may attract, apart from those. Then there can be a minimum in each well.
    may_attract: bool = True
    # These matrices between the densities give the energy's second-order part, for the two most unlike waves.
    pair: tuple[Array, Array] | None = None
    # This is the lower of the two among the waves in the upper half of the grid's spectrum, if that is higher.
    short_pair: Array | None = None
    # This is the strength of a local repulsion that outgrows every pair interaction.
    steepness: float = 0.0
    # The term can draw a state into droplets, if something attracts.
    sets_a_wavelength: bool = False
    # The term stretches droplets along this direction.
    alignment: Sequence[float] | None = None
    # The term's attraction may grow as fast as the kinetic energy when a state shrinks.
    may_collapse: bool = True
    # The term keeps a real ψ real. A stationary state then takes half the memory.
    is_real: bool = False


LINEAR = Traits(is_convex=True, may_attract=False, may_collapse=False, is_real=True)


class Term(ABC):
    """A term is a part of the equation.

    The case's keys, the keywords of `Model`, the check of units and a run's identity follow from its declarations.
    """

    key: ClassVar[str]  # the key in [model] and [dynamics], and the keyword
    takes: ClassVar[Takes] = Takes.NUMBER
    # The term's value, times the density of particles to this power, has this dimension.
    density_power: ClassVar[float] = 0.0
    dimension: ClassVar[Dimension] = ENERGY
    # A term that conserves nothing has no energy, and can act in dynamics only.
    is_conservative: ClassVar[bool] = True
    is_kinetic: ClassVar[bool] = False  # The term takes the place of −Δ/2m.
    # A value of zero is not the same as no value, since the term replaces another or joins the components' masses.
    counts_when_zero: ClassVar[bool] = False
    is_always_reported: ClassVar[bool] = False  # even where the equation lacks it
    turns_the_frame: ClassVar[bool] = False  # so that a step back does not undo a step to rounding
    # The term acts on the envelope of a comoving grid as it does on ψ: at each point or by the density, and through no
    # other function of space than its fields.
    is_galilean: ClassVar[bool] = False
    mixes: ClassVar[bool] = False  # Such a term depends on the components' relative phases.
    # If this is set, no user's observable may have the energy's name, even where the equation lacks the term. Earlier
    # releases allowed the names of later terms.
    has_a_reserved_name: ClassVar[bool] = True
    potentials_in_a_state = 0  # the convolutions that a state keeps for it

    def __init__(self, value: Any, components: Components) -> None:
        self.components = components
        self.is_zero = self.is_left_out(value)
        self.value: Any
        if self.takes is Takes.FIELD_FOR_EACH:
            self.value = field_sources(self.key, value, components)
        else:
            self.value = copied(value)
        self.strength = self._strength(value, components.names)

    def _strength(self, value: Any, names: Sequence[str]) -> Coefficient:
        match self.takes:
            case Takes.NUMBER:
                return Coefficient(self.key, value)
            case Takes.NUMBER_FOR_EACH:
                return Vector(self.key, value, names)
            case Takes.NUMBER_FOR_EACH_AXIS:
                return AxisVector(self.key, value, self.components.dimension)
            case Takes.SYMMETRIC_MATRIX | Takes.HERMITIAN_MATRIX:
                return Matrix(self.key, value, names, is_complex=self.takes is Takes.HERMITIAN_MATRIX)
            case _:
                return Coefficient(self.key, 1.0)

    @classmethod
    def is_left_out(cls, value: object) -> bool:
        return value is None if cls.counts_when_zero else is_zero(value)

    @classmethod
    def energy_name(cls) -> str:
        return f"{cls.key}_energy"

    @property
    def noun(self) -> str:
        """Return the term's name in messages."""
        return self.key

    @property
    def is_stiff(self) -> bool:
        """Tell whether the term couples the shortest waves as strongly as long ones, so a long step can be unstable."""
        return True

    def stiffness(self, equation: "Equation", box: Box, density: float, time: float) -> float:
        """Return a stiff term's largest density × ∂potential/∂density, for the shortest waves on a uniform gas."""
        if not self.density_power:
            return inf
        return float(self.density_power * np.abs(self.strength(time)).max() * density**self.density_power)

    @property
    def can_blow_up(self) -> bool:
        """Tell whether a state may collapse under the term during dynamics, in 2D or 3D."""
        return True

    @classmethod
    def units(cls) -> TermUnits:
        is_field = cls.takes is Takes.FIELD_FOR_EACH
        units = TermUnits(cls.dimension, cls.density_power, cls.is_conservative, is_field)
        return units._replace(has_own_variables=cls.takes.holds_formulas)

    @property
    def sources(self) -> list[FieldSource]:
        """Return the sources of the term's fields, each once."""
        return list(dict.fromkeys(self.value)) if self.takes is Takes.FIELD_FOR_EACH else []

    @property
    def formulas(self) -> list[Formula]:
        """Return the formulas that the term holds, whether a case or a program gave them."""
        return []

    @property
    def varies(self) -> bool:
        """Tell whether the term depends on time."""
        return self.strength.varies or any(depends_on_time(source.value) for source in self.sources)

    def traits(self, box: Box) -> Traits:
        return Traits()

    def on_a_gaussian(self, widths: Array, masses: Array) -> tuple[float, Array]:
        """Estimate a nonlocal term's energy for exp(−x²/2 widths²), and its derivatives by the widths' logarithms."""
        return 0.0, np.zeros(widths.size)

    def definition(self, box: Box) -> dict[str, Any]:
        """Return what identifies the term beside its value. A run is not continued if this has changed."""
        return {}

    def footprint(self, box: Box) -> Footprint:
        """Return the memory that the term's operator keeps."""
        return {holder: size for source in self.sources for holder, size in source.footprint(box).items()}

    def boundary(self, boundary: Sequence[str]) -> Sequence[str]:
        """Return the boundary of ψ, where the box has this one."""
        return boundary

    @abstractmethod
    def operator(self, space: Space, equation: "Equation") -> Operator:
        """Return the term's operator on this space.

        Raise InputError for a grid, or other terms, with which this term has no meaning. Collective.
        """


# These are the registered terms, by key.
TERMS: dict[str, type[Term]] = {}
# These keys of [model], [dynamics] and Model are not terms.
_OTHER_KEYS = {"components", "particle_mass", "charge", "interaction", "scattering_length", "trap"}
_OTHER_KEYS |= {"t_start", "t_end", "dt", "tolerance", "scheme", "breaks", "start", "direction", "fields", "functions"}
_OTHER_KEYS |= {"damping", "chemical_potential", "temperature", "cutoff", "seed", "precision"}
T = TypeVar("T", bound=type[Term])


def register(term: T) -> T:
    """Make a term's key one of cases and of `Model`. It can decorate the term's class."""
    if term.key in TERMS:
        raise InputError(f"there is a term '{term.key}' already")
    if not re.fullmatch("[a-z][a-z0-9_]*", term.key) or term.key in _OTHER_KEYS:
        raise InputError(f"a term's key must be a word in lower case, and no other key, but is '{term.key}'")
    units = term.units()
    TERMS[term.key] = term
    TERM_UNITS[term.key] = units
    return term


def is_zero(value: object) -> bool:
    return value is None or (isinstance(value, Real) and value == 0)


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation is i ∂_t ψ_j = (−Δ/2m_j + the terms) ψ_j.

    It can be put on any grid, where it gives a Hamiltonian.
    """

    components: Components
    terms: tuple[Term, ...]
    reservoir: Reservoir | None = None  # for dynamics only

    @classmethod
    def of(cls, components: Components, values: Mapping[str, Any]) -> "Equation":
        """Make the equation from the value of each term, by key. Terms that are zero are left out."""
        for key in values:
            require_choice("term", key, TERMS)
        given = {key: term for key, term in TERMS.items() if not term.is_left_out(values.get(key))}
        terms = (term(values[key], components) for key, term in given.items())
        return cls(components, tuple(terms))

    def of_a_free_particle(self) -> "Equation":
        """Return the equation of those terms that may be part of a dispersion."""
        kinds = (Takes.SYMBOL_FOR_EACH, Takes.HERMITIAN_SYMBOL, Takes.HERMITIAN_MATRIX, Takes.NUMBER_FOR_EACH_AXIS)
        return Equation(self.components, tuple(term for term in self.terms if term.takes in kinds and not term.sources))

    def find(self, key: str) -> Term | None:
        return next((term for term in self.terms if term.key == key), None)

    @property
    def formulas(self) -> list[Formula]:
        return [formula for term in self.terms for formula in term.formulas]

    def traits(self, box: Box) -> list[Traits]:
        """Return the traits of each term with an energy, at t = 0."""
        return [term.traits(box) for term in self.terms if term.is_conservative]

    @property
    def is_conservative(self) -> bool:
        return all(term.is_conservative for term in self.terms)

    @property
    def conserves_energy(self) -> bool:
        return self.is_conservative and not self.reservoir and not any(term.varies for term in self.terms)

    def footprint(self, box: Box) -> Footprint:
        return {holder: size for term in self.terms for holder, size in term.footprint(box).items()}

    def boundary(self, boundary: Sequence[str]) -> tuple[str, ...]:
        """Return the boundary of ψ, where the box has this one."""
        for term in self.terms:
            boundary = term.boundary(boundary)
        return tuple(boundary)
