"""An array in a file before it is loaded, whatever the format, and the coordinates that are stored beside it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ...arrays import Array
from .coordinates import Coordinate, is_evenly_spaced, is_index, named_axis, quantity_and_unit


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    load: Callable[[], Any]  # gives an array, or something with a dtype that takes an index for each axis
    reads_in_parts: bool = False  # else `load` puts the whole of it in memory
    coordinates: Callable[[], list[Coordinate]] = list  # those that the format itself attaches to it
    is_auxiliary: bool = False  # a dimension scale, an attribute or the field of a struct
    unit: str = ""  # from its attributes


def attached_array(key: str, values: Array) -> dict[str, Variable]:
    """Return an attribute or the field of a struct as a variable, if it is an array of numbers."""
    if values.dtype.kind not in "biufc" or values.size < 2:
        return {}
    return {key: Variable(values.shape, lambda: values, is_auxiliary=True)}


def coordinates_beside(name: str, variables: Mapping[str, Variable], dimension: int) -> list[Coordinate]:
    """Return those of the vectors or meshgrid arrays with names such as x and Y that are nearest to the array.

    Its own group and those above it come first. Then the search widens, one level at a time, to the whole file.
    """
    shape = variables[name].shape
    groups = [PurePosixPath(name), *PurePosixPath(name).parents]
    named = [key for key in variables if named_axis(PurePosixPath(key).name) is not None]
    searches = [[key for key in named if PurePosixPath(key).parent in groups]]
    searches += [[key for key in named if group in PurePosixPath(key).parents] for group in groups]
    for keys in searches:
        candidates = _candidates(name, keys, variables, dimension)
        if candidates:
            break
    if not any(named_axis(PurePosixPath(key).name) == 0 for key in keys):
        return []  # y and z without x are those of a section, which the user lays on the grid's x and y
    found = {each.axis: each for each in candidates}
    if keys is not searches[0]:
        for each in candidates:
            _require_agreement(name, each, found[each.axis])

    # A row x and a column y are a sparse meshgrid. But MATLAB also stores plain vectors as rows, or as columns.
    is_full = any(variables[each.name].shape == shape[-len(variables[each.name].shape) :] for each in found.values())
    stored_axes = {each.stored_axis for each in found.values()} - {None}
    if not is_full and len(stored_axes) < max(2, len(found)):
        return [replace(each, stored_axis=None) for each in found.values()]
    return list(found.values())


def anonymous_meshes(name: str, variables: Mapping[str, Variable], dimension: int) -> list[Coordinate]:
    """Return the meshgrid arrays of this array whose names tell no axis, if there is one for each axis of the grid.

    Their content shows them: each varies along one axis only, in even steps. Those in the array's group come first.
    """
    shape = variables[name].shape
    group = PurePosixPath(name).parent
    found: dict[int, Coordinate] = {}
    for key in sorted(variables, key=lambda key: PurePosixPath(key).parent != group):
        variable = variables[key]
        label = PurePosixPath(key).name
        if key == name or named_axis(label) is not None or not _is_mesh(variable.shape, shape):
            continue
        line = None
        with suppress(ValueError):  # another array may have missing values
            line = _line_of(variable)
        if line is None:
            continue
        along, values = line
        if is_evenly_spaced(values) and not is_index(values):
            stored_axis = along + len(shape) - len(variable.shape)
            unit = variable.unit or quantity_and_unit(label)[1]
            found.setdefault(stored_axis, Coordinate(key, values, None, stored_axis, unit))
    return list(found.values()) if len(found) >= dimension > 1 else []


def _candidates(name: str, keys: Sequence[str], variables: Mapping[str, Variable], dimension: int) -> list[Coordinate]:
    """Return the coordinates among these keys. The best come last: those of a near group, and meshgrid arrays."""
    shape = variables[name].shape
    points = {1, *shape}
    edges = {1, *(count + 1 for count in shape)}  # of the cells, which are no points of the grid, and get refused

    def rank(key: str) -> tuple[bool, int, int]:
        return set(variables[key].shape) <= points, key.count("/"), prod(variables[key].shape)

    found = []
    for key in sorted(keys, key=rank):
        label = PurePosixPath(key).name
        axis = named_axis(label)
        variable = variables[key]
        if key == name or axis not in range(dimension) or not set(variable.shape) <= points | edges:
            continue
        line = _line_of(variable)
        if line:
            along, values = line
            stored_axis = along + len(shape) - len(variable.shape) if _is_mesh(variable.shape, shape) else None
            found.append(Coordinate(key, values, axis, stored_axis, variable.unit or quantity_and_unit(label)[1]))
    return found


def _require_agreement(name: str, first: Coordinate, second: Coordinate) -> None:
    """Refuse two groups that are equally near to the array, and give it different coordinates."""
    are_apart = PurePosixPath(first.name).parent != PurePosixPath(second.name).parent
    if are_apart and not np.array_equal(np.asarray(first.values), np.asarray(second.values)):
        raise ValueError(
            f"'{first.name}' and '{second.name}' differ, and either may be a coordinate of '{name}'. Save the right "
            "one in the array's own group, or add 'as stored' after the array's name to ignore both"
        )


def _is_mesh(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Tell whether the shape `own` has several axes, and broadcasts to `shape`."""
    if not 1 < len(own) <= len(shape):
        return False
    return all(count in (1, wanted) for count, wanted in zip(own, shape[-len(own) :], strict=True))


def _line_of(variable: Variable) -> tuple[int, Array] | None:
    """Return the one axis along which the variable varies, and its values there.

    Return None if it is no coordinate, whatever its name.
    """
    array = variable.load()
    count = len(variable.shape)
    if array.dtype.kind not in "iuf":
        return None
    varying = []
    for axis in range(count):
        near = np.array(array[tuple(slice(None) if i == axis else 0 for i in range(count))], float)
        far = array[tuple(slice(None) if i == axis else n - 1 for i, n in enumerate(variable.shape))]
        if (near != near[0]).any() or (far != far[0]).any():
            varying.append((axis, near, far))
    if len(varying) != 1:
        return None
    axis, values, far = varying[0]
    if not np.array_equal(values, far):
        return None
    is_monotonic = (values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all()
    return (axis, values) if is_monotonic or is_evenly_spaced(np.sort(values)) else None
