"""How far a state reaches, in space and in wavenumber. It is arithmetic alone.

The mass beyond a distance or a wavenumber falls at least exponentially. So its last bands within the grid tell how
much lies outside, and the relative error of ψ is about the root of that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import exp, log, sqrt

import numpy as np

from ..arrays import Array
from ..parallel.bases import fast_length

# The width of a band, as a share of the half-width or of the largest wavenumber.
BAND = 1 / 8
# What lies outside is missing there, and comes back as an error inside.
IMAGES = 2.0
# A band with more than these shares of the one before it is flat, and as flat as any that is believed.
FLAT, FLATTEST = 0.5, 0.8
# A flat tail that has another cause hides the state's own up to this multiple of its last band, if that is small.
HIDDEN, SMALL = 50.0, 1e-2
# Less of the mass than this is rounding.
NOISE = 1e-30
# An extrapolation goes through these places. A reach is never more than these multiples of the grid's own.
PLACES, LEAST_REACH, MOST_REACH = (0.55, 0.7, 0.85), 0.3, 2.2
# Nor is it more than this multiple of what an exponential from the middle would add.
OVER_AN_EXPONENTIAL = 1.2
# A band is a gap if it has less than this share of some band on each side.
GAP = 0.1
OUTLINE_GROUPS = 128
FEWEST_POINTS = 8
# A count of points may fall this far short of the wanted one, rather than take the next fast length.
SHORTFALL = 0.97
# Half-widths change by whole powers of this, so that no rounding and no rank count shows in them.
WIDTH_STEP = 2 ** (1 / 32)


class Tail:
    """The shares of the mass in the planes or the modes of one axis, by their distances from 0 in cells or modes.

    Only those up to the share `end` of the grid's extent are believed. Places are shares of that.
    """

    def __init__(self, masses: Array, distances: Array, extent: float, has_nodes: bool, end: float = 1.0) -> None:
        self._given, self._has_nodes, self._end = (masses, distances, extent, has_nodes), has_nodes, end
        levels = np.bincount(np.floor(distances + 1e-6).astype(int), masses)
        self._edges = np.maximum(np.arange(levels.size) - 0.5 + distances.min() % 1, 0) / extent / end
        self._outer = np.cumsum(levels[::-1])[::-1] + NOISE * (1.01 - self._edges * end)

    def beside(self, other: "Tail") -> "Tail":
        """A box that is too small fills the spectrum evenly, and a coarse mesh the box. This leaves that out."""
        is_the_others = self.last_band < min(other.error, other.last_band if other.is_flat else 1)
        if not (self.is_flat and is_the_others and (hidden := HIDDEN * self.last_band) < SMALL):
            return self
        return Tail(*self._given, float(np.interp(-log(hidden), -np.log(self._outer), self._edges)))

    def _from(self, place: float) -> float:
        """The share between this place and the end of the grid."""
        if place > self._edges[-1]:
            return float(self._outer[-1] * (1 - place * self._end) / (1 - self._edges[-1] * self._end))
        return exp(np.interp(place, self._edges, np.log(self._outer)))

    @cached_property
    def _bands(self) -> list[float]:
        """The last three, from the outside."""
        return [max(self._from(1 - (i + 1) * BAND) - self._from(1 - i * BAND), NOISE * BAND) for i in range(3)]

    @property
    def last_band(self) -> float:
        return self._bands[0]

    @property
    def is_flat(self) -> bool:
        """Then it is more likely the error from another cause, than the state's own tail."""
        return self._bands[0] > FLAT * self._bands[1]

    @property
    def is_slow(self) -> bool:
        """Whether it falls no faster than a kink's or a jump's would."""
        return self._from(0.4) < 100 * self._from(0.8)

    @cached_property
    def _beyond(self) -> float:
        """The share past the end. Where there are nodes, a last band that falls faster than a Gaussian's is in one."""
        last, second, third = self._bands
        gaussian = second / third * second ** (2 * BAND**2) if self._has_nodes else 0.0
        ratio = min(max(last / second, gaussian), FLATTEST)
        return self._from(1) + NOISE if self._end < 1 else max(last, second * ratio) * ratio / (1 - ratio)

    @cached_property
    def _parabola(self) -> tuple[float, float]:
        """The slope and the bend with which the logarithm falls past the end. It bends no more than a Gaussian's."""
        a, b, c = (log(self._from(place) + self._outside) for place in PLACES)
        step = PLACES[1] - PLACES[0]
        slope = max((b - c) / step, (a - b) / step / 2, 1e-3)
        bend = min(max((2 * b - a - c) / step**2, 0.0), slope / PLACES[1])
        return slope + bend * (1 - PLACES[-1] + step / 2), bend

    @property
    def _outside(self) -> float:
        return self._beyond if self._end == 1 else 0.0

    @cached_property
    def error(self) -> float:
        """The square of the relative error of ψ."""
        (slope, bend), distance = self._parabola, 1 / self._end - 1
        return IMAGES * self._beyond * exp(-slope * distance - bend * distance**2 / 2)

    def reach(self, error: float, *, is_seen: bool = False) -> float:
        """By what factor the grid must extend, for that square of the error. With `is_seen`, nothing is cut unseen."""
        fall, (slope, bend) = log(IMAGES * self._beyond / error), self._parabola
        if fall > 0 and is_seen:
            return 1.0
        if fall > 0:
            place = 1 + 2 * fall / (slope + sqrt(slope**2 + 2 * bend * fall))
            place = min(place, 1 + OVER_AN_EXPONENTIAL * fall / max(-log(self._beyond), 1e-3))
        else:
            is_known = self._edges < PLACES[-1]
            shares = [*(self._outer[is_known] + self._outside), self._beyond]
            place = float(np.interp(-log(error / IMAGES), -np.log(shares), [*self._edges[is_known], 1]))
            # A packet far from the middle ends abruptly, and must still leave the last band nearly empty.
            body = float(np.interp(-log(error / IMAGES) / 2, -np.log(self._outer), self._edges))
            place = max(place, min(body / (1 - BAND), 1 / self._end))
        return min(max(place * self._end, LEAST_REACH), MOST_REACH)


@dataclass(frozen=True)
class Tails:
    """Indexed [axis][field], for the fields that count. An axis that is not free has none in space."""

    in_space: Sequence[Sequence[Tail]]
    in_waves: Sequence[Sequence[Tail]]
    # What they were made from.
    planes: Sequence[Array]
    modes: Sequence[Array]

    @classmethod
    def of(cls, planes: Sequence[Array], modes: Sequence[Array], boundary: Sequence[str], is_free: Array) -> "Tails":
        """From each field's shares of its mass in each plane and each mode, indexed [axis][field, place]."""
        in_space, in_waves = [], []
        for places, waves, kind, has_faces in zip(planes, modes, boundary, is_free, strict=True):
            n = places.shape[1]
            index = np.arange(n)
            numbers, extent = (index, n) if kind == "walls" else (np.minimum(index, n - index), n / 2)
            boxes = [Tail(each, np.abs(index - n / 2), n / 2, has_nodes=False) for each in places if has_faces]
            spectra = waves if kind == "walls" else map(_with_the_unseen_sine, waves)
            meshes = [Tail(each, numbers, extent, has_nodes=True) for each in spectra]
            in_space.append(list(map(Tail.beside, boxes, meshes)))
            in_waves.append(list(map(Tail.beside, meshes, boxes)) or meshes)
        return cls(in_space, in_waves, planes, modes)

    @property
    def errors(self) -> Array:
        """Squared, and indexed [space or waves, axis]."""
        return np.array([[max((each.error for each in axis), default=0.0) for axis in kind] for kind in self.both])

    @property
    def both(self) -> tuple[Sequence[Sequence[Tail]], ...]:
        return self.in_space, self.in_waves

    def reaches(self, error: float, *, is_seen: bool = False) -> Array:
        """For that squared error in each tail, indexed alike."""

        def largest(tails: Sequence[Tail]) -> float:
            return max((each.reach(error, is_seen=is_seen) for each in tails), default=1.0)

        return np.array([list(map(largest, kind)) for kind in self.both])

    def outline(self, least: float) -> list[float]:
        """The logarithms of the shares in groups of planes and of modes, with this floor."""
        shares = [_grouped(each.sum(axis=0), OUTLINE_GROUPS) for each in (*self.planes, *self.modes)]
        return list(np.log10(np.concatenate(shares) + least).round(2))

    def has_gaps(self, axis: int, least: float) -> bool:
        """Whether the spectrum has separate humps, with at least this share in each."""
        bands = _grouped(np.fft.fftshift(self.modes[axis].sum(axis=0)), round(2 / BAND))
        beside = np.minimum(np.maximum.accumulate(bands), np.maximum.accumulate(bands[::-1])[::-1])
        return bool((bands + least < GAP * beside).any())


def _with_the_unseen_sine(masses: Array) -> Array:
    """Of its shortest wave an even mesh holds only the cosine, which a state's position can make vanish.

    So that mode is extrapolated from the three before it, as a Gaussian. A centred state has twice that mass there.
    """
    last = masses.size // 2
    if masses.size % 2 or masses.size < FEWEST_POINTS:
        return masses
    first, second, third = (masses[last - i] + masses[last + i] + NOISE for i in (1, 2, 3))
    ratio, earlier = min(first / second, 1.0), min(second / third, 1.0)
    filled = masses.copy()
    filled[last] = max(masses[last], 2 * (first - NOISE) * ratio * min(ratio / earlier, 1.0))
    return filled


def _grouped(shares: Array, most: int) -> Array:
    return np.asarray(np.add.reduceat(shares, np.unique(np.arange(most) * shares.size // most)))


def fast_points(wanted: float) -> int:
    """It is even, so that 0 is a point."""
    return 2 * fast_length(int(np.ceil(max(SHORTFALL * wanted, FEWEST_POINTS) / 2)))


def stretched(
    half_width: Sequence[float], points: Sequence[int], factors: Array, is_fixed: Sequence[bool]
) -> tuple[list[float], list[int]]:
    """The box and the largest wavenumbers times these factors. They share what a fast length has to spare."""
    widths, counts = [], []
    for width, n, (wider, finer), keeps_width in zip(half_width, points, factors.T, is_fixed, strict=True):
        wanted = n * finer * (1 if keeps_width else wider)
        counts.append(fast_points(wanted))
        factor = 1.0 if keeps_width else wider * sqrt(counts[-1] / wanted)
        widths.append(width * WIDTH_STEP ** round(log(factor, WIDTH_STEP)))
    return widths, counts
