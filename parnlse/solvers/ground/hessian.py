"""The second derivative of the energy. Everything here is collective.

The Hessian A is the linearisation of (H[ψ] − μ) ψ. A is symmetric, and linear over the real numbers only.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from ...grid import Grid
from ...hamiltonian import Hamiltonian
from ...hamiltonian.linearised import Linearised
from ...hamiltonian.observables import Measurement
from ...numerics import loops
from ..preconditioner import Preconditioner
from .constraint import MassConstraint, add_multiple
from .minimiser import Point

# Whatever the mesh, no more than this share of the state's scale of energy counts as noise.
LARGEST_MESH_NOISE = 1e-3
# Conjugate gradients reduce the residual by this factor. A direction has a smaller share of a random field once in some
# hundred times.
REDUCTION = 3e-4


def second_variation(hamiltonian: Hamiltonian, point: Point, shift: float = 0.0) -> Linearised:
    """Return A + shift."""
    return hamiltonian.linearised(point.state, hamiltonian.components.column(point.levels) - shift)


class Curvature(Protocol):
    """Both methods return a new array."""

    grid: Grid

    def __call__(self, change: Array, /) -> Array: ...

    def precondition(self, change: Array, /) -> Array: ...


class TangentHessian:
    """The operator A + shift and its preconditioner, for the changes that keep the masses and the phases.

    The changes also have no part along the `excluded` directions, which are orthonormal.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        point: Point,
        constraint: MassConstraint,
        excluded: Sequence[Array],
        *,
        of_phase: bool = False,
        shift: float = 0.0,
    ) -> None:
        self.grid = hamiltonian.grid
        self.psi = point.state.psi
        self._constraint = constraint
        self._excluded = excluded
        self._of_phase = of_phase
        self._variation = second_variation(hamiltonian, point, shift)
        is_real = not np.iscomplexobj(self.psi)
        self._i_psi = None if is_real else 1j * self.psi
        self._inverse = Preconditioner(
            hamiltonian, point.state, point.levels, point.scale, constraint.groups, of_density=is_real and not of_phase
        )

    def __call__(self, change: Array) -> Array:
        out = np.empty_like(change)
        self._variation.apply(change, out, of_phase=self._of_phase)
        return self.project(out)

    def precondition(self, change: Array) -> Array:
        """Return the preconditioned change, as a new array."""
        out = change.copy()
        self._inverse(out)
        return self.project(out)

    def project(self, change: Array) -> Array:
        """Remove, in place, the parts that change a mass or a phase, or lie along an excluded direction."""
        self._constraint.project(self.psi, change)
        if self._i_psi is not None:
            self._constraint.project(self._i_psi, change)
        for direction in self._excluded:
            add_multiple(change, -self.grid.inner(direction, change), direction)
        return change


class Noise(NamedTuple):
    """The curvature that a motion which costs no energy can have. Each cause includes those before it."""

    of_rounding: float
    of_state: float  # the state is not exactly stationary
    of_grid: float

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, now: Measurement, scale: float, residual: float) -> "Noise":
        """Estimate the noise for a state with this `scale` of energy, and this relative `residual`."""
        largest = hamiltonian.dispersion.largest
        rounding = 100 * float(np.finfo(float).eps) * largest
        state = 10 * residual * scale + rounding
        # A motion differentiates the state, which weights the tail of its spectrum.
        tail = max(now.tail) * largest * now.observables["mass"] / (now.kinetic_scale or np.inf)
        mesh = 10 * state + 30 * (tail + max(now.edge)) * largest
        return cls(rounding, state, min(mesh, LARGEST_MESH_NOISE * scale))


def white_noise(grid: Grid, like: Array, seed: int, empty: Sequence[int]) -> Array:
    """Return noise, shaped as `like`, that does not depend on the rank count. It is zero in the `empty` components."""
    noise = np.empty_like(like)
    starts = grid.layout.row_starts() * np.uint64(noise.itemsize // 8)
    for index, part in enumerate(grid.split(noise)):
        rows = part.view(float).reshape(starts.size, part.view(float).shape[-1])
        loops.uniform(rows, starts, np.uint64(seed * 2**20 + index))
        rows -= 0.5
        if index in empty:
            rows[...] = 0
    return noise


def conjugate_gradients(
    hessian: Curvature, residual: Array, iterations: int, guide: Array | None, solution: Array | None = None
) -> Array | None:
    """Return the first direction of negative curvature, if any. This destroys `residual`, and adds to `solution`.

    All directions are kept conjugate to the `guide`, which is deflation (Saad, Yeung, Erhel and Guyomarc'h, 2000).
    """
    inner = hessian.grid.inner
    target_size = REDUCTION**2 * inner(residual, hessian.precondition(residual))
    if guide is not None:
        guides_image = hessian(guide)
        stiffness = inner(guide, guides_image)
        if stiffness < 0:
            return guide
        guides_image /= stiffness or inf
        add_multiple(residual, -inner(guide, residual), guides_image)
    direction = np.zeros_like(residual)
    size = inf
    for _ in range(iterations):
        work = hessian.precondition(residual)
        last_size = size
        size = inner(residual, work)
        if size <= target_size:
            break
        direction *= size / last_size
        direction += work
        if guide is not None:
            add_multiple(direction, -inner(guides_image, work), guide)
        del work
        work = hessian(direction)
        curvature = inner(direction, work)
        if curvature <= 0:
            return direction
        add_multiple(residual, -size / curvature, work)
        del work
        if solution is not None:
            add_multiple(solution, size / curvature, direction)
    return None
