"""A text table with the shape of the grid. In 2D its top row and its first column may be coordinates."""

import re
from collections.abc import Sequence
from math import isclose

import numpy as np

from ...arrays import Array
from .coordinates import TOLERANCE, Coordinate, is_evenly_spaced, is_index, named_axis, quantity_and_unit
from .text_numbers import is_number, number
from .text_table import TextTable


def read_matrix(table: TextTable, axes: Sequence[Array], *, as_stored: bool) -> tuple[Array, list[Coordinate]]:
    """Return the numbers, and the coordinates of their rows and columns."""
    points = [axis.size for axis in axes]
    columns = table.columns
    top = table.above[-1].cells if table.above else []
    has_corner = len(top) > 1 and named_axis(_labels(top[0])[0]) is not None and is_number(top[1])
    if len(axes) != 2 or ([len(table.rows), len(columns)] == points and not has_corner):
        return _numbers(table, columns), []

    has_side = has_corner or (len(columns) - 1 in points and is_evenly_spaced(_values(table.cells(columns[0])[1:])))
    inner = columns[1:] if has_side else columns
    if sorted([len(table.rows) - 1, len(inner)]) == sorted(points):
        first_row = _values([table.cells(column)[0] for column in inner])
        is_border = is_evenly_spaced(first_row) if has_side else is_index(first_row)
        if is_border:
            top = table.rows.pop(0).cells
    if sorted([len(table.rows), len(inner)]) != sorted(points):
        table.refuse_spoiled_rows()
    values = _numbers(table, inner)
    if as_stored or not has_side or sorted(values.shape) != sorted(points):
        return values, []

    if table.delimiter != " ":
        top = top[: inner[-1] + 1]
    top = list(filter(None, top))
    labels = _labels(" ".join(top[: -len(inner)]))
    units = [quantity_and_unit(label)[1] for label in labels]
    side = table.numbers(columns[0]).real
    across = _values(top[-len(inner) :])
    has_top = across.size == len(inner) and not np.isnan(across).any()
    row_axis = named_axis(labels[0])
    if row_axis not in (0, 1):
        row_axis = _axis_of_side(side, across, axes) if has_top else 0
    if row_axis is None:  # the borders say no more than two vectors beside the array would
        values = values[np.ix_(np.argsort(side), np.argsort(across))]
        return values, [
            Coordinate("the first column", np.sort(side), 0, None, units[0]),
            Coordinate("the top row", np.sort(across), 1, None, units[0]),
        ]
    return values, [
        Coordinate("the first column", side, row_axis, 0, units[0] or units[-1]),
        Coordinate("the top row", across if has_top else None, 1 - row_axis, 1, units[-1] or units[0]),
    ]


def _numbers(table: TextTable, columns: Sequence[int]) -> Array:
    return np.stack([table.numbers(column) for column in columns], axis=1)


def _values(cells: Sequence[str]) -> Array:
    """Return coordinates, which have no thousands separators. A word gives NaN."""
    return np.array([number(cell) if is_number(cell) else np.nan for cell in cells], complex).real


def _labels(corner: str) -> list[str]:
    """Split a corner such as `y\\x` or `y (um) / x (um)`, which names the first column and then the top row."""
    return re.split(r"\s*(?:\\|/(?=\s*[xyXY]))\s*", corner)


def _axis_of_side(side: Array, across: Array, axes: Sequence[Array]) -> int | None:
    """Return the axis that runs down the table, if the lengths or the ranges of the borders show it."""
    if is_index(side) or is_index(across):
        return 0
    if side.size != across.size:
        return 0 if side.size == axes[0].size else 1
    aspect = np.ptp(axes[0]) / np.ptp(axes[1])
    if isclose(aspect, 1, rel_tol=TOLERANCE):
        return None
    return 1 if isclose(np.ptp(across), aspect * np.ptp(side), rel_tol=TOLERANCE) else 0
