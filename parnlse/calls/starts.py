"""What a call can start from. Collective."""

from collections.abc import Sequence
from math import isfinite
from numbers import Real
from os import PathLike
from typing import Any

from ..arrays import Array
from ..errors import InputError
from ..grid import FieldLike, Grid
from ..initial.resample import require_same_units, resample
from ..initial.shapes import fitted
from ..model import Model, State
from ..parallel.world import agreed, on_root
from ..storage.frames import Frame
from ..storage.results import Results
from ..storage.state_file import Stored, read_state

Start = FieldLike | State | Frame | Sequence[FieldLike | State | Frame]


def moment_of(initial: Start, t_start: float | None, grid: Grid) -> tuple[float, int]:
    """The time and the step at which dynamics begin."""
    if t_start is not None:
        if not (isinstance(t_start, Real) and isfinite(t_start)):
            raise InputError(f"t_start must be a finite number, not {t_start!r}")
        return float(t_start), 0
    if not isinstance(initial, Frame | State):
        return 0.0, 0
    time, step, units = on_root(grid.comm, lambda: (initial.time, initial.step, initial.units))
    require_same_units(units, grid, "the start", time)
    return time, step


def on_grid(initial: Start, model: Model) -> Array:
    """A new complex block. A state or a frame from another grid is resampled."""
    if isinstance(initial, Results):
        raise InputError(f"{initial.path} is a whole run: start from one of its frames, such as final_state")
    if initial is None or isinstance(initial, str | PathLike):
        raise InputError(f"cannot start from {initial!r}: give an array, a function, a state, or pn.load of a file")
    if isinstance(initial, Frame):
        stored = read_frame(initial, model.grid)
        require_same_units(stored.header.units, model.grid, initial.path)
        psi = resample(stored.psi, stored.layout, stored.header, model.grid)
        return model.sample(fitted(model, psi, initial.path, stored.header.components), "initial")
    if isinstance(initial, State):
        require_same_units(initial.units, model.grid, "the state")
        return model.sample(fitted(model, _moved(initial, model.grid), "the state", initial.components), "initial")
    if isinstance(initial, list | tuple) and model.components.names:  # each entry may be a state of its own
        single = Model(model.grid)
        return model.sample([on_grid(each, single) for each in initial], "initial")
    return model.sample(initial, "initial")


def read_frame(frame: Frame, grid: Grid) -> Stored:
    stored = read_state(frame.path, grid)
    on_root(grid.comm, lambda: frame.require_checksum(stored.header.checksum))
    return stored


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
