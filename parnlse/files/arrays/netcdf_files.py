"""NetCDF's packed numbers, missing values and dimensions, and its classic format. NetCDF-4 is HDF5."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import AXES, Array
from .coordinates import Coordinate, named_axis, quantity_and_unit
from .variables import Variable

_SCALING = ("scale_factor", "add_offset")
_MISSING = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
CONVENTIONS = (*_SCALING, *_MISSING, "_Unsigned")


def unpack(name: str, stored: Array, attributes: Mapping[str, Any], *, is_netcdf: bool) -> Array:
    """Return the values that the stored numbers stand for, and refuse missing ones.

    The netCDF4 library applies the conventions, to a copy in memory. It does not open the user's file, because it may
    have an HDF5 library of its own beside h5py's, and it would unpack in the single precision of most scale factors.
    """
    if stored.dtype.kind == "c":
        real = unpack(name, stored.real, attributes, is_netcdf=is_netcdf)
        return real + 1j * stored.imag * np.asarray(attributes.get("scale_factor", 1), float).reshape(())
    if stored.dtype.kind == "b" or stored.size == 0:
        return stored

    import netCDF4  # few runs need it

    is_float = stored.dtype.kind == "f"
    dtype = np.promote_types(stored.dtype, "f4") if is_float else stored.dtype.newbyteorder("=")
    own = {}
    for key in _MISSING:
        mark = np.asarray(attributes.get(key)).real
        if mark.dtype.kind in "iuf":  # a mark for floats is rounded as they were
            own[key] = mark.astype(dtype if is_float else mark.dtype.newbyteorder("="))
    fill = own.pop("_FillValue", np.array([])).ravel()
    scaling = {key: np.asarray(attributes[key], float).reshape(()) for key in _SCALING if key in attributes}
    with netCDF4.Dataset("unpacking", "w", diskless=True, format="NETCDF3_64BIT_DATA") as copy:
        copy.createDimension("point", stored.size)
        variable = copy.createVariable("values", dtype, "point", fill_value=fill[0] if fill.size else False)
        variable[:] = stored.ravel()
        variable.setncatts(own | scaling | {"_Unsigned": text_of(attributes.get("_Unsigned")).lower()})
        variable.set_auto_mask(is_netcdf or bool(own) or fill.size > 0)  # plain HDF5 has no default fill values
        with warnings.catch_warnings(action="ignore"):  # about a mark that no stored number can have
            values = variable[:]
    if np.ma.is_masked(values):
        mark = stored.ravel()[np.ma.getmaskarray(values)][0]
        raise ValueError(
            f"'{name}' has missing values, which are stored as {mark:g}: a fill value, or one outside its valid range. "
            "Fill them in"
        )
    return np.asarray(values).reshape(stored.shape)


def text_of(attribute: Any) -> str:
    if isinstance(attribute, bytes):
        return attribute.decode(errors="replace")
    return attribute if isinstance(attribute, str) else ""


def unit_of(attributes: Mapping[str, Any]) -> str:
    return text_of(attributes.get("units", attributes.get("unit")))


def dimension(name: str, stored_axis: int, values: Array | None, attributes: Mapping[str, Any]) -> Coordinate:
    """Return a dimension's coordinate. Its name tells its axis, or else the attribute `axis` of the CF conventions."""
    axis = named_axis(name)
    stated = text_of(attributes.get("axis")).strip().lower()
    if axis is None and stated in list(AXES):
        axis = AXES.index(stated)
    return Coordinate(name, values, axis, stored_axis, unit_of(attributes) or quantity_and_unit(name)[1])


def for_grid(coordinates: Sequence[Coordinate], grid_dimension: int) -> list[Coordinate]:
    """Return the coordinates, with their axes only where these are the grid's.

    A section with the dimensions y and z lies on the grid's x and y in its stored order.
    """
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

    def load(name: str) -> Array:
        return unpack(name, stored[name].data, vars(stored[name]), is_netcdf=True)

    def coordinates(name: str) -> list[Coordinate]:
        return [
            dimension(key, axis, load(key), vars(stored[key])) if key in stored else dimension(key, axis, None, {})
            for axis, key in enumerate(stored[name].dimensions)
        ]

    return {
        name: Variable(
            each.data.shape,
            partial(load, name),
            coordinates=partial(coordinates, name),
            is_auxiliary=name in each.dimensions,
            unit=unit_of(vars(each)),
        )
        for name, each in stored.items()
        if prod(each.data.shape) > 1
    }
