"""The states that a call can start from. Collective."""

from collections.abc import Sequence
from math import isfinite
from numbers import Real
from os import PathLike

import numpy as np

from ..errors import InputError
from ..files.results.loading import Results
from ..files.states.frames import Frame
from ..grid import AutoGrid, FieldLike, Grid
from ..initial.resample import require_same_units
from ..model import State
from ..numerics.parallel.world import on_root
from ..runner.origins import OneForEach, Origin, Sampled
from ..runner.state_origins import InMemory, StateFile

Initial = FieldLike | State | Frame | Sequence[FieldLike | State | Frame]


def moment_of(initial: Initial, t_start: float | None, grid: Grid | AutoGrid) -> tuple[float, int]:
    """Return the time and the step at which dynamics begin."""
    if t_start is not None:
        if not (isinstance(t_start, Real) and isfinite(t_start)):
            raise InputError(f"t_start must be a finite number, not {t_start!r}")
        return float(t_start), 0
    if not isinstance(initial, Frame | State):
        return 0.0, 0
    time, step, units = on_root(grid.comm, lambda: (initial.time, initial.step, initial.units))
    require_same_units(units, grid.units, "the start", time)
    return time, step


def source_of(initial: Initial, grid: Grid | AutoGrid, *, has_components: bool) -> Origin:
    if isinstance(initial, Results):
        raise InputError(f"{initial.path} is a whole run: start from one of its frames, such as final_state")
    if initial is None or isinstance(initial, str | PathLike):
        raise InputError(f"cannot start from {initial!r}: give an array, a function, a state, or pn.load of a file")
    if isinstance(initial, Frame):
        return StateFile(initial.path, grid.comm, initial)
    if isinstance(initial, State):
        return InMemory(initial)
    if isinstance(initial, list | tuple) and has_components:
        return OneForEach([source_of(each, grid, has_components=False) for each in initial])
    if isinstance(grid, AutoGrid) and np.ndim(initial):  # type: ignore[arg-type]
        raise InputError("an array has no grid of its own: on an AutoGrid, start from a function, a state or a frame")
    return Sampled(initial, "initial")
