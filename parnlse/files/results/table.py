"""A CSV file that grows by a row at a time, and can be wound back to a checkpoint."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...arrays import Array
from .. import atomic
from .authorship import keep, make_way

# A spreadsheet would take such a text for a formula, unless an apostrophe comes first.
_LIKE_A_FORMULA = re.compile(r"'*[-+=@\t\r]")


def as_cell(text: str) -> str:
    return f"'{text}" if _LIKE_A_FORMULA.match(text) else text


def _headings(names: Iterable[str]) -> str:
    return ",".join(map(as_cell, names))


def _names(headings: str) -> list[str]:
    return [cell.removeprefix("'") if _LIKE_A_FORMULA.match(cell) else cell for cell in headings.split(",")]


class Table:
    """A table whose first column counts steps or iterations. Only one rank may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows = 0  # the number of rows in the file
        self._columns: list[str] = []
        self._size = 0  # of the file as it was last written, in bytes
        self._last_line = b""

    def rewind(self, last: int) -> int:
        """Drop the rows after the count `last`, and a row that a crash cut short. Return the last count."""
        make_way(self.path)
        if _has_other_lines(self.path):
            atomic.copy(keep(self.path), self.path)
        lines = _whole_lines(self.path)
        rows = [line for line in lines[1:] if _leading_count(line) <= last]
        self.rows = len(rows)
        if rows:
            self._columns = _names(lines[0])
            self._rewrite(rows)
            return _leading_count(rows[-1])
        self._columns = []
        with atomic.writing(self.path):
            self.path.unlink(missing_ok=True)
        return -1

    def count_up_to(self, last: int) -> int:
        """Return the number of whole rows up to that count."""
        return sum(_leading_count(line) <= last for line in _whole_lines(self.path)[1:])

    def set_aside(self, name: str, suffix: str) -> str | None:
        """Add this suffix to the name of a column that has numbers, and of its imaginary part. Return the new name."""
        columns = read_table(self.path)
        if name not in columns or np.isnan(columns[name]).all():
            return None
        while name + suffix in columns:
            suffix += "_"
        renamed = {name: name + suffix, f"{name}_imag": f"{name}{suffix}_imag"}
        self._columns = [renamed.get(column, column) for column in self._columns]
        self._rewrite(_whole_lines(self.path)[1:])
        return renamed[name]

    def _rewrite(self, rows: list[str]) -> None:
        lines = [f"{line}\n".encode() for line in (_headings(self._columns), *rows)]
        atomic.write_bytes(self.path, b"".join(lines))
        self._size = sum(map(len, lines))
        self._last_line = lines[-1]

    def _ends_as_it_was_written(self) -> bool:
        with atomic.reading(self.path):
            if not (self._columns and self.path.is_file()):
                return False
            with open(self.path, "rb") as file:
                file.seek(self._size - len(self._last_line))
                return file.read(len(self._last_line) + 1) == self._last_line

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row. A table that exists keeps its columns, and a new column is NaN in the earlier rows.

        If someone has replaced or changed the file since the last row, theirs is kept, and a new one begins.
        """
        if not self._ends_as_it_was_written():
            if os.path.lexists(self.path):
                keep(self.path, "has been replaced or changed during the run")
            self._columns = []
            self._size = 0
        new = [name for name in row if name not in self._columns]
        if self._columns and new:
            self._columns += new
            self._rewrite([line + ",nan" * len(new) for line in _whole_lines(self.path)[1:]])
        header = ""
        if not self._columns:
            header = _headings(row) + "\n"
            self._columns = list(row)
        line = f"{self._line(row)}\n"
        atomic.append_text(self.path, header + line)
        self._size += len((header + line).encode())
        self._last_line = line.encode()
        self.rows += 1

    def replace(self, rows: Sequence[Mapping[str, float]]) -> None:
        """Write the table anew. A file with other columns or with more rows is kept under another name."""
        make_way(self.path)
        self._columns = list(rows[0])
        lines = _whole_lines(self.path)
        has_other_columns = bool(lines) and _names(lines[0]) != self._columns
        if has_other_columns or len(lines) > 1 + len(rows) or _has_other_lines(self.path):
            keep(self.path)
        self._rewrite(list(map(self._line, rows)))

    def _line(self, row: Mapping[str, float]) -> str:
        values = (row.get(name, np.nan) for name in self._columns)
        return ",".join(str(value) if isinstance(value, int) else f"{value:.16e}" for value in values)

    def sync(self) -> None:
        if self._columns:
            with atomic.writing(self.path):
                atomic.sync(self.path)


def read_table(path: Path) -> dict[str, Array]:
    """Return the columns of a table, which may still be growing. The result is empty if there is no table."""
    lines = _whole_lines(path)
    if len(lines) < 2:
        return {}
    names = _names(lines[0])
    values = np.loadtxt(lines[1:], delimiter=",", ndmin=2).T
    return {names[0]: values[0].astype(int), **dict(zip(names[1:], values[1:], strict=True))}


def _lines(path: Path) -> list[str]:
    """Return the file's lines. The last one has no line end, and is empty in a file that is whole."""
    with atomic.reading(path):
        try:
            return path.read_text(encoding="utf-8-sig", errors="replace").split("\n")
        except FileNotFoundError:
            return [""]


def _has_other_lines(path: Path) -> bool:
    """Tell whether the file has a line that is neither a row nor what a crash leaves of one."""
    lines = _lines(path)
    whole = set(_whole_lines(path))
    if len(lines) == 1 or lines[-1].partition(",")[0].isdigit():
        lines.pop()
    return any(line.strip() and "\0" not in line and line not in whole for line in lines)


def _whole_lines(path: Path) -> list[str]:
    lines = _lines(path)[:-1]
    # A node that dies can leave a stretch of zeros where its last rows should be.
    commas = lines[0].count(",") if lines else 0
    whole = [line for line in lines[1:] if line.count(",") == commas and "\0" not in line]
    return lines[:1] + [line for line in whole if line.partition(",")[0].isdigit()]


def _leading_count(line: str) -> int:
    return int(line.partition(",")[0])
