"""Moving a wave function onto another grid."""

from collections.abc import Callable, Mapping, Sequence
from math import isclose
from typing import Any, Protocol

import numpy as np
from ducc0 import fft

from ..arrays import AXES, Array, along
from ..box import axis_points
from ..errors import InputError
from ..formulas import Units
from ..grid import Grid
from ..numerics.parallel.bases import Fourier, fast_length
from ..numerics.parallel.layout import Layout
from ..operators.carrier import Carrier

# A mesh may fold the carrier of no more than this share of a state's mass.
MOST_FOLDED = 1e-6


class Extent(Protocol):
    """An extent is a grid, or the header of a state file."""

    @property
    def half_width(self) -> Sequence[float]: ...

    @property
    def centre(self) -> Sequence[float]: ...

    @property
    def boundary(self) -> Sequence[str]: ...


def require_same_units(own: Mapping[str, Any], units: Units | None, source: object, time: float = 0.0) -> None:
    """Refuse a state whose units differ from the run's.

    `own` are the sizes of the state's units. The unit of time counts only if the state's `time` is used. A state
    without units fits any run.
    """
    sizes = units.sizes() if units else {}
    compared = [("length", "m", "length")]
    if time:
        compared.append(("time", "s", "particle"))
    for kind, unit, key in compared:
        if own and sizes and not isclose(own[kind], sizes[kind], rel_tol=1e-6):
            raise InputError(
                f"{source} has a unit of {kind} of {own[kind]:.6g} {unit}, but this run has {sizes[kind]:.6g} {unit}: "
                f"use the same units.{key}"
            )


def resample(psi: Array, layout: Layout, source: Extent, grid: Grid, *, without_folding: bool = False) -> Array:
    """Evaluate the Fourier or sine series of psi on `grid`, axis by axis.

    Outside its own box, psi repeats along an axis that is periodic in both boxes, and is else zero. `without_folding`
    drops the waves that the grid is too coarse for.
    """
    for axis, (old_width, x) in enumerate(zip(source.half_width, grid.axes, strict=True)):
        centre = source.centre[axis]
        if (layout.shape[axis], old_width, centre) != (x.size, grid.half_width[axis], grid.centre[axis]):
            kind = source.boundary[axis]
            turns = (x - centre + old_width) / (2 * old_width)
            is_inside = ((turns > -1e-12) & (turns < 1 - 1e-12)) | (kind == grid.boundary[axis] == "periodic")
            step = grid.spacing[axis] / (2 * old_width)
            series = series_at(layout.shape[axis], turns, step, is_inside, kind == "walls", without_folding)
            psi, layout = layout.mapped(psi, axis, x.size, series)
    return psi


def local_lines(layout: Layout, extent: Extent) -> list[Array]:
    """Return the places of this rank's points along each axis."""
    axes = zip(extent.centre, extent.half_width, layout.shape, layout.slices, strict=True)
    return [centre + axis_points(side, n, np.arange(part.start, part.stop)) for centre, side, n, part in axes]


def resample_state(psi: Array, layout: Layout, source: Extent, carrier: Carrier | None, grid: Grid) -> Array:
    """Evaluate a state's ψ on `grid`. Refuse a mesh that would fold its carrier."""
    if carrier is None:
        return resample(psi, layout, source, grid)
    envelope = resample(carrier.envelope_of(psi, local_lines(layout, source)), layout, source, grid)
    density = np.abs(envelope) ** 2
    for axis, x in enumerate(grid.coordinates):
        is_folded = max(carrier.particle_mass) * np.abs(carrier.flow(axis, x)) * grid.spacing[axis] > np.pi
        if grid.integrate(density * is_folded) > MOST_FOLDED * grid.integrate(density):
            raise InputError(
                f"the start flows so fast along {AXES[axis]} that the mesh would fold its waves onto slower ones: "
                "increase grid.points, or leave the grid to parnlse"
            )
    return carrier.times(envelope, grid.coordinates)


def share_outside(psi: Array, layout: Layout, source: Extent, grid: Grid) -> float:
    """Return the largest share of a component's mass that `resample` cuts off, since it lies outside the grid's box."""
    axes = []
    for axis in range(grid.dimension):
        repeats = source.boundary[axis] == grid.boundary[axis] == "periodic"
        if grid.half_width[axis] < source.half_width[axis] + abs(source.centre[axis]) and not repeats:
            axes.append(axis)
    if not axes:
        return 0.0
    is_outside = np.zeros(layout.local_shape, bool)
    for axis in axes:
        x = local_lines(layout, source)[axis]
        is_outside |= along(np.abs(x) > grid.half_width[axis], axis, grid.dimension)
    shares = [0.0]
    for part in layout.split(psi):
        mass, lost = grid.total(np.array([np.vdot(part, part).real, np.linalg.norm(part[is_outside]) ** 2]))
        shares.append(lost / mass if mass else 0.0)
    return float(max(shares))


def series_at(
    n: int, turns: Array, step: float, is_wanted: Array, is_odd: bool = False, without_folding: bool = False
) -> Callable[[Array], Array]:
    """Return a function that evaluates lines of n points at these shares of their length, which lie `step` apart."""
    if is_odd:  # a sine series is that of the line with its negative mirror image
        n = 2 * n
        turns = turns / 2
        step = step / 2
    # The modes run from −n/2 to n/2. An even n splits its Nyquist mode between both ends.
    modes = np.arange(-(n // 2), n // 2 + 1)
    weights = np.where(2 * np.abs(modes) == n, 0.5, 1) / n
    if without_folding:
        weights *= 2 * np.abs(modes) * step < 1 + 1e-9
    zoom = zoom_transform(modes.size, turns, step)
    phase = np.exp(2j * np.pi * modes[0] * turns) * is_wanted

    def evaluate(lines: Array) -> Array:
        if is_odd:
            lines = np.concatenate([lines, 0 * lines[:, :1], -lines[:, :0:-1]], axis=1)
        Fourier(n, 1).to_modes(lines)
        return np.asarray(zoom(lines[:, modes % n] * weights[:, None]) * phase[:, None])

    return evaluate


def zoom_transform(count: int, turns: Array, step: float) -> Callable[[Array], Array]:
    """Return a function that sums Σ_j values_j exp(2πi j turns) along axis 1, by Bluestein's convolution.

    SciPy's version takes half a second to import.
    """
    length = fast_length(count + turns.size)
    inputs = np.arange(count)
    outputs = np.arange(turns.size)

    def chirp(index: Array) -> Array:
        return np.asarray(np.exp(1j * np.pi * (np.longdouble(step) * index**2 % 2).astype(float)))[:, None]

    kernel = np.zeros(length, complex)
    lags = np.arange(1 - count, turns.size)
    kernel[lags] = chirp(lags).ravel().conj()
    before = chirp(inputs) * np.exp(2j * np.pi * inputs * turns[0])[:, None]
    after = chirp(outputs)

    def evaluate(values: Array) -> Array:
        padded = np.zeros((len(values), length, values.shape[2]), complex)
        padded[:, :count] = values * before
        return np.asarray(fft.convolve_axis(padded, padded, 1, kernel)[:, : turns.size] * after)

    return evaluate
