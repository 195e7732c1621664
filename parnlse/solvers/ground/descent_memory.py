"""Everything beside ψ that a descent needs to go on exactly where it stopped."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...arrays import Array
from ..stage import Saved

# The names of the fields in a checkpoint begin with these prefixes.
_HELD = "held_"
_STEP = "step_"
_CHANGE = "change_"

# Newton's trust region begins with this radius.
FIRST_RADIUS = 0.1


class Pair(NamedTuple):
    step: Array
    change: Array  # of the gradient
    curvature: float  # their inner product


@dataclass
class Memory:
    iteration: int = 0
    # These belong to the minimisers.
    pairs: list[Pair] = field(default_factory=list)  # the last steps, oldest first
    gain: float = 1.0  # of the preconditioner
    flow_speed: float | None = None  # of the gradient flow's last step
    radius: float = FIRST_RADIUS  # of Newton's trust region
    held: dict[str, Array] = field(default_factory=dict)  # the orthonormal directions of zero modes, by motion
    mirrors: dict[str, list[float]] = field(default_factory=dict)  # by symmetry, the phase of each component's image
    # These belong to the descent.
    has_begun: bool = False
    last_moves: dict[str, list[float]] = field(default_factory=dict)  # by motion, its amount and the force before it
    moves: int = 0
    inspections: int = 0  # of the wells, still to come
    last_energy: float | None = None  # at the last look at its progress
    has_settled: bool = False
    aim: float = 1e-3  # the relative residual that is worth reaching on a coarse grid
    met_tolerance: float | None = None
    defects: int | None = None  # the nodes and vortices that the user's guess has asked for
    escapes: int = 0  # how many more saddles it may leave
    new_approaches: int = 0  # how often it has begun again, beyond the range of a formula or at stray nodes

    def saved(self) -> Saved:
        fields = {_HELD + name: direction for name, direction in self.held.items()}
        for index, pair in enumerate(self.pairs):
            fields |= {f"{_STEP}{index}": pair.step, f"{_CHANGE}{index}": pair.change}
        numbers = {
            "iteration": self.iteration,
            "curvatures": [pair.curvature for pair in self.pairs],
            "gain": self.gain,
            "flow_speed": self.flow_speed,
            "mirrors": self.mirrors,
            "has_begun": self.has_begun,
            "last_moves": self.last_moves,
            "moves": self.moves,
            "inspections": self.inspections,
            "last_energy": self.last_energy,
            "has_settled": self.has_settled,
            "aim": self.aim,
            "met_tolerance": self.met_tolerance,
            "radius": self.radius,
            "defects": self.defects,
            "escapes": self.escapes,
            "new_approaches": self.new_approaches,
        }
        return Saved(numbers, fields)

    @classmethod
    def restored(cls, saved: Saved) -> "Memory":
        """Return the memory that was saved, and take its fields out of `saved`. A result's file has none."""
        numbers = saved.numbers
        fields = saved.fields
        pairs: list[Pair] = []
        while f"{_STEP}{len(pairs)}" in fields:
            index = len(pairs)
            step = fields.pop(f"{_STEP}{index}")
            change = fields.pop(f"{_CHANGE}{index}")
            pairs.append(Pair(step, change, numbers["curvatures"][index]))
        held = {name.removeprefix(_HELD): fields.pop(name) for name in list(fields) if name.startswith(_HELD)}
        return cls(
            iteration=numbers["iteration"],
            pairs=pairs,
            gain=numbers["gain"],
            flow_speed=numbers["flow_speed"],
            held=held,
            mirrors=numbers["mirrors"],
            has_begun=numbers["has_begun"],
            last_moves=numbers["last_moves"],
            moves=numbers["moves"],
            inspections=numbers["inspections"],
            last_energy=numbers["last_energy"],
            has_settled=numbers["has_settled"],
            aim=numbers["aim"],
            met_tolerance=numbers["met_tolerance"],
            radius=numbers.get("radius", FIRST_RADIUS),
            defects=numbers.get("defects"),
            escapes=numbers.get("escapes", 0),
            new_approaches=numbers.get("new_approaches", 0),
        )
