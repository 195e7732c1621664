"""Keeping the symmetry of a user's guess. Everything here is collective.

A vortex or a dark soliton is a saddle of the energy. In exact arithmetic a symmetric guess would reach it, but
rounding errors grow on the way. So the gradient is made to share each mirror symmetry of the guess.
"""

from collections.abc import Iterator, Sequence
from math import atan2

import numpy as np

from ...arrays import AXES, Array
from ...grid import Grid
from ...numerics.parallel.regridding import mirrored, transposed

# A guess, and its gradient, may differ from their images by these shares.
EXACT = 1e-13
NEARLY = 1e-6
# These shares serve for a state from another grid, whose faces lie elsewhere, in a box that is only just wide enough.
ROUGHLY = 0.02
GRADIENT_ROUGHLY = 1e-3
_DIAGONAL = "diagonal"
_CONJUGATE = "*"


class Mirrors:
    """A set of mirror symmetries.

    `phases` holds, by the name of a symmetry, the phase by which each component differs from its image.
    """

    def __init__(self, grid: Grid, phases: dict[str, list[float]]) -> None:
        self._grid = grid
        self.phases = phases

    def __bool__(self) -> bool:
        return bool(self.phases)

    def find(self, psi: Array, share: float = EXACT) -> None:
        """Adopt the symmetries that psi has, but for the faces at −L, which have no image. Then psi has them there."""
        interior = psi.copy()
        for x, axis in zip(self._grid.coordinates, self._grid.axes, strict=True):
            interior *= x > axis[0]
        split = self._grid.split
        for name in self._possible_symmetries(np.iscomplexobj(psi)):
            phases = []
            for part, image in zip(split(interior), split(self._image(interior, name)), strict=True):
                sine = self._grid.inner(1j * image, part) if name.endswith(_CONJUGATE) else 0.0
                phases.append(atan2(sine, self._grid.inner(image, part)))
            if self._relative_difference(interior, name, phases) < share:
                self.phases[name] = phases
        self.impose(psi)

    def confirm(self, gradient: Array, size: float, share: float = NEARLY) -> None:
        """Keep the symmetries that the equation has too. `size` is that of the terms in the gradient."""
        for name, phases in self._in_order():
            if self._relative_difference(gradient, name, phases) * self._grid.largest(gradient) > share * size:
                del self.phases[name]

    def asymmetry(self, field: Array) -> float:
        """Return the largest share by which the field differs from one of its images."""
        return max((self._relative_difference(field, name, phases) for name, phases in self._in_order()), default=0.0)

    def impose(self, field: Array) -> None:
        for name, phases in self._in_order():
            field += self._image(field, name, phases)
        if self.phases:
            field *= 0.5 ** len(self.phases)

    def _in_order(self) -> list[tuple[str, list[float]]]:
        """Return the symmetries in a fixed order, which decides the rounding.

        A mirror with complex conjugation comes before the plain one.
        """
        return sorted(self.phases.items(), key=lambda item: item[0] + ":")

    def _possible_symmetries(self, is_complex: bool) -> Iterator[str]:
        grid = self._grid
        names = list(AXES[: grid.dimension])
        is_square = grid.dimension > 1 and grid.points[0] == grid.points[1] and grid.half_width[0] == grid.half_width[1]
        if is_square:
            names.append(_DIAGONAL)
        for name in names:
            yield name
            if is_complex:
                yield name + _CONJUGATE
        if grid.dimension > 1 and not any(name.startswith("x") for name in self.phases):
            yield "xy"  # half a turn

    def _image(self, field: Array, name: str, phases: Sequence[float] = ()) -> Array:
        mirror = name.removesuffix(_CONJUGATE)
        conjugates = mirror != name
        layout = self._grid.layout
        if mirror == _DIAGONAL:
            image = transposed(field, layout, self._grid.comm)
        else:
            image = mirrored(field, layout, list(map(AXES.index, mirror)))
        if conjugates:
            np.conjugate(image, out=image)
        for part, phase in zip(self._grid.split(image), phases, strict=False):
            if phase:
                part *= np.exp(1j * phase) if conjugates else round(np.cos(phase))
        return image

    def _relative_difference(self, field: Array, name: str, phases: Sequence[float]) -> float:
        return self._grid.largest(self._image(field, name, phases) - field) / (self._grid.largest(field) or 1.0)
