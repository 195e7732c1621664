"""How long one frame may serve. Everything here is collective."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...arrays import Array, along
from ...hamiltonian import Hamiltonian
from ...operators.between_points import DENSE_POINTS, GOLDEN
from ...operators.comoving import Comoving
from ...operators.inputs import Anywhere
from .misfits import fields_of, trap_fields

# In a leg, no axis stretches or shrinks by more than this factor.
MOST_STRETCH = 1.5
# A leg has room for so many steps, and the last of them belongs to the next leg.
STEPS = 3
# A field is a polynomial if one of this degree in each coordinate leaves no more than this share of its values.
DEGREE = 4
ROUNDING = 1e-11


class BoxPath:
    """The places that a box of these half-widths passes through in a frame, from the frame's start on."""

    def __init__(self, hamiltonian: Hamiltonian, frame: Comoving, half_width: Sequence[float]) -> None:
        self._grid = hamiltonian.grid
        self._frame = frame
        self._half_width = np.array(half_width)
        self._fields: list[Anywhere] = [field.in_the_laboratory for _, _, field in fields_of(hamiltonian)]
        self._traps = [field.in_the_laboratory for field, _ in trap_fields(hamiltonian) if not field.anywhere.is_plain]
        # Only samples tell what a function does in time, and those are taken in one box for each leg.
        self._may_hide_a_pulse = any(
            field.varies and not field.in_the_laboratory.is_a_formula for *_, field in fields_of(hamiltonian)
        )
        dimension = self._grid.dimension
        count = round(DENSE_POINTS[dimension] ** (1 / dimension))
        line = 2 * (np.arange(count) + GOLDEN) / count - 1
        self._lines = [along(side * line, axis, dimension) for axis, side in enumerate(half_width)]
        self._polynomials = np.linalg.qr(np.vander(line, DEGREE + 1))[0]

    def is_clear_at(self, time: float) -> bool:
        """Return whether all fields are polynomials in the box then. Those hide nothing that a step could miss."""
        places = self._frame.places(self._lines, time)
        return not self._grid.maximum(not all(self._is_a_polynomial(each.bind(places)(time)) for each in self._fields))

    def rise_at(self, time: float) -> float:
        """Return how far a potential that is no polynomial rises in the box then, above its usual value there."""
        places = self._frame.places(self._lines, time)
        samples = (each.bind(places)(time).real for each in self._traps)
        rises = [values.max() - np.median(values) for values in samples if not self._is_a_polynomial(values)]
        return self._grid.maximum(np.max(rises, initial=0.0))

    def _is_a_polynomial(self, values: Array) -> bool:
        fitted = values
        with np.errstate(all="ignore"):
            for matrix in [self._polynomials] * values.ndim + [self._polynomials.T] * values.ndim:
                fitted = np.tensordot(fitted, matrix, (0, 0))
            return bool(np.abs(values - fitted).max() <= ROUNDING * np.abs(values).max())

    def _time_to_move(self, time: float) -> float:
        """Return the time in which the box moves on by at most half of its half-width."""
        now = self._frame.at(time)
        distance = self._half_width * self._frame.scales(time) / 2
        speeds = np.abs(self._frame.velocity_at(time))
        with np.errstate(divide="ignore"):
            return float((2 * distance / (speeds + np.sqrt(speeds**2 + 2 * distance * np.abs(now.acceleration)))).min())

    def _clear_time(self, most: float) -> float:
        """Return for how long the path is clear, but no less than the time in which the box moves a little."""
        start = self._frame.start
        stride = min(self._time_to_move(start), most / STEPS)
        delay = 0.0
        while self.is_clear_at(start + delay + GOLDEN * stride):
            delay += stride
            if delay >= most:
                return inf
            stride = min(self._time_to_move(start + delay), most / STEPS)
        return max(delay, self._time_to_move(start))

    def leg(self, smooth_until: float, t_end: float) -> Comoving:
        """Return the frame with the times of its leg. The terms have their next break at `smooth_until`."""
        frame = self._frame
        delays = np.concatenate([frame.times_of_scale(scale) for scale in (MOST_STRETCH, 1 / MOST_STRETCH)])
        length = min(delays.real[(delays.imag == 0) & (delays.real > 0)], default=inf)
        length = min(length, STEPS * (t_end - frame.start))
        if self._fields:
            length = min(length, self._clear_time(min(length, smooth_until - frame.start)))
        if self._may_hide_a_pulse:
            length = min(length, self._time_to_move(frame.start))
        length = float(length)
        return replace(
            frame,
            renewal=min(frame.start + length * (1 - 1 / STEPS), smooth_until),
            end=frame.start + min(length, (1 + 1 / STEPS) * (t_end - frame.start)),
            longest_step=length / STEPS,
        )
