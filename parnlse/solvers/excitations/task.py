"""The task of finding the modes of a stationary state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...box import Box
from ...hamiltonian import Hamiltonian
from ...hamiltonian.bloch import require_bloch_waves
from ...operators import Wave
from ..stage import Stage
from ..task import Needs, Position, Task, require_stationary_states, state_bytes, stationary_bytes
from .band_search import bytes_of_a_point
from .iteration import spare_modes
from .linearised import require_stationary
from .settings import ModeSettings
from .stage import BogoliubovStage

# A mode takes this many fields like ψ. It has two parts, each with its last step, its residual and their images, and a
# new residual.
FIELDS_OF_A_MODE = 14
# The state's motions, the potentials and the preconditioner take this many.
OTHER_FIELDS = 22
# There are this many square matrices over the subspace, with LAPACK's copies and work space.
MATRICES = 7


@dataclass(frozen=True)
class ModesTask(Task):
    name = "excitations"

    settings: ModeSettings
    moves_its_state: bool = False  # to a grid that is chosen, where it is made stationary again

    def __post_init__(self) -> None:
        require_stationary_states(self.equation)

    def without_bands(self) -> "ModesTask":
        return replace(self, settings=replace(self.settings, wavevectors=None))

    def needs(self, box: Box, start_is_complex: bool) -> Needs:
        state = state_bytes(self.equation)
        count = self.equation.components.count
        field = stationary_bytes(self.equation, box, start_is_complex)
        sought = self.settings.modes + spare_modes(self.settings.modes)
        u_and_v = 32 * count * self.settings.modes
        memory = (FIELDS_OF_A_MODE * (sought + 1) + OTHER_FIELDS) * field + u_and_v + 20
        if self.settings.wavevectors:
            memory += bytes_of_a_point(self.settings.modes, count, field == 8 * count)
        matrices = MATRICES * (6 * sought) ** 2 * field / count
        return Needs(memory, state + u_and_v, state, state + 8 * sought * field, matrices)

    def check(self, hamiltonian: Hamiltonian, time: float) -> None:
        hamiltonian.dispersion.require_a_lower_bound(0.0, "the search for the lowest modes")
        if self.settings.wavevectors:
            require_bloch_waves(hamiltonian)

    def accept(self, hamiltonian: Hamiltonian, start: Wave) -> None:
        if not self.moves_its_state:
            require_stationary(hamiltonian, start.psi)

    def stages(self, hamiltonian: Hamiltonian, position: Position) -> Iterator[Stage]:
        yield BogoliubovStage(hamiltonian, self.settings, position)
