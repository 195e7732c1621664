"""The spectral bases of one axis, by ducc0. Lines are indexed [outer, along the line, column].

A rank may have no modes, or no part of a coarse grid, and ducc0 refuses an empty array.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ducc0 import fft

from ..arrays import Array, Scratch


def fast_length(least: int) -> int:
    """The next length with no prime factor above 5."""
    return int(fft.good_size(least, True))


@dataclass(frozen=True)
class Fourier:
    """Plane waves with a period of `length` cells. A period longer than the field pads it with zeros."""

    length: int
    spacing: float
    dtype = np.dtype(complex)

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * np.fft.fftfreq(self.length, self.spacing)

    @property
    def derivative(self) -> Array:
        """The symbol of −i d/dx. It drops the Nyquist mode, which has no sign."""
        return np.where(2 * np.arange(self.length) == self.length, 0, self.wavenumbers)

    @property
    def real_modes(self) -> int:
        """How many modes determine a real line, or an even symbol."""
        return self.length // 2 + 1

    @property
    def gain(self) -> float:
        """The factor by which `forward` multiplies a sum of squares."""
        return self.length

    def forward(self, lines: Array) -> None:
        if lines.size:
            fft.c2c(lines, axes=(1,), out=lines)

    def backward(self, lines: Array) -> None:
        if lines.size:
            fft.c2c(lines, axes=(1,), forward=False, inorm=2, out=lines)

    def forward_real(self, values: Array, modes: Array) -> None:
        """Transform along the last axis."""
        if values.size:
            fft.r2c(values, axes=(values.ndim - 1,), out=modes)

    def backward_real(self, modes: Array, values: Array) -> None:
        if values.size:
            fft.c2r(modes, axes=(modes.ndim - 1,), lastsize=self.length, forward=False, inorm=2, out=values)

    def multiplier(self, symbol: Array) -> Callable[[Array], None]:
        """The function that multiplies the modes of complex lines by `symbol`, in place."""
        kernel = fft.c2c(symbol.astype(complex), forward=False, inorm=2)

        def apply(lines: Array) -> None:
            fft.convolve_axis(lines, lines, 1, kernel)

        return apply

    def incrementer(self, symbol: Array, scratch: Scratch) -> Callable[[Array], None]:
        """The multiplier of 1 + `symbol`. Only the change is transformed, so the rounding scales with it."""
        kernel = fft.c2c(symbol, forward=False, inorm=2)

        def apply(lines: Array) -> None:
            lines += fft.convolve_axis(lines, scratch.array(lines.shape, complex), 1, kernel)

        return apply


@dataclass(frozen=True)
class Sine:
    """Sine waves that vanish on both walls. Point 0 lies on a wall, so it and mode 0 are always zero."""

    length: int
    spacing: float
    dtype = np.dtype(float)
    gain = 1.0

    @property
    def wavenumbers(self) -> Array:
        return np.pi * np.arange(self.length) / (self.length * self.spacing)

    @property
    def derivative(self) -> Array:
        """The symbol of −i d/dx, as far as it is diagonal: a standing wave has no momentum."""
        return np.zeros(self.length)

    @property
    def real_modes(self) -> int:
        return self.length

    def forward(self, lines: Array, axis: int = 1) -> None:
        moved = np.moveaxis(lines, axis, 0)
        moved[0] = 0
        inside = moved[1:]
        for part in (inside.real, inside.imag) if np.iscomplexobj(lines) else (inside,):
            if part.size:
                fft.dst(part, type=1, axes=(0,), inorm=1, out=part)

    def backward(self, lines: Array) -> None:
        self.forward(lines)

    def forward_real(self, values: Array, modes: Array) -> None:
        modes[...] = values
        self.forward(modes, axis=-1)

    def backward_real(self, modes: Array, values: Array) -> None:
        self.forward_real(modes, values)

    def multiplier(self, symbol: Array) -> Callable[[Array], None]:
        def apply(lines: Array) -> None:
            self.forward(lines)
            lines *= symbol[:, None]
            self.backward(lines)

        return apply


Basis = Fourier | Sine
