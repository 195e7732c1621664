"""The modes as fields. Everything here is collective."""

from dataclasses import dataclass, field
from math import sqrt

import numpy as np
import scipy

from ...arrays import Array
from ...moved import moved_names
from ...operators import Wave
from .iteration import Iteration
from .linearised import Hessian
from .mode_bands import ModeBands
from .ritz import Ritz
from .subspace import parts_of

# These attributes hold what is known of each mode beside u and v.
SPECTRUM = ("frequencies", "growth_rates", "residuals")

__getattr__ = moved_names(__name__, Excitations="model")


@dataclass(eq=False, kw_only=True)
class WaveWithModes(Wave):
    """A stationary state with its modes. `u` and `v` are this rank's blocks, indexed [mode, …]."""

    frequencies: Array
    growth_rates: Array
    residuals: Array
    u: Array = field(repr=False)
    v: Array = field(repr=False)
    bands: ModeBands | None = field(default=None, repr=False)

    def extras(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in (*SPECTRUM, "u", "v")}


def excitations_of(iteration: Iteration, count: int) -> WaveWithModes:
    hessian = iteration.hessian
    frequencies = [mode.frequency for mode in iteration.wanted]
    begins_multiplet = np.abs(np.diff(frequencies, prepend=np.inf)) > iteration.resolution
    multiplets = np.split(np.arange(len(frequencies)), np.flatnonzero(begins_multiplet)[1:])
    u = np.empty((count, *hessian.psi.shape), complex)
    v = np.empty_like(u)
    order = sorted(range(count), key=lambda index: iteration.wanted[index].frequency.real)
    for multiplet in multiplets:
        pairs = np.array([_u_and_v(iteration, iteration.wanted[index]) for index in multiplet])
        for index, mixture in zip(multiplet[multiplet < count], _standard_mixtures(hessian, pairs), strict=False):
            pair = np.tensordot(mixture, pairs, 1)
            if iteration.wanted[index].frequency.imag:
                pair /= sqrt(hessian.grid.inner(pair, pair))
            place = order.index(index)
            u[place], v[place] = pair
    modes = [iteration.wanted[index] for index in order]
    state = hessian.state
    return WaveWithModes(
        state.psi.astype(complex),
        state.nonlocal_potential,
        grid=state.grid,
        components=state.components,
        frequencies=np.array([mode.frequency.real for mode in modes]),
        growth_rates=np.array([mode.frequency.imag for mode in modes]),
        residuals=np.array([mode.residual for mode in modes]),
        u=u,
        v=v,
    )


def changes_of(iteration: Iteration) -> list[Array]:
    """Return changes of ψ that span all the modes which the eigensolver follows."""
    pairs = zip(iteration.sectors, (1, 1j), strict=False)
    return [unit * sector.field(row) for sector, unit in pairs for row in sector.vectors[: sector.leading]]


def soft_changes(iteration: Iteration) -> list[Array]:
    """Return the changes of ψ that cost no energy, among the zero modes that the eigensolver has found."""
    if not iteration.zeros:
        return []
    hessian = iteration.hessian
    noise = hessian.mesh_noise if any(mode.is_rigid for mode in iteration.zeros) else hessian.noise
    parts = parts_of(iteration.sectors, np.transpose([vector for mode in iteration.zeros for vector in mode.vectors]))
    changes = []
    for sector, part, unit in zip(iteration.sectors, parts, (1, 1j), strict=False):
        span = scipy.linalg.orth(np.hstack([part.real, part.imag]))
        curvatures, mixtures = np.linalg.eigh(span.T @ sector.energy() @ span)
        soft = hessian.grid.comm.bcast(span @ mixtures[:, np.abs(curvatures) < noise])
        changes += [unit * sector.field(row) for row in soft.T @ sector.vectors]
    return changes


def _u_and_v(iteration: Iteration, mode: Ritz) -> tuple[Array, Array]:
    """Return u and v, with their parts along the free motions put back. A mode that does not grow has the norm 1."""
    hessian = iteration.hessian
    grid = iteration.hessian.grid
    u = np.zeros(hessian.psi.shape, complex)
    v = np.zeros(hessian.psi.shape, complex)
    image = np.zeros(hessian.psi.shape, complex)
    for sector, weights, sign in zip(
        iteration.sectors, parts_of(iteration.sectors, mode.vectors[0]), (1, -1), strict=False
    ):
        for part, unit in ((weights.real, 1), (weights.imag, 1j)):
            if part.any():
                change = sector.field(part @ sector.vectors)
                u += unit * change
                v += unit * sign * change.conj()
                image += unit * sector.field(part @ sector.images)
    for motion in hessian.free:
        share = grid.integrate(motion.conj() * image) / mode.frequency
        u += share * motion
        v += share * motion.conj()
    size = 1.0 if mode.frequency.imag else sqrt(grid.inner(u - v, u + v))
    return u / size, v / size


def _standard_mixtures(hessian: Hessian, pairs: Array) -> Array:
    """Return the rows of a unitary matrix that fix a multiplet's phases and orientation, whatever the rounding.

    The first mode then raises the density most at a point on the x axis, the next at one on the y axis, and so on.
    """
    grid = hessian.grid
    count = len(pairs)
    offsets = [
        *0.83 * np.eye(grid.dimension),
        *np.random.default_rng(0).uniform(-1.3, 1.3, (4 + count, grid.dimension)),
    ]
    values = np.zeros((len(offsets), hessian.hamiltonian.components.count, count), complex)
    for offset, probed in zip(offsets, values, strict=True):
        place = np.array(hessian.centre) + (offset + 1e-6) * hessian.sizes
        index = [np.abs(x - p).argmin() - s.start for x, p, s in zip(grid.axes, place, grid.local_slices, strict=True)]
        if all(0 <= i < n for i, n in zip(index, grid.local_shape, strict=True)):
            psi = np.ravel(hessian.psi[(..., *index)])
            u, v = pairs[(..., *index)].swapaxes(0, 1).reshape(2, count, -1)
            probed[...] = (psi.conj() * u + psi * v).T
    rows = grid.total(values).reshape(-1, count).conj()
    rows = rows / (np.abs(rows).max() or 1)
    mixtures = np.zeros((0, count), complex)
    for row in (*rows, *np.eye(count)):
        row = row - (mixtures.conj() @ row) @ mixtures
        if np.linalg.norm(row) > 1e-2:
            mixtures = np.vstack([mixtures, row / np.linalg.norm(row)])
    return mixtures
