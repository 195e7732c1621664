"""The task of finding a ground state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...arrays import Array
from ...box import Box
from ...errors import InputError, NotConverged
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import measure, try_users
from ...initial.shapes import mass_of
from ...operators import Wave
from ..stage import Stage
from ..task import Needs, Position, Task, require_stationary_states, state_bytes, stationary_bytes
from .constraint import MassConstraint
from .convexity import attracts, forms_patterns, has_one_minimum, is_repulsive
from .defects import asked_for, count_defects
from .descent import Descent
from .descent_memory import Memory
from .fixed_potential import (
    Approach,
    along_its_branch,
    by_newtons_method,
    is_near,
    most_stationary,
    on_its_own_branch,
    with_the_mean_potential,
)
from .quasi_newton import remembered_steps
from .relaxation import MOST_ESCAPES, Relaxation
from .search.plan import kept_candidates
from .search.stage import MultiStartSearch
from .settings import Settings

# A descent has three fields like ψ beside it: the gradient, the direction and a work field.
# The gradient flow has one more.
WORK_FIELDS = 3
# Two nonlocal potentials and the symbol of the kinetic term take this many bytes for each point.
SHARED_BYTES = 20
# MINRES needs this many more fields like ψ, with the state before the step and the Hessian's own.
NEWTON_FIELDS = 9
# A soliton has at least this squared overlap with a guess of about its width.
SAME_SOLITON = 0.5
# With more than this share of its mass or its peak at the end of the mesh or the box, a state is made by the grid.
ROUGHLY_HELD = 1e-3


@dataclass(frozen=True)
class GroundStateTask(Task):
    """The task of finding a ground state. Without a start, a search with this `seed` chooses one."""

    name = "ground_state"

    settings: Settings
    seed: int = 0
    has_guess: bool = False
    ignores_the_edge: bool = False
    # If this is set, the task goes on downhill from a saddle that the guess has not asked for. A search always does.
    leaves_saddles: bool = False
    # If this is set, the guess is a minimum at a scan's last value. Then its vortices ask for nothing.
    follows_a_minimum: bool = False
    first_mass: float | None = None  # of a search for a state with a given chemical potential

    def __post_init__(self) -> None:
        require_stationary_states(self.equation)

    @property
    def _settings(self) -> Settings:
        """Return the settings, with "cg" in place of a Newton's method that has no guess to stay near."""
        settings = self.settings
        if settings.method == "newton" and not self.has_guess:
            settings = replace(settings, method="cg", max_iterations=None)
        return settings.at_the_mass(self.first_mass, settings.method) if self.first_mass else settings

    def needs(self, box: Box, start_is_complex: bool) -> Needs:
        equation = self.equation
        state = state_bytes(equation)
        field = stationary_bytes(equation, box, start_is_complex)
        count = equation.components.count
        kept = 2 * remembered_steps(box.points)
        if not is_repulsive(equation.traits(box)):  # other candidates, or the directions of the zero modes
            kept += box.dimension if self.has_guess else kept_candidates(box.points, in_survey=False)
        least = state + (16 * count if self.settings.method == "cg" else 0)
        work = WORK_FIELDS + (NEWTON_FIELDS if self._settings.method == "newton" else kept)
        work += count > 1  # the state to which a step of a mixture retreats
        return Needs((1 + work) * field + 8 * count + SHARED_BYTES, state, least, state + kept * field)

    def check(self, hamiltonian: Hamiltonian, time: float) -> None:
        hamiltonian.dispersion.require_a_lower_bound(0.0, "a ground state")
        constraint = MassConstraint(hamiltonian, self.settings.mass)
        if self.settings.chemical_potential is not None and len(constraint.groups) > 1:
            raise InputError("chemical_potential is that of one component, or of some that a coupling joins: give mass")

    def accept(self, hamiltonian: Hamiltonian, start: Wave) -> None:
        if self.settings.chemical_potential is not None:  # the guess's own mass counts
            mass_of(hamiltonian.grid, hamiltonian.clear_walls(start.psi))
            return
        MassConstraint(hamiltonian, self.settings.mass).rescale(hamiltonian.clear_walls(start.psi))

    def stages(self, hamiltonian: Hamiltonian, position: Position) -> Iterator[Stage]:
        if position.state is None or MultiStartSearch.has_saved(position.saved):
            try_users(hamiltonian, position.observables)  # a fault in one of them must not wait for the search
            yield from self._searches(hamiltonian, position)
        yield self._relaxation(position.grids.current(hamiltonian), position)

    def _searches(self, hamiltonian: Hamiltonian, position: Position) -> Iterator[Stage]:
        """Yield a search, and another while what it finds is far from fitting a chosen grid."""
        if position.state is None:
            hamiltonian, psi = position.grids.before_the_search(hamiltonian, self._settings)
            if psi is not None:
                position.state = Wave(psi, psi.real)
                position.record.minima = [{"energy": 0.0, "starts": 1}]  # the relaxation enters its energy
                return
        while True:
            yield self._search(hamiltonian, position)
            assert position.state
            better = position.grids.for_another_search(hamiltonian, position.state.psi)
            if better is None:
                position.state.psi = position.grids.after_the_search(hamiltonian, position.state.psi, self._settings)
                return
            hamiltonian = better
            position.state = None

    def _search(self, hamiltonian: Hamiltonian, position: Position) -> MultiStartSearch:
        stored = (position.take_state(), position.take_saved()) if position.state else None
        return MultiStartSearch(hamiltonian, self._settings, self.seed, position.record, stored)

    def _relaxation(self, hamiltonian: Hamiltonian, position: Position) -> Relaxation:
        saved = position.take_saved()
        psi = position.take_state().psi
        is_searched = bool(position.record.minima)
        settings = self._settings
        goal = self.settings.chemical_potential
        approach = None
        is_there = False
        if goal is not None:
            if saved.numbers:
                approach = Approach(**saved.numbers["approach"])
            elif self.first_mass:
                approach = Approach(self.first_mass, settings.method)
            else:
                hamiltonian, psi = position.grids.with_room(hamiltonian, psi)
                psi, approach = self._from_a_guess_toward(goal, hamiltonian, psi)
                is_there = approach.method == "newton"
                if is_there:
                    hamiltonian, psi = along_its_branch(hamiltonian, psi, goal, position.grids.fitted)
                    approach.mass = hamiltonian.grid.inner(psi, psi)
            settings = settings.at_the_mass(approach.mass, approach.method)
        if saved.numbers:
            descent = Descent(hamiltonian, psi, settings, Memory.restored(saved))
            if descent.memory.defects is None:  # an earlier release did not count them
                descent.memory.defects = 0 if is_searched else count_defects(hamiltonian.grid, psi)
        else:
            defects = 0
            if not (is_searched or self.follows_a_minimum):
                defects = asked_for(hamiltonian.grid, psi)
            if not (is_searched or is_there):
                hamiltonian, psi = position.grids.from_a_guess(hamiltonian, psi, settings)
            descent = Descent(hamiltonian, psi, settings)
            del psi  # the descent may have a real copy
            if is_searched:
                descent.inspect_the_wells()
            else:
                descent.keep_the_symmetry(roughly=position.grids.moves_states)
            may_escape = (is_searched or self.leaves_saddles) and not defects and settings.method != "newton"
            descent.memory.defects = defects
            descent.memory.escapes = MOST_ESCAPES if may_escape else 0
        # A gas that cannot bind itself, in a box whose edge the user ignores, is meant to be periodic.
        must_be_bound = attracts(hamiltonian) or not self.ignores_the_edge
        return Relaxation(descent, position, approach, must_be_bound=must_be_bound)

    def _from_a_guess_toward(self, goal: float, hamiltonian: Hamiltonian, psi: Array) -> tuple[Array, Approach]:
        """Return the guess on its way to a chemical potential.

        Newton's method finds the state near it. Where that fails, the minimum that the guess leads to is meant.
        """
        grid = hamiltonian.grid
        method = self.settings.method
        psi = with_the_mean_potential(hamiltonian, psi, goal)
        found = on_its_own_branch(hamiltonian, psi) if asked_for(grid, psi) else None
        if found is not None:
            return found, Approach(grid.inner(found, found), "newton")
        try:
            found = by_newtons_method(hamiltonian, psi, goal).astype(complex)
            is_meant = is_near(hamiltonian, psi, found) or asked_for(grid, psi) or not has_one_minimum(hamiltonian)
            now = measure(hamiltonian, hamiltonian.state(found))
            if method == "newton" or (is_meant and max(*now.tail, *now.edge) < ROUGHLY_HELD):
                return found, Approach(grid.inner(found, found), "newton")
        except NotConverged:
            if method == "newton":
                raise
        if attracts(hamiltonian) and not forms_patterns(hamiltonian):  # The guess may be a soliton of another μ.
            found = on_its_own_branch(hamiltonian, most_stationary(hamiltonian, psi), SAME_SOLITON)
            if found is not None:
                return found, Approach(grid.inner(found, found), "newton")
        return psi, Approach(grid.inner(psi, psi), method)
