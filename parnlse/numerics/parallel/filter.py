"""Multiply the spectrum of a real field by a real symbol."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .bases import Basis
from .layout import Layout
from .planes import PlaneTransform, should_turn
from .rows import RowTransform


class Modes(NamedTuple):
    """In a block of modes, axis 0 runs down the rows, and all the other axes along the columns."""

    indices: tuple[Array, ...]
    wavenumbers: tuple[Array, ...]


Symbol = Callable[[Modes], Array]


class Filter:
    """A filter is a pruned transform, a multiplication and the way back. The padded field is never formed.

    The symbol is tabulated once, block by block, in the order of use. If it is `even` in the first
    wavenumber, half of it is enough.
    """

    def __init__(
        self, layout: Layout, bases: Sequence[Basis], symbol: Symbol, *, even: bool = True, turned: bool | None = None
    ) -> None:
        self.bases = tuple(bases)
        if turned is None:
            turned = should_turn(layout, bases)
        self.planes = PlaneTransform(layout, bases, turned=turned)
        self.spectrum = self.planes.new_spectrum()
        self._layout = layout
        self._is_turned = turned
        stored_modes = bases[0].real_modes if even and len(bases) > 1 else bases[0].length
        first = np.arange(stored_modes)[:, None]
        self._tables = self.tables(symbol, first)

    def tables(self, symbol: Symbol, first: Array) -> dict[int, Array]:
        """Tabulate the symbol for the modes `first` of the first axis. Collective.

        Each of this rank's blocks has a table, whose key is the block's first column.
        """
        layout = self._layout
        bases = self.bases
        if self._is_turned:
            tables = self._turned_tables(layout, symbol, first)
        else:
            blocks = self._evaluate(layout, symbol, first, self.planes.indices)
            tables = ((start, values) for start, _, values in blocks)
        tabulate = bases[0].tabulate if len(bases) > 1 else np.asarray
        return {start: tabulate(values) for start, values in tables if values.size}

    def _table(self, start: int) -> Array:
        return self._tables[start]

    def _evaluate(
        self, layout: Layout, symbol: Symbol, first: Array, known: Sequence[Array]
    ) -> Iterator[tuple[int, tuple[Array, ...], Array]]:
        """Yield for each block where this rank's columns begin, their modes on the other axes, and their symbol."""
        shape = tuple(index.size for index in known)
        wavenumbers = [basis.wavenumbers for basis in self.bases]
        for block in layout.blocks((layout.local_shape[0], *shape), 0, self.bases[0]):
            mine = block.columns[layout.groups[0].rank]
            local = np.unravel_index(np.arange(mine.start, mine.stop), shape) if known else ()
            indices = (first, *(index[i] for index, i in zip(known, local, strict=True)))
            values = np.empty((first.size, mine.stop - mine.start))
            if values.size:
                values[...] = symbol(Modes(indices, tuple(k[i] for k, i in zip(wavenumbers, indices, strict=True))))
            yield mine.start, indices[1:], values

    def _turned_tables(self, layout: Layout, symbol: Symbol, first: Array) -> Iterator[tuple[int, Array]]:
        """Yield the first column and the table of each block of a turned spectrum.

        The symbol's rounding may depend on its blocks. So it is evaluated as if unturned, and then sent on.
        """
        group = layout.groups[0]
        shape = self.planes.shape
        whole = np.zeros((first.size, *shape[1:]))
        unturned = [self.planes.indices[0], RowTransform(self.bases[2], layout.shape[2], 1).hands[0]]
        for _, (y, z), values in self._evaluate(layout, symbol, first, unturned):
            hands = [(z >= 0) & (z % group.size == rank) for rank in range(group.size)]
            for rows, places, part in group.comm.alltoall([(y[h], z[h] // group.size, values[:, h]) for h in hands]):
                whole[:, rows, places] = part
        for block in self.planes.spectral.blocks(shape, 0, self.bases[0]):
            yield block.columns[0].start, whole.reshape(first.size, -1)[:, block.columns[0]]

    def __call__(
        self,
        field: Array,
        out: Array,
        *,
        square: bool = False,
        of_symbol: Callable[[Array], Array] | None = None,
    ) -> None:
        """Filter `field`, or its squared modulus, into `out`, which may be `field`. Collective.

        With `of_symbol`, the multiplier is that function of the symbol.
        """
        self.planes.forward(field, self.spectrum, square=square)
        self.multiply(of_symbol)
        self.planes.backward(self.spectrum, out)

    def multiply(self, of_symbol: Callable[[Array], Array] | None = None) -> None:
        """Do the middle part of filtering: transform `spectrum` along the first axis, multiply, and transform back."""
        basis = self.bases[0]
        for lines in self.planes.spectral.lines(self.spectrum, 0, basis):
            table = self._table(lines.columns.start)
            basis.multiply(lines, of_symbol(table) if of_symbol else table)
