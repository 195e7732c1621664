"""Integrate by Gauss–Legendre panels and interpolate from Chebyshev nodes, in one dimension."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from math import ceil, log2

import numpy as np

from ...arrays import Array, chunks

# A long line is interpolated in pieces of this many points, because each point has a weight for each of some 50 nodes.
_POINTS_AT_ONCE = 1024


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)


def panels(edges: Sequence[float], counts: Sequence[int] | int) -> tuple[Array, Array]:
    """Return the nodes and weights of Gauss–Legendre rules between neighbouring edges."""
    nodes = []
    weights = []
    for (a, b), count in zip(pairwise(edges), np.broadcast_to(counts, len(edges) - 1), strict=True):
        x, w = gauss_legendre(int(count))
        nodes.append(a + (b - a) * (x + 1) / 2)
        weights.append((b - a) * w / 2)
    return np.concatenate(nodes), np.concatenate(weights)


def graded_edges(end: float, finest: float) -> list[float]:
    """Return edges on [0, end] that halve toward 0, until the first panel is no wider than `finest`."""
    levels = ceil(log2(end / finest)) if finest < end else 0
    return [0.0, *(end / 2**level for level in range(levels, -1, -1))]


def harmonics(phase: float, error: float) -> int:
    """Count the harmonics of exp(i phase cos θ) above `error`. They are Bessel functions, here in Debye's form."""
    orders = np.arange(int(phase) + 1, int(1.5 * phase) + 50)
    angles = np.arccosh(orders / max(phase, 1e-100))
    slopes = np.tanh(angles)
    is_negligible = np.exp(orders * (slopes - angles)) < error * np.sqrt(2 * np.pi * orders * slopes)
    return int(orders[np.argmax(is_negligible)])


def interpolation(points: Array, bandwidth: float, error: float) -> tuple[Array, Array]:
    """Return a few nodes, and the matrix [point, node] that interpolates a band-limited function from them."""
    nodes = interpolation_nodes(points, bandwidth, error)
    return nodes, interpolate(nodes, np.eye(nodes.size), points)


def interpolation_nodes(points: Array, bandwidth: float, error: float) -> Array:
    """Return Chebyshev nodes that determine a band-limited function on ascending points.

    If the points are fewer than the nodes would be, return the points.
    """
    centre = (points[-1] + points[0]) / 2
    radius = (points[-1] - points[0]) / 2
    count = harmonics(bandwidth * radius, error) + 1
    if count >= points.size:
        return points
    return np.asarray(centre - radius * np.cos(np.pi * np.arange(count) / (count - 1)))


def interpolate(nodes: Array, values: Array, points: Array) -> Array:
    """Turn values [node, function] at the `interpolation_nodes` of the points into values [point, function]."""
    if nodes.size == points.size:
        return values.copy()
    weights = (-1.0) ** np.arange(nodes.size)
    weights[[0, -1]] /= 2
    result = np.empty((points.size, values.shape[1]))
    for part in chunks(points.size, _POINTS_AT_ONCE):
        gaps = points[part, None] - nodes
        matrix = weights / np.where(gaps == 0, 1e-100 * (nodes[-1] - nodes[0]), gaps)  # the barycentric formula
        result[part] = matrix / matrix.sum(axis=1, keepdims=True) @ values
    return result
