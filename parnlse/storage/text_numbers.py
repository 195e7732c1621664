"""Numbers as text spells them: with a decimal point or comma, with groups of thousands, or as percentages."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

_NUMERALS = str.maketrans("−–dDiI", "--eejj")
_GROUPED = re.compile(r"[-+−–]?[1-9]\d{0,2}(?P<group>[,.'’\s])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?")
# 1,264 and 1.264 are each either a little over one, or over a thousand.
_AMBIGUOUS = re.compile(r"[-+−–]?[1-9]\d{0,2}(?P<mark>[,.])\d{3}")
_OTHER_MARK = {".": ",", ",": "."}


def number(cell: str, decimal_mark: str = ".") -> complex | None:
    """None if the cell holds no number. `decimal_mark` matters only for a cell such as 1,264."""
    text = _without_percent(cell)
    grouped, ambiguous = _GROUPED.fullmatch(text), _AMBIGUOUS.fullmatch(text)
    if grouped and not (ambiguous and ambiguous["mark"] == decimal_mark):
        text = text.replace(grouped["group"], "")
    if text.endswith(","):
        return None
    if text.startswith("(") and not text.lower().endswith(("j)", "i)")):
        return None  # a spreadsheet's negative number, which Python would take for a positive one
    with suppress(ValueError, ArithmeticError):
        if not any(character.isdigit() for character in text):
            return float(text)  # nan or inf, and not the heading "j"
        text = text.translate(_NUMERALS).replace(",", ".").replace("*^", "e")
        return float(Decimal(text).scaleb(-2)) if cell.endswith("%") else complex(text)
    return None


def is_number(cell: str) -> bool:
    return number(cell) is not None


def ambiguous_mark(cell: str) -> str | None:
    """The point or comma of a cell that can be read in two ways."""
    ambiguous = _AMBIGUOUS.fullmatch(_without_percent(cell))
    return ambiguous["mark"] if ambiguous else None


@dataclass(frozen=True)
class Notation:
    """The marks that some cells use beyond doubt."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Notation":
        decimal, grouping = set[str](), set[str]()
        for cell in cells:
            if ambiguous_mark(cell) or not is_number(cell):
                continue
            marks = set(cell) & _OTHER_MARK.keys()
            if grouped := _GROUPED.fullmatch(_without_percent(cell)):
                grouping.add(grouped["group"])
                marks.discard(grouped["group"])
            decimal |= marks
        return cls(frozenset(decimal), frozenset(grouping))


def decimal_mark(mark: str, column: Notation, table: Notation, delimiter: str) -> str | None:
    """The decimal mark for a cell such as 1,264, which has `mark` in it. None if the file does not settle it."""
    other = _OTHER_MARK[mark]
    for notation in (column, table):
        if mark in notation.decimal:
            return mark
        if mark in notation.grouping:
            return other
        if other in notation.decimal:
            # A spreadsheet with decimal points quotes its thousands between commas. Any other mixture may be a slip.
            return other if mark == delimiter else None
    # Spreadsheets put semicolons between cells where the comma is the decimal mark.
    return mark if mark == "." or delimiter == ";" else None


def _without_percent(cell: str) -> str:
    return cell.removesuffix("%").rstrip()
