"""Arrays as people save them: .npy, .npz, MATLAB's .mat, HDF5, NetCDF and text. For one rank only.

A source is a path, with `:name` after it where the file holds several arrays. The format is told by the content.
"""

import csv
import hashlib
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from math import prod
from pathlib import Path, PurePosixPath
from tokenize import TokenError
from typing import Any

import h5py
import numpy as np

from ..arrays import AXES, Array, chunks
from ..errors import InputError, suggestion
from . import hdf5_arrays, matlab_files, netcdf_files, text_columns
from .coordinates import Coordinate, fits_in_some_unit, fits_with_units, is_evenly_spaced, named_axis
from .orientation import Orientation, by_axis, find_order, long_axes
from .variables import Variable, coordinates_beside

# After the name, or in its place, these words say that the file's coordinates do not count.
AS_STORED = "as stored"
# What the libraries raise for a file that they cannot read.
_DAMAGED = (EOFError, zipfile.BadZipFile, zlib.error, TokenError, SyntaxError)
_UNREADABLE = (OSError, ValueError, TypeError, LookupError, RuntimeError, csv.Error)


class StoredArray:
    """An open array, indexed like the grid, perhaps after an axis of components."""

    def __init__(
        self, source: str, variable: Variable, coordinates: Sequence[Coordinate], axes: Sequence[Array], components: int
    ) -> None:
        self._source, self._axes = source, axes
        self._path, self._name = split_source(source)
        wanted = _wanted_shape(source, variable.shape, axes, components)
        order = find_order(variable.shape, wanted, len(axes), coordinates)
        if order is None:
            raise self._misfit_of_order(variable.shape, wanted, coordinates)

        self._coordinates: dict[int, tuple[Coordinate, Array]] = {}  # by the grid's axis, each with rising values
        flipped = set()
        for axis, coordinate in by_axis(order, len(axes), coordinates).items():
            assert coordinate.values is not None
            rising = coordinate.values.astype(float)
            if rising[0] > rising[-1]:
                rising = rising[::-1]
                flipped.add(order[axis - len(axes)])
            if not fits_in_some_unit(rising, axes[axis]):
                raise self._misfit(coordinate, axis)
            self._coordinates[axis] = coordinate, rising

        self._orientation = Orientation(variable.shape, order, frozenset(flipped))
        self._values = variable.load()
        if self._values.dtype.kind not in "biufc":
            raise InputError(f"{source} must hold numbers, but has the type {self._values.dtype}")
        self.layers: list[tuple[int, ...]] = list(np.ndindex(wanted[: -len(axes)]))  # before the indices of space
        self.is_complex: bool = self._values.dtype.kind == "c"
        self.reads_in_parts = variable.reads_in_parts  # else the whole of it is in memory

    def read(self, place: tuple[slice | int, ...]) -> Array:
        with _reading(self._path):
            return self._orientation.read(self._values, place)

    def require_unit(self, length: float | None) -> None:
        """Opening allows coordinates in any unit. `length` is the solver's own in metres, or None without [units]."""
        for axis, (coordinate, rising) in self._coordinates.items():
            if fits_with_units(rising, self._axes[axis], coordinate.has_unit, length):
                continue
            if length is None:
                raise self._misfit(coordinate, axis, ". If the file has physical units, give the case [units]")
            raise self._misfit(coordinate, axis, f" in units of {length:g} m")

    def _misfit(self, coordinate: Coordinate, axis: int, units: str = "") -> InputError:
        values, points = coordinate.values, self._axes[axis]
        assert values is not None
        steps = ""
        if not is_evenly_spaced(values):
            steps = " in uneven steps"
        return InputError(
            f"{self._source} has {coordinate.name} from {values[0]:g} to {values[-1]:g}{steps}, but the grid's "
            f"{AXES[axis]} runs from {points[0]:g} to {points[-1]:g}{units}. Nothing is interpolated. {self._way_out()}"
        )

    def _misfit_of_order(
        self, shape: tuple[int, ...], wanted: tuple[int, ...], coordinates: Sequence[Coordinate]
    ) -> InputError:
        message = f"{self._source} has the shape {shape}, but the grid has {wanted}"
        names = ", ".join(each.name for each in coordinates)
        if tuple(shape[axis] for axis in long_axes(shape)) != wanted:
            return InputError(f"{message}: transpose it, so that x comes first")
        return InputError(
            f"{self._source} has the grid's shape {wanted}, but its coordinates ({names}) give x, y or z another "
            f"number of points. {self._way_out()}"
        )

    def _way_out(self) -> str:
        name = f"{self._name} {AS_STORED}" if self._name else AS_STORED
        return f"To use the numbers in their stored order all the same, write '{self._path.name}:{name}'"


def split_source(source: str) -> tuple[Path, str | None]:
    """A colon may also belong to the path."""
    path, colon, name = source.rpartition(":")
    return (Path(path), name) if colon and not os.path.exists(source) and os.path.isfile(path) else (Path(source), None)


def is_state_file(source: str) -> bool:
    """Whether to read it as one of parnlse's own. One that is missing or damaged gets that reader's message."""
    path, name = split_source(source)
    if name is not None:
        return False
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "format_version" in file.attrs and "checksum" in file.attrs
    except (OSError, RuntimeError, KeyError):
        return path.suffix.lower() == ".h5" or path.is_dir()


@contextmanager
def opened_array(source: str, axes: Sequence[Array], components: int = 0) -> Iterator[StoredArray]:
    """`axes` are the grid's points. The array may have a first axis for so many `components`."""
    path, name = split_source(source)
    as_stored = name is not None and f" {name}".endswith(f" {AS_STORED}")
    if name is not None and as_stored:
        name = name.removesuffix(AS_STORED).strip() or None
    with ExitStack() as stack:
        with _reading(path):
            variables = _binary_variables(path, stack)
            if variables is None:
                name, variables = path.stem, {path.stem: text_columns.read(path, axes, name, as_stored=as_stored)}
            name = _choose(variables, path, name, len(axes))
            _wanted_shape(source, variables[name].shape, axes, components)  # before anything is loaded
            coordinates = [] if as_stored else _coordinates(name, variables, len(axes))
            array = StoredArray(source, variables[name], coordinates, axes, components)
        yield array


def stored_points(source: str, dimension: int) -> tuple[int, ...]:
    """The last lengths of an array in a binary file."""
    path, name = split_source(source)
    with ExitStack() as stack, _reading(path):
        if (variables := _binary_variables(path, stack)) is None:
            raise InputError(f"{source} is a text, which needs grid.points")
        name = (name and name.removesuffix(AS_STORED).strip()) or None
        shape = variables[_choose(variables, path, name, dimension)].shape
    if len(lengths := [shape[axis] for axis in long_axes(shape)]) < dimension:
        raise InputError(f"{source} has the shape {shape}, but the grid has {dimension} axes")
    return tuple(lengths[-dimension:])


def content_digest(source: str, axes: Sequence[Array], components: int = 0) -> str:
    """It depends on the numbers alone, and not on the file or its format."""
    digest = hashlib.sha256()
    with opened_array(source, axes, components) as array:
        for layer, rows in product(array.layers, chunks(axes[0].size, 2**20 // prod(axis.size for axis in axes[1:]))):
            digest.update(np.ascontiguousarray(array.read((*layer, rows)) + 0.0, "<c16").data)
    return digest.hexdigest()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turns the libraries' failures into a message."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGED:
        raise InputError(f"cannot read {path} as an array: it is cut short or damaged") from None
    except _UNREADABLE as error:
        reason = os.strerror(code) if (code := getattr(error, "errno", None)) else " ".join(str(error).split())
        raise InputError(f"cannot read {path} as an array: {reason}") from None


def _wanted_shape(source: str, shape: tuple[int, ...], axes: Sequence[Array], components: int) -> tuple[int, ...]:
    """The grid's shape, with or without components, which some order of the stored axes gives."""
    points = tuple(axis.size for axis in axes)
    counts = sorted(shape[axis] for axis in long_axes(shape))
    for wanted in (points, (components, *points)):
        if counts == sorted(wanted) and 0 not in wanted:
            return wanted
    hint = f", and its components have {(components, *points)}" if components else ""
    raise InputError(f"{source} has the shape {shape}, but the grid has {points}{hint}")


def _choose(variables: Mapping[str, Variable], path: Path, name: str | None, dimension: int) -> str:
    if not variables:
        raise InputError(f"{path} holds no array of numbers")
    if name is not None:
        if name in variables:
            return name
        if name.strip("/") not in variables:
            raise InputError(f"{path} has no array '{name}': {suggestion(name, variables)}")
        return name.strip("/")

    def is_coordinate(key: str) -> bool:
        return variables[key].is_scale or named_axis(PurePosixPath(key).name) in range(dimension)

    names = [key for key in variables if not is_coordinate(key)] or list(variables)
    if len(names) > 1:
        example = f"{path.name}:{names[-1]}"
        raise InputError(f"{path} holds several arrays ({', '.join(names)}): name one, as in '{example}'")
    return names[0]


def _coordinates(name: str, variables: Mapping[str, Variable], dimension: int) -> list[Coordinate]:
    """Those that the format attaches to the array come first. Arrays beside it supply what they leave open."""
    shape = variables[name].shape
    attached = [each for each in variables[name].coordinates() if each.stored_axis in long_axes(shape)]
    attached = netcdf_files.for_grid(attached, dimension)
    with_values = [each for each in attached if each.values is not None]
    if len(with_values) >= dimension:
        return attached
    known = {each.axis for each in with_values}
    return attached + [each for each in coordinates_beside(name, variables, dimension) if each.axis not in known]


def _binary_variables(path: Path, stack: ExitStack) -> dict[str, Variable] | None:
    """The arrays in the file, by name, or None if it is text. Single numbers and texts do not count."""
    with open(path, "rb") as file:
        start = file.read(16)
    if start.startswith(b"\x93NUMPY"):
        return {path.stem: _mapped(path)}
    if start.startswith(b"PK\3\4") or start.startswith(b"PK\5\6"):
        return _in_archive(stack.enter_context(zipfile.ZipFile(path)))
    if h5py.is_hdf5(path):
        hdf5_file = stack.enter_context(h5py.File(path, "r", locking=False))
        return hdf5_arrays.variables(hdf5_file, is_matlab=start.startswith(b"MATLAB"))
    if start.startswith((b"CDF\1", b"CDF\2")):
        return netcdf_files.classic_variables(path)
    if start.startswith(b"MATLAB 7.3"):
        raise EOFError  # its HDF5 is missing
    if start.startswith(b"MATLAB 5.0") or (path.suffix.lower() == ".mat" and start.startswith(b"MATLAB")):
        return matlab_files.variables(path, is_version_4=False)
    if path.suffix.lower() == ".mat" and b"\0" in start:
        return matlab_files.variables(path, is_version_4=b"\0" in start[:4])
    if path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".nc"):
        raise ValueError("it is cut short, or its content is not what its name says")
    return None


def _npy_header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    is_old = np.lib.format.read_magic(file) == (1, 0)
    reader = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
    shape, _, dtype = reader(file)
    return shape, dtype


def _mapped(path: Path) -> Variable:
    with open(path, "rb") as file:
        shape, dtype = _npy_header(file)
        if not dtype.hasobject and path.stat().st_size < file.tell() + prod(shape) * dtype.itemsize:
            raise EOFError
    return Variable(shape, lambda: np.load(path, mmap_mode="r", allow_pickle=False), reads_in_parts=True)


def _in_archive(archive: zipfile.ZipFile) -> dict[str, Variable]:
    if "[Content_Types].xml" in archive.namelist() or "content.xml" in archive.namelist():
        raise ValueError("it is a spreadsheet's own file. Save the sheet as CSV")

    def load(member: str) -> Array:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found = {}
    for member in (member for member in archive.namelist() if member.endswith(".npy")):
        with archive.open(member) as file:
            shape, dtype = _npy_header(file)
        if prod(shape) > 1 and dtype.kind in "biufc":
            found[member.removesuffix(".npy")] = Variable(shape, partial(load, member))
    return found
