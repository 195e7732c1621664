"""Profiles to start from, and changes to make to them."""

from collections.abc import Callable, Sequence
from math import isfinite, sqrt

import numpy as np

from ..arrays import AXES, Array, along
from ..errors import InputError
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..numerics.parallel.bases import Fourier

THOMAS_FERMI_TURNS = 300
# A copy that loses this share of its mass has an error of 3% in ψ. A smaller tail is left to the check of the edge.
MOST_LOST_MASS = 1e-3


def mass_of(grid: Grid, psi: Array) -> float:
    """Return the mass of an initial state, which must have some."""
    mass = grid.inner(psi, psi)
    if not (isfinite(mass) and mass > 0):
        raise InputError("the initial wave function is zero on the whole grid, or so large that its mass overflows")
    return mass


def normalise(grid: Grid, psi: Array, mass: float) -> Array:
    """Scale psi to `mass`, in place."""
    psi *= sqrt(mass / mass_of(grid, psi))
    return psi


def mean_position(grid: Grid, weight: Array, *, on_circles: bool = False) -> list[float]:
    """Return the weighted mean of each coordinate.

    A periodic axis, or with `on_circles` each, is a circle. A weight that goes evenly round it has its mean at 0.
    """
    total = grid.integrate(weight)
    means = []
    for x, axis, side, kind in zip(grid.coordinates, grid.axes, grid.half_width, grid.boundary, strict=True):
        if on_circles or kind == "periodic":
            turn = grid.integrate(weight * np.exp(1j * np.pi * x / side)) / total
            means.append(float(np.angle(turn)) * side / np.pi if abs(turn) > 0.1 else 0.0)
        else:  # the point at −L has no mirror image, and would pull the mean toward itself
            means.append(grid.integrate(weight * np.where(x > axis[0], x, 0)) / total)
    return means


def offsets(grid: Grid, centre: Sequence[float]) -> list[Array]:
    """Return the coordinates from a point, or along a periodic axis from its nearest image."""
    axes = zip(grid.coordinates, centre, grid.half_width, grid.boundary, strict=True)
    return [(x - c + side) % (2 * side) - side if kind == "periodic" else x - c for x, c, side, kind in axes]


def total_density(grid: Grid, psi: Array) -> Array:
    return np.asarray(sum(np.abs(part) ** 2 for part in grid.split(psi)))


def fitted(hamiltonian: Hamiltonian, psi: Array, source: object, names: Sequence[str]) -> Array:
    """Return the ψ of a state in the shape of the model's.

    If the state has one component, the model's components share its mass equally. Otherwise they go by their `names`,
    or by their order if they have been renamed.
    """
    parts = hamiltonian.grid.split(psi)
    count = hamiltonian.components.count
    own = hamiltonian.components.names
    if len(parts) not in (1, count):
        raise InputError(f"{source} has {len(parts)} components, but the model has {count}")
    if len(parts) > 1 and any(name in own and name != other for name, other in zip(names, own, strict=False)):
        if set(names) != set(own):
            raise InputError(f"{source} has the components {', '.join(names)}, which do not match {', '.join(own)}")
        return hamiltonian.components.stacked([parts[names.index(name)] for name in own])
    if psi.ndim == len(hamiltonian.shape) and len(parts) == count:
        return psi
    return hamiltonian.components.stacked([parts[0] / sqrt(count)] * count)


def thomas_fermi(hamiltonian: Hamiltonian, masses: Sequence[float]) -> Array:
    """Return √(max(μ − V, 0)/contact), with the μ that gives the mass.

    The components take turns in each other's field.
    """
    grid = hamiltonian.grid
    contact = hamiltonian.square_matrix(0.0)
    if contact.diagonal().min() <= 0:
        raise InputError("a Thomas–Fermi profile needs a positive model.contact")
    potentials = grid.split(hamiltonian.external_potential())
    densities = [np.zeros(grid.local_shape) for _ in masses]
    for _ in range(THOMAS_FERMI_TURNS):
        change = 0.0
        for j in np.flatnonzero(masses).tolist():
            potential = potentials[j] + sum(contact[j, k] * other for k, other in enumerate(densities) if k != j)
            before = densities[j]
            densities[j] = _filled_to_mass(grid, potential / contact[j, j], masses[j])
            change = max(change, grid.largest(densities[j] - before) / grid.largest(densities[j]))
        if change < 1e-10 or len(masses) == 1:
            break
    return np.sqrt(hamiltonian.components.stacked(densities)).astype(complex)


def _filled_to_mass(grid: Grid, height: Array, mass: float) -> Array:
    """Return max(level − height, 0), with the level that gives the mass."""
    height -= grid.lowest(height)
    # The mass is convex and piecewise linear in the level, so Newton's method from above ends exactly.
    level = mass / grid.cell_volume
    while True:
        inside = height < level
        count, total = grid.total(np.array([inside.sum(), height[inside].sum()]))
        lower = (mass / grid.cell_volume + total) / count
        if lower >= level * (1 - 1e-14):
            return np.maximum(level - height, 0)
        level = lower


def moved_copy(grid: Grid, psi: Array, shift: Sequence[float], momentum: Sequence[float], phase: float) -> Array:
    """Return ψ(x − shift) exp(i momentum·(x − shift) + i phase). It wraps round a periodic axis only."""
    copy = psi * np.exp(1j * phase)
    multiply_spectrum(grid, copy, lambda axis, basis: np.exp(-1j * basis.derivative * shift[axis]))
    least = 1e-4 * grid.largest(psi)
    for axis, (x, speed) in enumerate(zip(offsets(grid, shift), momentum, strict=True)):
        copy *= np.exp(1j * speed * x)
        kind = grid.boundary[axis]
        side = grid.half_width[axis]
        on_face = grid.coordinates[axis] == grid.axes[axis][0]
        turns = speed * side / np.pi
        if kind == "periodic" and abs(turns - round(turns)) > 1e-9 and grid.largest(psi * on_face) > least:
            raise InputError(
                f"copies: the state fills the periodic axis {AXES[axis]}, so its momentum there must be a multiple of "
                f"π/half_width = {np.pi / side:.9g}"
            )
        if kind == "walls" and shift[axis] and grid.largest(copy * (np.abs(x) > side - grid.spacing[axis])) > least:
            raise InputError(f"copies: the shift along {AXES[axis]} moves the state through a wall")
        if kind != "periodic" and shift[axis]:
            _drop_what_has_wrapped(grid, copy, axis, shift[axis])
    return copy


def _drop_what_has_wrapped(grid: Grid, copy: Array, axis: int, shift: float) -> None:
    """Remove what has wrapped round.

    A spectral shift is periodic, so what leaves the box through one face has come back through the other.
    """
    # Find the cell of the original that each point comes from.
    cell = np.rint((grid.coordinates[axis] - shift - grid.axes[axis][0]) / grid.spacing[axis])
    mass = grid.inner(copy, copy)
    copy *= (cell >= 0) & (cell < grid.points[axis])
    lost = mass - grid.inner(copy, copy)
    if lost > MOST_LOST_MASS * mass:
        raise InputError(
            f"copies: the shift along {AXES[axis]} moves {100 * lost / mass:.3g}% of the state's mass out of the box: "
            "increase grid.half_width, or shorten the shift"
        )


def spectral_multiple(grid: Grid, psi: Array, axis: int, factor: Callable[[Array], Array]) -> Array:
    """Return psi, in its own type, with its modes along `axis` multiplied by factor(k).

    The factor may vary along the other axes.
    """
    basis = Fourier(grid.points[axis], grid.spacing[axis])
    result = psi.astype(complex)
    for part in grid.split(result):
        for lines in grid.layout.lines(part, axis, basis):
            basis.forward(lines)
    result *= factor(along(basis.derivative[grid.local_slices[axis]], axis, grid.dimension))
    for part in grid.split(result):
        for lines in grid.layout.lines(part, axis, basis):
            basis.backward(lines)
    return result if np.iscomplexobj(psi) else result.real.copy()


def multiply_spectrum(grid: Grid, field: Array, factor: Callable[[int, Fourier], Array]) -> None:
    for axis, basis in enumerate(map(Fourier, grid.points, grid.spacing)):
        multiply = basis.multiplier(factor(axis, basis))
        for lines in grid.layout.lines(field, axis, basis):
            multiply(lines)
