"""The paper's normalised gradient flow, with backward Euler steps."""

from math import inf

import numpy as np

from ...arrays import Array
from ...errors import NotConverged
from ...hamiltonian import Hamiltonian
from .constraint import MassConstraint, add_multiple
from .descent_memory import Memory
from .minimiser import Minimiser

# Each linear system is solved to this relative residual. Its unknown is the change of ψ,
# so an inexact solve cannot move the fixed point.
LINEAR_TOLERANCE = 1e-4
LINEAR_ITERATIONS = 500


class GradientFlow(Minimiser):
    """A step solves (1/dt + H[φⁿ]) φ = φⁿ/dt, and sets φⁿ⁺¹ = φ/‖φ‖. The flow stops on max |φⁿ⁺¹ − φⁿ|/dt."""

    def __init__(
        self, hamiltonian: Hamiltonian, psi: Array, constraint: MassConstraint, memory: Memory, dt: float
    ) -> None:
        super().__init__(hamiltonian, psi, constraint, memory)
        self.dt = dt

    @property
    def error(self) -> float:
        return inf if self.memory.flow_speed is None else self.memory.flow_speed

    def step(self) -> None:
        before = self.psi.copy()
        self.move(self._solve(), 1.0)
        before -= self.psi
        self.memory.flow_speed = self.weighted_error(self.constraint.peaks(before)) / self.dt
        self.memory.iteration += 1

    def _solve(self) -> Array:
        """Solve (1/dt + H) δ = μφⁿ − Hφⁿ by conjugate gradients. Then φⁿ + δ is a multiple of φ."""
        grid = self.grid
        hamiltonian = self.hamiltonian
        diagonal = hamiltonian.total_potential(self.point.state) + 1 / self.dt
        shift = grid.lowest(diagonal) + hamiltonian.lowest_level()
        if shift <= 0:
            raise NotConverged(
                f"the total potential falls to {shift - 1 / self.dt:.3g}, below −1/dt, where the gradient flow is "
                "unstable: reduce ground_state.dt. If it keeps falling, the state is collapsing."
            )
        weight = np.sqrt(shift / diagonal)

        residual = -self.point.gradient
        change = np.zeros_like(residual)
        direction = np.zeros_like(residual)
        size = inf
        target = None
        for _ in range(LINEAR_ITERATIONS):
            work = weight * residual
            hamiltonian.dispersion.apply_function(work, work, lambda kinetic: 1 / (shift + kinetic))
            work *= weight
            last_size = size
            size = grid.inner(residual, work)
            if target is None:
                target = LINEAR_TOLERANCE**2 * size
            if size <= target:
                return change
            direction *= size / last_size
            direction += work
            hamiltonian.apply_frozen(diagonal, direction, work)
            distance = size / grid.inner(direction, work)
            add_multiple(change, distance, direction)
            add_multiple(residual, -distance, work)
        raise NotConverged("a linear system of the gradient flow did not converge: reduce ground_state.dt")
