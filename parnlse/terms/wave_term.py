"""What the terms that are matrices in wavenumber share."""

from typing import Any

from ..box import Box
from ..formulas import Formula
from ..operators import Space
from ..operators.components import Components
from ..operators.given_symbols import GivenEntries, GivenMatrix
from ..operators.inputs import Footprint
from .base import Equation, Term, Traits


class WaveTerm(Term):
    """A subclass turns its value into the `entries` of a Hermitian matrix, by row and column."""

    is_stiff = False
    can_blow_up = False

    def __init__(self, value: Any, components: Components, entries: GivenEntries) -> None:
        super().__init__(value, components)
        self._entries = entries
        self._distinct = list(dict.fromkeys(entries.values()))

    @property
    def formulas(self) -> list[Formula]:
        return [entry.value for entry in self._distinct if isinstance(entry.value, Formula)]

    @property
    def varies(self) -> bool:
        return any(entry.varies for entry in self._distinct)

    def traits(self, box: Box) -> Traits:
        """The energy is not convex, since the lowest band may have several minima, at any wavevectors."""
        return Traits(may_attract=False, may_collapse=False)

    def definition(self, box: Box) -> dict[str, Any]:
        """An entry that depends on time is known by its operator's samples."""
        constant = {place: entry for place, entry in self._entries.items() if not entry.varies}
        sums = {f"{j} {k}": {"function": entry.fingerprint(box.dimension)} for (j, k), entry in constant.items()}
        return {f"{self.key}_term": sums}

    def footprint(self, box: Box) -> Footprint:
        """Levels and eigenvectors are kept for the term alone, and for the sum of all matrices."""
        count = self.components.count
        is_diagonal = all(j == k for j, k in self._entries)
        vectors = 0 if is_diagonal else 16 * count**2
        return {self: 2 * (8 * count + vectors) + 16 * count}

    def operator(self, space: Space, equation: Equation) -> GivenMatrix:
        boundary = equation.boundary(space.grid.boundary)
        return GivenMatrix(self.key, space.grid, self.components, self._entries, boundary)
