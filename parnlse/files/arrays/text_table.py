"""The table in a text file: its headings and columns, without the titles above it and the notes below it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from statistics import mode

import numpy as np

from ...arrays import Array
from ...encoding import decode
from .coordinates import is_unit, named_axis, quantity_and_unit
from .text_cells import Row, numbers_end, read_rows, sample, split
from .text_numbers import AMBIGUOUS, OTHER_MARK, decimal_mark, is_number, number

_MISSING = re.compile(r"|-+|\?|#.*|n/?a|null|none", re.IGNORECASE)
# A script's header often has another delimiter than its numbers. A unit belongs to the word before it.
_BETWEEN_HEADINGS = (r"\s*[,;|\t]\s*|\s{2,}", r"(?<!/)(?<! in)\s+(?![\s(\[/]|in )")


class TextTable:
    """The table in a text file.

    Columns count from 0, as a spreadsheet shows them. A fault in a column matters only once it is read.
    """

    def __init__(self, path: Path, *, may_be_one_column: bool) -> None:
        rows, self.delimiter = read_rows(decode(path.read_bytes()), may_be_one_column=may_be_one_column)
        with_numbers = [row for row in rows if numbers_end(row.cells)]
        if not with_numbers:
            raise ValueError("it holds no numbers, or has more than one kind of delimiter between them")
        typical = sample(with_numbers)
        self._cell_count = mode(len(row.cells) for row in typical)
        self._numeric_columns = mode(_places_of_numbers(row.cells) for row in typical)

        # Where the columns have no names, pandas numbers them and leaves the corner empty.
        if self._numeric_columns[0] == 0 and with_numbers[0].cells == ["", *map(str, range(self._numeric_columns[-1]))]:
            numbered = with_numbers.pop(0)
            rows[rows.index(numbered)] = Row(numbered.line, "index" + self.delimiter * self._numeric_columns[-1], [])

        first = next(filter(self._begins_table, with_numbers), with_numbers[0]).line
        last = with_numbers[-1].line
        self.above = [row for row in rows if row.line < first]
        self.rows = [row for row in rows if first <= row.line <= last and any(row.cells)]
        self._below = [row for row in rows if row.line > last]
        for row in self.rows:
            if not numbers_end(row.cells):
                raise _not_numbers(row)
            if not self._has_usual_width(row):
                raise ValueError(f"line {row.line} has {len(row.cells)} columns, but most have {self._cell_count}")
        self.width = max(numbers_end(row.cells) for row in self.rows)
        self.columns = [column for column in range(self.width) if any(map(is_number, self.cells(column)))]
        self._has_commas = any("," in cell for row in self.rows for cell in row.cells)

    def cells(self, column: int) -> list[str]:
        return [_cell(row.cells, column) for row in self.rows]

    def numbers(self, column: int) -> Array:
        """Return the column, which is real unless it has an imaginary part."""
        cells = self.cells(column)
        if not self._has_commas:
            with suppress(ValueError):
                return np.array(cells, float)
        doubtful = {match["mark"] for match in map(AMBIGUOUS.fullmatch, cells) if match}
        marks = {mark: self._decimal_mark(mark, cells) for mark in doubtful}
        values = []
        for row, cell in zip(self.rows, cells, strict=True):
            place = f"line {row.line}, column {column + 1}"
            ambiguous = AMBIGUOUS.fullmatch(cell)
            if ambiguous and not marks[ambiguous["mark"]]:
                raise ValueError(
                    f"in {cell!r} in {place}, '{ambiguous['mark']}' may be a decimal mark or a thousands separator. "
                    "Save the numbers with decimal points and without thousands separators"
                )
            value = number(cell, marks[ambiguous["mark"]] if ambiguous else None)
            if value is None:
                raise ValueError(f"{place} has {cell[:40]!r}, which is not a number" if cell else f"{place} is empty")
            if cell.endswith("%") != cells[0].endswith("%"):
                raise ValueError(f"{place} has {cell!r}, but line {self.rows[0].line} has {cells[0]!r}: use % in all")
            values.append(value)
        numbers = np.array(values, complex)
        return numbers if numbers.imag.any() else numbers.real

    def heading_rows(self) -> list[list[str]]:
        """Return each reading of a line above the numbers that has a heading for every column, the nearest first.

        Readings without a label, such as that of "columns: y, x, V", come last.
        """
        found = []
        labelled = []
        filled = [column for column in range(self.width) if any(self.cells(column))]
        notes = len(list(filter(None, self.rows[-1].cells[self.width :])))
        for row in reversed(self.above):
            if " = " in row.text:
                continue  # a setting, such as "N = 64"
            text = re.sub(r"^\s*[#%]+ *", "", row.text)
            own = split(text, self.delimiter)
            is_shifted = filled[0] > 0 and len(own) < self._cell_count  # only the numbers are indented
            is_enough = len(own) in (self.width, self._cell_count) or (len(own) > self.width and self.delimiter != " ")
            if is_enough and not is_shifted:
                found.append(own)
            elif len(own) == self.width - 1 and self.cells(0)[:2] == ["1", "2"]:
                found.append(["", *own])  # R gives its row numbers no heading
            found += self._words_as_headings(text, filled, notes)
            labelled += self._words_as_headings(text.partition(":")[2], filled, notes)
        labelled = [row for row in labelled if 0 in map(named_axis, row) and all(row[i][:1].isalpha() for i in filled)]
        return [headings for headings in found if any(headings)] + labelled

    def _words_as_headings(self, text: str, filled: list[int], notes: int) -> list[list[str]]:
        """Return each way to split the text into a heading for each filled column, and one for each note."""
        found = []
        for pattern in _BETWEEN_HEADINGS:
            words = re.split(pattern, text.strip())
            if len(words) == len(filled) + notes:
                by_column = dict(zip(filled, words, strict=False))
                found.append([by_column.get(column, "") for column in range(self.width)])
        return found

    def unit(self, column: int) -> str:
        """Return the unit that the column's heading states, or that stands in a line of units below the headings."""
        rows = self.heading_rows()
        rows = rows[:1] + [row for row in rows[1:] if _cell(row, self.columns[-1])]  # a title fills only the first cell
        labels = [_cell(row, column) for row in rows]
        stated = [quantity_and_unit(label)[1] for label in labels]
        alone = [label for label in labels[:1] if is_unit(label) and len(set(labels)) > 1]
        first_stated = stated[0] if stated else ""
        return next(filter(is_unit, alone + stated), first_stated)

    def refuse_spoiled_rows(self) -> None:
        """Refuse a first or last row with a bad cell, which has passed for a title or a note."""
        for row in self.above[-1:] + self._below[:1]:
            cells = [_cell(row.cells, column) for column in self._numeric_columns]
            has_no_word = all(re.search(r"\d", cell) or _MISSING.fullmatch(cell) for cell in cells)
            is_spoiled = all(re.match(r"\W*\d", cell) or (cell and _MISSING.fullmatch(cell)) for cell in cells)
            if is_number(cells[0]) or is_spoiled or (has_no_word and numbers_end(cells)):
                raise _not_numbers(row)

    def _has_usual_width(self, row: Row) -> bool:
        """Tell whether a row is as wide as most. A cell too many or too few would put numbers in the wrong column."""
        return len(row.cells) == self._cell_count or numbers_end(row.cells) == self._numeric_columns[-1] + 1

    def _begins_table(self, row: Row) -> bool:
        cells = [_cell(row.cells, column) for column in self._numeric_columns]
        words = [cell for cell in cells if not is_number(cell)]
        has_numbers = len(cells) - len(words) >= min(2, len(cells))
        return has_numbers and self._has_usual_width(row) and all(map(_MISSING.fullmatch, words))

    def _decimal_mark(self, mark: str, column: list[str]) -> str | None:
        """Return the decimal mark of a cell such as 1,264, which has `mark`, or None if the file does not show it."""
        for shown in (_marks_shown(column), self._marks_in_table):
            if shown[mark]:
                return min(shown[mark]) if len(shown[mark]) == 1 else None
            if shown[OTHER_MARK[mark]]:
                # A spreadsheet quotes its thousands between commas. Any other mixture of marks may be a slip.
                return OTHER_MARK[mark] if mark == self.delimiter else None
        # Spreadsheets put semicolons between the cells where the comma is the decimal mark.
        return mark if mark == "." or self.delimiter == ";" else None

    @cached_property
    def _marks_in_table(self) -> dict[str, set[str]]:
        return _marks_shown(cell for row in self.rows for cell in row.cells)


def _marks_shown(cells: Iterable[str]) -> dict[str, set[str]]:
    """Return the decimal marks of the plain numbers that have a point, and of those that have a comma."""
    plain = [cell for cell in cells if not AMBIGUOUS.fullmatch(cell) and is_number(cell)]
    return {mark: {decimal_mark(cell) for cell in plain if mark in cell} for mark in OTHER_MARK}


def _places_of_numbers(cells: list[str]) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(cells) if is_number(cell))


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _not_numbers(row: Row) -> ValueError:
    return ValueError(f"line {row.line} is not a row of numbers: {row.text.strip()[:40]!r}")
