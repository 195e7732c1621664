"""The array in a text table: a column of values beside columns of coordinates, or a matrix for a 2D grid."""

import re
from collections.abc import Sequence
from contextlib import suppress
from math import prod
from pathlib import Path

import numpy as np

from ..arrays import AXES, Array
from ..errors import InputError, suggestion
from .coordinates import (
    Coordinate,
    fits,
    fits_in_some_unit,
    is_evenly_spaced,
    is_index,
    is_length_unit,
    named_axis,
    quantity_and_unit,
)
from .text_cells import SPACES
from .text_matrix import read_matrix
from .text_numbers import is_number
from .text_table import TextTable
from .variables import Variable

_INDEX_HEADING = re.compile(r"|unnamed: 0|index|idx|i|n|no\.?|nr\.?|row|id|#", re.IGNORECASE)
_POSITION_HEADING = re.compile(r"[yzr]|pos|position|distance|coordinate", re.IGNORECASE)


def read(path: Path, axes: Sequence[Array], name: str | None, *, as_stored: bool) -> Variable:
    """`name` is a heading or a number from 1. Two of them, as in "2,3", are a real and an imaginary part."""
    table = TextTable(path, may_be_one_column=len(axes) == 1)
    count = prod(axis.size for axis in axes)
    if len(table.rows) < count and len(table.rows) not in [axis.size for axis in axes]:
        table.refuse_spoiled_rows()
    is_list = len(axes) == 1 or (len(table.rows) in (count, count + 1) and table.width > len(axes))
    if is_list and (len(table.rows) > 1 or name not in (None, path.stem)):
        values, coordinates = _Columns(table, path, axes, name, as_stored).read()
    elif name in (None, path.stem):
        values, coordinates = read_matrix(table, axes, as_stored=as_stored)
    else:
        raise InputError(
            f"{path} has {len(table.rows)} rows, but a list with the column '{name}' needs one for each of the grid's "
            f"{count} points. For a table with the grid's shape, name no column"
        )
    return Variable(values.shape, lambda: values, coordinates=lambda: coordinates)


class _Columns:
    """A list with a row for each point of the grid."""

    def __init__(self, table: TextTable, path: Path, axes: Sequence[Array], name: str | None, as_stored: bool) -> None:
        self._table, self._path, self._axes, self._name, self._as_stored = table, path, axes, name, as_stored
        self._count = prod(axis.size for axis in axes)
        self._is_named_by_number = bool(re.fullmatch(r"[\d, ]+", name or ""))
        # pandas numbers the columns that have no names, and leaves the corner empty.
        if len(table.rows) == self._count + 1 and table.rows[0].cells[:2] == ["", "0"]:
            table.take_first_row()
            self._headings = [""] * table.width
        else:
            self._headings = self._choose_headings()
        self._filled = [column for column in range(table.width) if table.has_numbers(column)]

    def read(self) -> tuple[Array, list[Coordinate]]:
        chosen = self._named_columns() if self._name else []
        if len(self._table.rows) != self._count:
            self._refuse_length(chosen)
        positions = self._line_position(chosen) if len(self._axes) == 1 else self._positions()
        chosen = chosen or [self._only_values(positions)]
        parts = [self._table.numbers(column) for column in chosen]
        values = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
        if self._as_stored or not positions:
            return values.reshape([axis.size for axis in self._axes]), []
        return self._placed(values, positions)

    def _heading(self, column: int) -> str:
        return self._headings[column] if column < len(self._headings) else ""

    def _label(self, column: int) -> str:
        heading = self._heading(column)
        return heading if heading and self._headings.count(heading) == 1 else str(column + 1)

    def _choose_headings(self) -> list[str]:
        """Titles, headings and units may each have a line. The headings have the wanted name, or else an x."""
        rows = list(self._table.heading_rows())
        name = "" if self._is_named_by_number else self._name or ""
        with_name = [row for row in rows if _matches(row, name) or _matches(row, name.split(",")[0])]
        with_x = [row for row in rows if 0 in map(named_axis, row)]
        return next(iter(with_name or with_x or rows), [])

    def _named_columns(self) -> list[int]:
        assert self._name
        if _matches(self._headings, self._name) or self._name.count(",") != 1:
            return [self._column(self._name.strip())]
        return [self._column(part.strip()) for part in self._name.split(",")]

    def _column(self, name: str) -> int:
        matches = _matches(self._headings, name)
        if len(matches) > 1:
            numbers = " or ".join(str(column + 1) for column in matches)
            raise InputError(f"{self._path} has several columns '{name}': name one by its number, {numbers}")
        if matches:
            return matches[0]
        if name.isdecimal() and 1 <= int(name) <= self._table.width:
            return self._numbered(int(name))
        if self._table.width == 1 and self._table.delimiter == SPACES and "," in "".join(self._table.cells(0)):
            raise InputError(
                f"{self._path} reads as one column of numbers with commas in them, so name no column. If the commas "
                "separate two columns, write a heading above each"
            )
        raise InputError(f"{self._path} has no array '{name}': {suggestion(name, map(self._label, self._filled))}")

    def _numbered(self, number: int) -> int:
        """Columns count as a spreadsheet shows them, but someone who reads the text sees no empty ones."""
        table = self._table
        shown = number - 1
        visible = [column for column in range(table.width) if self._heading(column) or not table.is_empty(column)]
        if number > len(visible) or visible[shown] == shown:
            return shown
        if shown not in visible or (shown == visible[0] and self._holds_the_points(shown)):
            return visible[shown]
        if table.delimiter == "\t" and table.has_numbers(visible[shown]):
            is_regular = len(set(np.diff(visible))) == 1
            has_indented_headings = any(self._headings) and table.above[-1].text.startswith("\t")
            if is_regular and not has_indented_headings:
                return visible[shown]  # the tabs only indent the rows, or spread the columns
            raise InputError(
                f"{self._path} has several tabs in a row, so column {number} depends on whether they enclose empty "
                "columns. Name the column by its heading, or leave one tab between the numbers"
            )
        return shown

    def _refuse_length(self, chosen: Sequence[int]) -> None:
        table, x = self._table, self._axes[0]
        first, *_ = (table.numbers(column) for column in self._filled[:1] + list(chosen))
        message = f"{self._path} has the shape ({len(table.rows)},), but the grid has ({self._count},)"
        if table.width == self._count:
            message += ": transpose it, so that each point has a row"
        elif len(self._filled) > 1 and not is_index(first):
            message += (
                f". Its first column runs from {first[0].real:g} to {first[-1].real:g} in lines {table.rows[0].line} "
                f"to {table.rows[-1].line}, and the grid from {x[0]:g} to {x[-1]:g}"
            )
        raise InputError(message)

    def _numbers_or_none(self, column: int) -> Array | None:
        with suppress(ValueError):
            return self._table.numbers(column)
        return None

    def _is_index(self, column: int) -> bool:
        values = self._numbers_or_none(column)
        if values is None:
            return False
        # The rows of a data frame keep their numbers when they are sorted.
        is_labelled = bool(self._headings) and bool(_INDEX_HEADING.fullmatch(self._heading(column)))
        return is_index(np.sort(values) if is_labelled else values)

    def _holds_the_points(self, column: int) -> bool:
        values = self._numbers_or_none(column)
        return values is not None and values.dtype.kind != "c" and fits(np.sort(values), self._axes[0])

    def _line_position(self, chosen: Sequence[int]) -> list[int]:
        """The column of x for a 1D grid, if there is one."""
        if len(self._filled) == 1 and named_axis(self._heading(self._filled[0])) != 0:
            return []
        headed = [column for column in self._filled if named_axis(self._heading(column)) == 0]
        headed = [column for column in headed if column not in chosen or self._holds_the_points(column)]
        others = [column for column in self._filled if column not in chosen]
        if with_points := list(filter(self._holds_the_points, headed or others)):
            return with_points[:1]
        if len(self._filled) == 1:
            return []
        if headed := [column for column in headed if not self._is_index(column)]:
            return headed[:1]
        first = next((column for column in self._filled if not self._is_index(column)), None)
        if first is None or first in chosen or first == self._filled[-1]:
            return []
        return [first] if self._looks_like_x(first) else []

    def _looks_like_x(self, column: int) -> bool:
        """For a first column that is not headed x and does not hold the grid's points."""
        values = self._numbers_or_none(column)
        if values is None:
            # A cell that is empty or a word would hide whether the rows are the grid's.
            return not self._heading(column) and is_number(self._table.cells(column)[0])
        if not is_evenly_spaced(values):
            return False
        if values[0] > values[-1] and fits_in_some_unit(values[::-1], self._axes[0]):
            return True
        quantity, unit = quantity_and_unit(self._heading(column))
        if is_length_unit(unit) or _POSITION_HEADING.fullmatch(quantity):
            return True
        # With two columns, ":2" is the user's word that the first does not matter.
        if self._name == "2" and len(self._filled) == 2:
            return False
        # A column that is chosen by its heading shows that the headings are real, and the first is then a ramp.
        return not self._name or self._is_named_by_number

    def _positions(self) -> list[int]:
        """The columns of x, y and z in a list for a 2D or 3D grid: by their headings, or else the first ones."""
        named = [named_axis(self._heading(column)) for column in range(self._table.width)]
        if all(axis in named for axis in range(len(self._axes))):
            return [named.index(axis) for axis in range(len(self._axes))]
        return [column for column in self._filled if not self._is_index(column)][: len(self._axes)]

    def _only_values(self, positions: Sequence[int]) -> int:
        path = self._path
        columns = [column for column in self._filled if column not in positions]
        if len(columns) > 1 and (self._headings or len(self._filled) > 2):
            columns = [column for column in columns if not self._is_index(column)] or columns
        if not columns:
            raise InputError(f"{path} has the grid's points, but no column of values")
        if len(columns) == 1:
            return columns[0]
        labels = list(map(self._label, columns))
        if len(self._filled) == 2:
            first, x = self._table.numbers(columns[0]).real, self._axes[0]
            raise InputError(
                f"{path} has {first.size} rows from {first[0]:g} to {first[-1]:g} in its first column, but the grid "
                f"runs from {x[0]:g} to {x[-1]:g}. To use the second column all the same, name it, as in "
                f"'{path.name}:{labels[1]}'; for a real and an imaginary part, write '{path.name}:1,2'"
            )
        raise InputError(
            f"{path} holds several arrays ({', '.join(labels)}): name one, as in '{path.name}:{labels[-1]}'"
        )

    def _placed(self, values: Array, positions: Sequence[int]) -> tuple[Array, list[Coordinate]]:
        """The values in the order of rising coordinates."""
        coordinates, indices = [], []
        for axis, column in enumerate(positions):
            numbers = self._table.numbers(column).real
            if not np.isfinite(numbers).all():
                row = self._table.rows[np.argmin(np.isfinite(numbers))]
                raise InputError(f"{self._path} has a coordinate that is not finite in line {row.line}")
            points, index = np.unique(numbers, return_inverse=True)
            heading = self._heading(column)
            if points.size != self._axes[axis].size:
                x = self._axes[axis]
                raise InputError(
                    f"{self._path} has {points.size} different values from {points[0]:g} to {points[-1]:g} in column "
                    f"{column + 1}, but the grid's {AXES[axis]} has {x.size} points from {x[0]:g} to {x[-1]:g}"
                )
            has_unit = is_length_unit(quantity_and_unit(heading)[1])
            coordinates.append(Coordinate(heading or f"column {column + 1}", points, axis, axis, has_unit))
            indices.append(index)
        shape = [axis.size for axis in self._axes]
        places = np.ravel_multi_index(indices, shape)
        if np.unique(places).size != places.size:
            raise InputError(f"{self._path} gives some points of the grid twice, and others not at all")
        return values[np.argsort(places)].reshape(shape), coordinates


def _matches(headings: Sequence[str], name: str) -> list[int]:
    """The columns with this heading. Failing that, case, spaces and a unit in brackets do not count."""
    if not name:
        return []
    exact = [column for column, heading in enumerate(headings) if heading == name]
    return exact or [
        column
        for column, heading in enumerate(headings)
        if _is_spelling_of(heading, name) or _is_spelling_of(quantity_and_unit(heading)[0], name)
    ]


def _is_spelling_of(heading: str, name: str) -> bool:
    # A letter such as µ is lost where the file has a Windows code page.
    pattern = re.escape("".join(heading.split())).replace("\ufffd", r"[^\x00-\x7f]")
    return bool(re.fullmatch(pattern, "".join(name.split()), re.IGNORECASE))
