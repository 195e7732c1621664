"""Multiplying the spectrum of a real field by a real symbol."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import loops
from ..arrays import Array
from .bases import Basis
from .layout import Layout
from .planes import PlaneTransform


class Modes(NamedTuple):
    """A block of modes. Axis 0 runs down its rows, and all the other axes along its columns."""

    indices: tuple[Array, ...]
    wavenumbers: tuple[Array, ...]


Symbol = Callable[[Modes], Array]


class Filter:
    """A pruned transform, a multiplication and the way back. The padded field is never formed.

    The symbol is tabulated once, block by block, in the order of use. If it is `even` in the first
    wavenumber, half of it is enough.
    """

    def __init__(self, layout: Layout, bases: Sequence[Basis], symbol: Symbol, *, even: bool = True) -> None:
        self.layout = layout
        self.bases = tuple(bases)
        self.planes = PlaneTransform(layout, bases)
        self.spectrum = np.empty(self.planes.shape, self.planes.dtype)
        self._symbol: dict[int, Array] = {}
        first = np.arange(bases[0].real_modes if even else bases[0].length)[:, None]
        wavenumbers = [basis.wavenumbers for basis in bases]
        for _, block in layout.blocks(self.planes.shape, 0, bases[0].length):
            mine = layout.own_columns(0, block)
            columns = np.arange(mine.start, mine.stop)
            if columns.size:
                local = np.unravel_index(columns, self.planes.shape[1:]) if len(bases) > 1 else ()
                indices = (first, *(known[i] for known, i in zip(self.planes.indices, local, strict=True)))
                modes = Modes(indices, tuple(k[i] for k, i in zip(wavenumbers, indices, strict=True)))
                values = self._symbol[mine.start] = np.empty((first.size, columns.size))
                values[...] = symbol(modes)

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
        """The middle part: transform `spectrum` along the first axis, multiply, and transform back."""
        basis = self.bases[0]
        for lines in self.layout.lines(self.spectrum, 0, length=basis.length):
            symbol = self._symbol[lines.columns.start]
            if of_symbol:
                symbol = of_symbol(symbol)
            basis.forward(lines.values)
            if basis.dtype == complex:
                loops.multiply_modes(lines.values[0], symbol)
            else:
                lines.values[0] *= symbol
            basis.backward(lines.values)
