"""A text table with the shape of a 2D grid, perhaps with coordinates along its top row and its first column."""

import re
from collections.abc import Sequence
from math import isclose

import numpy as np

from ..arrays import Array
from .coordinates import Coordinate, is_evenly_spaced, is_index, is_length_unit, named_axis, quantity_and_unit
from .text_numbers import is_number, number
from .text_table import TextTable

# Two axes are in the same unit if their ratios to the grid's differ by less than this.
SAME_UNIT = 0.01


def read_matrix(table: TextTable, axes: Sequence[Array], *, as_stored: bool) -> tuple[Array, list[Coordinate]]:
    """The numbers as they stand, and the coordinates of their rows and columns."""
    points = tuple(axis.size for axis in axes)
    columns = [column for column in range(table.width) if table.has_numbers(column)]
    if len(points) != 2:
        return _numbers(table, columns), []
    if (len(table.rows), len(columns)) == points:
        is_bordered = bool(table.above) and _is_top_row(table.above[-1].cells)
        return _numbers(table, columns[1:] if is_bordered else columns), []

    has_side = len(columns) - 1 in points and _is_border(table.cells(columns[0])[1:])
    inner = columns[1:] if has_side else columns
    top: list[str] = []
    if sorted([len(table.rows) - 1, len(inner)]) == sorted(points):
        first_row = table.rows[0].cells
        if _is_border([first_row[column] for column in inner], must_count=not has_side):
            top = table.take_first_row().cells[: inner[-1] + 1]
    elif has_side and table.above:
        top = list(table.above[-1].cells)
        while top and not top[-1]:
            top.pop()
    if not has_side or sorted([len(table.rows), len(inner)]) != sorted(points):
        return _numbers(table, columns), []

    values, side = _numbers(table, inner), table.numbers(columns[0]).real
    corner, top = " ".join(top[: -len(inner)]).strip(), top[-len(inner) :]
    if as_stored:
        return values, []
    across = _values(top) if len(top) == len(inner) and all(map(is_number, top)) else None
    row_axis = _row_axis(corner, values, side, across, axes)
    has_unit = is_length_unit(quantity_and_unit(corner)[1])
    return values, [
        Coordinate("the first column", side, row_axis, 0, has_unit),
        Coordinate("the top row", across, 1 - row_axis, 1, has_unit),
    ]


def _numbers(table: TextTable, columns: Sequence[int]) -> Array:
    return np.stack([table.numbers(column) for column in columns], axis=1)


def _values(cells: Sequence[str]) -> Array:
    """For coordinates, which have no thousands separators."""
    return np.array([number(cell, "," if "," in cell else ".") for cell in cells], complex).real


def _is_top_row(cells: Sequence[str]) -> bool:
    """Whether it has a corner that names an axis, and then numbers."""
    return len(cells) > 1 and _corner_axis(cells[0]) is not None and all(map(is_number, filter(None, cells[1:])))


def _corner_axis(corner: str) -> int | None:
    return named_axis(re.split(r"[\\/]", corner)[0].strip())


def _is_border(cells: Sequence[str], *, must_count: bool = False) -> bool:
    if not cells or not all(map(is_number, cells)):
        return False
    values = _values(cells)
    return is_index(values) if must_count else values.size == 1 or is_evenly_spaced(values)


def _row_axis(corner: str, values: Array, side: Array, across: Array | None, axes: Sequence[Array]) -> int:
    """The axis of the grid that runs down the table. A corner such as `y\\x` names it first."""
    named = _corner_axis(corner)
    if named in (0, 1):
        return named
    if across is None or is_index(side) or is_index(across):
        return 0
    if side.size != across.size:
        return 0 if side.size == axes[0].size else 1
    ratio, grid_ratio = np.ptp(side) / np.ptp(across), np.ptp(axes[0]) / np.ptp(axes[1])
    if not isclose(grid_ratio, 1, rel_tol=SAME_UNIT):
        return 1 if isclose(ratio, 1 / grid_ratio, rel_tol=SAME_UNIT) else 0
    rising = values[np.ix_(np.argsort(side), np.argsort(across))]
    if np.array_equal(rising, rising.T):
        return 0
    raise ValueError(
        "its top row and its first column could each be x. Write x\\y in the corner if x runs down the table, or y\\x "
        "if x runs across it"
    )
