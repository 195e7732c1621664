"""The only place that sums the terms of an equation, or splits them. Solvers know the terms through it alone."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, aligned_zeros, is_single
from ..errors import InputError
from ..numerics import loops
from ..numerics.parallel.bases import Sine
from ..operators import Mixing, Operator, Potential, Response, Space, Translation, Wave, WaveMatrix
from ..operators.carrier import Carrier
from ..operators.comoving_space import ComovingSpace
from ..operators.components import one_each
from ..operators.inputs import Field
from ..operators.kinetic import FreeKinetic
from ..operators.nonlocal_potential import NonlocalPotential
from ..operators.space import CoarseSpace
from ..operators.transform import Spectra
from ..terms import Equation, Term, Traits
from .charges import Charges
from .dispersion import FreeDispersion, MatrixDispersion
from .frame import MovingFrame
from .linearised import Linearised


class Energies(NamedTuple):
    kinetic: float  # counted from the bottom of the dispersion
    excess: float  # ⟨ψ, Hψ⟩ minus the energy
    local: float  # the sum of the sizes of the local interactions' energies


class Hamiltonian:
    """A Hamiltonian is H[ψ], with the dissipations that act beside it. Creating one is collective.

    `operators` has the operator of each of the equation's terms. `parts` has their parts, without the `kinetic` one.
    """

    def __init__(self, equation: Equation, space: Space) -> None:
        grid = space.grid
        names = equation.components.names
        self.equation = equation
        self.space = space
        self.comoving = space.comoving  # With this, the solvers' ψ is an envelope.
        self.reservoir = equation.reservoir
        self.grid = grid
        self.components = equation.components
        self.shape = (len(names), *grid.local_shape) if names else grid.local_shape  # of this rank's block of ψ
        self.boundary = equation.boundary(grid.boundary)

        all_operators = {term: term.operator(space, equation) for term in equation.terms}
        _check_operators(all_operators)
        nonlocals = [each for each in all_operators.values() if isinstance(each, NonlocalPotential)]
        self.nonlocal_operator = nonlocals[0] if nonlocals else None  # its potential is kept even if it is switched off
        self.operators = {term: operator for term, operator in all_operators.items() if not term.is_zero}
        self.kinetic = self._kinetic_operator()
        self.transform = self.kinetic.transform
        self.parts = [part for each in self.operators.values() for part in each.parts if part is not self.kinetic]
        self.frame = MovingFrame(grid, self.components, self.parts)
        self.dispersion = self._dispersion()

        self._potentials = [part for part in self.parts if isinstance(part, Potential)]
        self.dissipations = [part for part in self.parts if not part.is_conservative]
        self.other_conservative_parts = [
            part for part in self.parts if part.is_conservative and not isinstance(part, Potential)
        ]
        # These follow from ψ at the same point.
        self.local_interactions = [
            part for part in self.parts if part.is_conservative and part.is_local and not part.is_linear
        ]
        # These are neither potentials nor in the dispersion's table.
        self._others = [
            part
            for part in self.other_conservative_parts
            if self.dispersion.is_free or not isinstance(part, WaveMatrix)
        ]

    def _kinetic_operator(self) -> WaveMatrix:
        for term, operator in self.operators.items():
            if term.is_kinetic:
                assert isinstance(operator, WaveMatrix)
                return operator
        return FreeKinetic(self.grid, self.components, self.boundary)

    def _dispersion(self) -> FreeDispersion:
        matrices = [self.kinetic, *(part for part in self.parts if isinstance(part, WaveMatrix))]
        general = [each for each in matrices if not isinstance(each, FreeKinetic | Mixing | Translation)]
        if not general:
            return FreeDispersion(self.kinetic)
        return MatrixDispersion(matrices, " with ".join(self.term_of(matrix).key for matrix in general))

    @cached_property
    def free_dispersion(self) -> FreeDispersion:
        """Return the dispersion of k²/2m, whatever the equation has. Its functions smooth a field."""
        if self.dispersion.is_free:
            return self.dispersion
        return FreeDispersion(FreeKinetic(self.grid, self.components, self.boundary))

    @classmethod
    def on(cls, space: Space, equation: Equation) -> "Hamiltonian":
        """Return the Hamiltonian that is in use for this equation, or else a new one. Collective."""
        return space.shared(equation, lambda: cls(equation, space))

    def coarsened(self, points: Sequence[int], tolerance: float) -> "Hamiltonian":
        """Return H for t = 0 on fewer points, with a nonlocal potential that may be this rough. Collective."""
        if tuple(points) == self.grid.points:
            return self
        return Hamiltonian(self.equation, CoarseSpace(self.space, points, tolerance))

    def at(self, time: float) -> "Hamiltonian":
        """Return H on a grid with the lengths of that time. Only on that are a state's integrals right. Collective."""
        if not isinstance(self.space, ComovingSpace) or time == self.space.comoving.start:
            return self
        return Hamiltonian(self.equation, self.space.at(time))

    def carrier(self, time: float) -> Carrier | None:
        return self.comoving.carrier(time, self.components.particle_masses) if self.comoving else None

    # What solvers may assume.

    def check(self, time: float) -> None:
        """Refuse terms that have no valid value at the time at which a stage begins. Collective."""
        for operator in self.operators.values():
            operator.check(time)

    def refuse_faults(self) -> None:
        """Raise on all ranks any error that a term has recorded. Collective."""
        for operator in self.parts:
            operator.refuse_faults()

    def term_of(self, part: Operator) -> Term:
        return next(term for term, operator in self.operators.items() if part in (operator, *operator.parts))

    @cached_property
    def traits(self) -> list[Traits]:
        return self.equation.traits(self.grid.box)

    @cached_property
    def varies(self) -> bool:
        """Tell whether a term depends on time."""
        return any(each.varies for each in filter(None, (*self.operators.values(), self.reservoir)))

    @property
    def conserves_energy(self) -> bool:
        return not (self.dissipations or self.varies or self.reservoir)

    @property
    def conserves_mass(self) -> bool:
        """Tell whether the mass is conserved to rounding. A cutoff conserves it only to the order of the step."""
        reservoir = self.reservoir
        return not (self.dissipations or (reservoir and (reservoir.exchanges_particles or reservoir.cutoff)))

    @property
    def exchanges_particles(self) -> bool:
        return bool(self.reservoir and self.reservoir.exchanges_particles)

    @property
    def is_noisy(self) -> bool:
        return bool(self.reservoir and self.reservoir.is_noisy and self.reservoir.damps)

    @property
    def _conservative_parts(self) -> list[Operator]:
        return [self.kinetic, *self._potentials, *self.other_conservative_parts]

    @property
    def is_real(self) -> bool:
        """Tell whether Hψ is real at t = 0 for a real ψ."""
        return all(part.is_real for part in self._conservative_parts)

    @property
    def has_known_phases(self) -> bool:
        """Tell whether each component of a ground state has one phase throughout, unless the frame moves."""
        return all(part.has_known_phases for part in self._conservative_parts)

    @property
    def has_only_potentials(self) -> bool:
        """Tell whether H is −Δ/2m and potentials, so that a ground state is positive."""
        return self.dispersion.is_free and not self.other_conservative_parts

    @property
    def has_potentials(self) -> bool:
        """Tell whether anything acts on a free particle beside its dispersion and the frame."""
        return bool(self._potentials or self.local_interactions or self.field_operators or not self.is_uniform)

    @property
    def is_uniform(self) -> bool:
        """Tell whether H depends on space through its `fields` alone."""
        return all(part.is_uniform for part in self.parts)

    @property
    def interactions(self) -> list[Operator]:
        """Return the parts of H that depend on ψ."""
        return [part for part in self.parts if part.is_conservative and not part.is_linear]

    @property
    def spin_interactions(self) -> list[Operator]:
        """Return the interactions that are no potentials. They can move particles between components."""
        return [part for part in self.other_conservative_parts if not part.is_linear]

    @property
    def has_an_absorber(self) -> bool:
        return any(part.shields_the_edge for part in self.parts)

    @property
    def may_add_mass(self) -> bool:
        return self.exchanges_particles or any(part.may_add_mass for part in self.parts)

    @property
    def unclassical_parts(self) -> list[Operator]:
        """Return the parts with which [V, [V, [V, T]]] is not zero."""
        return [part for part in (self.kinetic, *self.parts) if not part.is_classical]

    @property
    def is_stiff(self) -> bool:
        return any(term.is_stiff for term in self.operators)

    @property
    def can_blow_up(self) -> bool:
        allows_collapse = self.grid.dimension > 1 or not self.kinetic.is_classical
        return allows_collapse and any(term.can_blow_up for term in self.equation.terms)

    @cached_property
    def feels_nonlocal_potential(self) -> bool:
        return self.nonlocal_operator in self._potentials

    @cached_property
    def charges(self) -> Charges:
        """Return the sums of masses that H conserves at all times. Collective."""
        return Charges(np.vstack([part.exchanges(ever=True) for part in self._conservative_parts]))

    @cached_property
    def first_charges(self) -> Charges:
        """Return the sums of masses that H conserves at t = 0. Collective."""
        return Charges(np.vstack([part.exchanges(ever=False) for part in self._conservative_parts]))

    def links(self) -> Array:
        """Return the matrix of the couplings at t = 0, with the phases that a state is likely to feel. Collective."""
        return sum((part.links() for part in self.parts), np.zeros((self.components.count,) * 2))

    def lowest_level(self) -> float:
        """Return a bound below the eigenvalues at t = 0 of the linear part of H, without the potentials. Collective."""
        if not self.dispersion.is_free:
            return float(self.dispersion.bottoms.min()) + sum(part.lowest_level() for part in self._others)
        level = min(sum(part.lowest_level() for part in self._others), 0)
        return float(level - max(self.components.particle_masses) * (self.frame.speeds(0.0) ** 2).sum() / 2)

    # States.

    def sample(self, psi: Any, name: str) -> Array:
        """Return a new complex block in the shape of ψ, from a field for each component or one for all. Collective."""
        names = self.components.names
        parts = [self.grid.sample(each, name, complex) for each in one_each(name, psi, names, self.grid.dimension)]
        return self.components.stacked(parts)

    def clear_walls(self, psi: Array) -> Array:
        """Set ψ to zero on the walls, in place. In a sine basis the first plane of each axis is a wall."""
        for axis, (basis, part) in enumerate(zip(self.transform.bases, self.grid.local_slices, strict=True)):
            if isinstance(basis, Sine) and part.start == 0 < part.stop:
                np.moveaxis(psi, axis - self.grid.dimension, 0)[0] = 0
        return psi

    def state(self, psi: Array, time: float = 0.0, step: int = 0) -> Wave:
        """Return the state that holds `psi` itself, with its nonlocal potential. Collective."""
        state = self.unevaluated(psi, time, step)
        self.update_potential(state)
        return state

    def unevaluated(self, psi: Array, time: float, step: int) -> Wave:
        """Return the state that holds `psi` itself, with zeros in place of its nonlocal potential."""
        operator = self.nonlocal_operator
        real = np.float32 if is_single(psi) else float
        shape = self.grid.local_shape
        potential = aligned_zeros(operator.shape, real) if operator else np.broadcast_to(real(0), shape)
        return Wave(self.clear_walls(psi), potential, time, step, grid=self.grid, components=self.components.names)

    def update_potential(self, state: Wave, tolerance: float | None = None) -> None:
        """Compute the state's nonlocal potential anew. Collective."""
        if self.nonlocal_operator:
            self.nonlocal_operator.update(state, tolerance)

    # The sum of the terms.

    def __call__(self, state: Wave) -> Array:
        """Return H[ψ] ψ as a new array. Collective."""
        out = np.empty_like(state.psi)
        self.apply(state, out)
        return out

    def apply(self, state: Wave, out: Array) -> Energies:
        """Write H[ψ] ψ into `out`. ψ may be real if H is. Collective."""
        self._apply_the_dispersion(state.psi, out, state.time)
        kinetic = self.grid.inner(state.psi, out)
        if not self.dispersion.is_free and state.time == 0:
            kinetic -= float(self.dispersion.bottoms @ self.masses(state.psi))
        excess = 0.0
        local = 0.0
        for operator in (*self._others, *self._potentials):
            if isinstance(operator, Potential):
                expectation = operator.add_and_measure(state, out)
            elif operator.is_linear:
                operator.add_to(state, out)
                continue
            else:
                action = operator.action(state)
                expectation = self.grid.inner(state.psi, action)
                out += action
            energy = operator.energy(state, expectation)
            excess += expectation - energy
            if operator in self.local_interactions:
                local += abs(energy)
        return Energies(kinetic, excess, local)

    def _apply_the_dispersion(self, psi: Array, out: Array, time: float) -> None:
        if isinstance(self.dispersion, MatrixDispersion):
            self.dispersion.table(time).multiply(psi, out, lambda levels, band: levels)
        else:
            assert isinstance(self.kinetic, FreeKinetic)
            self.kinetic.apply(psi, out)

    def apply_frozen(self, potential: Array, vector: Array, out: Array) -> None:
        """Apply the linear part of H at t = 0, with a given `potential` in place of all the potentials. Collective."""
        self._apply_the_dispersion(vector, out, 0.0)
        loops.add_product(out.ravel(), 1.0, potential.ravel(), vector.ravel())
        for operator in self._others:
            if operator.is_linear:
                operator.add_to(Wave(vector, potential), out)

    def linearised(self, state: Wave, levels: Array | float = 0.0) -> Linearised:
        """Return the derivative of (H[ψ] − levels) ψ at t = 0. Collective."""
        potential = self.total_potential(state)
        potential -= levels
        responses = self.responses(state)
        others = [part.linearised(state) for part in self.spin_interactions]
        return Linearised(state.psi, partial(self.apply_frozen, potential), responses, others)

    def responses(self, state: Wave) -> list[Response]:
        """Return how each potential that depends on ψ follows a small change of the densities."""
        return list(filter(None, (operator.response(state) for operator in self._potentials)))

    def local_responses(self, state: Wave) -> list[Response]:
        """Return the responses of the potentials that follow from ψ at the same point."""
        return list(filter(None, (operator.response(state) for operator in self._potentials if operator.reads_psi)))

    @property
    def conservative_operators(self) -> dict[Term, Operator]:
        """Return the operators of the terms that have an energy, without the kinetic one."""
        operators = self.operators.items()
        return {term: operator for term, operator in operators if operator.is_conservative and not term.is_kinetic}

    def masses(self, psi: Array) -> Array:
        """Return the mass of each component. Collective."""
        return np.array([self.grid.inner(part, part) for part in self.grid.split(psi)])

    def energy_of_motion(self, state: Wave, spectra: Sequence[Spectra]) -> float:
        """Return an energy that tells how fast the state moves past a potential. Collective.

        It is the kinetic energy with the frame's. Another dispersion gives its speed over the state's size.
        """
        grid = self.grid
        mass = grid.inner(state.psi, state.psi)
        if self.dispersion.is_free:
            of_the_frame = max(self.components.particle_masses) * float((self.frame.speeds(state.time) ** 2).sum()) / 2
            return float(self.kinetic.expectations(state, spectra).sum()) + mass * of_the_frame
        spreads = []
        reaches = []
        for axis, basis in enumerate(self.transform.bases):
            weights = np.sum([each.masses[axis] for each in spectra], axis=0) / (mass or 1.0)
            square = weights @ basis.wavenumbers**2
            spreads.append(np.sqrt(max(square - (weights @ basis.derivative) ** 2, 0)))
            reaches.append(np.sqrt(square))
        return mass * float(self.dispersion.speeds(reaches, state.time) @ spreads) / 2

    def kinetic_scale(self, observables: Mapping[str, float], time: float = 0.0) -> float:
        """Return the kinetic energy of a measured state, counted from the nearer end of the dispersion. Collective."""
        if not isinstance(self.dispersion, MatrixDispersion):
            return observables["kinetic_energy"]
        names = {"kinetic_energy"}
        names.update(self.term_of(matrix).energy_name() for matrix in self.dispersion.matrices[1:])
        masses = [observables[f"mass_{name}"] for name in self.components.names] or [observables["mass"]]
        above = sum(observables[name] for name in sorted(names)) - float(self.dispersion.bottoms_at(time) @ masses)
        return abs(min(above, self.dispersion.largest_at(time) * observables["mass"] - above))

    # The sums of the terms of one kind.

    def total_potential(self, state: Wave) -> Array:
        """Return the sum of the potentials, as a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        for operator in self._potentials:
            operator.add_potential(state, out)
        return out

    def add_potentials_on(self, state: Wave, rows: slice, out: Array) -> None:
        """Add the potentials on one slab to a flat array for each component."""
        for operator in self._potentials:
            operator.add_on_a_slab(state, rows, out)

    def local_potential(self, state: Wave) -> Array:
        """Return the sum of the potentials that follow from ψ at the same point, as a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        for operator in self._potentials:
            if operator.reads_psi:
                operator.add_potential(state, out)
        return out

    def external_potential(self, time: float = 0.0) -> Array:
        """Return the potentials that do not depend on ψ, as a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        for operator in self._potentials:
            if operator.is_trap:
                operator.add_potential(Wave(out, out, time), out)
        return out

    def landscapes(self) -> Iterator[Array]:
        """Yield a field that is low where a state may gather, for each potential that depends on both ψ and space."""
        fields = (operator.landscape() for operator in self._potentials)
        return (field for field in fields if field is not None)

    @property
    def field_operators(self) -> list[Operator]:
        """Return the parts that depend on space through fields, but for absorbers."""
        return [part for part in self.parts if part.fields and not part.shields_the_edge]

    @property
    def traps(self) -> list[Operator]:
        """Return the parts that are external potentials."""
        return [part for part in self.parts if part.is_trap]

    @property
    def fields(self) -> list[Field]:
        """Return the fields of the `field_operators`."""
        return [field for each in self.field_operators if each.fields for field in each.fields.distinct]

    @property
    def other_fields(self) -> list[Field]:
        """Return the `fields` without the external potential."""
        operators = [each for each in self.field_operators if not each.is_trap]
        return [field for each in operators if each.fields for field in each.fields.distinct]

    def felt_fields(self, state: Wave) -> Iterator[tuple[Array, list[int]]]:
        """Give each energy that the user has given as a function of space, with the components that feel it."""
        everyone = list(range(self.components.count))
        for operator in self.field_operators:
            assert operator.fields
            if isinstance(operator, Potential) and not operator.is_trap:
                out = np.zeros(self.shape)
                operator.add_potential(state, out)
                yield from ((part, [j]) for j, part in enumerate(self.grid.split(out)))
                continue
            for field in operator.fields.distinct:
                yield field.whole(state.time), operator.fields.owners(field) if operator.is_trap else everyone

    @property
    def felt_fields_vary(self) -> bool:
        return any(each.varies or not each.is_linear for each in self.field_operators)

    def square_matrix(self, time: float) -> Array:
        """Return the g_jk of the potentials Σ_k g_jk |ψ_k|²."""
        zero = np.zeros((self.components.count,) * 2)
        return sum((operator.weight_matrix(time) for operator in self._potentials if operator.power == 2), zero)

    @cached_property
    def has_a_uniform_matrix(self) -> bool:
        return not self.dispersion.is_free or any(isinstance(part, Mixing) for part in self.parts)

    def uniform_matrix(self, time: float) -> Array:
        """Return the matrix between the components that H has at the bottom of its dispersion. Collective."""
        if not self.dispersion.is_free:
            return np.diag(self.dispersion.bottoms_at(time))
        zero = np.zeros((self.components.count,) * 2)
        return sum((part.strength(time) for part in self.parts if isinstance(part, Mixing)), zero)


def _check_operators(operators: dict[Term, Operator]) -> None:
    for term, operator in operators.items():
        if not isinstance(operator, Operator):
            raise InputError(f"the term '{term.key}' must give an Operator")
        if operator.is_conservative != term.is_conservative:
            raise InputError(f"the term '{term.key}' and its operator must agree on is_conservative")
    keys = [term.key for term, operator in operators.items() if isinstance(operator, NonlocalPotential)]
    if len(keys) > 1:
        raise InputError(f"a state holds one nonlocal potential, so {' and '.join(keys)} cannot go together")
