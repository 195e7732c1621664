"""The components of a mixture. A plain wave function is the case of one, with no name and no axis of its own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array, aligned_empty
from ..errors import InputError


def check_names(names: object) -> tuple[str, ...]:
    if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
        raise InputError(f'components must be a list of names, such as ["a", "b"], not {names!r}')
    # A component's name ends the names of its observables, and the ending "energy" marks an energy.
    for name in names:
        if not re.fullmatch(r"\w+", name) or re.search("(^|_)energy$", name):
            raise InputError(f"a component's name must be letters, digits and _, and not 'energy', but is {name!r}")
    if len(set(names)) < len(names):
        raise InputError(f"components must have different names, but are {', '.join(names)}")
    return tuple(names)


def one_each(key: str, value: Any, names: Sequence[str], dimension: int = 0) -> list[Any]:
    """Return the value for each component.

    A list has one entry for each, and so has an array with a further axis. Anything else serves all.
    """
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > dimension)
    is_one_field = dimension > 0 and not names
    if not is_list or is_one_field:
        return [value] * max(len(names), 1)
    if not names:
        raise InputError(f"{key} is a list, but the model has no components")
    if len(value) != len(names):
        raise InputError(f"{key} needs one entry for each of the {len(names)} components, but has {len(value)}")
    return list(value)


@dataclass(frozen=True)
class Components:
    names: tuple[str, ...]
    particle_masses: tuple[float, ...]
    charges: tuple[float, ...]
    dimension: int

    @classmethod
    def of(cls, names: Sequence[str] | None, particle_mass: Any, charge: Any, dimension: int) -> "Components":
        names = () if names is None else check_names(names)
        masses = one_each("particle_mass", particle_mass, names)
        charges = one_each("charge", charge, names)
        if not all(isinstance(value, Real) and isfinite(value) for value in (*masses, *charges)) or min(masses) <= 0:
            raise InputError(f"particle_mass must be positive and charge finite, not {particle_mass} and {charge}")
        return cls(names, tuple(map(float, masses)), tuple(map(float, charges)), dimension)

    @property
    def count(self) -> int:
        return len(self.charges)

    def label(self, index: int) -> str:
        return f" of component {self.names[index]}" if self.names else ""

    def stacked(self, fields: Sequence[Array]) -> Array:
        """Stack one field for each component into the shape of ψ."""
        if not self.names:
            return fields[0]
        return np.stack(fields, out=aligned_empty((len(fields), *fields[0].shape), np.result_type(*fields)))

    def column(self, values: Any) -> Any:
        """Shape one number for each component so that it can be multiplied with ψ."""
        return np.reshape(values, (-1, *[1] * self.dimension)) if self.names else values[0]
