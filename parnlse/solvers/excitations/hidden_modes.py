"""The test that no lower mode hides outside a subspace. Everything here is collective.

A soft short wave, such as a roton, adds almost nothing to a residual, so an eigensolver can converge without it. But
a mode below ω is a direction of negative curvature of G − ω S, where G is the Hessian and S the norm ∫|u|² − |v|².
Conjugate gradients either meet such a direction or show that there is none, as they do for a saddle.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Array
from ..ground.hessian import conjugate_gradients
from ..ground.saddles import MOST_ITERATIONS
from .ritz import Ritz
from .subspace import Sector, SectorHessian, parts_of, project_out


def level_of(modes: Sequence[Ritz]) -> float:
    """Return the frequency below which a mode would belong among these. Any that grows lies below 0."""
    return max([0.0, *(mode.frequency.real for mode in modes if mode.is_stable)])


def are_the_same(before: Sequence[Ritz], after: Sequence[Ritz], tolerance: float) -> bool:
    """Return whether the test has brought no new mode. What it finds may be rounding, if all modes are known."""
    if len(after) != len(before):
        return len(after) < len(before)
    return level_of(after) >= level_of(before) - tolerance


class OtherModes:
    """This is G + noise − level × S, for all modes but the `known` ones.

    Those must have converged, since a rough one may contain the hidden mode. A vector has a row for each of the
    `sectors`, or two for a single real one. `with_the_norm` returns S times a vector as a new array.
    """

    def __init__(
        self,
        hessian: SectorHessian,
        sectors: Sequence[Sector],
        known: Sequence[Ritz],
        with_the_norm: Callable[[Array], Array],
        level: float,
        noise: float,
    ) -> None:
        self.grid = hessian.grid
        self._hessian = hessian
        columns = np.transpose([vector for mode in known for vector in mode.vectors])
        spans = [sector.span_of(part) for sector, part in zip(sectors, parts_of(sectors, columns), strict=True)]
        copies = 2 if len(sectors) == 1 and np.isrealobj(spans[0]) else 1
        self._sectors = copies * list(sectors)
        self._spans = copies * spans
        self._with_the_norm = with_the_norm
        self._level = level
        self._noise = noise
        self.applications = 0

    def lower_mode(self, random: Array) -> Array | None:
        """Return a vector with a frequency below the level, or None if there is none."""
        return conjugate_gradients(self, self._projected(random), MOST_ITERATIONS, None)

    def __call__(self, vector: Array) -> Array:
        self.applications += 1
        image = np.empty_like(vector)
        for sector, row, out in zip(self._sectors, vector, image, strict=True):
            self._hessian.apply(sector.index, sector.field(row), sector.field(out))
        image += self._noise * vector
        image -= self._level * self._with_the_norm(vector)
        return self._projected(image)

    def precondition(self, vector: Array) -> Array:
        vector = vector.copy()
        for sector, row in zip(self._sectors, vector, strict=True):
            self._hessian.precondition(sector.index, sector.field(row))
        return self._projected(vector)

    def _projected(self, vector: Array) -> Array:
        """Return the part that is orthogonal to the known modes under S, which is its own inverse."""
        image = self._with_the_norm(vector)
        for sector, span, row in zip(self._sectors, self._spans, image, strict=True):
            for basis in (sector.excluded, span):
                project_out(self.grid, row[None], basis)
        return self._with_the_norm(image)
