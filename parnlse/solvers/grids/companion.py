"""The second computation that goes beside dynamics. Everything here is collective.

It has a smaller box, a coarser mesh and longer steps, and makes no choices of its own. Its distance from the run
holds all errors of both, with whatever the motion has made of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arrays import Array
from ...errors import NumericsError
from ...hamiltonian import Hamiltonian
from ..dynamics.clock import Clock
from ..dynamics.schemes import SCHEMES
from ..dynamics.splitting import Splitting
from ..dynamics.stepping import splitting_for
from ..dynamics.workspace import ALL_TIMES
from .companion_grid import companion_shape
from .moving import distance, moved, moved_at, on, shape_of

# The companion takes one step fewer for so many of the run's. Its coarser mesh keeps those longer steps stable.
STEPS = 5


@dataclass
class Lag:
    """The lag is the steps that the run has taken since the companion's last.

    A checkpoint holds the fields under these names.
    """

    times: list[float]  # where they begin, and where each ends
    scheme: str = ""
    window: list[float] = field(default_factory=lambda: list(ALL_TIMES))


class Companion:
    """A companion without `longer_steps` takes the run's own steps, so that their error does not count."""

    def __init__(self, run: Hamiltonian, is_fixed: Sequence[bool], lag: Lag, *, longer_steps: bool) -> None:
        self._run = run
        self._longer_steps = longer_steps
        self._splitting: Splitting | None = None
        self.hamiltonian = on(run, companion_shape(shape_of(run), is_fixed))
        self.lag = lag
        self.psi = np.empty(0, complex)

    def take(self, psi: Array, grid_of_psi: Hamiltonian) -> None:
        self.psi = moved_at(self.lag.times[0], psi, grid_of_psi, self.hamiltonian)

    def follow(self, run: Splitting) -> None:
        """Note the step that the run has just taken."""
        scheme = next(name for name, each in SCHEMES.items() if each is run.scheme)
        if (scheme, list(run.workspace.window)) != (self.lag.scheme, self.lag.window):
            self.catch_up(run)
            self.lag.scheme = scheme
            self.lag.window = list(run.workspace.window)
        self.lag.times.append(run.time)
        if len(self.lag.times) > STEPS:
            self.catch_up(run)

    @property
    def is_level(self) -> bool:
        return len(self.lag.times) == 1

    def catch_up(self, run: Splitting) -> None:
        """Step to the run's time.

        If that fails, the companion's ψ is zero from then on, which is far from the run's.
        """
        if self.is_level:
            return
        times = self.lag.times
        self.lag.times = times[-1:]
        try:
            with np.errstate(all="ignore"):
                splitting = self._splitting_at(run, times[0])
                for end in self._step_ends(times):
                    # The rounding of the times must not make each step a new one, with propagators of its own.
                    dt = float(f"{end - splitting.time:.12e}")
                    splitting.clock = Clock(dt, splitting.count, splitting.time)
                    splitting.step()
                self.psi = np.nan_to_num(splitting.state().psi, copy=False, posinf=0, neginf=0)
        except NumericsError:
            self.psi = np.zeros(self.hamiltonian.shape, complex)

    def _step_ends(self, times: list[float]) -> list[float]:
        """Return the ends of the companion's own steps.

        Where the run has taken too few to leave one out, the companion goes too far and comes back.
        """
        count = len(times) - 1
        if not self._longer_steps:
            return times[1:]
        if count < STEPS and self.hamiltonian.conserves_energy:
            ends = [times[0] + (end - times[0]) * STEPS / (STEPS - 1) for end in times[1:]]
            return [*ends, times[-1]]
        own = count - 1 if count == STEPS else 2 * count
        return list(np.interp(np.linspace(0, count, own + 1)[1:], range(count + 1), times))

    def _splitting_at(self, run: Splitting, time: float) -> Splitting:
        """Return the companion's splitting at this time. It always goes on from ψ alone, as it does after a resume."""
        if self._splitting is None:
            state = self.hamiltonian.unevaluated(self.psi, time, 0)
            self._splitting = splitting_for(self.hamiltonian, state, Clock(1.0), self.lag.scheme, 0)
        splitting = self._splitting
        splitting.scheme = SCHEMES[self.lag.scheme]
        splitting.workspace.potential_tolerance = run.workspace.potential_tolerance
        splitting.confine((self.lag.window[0], self.lag.window[1]))
        splitting.go_back_to(self.psi, time, 0)
        return splitting

    def distance_from(self, psi: Array, masses: Array) -> float:
        return distance(self._run, psi, moved(self.psi, self.hamiltonian, self._run), masses)

    # A checkpoint holds only fields in the shape of the run's ψ, so its values are padded with zeros.

    def packed(self) -> Array:
        return _with_points(self.psi, self.hamiltonian, self._run)

    def unpack(self, values: Array) -> None:
        self.psi = _with_points(values, self._run, self.hamiltonian)


def _with_points(values: Array, old: Hamiltonian, new: Hamiltonian) -> Array:
    layout = old.grid.layout
    for axis, count in enumerate(new.grid.points):
        values, layout = layout.mapped(values, axis, count, partial(_padded_or_cut, count))
    return values


def _padded_or_cut(count: int, lines: Array) -> Array:
    return np.pad(lines[:, :count], [(0, 0), (0, max(count - lines.shape[1], 0)), (0, 0)])
