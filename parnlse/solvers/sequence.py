"""The order of a run: the start, a ground state, its modes, changes to it, and dynamics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import Model, State
from ..model.observables import UsersObservables, measure, measure_users
from ..parallel.shared import private
from .evolution import Dynamics, Evolution
from .excitations import Excitations, ModeSettings, Spectrum, require_stationary
from .ground import Descent, Exploration, Memory, Relaxation, Settings
from .stage import Observer, Record, Stage, run_stage


@dataclass
class Problem:
    """What a case file and a call from Python both come down to.

    `solve` takes the large objects out of it, so that each is freed as soon as its stage is over.
    """

    start: Callable[[], State] | None  # the user's guess if there is one, or the state that the dynamics begin from
    search: tuple[Model, Settings] | None = None
    dynamics: Dynamics | None = None
    observables: UsersObservables = field(default_factory=dict)
    seed: int = 0  # of a search with no guess
    excitations: tuple[Model, ModeSettings] | None = None
    # Where a run stands that has begun.
    state: State | None = None
    record: Record = field(default_factory=Record)
    memory: Memory = field(default_factory=Memory)
    redefined: Sequence[str] = ()  # the observables whose formulas are not those of the stored run

    def begin(self) -> None:
        """Make the first state, unless there is one. Collective."""
        if self.state is None and self.start:
            self.state = self.start()
            if self.excitations and not self.search:
                require_stationary(self.excitations[0], self.state.psi)
        self.start = None
        if self.dynamics and self.state and self.dynamics.ends_before(self.state.time, self.state.step):
            raise InputError(
                f"dynamics.t_end = {self.dynamics.t_end:g} is before the time of the state, {self.state.time:g}"
            )

    def take_state(self) -> State:
        state, self.state = self.state, None
        assert state
        return state

    def take_memory(self) -> Memory:
        memory, self.memory = self.memory, Memory()
        return memory


def solve(problem: Problem, observers: Callable[[Stage], Sequence[Observer]]) -> State:
    """Run the stages that are left, each with its observers, and return the last one's state. Collective."""

    def run(stage: Stage) -> None:
        problem.state = run_stage(stage, observers(stage))

    problem.begin()
    record = problem.record
    if problem.search and record.stage in ("search", "ground_state"):
        if problem.state is None or record.exploration:
            run(_exploration(problem, *problem.search))
        run(_relaxation(problem, *problem.search))
    if problem.excitations and record.stage != "dynamics":
        run(Spectrum(*problem.excitations, problem.take_state().psi, record, problem.take_memory()))
    problem.search = problem.excitations = None
    problem.take_memory()
    if dynamics := problem.dynamics:
        state = problem.take_state()
        if record.stage != "dynamics" and dynamics.start:
            psi = state.psi
            if excite := dynamics.start.excite:
                assert isinstance(state, Excitations)
                psi = psi + excite.change(state.u, state.v)
            state = dynamics.changed(psi, state.time, state.step)
            del psi
        where: dict[str, Any] = {"grid": dynamics.model.grid, "components": dynamics.model.components.names}
        state = State(state.psi, state.nonlocal_potential, state.time, state.step, **where)
        run(Evolution(dynamics, state, record, problem.observables))
    result = problem.take_state()
    result.psi, result.warnings = private(result.psi), list(record.warnings.values())
    return result


def _exploration(problem: Problem, model: Model, settings: Settings) -> Exploration:
    if problem.observables:  # a fault in one of them must show now, and not after the search
        state = model.state(np.ones(model.shape, complex))
        measure(model, state)
        measure_users(model.grid, state, problem.observables)
        del state
    stored = (problem.take_state(), problem.take_memory()) if problem.state else None
    return Exploration(model, settings, problem.seed, problem.record, stored)


def _relaxation(problem: Problem, model: Model, settings: Settings) -> Relaxation:
    record, memory = problem.record, problem.take_memory()
    iteration, is_new = int(record.ground_state.get("iterations", 0)), not record.ground_state
    descent = Descent(model, problem.take_state().psi, settings, iteration, None if is_new else memory)
    if is_new and record.minima:
        descent.seek_the_lowest()
    elif is_new:
        descent.keep_the_symmetry()
    return Relaxation(descent, record, problem.observables)
