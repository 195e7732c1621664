"""A run's tasks on a grid, one after the other."""

from collections.abc import Callable, Sequence

from ..hamiltonian import Hamiltonian
from ..numerics.parallel.shared import private
from ..operators import Wave
from .stage import MILESTONES, Observer, Record, Saved, Stage, run_stage
from .task import Position, Task


class Calculation:
    """A calculation runs tasks, each with a Hamiltonian that is dropped when the task is done. Methods are collective.

    `start` makes the first state. A search for a ground state needs none.
    """

    def __init__(
        self, tasks: list[tuple[Task, Hamiltonian]], start: Callable[[], Wave] | None, position: Position
    ) -> None:
        self.tasks = tasks
        self.position = position
        self._start = start

    def begin(self) -> None:
        """Make the first state, unless there is one."""
        if self.position.state is None and self._start:
            self.position.state = self._start()
            task, hamiltonian = self.tasks[0]
            task.accept(self.on_the_present_grid(hamiltonian), self.position.state)
        self._start = None

    def has_begun_at(self, record: Record) -> bool:
        """Return whether a run with this record has reached the first of these tasks."""
        first = MILESTONES.index(self.tasks[0][0].name)
        return first == MILESTONES.index("ground_state") or record.is_past(MILESTONES[first - 1])

    def go_on_from(self, state: Wave, saved: Saved) -> None:
        """Take this state in place of the start. The record must be the stored one."""
        self.position.state = state
        self.position.saved = saved
        for task, hamiltonian in self.tasks:
            if task.has_time:
                task.accept(self.on_the_present_grid(hamiltonian), state)

    def on_the_present_grid(self, hamiltonian: Hamiltonian) -> Hamiltonian:
        hamiltonian = self.position.grids.current(hamiltonian)
        if self.position.state:
            self.position.state.grid = hamiltonian.grid
        return hamiltonian

    def solve(self, observers: Callable[[Stage], Sequence[Observer]]) -> Wave:
        """Run the stages that are left, each with its observers, and return the last one's state."""
        self.begin()
        while self.tasks:
            self._carry_out(*self.tasks.pop(0), observers)
        result = self.position.take_state()
        result.psi = private(result.psi)
        result.warnings = list(self.position.record.warnings.values())
        return result

    def last_stage(self, observers: Callable[[Stage], Sequence[Observer]]) -> Stage:
        """Run all tasks but the last, and return the first stage of that one at its start."""
        self.begin()
        while len(self.tasks) > 1:
            self._carry_out(*self.tasks.pop(0), observers)
        task, hamiltonian = self.tasks.pop()
        return next(task.stages(self.on_the_present_grid(hamiltonian), self.position))

    def _carry_out(
        self, task: Task, hamiltonian: Hamiltonian, observers: Callable[[Stage], Sequence[Observer]]
    ) -> None:
        if self.position.record.is_past(task.name):
            return
        for stage in task.stages(self.on_the_present_grid(hamiltonian), self.position):
            self.position.state = run_stage(stage, observers(stage))
            del stage  # its arrays go before the next one's come
