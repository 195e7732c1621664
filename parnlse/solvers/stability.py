"""How long a step may be before it is unstable.

A splitting resonates with the waves for which dt k²/2 is a multiple of π (J. A. C. Weideman and B. M. Herbst, SIAM J.
Numer. Anal. 23 (1986) 485). They grow out of the rounding, at a rate that depends on the scheme and on the stiffness
of the interaction, which is contact × density for a contact term. Such fast waves cross the whole box, so the stiffness
is its mean over the box.
"""

from functools import reduce
from math import inf, pi, prod

import numpy as np

from .. import loops
from ..arrays import Scratch
from ..grid import Box
from ..hamiltonian import Hamiltonian
from ..operators import Wave
from ..terms import Equation
from .schemes import Scheme

# A step stays this far below a resonance.
MARGIN = 0.85
# Beyond so many resonances, the error limits a step long before they do.
MOST_RESONANCES = 16
# With a given step, growth by the exponential of this counts as an instability.
HARMFUL_GROWTH = 10.0
# The backward stages of a step may amplify an absorbed wave by the exponential of this: absorber × dt = 2 in yoshida4.
LARGEST_AMPLIFICATION = 3.405


def mean_stiffness(equation: Equation, box: Box, time: float, mass: float, density: float | None = None) -> float:
    """For a cloud of this mass and this typical density, which by default fills the box."""
    mean = mass / prod(2 * width for width in box.half_width)
    density = density or mean
    terms = (term for term in equation.terms if term.is_stiff and not term.is_zero)
    return sum(term.stiffness(equation, density, time) for term in terms) * mean / density


def stiffness_of(hamiltonian: Hamiltonian, state: Wave) -> float:
    """Its `mean_stiffness`. Collective."""
    if not hamiltonian.is_stiff:
        return 0.0
    grid, scratch, sums = hamiltonian.grid, Scratch(), np.zeros(2)
    for rows in grid.layout.slabs:
        parts = [part[rows].reshape(1, -1) for part in grid.split(state.psi)]
        densities = scratch.array((len(parts), *parts[0].shape), float)
        for part, density in zip(parts, densities, strict=True):
            loops.density(part, density)
        total = reduce(np.add, densities)[0]
        sums += total.sum(), loops.dot(total, total)
    mass, squares = (grid.total(sums) * grid.cell_volume).tolist()
    return mean_stiffness(hamiltonian.equation, grid.box, state.time, mass, squares / mass) if mass else 0.0


def harmful_resonance(scheme: Scheme, stiffness: float, duration: float, growth: float) -> float:
    """The least dt k²/2 at which waves grow by more than exp(growth) in that time."""
    harmful = (n for n in range(1, MOST_RESONANCES + 1) if scheme.resonance(n) * stiffness * duration > growth)
    return pi * next(harmful, inf)


def instability(scheme: Scheme, dt: float, largest_kinetic_energy: float, stiffness: float, duration: float) -> str:
    """The warning about a given step, if it needs one."""
    turn, limit = dt * largest_kinetic_energy, harmful_resonance(scheme, stiffness, duration, HARMFUL_GROWTH)
    if turn <= limit:
        return ""
    multiple = "" if limit == pi else round(limit / pi)
    return (
        f"dt × k²/2 is {turn:.2g} at the highest wavenumber, and above {multiple}π so long a run goes unstable: reduce "
        f"dynamics.dt to {MARGIN * limit / largest_kinetic_energy:.2g}, or give dynamics.tolerance in its place"
    )


def strongest_absorption(hamiltonian: Hamiltonian, time: float) -> float:
    """Collective."""
    return sum(each.largest_rate(time) for each in hamiltonian.dissipations)


def largest_damped_step(scheme: Scheme, absorption: float) -> float:
    backward = -sum(min(share, 0.0) for pair in scheme.dampings for share in pair)
    return LARGEST_AMPLIFICATION / (backward * absorption) if backward * absorption > 0 else inf
