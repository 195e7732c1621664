"""A matrix in wavenumber on the waves of a grid, in its own eigenvectors. Methods are collective."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..numerics import loops
from .components import Components
from .symbols import Symbol, SymbolFunction, eigensystem, groups_of, joined_by
from .transform import Transform, nothing


def symbol_on_waves(transform: Transform, function: SymbolFunction, time: float) -> Symbol:
    """Evaluate a symbol on this rank's waves. This is not collective."""
    places: list[tuple[int, int]] = []

    def parts(wavenumbers: list[Array]) -> list[Array]:
        symbol = function(wavenumbers, time)
        places.extend(symbol.entries)
        return [symbol.common, *symbol.entries.values()]

    common, *entries = transform.on_waves(parts)
    return Symbol(common, dict(zip(places, entries, strict=True)))


class BandTable:
    """`levels` holds the eigenvalues, indexed [band, wave]. The bands of a group take the places of its components.

    The eigenvectors have only the axes that the matrix's entries depend on.
    """

    def __init__(
        self, transform: Transform, count: int, common: Array, blocks: Iterable[tuple[list[int], Array]]
    ) -> None:
        self._transform = transform
        self._grid = transform.grid
        self.levels = np.empty((count, *self._grid.local_shape))
        self.groups = []
        self._vectors: list[tuple[list[int], Array]] = []
        for group, matrices in blocks:
            levels, vectors = eigensystem(matrices)
            for band, component in enumerate(group):
                self.levels[component] = common + levels[..., band]
            self.groups.append(group)
            if len(group) > 1:
                vectors = np.array(vectors, ndmin=self._grid.dimension + 2)
                self._vectors.append((group, np.ascontiguousarray(np.moveaxis(vectors, (-2, -1), (0, 1)))))

    @classmethod
    def of(cls, transform: Transform, components: Components, symbol: Symbol) -> "BandTable":
        groups = groups_of(joined_by(symbol.entries, components.count))
        return cls(transform, components.count, symbol.common, ((group, symbol.block(group)) for group in groups))

    def multiply(self, psi: Array, out: Array, function: Callable[[Array, int], Array]) -> None:
        """Multiply each band by a function of its levels and its index. `out` may be `psi`, and both may be real."""

        def scale(values: Array, levels: Array, band: int) -> None:
            loops.scale(values, np.asarray(function(levels, band), float))

        work = out if np.iscomplexobj(out) else np.empty(out.shape, complex)
        if work is not psi:
            work[...] = psi
        self._in_bands(work, scale, [nothing] * len(self.levels))
        if work is not out:
            out[...] = work.real

    def flow(self, psi: Array, duration: float, prepare: Sequence[Callable[[slice], None]]) -> None:
        """Advance ψ in place. Each slab of a component first goes through that component's entry of `prepare`."""

        def turn(values: Array, levels: Array, band: int) -> None:
            loops.rotate(values, -duration, levels, 0.0, levels, False, 0.0, 0.0)

        self._in_bands(psi, turn, prepare)

    def _in_bands(
        self, psi: Array, change: Callable[[Array, Array, int], None], prepare: Sequence[Callable[[slice], None]]
    ) -> None:
        parts = self._grid.split(psi)

        def change_a_band(band: int, rows: slice) -> None:
            change(parts[band][rows].ravel(), self.levels[band][rows].ravel(), band)

        for part, before in zip(parts, prepare, strict=True):
            self._transform.to_waves(part, before)
        joined = []
        for group, vectors in self._vectors:
            joined += group
            for rows in self._grid.layout.slabs:
                own = vectors[:, :, rows] if vectors.shape[2] > 1 else vectors
                slabs = [parts[component][rows] for component in group]
                _times_matrices(own.conj().swapaxes(0, 1), slabs)
                for band in group:
                    change_a_band(band, rows)
                _times_matrices(own, slabs)
        for band, part in enumerate(parts):
            self._transform.to_points(part, nothing if band in joined else partial(change_a_band, band))


def _times_matrices(matrices: Array, slabs: Sequence[Array]) -> None:
    """Multiply the components in place by matrices that are indexed [row, column, x, ...]."""
    sums = []
    for row in matrices:
        total = row[0] * slabs[0]
        for entry, slab in zip(row[1:], slabs[1:], strict=True):
            total += entry * slab
        sums.append(total)
    for slab, total in zip(slabs, sums, strict=True):
        slab[...] = total
