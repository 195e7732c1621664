"""Build the symbol for a box that is free along some axes only.

Each Gaussian of the mixture is a product over the axes. Along a periodic axis it keeps its images, and so its plain
symbol. Every mode along those axes but the mean one then decays with t, and needs no polar grid.
"""

from collections.abc import Sequence
from math import factorial, hypot, log, pi, sqrt

import numpy as np

from ...arrays import Array, along, squared_norm
from ..kernels.base import GaussianSum
from ..parallel.bases import Basis
from ..parallel.filter import Modes, Symbol
from .quadrature import graded_edges, panels
from .split import gaussian_sum

# The series of the far part has this many terms.
_FAR_TERMS = 20
# A Gaussian has fallen below the rounding at this exponent.
LAST_EXPONENT = 40


def near_cut(bases: Sequence[Basis], is_free: Sequence[bool]) -> float:
    """Return the t beyond which only the mean mode is left, and a Gaussian is wider than the box."""
    pairs = list(zip(bases, is_free, strict=True))
    slowest = min(abs(basis.wavenumbers[1]) for basis, flag in pairs if not flag)
    largest_offset = hypot(*(basis.length * basis.spacing / 2 for basis, flag in pairs if flag))
    return float(max(LAST_EXPONENT / slowest**2, largest_offset**2 / 4))


def partly_free_symbol(
    mixture: GaussianSum, bases: Sequence[Basis], is_free: Sequence[bool], start: float = 0.0
) -> Symbol:
    """Return the symbol of the mixture from t = `start` on. The bases of the free axes are doubled."""
    free = [axis for axis, flag in enumerate(is_free) if flag]
    closed = [axis for axis, flag in enumerate(is_free) if not flag]
    cut = near_cut(bases, is_free)
    near = gaussian_sum(mixture, cut, bases, start, is_free)

    offsets = []
    for axis in free:
        cells = np.arange(bases[axis].length)
        offsets.append(np.minimum(cells, cells.size - cells) * bases[axis].spacing)
    squares = squared_norm(along(x, index, len(free)) for index, x in enumerate(offsets))
    table = np.polynomial.polynomial.polyval(-squares / (4 * cut), _far_series(mixture, len(free), cut, start))
    far = np.fft.fftn(table).real * np.prod([bases[axis].spacing for axis in free])

    def symbol(modes: Modes) -> Array:
        is_mean: Array | bool = True
        for axis in closed:
            is_mean = is_mean & (modes.indices[axis] == 0)
        return np.asarray(near(modes) + np.where(is_mean, far[tuple(modes.indices[axis] for axis in free)], 0))

    return symbol


def _far_series(mixture: GaussianSum, dimension: int, cut: float, start: float) -> list[float]:
    """Return ∫ g(start + t) (4πt)^(−d/2) exp(−r²/4t) dt over t > cut, as a series in −r²/(4 cut).

    Where its first term diverges, the kernel grows with distance. Its constant is then chosen so that it tends to a
    plain multiple of ln r, or of r.
    """
    root, weights = panels(graded_edges(1.0, 1e-18), 14)
    times = cut / root**2
    weights = weights * 2 * times / root * (4 * pi * times) ** (-dimension / 2)
    values = mixture.weight(start + times)
    series = [float(weights @ (values * root ** (2 * n))) / factorial(n) for n in range(_FAR_TERMS)]
    factor, power = mixture.asymptote
    if factor and power - dimension / 2 >= -1:
        finite_part = np.euler_gamma - log(4 * cut) if power - dimension / 2 == -1 else -2 * sqrt(cut)
        series[0] = weights @ (values - factor * times**power) + factor * (4 * pi) ** (-dimension / 2) * finite_part
    return series
