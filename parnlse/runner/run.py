"""The one description of a run. A case and a call from Python only build it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..box import Box
from ..errors import InputError
from ..formulas.coverage import LATTICE, require_coverage
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..hamiltonian.observables import UsersObservables, refuse_taken_names, try_users
from ..initial.changes import Changes
from ..initial.folding import refuse_folded_copies, refuse_folded_start
from ..initial.scaling import power_of_the_mass
from ..numerics import loops
from ..numerics.parallel import limits
from ..numerics.parallel.world import ALONE, Comm, on_root
from ..operators import Space, Wave
from ..operators.inputs import Footprint
from ..solvers import Calculation, DynamicsTask, GroundStateTask, ModesTask, Task
from ..solvers.dynamics.precision import refuse_faint, require_above_the_rounding
from ..solvers.grids.chosen import ChosenGrid
from ..solvers.grids.first_scale import likely_mass
from ..solvers.grids.given import GivenGrid
from ..solvers.grids.size_limits import Limits
from ..solvers.task import Position
from . import resources
from .first_state import Start
from .observers import Output
from .origins import Guess

# A chosen grid may fill the first share of the memory in a batch job or up to a given limit, and else the second.
USABLE = 0.8
USABLE_BESIDE_OTHERS = 0.5
_BATCH_JOBS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")


def usable_share(box: Box) -> float:
    has_a_limit = box.choice and box.choice.max_points
    is_batch_job = any(name in os.environ for name in _BATCH_JOBS)
    return USABLE if has_a_limit or is_batch_job else USABLE_BESIDE_OTHERS


@dataclass(frozen=True)
class Run:
    """A run is a value: making one allocates no field."""

    box: Box
    start: Start
    tasks: Sequence[Task]
    output: Output = field(default_factory=Output)
    observables: UsersObservables = field(default_factory=dict)
    # These are the masses that the user has asked for, by key.
    masses: Mapping[str, Any] = field(default_factory=dict)
    # The messages of a case name their section. This is the section that holds each task's terms, by task.
    sections: Mapping[str, str] | None = None
    # This is what the start and the observables keep in memory.
    footprint: Footprint = field(default_factory=dict)

    @property
    def has_time(self) -> bool:
        return any(task.has_time for task in self.tasks)

    @property
    def is_all_single(self) -> bool:
        """Tell whether the run has only dynamics in single precision, on a given grid."""
        return self.tasks[0].precision == "single" and not self.box.choice

    def on(self, space: Space) -> Calculation:
        """Set the run up on a space.

        Refuse all faults but those of the start, which `Calculation.begin` loads. Collective.
        """
        loops.compile_all(space.grid.comm, self.tasks[-1].precision)
        tasks = [(task, self._checked_hamiltonian(task, space)) for task in self.tasks]
        first_task, hamiltonian = tasks[0]
        last_changes = self.tasks[-1].changes if isinstance(self.tasks[-1], DynamicsTask) else None
        if any(copy.mass for each in (self.start.changes, last_changes) if each for copy in each.copies):
            power_of_the_mass(hamiltonian, with_its_trap=not first_task.has_time)
        if any(f"{name}_imag" in self.observables for name in self.observables):  # a complex value would clash
            try_users(hamiltonian, self.observables)

        def first_state() -> Wave:
            with self._naming("initial"):
                if isinstance(grids, ChosenGrid):
                    return self.start.state_on_its_grid(grids, hamiltonian, first_task)
                return self.start.state(hamiltonian, first_task)

        grids = GivenGrid()
        if self.box.choice:
            memory = space.grid.minimum(usable_share(self.box) * limits.share_of_memory(space.grid.comm))
            has_room = partial(self._fits, ranks=space.grid.comm.size, memory=memory)
            grids = ChosenGrid(
                Limits(self.box, has_room), lambda: position.record, partial(self._without_output, space)
            )
        position = Position(grids, self.observables)
        position.record.warnings = self.warnings()
        return Calculation(tasks, first_state if self.start.source else None, position)

    def _fits(self, box: Box, ranks: int, memory: float) -> bool:
        return resources.array_bytes(replace(self, box=box), ranks) + resources.INTERPRETER_BYTES < memory

    def _without_output(self, space: Space) -> Calculation:
        """Set the same run up with no output."""
        return replace(self, tasks=self.tasks_for_the_last_state, observables={}).on(space)

    @property
    def tasks_for_the_last_state(self) -> list[Task]:
        """Return the tasks without bands, and with modes only if the dynamics need them or nothing else is asked."""
        last = self.tasks[-1]
        excites = isinstance(last, DynamicsTask) and last.changes and last.changes.excite
        if not excites and len(self.tasks) > 1:
            return [task for task in self.tasks if not isinstance(task, ModesTask)]
        return [task.without_bands() if isinstance(task, ModesTask) else task for task in self.tasks]

    def sized(self, comm: Comm) -> "Run":
        """Return the run with its first grid, if that is to be chosen. Collective."""
        self._refuse_values_below_single_precision()
        first = self.tasks[0]
        if isinstance(first, GroundStateTask) and isinstance(self.start.source, Guess | None) and not first.first_mass:
            goal = first.settings.chemical_potential
            if goal is not None:
                mass = on_root(comm, partial(likely_mass, self.box, first.equation, goal))
                start = replace(self.start, source=Guess(mass) if self.start.source else None)
                return replace(self, start=start, tasks=[replace(first, first_mass=mass), *self.tasks[1:]]).sized(comm)
        if first.has_time:
            self.start.require_the_same_shares(self.box.units)
        if not self.box.choice:
            on_root(comm, self._refuse_an_aliased_start)
            return self
        last = self.tasks[-1]
        if isinstance(last, DynamicsTask) and last.keys_of_fixed_waves:
            key = last.keys_of_fixed_waves[0]
            raise InputError(f"{key} acts on the waves of one grid, so it needs grid.half_width and grid.points")
        start = self.start.in_its_frame(self.box, first)
        with self._naming("initial" if start.source else "model"):
            half_width, points = on_root(comm, lambda: start.first_grid(self.box, first))
        box = replace(self.box, half_width=half_width, points=points)
        tasks = [replace(task, moves_its_state=True) if isinstance(task, ModesTask) else task for task in self.tasks]
        return replace(self, box=box, start=start, tasks=tasks)

    def _changes_before(self, dynamics: DynamicsTask) -> list[Changes]:
        """Return the changes that the dynamics begin with. Those of the start count only if no other task is first."""
        of_the_start = self.start.changes if len(self.tasks) == 1 else None
        return list(filter(None, (dynamics.changes, of_the_start)))

    def _refuse_values_below_single_precision(self) -> None:
        last = self.tasks[-1]
        if not isinstance(last, DynamicsTask) or last.precision != "single":
            return
        require_above_the_rounding("grid.accuracy", self.box.choice.accuracy if self.box.choice else None)
        require_above_the_rounding("dynamics.tolerance", last.stepping.tolerance)
        for changes in self._changes_before(last):
            for noise in np.ravel(changes.noise or 0.0):
                refuse_faint("noise is", noise)
            if changes.excite:
                refuse_faint("excite.amplitude is", abs(changes.excite.amplitude))

    def _refuse_an_aliased_start(self) -> None:
        """Refuse a start of dynamics whose waves are too short for the mesh. A guess may well have such waves."""
        last = self.tasks[-1]
        if not isinstance(last, DynamicsTask) or "resolution" in self.output.ignore:
            return
        components = last.equation.components
        for changes in self._changes_before(last):
            refuse_folded_copies(self.box, changes.copies, components.names, components.particle_masses)
        if len(self.tasks) == 1 and self.start.source and self.start.source.is_bare:
            with self._naming("initial"):
                for function in self.start.source.functions(Grid.of(replace(self.box, process_grid=None), ALONE)):
                    refuse_folded_start(self.box, function)

    def _checked_hamiltonian(self, task: Task, space: Space) -> Hamiltonian:
        time = self.start.time if task.has_time else 0.0
        with self._naming(self.sections[task.name] if self.sections else ""):
            hamiltonian = Hamiltonian.on(space, task.equation)
            refuse_taken_names(hamiltonian, self.observables)
            if self.box.choice and None in self.box.choice.half_width:
                _require_a_free_box(hamiltonian)
            if self.box.choice:
                hamiltonian.dispersion.require_a_choice_of_mesh(time or 0.0)
            if time is not None:
                for formula in task.equation.formulas:
                    require_coverage(formula, self.box.lattice(LATTICE), time, task.end or 0.0)
                hamiltonian.check(time)
        if time is not None:
            with self._naming(task.name):
                task.check(hamiltonian, time)
        return hamiltonian

    def warnings(self) -> dict[str, str]:
        """Return the warnings that follow from the description alone, by check."""
        number = self.box.units.number if self.box.units else None
        if not number or "mass" in self.output.ignore:
            return {}
        for key, mass in self.masses.items():
            total = float(np.sum(mass))
            if not np.isclose(total, 1):
                message = (
                    f"{key} = {total:.6g} stands for {total * number:.6g} atoms, since a mass of 1 is all {number:g}"
                )
                return {"mass of the atoms": message}
        return {}

    def _naming(self, section: str) -> AbstractContextManager[None]:
        return nullcontext() if self.sections is None else naming(section)


def _require_a_free_box(hamiltonian: Hamiltonian) -> None:
    if hamiltonian.has_an_absorber:
        raise InputError("an absorber lines a given box, so it needs grid.half_width along every axis")
    if hamiltonian.boundary != hamiltonian.grid.boundary:
        raise InputError("the methods 'fft' and 'dst' make the box part of the problem, so they need grid.half_width")


@contextmanager
def naming(section: str) -> Iterator[None]:
    """Report any fault of the input as one in this section of a case."""
    try:
        yield
    except InputError as error:
        raise InputError(f"in [{section}]: {error}") from None
