"""Moving a field to other points of the same box. Everything here is collective."""

from collections.abc import Callable, Sequence

import numpy as np
from ducc0 import fft

from ...arrays import Array
from .layout import Layout
from .world import Comm

_STENCIL = 6


def regrid(field: Array, layout: Layout, points: Sequence[int]) -> Array:
    """By its Fourier series. A real field stays real."""
    return _by_axes(field, layout, points, _series)


def thinned(field: Array, layout: Layout, points: Sequence[int]) -> Array:
    """For a field that need be neither periodic nor smooth.

    It takes the field's own values where the points coincide. Else it must be real, and is interpolated by local
    polynomials, with no new extremes.
    """
    return _by_axes(field, layout, points, _polynomials)


def mirrored(field: Array, layout: Layout, axes: Sequence[int]) -> Array:
    """With x → −x along these axes. The face at −L is its own image."""
    for axis in axes:
        field, _ = layout.mapped(field, axis, layout.shape[axis], lambda lines: np.roll(lines[:, ::-1], 1, axis=1))
    return field


def transposed(field: Array, layout: Layout, comm: Comm) -> Array:
    """With the first two axes exchanged. They have the same length."""
    first = field.ndim - len(layout.shape)

    def overlap(block: Sequence[slice], other: Sequence[slice]) -> tuple[slice, ...]:
        """The part of a block that lies in the other one's image."""
        pairs = zip(block[:2], other[1::-1], strict=True)
        return (*[slice(None)] * first, *(slice(max(b.start - a.start, 0), max(b.stop - a.start, 0)) for a, b in pairs))

    parts = [overlap(layout.slices, other) for other in comm.allgather(layout.slices)]
    result = np.empty_like(field)
    pieces = comm.alltoall([field[part] for part in parts]) if comm.size > 1 else [field]
    for part, piece in zip(parts, pieces, strict=True):
        result[part] = piece.swapaxes(first, first + 1)
    return result


def _by_axes(field: Array, layout: Layout, points: Sequence[int], method: Callable[[Array, int], Array]) -> Array:
    for axis, count in enumerate(points):
        if count != layout.shape[axis]:
            field, layout = layout.mapped(field, axis, count, lambda lines: method(lines, count))  # noqa: B023
    return field


def _series(lines: Array, count: int) -> Array:
    old = lines.shape[1]
    modes = fft.r2c(lines.view(float), axes=(1,), inorm=2)
    shared = min(old, count)
    padded = np.zeros((len(modes), count // 2 + 1, modes.shape[2]), complex)
    padded[:, : shared // 2 + 1] = modes[:, : shared // 2 + 1]
    if shared % 2 == 0:  # the shorter line has one Nyquist mode, where the longer has two
        padded[:, shared // 2] *= 0.5 if count > old else 2
    values = fft.c2r(padded, axes=(1,), lastsize=count, forward=False, allow_overwriting_input=True)
    return np.asarray(values).view(lines.dtype)


def _polynomials(lines: Array, count: int) -> Array:
    old = lines.shape[1]
    if old % count == 0:
        return lines[:, :: old // count].copy()
    size = min(_STENCIL, old)
    places = np.arange(count) * old / count
    first = np.clip(np.floor(places).astype(int) - size // 2 + 1, 0, old - size)
    nodes = [lines[:, first + j] for j in range(size)]
    weights = [np.prod([(places - first - m) / (j - m) for m in range(size) if m != j], axis=0) for j in range(size)]
    values = sum(weight[:, None] * node for weight, node in zip(weights, nodes, strict=True))
    return np.asarray(np.clip(values, np.min(nodes, axis=0), np.max(nodes, axis=0)))
