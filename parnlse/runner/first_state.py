"""Describe what a run starts from, and load that in one way for all runs. Loading is collective."""

from dataclasses import dataclass, replace
from functools import partial
from math import isclose

import numpy as np

from ..arrays import Array
from ..box import Box
from ..errors import InputError
from ..formulas.display import present_units
from ..formulas.units import Units
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..hamiltonian.noise_levels import time_scale_of
from ..hamiltonian.tails import fast_points
from ..initial import shapes
from ..initial.changes import CHANGE_BYTES, Changes, changed, set_masses
from ..operators import Wave
from ..operators.noise_history import NoiseHistory
from ..solvers import DynamicsTask, GroundStateTask, Task
from ..solvers.dynamics.precision import in_precision
from ..solvers.dynamics.task import with_new_ripples
from ..solvers.grids.chosen import ChosenGrid
from ..solvers.grids.first_scale import gaussian_box
from ..solvers.grids.framing import allows_a_frame
from ..solvers.grids.start_grid import Outlook
from .origins import Extent, Guess, Origin
from .state_origins import StateFile, wave_of


def scaling_before(changes: Changes | None, source: Origin, units: Units | None) -> Changes | None:
    """Return the scaling to its mass that a start needs before it gets vortices, whose cores follow its density.

    In astronomical units, the density of a bare formula or array depends on the unit of length, and its mass does not.
    """
    if changes and changes.mass and changes.vortices and source.is_bare and units and units.is_astronomical:
        return Changes(mass=changes.mass)
    return None


def _scale_to_all_atoms(hamiltonian: Hamiltonian, psi: Array) -> None:
    """Scale ψ to a mass of 1, and each component of a mixture to its share."""
    units = hamiltonian.grid.units
    if units and units.shares:
        set_masses(hamiltonian, psi, units.shares)
    else:
        shapes.normalise(hamiltonian.grid, psi, 1.0)


@dataclass(frozen=True)
class Start:
    """A start is a source with changes to it. Without a source, a search for the ground state chooses its own."""

    source: Origin | None = None
    changes: Changes | None = None
    # The dynamics begin at this time. It is unknown where the file that a run was restarted from has gone since.
    time: float | None = 0.0
    step: int = 0
    # If this is set, a state file's nonlocal potential is still the right one, provided that the grids agree.
    keeps_potential: bool = False
    # If this is set, dynamics begin with the state even at a time other than 0, and do not go on from it.
    is_a_beginning: bool = False

    @property
    def is_complex(self) -> bool:
        return bool((self.source and self.source.is_complex) or (self.changes and self.changes.is_complex))

    def _changes_and_history(
        self, hamiltonian: Hamiltonian, *, for_dynamics: bool
    ) -> tuple[Changes | None, NoiseHistory]:
        """Return the changes with the seed of their noise, and the history of the state after them."""
        assert self.source
        if not for_dynamics:
            return self.changes, NoiseHistory()
        history = self.source.noise_history
        if self.step == 0:
            history = history.counted_anew(self.source.step, self.time or 0.0, time_scale_of(hamiltonian))
        return with_new_ripples(self.changes, history, self.step)

    def bytes_per_point(self, box: Box, count: int) -> float:
        """Return the memory that each point takes at the peak of loading the start."""
        changes = CHANGE_BYTES if self.changes and self.changes.needs_room else 0
        loading = self.source.extra_bytes(box, count) if self.source else 0
        return 16 * count + max(loading, changes)

    def psi(self, hamiltonian: Hamiltonian, *, for_dynamics: bool) -> Array:
        """Return ψ with its changes. Dynamics of atoms begin with all the atoms, unless the changes give a mass."""
        grid = hamiltonian.grid
        psi = self._psi_before_changes(hamiltonian, for_dynamics=for_dynamics)
        changes, _ = self._changes_and_history(hamiltonian, for_dynamics=for_dynamics)
        if changes:
            time = (self.time or 0.0) if for_dynamics else 0.0
            psi = changed(hamiltonian, psi, changes, time)
            if self._is_only_a_shape(grid, for_dynamics=for_dynamics) and not changes.mass:
                _scale_to_all_atoms(hamiltonian, hamiltonian.clear_walls(psi))
        return psi

    def _psi_before_changes(self, hamiltonian: Hamiltonian, *, for_dynamics: bool) -> Array:
        assert self.source
        grid = hamiltonian.grid
        psi = hamiltonian.clear_walls(self.source.psi(hamiltonian))
        if for_dynamics and self.source.cut_off > shapes.MOST_LOST_MASS:  # a guess may well be cut
            raise InputError(
                f"{100 * self.source.cut_off:.3g}% of the start's mass lies outside the box: increase grid.half_width"
            )
        if self._is_only_a_shape(grid, for_dynamics=for_dynamics):
            _scale_to_all_atoms(hamiltonian, psi)
        else:
            scaling = scaling_before(self.changes, self.source, grid.units)
            if scaling:
                psi = changed(hamiltonian, psi, scaling)
        return psi

    def _is_only_a_shape(self, grid: Grid, *, for_dynamics: bool) -> bool:
        """Return whether the source gives only the shape of a gas of atoms, so that its mass must be scaled to 1."""
        begins_dynamics = for_dynamics and (self.is_a_beginning or not self.time)
        if not (grid.units and begins_dynamics):
            return False
        number = grid.units.number
        return bool(
            number and self.source and (self._has_other_shares(grid.units) or not self.source.counts_atoms(number))
        )

    def _has_other_shares(self, units: Units | None) -> bool:
        own = self.source.units.get("shares") if self.source else None
        return bool(own and units and units.shares and own != list(units.shares))

    def require_the_same_shares(self, units: Units | None) -> None:
        """Refuse to go on from a mixture that was given other numbers of atoms."""
        is_kept = self.time and not (self.is_a_beginning or (self.changes and self.changes.mass))
        if is_kept and self._has_other_shares(units):
            raise InputError(
                "atoms.number has other shares than the state that the run goes on from: keep them, or set initial.mass"
            )

    def state(self, hamiltonian: Hamiltonian, task: Task) -> Wave:
        """Return the first state. Only dynamics need its nonlocal potential."""
        grid = hamiltonian.grid
        source = self.source
        if self.keeps_potential and isinstance(source, StateFile) and source.fits(hamiltonian):
            return wave_of(source.read(grid), grid)
        psi = self.psi(hamiltonian, for_dynamics=task.has_time)
        if not task.has_time:
            return Wave(hamiltonian.clear_walls(psi), np.broadcast_to(0.0, grid.local_shape))
        shapes.mass_of(grid, psi)
        psi = in_precision(hamiltonian, psi, task.precision)
        return self._state_of_dynamics(hamiltonian, psi)

    def _state_of_dynamics(self, hamiltonian: Hamiltonian, psi: Array) -> Wave:
        grid = hamiltonian.grid
        if grid.units and grid.units.is_astronomical and self.source and self.source.is_bare:
            (present_units() or grid.units).refuse_a_count_of_particles(grid.inner(psi, psi))
        state = hamiltonian.state(psi, self.time or 0.0, self.step)
        _, state.noise_history = self._changes_and_history(hamiltonian, for_dynamics=True)
        return state

    # The methods below are for a chosen grid.

    def in_its_frame(self, box: Box, task: Task) -> "Start":
        """Return the start as an envelope, if it has a carrier and these dynamics can go on in that frame."""
        assert box.choice
        carrier = self.source.carrier if self.source else None
        if not (self.source and carrier and isinstance(task, DynamicsTask) and allows_a_frame(task.equation)):
            return self
        is_changed = any(each and (each.shape or each.needs_room) for each in (self.changes, task.changes))
        if is_changed or len(carrier.centre) != box.dimension:
            return self
        if carrier.particle_mass != tuple(task.equation.components.particle_masses):
            return self
        envelope = self.source.as_an_envelope()
        own_widths, _ = envelope.own_grid() or ((), ())
        moves = np.any([carrier.centre, carrier.velocity, carrier.expansion_rate], axis=0)
        for given, own, is_moving in zip(box.choice.half_width, own_widths, moves, strict=True):
            if given is not None and (is_moving or given != own):
                return self
        return replace(self, source=envelope)

    def first_grid(self, box: Box, task: Task) -> Extent:
        """Return the half-widths and the points of the grid that the run begins on. For one rank only."""
        assert box.choice
        wanted = box.choice.half_width
        if self.source is None:
            assert isinstance(task, GroundStateTask)
            box = gaussian_box(box, task.equation, task.first_mass or task.settings.mass)
            return box.half_width, box.points
        own = self.source.own_grid()
        if own is None:
            box = self.source.first_grid(box, task.equation)
            return box.half_width, box.points
        own_widths, own_points = own
        if len(own_points) != box.dimension:  # it is refused when it is loaded
            return box.half_width, box.points
        widths = tuple(given or side for given, side in zip(wanted, own_widths, strict=True))
        points = []
        for width, own_width, n in zip(widths, own_widths, own_points, strict=True):
            points.append(n if isclose(width, own_width) else fast_points(n * width / own_width))
        return widths, tuple(points)

    def state_on_its_grid(self, grids: ChosenGrid, hamiltonian: Hamiltonian, task: Task) -> Wave:
        assert self.source
        is_a_guess = isinstance(task, GroundStateTask)
        time = (self.time or 0.0) if task.has_time else 0.0
        make = partial(self._psi_before_changes, for_dynamics=task.has_time)
        outlook = Outlook(time, task.stepping) if isinstance(task, DynamicsTask) else None
        if self.source.carrier and self.source.gives_its_envelope:
            psi = make(hamiltonian)
            hamiltonian = grids.for_an_envelope(hamiltonian, self.source.carrier, time)
        elif self.source.own_grid():
            trims = is_a_guess or (task.has_time and not self.time)
            hamiltonian, psi = grids.for_a_state(hamiltonian, make(hamiltonian), outlook, trims=trims)
        elif isinstance(self.source, Guess):
            hamiltonian, psi = grids.for_a_state(hamiltonian, make(hamiltonian), outlook, trims=False)
        else:
            functions = self.source.functions(hamiltonian.grid)
            hamiltonian, psi = grids.for_a_function(hamiltonian, make, functions, outlook, is_a_guess=is_a_guess)
        changes, _ = self._changes_and_history(hamiltonian, for_dynamics=task.has_time)
        if changes:
            stepping = outlook.stepping if outlook else None
            hamiltonian, psi = grids.changed(hamiltonian, psi, changes, time, stepping)
            if self._is_only_a_shape(hamiltonian.grid, for_dynamics=task.has_time) and not changes.mass:
                _scale_to_all_atoms(hamiltonian, psi)
        shapes.mass_of(hamiltonian.grid, psi)
        return self._state_of_dynamics(hamiltonian, psi) if task.has_time else Wave(psi, psi.real)
