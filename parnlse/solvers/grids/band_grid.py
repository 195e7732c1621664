"""The grid of bands, which may need more than the modes at the centre. All here is collective within a team."""

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import islice
from math import inf, sqrt

import numpy as np

from ...arrays import Array
from ...box import Box
from ...errors import InputError, NumericsError
from ...hamiltonian import Hamiltonian
from ..excitations.band_walk import BandCheck, Move, Start
from ..excitations.bloch_hessian import BlochHessian
from ..excitations.bloch_iteration import BlochIteration
from ..excitations.linearised import Hessian
from ..excitations.modes import WaveWithModes
from ..excitations.sound import SoundIteration
from ..stage import Record
from .choice import Choice
from .companion_grid import companion_shape, gain_of_frequencies
from .grid_state import Shape
from .mode_grid import after_the_check, stationary_on, tails_of_modes, with_room_for_other_modes
from .moving import moved, on, shape_of
from .rough_solution import ITERATIONS

# A slow mode has a large weight. So each frequency is judged against itself, down to this share of the highest.
SLOW = 0.01


class ChosenBandCheck(BandCheck):
    """Each wavevector's modes are found again on the companion's grid.

    A team whose modes miss the accuracy goes on with a larger grid of its own, and the run keeps its grid.
    """

    def __init__(self, choice: Choice, teams: int) -> None:
        def has_room(box: Box) -> bool:
            return choice.limits.has_room(replace(box, points=(teams * box.points[0], *box.points[1:])))

        record = Record(grid=deepcopy(choice.state))
        self._choice = Choice(replace(choice.limits, has_room=has_room), lambda: record, lambda words: None)
        self._begin_a_wavevector()
        self._companions: dict[Shape, BlochHessian] = {}
        self._highest = 0.0  # The grid has room for all modes up to this frequency.

    def _begin_a_wavevector(self) -> None:
        self._choice.state.misses = 0
        self._choice.state.earlier_errors = []

    def better(self, iteration: BlochIteration, found: WaveWithModes, starts: Sequence[Start]) -> Move | None:
        choice = self._choice
        hessian = iteration.hessian
        hamiltonian = hessian.centre.hamiltonian
        old = shape_of(hamiltonian)
        shape = old
        highest = float(np.abs(found.frequencies).max())
        if highest > self._highest:
            self._highest = highest
            shape = choice.limits.nearest(old, with_room_for_other_modes(choice, hamiltonian, found))[0]
        if shape == old:
            measure_with = partial(self._measured_error, iteration, starts[0])
            self.error = min(measure_with(choice.is_fixed), 1.0)
            if not choice.state.limit:
                tails = tails_of_modes(hamiltonian, found)
                shape = after_the_check(choice, hamiltonian, found, tails, self.error, measure_with)
        if shape == old:
            choice.state.estimated_error = self.error
            self._begin_a_wavevector()
            return None
        self._companions = {}
        larger = self._hessian_on(hessian, choice.enter(hamiltonian, shape))
        return Move(larger, [_moved_start(start, hessian, larger) for start in starts])

    def _hessian_on(self, hessian: BlochHessian, new: Hamiltonian) -> BlochHessian:
        old = hessian.centre.hamiltonian
        centre = Hessian(new, stationary_on(self._choice, old, hessian.centre.psi, new))
        return BlochHessian(centre, [moved(change, old, new) for change in hessian.soft_changes])

    def _measured_error(self, iteration: BlochIteration, start: Start, keeps_box: Sequence[bool]) -> float:
        hessian = iteration.hessian
        hamiltonian = hessian.centre.hamiltonian
        shape = companion_shape(shape_of(hamiltonian), keeps_box)
        own = iteration.frequencies
        with suppress(InputError, NumericsError):
            if shape not in self._companions:
                self._companions[shape] = self._hessian_on(hessian, on(hamiltonian, shape))
            smaller = self._companions[shape].at(hessian.shift)
            tolerance = sqrt(self._choice.aim) / 10 * hessian.scale
            companion = type(iteration)(smaller, own.size, tolerance, [_moved_start(start, hessian, smaller)])
            for _ in islice(companion.iterations(is_checked=False), ITERATIONS):
                pass
            if len(companion.wanted) >= own.size:
                changes = np.abs(np.subtract.outer(own, companion.frequencies[: own.size]))
                sizes = np.maximum(np.abs(own), self._least_frequency(iteration))
                errors = changes / sizes[:, None] / gain_of_frequencies(shape_of(hamiltonian))
                return float(max(errors.min(axis=0).max(), errors.min(axis=1).max()))
        return inf

    def _least_frequency(self, iteration: BlochIteration) -> float:
        """Return the least frequency that is judged against itself. For a sound only the rounding limits that."""
        aim = self._choice.aim
        highest = float(np.abs(iteration.frequencies).max())
        least = aim * iteration.hessian.scale
        if isinstance(iteration, SoundIteration):
            least = min(least, highest * iteration.rounding / aim)
        return max(SLOW * highest, least)

    def warnings(self, hessian: BlochHessian, found: WaveWithModes) -> dict[str, str]:
        hamiltonian = hessian.centre.hamiltonian
        return self._choice.warnings(hamiltonian, partial(tails_of_modes, hamiltonian, found), subject="a frequency")


def _moved_start(start: Start, old: BlochHessian, new: BlochHessian) -> Start:
    if old.is_real != new.is_real:
        return new.rows_of([])

    def moved_row(row: Array) -> Array:
        fields = row.reshape(1 if old.is_real else 2, *old.centre.psi.shape)
        return np.ravel([moved(field, old.centre.hamiltonian, new.centre.hamiltonian) for field in fields])

    return [np.array([*map(moved_row, rows)], complex).reshape(len(rows), new.template.size) for rows in start]
