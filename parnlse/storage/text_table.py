"""The table in a text file: its headings and columns, without the titles above it and the notes below it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from ..arrays import Array
from .text_cells import MIXED, SPACES, Row, numbers_end, read_rows, split
from .text_numbers import Notation, ambiguous_mark, decimal_mark, is_number, number

# So many rows show which columns hold numbers, and how the table writes them.
SAMPLE_ROWS = 50
_MISSING = re.compile(r"|-+|\?|#.*|n/?a|null|none", re.IGNORECASE)
_SPOILED = re.compile(r"\W*\d")  # such as (2), <5 or 3 nK


class TextTable:
    """Columns are counted from 0, as a spreadsheet shows them. A fault in a column matters only once it is read."""

    def __init__(self, path: Path, *, may_be_one_column: bool) -> None:
        rows, self.delimiter = read_rows(path.read_bytes(), may_be_one_column=may_be_one_column)
        with_numbers = [row for row in rows if numbers_end(row.cells)]
        if not with_numbers:
            raise ValueError("it holds no numbers")
        # The later rows are the table's own, however many titles there are.
        sample = _spread(with_numbers[len(with_numbers) // 3 :])
        self._width = Counter(numbers_end(row.cells) for row in sample).most_common(1)[0][0]
        self._full_width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
        self._numeric = [index for index in range(self._width) if _is_mostly_numbers(sample, index)]

        first = next((row for row in with_numbers if self._begins_table(row)), with_numbers[0])
        self.above = [row for row in rows if row.line < first.line]
        self.rows = [row for row in rows if first.line <= row.line <= with_numbers[-1].line and any(row.cells)]
        self._below = [row for row in rows if row.line > with_numbers[-1].line]
        for row in self.rows:
            self._require_width(row)
        self.width = max(numbers_end(row.cells) for row in self.rows)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def is_empty(self, column: int) -> bool:
        return not any(self.cells(column))

    def has_numbers(self, column: int) -> bool:
        return any(map(is_number, self.cells(column)))

    def take_first_row(self) -> Row:
        """For a row of numbers that turns out to be the headings."""
        return self.rows.pop(0)

    def refuse_spoiled_rows(self) -> None:
        """For a table that is too short. A first or last row with a bad cell has passed for a title or a note."""
        for row in self.above[-1:] + self._below[:1]:
            words = [cell for cell in row.cells if cell and not is_number(cell)]
            if words and all(_MISSING.fullmatch(word) or _SPOILED.match(word) for word in words):
                raise ValueError(f"line {row.line} is not a row of numbers: {row.text.strip()[:40]!r}")

    def numbers(self, column: int) -> Array:
        """Real unless there is an imaginary part."""
        cells = self.cells(column)
        if "," not in self._notation.decimal:
            with suppress(ValueError):
                return np.array(cells, float)
        notation, values = Notation.of(cells), []
        for row, cell in zip(self.rows, cells, strict=True):
            place = f"line {row.line}, column {column + 1}"
            if not cell:
                raise ValueError(f"the cell in {place} is empty")
            if cell.endswith("%") != cells[0].endswith("%") and is_number(cell):
                raise ValueError(f"{place} has {cell!r}, but line {self.rows[0].line} has {cells[0]!r}: use % in all")
            mark = ambiguous_mark(cell)
            decimal = decimal_mark(mark, notation, self._notation, self.delimiter) if mark else "."
            if decimal is None:
                raise ValueError(
                    f"in {cell!r} in {place}, '{mark}' may be a decimal mark or a thousands separator. Save the "
                    "numbers with decimal points and without thousands separators"
                )
            if (value := number(cell, decimal)) is None:
                raise ValueError(f"line {row.line} is not a row of numbers: column {column + 1} has {cell[:40]!r}")
            values.append(value)
        numbers = np.array(values, complex)
        return numbers if numbers.imag.any() else numbers.real

    def heading_rows(self) -> Iterator[list[str]]:
        """Each reading of a line above the numbers that gives every column a heading, from the nearest line up."""
        filled = [column for column in range(self.width) if not self.is_empty(column)]
        for row in reversed(self.above):
            if " = " in row.text:
                continue  # a setting, such as "N = 64"
            text = re.sub(r"^\s*[#%]+ *", "", row.text)
            # A script's header often has another delimiter than its numbers.
            readings = [
                split(text, self.delimiter),
                re.split(r"\s*[,;\t]\s*|\s{2,}", text.strip()),
                re.split(r"\s+(?![\s(\[])", text.strip()),  # a unit in brackets belongs to the word before it
                split(text, MIXED),
            ]
            if self.delimiter not in (SPACES, MIXED) and len(readings[0]) > self.width:
                yield readings[0]  # some columns have no numbers
            for headings in readings:
                if len(headings) in (self.width, self._full_width) and any(headings):
                    yield headings
                elif len(headings) == len(filled) and all(headings):
                    by_column = dict(zip(filled, headings, strict=True))
                    yield [by_column.get(column, "") for column in range(self.width)]
            if len(readings[0]) == self.width - 1 and self.cells(0)[:2] == ["1", "2"]:
                yield ["", *readings[0]]  # R gives its row numbers no heading

    @cached_property
    def _notation(self) -> Notation:
        return Notation.of(cell for row in _spread(self.rows) for cell in row.cells)

    def _begins_table(self, row: Row) -> bool:
        if len(row.cells) != self._full_width and numbers_end(row.cells) != self._width:
            return False
        cells = [row.cells[column] for column in self._numeric if column < len(row.cells)]
        missing = [cell for cell in cells if not is_number(cell)]
        is_title = len(missing) > len(cells) / 2 or (len(cells) > 1 and not any(cells[1:]))
        return not is_title and all(_MISSING.fullmatch(cell) for cell in missing)

    def _require_width(self, row: Row) -> None:
        """A cell too many or too few would move numbers into the wrong column."""
        end = numbers_end(row.cells)
        if not end:
            raise ValueError(f"line {row.line} is not a row of numbers: {row.text.strip()[:40]!r}")
        if len(row.cells) != self._full_width and end != self._width:
            raise ValueError(f"line {row.line} has {len(row.cells)} columns, but most lines have {self._full_width}")


def _spread(rows: Sequence[Row]) -> Sequence[Row]:
    """A sample from the last row up."""
    return rows[:: -1 - len(rows) // SAMPLE_ROWS]


def _is_mostly_numbers(rows: Sequence[Row], column: int) -> bool:
    return 2 * sum(column < len(row.cells) and is_number(row.cells[column]) for row in rows) > len(rows)
