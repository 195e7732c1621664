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

# The share by which a guess, and its gradient, may differ from their images.
EXACT = 1e-13
NEARLY = 1e-6
# The same for a state from another grid, whose faces lie elsewhere, in a box that is only just wide enough.
ROUGHLY = 0.02
GRADIENT_ROUGHLY = 1e-3
_DIAGONAL = "diagonal"
_CONJUGATE = "*"


class Mirrors:
    """`phases` holds, by the name of a symmetry, the phase by which each component differs from its image."""

    def __init__(self, grid: Grid, phases: dict[str, list[float]]) -> None:
        self._grid = grid
        self.phases = phases

    def __bool__(self) -> bool:
        return bool(self.phases)

    def find(self, psi: Array, share: float = EXACT) -> None:
        """Adopt the symmetries that psi has, but for the faces at −L, which have no image. Then psi has them there."""
        inner = psi.copy()
        for x, axis in zip(self._grid.coordinates, self._grid.axes, strict=True):
            inner *= x > axis[0]
        for name in self._names(np.iscomplexobj(psi)):
            phases = []
            for part, image in zip(*map(self._grid.split, (inner, self._image(inner, name))), strict=True):
                sine = self._grid.inner(1j * image, part) if name.endswith(_CONJUGATE) else 0.0
                phases.append(atan2(sine, self._grid.inner(image, part)))
            if self._differs_by(inner, name, phases) < share:
                self.phases[name] = phases
        self.impose(psi)

    def confirm(self, gradient: Array, size: float, share: float = NEARLY) -> None:
        """Keep those that the equation has too. `size` is that of the terms in the gradient."""
        for name, phases in self._in_order():
            if self._differs_by(gradient, name, phases) * self._grid.largest(gradient) > share * size:
                del self.phases[name]

    def asymmetry(self, field: Array) -> float:
        """The largest share by which it differs from one of its images."""
        return max((self._differs_by(field, name, phases) for name, phases in self._in_order()), default=0.0)

    def impose(self, field: Array) -> None:
        for name, phases in self._in_order():
            field += self._image(field, name, phases)
        if self.phases:
            field *= 0.5 ** len(self.phases)

    def _in_order(self) -> list[tuple[str, list[float]]]:
        """The order decides the rounding. A mirror with complex conjugation comes before the plain one."""
        return sorted(self.phases.items(), key=lambda item: item[0] + ":")

    def _names(self, is_complex: bool) -> Iterator[str]:
        grid = self._grid
        axes = AXES[: self._grid.dimension]
        is_square = grid.dimension > 1 and len(set(zip(grid.points[:2], grid.half_width, strict=False))) == 1
        for name in (*axes, _DIAGONAL) if is_square else axes:
            yield name
            if is_complex:
                yield name + _CONJUGATE
        if grid.dimension > 1 and not any(name.startswith("x") for name in self.phases):
            yield "xy"  # half a turn

    def _image(self, field: Array, name: str, phases: Sequence[float] = ()) -> Array:
        mirror = name.removesuffix(_CONJUGATE)
        layout = self._grid.layout
        if mirror == _DIAGONAL:
            image = transposed(field, layout, self._grid.comm)
        else:
            image = mirrored(field, layout, list(map(AXES.index, mirror)))
        if mirror != name:
            np.conjugate(image, out=image)
        for part, phase in zip(self._grid.split(image), phases, strict=False):
            if phase:
                part *= np.exp(1j * phase) if mirror != name else round(np.cos(phase))
        return image

    def _differs_by(self, field: Array, name: str, phases: Sequence[float]) -> float:
        return self._grid.largest(self._image(field, name, phases) - field) / (self._grid.largest(field) or 1.0)
