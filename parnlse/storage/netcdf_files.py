"""NetCDF's conventions for packed numbers, missing values and dimensions, and its classic format.

NetCDF-4 is HDF5.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from .coordinates import Coordinate, is_length_unit, named_axis, quantity_and_unit
from .variables import Variable

_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "units")
# NetCDF leaves this in floating-point data that was never written.
_DEFAULT_FILL = 15 * 2.0**119


class Packing:
    """The value is stored × scale_factor + add_offset, unless the stored number marks it as missing."""

    def __init__(self, name: str, attributes: Mapping[str, Any]) -> None:
        self._name = name
        self._scale, self._offset = attributes.get("scale_factor"), attributes.get("add_offset")
        self._is_unsigned = text_of(attributes.get("_Unsigned")).lower() == "true"
        self._marks = [mark for key in ("_FillValue", "missing_value") for mark in np.ravel(attributes.get(key, []))]

    def unpack(self, stored: Array) -> Array:
        marks = [mark for mark in self._marks if isinstance(mark, np.number)]
        if stored.dtype.kind == "f" and stored.dtype.itemsize >= 4:
            marks = [stored.dtype.type(mark) for mark in (*marks, _DEFAULT_FILL)]
        for mark in marks:
            if (np.isnan(stored) if np.isnan(mark) else stored == mark).any():
                raise ValueError(f"'{self._name}' has missing values, which are stored as {mark:g}. Fill them in")
        if self._is_unsigned and stored.dtype.kind == "i":
            stored = stored.astype(f"u{stored.dtype.itemsize}")
        if self._scale is not None:
            stored = stored * np.asarray(self._scale, float).reshape(())
        if self._offset is not None:
            stored = stored + np.asarray(self._offset, float).reshape(())
        return stored


def text_of(attribute: Any) -> str:
    if isinstance(attribute, bytes):
        return attribute.decode(errors="replace")
    return attribute if isinstance(attribute, str) else ""


def dimension(name: str, stored_axis: int, values: Array | None, attributes: Mapping[str, Any]) -> Coordinate:
    unit = text_of(attributes.get("units")) or quantity_and_unit(name)[1]
    return Coordinate(name, values, named_axis(name), stored_axis, is_length_unit(unit))


def for_grid(coordinates: Sequence[Coordinate], grid_dimension: int) -> list[Coordinate]:
    """A section with the dimensions y and z lies on the grid's x and y in its stored order."""
    has_x = any(each.axis == 0 for each in coordinates)
    return [
        each if has_x and each.axis is not None and each.axis < grid_dimension else replace(each, axis=None)
        for each in coordinates
    ]


def classic_variables(path: Path) -> dict[str, Variable]:
    from scipy import io  # slow to import, and few runs need it

    try:
        with io.netcdf_file(path, mmap=False) as file:
            stored = {name: each for name, each in file.variables.items() if each.data.dtype.kind in "iuf"}
    except (ValueError, IndexError):
        raise EOFError from None

    def attributes(name: str) -> dict[str, Any]:
        return {key: getattr(stored[name], key) for key in _ATTRIBUTES if hasattr(stored[name], key)}

    def load(name: str) -> Array:
        return Packing(name, attributes(name)).unpack(stored[name].data)

    def coordinates(name: str) -> list[Coordinate]:
        return [
            dimension(key, axis, load(key), attributes(key)) if key in stored else dimension(key, axis, None, {})
            for axis, key in enumerate(stored[name].dimensions)
        ]

    return {
        name: Variable(each.data.shape, partial(load, name), False, partial(coordinates, name), name in each.dimensions)
        for name, each in stored.items()
        if prod(each.data.shape) > 1
    }
