"""The transform of a real field along every axis but the first."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .. import loops
from ..arrays import Array, Scratch
from .bases import Basis
from .layout import Layout


class PlaneTransform:
    """Pads and transforms a slab of planes at a time, while it is in cache. The first axis stays in space.

    In 3D the modes of the last axis are dealt out to the ranks like cards, so that each rank has its share
    of the low modes.
    """

    def __init__(self, layout: Layout, bases: Sequence[Basis]) -> None:
        self.layout = layout
        self.bases = tuple(bases)
        self.dtype = bases[0].dtype
        self._dimension = len(bases)
        ranks, rank = (layout.groups[1].size, layout.groups[1].rank) if len(bases) == 3 else (1, 0)
        self._hands = [slice(i, None, ranks) for i in range(ranks)]
        # The indices of this rank's modes along each transformed axis.
        self.indices = [np.arange(basis.length) for basis in bases[1:-1]]
        if len(bases) > 1:
            self.indices.append(np.arange(bases[-1].real_modes)[self._hands[rank]])
        self.shape = (layout.local_shape[0], *(index.size for index in self.indices))
        self._padded = Scratch()
        self._half = Scratch()

    def forward(self, field: Array, spectrum: Array, *, square: bool = False) -> None:
        """Transform `field`, or with `square` its squared modulus. Collective."""
        if self._dimension == 1:
            spectrum[...] = field.real**2 + field.imag**2 if square else field
            return
        points, last = field.shape[-1], self.bases[-1]
        for rows in self.layout.slabs:
            slab, modes = field[rows], spectrum[rows]
            padded = self._padded.array((*slab.shape[:-1], last.length), float)
            if square:
                count = prod(slab.shape[:-1])
                loops.density(slab.reshape(count, points), padded.reshape(count, last.length))
            else:
                padded[..., :points] = slab
            padded[..., points:] = 0
            if self._dimension == 2:
                last.forward_real(padded, modes)
                continue
            half = self._half_transformed(modes)
            last.forward_real(padded, half)
            if len(self._hands) > 1:
                self.layout.groups[1].gather(half, modes, self.layout.parts[1], self._hands)
            modes[:, self.layout.shape[1] :] = 0
            self.bases[1].forward(modes)

    def backward(self, spectrum: Array, field: Array) -> None:
        """Transform back into `field`, without the padding. It destroys `spectrum`. Collective."""
        if self._dimension == 1:
            field[...] = spectrum.real
            return
        points, last = field.shape[-1], self.bases[-1]
        for rows in self.layout.slabs:
            slab, half = field[rows], spectrum[rows]
            if self._dimension == 3:
                modes, half = half, self._half_transformed(half)
                self.bases[1].backward(modes)
                if len(self._hands) > 1:
                    self.layout.groups[1].scatter(modes, half, self.layout.parts[1], self._hands)
            if last.length == points:
                last.backward_real(half, slab)
            else:
                padded = self._padded.array((*slab.shape[:-1], last.length), float)
                last.backward_real(half, padded)
                slab[...] = padded[..., :points]

    def _half_transformed(self, modes: Array) -> Array:
        """Where a 3D slab lives between the transforms of its last and middle axes."""
        if len(self._hands) == 1:
            return modes[:, : self.layout.shape[1]]
        return self._half.array((len(modes), self.layout.local_shape[1], self.bases[-1].real_modes), self.dtype)
