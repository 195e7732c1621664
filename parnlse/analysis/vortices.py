"""The vortices of a plane, from the winding of the phase round each cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array

# A place is empty below this share of the least density that counts as the cloud's.
EMPTY = 0.02
_NEIGHBOURS = np.ones((3, 3), bool)


class Vortices(NamedTuple):
    positions: Array  # [vortex, axis]
    charges: Array


def find_vortices(psi: Array, axes: Sequence[Array], periodic: Sequence[bool], threshold: float) -> Vortices:
    from scipy import ndimage

    # A periodic plane is cut open where it is fullest, so that no core is cut in two.
    seams = [int(np.abs(psi).min(axis=1 - axis).argmax()) * periodic[axis] for axis in (0, 1)]
    psi = np.roll(psi, np.negative(seams), (0, 1))
    corners = [psi, np.roll(psi, -1, 0), np.roll(psi, (-1, -1), (0, 1)), np.roll(psi, -1, 1)]
    # Each edge has one step, which its two cells count with opposite signs. So the sum over several cells is sound,
    # even where ψ is zero on a point between them.
    phase = np.angle(psi)
    along_x, along_y = ((np.roll(phase, -1, axis) - phase + np.pi) % (2 * np.pi) - np.pi for axis in (0, 1))
    turns = np.rint((along_x + np.roll(along_y, -1, 0) - np.roll(along_x, -1, 1) - along_y) / (2 * np.pi)).astype(int)
    for axis in (axis for axis in (0, 1) if not periodic[axis]):
        np.moveaxis(turns, axis, 0)[-1] = 0

    # Outside a cloud the phase is noise. A core is empty too, so the density is blurred over a tenth of the cloud.
    density, modes = np.abs(psi) ** 2, ["wrap" if each else "nearest" for each in periodic]
    width = max(1.5, 0.1 * np.sqrt(np.count_nonzero(density > 0.1 * density.max()) / np.pi))
    blurred = ndimage.gaussian_filter(density, width, mode=modes)
    cloud = ndimage.binary_fill_holes(blurred > threshold * blurred.max())
    # Across a nodal line of a real state, the phase jumps without any winding.
    twist = ndimage.maximum_filter(np.abs((corners[0].conj() * corners[1]).imag), 3, mode="wrap")
    is_core = (turns != 0) & (twist > 1e-9 * blurred)
    # In the hole of a ring or of a multiple vortex, only the sum of the turns has a meaning.
    empty = np.min(np.abs(corners), axis=0) ** 2 < EMPTY * threshold * density.max()
    holes = empty & ~ndimage.binary_propagation(empty & ~cloud, _NEIGHBOURS, empty)

    labels, _ = ndimage.label(is_core | holes, _NEIGHBOURS)
    positions, charges = [], []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        cells = np.argwhere(labels[box] == label) + [part.start for part in box]
        index = tuple(cells.T)
        if (charge := turns[index].sum()) and cloud[index].any() and (twist[index] > 1e-9 * blurred[index]).any():
            cores = cells[turns[index] != 0]
            if len(cores) == 1 or not holes[index].any():
                place = np.mean([cell + _zero([corner[tuple(cell)] for corner in corners]) for cell in cores], axis=0)
            else:
                place = cells.mean(axis=0) + 0.5
            place = (place + seams) % psi.shape
            positions.append([x[0] + index * (x[1] - x[0]) for x, index in zip(axes, place, strict=True)])
            charges.append(charge)
    order = sorted(range(len(charges)), key=positions.__getitem__)
    return Vortices(np.reshape(positions, (-1, 2))[order], np.array(charges, int)[order])


def _zero(corners: Sequence[complex]) -> Array:
    """Where in a cell the bilinear interpolation of its corners vanishes, by Newton's method."""
    a, b, c, d = corners
    place = np.array([0.5, 0.5])
    for _ in range(8):
        s, t = place
        value = a * (1 - s) * (1 - t) + b * s * (1 - t) + c * s * t + d * (1 - s) * t
        slopes = np.array([(b - a) * (1 - t) + (c - d) * t, (d - a) * (1 - s) + (c - b) * s])
        step = np.linalg.lstsq(np.array([slopes.real, slopes.imag]), np.array([value.real, value.imag]), rcond=None)[0]
        place = np.clip(place - step, 0, 1)
    return place
