"""The task of finding a ground state."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...grid import Box
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import try_users
from ...operators import Wave
from ..stage import Stage
from ..task import Needs, Position, Task, require_stationary_states, state_bytes, stationary_bytes
from .coarse_start import coarse_start
from .constraint import MassConstraint
from .convexity import is_repulsive
from .descent import Descent
from .memory import Memory
from .plan import kept_candidates
from .quasi_newton import remembered_steps
from .relaxation import Relaxation
from .search import MultiStartSearch
from .settings import Settings

# Fields like ψ beside it: the gradient, the direction and a work field. The gradient flow has one more.
WORK_FIELDS = 3
# For each point: two nonlocal potentials, and the symbol of the kinetic term.
SHARED_BYTES = 20


@dataclass(frozen=True)
class GroundStateTask(Task):
    """Without a start, a search with this `seed` chooses one."""

    name = "ground_state"

    settings: Settings
    seed: int = 0
    has_guess: bool = False

    def __post_init__(self) -> None:
        require_stationary_states(self.equation)

    def needs(self, box: Box, start_is_complex: bool) -> Needs:
        equation, state = self.equation, state_bytes(self.equation)
        field, count = stationary_bytes(equation, box, start_is_complex), equation.components.count
        kept = 2 * remembered_steps(box.points)
        if not is_repulsive(equation.traits(box)):  # other candidates, or the directions of the zero modes
            kept += box.dimension if self.has_guess else kept_candidates(box.points, in_survey=False)
        least = state + 16 * count * (self.settings.method == "cg")
        return Needs((1 + WORK_FIELDS + kept) * field + 8 * count + SHARED_BYTES, state, least, state + kept * field)

    def check(self, hamiltonian: Hamiltonian, time: float) -> None:
        MassConstraint(hamiltonian, self.settings.mass)

    def accept(self, hamiltonian: Hamiltonian, start: Wave) -> None:
        MassConstraint(hamiltonian, self.settings.mass).rescale(hamiltonian.clear_walls(start.psi))

    def stages(self, hamiltonian: Hamiltonian, position: Position) -> Iterator[Stage]:
        if position.state is None or MultiStartSearch.has_saved(position.saved):
            try_users(hamiltonian, position.observables)  # a fault in one of them must not wait for the search
            yield self._search(hamiltonian, position)
        yield self._relaxation(hamiltonian, position)

    def _search(self, hamiltonian: Hamiltonian, position: Position) -> MultiStartSearch:
        stored = (position.take_state(), position.take_saved()) if position.state else None
        return MultiStartSearch(hamiltonian, self.settings, self.seed, position.record, stored)

    def _relaxation(self, hamiltonian: Hamiltonian, position: Position) -> Relaxation:
        saved = position.take_saved()
        memory = Memory.restored(saved) if saved.numbers else None
        psi = position.take_state().psi
        if memory is None and not position.record.minima:
            psi = coarse_start(hamiltonian, psi, self.settings)
        descent = Descent(hamiltonian, psi, self.settings, memory)
        del psi  # the descent may have a real copy
        if memory is None and position.record.minima:
            descent.inspect_the_wells()
        elif memory is None:
            descent.keep_the_symmetry()
        return Relaxation(descent, position.record, position.observables)
