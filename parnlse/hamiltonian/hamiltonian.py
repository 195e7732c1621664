"""The only place that sums the terms of an equation, or splits them. Solvers know the terms through it alone."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, aligned_empty, squared_norm
from ..errors import InputError
from ..numerics import loops
from ..numerics.convolution import box_bases
from ..numerics.convolution.quadrature import gauss_legendre
from ..numerics.parallel.bases import Sine
from ..operators import Dissipation, Mixing, Operator, Potential, Response, Shear, Space, Translation, Wave
from ..operators.base import Conservative
from ..operators.components import one_each
from ..operators.inputs import Field
from ..operators.kinetic import Kinetic
from ..operators.local_mixing import LocalMixing
from ..operators.nonlocal_potential import NonlocalPotential
from ..operators.space import CoarseSpace
from ..terms import Equation, Term, Traits
from .kick import Kick


class Energies(NamedTuple):
    kinetic: float
    excess: float  # of ⟨ψ, Hψ⟩ over the energy
    local: float  # the sum of the sizes of the local interactions' energies


class Hamiltonian:
    """H[ψ], with the dissipations that act beside it. Creating one is collective."""

    def __init__(self, equation: Equation, space: Space) -> None:
        self.equation = equation
        self.space = space
        self.reservoir = equation.reservoir
        self.grid = space.grid
        self.components = equation.components
        grid = self.grid
        names = self.components.names
        self.shape = (len(names), *grid.local_shape) if names else grid.local_shape  # of this rank's block of ψ
        self.boundary = equation.boundary(grid.boundary)
        bases = box_bases(grid.points, grid.spacing, self.boundary)
        self.kinetic = Kinetic(grid, bases, self.components.particle_masses)

        everyone = {term: term.operator(space, equation) for term in equation.terms}
        _refuse_unknown_operators(everyone)
        nonlocals = [each for each in everyone.values() if isinstance(each, NonlocalPotential)]
        self.nonlocal_operator = nonlocals[0] if nonlocals else None  # its potential is kept even if it is switched off
        self.operators = {term: operator for term, operator in everyone.items() if not term.is_zero}
        self.potentials: list[Potential] = self._those_of(Potential)
        self.mixings: list[Mixing] = self._those_of(Mixing)
        self.local_mixings: list[LocalMixing] = self._those_of(LocalMixing)  # they are among the mixings too
        self.shears: list[Shear] = self._those_of(Shear)
        self.translations: list[Translation] = self._those_of(Translation)
        self.dissipations: list[Dissipation] = self._those_of(Dissipation)
        self.kick = Kick(grid, self.potentials)

    @classmethod
    def on(cls, space: Space, equation: Equation) -> "Hamiltonian":
        """The one that is in use for this equation, if there is one. Collective."""
        return space.shared(equation, lambda: cls(equation, space))

    def _those_of(self, kind: Any) -> list[Any]:
        return [operator for operator in self.operators.values() if isinstance(operator, kind)]

    def coarsened(self, points: Sequence[int], tolerance: float) -> "Hamiltonian":
        """For t = 0 on fewer points, with a nonlocal potential that may be this rough. Collective."""
        if tuple(points) == self.grid.points:
            return self
        return Hamiltonian(self.equation, CoarseSpace(self.space, points, tolerance))

    # What solvers may assume.

    def check(self, time: float) -> None:
        """Refuse terms that have no valid value at the time at which a stage begins. Collective."""
        for operator in self.operators.values():
            operator.check(time)

    def refuse_faults(self) -> None:
        """Those that a term has met in the states since the last call. Collective."""
        for operator in self.potentials:
            operator.refuse_faults()

    def term_of(self, operator: Operator) -> Term:
        return next(term for term, own in self.operators.items() if own is operator)

    @cached_property
    def traits(self) -> list[Traits]:
        return self.equation.traits(self.grid.box)

    @cached_property
    def varies(self) -> bool:
        """Whether a term depends on time."""
        return any(each.varies for each in filter(None, (*self.operators.values(), self.reservoir)))

    @property
    def conserves_energy(self) -> bool:
        return not (self.dissipations or self.varies or self.reservoir)

    @property
    def conserves_mass(self) -> bool:
        """To rounding. A cutoff does so only to the order of the step."""
        reservoir = self.reservoir
        return not (self.dissipations or (reservoir and (reservoir.exchanges_particles or reservoir.cutoff)))

    @property
    def exchanges_particles(self) -> bool:
        return bool(self.reservoir and self.reservoir.exchanges_particles)

    @property
    def is_noisy(self) -> bool:
        return bool(self.reservoir and self.reservoir.is_noisy and self.reservoir.damps)

    @property
    def is_real(self) -> bool:
        """Whether Hψ is real at t = 0 for a real ψ."""
        return not (self.has_a_moving_frame or self.local_mixings or self.mixing_matrix(0.0).imag.any())

    @property
    def has_a_moving_frame(self) -> bool:
        """Whether it turns or moves along, so that stationary states carry currents."""
        return bool(self.shears or self.translations)

    @property
    def is_stiff(self) -> bool:
        return any(term.is_stiff for term in self.operators)

    @property
    def can_blow_up(self) -> bool:
        return self.grid.dimension > 1 and any(term.can_blow_up for term in self.equation.terms)

    @cached_property
    def feels_nonlocal_potential(self) -> bool:
        return self.nonlocal_operator in self.potentials

    @property
    def couples_components(self) -> bool:
        """Whether one feels another's present value at the same point."""
        return any(operator.couples for operator in self.operators.values())

    def joined_components(self) -> Array:
        """For each component, the first of those with which it exchanges particles at some time."""
        joins = np.eye(self.components.count, dtype=bool)
        for operator in self.mixings:
            joins |= operator.joins()
        return np.asarray(np.linalg.matrix_power(joins, len(joins)).argmax(axis=1))

    # States.

    def sample(self, psi: Any, name: str) -> Array:
        """A new complex block in the shape of ψ, from a field for each component or one for all. Collective."""
        names = self.components.names
        parts = [self.grid.sample(each, name, complex) for each in one_each(name, psi, names, self.grid.dimension)]
        return self.components.stacked(parts)

    def clear_walls(self, psi: Array) -> Array:
        """In a sine basis the first plane of each axis is a wall, where ψ is zero. In place."""
        for axis, (basis, part) in enumerate(zip(self.kinetic.bases, self.grid.local_slices, strict=True)):
            if isinstance(basis, Sine) and part.start == 0 < part.stop:
                np.moveaxis(psi, axis - self.grid.dimension, 0)[0] = 0
        return psi

    def state(self, psi: Array, time: float = 0.0, step: int = 0) -> Wave:
        """The state that holds `psi` itself, with its nonlocal potential. Collective."""
        self.update_potential(state := self.unevaluated(psi, time, step))
        return state

    def unevaluated(self, psi: Array, time: float, step: int) -> Wave:
        """The same, with only the room for that potential."""
        operator = self.nonlocal_operator
        potential = aligned_empty(operator.shape, float) if operator else np.broadcast_to(0.0, self.grid.local_shape)
        return Wave(self.clear_walls(psi), potential, time, step, grid=self.grid, components=self.components.names)

    def update_potential(self, state: Wave, tolerance: float | None = None) -> None:
        """Collective."""
        if self.nonlocal_operator:
            self.nonlocal_operator.update(state, tolerance)

    # The sum of the terms.

    def __call__(self, state: Wave) -> Array:
        """H[ψ] ψ as a new array. Collective."""
        out = np.empty_like(state.psi)
        self.apply(state, out)
        return out

    def apply(self, state: Wave, out: Array) -> Energies:
        """out = H[ψ] ψ. ψ may be real if H is. Collective."""
        self.kinetic.apply(state.psi, out)
        kinetic = self.grid.inner(state.psi, out)
        excess = 0.0
        local = 0.0
        self.add_motions_and_mixings(state, out)
        for operator in self.potentials:
            expectation = operator.add_and_measure(state, out)
            energy = operator.energy(state, expectation)
            excess += expectation - energy
            if operator.reads_psi:
                local += abs(energy)
        return Energies(kinetic, excess, local)

    def apply_frozen(self, potential: Array, vector: Array, out: Array) -> None:
        """out = H vector at t = 0, with a given `potential` in place of all the potentials. Collective."""
        self.kinetic.apply(vector, out)
        loops.add_product(out.ravel(), 1.0, potential.ravel(), vector.ravel())
        self.add_motions_and_mixings(Wave(vector, potential), out)

    def add_motions_and_mixings(self, state: Wave, out: Array) -> None:
        for operator in (*self.shears, *self.translations, *self.mixings):
            operator.add_to(state, out)

    def responses(self, state: Wave) -> list[Response]:
        """How each potential that depends on ψ follows a small change of the densities."""
        return list(filter(None, (operator.response(state) for operator in self.potentials)))

    @property
    def conservative_operators(self) -> dict[Term, Conservative]:
        return {term: operator for term, operator in self.operators.items() if isinstance(operator, Conservative)}

    # The sums of the terms of one kind.

    def total_potential(self, state: Wave) -> Array:
        """As a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        for operator in self.potentials:
            operator.add_potential(state, out)
        return out

    def local_potential(self, state: Wave) -> Array:
        """Of the potentials that follow from ψ at the same point, as a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        for operator in self.potentials:
            if operator.reads_psi:
                operator.add_potential(state, out)
        return out

    def external_potential(self, time: float = 0.0) -> Array:
        """The potentials that do not depend on ψ, as a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        for operator in self.potentials:
            if not operator.depends_on_psi:
                operator.add_potential(Wave(out, out, time), out)
        return out

    def landscapes(self) -> Iterator[Array]:
        """For each potential that depends on both ψ and space, a field that is low where a state may gather."""
        return (field for operator in self.potentials if (field := operator.landscape()) is not None)

    @property
    def fields(self) -> list[Field]:
        """All through which H depends on space."""
        operators = [*self.local_mixings, *self.potentials]
        return [field for each in operators if each.fields for field in each.fields.distinct]

    @property
    def other_fields(self) -> list[Field]:
        """Those through which H depends on space, beside the external potential."""
        operators = [*self.local_mixings, *(each for each in self.potentials if each.depends_on_psi)]
        return [field for each in operators if each.fields for field in each.fields.distinct]

    def felt_fields(self, state: Wave) -> Iterator[tuple[Array, list[int]]]:
        """Each energy that the user has given as a function of space, with the components that feel it."""
        everyone = list(range(self.components.count))
        for operator in (*self.potentials, *self.local_mixings):
            fields = operator.fields
            if not fields:
                continue
            if isinstance(operator, Potential) and operator.depends_on_psi:
                operator.add_potential(state, out := np.zeros(self.shape))
                yield from ((part, [j]) for j, part in enumerate(self.grid.split(out)))
                continue
            for field in fields.distinct:
                yield field.whole(state.time), fields.owners(field) if isinstance(operator, Potential) else everyone

    @property
    def felt_fields_vary(self) -> bool:
        potentials = (each for each in self.potentials if each.fields)
        return any(each.varies or each.depends_on_psi for each in potentials) or any(
            field.varies for field in self.other_fields
        )

    def square_matrix(self, time: float) -> Array:
        """The g_jk of the potentials Σ_k g_jk |ψ_k|²."""
        zero = np.zeros((self.components.count,) * 2)
        return sum((operator.weight_matrix(time) for operator in self.potentials if operator.power == 2), zero)

    def mixing_matrix(self, time: float) -> Array:
        zero = np.zeros((self.components.count,) * 2)
        return sum((operator.strength(time) for operator in self.mixings), zero)

    def speeds(self, time: float) -> Array:
        """Of the frame, along each axis."""
        return sum((operator.strength(time) for operator in self.translations), np.zeros(self.grid.dimension))

    def shift(self, time: float, duration: float) -> Array:
        """How far the frame moves, along the axes that it has at `time`. It is of eighth order, like the angle."""
        if not (self.shears or any(operator.varies for operator in self.translations)):
            return duration * self.speeds(time)
        total = np.zeros(self.grid.dimension)
        for node, weight in zip(*gauss_legendre(4), strict=True):
            delay = duration * (node + 1) / 2
            speeds = self.speeds(time + delay)
            if self.shears:
                turned = complex(*speeds[:2]) * np.exp(1j * self.angle(time, delay))
                speeds[:2] = turned.real, turned.imag
            total += weight * duration / 2 * speeds
        return total

    def resting_phase(self) -> Array | float:
        """exp(i m v·x), which lets a state rest in the moving frame. A periodic axis takes its nearest wave."""
        if not self.translations:
            return 1.0
        grid = self.grid
        masses = np.array(self.components.particle_masses)
        angle = np.zeros(())
        for speed, x, width, kind in zip(
            self.speeds(0.0), grid.coordinates, grid.half_width, self.boundary, strict=True
        ):
            waves = masses * speed if kind == "free" else np.round(masses * speed * width / np.pi) * np.pi / width
            angle = angle + self.components.column(waves) * x
        return np.asarray(np.exp(1j * angle))

    def angular_velocity(self, time: float) -> float:
        """Of the frame, about z."""
        return float(sum(operator.strength(time) for operator in self.shears))

    def angle(self, time: float, duration: float) -> float:
        """Through which the frame turns."""
        return float(sum(operator.strength.integral(time, duration) for operator in self.shears))

    def centrifugal_potential(self) -> Array | float:
        """m Ω² (x² + y²)/2 at t = 0. A lattice of vortices turns like a rigid body, and so gains this energy."""
        if not self.shears:
            return 0.0
        factors = self.components.column(self.components.particle_masses) * self.angular_velocity(0.0) ** 2 / 2
        return np.asarray(factors * squared_norm(self.grid.coordinates[:2]))

    @cached_property
    def changes_moduli(self) -> bool:
        """Whether a term does so at each point. Its flow then belongs to neither a kick nor a drift."""
        return bool(self.dissipations or self.local_mixings)

    def change_moduli(
        self, state: Wave, duration: float, components: Sequence[int], rows: slice, *, reverse: bool
    ) -> None:
        """The flows of those terms in turn. A symmetric step takes them in `reverse` the second time."""
        operators: list[LocalMixing | Dissipation] = [*self.local_mixings, *self.dissipations]
        for operator in reversed(operators) if reverse else operators:
            if isinstance(operator, LocalMixing):
                operator.mix(state, duration, rows)
            else:
                operator.damp(state, duration, components, rows)


def _refuse_unknown_operators(operators: dict[Term, Operator]) -> None:
    """A solver would leave them out."""
    for term, operator in operators.items():
        if not isinstance(operator, Potential | Mixing | Shear | Translation | Dissipation):
            raise InputError(
                f"the term '{term.key}' must give a Potential, a Mixing, a Shear, a Translation or a Dissipation"
            )
        if isinstance(operator, Dissipation) == term.is_conservative:
            raise InputError(f"the term '{term.key}' must give a Dissipation if, and only if, it is not conservative")
    keys = [term.key for term, operator in operators.items() if isinstance(operator, NonlocalPotential)]
    if len(keys) > 1:
        raise InputError(f"a state holds one nonlocal potential, so {' and '.join(keys)} cannot go together")
