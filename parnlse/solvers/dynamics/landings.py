"""The times on which a step that follows a tolerance must land, and the even steps between them."""

from math import ceil, floor, inf, ulp
from typing import Any

from ...hamiltonian import Hamiltonian
from .breaks import Breaks, Piece
from .clock import Clock
from .step_control import STRETCH
from .stepping import Stepping

# Times that differ by less than this share of an interval of the output are the same.
SAME_TIME = 1e-9


def multiples(time: float, interval: float) -> int:
    """Return how many multiples of the interval the time has reached."""
    return floor((time + max(SAME_TIME * interval, 4 * ulp(time))) / interval)


def _box_of(hamiltonian: Hamiltonian) -> list[float]:
    """Return the box in which fields that change are watched. Another box may have other pulses."""
    if not any(each.fields and each.fields.varies for each in hamiltonian.operators.values()):
        return []
    return [*hamiltonian.grid.half_width, *(hamiltonian.comoving.centre if hamiltonian.comoving else ())]


class Landings:
    """The landings are the ends of the pieces, and the multiples of the output's intervals. Methods are collective."""

    def __init__(self, hamiltonian: Hamiltonian, stepping: Stepping, time: float, saved: dict[str, Any]) -> None:
        self._hamiltonian = hamiltonian
        self._stepping = stepping
        self._plan = [stepping.t_end, *stepping.breaks]
        self.intervals = stepping.all_intervals
        self._box = _box_of(hamiltonian)
        if saved.get("plan") != self._plan:
            saved = {"dt": saved.get("dt", 0.0), "has_had_a_break": saved.get("has_had_a_break", False)}
        elif saved.get("box", self._box) != self._box:
            saved = {name: saved[name] for name in ("dt", "first_time", "has_had_a_break")}
        # This says whether a field has had a break, which the present box may no longer show.
        self.has_had_a_break: bool = saved.get("has_had_a_break", False)
        self._first: float = saved.get("first_time", time)
        self.breaks = Breaks(hamiltonian, self._first, stepping, stepping.accepted_error)
        self.piece = Piece(*saved.get("piece", [time, time, False]))
        # This says whether the piece is far shorter than the one before it, as where a pulse sets in.
        self.is_an_onset: bool = saved.get("is_an_onset", False)
        self.dt: float = saved["dt"]
        # These are the next landing, its count of steps, and the wanted step for which they were found.
        self._time, self._step, self._wanted = saved.get("landing", [-inf, 0, 0.0])

    def save(self) -> dict[str, Any]:
        return {
            "plan": self._plan,
            "box": self._box,
            "has_had_a_break": self.has_had_a_break,
            "first_time": self._first,
            "piece": list(self.piece),
            "is_an_onset": self.is_an_onset,
            "dt": self.dt,
            "landing": [self._time, self._step, self._wanted],
        }

    def enters_a_piece(self, time: float) -> bool:
        """Go on to the next piece if the present one is over, and return whether it was."""
        if time < self.piece.end - self.breaks.blur(time):
            return False
        before = self.piece
        self.piece = self.breaks.piece_from(time)
        self.has_had_a_break |= (
            bool(self._box) and self.piece.end < self._stepping.t_end and self.piece.end not in self._plan
        )
        self.is_an_onset = self.piece.length < before.length / 2 and self.piece.end < self._stepping.t_end
        return True

    @property
    def longest_step(self) -> float:
        """Return the longest step that it is of any use to want."""
        return STRETCH * min(self.intervals, default=inf)

    def clock(self, time: float, step: int, wanted: float, limit: float) -> Clock:
        """Return a clock whose step is near the wanted one, and divides the time to the next landing."""
        landing = self.piece.end
        for interval in self.intervals:
            multiple = (multiples(time, interval) + 1) * interval
            if multiple < landing - SAME_TIME * interval:
                landing = multiple
        if (landing, wanted) != (self._time, self._wanted) or not step < self._step:
            count = max(ceil((landing - time) / min(STRETCH * wanted, limit)), round((landing - time) / wanted))
            if abs(count * self.dt - (landing - time)) > 2 * ulp(landing):  # else its propagators serve again
                self.dt = (landing - time) / count
            self._time = landing
            self._step = step + count
            self._wanted = wanted
        return Clock(self.dt, self._step, landing)

    def touches_a_break(self, time: float) -> bool:
        """Return whether the step from this time touches a break."""
        is_at_an_end = min(time - self.piece.start, self.piece.end - time - self.dt) < self.dt / 2
        return is_at_an_end and self._hamiltonian.varies
