"""The exact flow of −½Δ − rotation L_z."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import sin, tan

import numpy as np

from .. import loops
from ..arrays import Array, Scratch
from ..model import Model
from ..model.kinetic import lever
from ..parallel.bases import Basis, Fourier


def _propagators(bases: Sequence[Basis], scratch: Scratch | None, duration: float) -> list[Callable[[Array], None]]:
    def propagator(basis: Basis) -> Callable[[Array], None]:
        exponent = -0.5j * duration * basis.wavenumbers**2
        if scratch and isinstance(basis, Fourier):
            return basis.incrementer(np.expm1(exponent), scratch)
        return basis.multiplier(np.exp(exponent))

    return list(map(propagator, bases))


class Drift:
    """The kinetic propagator is a product of 1D factors, so it goes axis by axis and in place.

    A rotation commutes with it, and is three shears (Paeth, 1986), each a shift of whole lines.

    A transform's rounding has a bias of about 1e-16, which adds up over thousands of stages. A `precise` drift
    transforms only the small change of ψ, and takes a fifth longer.
    """

    def __init__(self, model: Model, *, precise: bool) -> None:
        self._model = model
        self._layout = model.grid.layout
        self._propagators = lru_cache(32)(partial(_propagators, model.kinetic.bases, Scratch() if precise else None))

    def __call__(self, psi: Array, time: float, duration: float, prepare: Callable[[slice], None]) -> None:
        """Advance psi from `time`. Each slab first goes through `prepare`, while it is in cache. Collective."""
        propagators = self._propagators(duration)
        for rows in self._layout.slabs:
            prepare(rows)
            for axis in range(psi.ndim - 1, 0, -1):
                for lines in self._layout.lines(psi[rows], axis):
                    propagators[axis](lines.values)
        rotation = self._model.rotation
        if rotation is None:
            for lines in self._layout.lines(psi, 0):
                propagators[0](lines.values)
            return
        angle = rotation.strength.integral(time, duration)
        self._shear(psi, 0, tan(angle / 2), duration)
        self._shear(psi, 1, sin(angle), 0.0)
        self._shear(psi, 0, tan(angle / 2), 0.0)

    def _shear(self, psi: Array, axis: int, slope: float, duration: float) -> None:
        """Shift each line by slope × its lever, and apply this axis's kinetic factor in the same pass."""
        basis = self._model.kinetic.bases[axis]
        shift, kinetic = slope * basis.derivative[:, None], -duration / 2 * basis.wavenumbers[:, None] ** 2
        for lines in self._layout.lines(psi, axis, into=(psi, self._layout)):
            angles = (shift * lever(self._model.grid, axis, lines) + kinetic) + np.zeros(lines.values.shape)
            basis.forward(lines.values)
            loops.rotate(lines.values.ravel(), 1.0, angles.ravel(), 0.0, angles.ravel(), False)
            basis.backward(lines.values)
