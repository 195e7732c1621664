"""Views on one set of points, which is fine enough for a picture.

A run's frames may lie on different grids, and a grid that is chosen has too few points to show a smooth state.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from ..arrays import AXES, Array
from ..operators.carrier import Carrier
from .interpolation import interpolated, length_of, psi_interpolated
from .views import LARGEST_IMAGE, View

# An axis with fewer than FEWEST_POINTS gets about that many, and none gets more than MOST_POINTS. The key is the
# dimension.
FEWEST_POINTS = {1: 256, 2: 64, 3: 64}
MOST_POINTS = {1: 2048, 2: 512, 3: 384}


def on_common_axes(views: Sequence[View]) -> list[View]:
    dimension = len(views[0].axes)
    for axis in range(dimension):
        views = _counted_from_the_gas(views, axis)
    axes = tuple(_common_axis([view.axes[axis] for view in views], dimension) for axis in range(dimension))
    return [_resampled(view, axes) for view in views]


def _counted_from_the_gas(views: Sequence[View], axis: int) -> Sequence[View]:
    """Count an axis from the middle of each box, if the gas has flown so far that no picture could hold its way."""
    if np.ptp([view.centre[axis] for view in views]) <= max(length_of(view.axes[axis]) for view in views):
        return views
    result = []
    for view in views:
        shift = view.centre[axis] * (np.arange(len(view.axes)) == axis)
        axes = tuple(x - own for x, own in zip(view.axes, shift, strict=True))
        carrier = view.carrier and replace(view.carrier, centre=tuple(view.centre - shift))
        result.append(replace(view, axes=axes, carrier=carrier, origin=view.origin | {AXES[axis]: shift[axis]}))
    return result


def _common_axis(lines: Sequence[Array], dimension: int) -> Array:
    first = lines[0]
    if all(np.array_equal(line, first) for line in lines):
        count = first.size * ceil(FEWEST_POINTS[dimension] / first.size)
        if count == first.size:
            return first
        return first[0] + length_of(first) * np.arange(count) / count
    low = min(line[0] for line in lines)
    high = max(line[0] + length_of(line) for line in lines)
    spacing = min(line[1] - line[0] for line in lines)
    half = min(max(ceil((high - low) / spacing - 1e-9), FEWEST_POINTS[dimension]), MOST_POINTS[dimension] // 2)
    return np.linspace(low, high, 2 * half, endpoint=False)


def _resampled(view: View, axes: tuple[Array, ...]) -> View:
    if all(map(np.array_equal, view.axes, axes)):
        return view
    result = replace(view, axes=axes)

    def section(name: str, values: Array, carrier: Carrier | None) -> Array:
        for place, (letter, old, new) in enumerate(zip(name, view.thinned(name), result.thinned(name), strict=True)):
            axis = AXES.index(letter)
            is_whole = old.size == view.axes[axis].size <= LARGEST_IMAGE
            if not np.array_equal(old, new):
                boundary = view.boundary[axis] if is_whole else None
                wave = partial(carrier.wave, axis) if carrier else None
                values = psi_interpolated(values, 1 + place, old, new, boundary, wave)
        return values

    result.focus = [int(np.abs(new - old[i]).argmin()) for old, new, i in zip(view.axes, axes, view.focus, strict=True)]
    result.sections = {name: section(name, values, view.carrier) for name, values in view.sections.items()}
    result.outlines = [
        interpolated(each, 1, old, new, None) for each, old, new in zip(view.outlines, view.axes, axes, strict=True)
    ]
    if view.column is not None:
        result.column = np.maximum(section("xy", view.column, None).real, 0)
    return result
