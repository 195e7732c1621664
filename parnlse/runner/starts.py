"""What a run starts from, and the one way in which that is loaded. Loading is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isclose, prod
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid import Box, Grid
from ..hamiltonian import Hamiltonian
from ..hamiltonian.tails import fast_points
from ..initial import shapes
from ..initial.changes import CHANGE_BYTES, Changes, Excite, changed
from ..initial.resample import require_same_units, resample
from ..model import State
from ..operators import Wave
from ..operators.components import Components
from ..operators.inputs import Recipe
from ..parallel.world import Comm, agreed, on_root
from ..solvers import GroundStateTask, Task
from ..solvers.ground import MassConstraint, guess
from ..solvers.ground.constraint import Masses
from ..solvers.sizing import Fitter
from ..solvers.sizing.first_scale import box_of_start, gaussian_box
from ..solvers.sizing.fitter import shape_of
from ..solvers.sizing.starts import fitted_start, trimmed, with_changes
from ..storage.array_files import opened_array, stored_points
from ..storage.blocks import read_block
from ..storage.frames import Frame
from ..storage.header import Header, read_header
from ..storage.state_file import Stored, read_state
from ..terms import Equation
from .record import refuse_a_mean

# Resampling along an axis holds the field before and after, and the transforms of a slab.
RESAMPLED_COPIES = 1.3


# The half-widths and the points of a grid.
Extent = tuple[tuple[float, ...], tuple[int, ...]]
# On a chosen grid: the accuracy that a guess needs, and that of any other start as a share of the run's.
GUESS_ACCURACY, START_SHARE = 1e-2, 0.2


class Origin(ABC):
    is_complex = False  # as far as that is known before it is loaded
    units: Mapping[str, Any] = {}  # the sizes of a state's own

    @abstractmethod
    def psi(self, hamiltonian: Hamiltonian) -> Array:
        """A new complex block in the shape of ψ."""

    def extra_bytes(self, box: Box, count: int) -> float:
        """What loading so many components takes beside them, for each point of the box."""
        return 16 * count if count > 1 else 0

    def own_grid(self) -> Extent | None:
        """None if it can be sampled anywhere."""
        return None

    def first_grid(self, box: Box, equation: Equation) -> Box:
        """For one that can be sampled anywhere, where the grid is chosen. For one rank only."""
        return box_of_start(box, equation, self.psi)

    def counts_atoms(self, number: float) -> bool:
        """Whether its own mass already says how many of so many atoms there are."""
        return bool(self.units.get("number") == number)

    def release(self) -> None:  # noqa: B027
        """Drop what it holds, since the run has its state."""


@dataclass(frozen=True)
class Start:
    """Without a source, a search for the ground state chooses its own."""

    source: Origin | None = None
    changes: Changes | None = None
    # At which the dynamics begin. It is unknown where the file that a run was restarted from has gone since.
    time: float | None = 0.0
    step: int = 0
    # Whether a state file's nonlocal potential is still the right one, if the grids agree.
    keeps_potential: bool = False
    # Whether dynamics begin with it even at a time other than 0, and do not go on from it.
    is_a_beginning: bool = False

    @property
    def is_complex(self) -> bool:
        return bool((self.source and self.source.is_complex) or (self.changes and self.changes.is_complex))

    def bytes_per_point(self, box: Box, count: int) -> float:
        """At the peak of loading it."""
        changes = CHANGE_BYTES if self.changes and self.changes.needs_room else 0
        return 16 * count + max(self.source.extra_bytes(box, count) if self.source else 0, changes)

    def psi(self, hamiltonian: Hamiltonian, *, for_dynamics: bool) -> Array:
        """Dynamics of atoms begin with all of them, unless the changes give a mass."""
        assert self.source
        grid, psi = hamiltonian.grid, hamiltonian.clear_walls(self.source.psi(hamiltonian))
        is_only_a_shape = self._is_only_a_shape(grid, for_dynamics=for_dynamics)
        if is_only_a_shape:
            shapes.normalise(grid, psi, 1.0)
        if self.changes:
            psi = changed(hamiltonian, psi, self.changes, self.time or 0.0 if for_dynamics else 0.0)
            if is_only_a_shape and not self.changes.mass:
                shapes.normalise(grid, hamiltonian.clear_walls(psi), 1.0)
        return psi

    def _is_only_a_shape(self, grid: Grid, *, for_dynamics: bool) -> bool:
        number = grid.units.number if grid.units and for_dynamics and (self.is_a_beginning or not self.time) else None
        return bool(number and self.source and not self.source.counts_atoms(number))

    def state(self, hamiltonian: Hamiltonian, *, for_dynamics: bool) -> Wave:
        """Only dynamics need its nonlocal potential."""
        grid, source = hamiltonian.grid, self.source
        if self.keeps_potential and isinstance(source, StateFile) and source.fits(hamiltonian):
            return wave_of(source.read(grid), grid)
        psi = self.psi(hamiltonian, for_dynamics=for_dynamics)
        if not for_dynamics:
            return Wave(hamiltonian.clear_walls(psi), np.broadcast_to(0.0, grid.local_shape))
        shapes.mass_of(grid, psi)
        return hamiltonian.state(psi, self.time or 0.0, self.step)

    # Where the grid is chosen.

    def first_grid(self, box: Box, task: Task) -> Extent:
        """For one rank only."""
        assert box.choice
        wanted = box.choice.half_width
        if self.source is None:
            assert isinstance(task, GroundStateTask)
            box = gaussian_box(box, task.equation, task.settings.mass)
        elif (own := self.source.own_grid()) is None:
            box = self.source.first_grid(box, task.equation)
        elif len(own[1]) == box.dimension:  # else it is refused when it is loaded
            widths = tuple(given or side for given, side in zip(wanted, own[0], strict=True))
            return widths, tuple(
                n if isclose(new, old) else fast_points(n * new / old) for new, old, n in zip(widths, *own, strict=True)
            )
        return box.half_width, box.points

    def state_on_its_grid(self, fitter: Fitter, hamiltonian: Hamiltonian, task: Task) -> Wave:
        assert self.source
        is_a_guess, time = isinstance(task, GroundStateTask), self.time or 0.0 if task.has_time else 0.0
        accuracy = max(GUESS_ACCURACY * is_a_guess, START_SHARE * fitter.accuracy)
        make, error = partial(replace(self, changes=None).psi, for_dynamics=task.has_time), 0.0
        fitter.notes.clear()
        if self.source.own_grid():
            psi = make(hamiltonian)
            if (task.has_time and not self.time) or is_a_guess:
                hamiltonian, psi = trimmed(fitter, hamiltonian, psi, START_SHARE * fitter.accuracy)
        elif isinstance(self.source, Guess):
            psi = make(hamiltonian)
        else:
            hamiltonian, psi, error = fitted_start(fitter, hamiltonian, make, accuracy)
        if self.changes:
            hamiltonian, psi, own = with_changes(fitter, hamiltonian, psi, self.changes, accuracy, time)
            error = max(error, own)
            if self._is_only_a_shape(hamiltonian.grid, for_dynamics=task.has_time) and not self.changes.mass:
                shapes.normalise(hamiltonian.grid, psi, 1.0)
        hamiltonian = fitter.enter(hamiltonian, shape_of(hamiltonian))
        fitter.notes["estimated_error"] = error
        shapes.mass_of(hamiltonian.grid, psi)
        return hamiltonian.state(psi, time, self.step) if task.has_time else Wave(psi, psi.real)


def wave_of(stored: Stored, grid: Grid) -> Wave:
    header = stored.header
    return Wave(
        stored.psi, stored.nonlocal_potential, header.time, header.step, grid=grid, components=header.components
    )


class Sampled(Origin):
    """A number, an array, a function or a formula, or a list with one for each component."""

    def __init__(self, value: Any, name: str, *, is_complex: bool = False) -> None:
        self._value, self._name, self.is_complex = value, name, is_complex

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        def on_grid(value: Any) -> Any:
            return value.on(hamiltonian.grid) if isinstance(value, Recipe) else value

        value = list(map(on_grid, self._value)) if isinstance(self._value, list) else on_grid(self._value)
        return hamiltonian.sample(value, self._name)


class ArrayFile(Origin):
    def __init__(self, source: str, box: Box, components: int, comm: Comm) -> None:
        """Collective. A file that is missing or faulty is refused only when it is loaded."""
        self._source, self._extent = source, (box.half_width, box.points)
        if box.choice:
            if None in box.choice.half_width:
                raise InputError(f"the array {source} has no box of its own: give grid.half_width")
            box = replace(box, points=on_root(comm, lambda: stored_points(source, box.dimension)))
            self._extent = box.half_width, box.points

        def look() -> tuple[bool, bool]:
            with suppress(InputError), opened_array(source, box.axes, components) as array:
                return array.is_complex, array.reads_in_parts
            return False, True

        self.is_complex, self._reads_in_parts = on_root(comm, look)

    def own_grid(self) -> Extent | None:
        return self._extent

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        block = read_block(self._source, hamiltonian.grid, len(hamiltonian.components.names))
        return hamiltonian.sample(block, self._source)

    def extra_bytes(self, box: Box, count: int) -> float:
        copies = 1 if self._reads_in_parts else 2
        return super().extra_bytes(box, count) + copies * count * (16 if self.is_complex else 8)


class StateFile(Origin):
    """One of parnlse's own. From another grid it is resampled."""

    def __init__(self, path: Path, comm: Comm, frame: Frame | None = None) -> None:
        """Collective. A `frame` refuses a file that has been replaced since it was opened."""
        self.path, self._frame = path, frame
        self.header, self.is_complex = on_root(comm, self._look)
        self.units = self.header.units if self.header else {}

    def _look(self) -> tuple[Header | None, bool]:
        """A file that is missing or damaged is refused only when it is loaded."""
        with suppress(InputError):
            header = read_header(self.path)
            line = Frame(self.path).psi[(..., *(n // 2 + 1 if n > 2 else 0 for n in header.points[:-1]), slice(None))]
            return header, bool(line.imag.any())
        return None, False

    def own_grid(self) -> Extent | None:
        return (self.header.half_width, self.header.points) if self.header else ((), ())

    def read(self, grid: Grid) -> Stored:
        stored = read_state(self.path, grid)
        refuse_a_mean(stored.header, self.path)
        if frame := self._frame:
            on_root(grid.comm, lambda: frame.require_checksum(stored.header.checksum))
        require_same_units(stored.header.units, grid.units, self.path)
        return stored

    def fits(self, hamiltonian: Hamiltonian) -> bool:
        grid, header = hamiltonian.grid, self.header
        own = (grid.half_width, grid.points, grid.boundary, hamiltonian.components.names)
        return header is not None and (header.half_width, header.points, header.boundary, header.components) == own

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        stored = self.read(hamiltonian.grid)
        psi, layout, header = stored.psi, stored.layout, stored.header
        del stored  # its other fields go before the resampled ones come
        return shapes.fitted(hamiltonian, resample(psi, layout, header, hamiltonian.grid), self.path, header.components)

    def extra_bytes(self, box: Box, count: int) -> float:
        if not (header := self.header) or len(header.points) != box.dimension:
            return 0
        whole = sum(prod(header.shape_of(name)) * np.dtype(kind).itemsize for name, kind in header.fields.items())
        resampling = _resampling_bytes(header.points, box, count)
        return max(whole / prod(box.points), resampling) - 16 * count


class Excited(StateFile):
    """A file with modes, with one of them added to its state."""

    def __init__(self, path: Path, comm: Comm, excite: Excite) -> None:
        super().__init__(path, comm)
        self._excite = excite

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        stored = self.read(hamiltonian.grid)
        return np.asarray(stored.psi + self._excite.change(stored.modes["u"], stored.modes["v"]))


def _resampling_bytes(points: Sequence[int], box: Box, count: int) -> float:
    """The source, and the two largest fields in a row on the way from it to the box, for each point of the box."""
    sizes = [prod((*box.points[:axis], *points[axis:])) for axis in range(box.dimension + 1)]
    on_the_way = max(a + b for a, b in zip([0, *sizes[1:]], sizes[1:], strict=False))
    if tuple(points) == box.points:
        return 16 * count
    return 16 * count * (sizes[0] + RESAMPLED_COPIES * on_the_way) / prod(box.points)


class InMemory(Origin):
    """A state that the program holds. From another grid it is resampled."""

    def __init__(self, state: State) -> None:
        self._state, self.units = state, state.units

    def own_grid(self) -> Extent | None:
        if (grid := self._state.grid) is None:
            raise InputError("this state has no grid: set its attribute grid")
        return grid.half_width, grid.points

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        state, grid = self._state, hamiltonian.grid
        require_same_units(self.units, grid.units, "the state")
        psi = shapes.fitted(hamiltonian, _moved(state, grid), "the state", state.components)
        return hamiltonian.sample(psi, "initial")

    def extra_bytes(self, box: Box, count: int) -> float:
        own = self._state.grid
        if own is None or own.dimension != box.dimension or own.points == box.points:
            return super().extra_bytes(box, count)
        return _resampling_bytes(own.points, box, count) - 16 * count * prod(own.points) / prod(box.points)


def _moved(state: State, grid: Grid) -> Array:
    own = state.grid
    if own is None:
        return state.psi
    refusal = InputError(f"a state on {own} cannot move to {grid}: the axes, comm and process_grid must agree")
    if own.dimension != grid.dimension:
        raise refusal
    layout = grid.layout.resized(own.points)
    is_whole = state.psi.shape[-own.dimension :] == own.points
    with agreed(grid.comm):
        if not (is_whole or own.local_slices == layout.slices):
            raise refusal
    block: Any = (..., *layout.slices)
    psi = state.psi[block] if is_whole else state.psi
    return resample(psi.astype(complex, order="C", copy=False), layout, own, grid)


class OneForEach(Origin):
    """Each component has a source of its own."""

    def __init__(self, sources: Sequence[Origin]) -> None:
        self._sources, self.is_complex = sources, any(source.is_complex for source in sources)

    def own_grid(self) -> Extent | None:
        """One that holds all those of its sources."""
        if not (grids := list(filter(None, (source.own_grid() for source in self._sources)))):
            return None
        if len(grids) < len(self._sources):
            raise InputError("on a chosen grid, the starts of the components must be all states or all functions")
        widths, spacing = np.max([each[0] for each in grids], 0), np.min([np.divide(*each) for each in grids], 0)
        return tuple(widths.tolist()), tuple(map(fast_points, widths / spacing))

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        alone = Equation(Components.of(None, 1.0, 1.0, hamiltonian.grid.dimension), ())
        single = Hamiltonian(alone, hamiltonian.space)
        return hamiltonian.sample([source.psi(single) for source in self._sources], "initial")


class ThomasFermi(Origin):
    """In the potential and the contact term of `equation`."""

    def __init__(self, equation: Equation, masses: Sequence[float]) -> None:
        self._equation, self._masses = equation, masses

    def first_grid(self, box: Box, equation: Equation) -> Box:
        return gaussian_box(box, self._equation, self._masses if equation.components.names else self._masses[0])

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        trap = Hamiltonian(self._equation, hamiltonian.space)
        trap.check(0.0)
        return shapes.thomas_fermi(trap, self._masses)

    def extra_bytes(self, box: Box, count: int) -> float:
        return 24 * count + 16


class Guess(Origin):
    """The smooth state with the trap's symmetry, for a user who gives only changes to it."""

    def __init__(self, mass: Masses) -> None:
        self._mass = mass

    def first_grid(self, box: Box, equation: Equation) -> Box:
        return gaussian_box(box, equation, self._mass)

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        return guess(hamiltonian, MassConstraint(hamiltonian, self._mass)).astype(complex, copy=False)


class Loaded(Origin):
    """A ψ that is made at most once, and that may be looked at before the run takes it."""

    def __init__(self, make: Callable[[], Array], grid: Grid) -> None:
        self._extent = grid.half_width, grid.points
        self._make: Callable[[], Array] | None = make
        self._psi: Array | None = None

    def own_grid(self) -> Extent | None:
        return self._extent

    def look(self) -> Array:
        if self._psi is None:
            assert self._make
            self._psi, self._make = self._make(), None
        return self._psi

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        psi = self.look()
        self.release()
        return psi

    def extra_bytes(self, box: Box, count: int) -> float:
        return 0

    def counts_atoms(self, number: float) -> bool:
        return True

    def release(self) -> None:
        self._make = self._psi = None
