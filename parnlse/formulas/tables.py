"""Functions that are given by two columns of numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

MOST_ROWS = 100_000
# An argument may lie outside the table by this share of its range, as after a change of units.
SLACK = 1e-9


class FunctionTable:
    """A cubic spline through the rows. `unit` is what the heading of the first column says."""

    def __init__(self, arguments: ArrayLike, values: ArrayLike, unit: str = "") -> None:
        try:
            rows = np.array([arguments, values])
        except ValueError:
            raise InputError("its two columns must have the same length") from None
        if rows.ndim != 2 or rows.dtype.kind not in "iuf" or not 2 <= rows.shape[1] <= MOST_ROWS:
            raise InputError(f"it needs two columns of real numbers, with 2 to {MOST_ROWS:,} rows")
        not_finite = np.flatnonzero(~np.isfinite(rows).all(axis=0))
        if not_finite.size:
            raise InputError(f"row {not_finite[0] + 1} of its numbers is not finite")
        not_rising = np.flatnonzero(np.diff(rows[0]) <= 0)
        if not_rising.size:
            row = not_rising[0]
            raise InputError(
                f"it is unsorted: its first column must rise, but {rows[0, row + 1]:g} follows {rows[0, row]:g}"
            )
        self.arguments, self.values = rows.astype(float)
        self.unit = unit

    @cached_property
    def spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import, and few runs need it

        return CubicSpline(self.arguments, self.values)

    @cached_property
    def bounds_of_sign(self) -> tuple[float, float]:
        """Return the half of the numbers that holds all the table's values, or else all numbers."""
        low = 0.0 if self.values.min() >= 0 else -np.inf
        high = 0.0 if self.values.max() <= 0 else np.inf
        return low, high

    @cached_property
    def overshoots_zero(self) -> bool:
        """Tell whether the spline takes a sign that no row has."""
        turning_points = self.spline.derivative().roots(extrapolate=False)
        extremes = self.spline(turning_points[np.isfinite(turning_points)])
        return bool((extremes != np.clip(extremes, *self.bounds_of_sign)).any())

    @cached_property
    def spline_of_one_sign(self) -> Any:
        """Return the spline, with the slopes of a monotone interpolation at the rows where its own are too steep.

        Between two rows, a cubic is a weighted mean of y₀, y₀ + h y₀′/3, y₁ − h y₁′/3 and y₁. So it keeps their sign if
        h |y′| ≤ 3 |y| at both ends, or if it is monotone.
        """
        from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

        if not self.overshoots_zero:
            return self.spline
        steps = np.pad(np.diff(self.arguments), 1)
        slopes = self.spline(self.arguments, 1)
        is_too_steep = np.maximum(steps[:-1], steps[1:]) * np.abs(slopes) > 3 * np.abs(self.values)
        with np.errstate(over="ignore"):  # in the reciprocals of tiny slopes
            monotone = PchipInterpolator(self.arguments, self.values)(self.arguments, 1)
        return CubicHermiteSpline(self.arguments, self.values, np.where(is_too_steep, monotone, slopes))

    def is_outside(self, argument: Any) -> Any:
        first, last = self.arguments[[0, -1]]
        return np.abs(argument - (first + last) / 2) > (last - first) * (0.5 + SLACK)


@dataclass(frozen=True)
class Lookup:
    """A table, or a derivative of it, in a formula. It is NaN outside the table, unless it `extrapolates`."""

    table: FunctionTable
    extrapolates: bool = False
    derivative: int = 0
    keeps_sign: bool = False  # that of the table's rows, if they all have the same

    def __call__(self, argument: Any) -> Any:
        if np.iscomplexobj(argument):
            raise TypeError("a table takes real arguments")
        spline = self.table.spline_of_one_sign if self.keeps_sign else self.table.spline
        values = spline(argument, self.derivative)
        if self.keeps_sign and not self.derivative:  # beside a row of zero, rounding may still change the sign
            values = np.clip(values, *self.table.bounds_of_sign)
        return values if self.extrapolates else np.where(self.table.is_outside(argument), np.nan, values)
