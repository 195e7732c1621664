"""The grid of the modes, which reach further than their state. Everything here is collective."""

from math import prod

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import tails_of_fields
from ..ground import Descent, Settings
from ..sizing import Estimate, Fitter
from ..sizing.fitter import Shape, moved
from .modes import WaveWithModes

# The lowest modes need about this much more than their state, in space and in wavenumber.
FIRST_GROWTH = 1.1
POINTS_OF_A_MODE = 8
# The state may change by this multiple of the accuracy, or by the least, to be stationary on the new grid.
LARGEST_CHANGE, LEAST_LIMIT = 30.0, 1e-2
# The grid stops growing if two enlargements have not divided the error by this.
LEAST_GAIN = 2.0


def on_a_larger_grid(fitter: Fitter, hamiltonian: Hamiltonian, psi: Array, modes: int) -> tuple[Hamiltonian, Array]:
    grid = hamiltonian.grid
    factors = np.full((2, grid.dimension), FIRST_GROWTH)
    factors[1] *= max(1, POINTS_OF_A_MODE * modes / prod(grid.points)) ** (1 / grid.dimension)
    shape = fitter.within_limits(hamiltonian, fitter.stretched(hamiltonian, factors))[0]
    return stationary_on(fitter, hamiltonian, psi, shape)


def stationary_on(fitter: Fitter, old: Hamiltonian, psi: Array, shape: Shape) -> tuple[Hamiltonian, Array]:
    """By Newton's method, which keeps a saddle too."""
    masses = [old.grid.inner(part, part) for part in old.grid.split(psi)]
    new = fitter.enter(old, shape)
    start = moved(psi, old, new)
    descent = Descent(new, start.copy(), Settings(masses if old.components.names else masses[0], "newton"))
    descent.keep_the_symmetry(roughly=True)
    limit = max(LARGEST_CHANGE * max(fitter.accuracy, fitter.notes.get("estimated_error", 0.0)), LEAST_LIMIT)
    while not descent.converged:
        descent.step()
        change = descent.minimiser.psi - start
        if new.grid.inner(change, change) > limit**2 * sum(masses):
            raise InputError("the state is not stationary, so it has no modes: use a ground state of this model")
    return new, descent.minimiser.psi.astype(complex)


def estimate_of_modes(hamiltonian: Hamiltonian, found: WaveWithModes) -> Estimate:
    split = hamiltonian.grid.split
    fields = [[*split(u), *split(v)] for u, v in zip(found.u, found.v, strict=True)]
    return Estimate(tails_of_fields(hamiltonian, fields))


def for_the_modes(fitter: Fitter, hamiltonian: Hamiltonian, found: WaveWithModes) -> Shape | None:
    """A larger grid, unless this one will do or none would."""
    estimate, earlier = estimate_of_modes(hamiltonian, found), fitter.notes["earlier_errors"]
    fitter.notes["misses"] = max(fitter.notes["misses"], 1)  # so that no axis shrinks
    shape = fitter.better(hamiltonian, estimate)
    if shape and len(earlier) > 1 and LEAST_GAIN * estimate.total > earlier[-2]:
        fitter.notes["limit"] = "a mode is not bound, and fills any box: ask for fewer modes, or give grid.half_width"
        return None
    earlier.append(estimate.total)
    return shape
