"""The equation."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array, aligned_empty, squared_norm
from ..convolution import Convolution, boundary_for, box_bases
from ..errors import InputError, require_choice
from ..grid import FieldLike, Grid
from ..kernels import Kernel
from ..parallel.bases import Sine
from ..parallel.regridding import thinned
from .components import Components, one_each
from .inputs import Bindable, Coefficient, CoefficientLike, Fields, copied
from .kinetic import Kinetic
from .state import State
from .terms import OPTIONAL_TERMS, ExternalPotential, Interaction, LocalTerm, Rabi, Rotation, Term


class Model:
    """i ψ_t = [−½Δ + V + β U∗|ψ|² + contact |ψ|² + lhy |ψ|³ − rotation L_z − i absorber − i loss |ψ|⁴] ψ.

    `potential` and `absorber` are numbers, arrays or functions of the coordinates; a function with a
    parameter called `t` depends on time. `interaction` is a kernel, or a Convolution for another method or
    tolerance. `beta`, `contact`, `lhy`, `rotation` and `loss` are numbers or functions of time. Collective.

    With the names of `components`, ψ is indexed [component, x, y, z], and

        i ∂_t ψ_j = [−Δ/2m_j + V_j + β q_j U∗Σ_k q_k |ψ_k|² + Σ_k contact_jk |ψ_k|² + …] ψ_j + Σ_k rabi_jk ψ_k.

    `particle_mass` (m), `charge` (q), `potential`, `absorber` and `loss` may then be lists, and `contact` and
    `rabi` matrices. `lhy_mixture` takes the place of `lhy`.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        potential: FieldLike | Bindable | Sequence[FieldLike | Bindable] = 0.0,
        interaction: Kernel | Convolution | None = None,
        beta: CoefficientLike | None = None,
        absorber: FieldLike | Bindable | Sequence[FieldLike | Bindable] | None = None,
        loss: CoefficientLike | Sequence[CoefficientLike] | None = None,
        components: Sequence[str] | None = None,
        particle_mass: float | Sequence[float] = 1.0,
        charge: float | Sequence[float] = 1.0,
        **coefficients: Any,
    ) -> None:
        if (interaction is None) != (beta is None):
            raise InputError("interaction and beta go together: give both or neither")
        self.components = Components.of(components, particle_mass, charge, grid.dimension)
        if interaction is not None and not isinstance(interaction, Convolution):
            interaction = Convolution(grid, interaction)
        if interaction is not None and interaction.grid is not grid:
            raise InputError("the interaction was made for another grid")
        self.grid = grid
        self.interaction = interaction
        species = {"components": components, "particle_mass": particle_mass, "charge": charge}
        self._species: dict[str, Any] = {key: copied(value) for key, value in species.items()}
        self._arguments = {key: copied(value) for key, value in dict(coefficients, beta=beta, loss=loss).items()}
        names = self.components.names
        self.shape = (*[len(names)] * bool(names), *grid.local_shape)  # of this rank's block of ψ
        method = interaction.method if interaction else "nufft"
        self.boundary = boundary_for(grid.boundary, method)
        self.kinetic = Kinetic(
            grid, box_bases(grid.points, grid.spacing, self.boundary), self.components.particle_masses
        )
        self.absorber = None if _is_zero(absorber) else Fields(grid, "absorber", absorber, names)
        self.loss = [] if _is_zero(loss) else [Coefficient("loss", each) for each in one_each("loss", loss, names)]
        if any(each(0.0) < 0 for each in self.loss if not each.varies):
            raise InputError("loss must not be negative")
        self.is_damped = bool(self.absorber or self.loss)

        for name in coefficients:
            require_choice("term", name, OPTIONAL_TERMS)
        self.terms: dict[str, Term] = {}
        kinds: dict[type[Term], Any] = {ExternalPotential: potential, Interaction: beta}
        kinds |= {kind: coefficients.get(name) for name, kind in OPTIONAL_TERMS.items()}
        for kind, value in kinds.items():
            if not _is_zero(value):
                self.terms[kind.name] = kind(self, value)
        trap = self.terms.get("potential")
        self._arguments["potential"] = trap.fields.as_argument() if isinstance(trap, ExternalPotential) else 0.0
        self._arguments["absorber"] = self.absorber and self.absorber.as_argument()
        self.local_terms = [term for term in self.terms.values() if isinstance(term, LocalTerm)]
        self.rotation = next((term for term in self.terms.values() if isinstance(term, Rotation)), None)
        self.rabi = next((term for term in self.terms.values() if isinstance(term, Rabi)), None)
        if self.rotation and method == "dst":
            raise InputError("the method 'dst' cannot take rotation: L_z does not keep a sine series one")
        if self.rotation and set(grid.boundary[:2]) != {"free"}:
            raise InputError("rotation about z has a meaning only where grid.boundary is free along x and y")

    def __repr__(self) -> str:
        names = f"components: {', '.join(self.components.names)}; " * bool(self.components.names)
        return f"Model({self.grid}, {names}terms: {', '.join(['kinetic', *self.terms])})"

    def replace(self, **changes: Any) -> "Model":
        """A model with some arguments changed. It shares this one's convolution and fields. Collective."""
        return Model(self.grid, **{**self._arguments, **self._species, "interaction": self.interaction, **changes})

    def check(self, time: float) -> None:
        """Refuse terms that have no valid value at the time at which a stage begins. Collective."""
        groups = [term.fields for term in self.terms.values() if isinstance(term, ExternalPotential)]
        for fields in filter(None, (*groups, self.absorber)):
            for field in fields.distinct:
                field.check(time)
        for term in self.terms.values():
            term.strength.checked(time)
        if any(each.checked(time) < 0 for each in self.loss):
            raise InputError("loss must not be negative")
        if self.absorber_range(time)[0] < 0:
            raise InputError("the absorber must not be negative")

    def coarsened(self, points: Sequence[int], tolerance: float) -> "Model":
        """The model at t = 0 on fewer points, with a nonlocal potential this rough and no damping. Collective."""
        if tuple(points) == self.grid.points:
            return self
        grid, fine = self.grid.resized(points), self.interaction
        arguments = {name: term.strength(0.0) for name, term in self.terms.items() if name in OPTIONAL_TERMS}
        if "potential" in self.terms:
            arguments["potential"] = thinned(self.external_potential(), self.grid.layout, points)
        if fine:
            method = "nufft" if fine.method == "nufft-direct" else fine.method
            arguments["interaction"] = Convolution(grid, fine.kernel, method, max(fine.tolerance, tolerance))
            arguments["beta"] = self.coefficient("interaction")
        return Model(grid, **arguments, **self._species)

    @property
    def conserves_energy(self) -> bool:
        return not self.is_damped and not any(term.varies for term in self.terms.values())

    def coefficient(self, name: str) -> float:
        """The strength at t = 0 of a term that has one number, or zero if the model lacks it."""
        return float(np.asarray(self.terms[name].strength(0.0)).item()) if name in self.terms else 0.0

    def matrix(self, name: str, time: float = 0.0) -> Array:
        """The same for a term that has a matrix."""
        count = self.components.count
        return np.asarray(self.terms[name].strength(time)) if name in self.terms else np.zeros((count, count))

    def absorber_range(self, time: float) -> tuple[float, float]:
        """Its least and largest value. Collective."""
        if not self.absorber:
            return 0.0, 0.0
        slabs = self.grid.layout.slabs
        extremes = np.array([(rate.min(), rate.max()) for rows in slabs for rate in self.absorber(rows, time)])
        return self.grid.minimum(extremes.min()), self.grid.maximum(extremes.max())

    def sample(self, psi: Any, name: str) -> Array:
        """A new complex block in the shape of ψ, from a field for each component or one for all. Collective."""
        names = self.components.names
        parts = [self.grid.sample(each, name, complex) for each in one_each(name, psi, names, self.grid.dimension)]
        return self.components.stacked(parts)

    def clear_walls(self, psi: Array) -> Array:
        """In a sine basis the first plane of each axis is a wall, where ψ is zero. In place."""
        for axis, (basis, part) in enumerate(zip(self.kinetic.bases, self.grid.local_slices, strict=True)):
            if isinstance(basis, Sine) and part.start == 0:
                np.moveaxis(psi, axis - self.grid.dimension, 0)[0] = 0
        return psi

    def state(self, psi: Array, time: float = 0.0, step: int = 0) -> State:
        """The state that holds `psi` itself, with its nonlocal potential. Collective."""
        shape = self.grid.local_shape
        potential = aligned_empty(shape, float) if self.interaction else np.broadcast_to(0.0, shape)
        state = State(self.clear_walls(psi), potential, time, step, grid=self.grid, components=self.components.names)
        self.update_potential(state)
        return state

    def update_potential(self, state: State) -> None:
        """Collective."""
        if self.interaction:
            self.interaction.of_wave_function(state.psi, state.nonlocal_potential, self.components.charges)

    def hamiltonian(self, state: State) -> Array:
        """Hψ, without the absorber, as a new array. ψ may be real if H is. Collective."""
        out = np.empty_like(state.psi)
        self.kinetic.apply(state.psi, out)
        for term in self.terms.values():
            term.add_operator(state, out)
        return out

    def external_potential(self) -> Array:
        """V at t = 0, as a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        if isinstance(term := self.terms.get("potential"), ExternalPotential):
            term.add_potential(State(out, out), out)
        return out

    def centrifugal_potential(self) -> Array | float:
        """m rotation² (x² + y²)/2 at t = 0. A lattice of vortices turns like a rigid body, and so gains this energy."""
        if not self.rotation:
            return 0.0
        factors = self.components.column(self.components.particle_masses) * self.coefficient("rotation") ** 2 / 2
        return np.asarray(factors * squared_norm(self.grid.coordinates[:2]))

    def total_potential(self, state: State) -> Array:
        """The sum of the local terms' potentials, as a new array in the shape of ψ."""
        out = np.zeros(self.shape)
        for term in self.local_terms:
            term.add_potential(state, out)
        return out


def _is_zero(value: object) -> bool:
    return value is None or (isinstance(value, Real) and value == 0)
