"""From the lines of a text file to rows of cells, with one delimiter for the whole file."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..encoding import decode
from .coordinates import is_evenly_spaced
from .text_numbers import is_number

SPACES = " "
MIXED = "mixed"  # any run of spaces, commas and semicolons
# The delimiter is chosen on about this much of the file.
SAMPLE_CHARACTERS = 50_000
# A spreadsheet quotes a cell that has line breaks. A quote that stays open for longer is a stray one.
MOST_LINES_OF_A_CELL = 5

_NOT_A_COMMENT = (
    r'"[^"]*"',
    r"#(N/A|NV|[A-Z/0]+[!?])",  # a spreadsheet's error, such as #DIV/0!
    r"(?<=\d)\s?%(?=\s*($|[,;|\t]))",
    r"(?<=\d)%(?=(\s+[-+−\d.,eE]+%?)+\s*$)",
)
_BEFORE_COMMENT = re.compile(f"({'|'.join(_NOT_A_COMMENT)}|[^#%])*+")
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')
# No whole number is written as 05 or as -0, so these are halves of a number with a decimal comma.
_FRACTION, _NEGATIVE_ZERO = re.compile(r"0\d+"), "-0"


class Row(NamedTuple):
    line: int  # counted from 1
    text: str  # with its comment
    cells: list[str]


def read_rows(data: bytes, *, may_be_one_column: bool) -> tuple[list[Row], str]:
    """The lines that are not blank, and the delimiter."""
    text = decode(data).lstrip("\ufeff")
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is neither .npy, .npz, .mat, HDF5, NetCDF nor text")
    lines = _lines(text.rstrip("\0\x1a").replace("\u200b", ""))
    contents = [_without_comment(line) for line in lines.values()]
    if not any(";" in content.rstrip().removesuffix(";") for content in contents[len(contents) // 3 :]):
        contents = [content.rstrip(" ").removesuffix(";") for content in contents]  # as in a MATLAB matrix
    delimiter = _choose_delimiter([content for content in contents if re.search(r"\d", content)])
    rows = [split(content, delimiter) for content in contents]
    if delimiter == "," and may_be_one_column and _is_one_column_with_commas(rows):
        delimiter = SPACES
    if delimiter == "\t" and _is_aligned_with_tabs(rows):
        delimiter = SPACES
    if delimiter == SPACES:
        rows = [split(content, delimiter) for content in contents]
    if delimiter == ",":
        _refuse_split_decimals(rows)
    return [Row(count, line, cells) for (count, line), cells in zip(lines.items(), rows, strict=True)], delimiter


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == MIXED:
        separators = r"[\s;]+" if ";" in line and ", " not in line else r"[\s,;]+"  # commas may be decimal ones
        return [cell for word in re.split(separators, line) if (cell := word.strip("\"'"))]
    if delimiter == SPACES:
        line = " ".join(line.split())
    elif delimiter != "\t":
        line = line.replace("\t", " ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def numbers_end(cells: Sequence[str]) -> int:
    """How many cells a row has, up to its last number."""
    return next((count for count in range(len(cells), 0, -1) if is_number(cells[count - 1])), 0)


def _lines(text: str) -> dict[int, str]:
    """By their numbers. The lines of a quoted cell are joined."""
    lines, joined, index = text.splitlines(), {}, 0
    while index < len(lines):
        count = 1
        if lines[index].count('"') % 2 and _OPEN_QUOTE.search(lines[index]):
            following = lines[index + 1 : index + MOST_LINES_OF_A_CELL]
            count = next((more for more, line in enumerate(following, 2) if line.count('"') % 2), 1)
        if lines[index].strip():
            joined[index + 1] = " ".join(lines[index : index + count])
        index += count
    return joined


def _without_comment(line: str) -> str:
    if "#" not in line and "%" not in line:
        return line
    content = _BEFORE_COMMENT.match(line)
    assert content, "the pattern also matches an empty text"
    return content[0]


def _choose_delimiter(lines: Sequence[str]) -> str:
    """The one that leaves the most digits in cells that are numbers. Of equals, the first."""
    sample = lines[len(lines) // 3 :: 1 + sum(map(len, lines)) // SAMPLE_CHARACTERS]  # titles come first

    def digits_in_numbers(delimiter: str) -> int:
        total = 0
        for cells in (split(line, delimiter) for line in sample):
            numbers = [cell for cell in cells if is_number(cell)]
            if delimiter in (SPACES, MIXED) and _has_torn_a_note(cells, delimiter):
                continue
            if len(numbers) == 1 and " " in numbers[0]:
                continue  # "1 264" alone on a line is two numbers
            total += sum(character.isdigit() for cell in numbers for character in cell)
        return total

    present = [delimiter for delimiter in ";\t|," if 2 * sum(delimiter in line for line in sample) >= len(sample)]
    return max([*present, SPACES, MIXED], key=digits_in_numbers)


def _has_torn_a_note(cells: Sequence[str], delimiter: str) -> bool:
    """Spaces would find a number in the note of `0;1,5;run 12`."""
    words = [cell for cell in cells if not is_number(cell)]
    if delimiter == MIXED:
        return bool(words)
    return any(re.search(r"\d[,;|]", word) for word in words)


def _is_one_column_with_commas(rows: Sequence[Sequence[str]]) -> bool:
    """Whether lines such as `1,5` are one number each, and not two."""
    data = [cells for cells in rows if cells and is_number(cells[0])]
    if not data or not all(is_number(",".join(cells)) for cells in data):
        return False
    if any(len(cells) != 2 or cells[0] == _NEGATIVE_ZERO or _FRACTION.fullmatch(cells[1]) for cells in data):
        return True
    first = rows.index(data[0])
    has_two_headings = first > 0 and len(rows[first - 1]) == 2 and all(rows[first - 1])
    if not all(re.fullmatch(r"[-+]?\d+", cells[0]) for cells in data):
        return not has_two_headings
    return not has_two_headings and not is_evenly_spaced([int(cells[0]) for cells in data])


def _is_aligned_with_tabs(rows: Sequence[Sequence[str]]) -> bool:
    """Whether tabs only line the numbers up, so that two of them enclose no cell."""
    data = [cells for cells in rows if numbers_end(cells) > 1 and is_number(next(filter(None, cells)))]
    return len(set(map(len, data))) > 1 and len(set(map(numbers_end, data))) > 1


def _refuse_split_decimals(rows: Sequence[Sequence[str]]) -> None:
    data = [cells for cells in rows if len(cells) > 2 and is_number(cells[0])]
    if not all(re.fullmatch(r"[-+]?\d*", cell) for cells in data for cell in cells):
        return
    for cells in data:
        if any(_FRACTION.fullmatch(cell) for cell in cells[1:]):
            raise ValueError(
                f"commas are both decimal marks and delimiters in {','.join(cells)[:40]!r}. Save it with semicolons "
                "or with decimal points"
            )
