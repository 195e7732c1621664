"""From the errors of some steps to the length of the next ones. It is arithmetic alone.

It is error control per unit step (E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary Differential Equations I,
section II.4): each unit of time has an equal share of the tolerance. A step of order p whose error is `excess` times
its share allows a step of dt × excess^(−1/p). Unlike in the book, only some steps are probed for their error, and the
step changes only when it is far off, since a fixed step is what conserves the energy.
"""

from dataclasses import dataclass
from math import floor, inf, log
from typing import NamedTuple

# The steps' errors partly cancel, so their sizes may add up to this multiple of the tolerance.
ALLOWANCE = 1.4
# The step shrinks where its error is above this multiple of its share. A rising one is probed before it gets there.
TOO_LARGE = 2.0
# One probe changes the step by these factors at most, and lengthens it by no less than the last.
MOST_SHRINKING = 0.2
MOST_GROWTH = 5.0
LEAST_GROWTH = 1.3
# Each probe moves the level this far towards a longer step, on a scale of logarithms. It falls at once.
RISE = 0.25
# A step may be this much longer than one that was wanted or probed, so that it fits between two landings.
STRETCH = 1.1
# These pauses are in steps between two probes. The pause doubles with each probe that changes nothing.
SHORTEST_PAUSE = 4
LONGEST_PAUSE = 32


class Probe(NamedTuple):
    """A probe is a step whose error is known."""

    end: float
    dt: float
    order: int
    error: float
    excess: float  # over its share

    @property
    def allowed(self) -> float:
        factor = max(self.excess, 1e-99) ** (-1 / self.order)
        return float(self.dt * min(max(factor, MOST_SHRINKING), MOST_GROWTH))


@dataclass
class StepControl:
    """A checkpoint holds these fields under their names, so those never change."""

    probe_time: float
    wanted: float = 0.0
    limit: float = inf
    level: float = inf  # what the recent probes allow; infinite while a new step is sought
    checked: float = 0.0  # the longest step that may go without a probe
    steps_to_probe: int = 0
    pause: int = SHORTEST_PAUSE
    probe_rate: float = 0.0  # the error in a unit of time that the last probe led to expect
    probe_allowed: float = 0.0  # and the step that it allowed
    error_so_far: float = 0.0
    overrun: float = 0.0  # the part of it by which steps were too large, which is not likely to cancel

    def change_to(self, step: float) -> None:
        self.wanted = min(step, self.limit)
        self.pause = SHORTEST_PAUSE

    def begin_anew(self) -> None:
        """Forget the earlier probes, which say little about the steps to come."""
        self.level = inf
        self.checked = 0.0
        self.steps_to_probe = 0
        self.probe_allowed = 0.0

    def count_the_unprobed(self, first_try: Probe, share: float) -> None:
        """Add the errors of the steps since the last probe. One more of their kind tells how far those have risen."""
        time = first_try.end - first_try.dt - self.probe_time
        rise = 1.0
        if first_try.dt <= self.checked and self.probe_rate:
            rise = max(min(first_try.error, 1.0) / first_try.dt / self.probe_rate, 1.0)
        steps = min(max(round(time / first_try.dt), 1), LONGEST_PAUSE)
        for step in range(1, steps + 1):
            self.count(self.probe_rate * rise ** (step / (steps + 1)) * time / steps, share * time / steps)

    def count(self, error: float, share: float) -> None:
        self.error_so_far += error
        self.overrun += max(error - TOO_LARGE * share, 0.0)

    def shorten(self, probe: Probe) -> None:
        self.level = probe.allowed
        self.change_to(self.level)

    def accept(self, probe: Probe, longest_pause: float, *, is_typical: bool) -> None:
        """Choose the next step, and the next probe, which is at most the time `longest_pause` away."""
        self.checked = STRETCH * probe.dt if is_typical else 0.0
        self.probe_rate = probe.error / probe.dt
        if probe.excess > TOO_LARGE:
            self.shorten(probe)
            self.probe_rate /= probe.excess
            self.checked = STRETCH * self.wanted if is_typical and probe.allowed > probe.dt / 2 else 0.0
        elif is_typical and max(probe.allowed, 2 * probe.dt) > self.wanted:  # else a landing has cut it short
            self._rise(probe)
        pause = min(longest_pause, self._time_until_too_large(probe))
        self.steps_to_probe = max(min(self.pause, floor(pause / self.wanted)), 0)
        self.pause = min(2 * self.pause, LONGEST_PAUSE)
        self.probe_time = probe.end
        self.probe_allowed = probe.allowed

    def _rise(self, probe: Probe) -> None:
        self.level = min(probe.allowed, self.level ** (1 - RISE) * probe.allowed**RISE)
        if min(self.level, self.limit) > LEAST_GROWTH * self.wanted:
            self.change_to(self.level)
            if probe.allowed == MOST_GROWTH * probe.dt:
                self.level = inf

    def _time_until_too_large(self, probe: Probe) -> float:
        """Return the time until the error is too large, if it goes on rising as it has since the last probe."""
        if probe.allowed >= min(self.probe_allowed, MOST_GROWTH * probe.dt):
            return inf
        slope = log(self.probe_allowed / probe.allowed) / (probe.end - self.probe_time)
        return (log(probe.allowed / self.wanted) + log(TOO_LARGE) / probe.order) / slope
