"""The start of the second computation of dynamics. Everything here is collective.

It lies as far from the run's start as that may be from the truth, so that the motion magnifies both errors alike.
"""

from math import inf

import numpy as np

from ...arrays import Array, in_double
from ...hamiltonian import Hamiltonian
from ...initial.shapes import total_density
from .choice import Choice
from .companion_grid import GAIN, companion_shape
from .moving import distance, moved, on, shape_of
from .prediction import LEAST_GROWTH, wavenumbers_of

# A state whose swelling has less than this share of its mass is uniform.
UNIFORM = 1e-4


def cut_to_the_companion(choice: Choice, hamiltonian: Hamiltonian, psi: Array) -> Array:
    smaller = on(hamiltonian, companion_shape(shape_of(hamiltonian), choice.is_fixed))
    return moved(moved(psi, hamiltonian, smaller), smaller, hamiltonian)


def _swelling(hamiltonian: Hamiltonian, psi: Array) -> Array:
    """Return a change that moves mass from the core of each component to its rim. It keeps every symmetry."""
    grid = hamiltonian.grid
    density = total_density(grid, psi)
    density /= grid.highest(density)
    weighted = density * psi
    masses = hamiltonian.masses(psi)
    means = hamiltonian.masses(np.sqrt(density) * psi) / np.where(masses > 0, masses, 1.0)
    return np.asarray(hamiltonian.components.column(means) * psi - weighted)


def swelling_between(hamiltonian: Hamiltonian, psi: Array, other: Array) -> float:
    """Return the multiple of the swelling that takes ψ nearest to the other state."""
    change = _swelling(hamiltonian, psi)
    inner = hamiltonian.grid.inner
    return inner(change, other - psi) / (inner(change, change) + UNIFORM * inner(psi, psi))


def perturbed_start(
    choice: Choice, psi: Array, own: Hamiltonian, run: Hamiltonian, error: float
) -> tuple[Array, Hamiltonian]:
    """Return a start with its grid, for a ψ that has this error on its `own` grid.

    The error is mostly in the tails. But the motion magnifies its small part in the core most, as a shift of phase.
    """
    cut = cut_to_the_companion(choice, own, psi)
    share = min(error / (distance(own, psi, cut) or inf), 1.0)
    start = psi + share * (cut - psi)
    if choice.state.swelling:  # only a ground state of the same run has one
        start += choice.state.swelling * _swelling(own, psi)
    is_finer = (wavenumbers_of(shape_of(run)) > LEAST_GROWTH * wavenumbers_of(shape_of(own))).any()
    if run.comoving or not is_finer:
        return start, own
    # Run and companion would both lack the waves beyond the start's mesh, which a sharp potential turns into energy.
    lost = choice.tails(own, psi).beyond_the_mesh
    return moved(start, own, run) + GAIN * min(lost, error) * _lacking_waves(in_double(psi), own, run), run


def _lacking_waves(psi: Array, own: Hamiltonian, finer: Hamiltonian) -> Array:
    """Return the part of |ψ|²ψ that lies beyond its own mesh, scaled to a relative size of 1.

    The missing tail of a stationary state has about that shape.
    """
    psi = moved(psi, own, finer)
    cubed = abs(psi) ** 2 * psi
    waves = cubed - moved(moved(cubed, finer, own), own, finer)
    return waves / (distance(finer, psi, psi + waves) or inf)
