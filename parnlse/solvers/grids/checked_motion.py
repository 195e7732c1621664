"""Dynamics on a chosen grid, beside a companion that measures their error. Methods are collective.

When the two part, the run is repeated up to that time with a tighter aim, and goes on from the better state. What it
has shown until the last comparison had the accuracy, so no output is taken back.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, NumericsError
from ...formulas.display import time_text
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import FAINTEST_RIPPLES, Measurement
from ...operators import Wave
from ..dynamics.precision import FINEST, REMEDY
from ..dynamics.stepping import Stepping
from ..stage import Saved
from .choice import TIGHTEST_AIM, Choice
from .companion import Companion, Lag
from .companion_grid import GAIN
from .companion_start import cut_to_the_companion, perturbed_start
from .grid_state import Shape
from .growing_motion import BEGINNING_COLLAPSE, GrowingMotion
from .moving import dilation, distance, masses_of_groups, moved_at, shape_of
from .prediction import ROOM
from .survey import STRETCHES

STAGES_BETWEEN_COMPARISONS = 60
# The steps may have this share of the accuracy as their error.
STEP_SHARE = 0.5
# A run is repeated so often, and only while all its work is below so many stages times points, or half a minute.
MOST_TRIES = 5
MOST_WORK = 1e9

# A restart returns the dynamics of the same run at their start. Its arguments are the `tightening` and the `margin` of
# a `Choice`, a time at which a step must end, and `keeps_seeds`.
Restart = Callable[[float, float, float, bool], "CheckedMotion"]


@dataclass
class Check:
    """The check holds what the comparisons have shown.

    A checkpoint holds the fields under these names, so they never change.
    """

    largest_masses: list[float]  # of each component so far
    error: float  # the largest so far
    reliable_until: float
    compared_at: float
    tightening: float
    has_parted: bool
    stages: int = 0  # since the last comparison
    work: float = 0.0
    tries: int = 0
    has_kept_seeds: bool = False  # whether the run has been repeated for a gain beyond its box


class CheckedMotion(GrowingMotion):
    """This motion measures its error by a companion. Without `restart` it makes no second try."""

    measures_its_error = True

    def __init__(
        self,
        choice: Choice,
        hamiltonian: Hamiltonian,
        state: Wave,
        stepping: Stepping,
        saved: Saved,
        restart: Restart | None,
    ) -> None:
        self.accuracy = choice.accuracy
        self._restart = restart
        self._tightest_aim = FINEST if stepping.precision == "single" else TIGHTEST_AIM
        self._given_stepping = stepping
        # A step that the user has made less exact than the grid is no part of the accuracy.
        self._counts_step_error = stepping.dt is None and stepping.accepted_error <= choice.accuracy
        self._is_due_before_a_try: Callable[[float], bool] | None = None
        self._companion: Companion | None = None
        if "check" in saved.numbers:
            self._check = Check(**saved.numbers["check"])
        else:
            error = choice.state.estimated_error or 0.0
            masses = hamiltonian.masses(state.psi).tolist()
            self._check = Check(masses, error, state.time, state.time, choice.tightening, error > choice.accuracy)
        choice.state.estimated_error = self._check.error
        psi = state.psi
        super().__init__(choice, hamiltonian, state, self._tightened_stepping(), saved)
        if "companion" in saved.fields:
            self._companion = self._new_companion(Lag(**saved.numbers["companion"]))
            self._companion.unpack(saved.fields["companion"])
        elif self._check.error < 1:
            self._companion = self._new_companion(Lag([state.time]))
            start = (psi, hamiltonian)
            if not saved.numbers:
                start = perturbed_start(choice, psi, hamiltonian, self.hamiltonian, self._check.error)
            self._companion.take(*start)

    def _new_companion(self, lag: Lag) -> Companion:
        return Companion(self.hamiltonian, self._choice.is_fixed, lag, longer_steps=self._counts_step_error)

    def _is_mispredicted(self) -> bool:
        """Return whether the companion's grid lacks far more of the state than the prediction has allowed."""
        psi = self.rule.splitting.state().psi
        cut = cut_to_the_companion(self._choice, self.hamiltonian, psi)
        return distance(self.hamiltonian, psi, cut, self._masses()) > GAIN * self._aim.error

    def _tightened_stepping(self) -> Stepping:
        stepping = self._given_stepping
        if not self._counts_step_error:
            return stepping
        tolerance = min(stepping.accepted_error, STEP_SHARE * self.accuracy) * self._check.tightening
        return replace(stepping, tolerance=max(tolerance, 1e-14))

    # Steps.

    def advance(self) -> None:
        self._is_due_before_a_try = None
        super().advance()
        check = self._check
        splitting = self.rule.splitting
        is_the_first = not check.work
        check.stages += splitting.scheme.stages
        check.work += splitting.scheme.stages * _work_of_a_stage(self.hamiltonian)
        if not self._companion:
            return
        self._companion.follow(splitting)
        if self._aim.has_a_far_pump and not check.has_kept_seeds and self._repeat_with_seeds():
            return
        is_late = self.state.time - check.compared_at > (self.stepping.t_end - self.rule.start) / STRETCHES
        is_due = self._companion.is_level and check.stages >= STAGES_BETWEEN_COMPARISONS
        if is_the_first or is_due or is_late or self.rule.is_finished:
            self._compare()

    def is_due(self, interval: float) -> bool:
        if self._is_due_before_a_try:
            return self._is_due_before_a_try(interval)
        return self.rule.is_due(interval)

    def _move(self, shape: Shape, saved: dict[str, Any]) -> None:
        old = self._companion
        present = shape_of(self.hamiltonian)
        # Only a larger grid at rest holds its earlier state too.
        if old and (shape.count < present.count or shape.comoving or present.comoving):
            old.catch_up(self.rule.splitting)
        super()._move(shape, saved)
        if old:
            self._companion = self._new_companion(old.lag)
            self._companion.take(old.psi, old.hamiltonian)

    # The check.

    def _masses(self) -> Array:
        """Return the masses to which each component's error is relative.

        A component that others fill counts with them until the end, when it is known whether it has stayed faint.
        """
        hamiltonian = self.hamiltonian
        factor = dilation(hamiltonian, self.state.time)
        present = hamiltonian.masses(self.rule.splitting.state().psi)
        self._check.largest_masses = np.maximum(factor * present, self._check.largest_masses).tolist()
        largest = np.divide(self._check.largest_masses, factor)
        masses = masses_of_groups(hamiltonian, present)
        if self.rule.is_finished:
            masses = np.minimum(masses, largest)
        return np.asarray(np.maximum(masses, FAINTEST_RIPPLES * masses_of_groups(hamiltonian, largest)))

    def _compare(self) -> None:
        companion = self._companion
        assert companion
        check = self._check
        companion.catch_up(self.rule.splitting)
        gap = companion.distance_from(self.rule.splitting.state().psi, self._masses())
        has_parted_now = gap / GAIN > self.accuracy and not check.has_parted
        if has_parted_now and self._retry_more_exactly(gap):
            return
        check.compared_at = self.state.time
        check.stages = 0
        check.error = max(check.error, gap / GAIN)
        if gap > 0.9:  # they have nothing in common any more
            check.error = 1.0
            self._companion = None
        self._choice.state.estimated_error = check.error
        if has_parted_now:
            check.has_parted = True
            self._relax_the_aim()
        if not check.has_parted:
            check.reliable_until = self.state.time

    def _retry_more_exactly(self, gap: float) -> bool:
        """Return whether a second try has reached this time with the accuracy. The run then goes on from that."""
        check = self._check
        if self._restart is None or self._choice.state.limit or self._collapse_factor() > BEGINNING_COLLAPSE:
            return False
        done = (self.state.time - self.rule.start) / (self.stepping.t_end - self.rule.start)
        # Errors that only add up need about that share. Each try allows for a faster growth, but for a jump's cost.
        share = max(done, 1 / GAIN)
        has_jumps = shape_of(self.hamiltonian).sampling.takes_means
        if has_jumps:
            tightening = check.tightening * (share / ROOM**2)
        else:
            tightening = check.tightening * (share / 4) ** (1 + check.tries)
        margin = self._aim.margin
        if self._is_mispredicted():
            margin *= ROOM**2
        error = gap / GAIN
        while check.tries < MOST_TRIES and check.work < MOST_WORK / 2:
            check.tries += 1
            tightening = max(tightening * self.accuracy / error, self._tightest_aim / self.accuracy)
            other = self._repeated(tightening, margin)
            if other is None:
                break
            check.work += other._check.work
            if other._check.has_parted:
                margin *= ROOM**2
                error = other._check.error
                tightening /= GAIN
            elif self._distance_from(other) > GAIN * gap:
                break  # it is another motion, as from another of several equal ground states
            else:
                self._take_over(other)
                return True
        check.tries = MOST_TRIES
        return False

    def _repeat_with_seeds(self) -> bool:
        """Go on from a repeat that holds the faintest tails, and return whether there is one.

        A far pump lets those grow. The run and its companion have both lost them, so they would agree.
        """
        if self.stepping.precision == "single":
            raise InputError(
                f"a far gain lets tails of ψ grow that are below the rounding of single precision: {REMEDY}"
            )
        self._check.has_kept_seeds = True
        if self._restart is None or self._check.has_parted or self._check.tries >= MOST_TRIES:
            return False
        other = self._repeated(self._check.tightening, self._aim.margin)
        if other is None or other._check.has_parted:
            return False
        self._take_over(other)
        return True

    def _repeated(self, tightening: float, margin: float) -> "CheckedMotion | None":
        """Repeat the run up to the present time, or up to where it parts too.

        Return None if it fails or takes too much work.
        """
        assert self._restart
        time = self.state.time
        with suppress(InputError, NumericsError):
            other = self._restart(tightening, margin, time, self._aim.has_a_far_pump)
            while other.state.time < time - 1e-9 * (time - self.rule.start) and not other._check.has_parted:
                if other._check.work + self._check.work > MOST_WORK:
                    return None
                other.advance()
                words = f"repeating the run more exactly: t = {time_text(other.state.time)} of {time_text(time)}"
                self._choice.attend_to(words, other.hamiltonian)
            if not other._check.has_parted:
                other._compare()
            return other
        return None

    def _distance_from(self, other: "CheckedMotion") -> float:
        time = self.state.time
        own = moved_at(time, self.rule.splitting.state().psi, self.hamiltonian, other.hamiltonian)
        masses = self._masses() * dilation(self.hamiltonian, time) / dilation(other.hamiltonian, time)
        return distance(other.hamiltonian, other.rule.splitting.state().psi, own, masses)

    def _take_over(self, other: "CheckedMotion") -> None:
        self._is_due_before_a_try = self.rule.is_due
        own = self._check
        self._check = replace(other._check, tries=own.tries, work=own.work, has_kept_seeds=own.has_kept_seeds)
        self._aim = replace(other._aim, has_a_far_pump=self._aim.has_a_far_pump or other._aim.has_a_far_pump)
        self._stretch = other._stretch
        self._looks = other._looks
        self._companion = other._companion
        self.better_start = other.better_start
        self._choice.state.estimated_error = self._check.error
        self._choice.state.limit = other._choice.state.limit
        self.stepping = self._tightened_stepping()
        self._go_on_from(self._choice.enter(other.hamiltonian), other.rule.splitting.state().psi, other.rule.save())

    def _relax_the_aim(self) -> None:
        """Let the run go on at its first cost, since in chaos a tighter aim has bought all that it can."""
        if self._check.tightening == 1 or self._restart is None or self.rule.is_finished:
            return
        self._is_due_before_a_try = self.rule.is_due
        self._check.tightening = 1.0
        self._aim.error = self.accuracy
        self._aim.margin = 1.0
        self.stepping = self._tightened_stepping()
        self._go_on_from(self.hamiltonian, self.rule.splitting.state().psi, self.rule.save())

    # What the stage asks.

    def expect_changes(self) -> None:
        """Let the companion catch up first.

        A callback may change what a function of time returns, also for the steps that the companion still owes.
        """
        super().expect_changes()
        if self._companion and self.hamiltonian.varies and not self.stepping.formulas:
            self._companion.catch_up(self.rule.splitting)

    def _mix(self, matrix: Array) -> None:
        """Mix the companion's components too. No second try could repeat that."""
        self._check.tries = MOST_TRIES
        companion = self._companion
        if companion:
            companion.catch_up(self.rule.splitting)
            parts = np.stack(companion.hamiltonian.grid.split(companion.psi))
            companion.psi = np.tensordot(matrix, parts, 1).reshape(companion.psi.shape)

    def save(self) -> Saved:
        saved = super().save()
        saved.numbers["check"] = asdict(self._check)
        if self._companion:
            saved.numbers["companion"] = asdict(self._companion.lag)
            saved.fields["companion"] = self._companion.packed()
        return saved

    def summary(self) -> dict[str, float]:
        return {"reliable_until": self._check.reliable_until}

    def warnings(self, now: Measurement) -> dict[str, str]:
        found = super().warnings(now)
        if self._choice.state.limit and self.rule.is_finished and self._check.error > GAIN * self.accuracy:
            found["resolution at the end"] = f"the error of ψ has grown to about {self._check.error:.0e}"
        if self._check.has_parted:
            found.setdefault(
                "resolution",
                f"ψ has grid.accuracy = {self.accuracy:g} only until t = {time_text(self._check.reliable_until)}, "
                "since the motion magnifies small errors. If it is chaotic, trust only averages after that"
                + (f". Else {REMEDY}" if self.stepping.precision == "single" else ""),
            )
        return found


def _work_of_a_stage(hamiltonian: Hamiltonian) -> float:
    """Return the work of a stage, in points.

    Its calls cost as much as 6,000 points, and a convolution or a loss as much as some kinetic steps.
    """
    is_dear = (
        hamiltonian.feels_nonlocal_potential
        or hamiltonian.dissipations
        or not hamiltonian.has_known_phases
        or hamiltonian.reservoir
    )
    return (shape_of(hamiltonian).count + 6000) * (3 if is_dear else 1)
