"""The arrays of an HDF5 file that is not parnlse's own: plain HDF5, NetCDF-4, or a .mat file of version 7.3."""

from functools import partial
from pathlib import PurePosixPath
from typing import Any

import h5py
import numpy as np

from ...arrays import Array
from .coordinates import Coordinate, named_axis
from .netcdf_files import CONVENTIONS, dimension, text_of, unit_of, unpack
from .variables import Variable, attached_array

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
# NetCDF-4 marks the placeholder of a dimension that has no coordinates with this text.
_PLACEHOLDER = "This is a netCDF dimension but not a netCDF variable"


def variables(file: Any, *, is_matlab: bool) -> dict[str, Variable]:
    found = {}

    def visit(key: str, item: Any) -> None:
        for name in item.attrs:
            if named_axis(name) is not None:
                found.update(attached_array(str(PurePosixPath(key, name)), np.asarray(item.attrs[name])))
        if isinstance(item, h5py.Dataset) and not key.startswith("#") and _holds_an_array(item):
            dataset = _Dataset(item, is_matlab)
            if dataset.dtype.kind in "biufc":
                found[key] = Variable(
                    dataset.shape,
                    lambda: dataset,
                    reads_in_parts=True,
                    coordinates=partial(_dimensions, item),
                    is_auxiliary=item.is_scale,
                    unit=unit_of(item.attrs),
                )

    visit("", file)
    file.visititems(visit)
    return found


def _holds_an_array(dataset: Any) -> bool:
    """Tell whether a dataset is an array of numbers.

    MATLAB also stores its texts, tables and dates, and the shape of an empty array, as whole numbers.
    """
    matlab_class = text_of(dataset.attrs.get("MATLAB_class")) or "double"
    is_numeric = matlab_class.rstrip("0123456789") in _MATLAB_NUMBERS and "MATLAB_empty" not in dataset.attrs
    return is_numeric and (dataset.size or 0) > 1 and not _is_placeholder(dataset)


def _is_placeholder(dataset: Any) -> bool:
    return text_of(dataset.attrs.get("NAME")).startswith(_PLACEHOLDER)


def _dimensions(dataset: Any) -> list[Coordinate]:
    """Return a dataset's coordinates, from the dimension scales or else from the labels of the dimensions."""
    found = []
    for axis, each in enumerate(dataset.dims):
        if len(each):
            scale = each[0]
            has_values = scale.dtype.kind in "iuf" and scale.ndim == 1 and not _is_placeholder(scale)
            values = _Dataset(scale, is_reversed=False)[(slice(None),)] if has_values else None
            found.append(dimension(each.label or PurePosixPath(scale.name).name, axis, values, scale.attrs))
        elif each.label:
            found.append(dimension(each.label, axis, None, {}))
    return found


class _Dataset:
    """A dataset that is read as its writer meant it.

    MATLAB stores the axes in reverse. It and others store a complex number as a pair with names of their own.
    """

    def __init__(self, dataset: Any, is_reversed: bool) -> None:
        self._dataset = dataset
        self._is_reversed = is_reversed
        self._attributes = {key: dataset.attrs[key] for key in CONVENTIONS if key in dataset.attrs}
        # Files from before NetCDF 4.4.1 have no _NCProperties.
        self._is_netcdf = "_NCProperties" in dataset.file.attrs or dataset.file.filename.lower().endswith(".nc")
        self.shape = dataset.shape[::-1] if is_reversed else dataset.shape
        names = dataset.dtype.names or ()
        self._parts = names if [name[0].lower() for name in names] == ["r", "i"] else None
        self.dtype = np.dtype(complex) if self._parts else dataset.dtype

    def __getitem__(self, place: tuple[slice | int, ...]) -> Array:
        values = np.asarray(self._dataset[place[::-1] if self._is_reversed else place])
        if self._parts:
            values = values[self._parts[0]] + 1j * values[self._parts[1]]
        if self._is_netcdf or self._attributes:
            values = unpack(self._dataset.name.lstrip("/"), values, self._attributes, is_netcdf=self._is_netcdf)
        return values.T if self._is_reversed else values
