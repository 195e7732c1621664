"""Integrate the far part on a polar or spherical grid in wavenumber, whose Jacobian cancels the singularity."""

from collections.abc import Sequence
from math import ceil, hypot
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..kernels.base import GaussianSum, GrowingGaussianSum
from .quadrature import gauss_legendre, graded_edges, harmonics, panels
from .split import Split

# This is the finest tolerance that finufft is given. Below it, finufft's kernel is no wider and rounding decides.
FINEST_NUFFT_TOLERANCE = 1e-14
# finufft's fine grid is oversampled by this factor. With the usual 2, the errors are up to five times as large.
OVERSAMPLING = 2.5


class PolarGrid(NamedTuple):
    """A polar grid holds half of the nodes, by symmetry about k = 0.

    The far potential is Re Σ weight ρ̂(k) exp(i k·x).
    """

    wavenumbers: Array  # [axis, node]
    weights: Array


def polar_grid(mixture: GaussianSum, split: Split, extent: Sequence[float], start: float = 0.0) -> PolarGrid:
    """Return the quadrature of the far part, for offsets up to `extent` on each axis."""
    dimension = len(extent)
    radii, radial_weights = _radial_rule(mixture, split, dimension, hypot(*extent))
    damping = np.exp(-split.cut * radii**2)
    radial_weights = radial_weights * damping * mixture.tail(radii, start + split.cut)
    radial_weights *= 2 * radii ** (dimension - 1) / (2 * np.pi) ** dimension
    nodes = []
    weights = []
    for k, weight, size in zip(radii, radial_weights, damping, strict=True):
        directions, areas = _half_sphere([k * side for side in extent], 0.1 * split.tolerance / size)
        nodes.append(k * directions)
        weights.append(weight * areas)
    return PolarGrid(np.ascontiguousarray(np.hstack(nodes)), np.concatenate(weights))


def _radial_rule(mixture: GaussianSum, split: Split, dimension: int, distance: float) -> tuple[Array, Array]:
    end = split.bandwidth
    if dimension == 1 and isinstance(mixture, GrowingGaussianSum):
        # Without its moments the integrand is smooth and even. Midpoints stay clear of the cancellation at 0.
        count = ceil(end * (distance + split.reach) / (2 * np.pi)) + 2
        return (np.arange(count) + 0.5) * end / count, np.full(count, end / count)
    # In 1D no Jacobian helps, and the symbol may have a logarithm at 0.
    widest_first_panel = 1e-17 * end if dimension == 1 else end
    finest = min(1 / mixture.scale, widest_first_panel)
    if finest == 0:  # the mixture has no length of its own
        finest = end
    edges = graded_edges(end, finest)
    counts = [ceil(width * (0.3 * distance + 10 / end)) + 13 for width in np.diff(edges)]
    return panels(edges, counts)


def _half_sphere(phases: Sequence[float], error: float) -> tuple[Array, Array]:
    """Return directions and areas that integrate plane waves whose phases on each axis reach `phases`."""
    if len(phases) == 1:
        return np.ones((1, 1)), np.ones(1)
    degree = harmonics(hypot(*phases), error)
    if len(phases) == 2:
        count = degree // 2 + 1
        angles = np.pi * np.arange(count) / count
        return np.array([np.cos(angles), np.sin(angles)]), np.full(count, np.pi / count)
    rings = degree // 4 + 1
    heights, widths = (values[rings:] for values in gauss_legendre(2 * rings))
    directions = []
    areas = []
    for z, width in zip(heights, widths, strict=True):
        radius = np.sqrt(1 - z**2)
        count = harmonics(radius * hypot(*phases[:2]), error)
        angles = 2 * np.pi * np.arange(count) / count
        directions.append([radius * np.cos(angles), radius * np.sin(angles), np.full(count, z)])
        areas.append(np.full(count, 2 * np.pi * width / count))
    return np.hstack(directions), np.concatenate(areas)


class Nufft:
    """A non-uniform FFT gives Σ_j c_j exp(sign i source_j·target) at each target.

    Both sets of points are indexed [axis, point].
    """

    def __init__(self, sources: Array, targets: Array, sign: int, tolerance: float) -> None:
        import finufft  # A run without a kernel saves its import.

        eps = max(FINEST_NUFFT_TOLERANCE, tolerance)
        self._plan = finufft.Plan(3, len(sources), eps=eps, isign=sign, nthreads=1, upsampfac=OVERSAMPLING)
        points = [*zip("xyz", sources, strict=False), *zip("stu", targets, strict=False)]
        self._plan.setpts(**{name: np.ascontiguousarray(values) for name, values in points})

    def __call__(self, strengths: Array) -> Array:
        return np.atleast_1d(self._plan.execute(np.ascontiguousarray(strengths, complex)))


def tensor_points(axes: Sequence[Array]) -> Array:
    """Return all points of a tensor grid, as [axis, point]."""
    return np.array([values.ravel() for values in np.meshgrid(*axes, indexing="ij")])
