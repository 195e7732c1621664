"""The number in a cell of a text table. Babel reads and checks groups of thousands."""

import re
from decimal import Decimal

# 1,264 and 1.264 are each either a little over one, or over a thousand.
AMBIGUOUS = re.compile(r"[-+−–]?[1-9]\d{0,2}(?P<mark>[,.])\d{3}\s*%?")
OTHER_MARK = {".": ",", ",": "."}
_LOCALES = {".": "en", ",": "de"}
# This gives Python's spelling to the typographic minus signs, Fortran's exponent, and the imaginary unit.
_SPELLINGS = str.maketrans("−–dDiI", "--eejj")
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")


def decimal_mark(cell: str) -> str:
    """Return the last point or comma, unless it is repeated and so separates thousands."""
    marks = re.findall("[.,]", cell) or ["."]
    return OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


def number(cell: str, mark: str | None = None) -> complex | None:
    """Return the cell's number, or None if it has none. `mark` is the decimal mark, where the cell does not show it."""
    try:
        return _parse(cell, mark or decimal_mark(cell))
    except (ValueError, ArithmeticError):
        return None


def is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return number(cell) is not None
    return True


def _parse(cell: str, mark: str) -> complex:
    if not re.search(r"\d", cell) or cell.endswith(","):
        return float(cell)  # only nan and inf pass
    text = _SPACE_BETWEEN_THOUSANDS.sub("", cell).translate(_SPELLINGS).replace("*^", "e")
    if text.endswith(("j", "j)")):
        return complex(text.replace(",", "."))
    text = text.removeprefix("+").removesuffix("%").strip()
    if OTHER_MARK[mark] in text:
        from babel.numbers import parse_decimal  # few tables need it

        value = parse_decimal(text, _LOCALES[mark], strict=True)
    else:
        value = Decimal(text.replace(",", "."))
    return float(value / 100 if cell.endswith("%") else value)
