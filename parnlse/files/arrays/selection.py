"""What a source selects after the file's name: an array or a pair of them, one time of a history, an order of axes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ...arrays import AXES, Array
from ...errors import suggestion
from .coordinates import Coordinate, named_axis
from .netcdf_files import for_grid
from .orientation import long_axes
from .variables import Variable, anonymous_meshes, coordinates_beside

# After the name, or in its place, these words say that the file's coordinates do not count.
AS_STORED = "as stored"
_ENTRY = r"\s*(?:-?\d+|[:xyz])\s*"
_INDEX = re.compile(rf"\[({_ENTRY}(?:,{_ENTRY})*)\]$")


@dataclass(frozen=True)
class Selection:
    """The parts of a text such as `re,im[-1, y, x] as stored`."""

    text: str  # all but the words AS_STORED
    name: str
    index: tuple[str, ...]  # for each of the first stored axes a number, a colon, or the name of an axis
    as_stored: bool

    @classmethod
    def parse(cls, text: str) -> "Selection":
        as_stored = f" {text}".endswith(f" {AS_STORED}")
        if as_stored:
            text = text.removesuffix(AS_STORED).strip()
        brackets = _INDEX.search(text)
        if not brackets:
            return cls(text, text, (), as_stored)
        index = tuple(entry.strip() for entry in brackets[1].split(","))
        return cls(text, text.replace(brackets[0], "").strip(), index, as_stored)

    def without_index(self) -> "Selection":
        """Return the selection for a file in which the brackets belong to the name."""
        return replace(self, name=self.text, index=())

    def order(self) -> list[Coordinate]:
        """Return the axes that the index names, counted among those that it keeps."""
        kept = [entry for entry in self.index if entry in (":", *AXES)]
        return [Coordinate(entry, None, AXES.index(entry), axis) for axis, entry in enumerate(kept) if entry != ":"]


def select(variables: Mapping[str, Variable], selection: Selection, dimension: int) -> Variable:
    """Return the selected array, with all the coordinates that count."""
    if selection.text in variables:
        selection = selection.without_index()
    is_pair = selection.name.count(",") == 1 and selection.name not in variables
    wanted = selection.name.split(",") if is_pair else [selection.name]
    names = [_choose(variables, name, dimension) for name in wanted]
    variable = _joined(*(variables[name] for name in names)) if is_pair else variables[names[0]]

    shape = variable.shape
    order = selection.order()
    taken = {axis: int(entry) for axis, entry in enumerate(selection.index) if entry not in (":", *AXES)}
    if len(selection.index) > len(shape) or any(not -shape[axis] <= at < shape[axis] for axis, at in taken.items()):
        raise ValueError(f"[{', '.join(selection.index)}] is outside the shape {shape}. Indices count from 0")
    if len({each.axis for each in order} & set(range(dimension))) < len(order):
        raise ValueError(f"[{', '.join(selection.index)}] may name each of {', '.join(AXES[:dimension])} once")
    variables = {**variables, names[0]: variable}
    if taken:  # also from the coordinates of a meshgrid that includes time
        variables = {key: _section(each, taken) if each.shape == shape else each for key, each in variables.items()}

    def coordinates() -> list[Coordinate]:
        return order if selection.as_stored else order + _coordinates(names[0], variables, dimension)

    return replace(variables[names[0]], coordinates=coordinates)


def _choose(variables: Mapping[str, Variable], name: str, dimension: int) -> str:
    if not variables:
        raise ValueError("it holds no array of numbers")
    if name:
        path = name.strip(" /")
        for key in (name, path, path.replace(".", "/")):  # MATLAB writes the field of a struct as s.V
            if key in variables:
                return key
        raise ValueError(f"it has no array '{name}': {suggestion(name, variables)}")

    fields = [key for key in variables if named_axis(PurePosixPath(key).name) not in range(dimension)]
    primary = [key for key in fields if not variables[key].is_auxiliary]
    names = primary or fields or list(variables)
    if len(names) > 1:
        raise ValueError(
            f"it holds several arrays ({', '.join(names)}): name one after the file, as in ':{names[-1]}', or a real "
            "and an imaginary part with a comma between them"
        )
    return names[0]


def _coordinates(name: str, variables: Mapping[str, Variable], dimension: int) -> list[Coordinate]:
    """Return the array's coordinates.

    Those that the format attaches to the array come first. Arrays beside it supply what they leave open.
    """
    shape = variables[name].shape
    attached = [each for each in variables[name].coordinates() if each.stored_axis in long_axes(shape)]
    attached = for_grid(attached, dimension)
    with_values = [each for each in attached if each.values is not None]
    if len(with_values) >= dimension:
        return attached
    known = {each.axis for each in with_values}
    beside = [each for each in coordinates_beside(name, variables, dimension) if each.axis not in known]
    if beside or with_values:
        return attached + beside
    return attached + anonymous_meshes(name, variables, dimension)


def _joined(real: Variable, imaginary: Variable) -> Variable:
    dimensions = [[each.name for each in part.coordinates()] for part in (real, imaginary)]
    if real.shape != imaginary.shape or (all(dimensions) and dimensions[0] != dimensions[1]):
        raise ValueError("the real and the imaginary part must have the same shape and the same dimensions")
    return replace(real, load=lambda: _Pair(real.load(), imaginary.load()))


class _Pair:
    dtype = np.dtype(complex)

    def __init__(self, real: Any, imaginary: Any) -> None:
        if "c" in (real.dtype.kind, imaginary.dtype.kind):
            raise ValueError("the real and the imaginary part must be real arrays")
        self._real = real
        self._imaginary = imaginary

    def __getitem__(self, place: tuple[slice | int, ...]) -> Array:
        return np.asarray(self._real[place] + 1j * self._imaginary[place].astype(float))


def _section(variable: Variable, taken: Mapping[int, int]) -> Variable:
    """Return the array at one index of each axis in `taken`, without those axes."""
    kept = [axis for axis in range(len(variable.shape)) if axis not in taken]

    def coordinates() -> list[Coordinate]:
        attached = [each for each in variable.coordinates() if each.stored_axis in kept]
        return [replace(each, stored_axis=kept.index(each.stored_axis or 0)) for each in attached]

    shape = tuple(variable.shape[axis] for axis in kept)
    return replace(variable, shape=shape, load=lambda: _Section(variable.load(), taken), coordinates=coordinates)


class _Section:
    def __init__(self, whole: Any, taken: Mapping[int, int]) -> None:
        self._whole = whole
        self._taken = taken
        self.dtype = whole.dtype

    def __getitem__(self, place: Sequence[slice | int]) -> Array:
        index = list(place)
        for axis, at in sorted(self._taken.items()):
            index.insert(axis, at)
        return np.asarray(self._whole[tuple(index)])
