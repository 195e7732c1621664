"""The Hessian at a wavevector, for the eigensolver. Everything here is collective.

For a real state there are two sectors of complex fields, u + v and u − v. Else there is one, of u and v stacked.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from ...arrays import Array
from ...hamiltonian.bloch import BlochLinearised, as_changes, as_pair
from ...numerics.parallel.bases import NEAR_THE_CENTRE
from ...numerics.parallel.world import on_root
from .linearised import Hessian
from .subspace import products, project_out

# Such a shift changes no wavenumber, but gives the shortest wave its sign.
INFINITESIMAL = 1e-200
# A field adds nothing to the earlier ones if no more than this share of its square is new.
DEPENDENT = 1e-12


class BlochHessian:
    """It must be given a shift by `at`. `soft_changes` are the state's free motions beside those that `centre` knows.

    The mesh and the state's own residual give each free motion a tiny curvature. Near the centre of the zone that
    would outweigh a phonon's, so it is taken out there.

    The `pinned` rows of a sector are the free motions and the components themselves. They are far softer than all other
    fields, or with a long-ranged kernel far stiffer. So a subspace keeps them as they are.
    """

    def __init__(self, centre: Hessian, soft_changes: Sequence[Array]) -> None:
        self.centre = centre
        self.grid = centre.grid
        self.is_real = centre.is_real
        self.scale = centre.scale
        self.soft_changes = soft_changes
        self.template = np.empty(centre.psi.shape if self.is_real else (2, *centre.psi.shape), complex)
        self.shift = np.zeros(self.grid.dimension)
        self._operator = BlochLinearised(centre.hamiltonian, centre.state, centre.levels)
        # The rounding gives a free motion this curvature. In a uniform gas all terms cancel exactly.
        self.rounding = 4 * float(np.finfo(float).eps) * self._operator.size_of_the_potential

        free = [*centre.free, *soft_changes]
        masks = map(centre.hamiltonian.components.column, np.eye(centre.hamiltonian.components.count))
        others = [factor * z for z in (*free, *(mask * centre.psi for mask in masks)) for factor in (1, 1j)]
        nothing = np.empty((0, self.template.size), complex)
        self.free = [self._with_new_rows(nothing, rows) for rows in self.rows_of(free)]
        self.pinned = []
        for sector, rows in enumerate(self.rows_of(others)):
            known = self.free[sector]
            rest = self._with_new_rows(known, rows)[len(known) :]
            self.free[sector] = np.vstack([known, self._free_among(sector, rest)])
            self.pinned.append(self._with_new_rows(self.free[sector], rest))
        # These hold the images of the free motions at the centre, by the signs of the shift from which it is reached.
        self._limits: dict[tuple[float, ...], list[Array]] = {}
        self._errors: list[Array] = []  # They are taken out at this shift.
        self._curvatures: list[Array] = []

    def at(self, shift: Array) -> Self:
        other = self._with_a_shift(shift)
        if 2 * np.abs(shift * self.grid.half_width).max() < NEAR_THE_CENTRE:
            signs = tuple(np.sign(shift))
            if signs not in self._limits:
                limit = self._with_a_shift(INFINITESIMAL * np.array(signs))
                self._limits[signs] = [limit._images(sector, rows) for sector, rows in enumerate(self.free)]
            other._errors = self._limits[signs]
            other._curvatures = [products(self.grid, *pair) for pair in zip(self.free, other._errors, strict=True)]
        return other

    def _with_a_shift(self, shift: Array) -> Self:
        other = copy(self)
        other.shift = shift
        other._operator = self._operator.at(shift.tolist())
        other._errors = []
        return other

    def _images(self, sector: int, rows: Array) -> Array:
        images = np.empty_like(rows)
        for row, image in zip(rows, images, strict=True):
            self.apply(sector, row.reshape(self.template.shape), image.reshape(self.template.shape))
        return images

    def rows_of(self, changes: Sequence[Array]) -> list[Array]:
        """Return the rows of each sector that stand for these changes of ψ."""
        if self.is_real:
            both = ([change.real for change in changes], [change.imag for change in changes])
            sectors = [[part for part in parts if self.grid.largest(part)] for parts in both]
        else:
            sectors = [[np.array([change, change.conj()]) for change in changes]]
        return [np.array(fields, complex).reshape(len(fields), self.template.size) for fields in sectors]

    def _with_new_rows(self, basis: Array, rows: Array) -> Array:
        """Extend an orthonormal basis by one row after the other, so that none mixes with a later one."""
        for row in rows:
            size = self.grid.inner(row, row)
            for _ in range(2):
                project_out(self.grid, row[None], basis)
            rest = self.grid.inner(row, row)
            if rest > DEPENDENT * size:
                basis = np.vstack([basis, row / rest**0.5])
        return basis

    def _free_among(self, sector: int, rows: Array) -> Array:
        """Return the combinations of these rows that cost no energy, as the partner of a ferromagnet's turning does."""
        images = self._images_at_the_centre(sector, rows)
        energy = products(self.grid, rows, images).real
        curvatures, mixtures = on_root(self.grid.comm, lambda: np.linalg.eigh(energy))
        squares = np.array([self.grid.inner(image, image) for image in mixtures.T @ images])
        noise = self.centre.noise
        return np.asarray(mixtures.T[(np.abs(curvatures) < noise) & (squares < noise * self.scale)] @ rows)

    def _images_at_the_centre(self, sector: int, rows: Array) -> Array:
        images = np.empty_like(rows)
        for row, image in zip(rows, images, strict=True):
            field = row.reshape(self.template.shape)
            change = field.real.copy() if self.is_real else field[0]
            out = np.empty_like(change)
            self.centre.apply(sector, change, out)
            image[...] = np.ravel(out if self.is_real else [out, out.conj()])
        return images

    def apply(self, sector: int, change: Array, out: Array) -> None:
        if self.is_real:
            self._operator.apply_to_a_part(change, out, of_phase=sector == 1)
        else:
            self._operator.apply(change, out)
        if self._errors:
            free = self.free[sector]
            errors = self._errors[sector]
            along = products(self.grid, change.reshape(1, -1), free)[0].conj()
            across = products(self.grid, change.reshape(1, -1), errors)[0].conj()
            out -= (along @ errors + (across - self._curvatures[sector] @ along) @ free).reshape(out.shape)

    def precondition(self, sector: int, change: Array) -> None:
        """Work in place, as at the centre of the zone."""
        parts = (change.real.copy(), change.imag.copy()) if self.is_real else as_changes(*change)
        for part in parts:
            self.centre.precondition(sector, part)
        if self.is_real:
            change.real, change.imag = parts
        else:
            change[...] = as_pair(*parts)

    def random_rows(self, number: int) -> list[Array]:
        """Return for each sector one row, of a smooth and random u with no v."""
        u = self.centre.random_change(0, 2 * number).astype(complex)
        if self.is_real:
            u += 1j * self.centre.random_change(0, 2 * number + 1)
            return [u.reshape(1, -1), u.reshape(1, -1).copy()]
        return [np.array([u, np.zeros_like(u)]).reshape(1, -1)]

    def rough_rows(self, number: int) -> Array:
        """Return for each sector one random row that has all waves."""
        parts = [self.centre.rough_change(4 * number + index) for index in range(4)]
        pair = np.array([parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]])
        return pair.reshape(len(self.free), self.template.size)

    def with_the_norm(self, rows: Array) -> Array:
        """Apply the matrix of ∫|u|² − |v|² to a vector, which has a row for each sector."""
        if self.is_real:
            return rows[::-1].copy()
        return np.asarray(rows.reshape(2, self.centre.psi.size) * [[1], [-1]]).reshape(rows.shape)

    def u_and_v(self, rows: Sequence[Array]) -> Array:
        """Return u and v, stacked, from a row of each sector."""
        fields = [row.reshape(self.template.shape) for row in rows]
        return np.array([fields[0] + fields[1], fields[0] - fields[1]]) if self.is_real else fields[0]
