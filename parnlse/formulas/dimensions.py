"""The physical dimension of a formula, and the one that each key wants.

A bare number is in the solver's units, and so fits any dimension. A variable hides the dimension of what it is part of.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .constants import ENERGY, LENGTH, MASS, NUMBER, RATE, TIME, Constant, Dimension

_SPEED, _WAVENUMBER = (0.0, 1.0, -1.0), (0.0, -1.0, 0.0)
_NAMES = {
    NUMBER: "a plain number",
    MASS: "a mass",
    LENGTH: "a length",
    TIME: "a time",
    RATE: "a frequency",
    ENERGY: "an energy",
    _SPEED: "a velocity",
    _WAVENUMBER: "an inverse length",
}
_KEYS = {
    LENGTH: "length half_width epsilon cutoff position core shift scattering_length dipolar_length",
    TIME: "t_end t_start dt every diagnostics_every snapshot_every",
    MASS: "mass particle_mass",
    RATE: "trap rotation absorber",
    ENERGY: "potential rabi",
    _SPEED: "velocity",
    _WAVENUMBER: "screening",
}
_WANTED = {key: dimension for dimension, keys in _KEYS.items() for key in keys.split()}
# These come with a power of length that depends on the kernel or the number of axes.
_TIMES_A_VOLUME = {"beta": ENERGY, "contact": ENERGY, "lhy": ENERGY, "loss": RATE, "psi": NUMBER}
_ANY = ("", "parameters", "profile", "observables")
LIKE_A_SUM = {"+", "-", "%", "abs", "real", "imag", "conj", "min", "max", "minimum", "maximum", "hypot", "where"}


def described(dimension: Dimension) -> str:
    powers = (f"{name}^{power:g}" for name, power in zip(("kg", "m", "s"), dimension, strict=True) if power)
    return _NAMES.get(dimension) or f"a quantity in {' '.join(powers)}"


def dimension_of(operation: str, arguments: Sequence[Constant]) -> Dimension | None:
    """Of an operator's or a function's result. The value of an argument that is not constant is NaN."""
    dimensions = [each.dimension for each in arguments[operation == "where" :]]
    known = {each for each in dimensions if each not in (None, NUMBER)}
    if operation in LIKE_A_SUM or operation == "comparison":
        if len(known) > 1:
            raise InputError("combines " + " with ".join(sorted(described(each) for each in known if each)))
        return NUMBER if operation == "comparison" else None if None in dimensions else next(iter(known), NUMBER)
    if operation not in ("*", "/", "**", "sqrt"):
        if known and len(arguments) == 1 and operation not in ("sign", "heaviside"):
            raise InputError(f"gives {operation} {described(dimensions[0] or NUMBER)}, and not a plain number")
        return NUMBER
    if operation in ("*", "/"):
        powers = None if None in dimensions else np.array([1, 1 if operation == "*" else -1]) @ np.array(dimensions)
    else:
        exponent = 0.5 if operation == "sqrt" else np.real(arguments[1].value)
        powers = dimensions[0] and np.array(dimensions[0]) * (exponent if any(dimensions[0]) else 0)
    if powers is None or not np.isfinite(powers).all():
        return None
    mass, length, time = (round(float(power), 9) + 0.0 for power in powers)
    return mass, length, time


def require_kind(key: str, dimension: Dimension | None) -> None:
    wanted = _WANTED.get(key, NUMBER)
    # An energy may be given over ħ.
    if dimension in (None, NUMBER) or key in _ANY or (dimension == RATE and key in ("potential", "rabi")):
        return
    assert dimension
    if key in _TIMES_A_VOLUME:
        if dimension[::2] != _TIMES_A_VOLUME[key][::2] or (key, dimension) == ("loss", RATE):
            raise InputError(
                f"must be {described(_TIMES_A_VOLUME[key])} times a power of length, not {described(dimension)}"
            )
    # The particle's mass is 1, so it may be left out of an energy. An absorber is an energy over ħ.
    elif dimension != wanted and (key, dimension[1:]) not in [(name, ENERGY[1:]) for name in ("potential", "absorber")]:
        raise InputError(f"must be {described(wanted)}, not {described(dimension)}")
