"""The fields among which the modes are sought. Ranks share only their inner products. Everything is collective."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np
import scipy

from ...arrays import Array, chunks
from ...errors import NumericsError
from ...grid import Grid
from ...numerics.parallel.world import on_root

# Rows are combined in pieces of this length, which stay in cache and need no large temporary.
COLUMNS = 2**13
# BLAS is faster with so few complex rows if it gets them one by one.
FEW_ROWS = 3
# Matrices up to this size follow a change of the basis, and checkpoints hold them. Larger ones are measured again.
LARGEST_CARRIED = 40
# A coefficient below this share of the largest is rounding.
NEGLIGIBLE = 1e-12
# Unit vectors are independent if their least singular value is above this.
INDEPENDENT = 1e-11


class SectorHessian(Protocol):
    grid: Grid
    template: Array  # with the shape and the type of a sector's fields

    def apply(self, sector: int, change: Array, out: Array) -> None: ...

    def precondition(self, sector: int, change: Array) -> None: ...


def as_rows(fields: Sequence[Array], like: Array) -> Array:
    """Return each field as a row of real numbers."""
    return np.array([field.ravel().view(float) for field in fields]).reshape(len(fields), like.nbytes // 8)


def times_i(rows: Array) -> Array:
    """Multiply complex fields, which are held as real rows, by i."""
    return np.asarray(1j * rows.view(complex)).view(float)


def products(grid: Grid, a: Array, b: Array, of_b: Callable[[Array], Array] = np.asarray) -> Array:
    """Return the inner product of each row of a with each of b."""
    if len(a) > len(b) and np.iscomplexobj(a):  # the conjugate is a copy
        return products(grid, b, a).conj().T
    if 1 < len(a) <= FEW_ROWS and np.iscomplexobj(a):
        return np.vstack([products(grid, row[None], b) for row in a])
    total = np.zeros((len(a), len(b)), a.dtype)
    for part in chunks(a.shape[1], COLUMNS):
        total += a[:, part].conj() @ of_b(b[:, part]).T
    total = grid.total(total) * grid.cell_volume
    if not np.isfinite(total).all():
        raise NumericsError("a value is not finite in the search for the modes")
    return total


def combined(mixtures: Array, rows: Array) -> Array:
    """Return these combinations of the rows."""
    if len(mixtures) > FEW_ROWS or not np.iscomplexobj(rows):
        return np.asarray(mixtures @ rows)
    result = np.empty((len(mixtures), rows.shape[1]), complex)
    for mixture, out in zip(mixtures, result, strict=True):
        np.matmul(mixture, rows, out=out)
    return result


def extended_products(grid: Grid, corner: Array, a: Array, b: Array) -> Array:
    """Return the products of a and b, where `corner` holds those of their first rows."""
    rows, columns = corner.shape
    upper_right = products(grid, a[:rows], b[columns:])
    last_rows = products(grid, a[rows:], b)
    return np.vstack([np.hstack([corner, upper_right]), last_rows])


def hermitian(corner: Array, last_rows: Array) -> Array:
    """Return the Hermitian matrix that has this upper left corner and these last rows."""
    known = len(corner)
    matrix = np.vstack([np.hstack([corner, last_rows[:, :known].conj().T]), last_rows])
    return np.asarray((matrix + matrix.conj().T) / 2)


def is_carried_over(shape: Sequence[int]) -> bool:
    return 0 < min(shape) <= max(shape) <= LARGEST_CARRIED


def carried_over(matrix: Array, left: Array, right: Array) -> Array:
    """Return a matrix of products for these combinations of the rows. It is empty if it must be measured again."""
    if not is_carried_over((left.shape[1], right.shape[1])):
        return np.empty((0, 0))
    return np.asarray(left.conj().T @ matrix @ right)


def needed_rows(coefficients: Array, leading: int) -> int:
    """Return how many rows must be read. The modes usually lie in the leading rows alone."""
    sizes = np.abs(coefficients)
    return leading if sizes[:, leading:].max(initial=0) <= NEGLIGIBLE * sizes.max(initial=0) else sizes.shape[1]


def _recombine(rows: Array, mixtures: Array) -> Array:
    """Replace the first rows by these combinations of all rows, and return them."""
    for part in chunks(rows.shape[1], COLUMNS):
        rows[: len(mixtures), part] = mixtures @ rows[:, part]
    return rows[: len(mixtures)]


def project_out(grid: Grid, rows: Array, basis: Array) -> None:
    """Take the orthonormal basis out of each row."""
    shares = products(grid, rows, basis).conj()
    for part in chunks(rows.shape[1], COLUMNS):
        rows[:, part] -= combined(shares, basis[:, part])


class Sector:
    """Orthonormal fields and the Hessian's image of each, as rows. The first `leading` span the present modes.

    The rows are real or complex, as the `excluded` ones are. The first `pinned` rows never change.
    """

    def __init__(self, hessian: SectorHessian, index: int, excluded: Array, capacity: int) -> None:
        self._hessian = hessian
        self._grid = hessian.grid
        self.index = index
        self.excluded = excluded
        self._rows = np.empty((2, capacity, excluded.shape[1]), excluded.dtype)
        self.size = 0
        self.pinned = 0
        self.leading = 0
        self.known_energy: Array = np.empty((0, 0))

    @property
    def vectors(self) -> Array:
        return self._rows[0, : self.size]

    @property
    def images(self) -> Array:
        return self._rows[1, : self.size]

    def energy(self) -> Array:
        """Return the Hessian's matrix."""
        new = products(self._grid, self.images[len(self.known_energy) :], self.vectors)
        self.known_energy = hermitian(self.known_energy, new)
        return self.known_energy

    def field(self, row: Array) -> Array:
        return row.view(self._hessian.template.dtype).reshape(self._hessian.template.shape)

    def append(self, vector: Array, image: Array | None = None) -> None:
        if self.size == self._rows.shape[1]:
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows[:, : 1 + self.size // 3])], axis=1)
        self.size += 1
        self.vectors[-1] = vector.ravel().view(self._rows.dtype)
        if image is None:
            self._hessian.apply(self.index, self.field(self.vectors[-1]), self.field(self.images[-1]))
        else:
            self.images[-1] = image.ravel().view(float)

    def pin(self, rows: Array) -> None:
        """Begin with these orthonormal rows."""
        for row in rows:
            self.append(row)
        self.pinned = self.size

    def extend(self, rows: Array) -> int:
        """Add what is new in the rows, which this destroys, and return how many fields that is."""
        for row in rows:
            row /= self._grid.inner(row, row) ** 0.5 or 1.0
        for least in (1e-13, 0.25):
            for basis in (self.excluded, self.vectors):
                project_out(self._grid, rows, basis)
            gram = products(self._grid, rows, rows)
            sizes, mixtures = on_root(self._grid.comm, lambda: np.linalg.eigh(gram))  # noqa: B023
            rows = _recombine(rows, (mixtures[:, sizes > least] / np.sqrt(sizes[sizes > least])).T)
            if sizes.min(initial=1) > 1e-6:  # else rounding was magnified, and a second pass mends that
                break
        for row in rows:
            self.append(row)
        return len(rows)

    def span_of(self, modes: Array) -> Array:
        """Return orthonormal rows that span the columns of `modes`."""
        mixtures = on_root(self._grid.comm, lambda: _span(self._as_columns(modes), INDEPENDENT))
        return combined(mixtures.T, self.vectors)

    def _as_columns(self, modes: Array) -> Array:
        return modes if np.iscomplexobj(self._rows) else np.hstack([modes.real, modes.imag])

    def shrink(self, modes: Array, *, keep_the_step: bool) -> Array:
        """Shrink to the span of the columns of `modes`, and of the step that led there.

        Return the coefficients of the new rows.
        """

        def choose() -> tuple[Array, int]:
            columns = self._as_columns(modes)
            kept = scipy.linalg.block_diag(np.eye(self.pinned), _span(columns[self.pinned :], INDEPENDENT))
            if not keep_the_step or kept.shape[1] == self.size:
                return kept, kept.shape[1]
            others = scipy.linalg.null_space(kept.T)
            return np.hstack([kept, others @ _span(others[: self.leading].T, 1e-13)]), kept.shape[1]

        mixtures, self.leading = on_root(self._grid.comm, choose)
        for rows in (self.vectors, self.images):
            _recombine(rows, mixtures.T)
        self.size = mixtures.shape[1]
        self.known_energy = carried_over(self.known_energy, mixtures, mixtures)
        return mixtures


def _span(columns: Array, least: float) -> Array:
    if not columns.size:
        return columns[:, :0]
    directions, sizes, _ = scipy.linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
    return np.asarray(directions[:, sizes > least])


def parts_of(sectors: Sequence[Sector], coefficients: Array) -> list[Array]:
    """Split the coefficients of a vector into those of each sector."""
    ends = accumulate((sector.size for sector in sectors), initial=0)
    return [coefficients[start:stop] for start, stop in pairwise(ends)]
