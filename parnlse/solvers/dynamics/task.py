"""The task of following a state in time."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from math import inf, isfinite

import numpy as np

from ...arrays import in_double
from ...box import Box
from ...errors import InputError
from ...formulas.display import time_text
from ...hamiltonian import Hamiltonian
from ...hamiltonian.noise_levels import particles_in, time_scale_of
from ...hamiltonian.observables import measure
from ...initial.changes import CHANGE_BYTES, Changes
from ...initial.vacuum import add_vacuum
from ...operators import Wave
from ...operators.inputs import depends_on_time
from ...operators.low_waves import LowWaves, low_waves
from ...operators.noise_history import NoiseHistory
from ..excitations.modes import WaveWithModes
from ..grids.given import GivenGrid
from ..stage import Saved, Stage
from ..task import Needs, Position, Task, state_bytes
from .absorber_noise import ABSORBER_NOISE_BYTES, require_noise_for_each_loss
from .clock import Clock
from .evolution import Evolution
from .given_step import SELDOM
from .noise_checks import NoiseChecks
from .precision import REMEDY, ROUGHEST, in_precision, refuse_faint_noise, rounding_error
from .schemes import GENERAL_SCHEME, SCHEMES
from .splitting import PROPAGATOR_BYTES, check_scheme, kept_propagators
from .step_error import needs_a_copy
from .stepping import Stepping
from .time_limits import require_times_in_range
from .wave_counts import count_of_waves, cutoff_of

# More files than this would exhaust a cluster's quota, and are far more likely a slip than a wish.
MOST_FILES = 10**6
# The work of a damped step, and that of a projected one with its tables, take so many bytes for each point of a
# component.
DAMPED_BYTES = 80
PROJECTED_BYTES = 40


def with_new_ripples(changes: Changes | None, history: NoiseHistory, step: int) -> tuple[Changes | None, NoiseHistory]:
    """Return the changes with a seed whose `noise` is new to a state with this history, and the history after them."""
    if not (changes and np.any(changes.noise or 0)):
        return changes, history
    return replace(changes, seed=history.seed_of_ripples(changes.key, step)), history.with_ripples()


@dataclass(frozen=True)
class DynamicsTask(Task):
    name = "dynamics"
    has_time = True

    stepping: Stepping
    changes: Changes | None = None  # what is done to the state before the first step
    file_intervals: Mapping[str, float] = field(default_factory=dict)  # of the output, by key
    # After a stationary state, these say when the dynamics begin, and whether that state has the right nonlocal
    # potential.
    t_start: float | None = None
    keeps_potential: bool = True
    # The start has half particles up to this energy. It gets them here, unless it has begun and so has no changes.
    vacuum: float | None = None

    @property
    def end(self) -> float:
        return self.stepping.t_end

    @property
    def precision(self) -> str:
        return self.stepping.precision

    def needs(self, box: Box, start_is_complex: bool) -> Needs:
        share = 0.5 if self.precision == "single" else 1.0
        state = share * state_bytes(self.equation)
        sources = [source for term in self.equation.terms for source in term.sources]
        # The check of the mesh holds a field that varies twice.
        fields = 16 if any(depends_on_time(source.value) for source in sources) else 0
        # A chosen grid keeps the state before a step, holds it on two grids when it moves, and has a smaller companion.
        moving = 2 * state if box.choice else 0
        companion: float = 0
        if box.choice and box.choice.verify:
            companion = state_bytes(self.equation) + sum(self.equation.footprint(box).values())
        peak = state + share * self._copies(box) + fields + moving + companion
        reservoir = self.equation.reservoir
        if reservoir:
            peak += (PROJECTED_BYTES if reservoir.cutoff else DAMPED_BYTES) * self.equation.components.count
        if self.vacuum and not self.equation.is_conservative:
            peak += ABSORBER_NOISE_BYTES * self.equation.components.count
        if self.changes and self.changes.needs_room:
            peak = max(peak, state + CHANGE_BYTES)
        if self.precision == "single":  # the start comes in double precision
            peak = max(peak, 24 * self.equation.components.count)
        scheme = SCHEMES[self.stepping.scheme or GENERAL_SCHEME]
        masses = self.equation.components.particle_masses
        kept = kept_propagators(scheme, box.points, masses)
        checkpoint = state + (16 * self.equation.components.count if companion else 0)
        return Needs(peak, state, checkpoint, checkpoint, kept * PROPAGATOR_BYTES * sum(box.points))

    def _copies(self, box: Box) -> int:
        """Return the bytes of the copies that estimate a step's error: two of ψ, or for a given step one state."""
        dt = self.stepping.dt
        conserves = self.equation.conserves_energy
        if self.equation.reservoir and self.equation.reservoir.is_noisy:
            varies = any(term.varies for term in self.equation.terms)
            return 2 * state_bytes(self.equation) if varies else 0
        if dt is None:
            return 32 * self.equation.components.count
        is_probed = self.stepping.t_end >= SELDOM * dt or not conserves
        return state_bytes(self.equation) if is_probed and needs_a_copy(box.points, self.equation) else 0

    def check(self, hamiltonian: Hamiltonian, time: float) -> None:
        stepping = self.stepping
        check_scheme(hamiltonian, stepping.scheme or GENERAL_SCHEME, stepping.dt, time)
        if hamiltonian.reservoir:
            hamiltonian.reservoir.check(time, stepping.t_end)
            if hamiltonian.reservoir.damps:
                hamiltonian.dispersion.require_a_lower_bound(time, "damping")
        if self.keys_of_fixed_waves and hamiltonian.kinetic.varies:
            key = self.keys_of_fixed_waves[0]
            raise InputError(f"{key} picks waves by their kinetic energy, so kinetic must not depend on time")
        for key, interval in self.file_intervals.items():
            count = (stepping.t_end - time) / max(interval, stepping.dt or 0)
            if count > MOST_FILES:
                raise InputError(
                    f"{key} asks for {count:.2g} files up to t_end, and the limit is {MOST_FILES:,}: "
                    "choose a longer interval"
                )
        require_times_in_range(stepping, time, hamiltonian.dispersion.largest)
        if self.vacuum:
            require_noise_for_each_loss(hamiltonian, self.vacuum, stepping.dt, "leave vacuum out")

    @property
    def keys_of_fixed_waves(self) -> list[str]:
        """Return the keys that pick waves of the grid, which must then not change."""
        reservoir = self.equation.reservoir
        keys = []
        if reservoir and reservoir.is_noisy:
            keys.append("temperature")
        if reservoir and reservoir.cutoff:
            keys.append("cutoff")
        if self.vacuum:
            keys.append("vacuum")
        return keys

    def ends_before(self, time: float, step: int) -> bool:
        dt = self.stepping.dt
        t_end = self.stepping.t_end
        if dt is None:
            return not (isfinite(t_end) and t_end >= time - 1e-12 * abs(time))
        clock = Clock.through(dt, step, time)
        return not isfinite(t_end) or (t_end < time and clock.last_whole_step(max(t_end, time - dt)) < step)

    def accept(self, hamiltonian: Hamiltonian, start: Wave) -> None:
        if self.ends_before(start.time, start.step):
            raise InputError(
                f"dynamics.t_end = {time_text(self.stepping.t_end)} is before the time of the state, "
                f"{time_text(start.time)}"
            )
        if start.noise_history.vacua and not self.vacuum:
            remedy = "start from its psi as an array, since the state that is given has had vacuum"
            require_noise_for_each_loss(hamiltonian, max(start.noise_history.vacua), self.stepping.dt, remedy)
        for operator in hamiltonian.local_interactions:  # a formula may have no value at these densities
            operator.energy(start, 0.0)

    def _refuse_a_long_run(self, hamiltonian: Hamiltonian, state: Wave) -> None:
        """Refuse a run that single precision cannot hold to its tolerance, or else to two digits."""
        stepping = self.stepping
        duration = stepping.t_end - state.time
        stages = duration / stepping.dt * SCHEMES[stepping.scheme or GENERAL_SCHEME].stages if stepping.dt else 1
        error = rounding_error(measure(hamiltonian, state), stages, duration)
        if error > (stepping.tolerance or ROUGHEST):
            remedy = "raise the tolerance or the accuracy, or " if error < ROUGHEST else ""
            raise InputError(
                f"single precision would give ψ an error of about {error:.0e} in so long a run, since it rounds the "
                f"energies: {remedy}take any large constant out of the potential, or {REMEDY}"
            )

    def stages(self, hamiltonian: Hamiltonian, position: Position) -> Iterator[Stage]:
        state = position.take_state()
        saved = position.take_saved()
        if position.record.stage != self.name:
            history = state.noise_history
            if self.t_start is not None:
                history = history.counted_anew(state.step, self.t_start, time_scale_of(hamiltonian))
            changes, history = with_new_ripples(self.changes, history, state.step)
            hamiltonian, state = replace(self, changes=changes).first_state(position.grids, hamiltonian, state)
            state.noise_history = history
            if self.precision == "single":
                refuse_faint_noise(hamiltonian, state, self.vacuum)
                self._refuse_a_long_run(hamiltonian, state)
            noise = self._with_noise_and_cutoff(hamiltonian, state)
            saved = Saved({"noise": asdict(noise)} if noise else {})
        yield Evolution(hamiltonian, self.stepping, state, position, saved)

    def _with_noise_and_cutoff(self, hamiltonian: Hamiltonian, state: Wave) -> NoiseChecks | None:
        """Apply the cutoff and the vacuum to the state, and return what the health checks must know of that."""
        grid = hamiltonian.grid
        cutoff = cutoff_of(hamiltonian)
        history = state.noise_history
        if not (cutoff or self.vacuum or history.vacua):
            return None

        def half_particles(energy: float) -> float:
            return count_of_waves(hamiltonian, min(energy, cutoff or inf)) / 2

        checks = NoiseChecks(self.vacuum or 0.0, vacuum_particles=sum(map(half_particles, history.vacua)))
        if cutoff:
            mass = grid.inner(state.psi, state.psi)
            waves = low_waves(hamiltonian.kinetic, cutoff)
            checks.cut_share = sum(map(LowWaves.project, waves, grid.split(state.psi))) / mass
        if self.vacuum and self.changes:
            atoms = grid.inner(state.psi, state.psi) * particles_in(hamiltonian) - checks.vacuum_particles
            energy = min(self.vacuum, cutoff or inf)
            add_vacuum(hamiltonian, state.psi, energy, history.seed_of_vacuum(self.changes.key, state.step))
            state.noise_history = history.with_vacuum(energy)
            checks.vacuum_particles += half_particles(energy)
            checks.atoms = max(atoms, 0.0)
        hamiltonian.update_potential(state)
        return checks

    def first_state(self, grids: GivenGrid, hamiltonian: Hamiltonian, before: Wave) -> tuple[Hamiltonian, Wave]:
        """Make the first state from the start, or from the result of the task before. Collective."""
        psi = before.psi
        time = before.time if self.t_start is None else self.t_start
        step = before.step
        if self.changes is None and self.keeps_potential:
            names = hamiltonian.components.names
            state = Wave(psi, before.nonlocal_potential, time, step, grid=hamiltonian.grid, components=names)
            return hamiltonian, state
        if self.changes and self.changes.excite:
            assert isinstance(before, WaveWithModes)
            psi = psi + self.changes.excite.change(before.u, before.v)
        if self.changes:
            hamiltonian, psi = grids.changed(hamiltonian, in_double(psi), self.changes, time, self.stepping)
        return hamiltonian, hamiltonian.state(in_precision(hamiltonian, psi, self.precision), time, step)
