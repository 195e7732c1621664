"""How long a step may be before it is unstable.

A splitting resonates with the waves for which dt k²/2 is a multiple of π (J. A. C. Weideman and B. M. Herbst, SIAM J.
Numer. Anal. 23 (1986) 485). They grow at a rate that depends on the scheme and on the stiffness of the interaction,
which is contact × density for a contact term. Such fast waves soon leave a cloud, and cross the whole box. So they
grow quickly during one passage, and in the long run with the mean of the stiffness over the box.
"""

from dataclasses import dataclass
from math import inf, pi, prod

from ...arrays import Array
from ...box import Box
from ...formulas.display import step_setting
from ...grid import Grid
from ...hamiltonian import Hamiltonian
from ...numerics import loops
from ...operators import Wave
from ...terms import Equation
from .schemes import Scheme

# A step stays this far below a resonance.
MARGIN = 0.92
# Beyond so many resonances, the error limits a step long before they do.
RESONANCES = range(1, 17)
# With a given step, growth by the exponential of this counts as an instability.
HARMFUL_GROWTH = 10.0
# The backward stages of a step may amplify an absorbed wave by the exponential of this: absorber × dt = 2 in yoshida4.
LARGEST_AMPLIFICATION = 3.405


@dataclass(frozen=True)
class Cloud:
    """A uniform cloud stands for a state."""

    stiffness: float
    size: float
    filling: float  # its share of the box

    @classmethod
    def of_mass(cls, equation: Equation, box: Box, time: float, mass: float, volume: float | None = None) -> "Cloud":
        """Return a cloud with this mass. By default it fills the box."""
        whole = prod(2 * width for width in box.half_width)
        volume = volume or whole
        terms = (term for term in equation.terms if term.is_stiff and not term.is_zero)
        stiffness = sum(term.stiffness(equation, box, mass / volume, time) for term in terms)
        return cls(stiffness, volume ** (1 / box.dimension), volume / whole)

    @classmethod
    def of_state(cls, hamiltonian: Hamiltonian, state: Wave) -> "Cloud":
        """Return the cloud that has the state's ∫ density and ∫ density². Collective."""
        grid = hamiltonian.grid
        mass = grid.inner(state.psi, state.psi)
        squares = crowding_of(grid, state.psi)
        volume = mass / squares * mass if squares else None
        return cls.of_mass(hamiltonian.equation, grid.box, state.time, mass, volume)

    def harmful_resonance(self, scheme: Scheme, duration: float, growth: float) -> float:
        """Return the least dt k²/2 at which waves grow by more than exp(growth) in that time."""
        most = self.stiffness * self.filling * duration
        for n in RESONANCES:
            if scheme.resonance(n) * most > growth:
                return pi * n
        return inf

    def harmful_passage(self, scheme: Scheme, energy: float, mass: float, duration: float, growth: float) -> float:
        """Return the least step with which a wave grows by more than exp(growth) on its way through the cloud.

        `energy` is that of the shortest wave, and `mass` that of the heaviest particle.
        """
        steps = [inf]
        for n in RESONANCES:
            rate = scheme.resonance(n) * self.stiffness
            if rate * duration > growth:
                speed = self.size * rate / growth  # a wave that is faster than this leaves in time
                steps.append(n * pi / min(energy, mass * speed**2 / 2))
        return min(steps)


def crowding_of(grid: Grid, psi: Array) -> float:
    """Return Σ ∫ density² over the components. It grows as a state contracts, or as two waves meet. Collective."""
    return float(grid.total(sum(loops.fourth_powers(part.ravel()) for part in grid.split(psi))) * grid.cell_volume)


def longest_stable_step(scheme: Scheme, largest_kinetic_energy: float, cloud: Cloud, duration: float) -> float:
    return MARGIN * cloud.harmful_resonance(scheme, duration, HARMFUL_GROWTH) / largest_kinetic_energy


def instability(scheme: Scheme, dt: float, largest_kinetic_energy: float, cloud: Cloud, duration: float) -> str:
    """Return the warning about a given step, if it needs one."""
    turn = dt * largest_kinetic_energy
    limit = cloud.harmful_resonance(scheme, duration, HARMFUL_GROWTH)
    if turn <= limit:
        return ""
    multiple = "" if limit == pi else round(limit / pi)
    return (
        f"dt × k²/2 is {turn:.2g} at the highest wavenumber, and above {multiple}π so long a run goes unstable: reduce "
        f"dynamics.dt to {step_setting(MARGIN * limit / largest_kinetic_energy)}, or give dynamics.tolerance in its "
        "place"
    )


def strongest_absorption(hamiltonian: Hamiltonian, time: float) -> float:
    """Return the sum of the losses' largest rates. Collective."""
    return sum(each.largest_rate(time) for each in hamiltonian.dissipations)


def largest_damped_step(scheme: Scheme, absorption: float) -> float:
    backward = -sum(min(share, 0.0) for pair in scheme.other_flows for share in pair)
    return LARGEST_AMPLIFICATION / (backward * absorption) if backward * absorption > 0 else inf
