"""The solver's units, for a particle and a length."""

import unicodedata
from copy import copy
from typing import Any

import numpy as np
from scipy.constants import G, atomic_mass, c, hbar

from ..errors import InputError
from .constants import ENERGY, LENGTH, MASS, MASSES, SI, TIME, Constant, Dimension, species
from .formula import Formula

# With a longer unit of length, in metres, the mass of ψ is taken to be that of gravity.
ASTRONOMICAL = 1e6


class _Quantity(float):
    """A number that knows whether its units had a length."""

    has_length = False

    def __new__(cls, value: Formula | float) -> "_Quantity":
        number = super().__new__(cls, value() if isinstance(value, Formula) else value)
        number.has_length = isinstance(value, Formula) and has_length(value)
        return number


class _OfTime:
    """The same for a function of time."""

    def __init__(self, formula: Formula) -> None:
        self._function, self.has_length = formula.bind(()), has_length(formula)

    def __call__(self, time: float) -> Any:
        return self._function(time)


def has_length(value: object) -> bool:
    """Of a formula, or of what `Units` made of one."""
    if isinstance(value, Formula):
        return any(each.length for each in value.summands)
    return getattr(value, "has_length", False)


class Units:
    """ħ, the particle's mass and the length are 1. Calling it turns a quantity, such as "20 ms", into a number.

    `particle` is a species such as "Dy164", or a mass such as "87 u" or "1e-22 eV".
    """

    def __init__(self, particle: str, length: str) -> None:
        if not (isinstance(particle, str) and isinstance(length, str)):
            raise InputError('particle and length must be text, such as "Rb87" and "1 um"')
        try:
            self.species = species(unicodedata.normalize("NFKC", particle))
            self.particle_mass = MASSES[self.species] * atomic_mass if self.species else _in_si(particle, MASS)
        except InputError as error:
            raise InputError(f"particle: {error}") from None
        try:
            self.length = _in_si(length, LENGTH)
        except InputError as error:
            raise InputError(f"length: {error}") from None
        self.time = self.particle_mass * self.length**2 / hbar
        self.number: float | None = None  # of atoms, where ψ has the mass 1
        self._names = {"length_unit": _unit_in(Formula(length, {}, units=SI), LENGTH)}
        bases = np.array([self.particle_mass, self.length, self.time])
        self.constants = {
            name: Constant(size / np.prod(bases**powers), powers) for name, (size, powers, _) in SI.items()
        }

    def __repr__(self) -> str:
        return f"Units(particle={self.species or f'{self.particle_mass:g} kg'!r}, length='{self.length:g} m')"

    def __call__(self, quantity: Any, key: str = "", axes: int = 0) -> Any:
        """A list gives a list, and a formula of t a function. With a `key`, it must be of the kind that this takes."""
        if isinstance(quantity, list | tuple):
            return [self(each, key, axes) for each in quantity]
        if not isinstance(quantity, str):
            return quantity
        try:
            formula = Formula(quantity, {}, ["t"], self.constants)
            formula.require_kind(key, axes)
        except InputError as error:
            raise InputError(f"{key}: {error}" if key else str(error)) from None
        if formula.dimension == MASS and key in ("", "mass"):
            if self.number or self.length > ASTRONOMICAL:
                return float(formula()) * self.factor("mass", formula)
            if key:
                raise InputError("mass: a physical mass needs atoms, or gravity with an astronomical unit of length")
        return _OfTime(formula) if formula.variables else _Quantity(formula)

    def factor(self, key: str, formula: Formula) -> float:
        """What a formula's value lacks, where ψ is not normalised to the number of particles."""
        return self.particle_mass / self.mass if formula.dimension == MASS and key == "mass" else 1.0

    @property
    def mass(self) -> float:
        """Of a ψ with the mass 1, in kg: that of the atoms, or else that for gravity with β = −4π."""
        return float(
            self.number * self.particle_mass if self.number else hbar**2 / (G * self.particle_mass**2 * self.length)
        )

    def given(self, *, number: float | None = None, time: Formula | None = None) -> "Units":
        """With a number of atoms, and with pictures labelled in the unit of that time."""
        other = copy(self)
        other.number = number or self.number
        other._names = self._names | ({"time_unit": name} if time and (name := _unit_in(time, TIME)) else {})
        return other

    def sizes(self) -> dict[str, Any]:
        """In SI, as the summary and the state files hold them."""
        sizes = {
            "length": self.length,
            "time": self.time,
            "energy": hbar / self.time,
            "velocity": self.length / self.time,
        }
        sizes |= {"particle_mass": self.particle_mass} | (
            {"mass": self.mass} if self.number or self.length > ASTRONOMICAL else {}
        )
        return sizes | ({"number": self.number} if self.number else {}) | self._names


def _in_si(text: str, wanted: Dimension) -> float:
    formula = Formula(text, {}, units=SI)
    value = formula() / c**2 if (wanted, formula.dimension) == (MASS, ENERGY) else formula()
    if formula.dimension not in (wanted, ENERGY if wanted == MASS else wanted) or not 1e-70 < np.real(value) < 1e40:
        example = (
            'species or a positive mass, such as "Rb87" or "1e-22 eV"'
            if wanted == MASS
            else 'positive length, such as "1 um"'
        )
        raise InputError(f"must be a {example}, not {text!r}")
    return float(np.real(value))


def _unit_in(formula: Formula, dimension: Dimension) -> str:
    return next((word for word in sorted(formula.words) if word in SI and SI[word].dimension == dimension), "")
