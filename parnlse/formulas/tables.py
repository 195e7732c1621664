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
        for row in np.flatnonzero(~np.isfinite(rows).all(axis=0))[:1]:
            raise InputError(f"row {row + 1} of its numbers is not finite")
        for row in np.flatnonzero(np.diff(rows[0]) <= 0)[:1]:
            raise InputError(
                f"it is unsorted: its first column must rise, but {rows[0, row + 1]:g} follows {rows[0, row]:g}"
            )
        self.arguments, self.values = rows.astype(float)
        self.unit = unit

    @cached_property
    def spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import, and few runs need it

        return CubicSpline(self.arguments, self.values)

    def is_outside(self, argument: Any) -> Any:
        first, last = self.arguments[[0, -1]]
        return np.abs(argument - (first + last) / 2) > (last - first) * (0.5 + SLACK)


@dataclass(frozen=True)
class Lookup:
    """A table, or a derivative of it, in a formula. It is NaN outside the table, unless it `extrapolates`."""

    table: FunctionTable
    extrapolates: bool = False
    derivative: int = 0

    def __call__(self, argument: Any) -> Any:
        if np.iscomplexobj(argument):
            raise TypeError("a table takes real arguments")
        values = self.table.spline(argument, self.derivative)
        return values if self.extrapolates else np.where(self.table.is_outside(argument), np.nan, values)
