"""What the ground-state methods share. Everything here is collective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from math import isfinite, pi

import numpy as np

from ...arrays import Array
from ...errors import NumericsError
from ...model import Model, State
from .mirrors import Mirrors
from .sphere import Sphere, add_multiple

HELD = "held_"


@dataclass(frozen=True)
class Point:
    """A state on the sphere, with the gradient Hψ − μψ of the energy there."""

    state: State
    gradient: Array
    energy: float
    chemical_potential: float
    levels: list[float]  # each component's chemical potential
    # The sizes of the kinetic energy and of the short-ranged interactions' energies, per unit of mass. It follows the
    # units, and no constant in a potential moves it.
    scale: float


def evaluate(model: Model, psi: Array, sphere: Sphere) -> Point:
    grid, state, gradient = model.grid, model.state(psi), np.empty_like(psi)
    model.kinetic.apply(psi, gradient)
    kinetic = grid.inner(psi, gradient) / sphere.mass
    for other in filter(None, (model.rotation, model.rabi)):
        other.add_operator(state, gradient)
    energies = {term: term.add_operator_and_measure(state, gradient) for term in model.local_terms}
    levels = sphere.project(psi, gradient)
    expectation = sphere.total(levels)
    energy = expectation - sum((term.degree - 1) * part for term, part in energies.items())
    if not isfinite(energy):
        raise NumericsError("the energy is not finite in the search for the ground state")
    pressure = sum(abs(part) for term, part in energies.items() if term.reads_psi) / sphere.mass
    lowest_mode = (pi / 2 / max(grid.half_width)) ** 2 / 2 / max(model.components.particle_masses)
    return Point(state, gradient, energy, expectation / sphere.mass, levels, max(kinetic + pressure, lowest_mode))


@dataclass
class Memory:
    """Everything beside ψ that a search needs to go on exactly where it stopped."""

    fields: dict[str, Array] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)


class Minimiser(ABC):
    """Lowers the energy of a state on the sphere, in place. A real problem stays real.

    It leaves out the orthonormal directions in its memory whose names begin with HELD.
    """

    point: Point  # with the held directions and any asymmetry taken out of its gradient
    forces: dict[str, float]  # what was taken out, by direction
    residual: float  # the largest entry of Hψ − μψ, with nothing taken out
    amplitude: float  # the largest entry of ψ
    is_lopsided = False  # whether little is left of the gradient but its asymmetry

    def __init__(self, model: Model, psi: Array, sphere: Sphere, iteration: int, memory: Memory) -> None:
        self.model = model
        self.grid = model.grid
        self.sphere = sphere
        self.iteration = iteration
        self.memory = memory
        self.mirrors = Mirrors(model.grid, memory.numbers)
        self.go_to(psi)

    @property
    def psi(self) -> Array:
        return self.point.state.psi

    @property
    def held(self) -> dict[str, Array]:
        fields = self.memory.fields
        return {name.removeprefix(HELD): fields[name] for name in sorted(fields) if name.startswith(HELD)}

    @property
    def error(self) -> float:
        """What the tolerance applies to, but for the held directions."""
        return self._free_residual

    @abstractmethod
    def step(self) -> None: ...

    def forget(self) -> None:
        """Drop what earlier steps have taught, because the state has jumped."""
        self.memory.fields = {HELD + name: direction for name, direction in self.held.items()}

    def go_to(self, psi: Array) -> None:
        """Stand at psi, which is on the sphere."""
        vars(self).pop("point", None)  # its arrays go before the new ones come
        self.point = evaluate(self.model, psi, self.sphere)
        self._amplitudes, residuals = self.sphere.peaks(psi), self.sphere.peaks(self.point.gradient)
        self.residual, self.amplitude = max(residuals), max(self._amplitudes)
        self.forces = self.take_out_held(self.point.gradient)
        self._free_residual = self.weighed(self.sphere.peaks(self.point.gradient) if self.forces else residuals)
        if self.mirrors:
            self.mirrors.impose(self.point.gradient)
            self.is_lopsided = self.weighed(self.sphere.peaks(self.point.gradient)) < self._free_residual / 10

    def weighed(self, peaks: list[float]) -> float:
        """The largest of the groups' errors, where that of a faint group counts for more."""
        return max(error * (self.amplitude / own) for error, own in zip(peaks, self._amplitudes, strict=True))

    def take_out_held(self, vector: Array) -> dict[str, float]:
        parts = {}
        for name, direction in self.held.items():
            parts[name] = self.grid.inner(direction, vector)
            add_multiple(vector, -parts[name], direction)
        return parts

    def move(self, direction: Array, distance: float) -> None:
        """Go to ψ + distance × direction, scaled back onto the sphere."""
        psi = self.psi
        add_multiple(psi, distance, direction)
        self.sphere.rescale(psi)
        self.go_to(psi)
