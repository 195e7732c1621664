"""Checks of the functions and values that users give as fields."""

from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import AXES, Array
from .errors import InputError

if TYPE_CHECKING:
    pass


def parameters(function: Callable[..., Any]) -> Mapping[str, Parameter]:
    try:
        return signature(function).parameters
    except ValueError:  # a compiled function, such as np.cos
        return {}


def require_function_of_coordinates(function: Callable[..., Any], name: str, dimension: int) -> None:
    known = parameters(function)
    # Coordinates go by position, so lambda y, x would silently swap the axes.
    axes_as_given = [given for given in known if given in tuple(AXES)]
    fits = axes_as_given == [axis for axis in AXES if axis in known]
    try:
        Signature(list(known.values())).bind(*AXES[:dimension])
    except TypeError:
        fits = not known
    if not fits:
        raise InputError(f"{name} must be a function of ({', '.join(AXES[:dimension])}), not of ({', '.join(known)})")


def require_finite(values: Array, name: str, coordinates: Sequence[Array], *, real: bool) -> None:
    remedy = ". If that is a pole, cut it off, as in 1 / max(r, 1e-6)"
    _require_everywhere(np.isfinite(values), f"{name} is not finite", coordinates, remedy)
    if real and np.iscomplexobj(values):
        _require_everywhere(values.imag == 0, f"{name} must be real, but is complex", coordinates)


def _require_everywhere(holds: Array, complaint: str, coordinates: Sequence[Array], remedy: str = "") -> None:
    if not holds.all():
        point = np.unravel_index(np.argmin(holds), holds.shape)
        place = ", ".join(f"{name} = {x.flat[i]:g}" for name, x, i in zip(AXES, coordinates, point, strict=False))
        raise InputError(f"{complaint} at {place}{remedy}")
