"""From a text to rows of cells. The csv module splits them, at one delimiter for the whole file."""

import csv
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from .text_numbers import is_number, number

T = TypeVar("T")
# Where two delimiters suit a file equally, the earlier one separates its cells and the later one is inside them.
DELIMITERS = ";|\t, "
SAMPLE_ROWS = 50

# Here # and % begin no comment: in a quoted cell, in a spreadsheet's error, and as a percent sign that ends a cell.
_NO_COMMENT = r"""(?<![^\s,;|])"[^"]*"|#(?:N/A|NV|[A-Z/0]+[!?])|(?<=\d)[^\S\n]?%(?= *(?:$|[,;|\t]| [#%]))"""
_SEVERAL_NUMBERS = re.compile(r"[-+−.]*\d[-+\d.eE]*[\s,;|][-+−\d.eE\s,;|]*")
# No whole number is written as 05, so these digits follow a decimal comma.
_FRACTION = re.compile(r"0\d+")


class Row(NamedTuple):
    line: int  # counted from 1
    text: str  # with its comment
    cells: list[str]


def read_rows(text: str, *, may_be_one_column: bool) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the delimiter."""
    lines = text.replace("\u200b", "").strip("\ufeff\0\x1a").splitlines()
    contents = _without_comments(lines)
    typical = sample([line for line in contents if re.search(r"\d", line)])
    delimiter = max(DELIMITERS, key=lambda each: sum(_separates(each, line) for line in typical))
    rows = _rows(lines, contents, delimiter)
    if delimiter == "," and may_be_one_column and _is_one_column(rows):
        return _rows(lines, contents, ";"), " "
    data = [row.cells for row in rows if numbers_end(row.cells) > 1 and is_number(next(filter(None, row.cells)))]
    if delimiter == "\t":
        lengths = set(map(len, data))
        if len(lengths) > 1 and len(set(map(numbers_end, data))) > 1:  # the tabs only align the numbers
            rows = [row._replace(cells=list(filter(None, row.cells))) for row in rows]
    if delimiter == ",":
        has_fractions = any(_FRACTION.fullmatch(cell) for cells in data for cell in cells[1:])
        if has_fractions and not any("." in cell for cells in data for cell in cells):
            raise ValueError("commas are both decimal marks and delimiters. Save it with semicolons or decimal points")
    return rows, delimiter


def split(line: str, delimiter: str) -> list[str]:
    rows = _rows([line], [line], delimiter)
    return rows[0].cells if rows else []


def numbers_end(cells: Sequence[str]) -> int:
    """Count the cells of a row up to its last number."""
    for count in range(len(cells), 0, -1):
        if is_number(cells[count - 1]):
            return count
    return 0


def sample(rows: Sequence[T]) -> Sequence[T]:
    """Return some rows from the last one up. The later ones are the table's own, however many titles there are."""
    later = rows[len(rows) // 3 :]
    stride = 1 + len(rows) // SAMPLE_ROWS
    return later[::-stride]


def _without_comments(lines: Sequence[str]) -> list[str]:
    """Remove the comments. The `% b` of `1.5% b` is one, unless most lines have percentages."""
    typical = sample([line for line in lines if re.match(r"[^#%]*\d", line)])
    has_percentages = 2 * sum(bool(re.search(r"\d%", line)) for line in typical) > len(typical)
    kept = _NO_COMMENT + r"|(?<=\d)%" if has_percentages else _NO_COMMENT
    return re.sub(f"({kept})|[#%].*", r"\1", "\n".join(lines), flags=re.MULTILINE).split("\n")


def _rows(lines: Sequence[str], contents: Sequence[str], delimiter: str) -> list[Row]:
    if delimiter != "\t":
        contents = [line.replace("\t", " ").strip() for line in contents]
    reader = csv.reader((line + "\n" for line in contents), delimiter=delimiter, skipinitialspace=True)
    rows = []
    start = 0
    for cells in reader:
        text = " ".join(lines[start : reader.line_num])
        if any(is_number(line.partition(delimiter)[0]) for line in contents[start + 1 : reader.line_num]):
            raise ValueError(f"the quotation mark in line {start + 1} is not closed")
        if text.strip():
            rows.append(Row(start + 1, text, [cell.replace("\n", " ").strip().strip("\"'") for cell in cells]))
        start = reader.line_num
    return rows


def _separates(delimiter: str, line: str) -> bool:
    """Tell whether the delimiter finds a number in the line, and leaves no two numbers in one cell."""
    if delimiter not in line + " ":
        return False
    cells = split(line[: csv.field_size_limit() - 1], delimiter)
    if delimiter == ",":
        cells = [cell.replace(" ", "  ") for cell in cells]  # the "5 123" of "1,5 123,5" is not five thousand
    words = [re.sub('["%]', "", cell) for cell in cells if not is_number(cell)]
    return len(words) < len(cells) and not any(map(_SEVERAL_NUMBERS.fullmatch, words))


def _is_one_column(rows: Sequence[Row]) -> bool:
    """Tell whether lines such as `1,5` are one number each, and not a coordinate and a value."""
    data = [row for row in rows if row.cells and is_number(row.cells[0])]
    if not data or not all(is_number(",".join(row.cells)) for row in data):
        return False
    if any(len(row.cells) != 2 or _FRACTION.fullmatch(row.cells[1]) for row in data):
        return True
    above = rows[: rows.index(data[0])]
    has_two_headings = bool(above) and len(list(filter(None, above[-1].cells))) == 2
    whole_parts = sorted(complex(number(row.cells[0]) or 0).real for row in data)
    steps = {later - earlier for earlier, later in pairwise(whole_parts)}
    return not has_two_headings and (len(steps) != 1 or steps == {0})
