"""The one loop, the stages that it advances, and the observers that watch them. Everything here is collective."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..arrays import Array
from ..errors import NumericsError
from ..model import Model, State


@dataclass
class Record:
    """What a run carries from one invocation to the next. Every state file holds it, as `run`."""

    stage: str = "search"  # then "ground_state" once it is found, "excitations" and "dynamics"
    ground_state: dict[str, float] = field(default_factory=dict)  # as in the summary
    solver: dict[str, float] = field(default_factory=dict)  # the minimiser's or the eigensolver's numbers
    exploration: dict[str, Any] = field(default_factory=dict)  # its plan, while it is under way
    minima: list[dict[str, float]] = field(default_factory=list)  # as in the summary
    excitations: dict[str, Any] = field(default_factory=dict)  # as in the summary
    units: dict[str, Any] = field(default_factory=dict)  # as in the summary
    source: str = ""  # a digest of initial.file
    fields: dict[str, str] = field(default_factory=dict)  # a digest of each array in [fields]
    origin_step: int = 0
    origin_time: float = 0.0
    pace: dict[str, Any] = field(default_factory=dict)  # of a step that follows a tolerance
    start: dict[str, float] = field(default_factory=dict)  # the observables where the dynamics began
    start_tail: float = 0.0
    energy_scale: float = 0.0  # the largest sum of the sizes of the energy's parts, in the dynamics so far
    step_errors: list[float] = field(default_factory=lambda: [0.0, 0])  # the sum and count of a given step's estimates
    observed: dict[str, float] | None = None  # the user's observables, in the last state that was measured
    warnings: dict[str, str] = field(default_factory=dict)  # by check


class Stage(ABC):
    """One part of a run. It advances, gives its state, and keeps the record up to date. It knows no files."""

    name: ClassVar[str]  # its key in the summary

    takes_changes: ClassVar[bool] = False  # whether it can go on from a state whose ψ an observer has changed

    model: Model
    record: Record
    resumed: bool  # whether it goes on from a stored state of its own

    @property
    @abstractmethod
    def count(self) -> int:
        """The steps or iterations so far."""

    @property
    @abstractmethod
    def is_finished(self) -> bool: ...

    @abstractmethod
    def advance(self) -> None: ...

    @abstractmethod
    def look(self) -> State:
        """The present state, measured. The next `advance` may change its arrays."""

    def is_due(self, interval: float | None) -> bool:
        """Whether an action on this schedule of simulated time falls on the last `advance`. With no time, all do."""
        return True

    def health(self) -> dict[str, str]:
        """The warnings about the present state, by check."""
        return {}

    @abstractmethod
    def progress(self) -> tuple[str, float]:
        """Where it is, in words and as a fraction."""

    def row(self) -> dict[str, float]:
        """A row of its table, if it has one. The first entry is the count."""
        return {}

    def outcome(self) -> str:
        """What there is to say about its result, if it has one."""
        return ""

    def conclude(self) -> None:  # noqa: B027
        """Called once it is finished. It raises if the result is no good."""

    def needs_a_check(self, intervals: Sequence[float | None]) -> bool:
        return any(map(self.is_due, intervals))

    def memory(self) -> dict[str, Array]:
        """The fields beside the state that it needs to go on exactly."""
        return {}

    def take_changes(self) -> None:  # noqa: B027
        """Go on from the ψ of the last `look`, which an observer has changed."""

    def let_go(self) -> None:  # noqa: B027
        """Go on in new arrays, and leave those of the last `look` to whoever holds them."""


class Observer:
    """Something that a run does beside computing. Observers are called in their order."""

    def begin(self, stage: Stage) -> None:
        pass

    def step(self, stage: Stage) -> None:
        """After each step or iteration."""

    def end(self, stage: Stage) -> None:
        pass

    def fail(self, stage: Stage) -> None:
        """The numerics have failed, and the error follows."""


class Scheduled(Observer, ABC):
    """An observer that acts at the start, after `every` units of time, and at the end, but never twice on a state."""

    def __init__(self, every: float | None) -> None:
        self.every = every
        self.done = -1

    @abstractmethod
    def act(self, stage: Stage) -> None: ...

    def act_once(self, stage: Stage) -> None:
        if self.done < stage.count:
            self.act(stage)
            self.done = stage.count

    def begin(self, stage: Stage) -> None:
        self.act_once(stage)

    def step(self, stage: Stage) -> None:
        if stage.is_due(self.every):
            self.act_once(stage)

    def end(self, stage: Stage) -> None:
        self.act_once(stage)


def run_stage(stage: Stage, observers: Sequence[Observer]) -> State:
    for observer in observers:
        observer.begin(stage)
    try:
        while not stage.is_finished:
            stage.advance()
            for observer in observers:
                observer.step(stage)
        stage.conclude()
    except NumericsError:
        for observer in observers:
            observer.fail(stage)
        raise
    for observer in observers:
        observer.end(stage)
    return stage.look()
