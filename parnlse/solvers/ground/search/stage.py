"""The stage that chooses where the relaxation on the user's grid starts.

A problem with one minimum is solved on ever finer grids. One with many first has a survey: a short descent from each
of many starts, on the coarsest grid that resolves them. The best few then go up through the grids together.
"""

from collections.abc import Sequence
from math import prod, sqrt

import numpy as np

from ....arrays import Array
from ....errors import DensityOutOfRange
from ....hamiltonian import Hamiltonian
from ....hamiltonian.health import has_collapsed
from ....hamiltonian.observables import Measurement, measure
from ....initial.shapes import mean_position, total_density
from ....numerics.parallel.regridding import regrid
from ....operators import Wave
from ...stage import Files, Record, Saved, Stage
from .. import levels
from ..constraint import MassConstraint
from ..convexity import attracts, has_one_minimum, may_collapse
from ..descent import Descent
from ..descent_memory import Memory
from ..guess import guess
from ..settings import Settings
from ..wells import Well, wells
from ..zero_modes import shifted, uniform_axes
from .first_plan import first_plan
from .phases import with_standard_phases
from .plan import COMPARABLE, ROUGH, SAME, SAME_LATTICE, Candidate, SearchPlan
from .starts import PLAIN, SHAKEN, Starts
from .verdicts import cannot_improve, has_escaped, has_spread, is_collapsing

# A start has so many iterations in the survey, and a candidate so many on each grid after it.
SURVEY_ITERATIONS = 200
CANDIDATE_ITERATIONS = 500
# In a rotating frame, a start that may still win has this many.
LATTICE_ITERATIONS = 600
# A descent is measured every so many iterations.
LOOK_EVERY = 25
# Rounding hides this share of the mass in the tail of the spectrum.
EXACT_TAIL = 1e-22
# The survey ends once so many starts have reached the lowest minimum.
ENOUGH_HITS = 12
MOST_WELLS = 16
_CANDIDATE = "candidate_"


class MultiStartSearch(Stage):
    """The search from many starts. Its states are on the grid of the moment, until it is finished."""

    name = "ground_state"  # the summary counts its time as part of that
    files = Files("exploration")
    shows_states = False
    saves_little = True

    def __init__(
        self, hamiltonian: Hamiltonian, settings: Settings, seed: int, record: Record, stored: tuple[Wave, Saved] | None
    ) -> None:
        self.hamiltonian = hamiltonian
        self.record = record
        self.resumed = stored is not None
        self._settings = settings
        self._seed = seed
        self._is_convex = has_one_minimum(hamiltonian)
        self._mass = MassConstraint(hamiltonian, settings.mass).mass
        self._wells: list[Well] = []
        if attracts(hamiltonian):
            self._wells = wells(hamiltonian, max(MOST_WELLS, (settings.starts or 0) // 2))
        self._fields: dict[int, Array] = {}  # of the candidates, by start
        rotates = hamiltonian.frame.rotates
        self._same_within = SAME_LATTICE if rotates else SAME
        self._survey_iterations = LATTICE_ITERATIONS if rotates else SURVEY_ITERATIONS
        self._result: Array | None = None
        self._current_descent: Descent | None = None
        if stored:
            self._resume(*stored)
        elif self._is_convex:
            self._plan = SearchPlan(levels.coarsest(hamiltonian.grid), in_survey=False)
            self._enter_grid(self._plan.points if settings.method == "cg" else hamiltonian.grid.points)
            self._fields[PLAIN] = guess(self._level, MassConstraint(self._level, settings.mass))
            self._plan.waiting = [Candidate(PLAIN)]
            self._begin_candidate()
        else:
            self._plan = first_plan(hamiltonian, MassConstraint(hamiltonian, settings.mass), self._wells)
            self._begin_survey(self._plan.points)

    @property
    def _descent(self) -> Descent:
        assert self._current_descent
        return self._current_descent

    @staticmethod
    def has_saved(saved: Saved) -> bool:
        """Tell whether it was a search that saved this."""
        return "search" in saved.numbers

    def save(self) -> Saved:
        descent = self._descent.memory.saved()
        candidates = {f"{_CANDIDATE}{start}": psi for start, psi in self._fields.items()}
        return Saved(descent.numbers | {"search": self._plan.saved()}, descent.fields | candidates)

    def _resume(self, state: Wave, saved: Saved) -> None:
        self._plan = SearchPlan.restored(saved.numbers["search"])
        self._enter_grid(self._plan.points)
        for name in [name for name in saved.fields if name.startswith(_CANDIDATE)]:
            self._fields[int(name.removeprefix(_CANDIDATE))] = saved.fields.pop(name)
        self._current_descent = Descent(self._level, state.psi, Settings(self._settings.mass), Memory.restored(saved))

    @property
    def count(self) -> int:
        return self._plan.total_iterations

    @property
    def is_finished(self) -> bool:
        return self._result is not None

    def advance(self) -> None:
        self._plan.total_iterations += 1
        action = self._iterate
        while True:
            try:
                action()
                return
            except DensityOutOfRange:
                is_plain = self._plan.start == PLAIN
                if not self._plan.in_survey or (is_plain and self._level is self.hamiltonian):
                    raise
                # A coarse mesh may be the cause. Any other start has gone astray, as one that collapses has.
                action = self._refine_the_survey if is_plain else self._leave_start

    def _iterate(self) -> None:
        measurement = self._end_of_descent()
        if measurement is None:
            self._descent.advance()
        elif self._plan.in_survey:
            self._after_start(measurement)
        else:
            self._after_candidate(measurement)

    def _refine_the_survey(self) -> None:
        self._begin_survey(levels.doubled(self._plan.points, self.hamiltonian.grid))

    def _end_of_descent(self) -> Measurement | None:
        """Return the state's measurement, if this grid has no more to give it."""
        plan = self._plan
        descent = self._descent
        minimiser = self._descent.minimiser
        memory = descent.memory
        residual = minimiser.error / descent.unit
        limit = self._survey_iterations if plan.in_survey else min(CANDIDATE_ITERATIONS, self._settings.iteration_limit)
        wanted = max(descent.tolerance / descent.unit / 2, 0 if plan.has_one_candidate else COMPARABLE)
        is_over = minimiser.iteration >= limit or residual <= wanted
        may_suffice = plan.has_one_candidate and residual <= memory.aim
        if not (is_over or may_suffice or (minimiser.iteration + 1) % LOOK_EVERY == 0):
            return None
        measurement = measure(self._level, descent.current())
        if plan.has_one_candidate:  # the next grid would undo what is below this one's own error
            memory.aim = min(0.01 * sqrt(max(measurement.tail)), 1e-3)
            is_over |= residual <= 3 * memory.aim
        elif plan.in_survey and plan.start > SHAKEN:
            now = self._candidate(plan.start, measurement)
            is_over |= cannot_improve(plan, now, descent.gain_since_last_look(), self._same_within)
        is_lost = has_collapsed(measurement) and (plan.in_survey or may_collapse(self.hamiltonian))
        return measurement if is_over or is_lost else None

    def _after_start(self, measurement: Measurement) -> None:
        plan = self._plan
        found = self._candidate(self._plan.start, measurement)
        if not self._is_astray(found, measurement):
            if plan.plain and self._has_spread(plan.plain, found):  # a bound state is wanted, even a metastable one
                self._forget_minima()
                plan.plain = found
            may_win = not plan.done or found.energy < plan.done[0].energy + 0.03 * found.scale
            if may_win:
                finer = levels.resolving(plan.points, measurement.tail, self.hamiltonian.grid)
                if finer != plan.points:
                    self._begin_survey(finer)
                    return
            if plan.start == SHAKEN and plan.done and found.is_below(plan.done[0]):
                self._forget_minima()  # the plain start ended on a saddle
            if self._starts.is_a_hop(plan.start) and plan.twin_of(found, self._same_within):
                found.hits = 0  # a way back is no sign that the minimum is easy to find
            self._keep(found)
        if plan.start == PLAIN:
            plan.plain = found
        self._leave_start(is_the_last=plan.start == PLAIN and has_collapsed(measurement))

    def _forget_minima(self) -> None:
        self._plan.done = []
        self._plan.distinct = 0

    def _leave_start(self, *, is_the_last: bool = False) -> None:
        plan = self._plan
        plan.start += 1
        if plan.start < self._wanted_starts() and not is_the_last:
            self._begin_descent(self._next_start())
        else:
            plan.in_survey = False
            plan.waiting = plan.done
            plan.done = []
            self._begin_candidate()

    def _next_start(self) -> Array:
        index = self._plan.start
        if self._starts.is_a_hop(index):
            return self._starts.hop(index, [self._fields[each.start] for each in self._plan.done])
        return self._starts(index, self._fields[PLAIN] if index == SHAKEN else None)

    def _wanted_starts(self) -> int:
        plan = self._plan
        if self._settings.starts:
            return self._settings.starts
        if not plan.done:
            return self._starts.count(plan.distinct, None)
        lowest = plan.done[0]
        distinct = min(plan.distinct, 2) if lowest.hits >= ENOUGH_HITS else plan.distinct
        return self._starts.count(distinct, lowest.start)

    def _after_candidate(self, measurement: Measurement) -> None:
        plan = self._plan
        finest = self.hamiltonian.grid
        earlier = plan.waiting.pop(0)
        found = self._candidate(earlier.start, measurement, earlier.hits)
        is_the_only_one = not (plan.waiting or plan.done)
        if is_the_only_one or not self._is_astray(found, measurement):
            self._keep(found)
        if not plan.waiting:
            if self._level is self.hamiltonian:
                self._finish()
                return
            plan.waiting = plan.done
            plan.done = []
            layout = self._level.grid.layout
            tail = max(each.tail for each in plan.waiting)
            is_exact = tail < EXACT_TAIL and (plan.accuracy < 1e-12 or self.hamiltonian.nonlocal_operator is None)
            plan.accuracy = min(tail**2, ROUGH)  # twice the points give up to four times the digits
            self._enter_grid(finest.points if is_exact else levels.doubled(plan.points, finest))
            self._fields = {start: regrid(psi, layout, plan.points) for start, psi in self._fields.items()}
        self._begin_candidate()

    def _begin_survey(self, points: Sequence[int]) -> None:
        old = self._plan
        self._plan = SearchPlan(list(points), True, ROUGH, old.widths, old.rival, total_iterations=old.total_iterations)
        self._fields = {}
        self._enter_grid(points)
        self._begin_descent(self._starts(PLAIN))

    def _begin_candidate(self) -> None:
        plan = self._plan
        if self._level is self.hamiltonian and plan.has_one_candidate:
            plan.done = plan.waiting
            plan.waiting = []
            self._finish()
        else:
            self._begin_descent(self._fields.pop(plan.waiting[0].start))

    def _begin_descent(self, psi: Array) -> None:
        self._current_descent = None  # its arrays go before the new ones come
        self._current_descent = Descent(self._level, self._centred(psi), Settings(self._settings.mass))

    def _finish(self) -> None:
        self._current_descent = None
        self._result = self._centred(self._fields[self._plan.done[0].start])
        self._fields = {}
        has_open_phases = self.hamiltonian.spin_interactions or not self.hamiltonian.dispersion.is_free
        if has_open_phases and np.iscomplexobj(self._result):
            self._result = with_standard_phases(self.hamiltonian, self._result)
        self.record.minima = self._plan.minima()

    def _enter_grid(self, points: Sequence[int]) -> None:
        self._current_descent = None
        plan = self._plan
        self._level = self.hamiltonian.coarsened(points, self._plan.accuracy)
        plan.points = list(points)
        self._starts = Starts(
            self._level,
            MassConstraint(self._level, self._settings.mass),
            self._seed,
            self._wells,
            plan.widths,
            plan.rival,
        )
        self._uniform_axes = [] if self._is_convex else uniform_axes(self._level)

    def _centred(self, psi: Array) -> Array:
        """Return ψ in the middle of the box, along the axes where nothing holds it."""
        if not self._uniform_axes:
            return psi
        grid = self._level.grid
        middle = mean_position(grid, total_density(grid, psi), on_circles=True)
        for axis in self._uniform_axes:
            if self._level.dispersion.is_lattice[axis]:
                middle[axis] = grid.spacing[axis] * int(middle[axis] / grid.spacing[axis])
            if abs(middle[axis]) > 1e-13 * grid.half_width[axis]:
                psi = shifted(self._level, psi, axis, -middle[axis])
        return psi

    def _candidate(self, start: int, measurement: Measurement, hits: int = 1) -> Candidate:
        point = self._descent.minimiser.point
        residual = self._descent.minimiser.error / self._descent.unit
        scale = point.scale * self._mass
        return Candidate(start, point.energy, scale, residual, max(measurement.tail), max(measurement.edge), hits)

    def _is_astray(self, found: Candidate, measurement: Measurement) -> bool:
        """Tell whether a candidate has collapsed, or left the trap, where the plain start did not.

        The metastable state is the one that is wanted.
        """
        plain = self._plan.plain
        if plain is None or found.start == PLAIN:
            return False
        if has_escaped(found, plain) or self._has_spread(found, plain):
            return True
        return is_collapsing(measurement, plain) and may_collapse(self.hamiltonian)

    def _has_spread(self, found: Candidate, other: Candidate) -> bool:
        return has_spread(found, other) and attracts(self.hamiltonian)

    def _keep(self, found: Candidate) -> None:
        plan = self._plan
        fields = self._fields | {found.start: self._descent.minimiser.psi}
        plan.keep(found, self._same_within)
        self._fields = {each.start: fields[each.start] for each in (*plan.done, *plan.waiting)}

    def look(self) -> Wave:
        if self._result is not None:
            return Wave(
                self._result, np.broadcast_to(0.0, self.hamiltonian.grid.local_shape), grid=self.hamiltonian.grid
            )
        return self._descent.current()

    def progress(self) -> tuple[str, float]:
        """Return a label and the share done. The survey counts as half, and the grids after it by their sizes."""
        plan = self._plan
        size = " × ".join(map(str, self._plan.points))
        if plan.in_survey:
            count = self._wanted_starts()
            lowest = f", lowest energy {plan.done[0].energy:.7g}" if plan.done else ""
            return f"search: start {plan.start + 1} of {count} on {size} points{lowest}", plan.start / count / 2
        count = len(plan.done) + len(plan.waiting)
        share = prod(plan.points) / prod(self.hamiltonian.grid.points) * (len(plan.done) + 0.5) / (count + 0.5)
        return f"search: candidate {min(len(plan.done) + 1, count)} of {count} on {size} points", (1 + share) / 2
