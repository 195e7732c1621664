"""The errors that a state's own spectrum does not show. Everything here is collective.

A product on a mesh folds the waves that the mesh lacks onto others. A lattice, a narrow barrier or two colliding clouds
put those far inside the spectrum, and leave its tail empty. So the product is formed again on a finer mesh.
"""

from collections.abc import Callable, Sequence
from math import ceil, inf, pi, prod, sqrt

import numpy as np
from numpy.polynomial.legendre import legvander

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import Measurement, tails_of
from ...hamiltonian.tails import Tails, fast_points
from ...operators import Wave
from ...parallel.regridding import regrid
from .fitter import Estimate, Fitter, moved, shape_of

# A mesh is compared with these finer ones. They have no simple ratios, so no wave or jump fools all. The later ones
# are needed only if the first shows this share of the squared accuracy.
FINER, SUSPICIOUS = (1.377, 1.61, 1.19), 1e-3
# Enough for most of what a product of smooth fields folds back, since their spectra fall exponentially.
SLIGHTLY_FINER = 1.2
# A small grid is cheap to refine, so its first finer mesh has about so many points. That shows far narrower features.
DENSE_POINTS = 30_011
# A smooth trap times a state's own error looks like aliasing, up to this multiple of that error's square.
OWN_ALIASING = 30.0
# A polynomial of this degree only widens the spectrum, so that the tail shows its effect. It may be off by this share.
PLAIN_DEGREE, ROUNDING = 4, 1e-11
# An axis that is periodic or has walls, with so few points, has too few harmonics to extrapolate.
# The last ones may be small by chance.
FEW_POINTS = 32
# The kernels of a finer mesh, which only serves an estimate, are tabulated to the accuracy over this.
KERNEL_MARGIN = 1000


def refined(fitter: Fitter, hamiltonian: Hamiltonian, axis: int, factor: float, tolerance: float = 0.0) -> Hamiltonian:
    widths, points = shape_of(hamiltonian)
    points[axis] = 2 * ceil(points[axis] * factor / 2)
    return fitter.on(hamiltonian, (widths, points), tolerance)


def on_points_of(field: Array, old: Hamiltonian, new: Hamiltonian) -> Array:
    return moved(field, old, new) if "walls" in old.boundary else regrid(field, old.grid.layout, new.grid.points)


def _first_factor(hamiltonian: Hamiltonian) -> float:
    return max(FINER[0], DENSE_POINTS / prod(hamiltonian.grid.points))


def uneven_axes(fitter: Fitter, hamiltonian: Hamiltonian, times: Sequence[float]) -> list[int]:
    """Those along which a term's field is more than a harmonic trap, a tilt or the like."""

    def is_uneven(axis: int) -> bool:
        finer = refined(fitter, hamiltonian, axis, _first_factor(hamiltonian))
        grid = finer.grid
        basis = np.linalg.qr(legvander(grid.axes[axis] / grid.half_width[axis], PLAIN_DEGREE))[0]

        def rest(lines: Array) -> Array:
            return np.asarray(np.abs(lines - basis @ (basis.T @ lines)).max(axis=1, keepdims=True))

        fields = (field.whole(time) for field in finer.fields for time in times)
        return any(grid.largest(grid.layout.mapped(v, axis, 1, rest)[0]) > ROUNDING * grid.largest(v) for v in fields)

    return list(filter(is_uneven, range(hamiltonian.grid.dimension))) if hamiltonian.fields else []


def aliasing_of_fields(
    fitter: Fitter,
    hamiltonian: Hamiltonian,
    psi: Array,
    times: Sequence[float],
    rate: float,
    axis: int,
    span: float = 0.0,
) -> tuple[float, float]:
    """Two squared relative errors of ψ from the fields that the mesh does not resolve along an axis.

    The first is there at once. The second is the drift, which adds up over dynamics of the length `span`.
    """
    grid, error, drift = hamiltonian.grid, 0.0, 0.0

    def felt(level: Hamiltonian, values: Array, time: float) -> Array:
        own, total = level.grid, np.zeros_like(values)
        for field, owners in level.felt_fields(Wave(values, values.real, time)):
            for j in owners:
                own.split(total)[j] += np.minimum(field, hamiltonian.kinetic.largest * 1e6) * own.split(values)[j]
        if not fitter.is_fixed[axis]:  # a field's jump across the faces is no fault of the mesh
            total *= 1 - np.sin(pi / 2 * own.coordinates[axis] / grid.half_width[axis]) ** 8
        return total

    for factor in (_first_factor(hamiltonian), *FINER[1:]):
        finer = refined(fitter, hamiltonian, axis, factor)
        on_finer = on_points_of(psi, hamiltonian, finer)
        for time in times:
            wrong = felt(finer, on_finer, time) - on_points_of(felt(hamiltonian, psi, time), hamiltonian, finer)
            error = max(error, _error_from(hamiltonian, psi, finer, wrong, rate, axis))
            if span:
                drift = max(drift, _drift_from(finer, on_finer, wrong, rate, axis, span))
        if max(error, drift) < SUSPICIOUS * fitter.accuracy**2:
            break
    return error, drift


def _drift_from(finer: Hamiltonian, psi: Array, wrong: Array, rate: float, axis: int, span: float) -> float:
    """The squared relative error of ψ after the time `span`, from the part of a `wrong` wave in Hψ that is resonant.

    That shifts the energy of ψ, and it scatters ψ into waves of the same energy, at the rate of Fermi's golden rule.
    `rate` is the kinetic energy of a particle. Both fields are on the finer mesh.
    """
    grid, mass = finer.grid, finer.grid.inner(psi, psi)
    shift = sum(abs(grid.inner(*parts)) for parts in zip(grid.split(psi), grid.split(wrong), strict=True)) / mass
    wavenumbers, shells = np.unique(np.abs(finer.kinetic.bases[axis].wavenumbers), return_inverse=True)
    own, forces = (np.bincount(shells, _spectrum(finer, field, axis)) / mass for field in (psi, wrong))
    speed = sqrt(2 * rate / max(finer.components.particle_masses))
    scattering = 2 * pi * (own * forces).sum() / (speed * (wavenumbers[1] - wavenumbers[0]))
    return float((span * shift) ** 2 + span * scattering)


def _spectrum(hamiltonian: Hamiltonian, field: Array, axis: int) -> Array:
    """The mass in each mode of an axis, of all components."""
    parts = hamiltonian.grid.split(field)
    return np.sum([hamiltonian.kinetic.spectra(part.astype(complex)).masses[axis] for part in parts], axis=0)


def axes_with_gaps(hamiltonian: Hamiltonian, tails: Tails, share: float) -> list[int]:
    """Those along which the interactions can make waves that the tail does not show, as in a lattice or a collision."""
    axes = range(hamiltonian.grid.dimension) if _interacts(hamiltonian) else ()
    return [axis for axis in axes if tails.has_gaps(axis, share)]


def _interacts(hamiltonian: Hamiltonian) -> bool:
    return any(operator.depends_on_psi for operator in hamiltonian.potentials)


def aliasing_of_interactions(fitter: Fitter, hamiltonian: Hamiltonian, state: Wave, rate: float, axis: int) -> float:
    """The squared relative error of ψ. A kernel stays on this mesh, and gets the density of the finer one."""
    finer, psi = refined(fitter, hamiltonian, axis, FINER[1]), state.psi
    on_finer, own = on_points_of(psi, hamiltonian, finer), Wave(psi, psi.real, state.time)
    potential = hamiltonian.local_potential(own)
    if hamiltonian.feels_nonlocal_potential:
        assert hamiltonian.nonlocal_operator
        densities = regrid(np.abs(on_finer) ** 2, finer.grid.layout, hamiltonian.grid.points) - np.abs(psi) ** 2
        potential = potential - hamiltonian.nonlocal_operator.response(own)(densities)
    wrong = finer.local_potential(Wave(on_finer, psi.real, state.time)) * on_finer
    wrong -= on_points_of(potential * psi, hamiltonian, finer)
    return _error_from(hamiltonian, psi, finer, wrong, rate, axis)


def force_of_a_finer_mesh(fitter: Fitter, hamiltonian: Hamiltonian, psi: Array) -> Array:
    """What the interactions' part of Hψ would gain from a mesh that is finer along all axes, for the kernels too.

    That costs their tables. But in a dipolar droplet, the short waves of the two kinds of term nearly cancel.
    """
    widths, points = shape_of(hamiltonian)
    points = [fast_points(SLIGHTLY_FINER * n) for n in points]
    finer = fitter.on(hamiltonian, (widths, points), fitter.accuracy / KERNEL_MARGIN)
    on_finer = _interactions(finer, on_points_of(psi, hamiltonian, finer))
    return np.asarray(on_points_of(on_finer, finer, hamiltonian) - _interactions(hamiltonian, psi))


def _aliasing_on_few_points(fitter: Fitter, hamiltonian: Hamiltonian, psi: Array, rate: float, axis: int) -> float:
    """The squared relative error of a stationary state from its interactions, with the kernels on a finer mesh."""
    finer = refined(fitter, hamiltonian, axis, FINER[1], fitter.accuracy / KERNEL_MARGIN)
    wrong = _interactions(finer, on_points_of(psi, hamiltonian, finer))
    wrong -= on_points_of(_interactions(hamiltonian, psi), hamiltonian, finer)
    return _error_from(hamiltonian, psi, finer, wrong, rate, axis)


def _interactions(hamiltonian: Hamiltonian, psi: Array) -> Array:
    """Their part of Hψ."""
    state = Wave(psi, psi.real)
    potential = hamiltonian.local_potential(state)
    if hamiltonian.feels_nonlocal_potential:
        assert hamiltonian.nonlocal_operator
        potential = potential + hamiltonian.nonlocal_operator.response(state)(np.abs(psi) ** 2)
    return np.asarray(potential * psi)


def _error_from(
    hamiltonian: Hamiltonian, psi: Array, finer: Hamiltonian, wrong: Array, rate: float, axis: int
) -> float:
    """The squared relative error of ψ, if a `wrong` wave of energy E in Hψ changes it by its size over E + `rate`.

    `wrong` is on the finer mesh, since ψ's own cannot hold the sine of its shortest wave. Shorter ones are the tail's.
    """
    wavenumbers, own = (np.abs(level.kinetic.bases[axis].wavenumbers) for level in (finer, hamiltonian))
    energies = wavenumbers**2 / 2 / max(hamiltonian.components.particle_masses)
    errors = _spectrum(finer, wrong, axis) / (energies + rate) ** 2
    return float(errors[wavenumbers < (1 + ROUNDING) * own.max()].sum()) / hamiltonian.grid.inner(psi, psi)


def estimate_of_state(fitter: Fitter, hamiltonian: Hamiltonian, psi: Array, now: Measurement, scale: float) -> Estimate:
    """For a stationary state with this scale of energy."""
    tails, aliasing = tails_of(hamiltonian, now), np.zeros(hamiltonian.grid.dimension)
    axes = uneven_axes(fitter, hamiltonian, [0.0])
    aliasing[axes] = [aliasing_of_fields(fitter, hamiltonian, psi, [0.0], scale, axis)[0] for axis in axes]
    # What may be the state's own error only magnifies that. A slightly finer mesh then tells it from a weak kink.
    is_own = aliasing < OWN_ALIASING * tails.errors.sum(axis=0)
    softness = np.clip(aliasing[is_own].sum() / (2 * tails.errors[1].sum() or inf), 1, OWN_ALIASING)
    aliasing[is_own] = 0
    is_rough = bool(aliasing.sum() > tails.errors.sum())
    gaps = axes_with_gaps(hamiltonian, tails, fitter.share(fitter.accuracy))
    for axis, (kind, points) in enumerate(zip(hamiltonian.boundary, hamiltonian.grid.points, strict=True)):
        if kind != "free" and points <= FEW_POINTS and _interacts(hamiltonian):
            aliasing[axis] += _aliasing_on_few_points(fitter, hamiltonian, psi, scale, axis)
        elif axis in gaps:
            error = aliasing_of_interactions(fitter, hamiltonian, Wave(psi, psi.real), scale, axis)
            aliasing[axis] += error if error > OWN_ALIASING * tails.errors[:, axis].sum() else 0
    return Estimate(tails, aliasing, is_rough, float(softness))


def aliasing_of_start(
    fitter: Fitter, hamiltonian: Hamiltonian, psi: Array, make: Callable[[Hamiltonian], Array]
) -> Array:
    """By axis, the square of how far ψ is from what `make` gives on a finer mesh."""
    errors = []
    for axis in range(hamiltonian.grid.dimension):
        finer = refined(fitter, hamiltonian, axis, _first_factor(hamiltonian))
        inner, sampled, own = finer.grid.inner, make(finer), on_points_of(psi, hamiltonian, finer)
        sampled = sampled * sqrt(inner(own, own) / (inner(sampled, sampled) or 1.0)) - own
        errors.append(inner(sampled, sampled) / inner(own, own))
    return np.array(errors)
