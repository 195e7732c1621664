"""Leggett's bounds on the superfluid fraction. They need 1/density, which has far finer peaks than ψ."""

from collections.abc import Sequence
from math import ceil, floor, isclose

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .source import Source, places, spacings

# Each cell is divided into so many parts, until the upper bound changes by less than this share or is rounding.
PARTS = (2, 4, 8)
SETTLED = 1e-5
ROUNDING = 1e-15


def leggett_bounds(source: Source, axis: int, span: Sequence[float] | None, selection: slice) -> tuple[float, float]:
    """Return the lower and the upper bound for a flow along the axis."""
    bounds = _bounds(source, axis, span, selection, 1)
    has_a_series = source.boundary[axis] != "walls" and not source.carrier
    for parts in PARTS if has_a_series else ():
        upper = bounds[1]
        bounds = _bounds(source, axis, span, selection, parts)
        if isclose(upper, bounds[1], rel_tol=SETTLED, abs_tol=ROUNDING):
            break
    return bounds


def _bounds(
    source: Source, axis: int, span: Sequence[float] | None, selection: slice, parts: int
) -> tuple[float, float]:
    """Return the bounds from so many places in each cell. Arrays along the flow are indexed [cell, place]."""
    weights = _weights(source, axis, span, parts).reshape(-1, parts)
    weights /= weights.sum()
    line = np.zeros(weights.shape)
    resistance = np.zeros([y.size for i, y in enumerate(source.axes) if i != axis])
    for part in range(parts):
        pieces = source._densities_between(selection, axis, part / parts) if part else source._densities(selection)
        for place, values in pieces:
            density = np.moveaxis(values, axis, 0)
            line[place[axis], part] += density.reshape(len(density), -1).sum(axis=1)
            inverse = np.tensordot(weights[place[axis], part], 1 / np.maximum(density, 1e-200), 1)
            resistance[place[:axis] + place[axis + 1 :]] += inverse
    line = np.maximum(source._total(line), 1e-200)
    mean_density = np.vdot(weights, line)
    lower = (1 / source._total(resistance)).sum() / mean_density
    upper = 1 / (mean_density * np.vdot(weights, 1 / line))
    return float(lower), float(upper)


def _weights(source: Source, axis: int, span: Sequence[float] | None, parts: int) -> Array:
    """Return the weights of the places in an integral over the span, of the function that is linear between them."""
    x = source.axes[axis]
    count = parts * x.size
    if span is None:
        return np.ones(count)
    h = spacings(source)[axis] / parts
    low, high = (np.array(places(source, "span", span, [axis, axis], wrap=False)) - x[0]) / h
    if not 0 < high - low <= 100 * count:
        raise InputError(f"the span {span} must go upward, and over a few periods of the box at most")
    nodes = np.arange(floor(low), ceil(high) + 1)
    below = np.clip(low - nodes, -1, 1)
    above = np.clip(high - nodes, -1, 1)
    shares = above - above * np.abs(above) / 2 - below + below * np.abs(below) / 2
    return np.bincount(nodes % count, shares, count)
