"""The one object that chooses a run's grid. Methods are collective."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...hamiltonian.health import warning_of_images
from ...hamiltonian.observables import Measurement, tails_of
from ...hamiltonian.peaks import peak_density
from ...hamiltonian.resolution import NOT_RESOLVED
from ...hamiltonian.ring_moments import ring_moments
from ...initial.changes import Changes
from ...operators import Wave
from ...operators.carrier import Carrier
from ...operators.comoving import Comoving
from ...operators.inputs import Anywhere
from ..calculation import Calculation
from ..dynamics.evolution import Evolution
from ..dynamics.stepping import Stepping
from ..excitations.band_walk import BandCheck
from ..excitations.iteration import Iteration
from ..excitations.modes import WaveWithModes
from ..ground.descent import Descent
from ..ground.settings import Settings
from ..stage import Attend, Observer, Record, Saved, Stage
from . import mode_grid, start_grid, stationary_check, stationary_grid
from .band_grid import ChosenBandCheck
from .checked_motion import CheckedMotion
from .choice import Choice
from .companion_grid import GAIN
from .given import Examination, GivenGrid, NewModes
from .growing_motion import GrowingMotion
from .growth import SHARE
from .moving import laboratory_grid, shape_of
from .rough_solution import FIRST_AIM, Make
from .size_limits import Limits
from .start_grid import Outlook

# For a gain far away, a start is kept down to this share of its peak.
FAINTEST_SEED = 1e-13


def between_the_points(hamiltonian: Hamiltonian, state: Wave) -> dict[str, float]:
    """Return the observables that would depend on the mesh if only its points counted."""
    parts = hamiltonian.grid.split(state.psi)
    peaks = {"peak_density": peak_density(hamiltonian, parts)}
    for name, part in zip(hamiltonian.components.names, parts, strict=False):
        peaks[f"peak_density_{name}"] = peak_density(hamiltonian, [part])
    return peaks | ring_moments(hamiltonian, state.psi)


class ChosenGrid(GivenGrid):
    """This object predicts each grid cheaply, and measures the error by a second computation on another."""

    moves_states = True

    def __init__(self, limits: Limits, record: Callable[[], Record], repeat: Callable[[], Calculation] | None) -> None:
        """`repeat` sets the same run up again."""
        super().__init__()
        self._choice = Choice(limits, record, lambda words: self.attend(words))
        self.accuracy_of_modes = self._choice.accuracy
        self._repeat = repeat
        self._landing: float | None = None

    def current(self, hamiltonian: Hamiltonian) -> Hamiltonian:
        choice = self._choice
        return choice.enter(hamiltonian, choice.state.shape) if choice.has_begun else hamiltonian

    def observables(self, hamiltonian: Hamiltonian, state: Wave) -> dict[str, float]:
        return between_the_points(hamiltonian, state)

    # Starts.

    def _aim_of_a_start(self, *, is_a_guess: bool) -> float:
        if is_a_guess:
            return max(FIRST_AIM, self._choice.aim)
        return FAINTEST_SEED if self._choice.keeps_seeds else SHARE * self._choice.aim

    def for_a_function(
        self,
        hamiltonian: Hamiltonian,
        make: Make,
        functions: Sequence[Anywhere],
        outlook: Outlook | None,
        *,
        is_a_guess: bool,
    ) -> tuple[Hamiltonian, Array]:
        """Begin with a start that can be sampled anywhere."""
        self._choice.begin(hamiltonian)
        aim = self._aim_of_a_start(is_a_guess=is_a_guess)
        hamiltonian, psi = start_grid.fitted_start(self._choice, hamiltonian, make, functions, aim, outlook)
        return self._choice.enter(hamiltonian), psi

    def for_a_state(
        self, hamiltonian: Hamiltonian, psi: Array, outlook: Outlook | None, *, trims: bool
    ) -> tuple[Hamiltonian, Array]:
        """Begin with a start that has a grid of its own."""
        self._choice.begin(hamiltonian)
        if trims:
            aim = self._aim_of_a_start(is_a_guess=False) / 2
            hamiltonian, psi = start_grid.trimmed(self._choice, hamiltonian, psi, aim, outlook)
        return self._choice.enter(hamiltonian), psi

    def for_an_envelope(self, hamiltonian: Hamiltonian, carrier: Carrier, time: float) -> Hamiltonian:
        """Begin on this grid, in the frame that has that carrier."""
        self._choice.begin(hamiltonian)
        return self._choice.enter(hamiltonian, replace(shape_of(hamiltonian), comoving=Comoving.of(carrier, time)))

    def changed(
        self, hamiltonian: Hamiltonian, psi: Array, changes: Changes, time: float, stepping: Stepping | None
    ) -> tuple[Hamiltonian, Array]:
        aim = self._aim_of_a_start(is_a_guess=stepping is None)
        hamiltonian, psi = start_grid.with_changes(self._choice, hamiltonian, psi, changes, time, stepping, aim)
        return self._choice.enter(hamiltonian), psi

    # Stationary states.

    def before_the_search(self, hamiltonian: Hamiltonian, settings: Settings) -> tuple[Hamiltonian, Array | None]:
        return stationary_grid.before_the_search(self._choice, hamiltonian, settings)

    def for_another_search(self, hamiltonian: Hamiltonian, psi: Array) -> Hamiltonian | None:
        return stationary_grid.for_another_search(self._choice, hamiltonian, psi)

    def after_the_search(self, hamiltonian: Hamiltonian, psi: Array, settings: Settings) -> Array:
        return stationary_grid.after_the_search(self._choice, hamiltonian, psi, settings)

    def with_room(self, hamiltonian: Hamiltonian, psi: Array) -> tuple[Hamiltonian, Array]:
        return stationary_grid.with_room(self._choice, hamiltonian, psi)

    def fitted(self, hamiltonian: Hamiltonian, psi: Array) -> tuple[Hamiltonian, Array]:
        return stationary_grid.fitted(self._choice, hamiltonian, psi)

    def from_a_guess(self, hamiltonian: Hamiltonian, psi: Array, settings: Settings) -> tuple[Hamiltonian, Array]:
        self._choice.begin(hamiltonian)
        return stationary_grid.from_a_guess(self._choice, hamiltonian, psi, settings)

    def examine(self, descent: Descent, now: Measurement) -> Examination:
        return stationary_check.examine(self._choice, descent, now)

    def can_do_better_now(self) -> bool:
        state = self._choice.state
        is_lifted = bool(state.limit) and state.max_points != self._choice.limits.max_points
        if is_lifted:
            state.limit = ""
        return is_lifted

    def warnings(self, hamiltonian: Hamiltonian, now: Measurement, result: Wave | None) -> dict[str, str]:
        if not result:
            return {}
        images = warning_of_images(hamiltonian, now, GAIN * self._choice.accuracy)
        return images | self._choice.warnings(hamiltonian, partial(tails_of, hamiltonian, now))

    def doubts(self, hamiltonian: Hamiltonian, now: Measurement) -> list[str]:
        return ["the grid may be the cause: lower grid.accuracy"] if super().doubts(hamiltonian, now) else []

    def gross_error(self, hamiltonian: Hamiltonian, now: Measurement) -> tuple[str, str] | None:
        error = self._choice.state.estimated_error or 0.0
        if error <= max(NOT_RESOLVED, self._choice.accuracy):
            gross = super().gross_error(hamiltonian, now)
            if gross and gross[0] == "edge" and any(self._choice.is_fixed):
                return gross
            return None
        return "resolution", f"ψ has an error of about {error:.0%}, since {self._choice.state.limit}"

    # Their modes.

    def for_modes(
        self, hamiltonian: Hamiltonian, psi: Array, count: int, *, resumed: bool
    ) -> tuple[Hamiltonian, Array]:
        state = self._choice.state
        if state.modes == count:
            return hamiltonian, psi
        state.modes = count
        state.is_settled = False
        state.earlier_errors = []
        state.mesh_noise = None
        state.misses = 0
        if resumed:
            return hamiltonian, psi
        return mode_grid.first_grid(self._choice, hamiltonian, psi, count)

    @property
    def holds_the_modes(self) -> bool:
        return self._choice.state.is_settled

    @property
    def mesh_noise(self) -> float | None:
        return self._choice.state.mesh_noise

    def better_for_modes(self, iteration: Iteration, count: int) -> NewModes | None:
        return None if self.holds_the_modes else mode_grid.better_grid(self._choice, iteration, count)

    def mode_warnings(self, hamiltonian: Hamiltonian, found: WaveWithModes) -> dict[str, str]:
        return self._choice.warnings(
            hamiltonian, partial(mode_grid.tails_of_modes, hamiltonian, found), subject="a frequency"
        )

    def band_check(self, teams: int) -> BandCheck:
        return ChosenBandCheck(self._choice, teams)

    # Dynamics.

    def motion(self, hamiltonian: Hamiltonian, state: Wave, stepping: Stepping, saved: Saved) -> GrowingMotion:
        if state.carrier:  # The state comes from a file. A checkpoint holds its envelope bit for bit.
            state.grid = laboratory_grid(hamiltonian, state.time)
            state.psi = saved.fields.pop("envelope") if "envelope" in saved.fields else state.envelope
            state.grid = hamiltonian.grid
            state.carrier = None
        if not self._choice.verifies:
            return GrowingMotion(self._choice, hamiltonian, state, stepping, saved)
        if self._landing is not None and stepping.dt is None:
            stepping = replace(stepping, breaks=[*stepping.breaks, self._landing])
        restart = self._restart_dynamics if self._repeat else None
        return CheckedMotion(self._choice, hamiltonian, state, stepping, saved, restart)

    def _restart_dynamics(self, tightening: float, margin: float, landing: float, keeps_seeds: bool) -> CheckedMotion:
        assert self._repeat
        calculation = self._repeat()
        other = calculation.position.grids
        assert isinstance(other, ChosenGrid)
        other._choice.tightening = tightening
        other._choice.margin = margin
        other._choice.keeps_seeds = keeps_seeds
        other._landing = landing
        other._repeat = None
        other.attend = self.attend
        dynamics = calculation.last_stage(lambda stage: [_Attending(self.attend)])
        assert isinstance(dynamics, Evolution)
        assert isinstance(dynamics.motion, CheckedMotion)
        dynamics.motion.better_start = dynamics.save().numbers["first_observables"]
        return dynamics.motion


class _Attending(Observer):
    def __init__(self, attend: Attend) -> None:
        self._attend = attend

    def step(self, stage: Stage) -> None:
        self._attend(f"repeating the run more exactly: {stage.progress()[0]}")
