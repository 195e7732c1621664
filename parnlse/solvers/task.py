"""What a run is asked to do. A task is a value, with no grid. On a grid it gives the stages that do it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from ..box import Box
from ..errors import InputError
from ..hamiltonian import Hamiltonian
from ..hamiltonian.observables import UsersObservables
from ..operators import Wave
from ..terms import Equation
from .grids.given import GivenGrid
from .stage import Record, Saved, Stage


@dataclass
class Position:
    """The position is where a run stands. A stage takes the arrays out of it, so that it can free them."""

    grids: GivenGrid
    observables: UsersObservables = field(default_factory=dict)
    state: Wave | None = None
    record: Record = field(default_factory=Record)
    saved: Saved = field(default_factory=Saved)  # by the stage that was under way when the run stopped

    def take_state(self) -> Wave:
        state = self.state
        self.state = None
        assert state
        return state

    def take_saved(self) -> Saved:
        saved = self.saved
        self.saved = Saved()
        return saved


@dataclass(frozen=True)
class Needs:
    """A task's needs are in bytes for each point of the grid, but for `matrices`."""

    memory: float  # at the peak, beside what the terms keep
    result: float  # on disk
    least_checkpoint: float
    largest_checkpoint: float
    matrices: float = 0.0  # the bytes that a rank needs whatever its share of the grid


@dataclass(frozen=True)
class Task(ABC):
    name: ClassVar[str]  # its section in a case
    has_time: ClassVar[bool] = False

    equation: Equation

    @property
    def end(self) -> float:
        """Return the last time at which the task needs the equation."""
        return 0.0

    @property
    def precision(self) -> str:
        return "double"

    @abstractmethod
    def needs(self, box: Box, start_is_complex: bool) -> Needs: ...

    def check(self, hamiltonian: Hamiltonian, time: float) -> None:  # noqa: B027
        """Refuse settings that do not fit the equation, for a start at this time. Collective."""

    @abstractmethod
    def accept(self, hamiltonian: Hamiltonian, start: Wave) -> None:
        """Refuse a start from which the task cannot begin. This may change the start. Collective."""

    @abstractmethod
    def stages(self, hamiltonian: Hamiltonian, position: Position) -> Iterator[Stage]:
        """Yield the stages that are left.

        Each must have run, and left its state in `position`, before the next is taken.
        """


def state_bytes(equation: Equation) -> int:
    """Return the bytes of ψ and the nonlocal potentials, for each point."""
    potentials = max([1, *(term.potentials_in_a_state for term in equation.terms)])
    return 16 * equation.components.count + 8 * potentials


def stationary_bytes(equation: Equation, box: Box, start_is_complex: bool) -> int:
    """Return the bytes of all components of a stationary state, for each point."""
    is_real = not start_is_complex and all(traits.is_real for traits in equation.traits(box))
    return (8 if is_real else 16) * equation.components.count


def require_stationary_states(equation: Equation) -> None:
    """Refuse an equation that has no stationary states, or whose coefficients have no valid value at t = 0."""
    for term in equation.terms:
        if not term.is_conservative:
            raise InputError(f"a model with {term.noun} has no ground state: use model.replace({term.key}=None)")
        term.strength.checked(0.0)
