"""The array in a text table that has a row for each point of the grid."""

import re
import unicodedata
from collections.abc import Sequence
from math import prod

import numpy as np

from ...arrays import AXES, Array
from ...errors import suggestion
from .coordinates import (
    Coordinate,
    fits,
    fits_in_some_unit,
    is_evenly_spaced,
    is_index,
    metres,
    named_axis,
    quantity_and_unit,
)
from .text_table import TextTable

_INDEX_HEADING = re.compile(r"|unnamed: 0|index|idx|i|n|no\.?|nr\.?|row|id|#", re.IGNORECASE)
_POSITION_HEADING = re.compile(r"[yzr]|pos|position|distance|coordinate", re.IGNORECASE)


class PointList:
    """A table with a row for each point of the grid.

    `name` is a column's heading, or its number from 1. Two of them, as in "2,3", are a real and an imaginary part.
    """

    def __init__(self, table: TextTable, axes: Sequence[Array], name: str) -> None:
        self._table = table
        self._axes = axes
        self._name = name
        # Titles, headings and units may each have a line. That of the headings has the name, or else the most axes.
        rows = table.heading_rows()
        with_axes = sorted(rows, key=lambda row: -len(set(map(named_axis, row)) - {None}))
        self._is_named_by_heading = not re.fullmatch(r"[\d, ]*", name)
        with_name = [row for row in with_axes if _matches(row, name) or _matches(row, name.split(",")[0])]
        with_x = [row for row in with_axes if 0 in map(named_axis, row)]
        self._has_headings = bool(rows)
        candidates = with_x + rows
        if self._is_named_by_heading:
            candidates = with_name + candidates
        self._headings = candidates[0] if candidates else []
        self._headings += [""] * (table.width - len(self._headings))

    def read(self, *, as_stored: bool) -> tuple[Array, list[Coordinate]]:
        table = self._table
        shape = tuple(axis.size for axis in self._axes)
        if len(table.rows) != prod(shape):
            table.refuse_spoiled_rows()
            raise ValueError(
                f"it has {len(table.rows)} rows of numbers, in lines {table.rows[0].line} to {table.rows[-1].line}, "
                f"but needs one for each of the grid's {prod(shape)} points"
            )
        is_pair = self._name.count(",") == 1 and not _matches(self._headings, self._name)
        names = self._name.split(",") if is_pair else [self._name]
        chosen = [self._column(name.strip()) for name in names if name]
        positions = self._x_column(chosen) if len(shape) == 1 else self._coordinate_columns(chosen)
        if not chosen:
            chosen = [self._only_column(positions)]
        parts = [table.numbers(column) for column in chosen]
        values = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
        if as_stored or not positions:
            return values.reshape(shape), []
        self._require_known_order()
        coordinates, indices = zip(*map(self._coordinate, range(len(shape)), positions), strict=True)
        places = np.ravel_multi_index(indices, shape)
        if np.unique(places).size != places.size:
            raise ValueError("it gives some points of the grid twice, and others not at all")
        return values[np.argsort(places)].reshape(shape), list(coordinates)

    def _label(self, column: int) -> str:
        heading = self._headings[column]
        return heading if heading and self._headings.count(heading) == 1 else str(column + 1)

    def _column(self, name: str) -> int:
        table = self._table
        matches = _matches(self._headings, name)
        if len(matches) > 1:
            numbers = " or ".join(str(column + 1) for column in matches)
            raise ValueError(f"it has several columns '{name}': name one by its number, {numbers}")
        if matches:
            return matches[0]
        if name.isdecimal() and 1 <= int(name) <= table.width:
            return self._numbered(int(name) - 1)
        if table.width == 1 and "," in "".join(table.cells(0)):
            raise ValueError("it reads as one column of numbers with commas. If it is two, write a heading above each")
        raise ValueError(f"it has no column '{name}': {suggestion(name, map(self._label, table.columns))}")

    def _numbered(self, column: int) -> int:
        """Return the column that a user means by a number.

        Columns count as a spreadsheet shows them, but someone who reads the text sees no empty ones.
        """
        table = self._table
        visible = [each for each in range(table.width) if self._headings[each] or any(table.cells(each))]
        if column >= len(visible) or visible[column] == column:
            return column
        would_be_x = column == visible[0] and self._holds_the_points(column)
        if table.delimiter != "\t" and not would_be_x:
            return column
        is_regular = len(set(np.diff(visible))) == 1 and not (table.above and table.above[-1].text.startswith("\t"))
        if table.delimiter == "\t" and (is_regular or would_be_x or column not in visible):
            return visible[column]  # the tabs only indent the rows, or spread the columns
        raise ValueError(f"column {column + 1} depends on whether empty columns count. Delete them, or name a heading")

    def _real_numbers(self, column: int) -> Array:
        """Return a column's real numbers, or NaN if it has anything else, since it need not be used."""
        try:
            return self._table.numbers(column).real
        except ValueError:
            return np.array([np.nan])

    def _is_index(self, column: int) -> bool:
        # The rows of a data frame keep their numbers when they are sorted.
        is_labelled = self._has_headings and _INDEX_HEADING.fullmatch(self._headings[column])
        values = self._real_numbers(column)
        return is_index(np.sort(values) if is_labelled else values)

    def _holds_the_points(self, column: int) -> bool:
        return fits(np.sort(self._real_numbers(column)), self._axes[0])

    def _x_column(self, chosen: Sequence[int]) -> list[int]:
        """Return the column of x for a 1D grid, if there is one."""
        table = self._table
        others = [column for column in table.columns if column not in chosen]
        headed = [column for column in table.columns if named_axis(self._headings[column]) == 0]
        is_alone = len(table.columns) == 1 and len(table.rows[0].cells) == table.width
        candidates = headed if headed or is_alone else others
        with_points = list(filter(self._holds_the_points, candidates))
        if with_points or is_alone:
            return with_points[:1]
        headed = [column for column in headed if column in others and not self._is_index(column)]
        first = next((column for column in table.columns if not self._is_index(column)), None)
        if headed or first is None or first in chosen or (first == table.columns[-1] and len(table.columns) > 1):
            return headed[:1]

        if metres(table.unit(first)) or _POSITION_HEADING.fullmatch(quantity_and_unit(self._headings[first])[0]):
            return [first]
        values = self._real_numbers(first)
        if np.isnan(values).any():
            return [] if self._headings[first] else [first]  # a bad cell would hide whether the rows are the grid's
        rising = np.sort(values)
        if not np.array_equal(values, rising) and fits_in_some_unit(rising, self._axes[0]):
            return [first]
        is_passed_over = self._is_named_by_heading or (self._name == "2" and len(table.columns) == 2)
        return [first] if is_evenly_spaced(values) and not is_passed_over else []

    def _coordinate_columns(self, chosen: Sequence[int]) -> list[int]:
        """Return the columns of x, y and z for a 2D or 3D grid: by their headings, or else the first ones."""
        dimension = len(self._axes)
        named = list(map(named_axis, self._headings))
        if all(axis in named for axis in range(dimension)):
            return [named.index(axis) for axis in range(dimension)]
        columns = [column for column in self._table.columns if column not in chosen and not self._is_index(column)]
        if len(columns) < dimension:
            raise ValueError(f"it needs a column for each of the grid's {dimension} axes, beside the values")
        return columns[:dimension]

    def _require_known_order(self) -> None:
        """Refuse to take the first columns for x, y and z, if the text above them names these in another order."""
        axes = list(range(len(self._axes)))
        if set(axes) <= set(map(named_axis, self._headings)):
            return
        text = re.sub(r"\d\s*x\s*\d", " ", " ".join(row.text for row in self._table.above))  # as in "64 x 64"
        mentions = [axis for axis in map(named_axis, re.findall(r"[^\W\d]\w*", text)) if axis in axes]
        first = list(dict.fromkeys(mentions))
        last = list(dict.fromkeys(reversed(mentions)))[::-1]
        if len(first) == len(axes) and not first == last == axes:
            raise ValueError(
                "the text above its numbers names the axes in another order than x, y, z, but does not give each "
                f"column a heading. Add a line of headings alone, such as '# {' '.join(AXES[: len(axes)][::-1])} V'"
            )

    def _only_column(self, positions: Sequence[int]) -> int:
        table = self._table
        columns = [column for column in table.columns if column not in positions]
        # The first of two columns without headings may be an x that runs 0, 1, 2, …
        if self._has_headings or len(table.columns) > 2:
            columns = [column for column in columns if not self._is_index(column)] or columns
        if not columns:
            raise ValueError("it has coordinates, but no column of values that are plain numbers")
        if len(columns) > 1:
            labels = list(map(self._label, columns))
            reason = "" if positions else ", and no column with the grid's points"
            raise ValueError(
                f"it holds several arrays ({', '.join(labels)}){reason}: name one after the file, as in "
                f"':{labels[-1]}', or a real and an imaginary part, as in ':{columns[-2] + 1},{columns[-1] + 1}'"
            )
        return columns[0]

    def _coordinate(self, axis: int, column: int) -> tuple[Coordinate, Array]:
        """Return the rising coordinate, and the place of each row along it."""
        numbers = self._table.numbers(column).real
        if not np.isfinite(numbers).all():
            raise ValueError(
                f"a coordinate is not finite in line {self._table.rows[np.isfinite(numbers).argmin()].line}"
            )
        points, indices = np.unique(numbers, return_inverse=True)
        wanted = self._axes[axis]
        if points.size != wanted.size:
            raise ValueError(
                f"it has {points.size} different values from {points[0]:g} to {points[-1]:g} in column {column + 1}, "
                f"but the grid's {AXES[axis]} has {wanted.size} points from {wanted[0]:g} to {wanted[-1]:g}"
            )
        name = self._headings[column] or f"column {column + 1}"
        return Coordinate(name, points, axis, axis, self._table.unit(column)), indices


def _matches(headings: Sequence[str], name: str) -> list[int]:
    """Return the columns with this heading. Failing that, case, spaces and a unit in brackets do not count."""

    def plain(text: str) -> str:
        return "".join(unicodedata.normalize("NFKC", text).casefold().split())

    if not name:
        return []
    exact = [column for column, heading in enumerate(headings) if heading == name]
    if exact:
        return exact
    spellings = [(plain(heading), plain(quantity_and_unit(heading)[0])) for heading in headings]
    return [column for column, each in enumerate(spellings) if plain(name) in each]
