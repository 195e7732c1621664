"""The coordinates that a file gives its array, and whether they are the grid's points."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import AXES, Array
from ...formulas.constants import LENGTH, SI

# This gives the size of each unit of length in metres.
LENGTH_UNITS = {name: unit.value.real for name, unit in SI.items() if unit.dimension == LENGTH}
_PREFIXES = {"nano": "n", "micro": "u", "milli": "m", "centi": "c", "kilo": "k", None: ""}
# A coordinate may miss its point by this share of a cell, and also by the rounding of its last digit.
TOLERANCE = 0.01
# Rounding excuses no more than this, so that the centres of the cells never pass for the points.
LARGEST_MISS = 0.4
_SINGLE_PRECISION_DIGITS = 7
_AXIS_WORD = r"(?:grid|mesh|axis|coord(?:inate)?s?|pos|positions?|points|vals|values|vec)"
_AXIS_NAME = re.compile(rf"(?:{_AXIS_WORD}[-_. ]?)?([xyz])(?:\1|s|[-_ ]?{_AXIS_WORD})?")
_LABEL = re.compile(r"(?P<quantity>.*?)(\s*[(\[](?P<bracketed>.*)[)\]]|(\s+in\s+|\s*/\s*|[\s_]+)(?P<unit>[^\s_/]+))")


@dataclass(frozen=True)
class Coordinate:
    name: str  # as in the file
    values: Array | None  # None for a dimension that has only a name
    axis: int | None = None  # of the grid, if the name says
    stored_axis: int | None = None  # of the array as it is stored, if the file says
    unit: str = ""  # as the file states it

    @property
    def is_anonymous(self) -> bool:
        """Tell whether this has the values of a coordinate, but nothing says of which axis."""
        has_values = self.values is not None and not is_index(self.values)
        return has_values and self.axis is None and named_axis(self.name) is None

    @property
    def falls(self) -> bool:
        assert self.values is not None
        return bool(self.values[0] > self.values[-1])

    @property
    def rising(self) -> Array:
        return np.asarray(self.values, float)[:: -1 if self.falls else 1]


def quantity_and_unit(label: str) -> tuple[str, str]:
    """Return ("x", "um") for the labels `x (um)`, `x [um]`, `x / um`, `x in um` and `x_um`."""
    match = _LABEL.fullmatch(label.replace("（", "(").replace("）", ")"))
    if match and (match["bracketed"] is not None or metres(match["unit"]) or "/" in label):
        return match["quantity"], (match["bracketed"] or match["unit"] or "").strip()
    return label, ""


def metres(unit: str) -> float | None:
    """Return the size of a unit of length, or None for any other text."""
    unit = unicodedata.normalize("NFKC", unit).strip()
    word = re.fullmatch(r"(nano|micro|milli|centi|kilo)?met(?:er|re)s?", unit.lower())
    if word:
        return LENGTH_UNITS[_PREFIXES[word[1]] + "m"]
    return next((size for name, size in LENGTH_UNITS.items() if name.lower() == unit.lower()), None)


def is_unit(text: str) -> bool:
    return unicodedata.normalize("NFKC", text) in SI or metres(text) is not None


def named_axis(label: str) -> int | None:
    """Return 0 for `x`, `X`, `xx`, `xs`, `x_grid`, `grid_x` or `x (um)`, and likewise 1 and 2 for y and z."""
    match = _AXIS_NAME.fullmatch(quantity_and_unit(label)[0].lower())
    return AXES.index(match[1]) if match else None


def is_index(values: ArrayLike) -> bool:
    """Tell whether the values only count, from 0 or from 1."""
    values = np.asarray(values)
    return bool(values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(values.size)))


def is_evenly_spaced(values: ArrayLike) -> bool:
    values = np.asarray(values)
    if values.size < 2 or values.dtype.kind == "c" or not np.isfinite(values).all() or values[0] == values[-1]:
        return False
    even = np.linspace(values[0], values[-1], values.size)
    return bool(np.abs(values - even).max() <= 2 * _allowed_miss(values, abs(even[1] - even[0])))


def fits(values: Array, points: Array, scale: float = 1.0) -> bool:
    """Tell whether rising `values` are `scale` times the `points` of an axis."""
    if values.shape != points.shape or not scale > 0 or not np.isfinite(values).all():
        return False
    return bool(np.abs(values - scale * points).max() <= _allowed_miss(values, scale * (points[1] - points[0])))


def best_scale(values: Array, points: Array) -> float:
    """Return the factor from the points to the values, by least squares."""
    return float(values @ points / (points @ points))


def fits_in_some_unit(values: Array, points: Array) -> bool:
    if values.shape != points.shape or values.dtype.kind == "c" or not np.isfinite(values).all():
        return False
    return fits(values, points) or fits(values, points, best_scale(values, points))


def fits_with_units(values: Array, points: Array, unit: str, length: float | None) -> bool:
    """Tell whether the values are the points, once units are allowed for.

    `unit` is the one that the file states, and `length` the solver's in metres, if it is known.
    """
    size = metres(unit)
    if length is None:
        return fits(values, points)
    if size:
        return fits(values, points, length / size)
    return fits(values, points) or any(fits(values, points, length / each) for each in LENGTH_UNITS.values())


def _allowed_miss(values: Array, cell: float) -> float:
    return min(TOLERANCE * cell + _rounding(values), LARGEST_MISS * cell)


def _rounding(values: Array) -> float:
    """Return half a unit in the last digit of the largest value, if all have as few digits as they need."""
    sizes = np.abs(values[values != 0]).astype(float)
    if not sizes.size:
        return 0.0
    decades = 10.0 ** np.floor(np.log10(sizes))
    for digits in range(1, _SINGLE_PRECISION_DIGITS + 1):
        if np.allclose(np.round(sizes / decades, digits - 1), sizes / decades, rtol=1e-7, atol=0):
            break
    return float(decades.max() * 10.0 ** (1 - digits) / 2)
