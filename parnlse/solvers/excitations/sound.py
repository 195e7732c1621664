"""The speeds of sound, from the frequencies of a few very long waves."""

from collections.abc import Sequence
from math import inf, isclose
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .bloch_hessian import BlochHessian
from .bloch_iteration import ROUNDING, BlochIteration, is_rounding
from .ritz import Ritz
from .subspace import parts_of

# The speeds are found from three waves, whose wavenumbers have these ratios.
RATIOS = (4.0, 2.0, 1.0)
# The longest of them has one of these stiffnesses, in units of the state's scale of energy. The first has little
# rounding. The second shows whether that wave is long enough, which it is if the speeds agree so well, or to
# their rounding. The last is near the rounding, and only for a band whose power of the wavenumber still changes.
STIFFNESSES = (1e-7, 1e-10, 1e-12)
AGREEMENT = 1e-6
# A mode may be gapless if this share of its square lies along the free motions.
FREE_SHARE = 0.4
# A band is gapless if it falls at least as this power of the wavenumber. A plasmon in a sheet has the power ½.
LEAST_POWER = 0.25
# A band with a power below this keeps its gap at all the longer waves.
FLAT = 1e-4
# A band is linear if that power is so near 1, or if half the wavenumber leaves this share of its distance from 1.
LINEAR = 2e-5
APPROACH = 0.6
# Its slope has settled within this distance. The error of the extrapolation is about 40 times the distance squared.
SETTLED = 1e-3
# A band has another power if that changes by less than this share of its squared distance from 1, as it does not for
# a logarithm, or if that distance is above the second.
STEADY = 0.1
NOT_LINEAR = 0.25
# The square of a slope is a logarithm, as for a plasmon in a tube, if it changes so equally in each octave.
LOGARITHMIC = 1e-3


class Speeds(NamedTuple):
    values: list[float | None]
    is_settled: bool  # whether each band has reached its final power
    ceiling: float  # Only flat bands lie above this frequency, at any longer wave.
    rounding: float


class SoundIteration(BlochIteration):
    """The wanted modes are those that mostly follow the free motions, wherever they lie below the `ceiling`.

    That leaves out a plasmon with a gap, which rounding would keep from converging at the longest waves.
    """

    def __init__(
        self, hessian: BlochHessian, count: int, tolerance: float, starts: Sequence[list[Array]], ceiling: float = inf
    ) -> None:
        self._ceiling = ceiling
        super().__init__(hessian, count, tolerance, starts)

    @property
    def rounding(self) -> float:
        """Return a bound on the relative rounding of a frequency. It comes from the softest row and the stiffest."""
        softest = max(min(mode.stiffness for mode in self.wanted), ROUNDING * self.hessian.scale)
        stiffest = max(np.abs(sector.energy()).max() for sector in self.sectors)
        return float(10 * self.hessian.rounding / softest + ROUNDING * stiffest / self.hessian.scale)

    def _choose(self, modes: Sequence[Ritz]) -> list[Ritz]:
        modes = [mode for mode in modes if abs(mode.frequency) <= self._ceiling] or modes
        shares = [self._free_share(mode) for mode in modes]
        return [mode for mode, share in zip(modes, shares, strict=True) if share >= min(FREE_SHARE, max(shares))]

    def _free_share(self, mode: Ritz) -> float:
        pairs = zip(parts_of(self.sectors, mode.vectors[0]), self.hessian.free, strict=True)
        return float(sum(np.linalg.norm(part[: len(rows)]) ** 2 for part, rows in pairs))


def speeds_of_sound(longest: float, modes: Sequence[Sequence[Ritz]], scale: float, rounding: float) -> Speeds:
    """Return the slope of each gapless band at zero, or None if it grows or has no finite slope.

    There is a list of `modes` for each of the RATIOS times the wavenumber `longest`. The square of ω/q is extrapolated
    by a parabola, which is exact for a uniform gas. `rounding` is that of the frequencies.
    Only the highest band can be a plasmon.
    """
    count = min(map(len, modes))
    lowest = (sorted(each, key=lambda mode: abs(mode.frequency))[:count] for each in modes)
    in_order = [sorted(each, key=lambda mode: (mode.frequency.real, mode.frequency.imag)) for each in lowest]
    speeds: list[float | None] = []
    is_settled = True
    ceiling = 0.0
    for band in reversed(list(zip(*in_order, strict=True))):
        slopes = np.array([mode.frequency for mode in band]) / RATIOS / longest
        powers = 1 + np.diff(np.log(np.abs(slopes))) / np.diff(np.log(RATIOS))
        is_too_soft = is_rounding(band[-1], scale)
        if is_too_soft or powers[-1] > FLAT:
            ceiling = max(ceiling, 2 * abs(band[0].frequency))
        if is_too_soft:
            grows = slopes[0].imag and not is_rounding(band[0], scale)
            speeds.append(None if grows else float(abs(slopes[0])))
        elif powers[-1] > LEAST_POWER:
            distance = abs(powers[-1] - 1)
            is_linear = distance <= max(LINEAR + rounding, APPROACH * abs(powers[0] - 1))
            is_logarithmic = powers[-1] < 1 and isclose(*np.diff(np.abs(slopes) ** 2), rel_tol=LOGARITHMIC)
            is_steady = abs(powers[-1] - powers[0]) < STEADY * distance**2
            if not is_linear and is_logarithmic and not speeds:
                speeds.append(None)
            elif not is_linear and (is_steady or distance > NOT_LINEAR):
                speeds.append(0.0 if powers[-1] > 1 and not slopes[-1].imag else None)
                is_settled &= bool(is_steady)
            else:
                speeds.append(_slope_at_zero(slopes))
                is_settled &= bool(is_linear and distance <= SETTLED + rounding)
    return Speeds(speeds[::-1], is_settled, ceiling, rounding)


def _slope_at_zero(slopes: Array) -> float | None:
    if slopes[-1].imag:
        return None
    square = np.polyfit(RATIOS, slopes.real**2, 2)[-1]
    return float(np.sign(slopes[-1].real) * np.sqrt(max(square, 0.0)))


def best_speeds(first: Speeds, last: Speeds) -> list[float | None]:
    """Return the speeds from the longest waves, or those from the first ones if both agree."""
    if len(first.values) != len(last.values):
        return last.values
    allowed = AGREEMENT + last.rounding
    agree = np.allclose(np.array(first.values, float), np.array(last.values, float), allowed, 0, equal_nan=True)
    return first.values if agree else last.values
