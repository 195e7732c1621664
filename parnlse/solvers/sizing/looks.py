"""Looks at what a grid cannot show: between its points, and outside its box. Everything here is collective."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil, prod, sqrt

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import Measurement, tails_of
from ...operators import Wave
from ...operators.space import WiderSpace
from ...parallel.regridding import regrid
from .fitter import Estimate, Fitter, moved, shape_of

# A look outside the box has about so many points, and goes this many times as far.
LOOK_POINTS, DISTANCES = 2**17, (2, 6, 18)
# A mesh is compared with these finer ones. They have no simple ratios, so no wave or jump fools all. The later ones
# are needed only if the first shows this share of the squared accuracy.
FINER, SUSPICIOUS = (1.377, 1.61, 1.19), 1e-3
# A smooth trap times a state's own error looks like aliasing, up to this multiple of that error's square.
OWN_ALIASING = 30.0


def refined(fitter: Fitter, hamiltonian: Hamiltonian, axis: int, factor: float) -> Hamiltonian:
    widths, points = shape_of(hamiltonian)
    points[axis] = 2 * ceil(points[axis] * factor / 2)
    return fitter.on(hamiltonian, (widths, points))


def on_points_of(field: Array, old: Hamiltonian, new: Hamiltonian) -> Array:
    return moved(field, old, new) if "walls" in old.boundary else regrid(field, old.grid.layout, new.grid.points)


def aliasing_along(
    fitter: Fitter, hamiltonian: Hamiltonian, psi: Array, times: Sequence[float], rate: float, axis: int
) -> float:
    """The squared relative error of ψ from potentials that the mesh does not resolve along an axis.

    A wrong wave of energy E in Vψ changes ψ by its size over E + `rate`.
    """
    grid, kinetic, error = hamiltonian.grid, hamiltonian.kinetic, 0.0
    if not any(operator.fields for operator in (*hamiltonian.potentials, *hamiltonian.local_mixings)):
        return error
    energies = kinetic.bases[axis].wavenumbers ** 2 / 2 / max(hamiltonian.components.particle_masses)
    weights = 1 / (energies + rate) ** 2 / grid.inner(psi, psi)
    for factor in FINER:
        finer = refined(fitter, hamiltonian, axis, factor)
        on_finer = on_points_of(psi, hamiltonian, finer)
        for time in times:
            wrong = on_points_of(_felt(finer, on_finer, time), finer, hamiltonian) - _felt(hamiltonian, psi, time)
            masses = sum(kinetic.spectra(part.astype(complex)).masses[axis] for part in grid.split(wrong))
            error = max(error, float((masses * weights).sum()))
        if error < SUSPICIOUS * fitter.accuracy**2:
            break
    return error


def _felt(hamiltonian: Hamiltonian, psi: Array, time: float) -> Array:
    """ψ times all the energies that are functions of space."""
    grid, total = hamiltonian.grid, np.zeros_like(psi)
    for values, owners in hamiltonian.felt_fields(Wave(psi, psi.real, time)):
        for j in owners:
            grid.split(total)[j] += np.minimum(values, hamiltonian.kinetic.largest * 1e6) * grid.split(psi)[j]
    return total


def estimate_of_state(fitter: Fitter, hamiltonian: Hamiltonian, psi: Array, now: Measurement, scale: float) -> Estimate:
    """For a stationary state with this scale of energy."""
    tails, axes = tails_of(hamiltonian, now), range(hamiltonian.grid.dimension)
    aliasing = np.array([aliasing_along(fitter, hamiltonian, psi, [0.0], scale, axis) for axis in axes])
    aliasing[aliasing < OWN_ALIASING * tails.errors.sum(axis=0)] = 0
    return Estimate(tails, aliasing, is_rough=bool(aliasing.sum() > tails.errors.sum()))


def aliasing_of_start(
    fitter: Fitter, hamiltonian: Hamiltonian, psi: Array, make: Callable[[Hamiltonian], Array]
) -> Array:
    """By axis, the square of how far ψ is from what `make` gives on a finer mesh."""
    grid, errors = hamiltonian.grid, []
    for axis in range(grid.dimension):
        finer = refined(fitter, hamiltonian, axis, FINER[0])
        other = on_points_of(make(finer), finer, hamiltonian)
        other *= sqrt(grid.inner(psi, psi) / (grid.inner(other, other) or 1.0))
        other -= psi
        errors.append(grid.inner(other, other) / grid.inner(psi, psi))
    return np.array(errors)


def wider_boxes(fitter: Fitter, hamiltonian: Hamiltonian) -> Iterator[tuple[Hamiltonian, Array]]:
    """Each with the places that lie outside the present box. It ends where a term has no values."""
    grid = hamiltonian.grid
    for distance in DISTANCES if False in fitter.is_fixed else ():
        factors = np.where(fitter.is_fixed, 1, distance)
        points = factors * grid.points
        points = 2 * np.ceil(points * min(1, (LOOK_POINTS / prod(points)) ** (1 / grid.dimension)) / 2).astype(int)
        wide = grid.resized(points.tolist(), (factors * grid.half_width).tolist())
        try:
            wider = Hamiltonian(hamiltonian.equation, WiderSpace(wide, 0.0))
        except InputError:
            return
        is_outside = np.zeros(wide.local_shape, bool)
        for x, side in zip(wide.coordinates, grid.half_width, strict=True):
            is_outside |= np.abs(x) > side
        yield wider, is_outside


def extent_of(hamiltonian: Hamiltonian, places: Array) -> list[float]:
    """How far from the middle the places reach along each axis."""
    grid = hamiltonian.grid
    return [grid.highest(places * (np.abs(x) + h)) for x, h in zip(grid.coordinates, grid.spacing, strict=True)]
