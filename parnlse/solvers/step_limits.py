"""What limits a step whatever its error. Everything here is collective."""

from math import inf, isfinite, log

from ..errors import NumericsError
from ..hamiltonian import Hamiltonian
from ..operators import Wave
from .schemes import Scheme
from .stability import MARGIN, harmful_resonance, largest_damped_step, stiffness_of, strongest_absorption

# The kinetic energy of a particle, times the step, stays below this. Else a wave packet could leap over an obstacle.
LARGEST_TURN = 4.0
# What an instability grows from.
SEED = 1e-16


class StepLimits:
    """For a state as it is now, in dynamics that last for `duration`."""

    def __init__(self, hamiltonian: Hamiltonian, state: Wave, tolerance: float, duration: float) -> None:
        grid, kinetic = hamiltonian.grid, hamiltonian.kinetic
        mass = grid.inner(state.psi, state.psi) or 1.0
        self._kinetic = (
            float(kinetic.expectations([kinetic.spectra(part) for part in grid.split(state.psi)]).sum()) / mass
        )
        shares = (operator.expectations(state, ()).sum() for operator in hamiltonian.potentials if operator.reads_psi)
        pressure = float(sum(map(abs, shares))) / mass
        # About how fast the state changes.
        self.rate = 2 * (self._kinetic + pressure)
        if not isfinite(self.rate):
            raise NumericsError(f"the wave function or its energy is not finite at t = {state.time:g}")
        self._largest_energy = kinetic.largest + 2 * pressure
        self._has_obstacles = bool(hamiltonian.potentials or any(each.fields for each in hamiltonian.dissipations))
        self._stiffness, self._duration = stiffness_of(hamiltonian, state), duration
        self._harmless_growth = log(tolerance / SEED) / 2  # half of the way to the tolerance
        self._absorption = strongest_absorption(hamiltonian, state.time)

    def longest(self, scheme: Scheme) -> float:
        resonance = harmful_resonance(scheme, self._stiffness, self._duration, self._harmless_growth)
        return min(
            MARGIN * resonance / self._largest_energy,
            MARGIN * largest_damped_step(scheme, self._absorption),
            LARGEST_TURN / self._kinetic if self._has_obstacles and self._kinetic else inf,
        )
