"""A field on other points along one axis, for pictures, exports and integrals."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, along


def length_of(points: Array) -> float:
    """Return the length of the box that has these points."""
    return float(points[-1] - points[0]) * points.size / (points.size - 1)


def refined(points: Array, count: int) -> Array:
    """Return `count` evenly spaced points in the box that has these points."""
    if count == points.size:
        return points
    return np.asarray(points[0] + length_of(points) * np.arange(count) / count)


def interpolated(values: Array, axis: int, old: Array, new: Array, boundary: str | None) -> Array:
    """Interpolate by the boundary's series, or linearly if there is none. The result is zero outside the old box."""
    if boundary is None:
        return np.apply_along_axis(lambda line: np.interp(new, old, line, 0, 0), axis, values)
    lines = np.moveaxis(values, axis, -1)
    turns = (new - old[0]) / length_of(old)
    is_inside = (turns > -1e-9) & (turns < 1)
    if boundary == "walls":
        lines = np.concatenate([lines, 0 * lines[..., :1], -lines[..., :0:-1]], axis=-1)
        turns = turns / 2
    count = lines.shape[-1]
    modes = np.fft.fftfreq(count, 1 / count)[:, None]
    waves = np.exp(2j * np.pi * modes * turns) * is_inside / count
    return np.moveaxis(np.fft.fft(lines) @ np.where(2 * modes == -count, waves.real, waves), -1, axis)


def advanced(values: Array, axis: int, cells: float) -> Array:
    """Return the values of the Fourier series so many cells further along an axis."""
    count = values.shape[axis]
    turns = np.exp(2j * np.pi * cells * np.fft.fftfreq(count))
    if count % 2 == 0:  # the shortest wave has no direction
        turns[count // 2] = turns[count // 2].real
    return np.fft.ifft(np.fft.fft(values, axis=axis) * along(turns, axis, values.ndim), axis=axis)


def psi_interpolated(
    psi: Array, place: int, old: Array, new: Array, boundary: str | None, wave: Callable[[Array], Array] | None
) -> Array:
    """Interpolate ψ, whose first index is the component. `wave` gives its carrier, indexed [component, point]."""
    if wave is None:
        return interpolated(psi, place, old, new, boundary)
    others = [index for index in range(1, psi.ndim) if index != place]
    envelope = interpolated(psi * np.expand_dims(wave(old).conj(), others), place, old, new, boundary)
    return np.asarray(envelope * np.expand_dims(wave(new), others))
