"""The origins that are states of parnlse, in a file or in memory. Loading one is collective."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, in_double
from ..box import Box
from ..errors import InputError
from ..files.states.frames import Frame
from ..files.states.header import Header, read_header
from ..files.states.state_file import Stored, read_state
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..initial import shapes
from ..initial.changes import Excite
from ..initial.resample import require_same_units, resample_state, share_outside
from ..model import State
from ..numerics.parallel.world import Comm, agreed, on_root
from ..operators import Wave
from .origins import Extent, Origin
from .record import noise_history_of, refuse_a_mean

# Resampling along an axis holds the field before and after, and the transforms of a slab.
RESAMPLED_COPIES = 1.3


def wave_of(stored: Stored, grid: Grid) -> Wave:
    header = stored.header
    state = Wave(
        stored.psi, stored.nonlocal_potential, header.time, header.step, grid=grid, components=header.components
    )
    state.noise_history = noise_history_of(header)
    state.carrier = header.carrier
    return state


class StateFile(Origin):
    """Load one of parnlse's own state files, and resample it if it is from another grid."""

    def __init__(self, path: Path, comm: Comm, frame: Frame | None = None) -> None:
        """Look at the file. A `frame` refuses one that has been replaced since it was opened. Collective."""
        self.path = path
        self._frame = frame
        self.header, self.is_complex = on_root(comm, self._read_header_and_line)
        self.units = self.header.units if self.header else {}
        if self.header:
            self.noise_history = noise_history_of(self.header)
            self.step = self.header.step
            self.carrier = self.header.carrier

    def _read_header_and_line(self) -> tuple[Header | None, bool]:
        """Return the header, and whether one line of ψ is complex.

        A file that is missing or damaged is refused only when it is loaded.
        """
        with suppress(InputError):
            header = read_header(self.path)
            near_centre = [n // 2 + 1 if n > 2 else 0 for n in header.points[:-1]]
            line = Frame(self.path).psi[(..., *near_centre, slice(None))]
            return header, bool(line.imag.any())
        return None, False

    def own_grid(self) -> Extent | None:
        return self._grid_for(self.header.half_width, self.header.points) if self.header else ((), ())

    def read(self, grid: Grid) -> Stored:
        stored = read_state(self.path, grid)
        refuse_a_mean(stored.header, self.path)
        frame = self._frame
        if frame:
            on_root(grid.comm, lambda: frame.require_checksum(stored.header.checksum))
        require_same_units(stored.header.units, grid.units, self.path)
        return stored

    def fits(self, hamiltonian: Hamiltonian) -> bool:
        grid = hamiltonian.grid
        header = self.header
        own = (grid.half_width, grid.points, grid.boundary, hamiltonian.components.names)
        if header is None or header.carrier:
            return False
        return (header.half_width, header.points, header.boundary, header.components) == own

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        stored = self.read(hamiltonian.grid)
        if self.gives_its_envelope:
            return shapes.fitted(hamiltonian, stored.envelope, self.path, stored.header.components)
        psi = in_double(stored.psi)
        layout = stored.layout
        header = stored.header
        del stored  # its other fields go before the resampled ones come
        self.cut_off = share_outside(psi, layout, header, hamiltonian.grid)
        psi = resample_state(psi, layout, header, header.carrier, hamiltonian.grid)
        return shapes.fitted(hamiltonian, psi, self.path, header.components)

    def extra_bytes(self, box: Box, count: int) -> float:
        header = self.header
        if not header or len(header.points) != box.dimension:
            return 0
        whole = sum(prod(header.shape_of(name)) * np.dtype(kind).itemsize for name, kind in header.fields.items())
        resampling = _resampling_bytes(header.points, box, count)
        return max(whole / prod(box.points), resampling) - 16 * count


class Excited(StateFile):
    """Load a file with modes, and add one of them to its state."""

    def __init__(self, path: Path, comm: Comm, excite: Excite) -> None:
        super().__init__(path, comm)
        self._excite = excite

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        stored = self.read(hamiltonian.grid)
        return np.asarray(stored.psi + self._excite.change(stored.modes["u"], stored.modes["v"]))


def _resampling_bytes(points: Sequence[int], box: Box, count: int) -> float:
    """Return the bytes per point of the box for the source and the two largest fields in a row on the way there."""
    if tuple(points) == box.points:
        return 16 * count
    sizes = [prod((*box.points[:axis], *points[axis:])) for axis in range(box.dimension + 1)]
    on_the_way = max(a + b for a, b in zip([0, *sizes[1:]], sizes[1:], strict=False))
    return 16 * count * (sizes[0] + RESAMPLED_COPIES * on_the_way) / prod(box.points)


class InMemory(Origin):
    """Take a state that the program holds, and resample it if it is from another grid."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.units = state.units
        self.noise_history = state.noise_history
        self.step = state.step
        self.carrier = state.carrier

    def own_grid(self) -> Extent | None:
        grid = self._state.grid
        if grid is None:
            raise InputError("this state has no grid: set its attribute grid")
        return self._grid_for(grid.half_width, grid.points)

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        state = self._state
        grid = hamiltonian.grid
        require_same_units(self.units, grid.units, "the state")
        if self.gives_its_envelope:
            assert state.grid
            state = replace(state, psi=state.envelope, grid=state.grid.around(grid.centre), carrier=None)
        psi, self.cut_off = _moved_to_grid(state, grid)
        psi = shapes.fitted(hamiltonian, psi, "the state", state.components)
        return hamiltonian.sample(psi, "initial")

    def extra_bytes(self, box: Box, count: int) -> float:
        own = self._state.grid
        if own is None or own.dimension != box.dimension or own.points == box.points:
            return super().extra_bytes(box, count)
        return _resampling_bytes(own.points, box, count) - 16 * count * prod(own.points) / prod(box.points)


def _moved_to_grid(state: State, grid: Grid) -> tuple[Array, float]:
    """Return the state's ψ on the grid, and the share of its mass that lies outside."""
    own = state.grid
    if own is None:
        return state.psi, 0.0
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
    psi = psi.astype(complex, order="C", copy=False)
    cut_off = share_outside(psi, layout, own, grid)
    return resample_state(psi, layout, own, state.carrier, grid), cut_off
