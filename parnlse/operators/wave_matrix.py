"""Operators that are a Hermitian matrix between the components for each wave."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..grid import Grid
from .band_table import BandTable, symbol_on_waves
from .base import Operator, exchanges_between
from .components import Components
from .inputs import Coefficient
from .symbols import Symbol, joined_by
from .transform import Transform, nothing
from .wave import Wave


class WaveMatrix(Operator):
    """A subclass must give its `symbol`. A drift adds all such matrices, and takes one exponential."""

    is_linear = True
    is_uniform = True

    def __init__(
        self, grid: Grid, components: Components, strength: Coefficient, boundary: Sequence[str] | None = None
    ) -> None:
        """`boundary` is that of ψ, if it differs from the grid's."""
        super().__init__(grid, components, strength)
        self.transform = Transform(grid, boundary or grid.boundary)
        self._table: tuple[float, BandTable] | None = None

    @abstractmethod
    def symbol(self, wavenumbers: Sequence[Array], time: float) -> Symbol:
        """Return the matrix at any wavevectors. It must have the same entries at all times. Not collective."""

    def on_waves(self, time: float) -> Symbol:
        return symbol_on_waves(self.transform, self.symbol, time)

    def table(self, time: float) -> BandTable:
        time = time if self.varies else 0.0
        if self._table is None or self._table[0] != time:
            self._table = time, BandTable.of(self.transform, self.components, self.on_waves(time))
        return self._table[1]

    def add_to(self, state: Wave, out: Array) -> None:
        part = np.empty_like(out)
        self.table(state.time).multiply(state.psi, part, lambda levels, band: levels)
        out += part

    def flow(self, state: Wave, duration: float) -> None:
        self.table(state.time).flow(state.psi, duration, [nothing] * self.components.count)

    def exchanges(self, *, ever: bool) -> Array:
        entries = self.on_waves(0.0).entries
        places = [place for place in entries if (ever and self.varies) or self.grid.largest(entries[place])]
        return exchanges_between(joined_by(places, self.components.count))
