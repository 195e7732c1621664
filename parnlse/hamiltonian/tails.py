"""Estimate how far a state reaches, in space and in wavenumber. This is arithmetic alone, and only a prediction."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, log, sqrt

import numpy as np

from ..arrays import Array
from ..numerics.parallel.bases import fast_length

# Beyond this share of the grid's extent, a tail is spoiled by what has come back through the face.
BELIEVED = 0.9
# A reach is never more than this multiple of the grid's own.
MOST_CHANGE = 2.0
# Less of the mass than this is rounding.
ROUNDING = 1e-27
FEWEST_POINTS = 8


class Tail:
    """A tail is the share of the mass beyond each distance from 0, along one axis of the box or of the spectrum.

    `masses` is indexed [field, cell], and the worst field counts. Places are shares of the `extent`. The outermost cell
    never counts alone, since an odd state is zero on the face, and an even mesh has no sine of its shortest wave.
    """

    def __init__(self, masses: Array, distances: Array, extent: float) -> None:
        levels = np.floor(distances + 1e-6).astype(int)
        outer = np.max([np.cumsum(np.bincount(levels, each)[::-1])[::-1] for each in masses], axis=0)
        count = max(outer.size - 1, 1)
        self._places = np.maximum(np.arange(count) - 0.5 + distances.min() % 1, 0) / extent
        self._logs = np.log(np.clip(outer[:count], ROUNDING, 0.99))
        self._end = max(min(BELIEVED, self._places[-1]), 1 / MOST_CHANGE)
        self._last, self._power = self._extrapolation_from(self._end)

    def _extrapolation_from(self, place: float) -> tuple[float, float]:
        """Return the tail's logarithm there, and the power of the distance as which that goes on: 2 for a Gaussian."""
        inner, last = np.interp([place / 1.5, place], self._places, self._logs)
        return last, min(max(log(last / inner) / log(1.5), 0.1), 2.0)

    @property
    def beyond_the_grid(self) -> float:
        """Extrapolate from well inside, since what comes back through the face cancels much of a slow, odd tail."""
        place = BELIEVED**3
        last, power = self._extrapolation_from(place)
        return exp(last / place**power)

    @property
    def is_slow(self) -> bool:
        """Tell whether the tail falls far more slowly than an exponential."""
        return self._power < 0.6

    def beyond(self, place: float) -> float:
        if place <= self._end:
            return exp(np.interp(place, self._places, self._logs))
        return exp(self._last * (place / self._end) ** self._power)

    def reach(self, share: float) -> float:
        """Return the place beyond which that share of the mass lies."""
        wanted = log(min(max(share, 2 * ROUNDING), 0.5))
        if wanted >= self._last:
            place = np.interp(-wanted, -self._logs, self._places)
        else:
            place = self._end * (wanted / self._last) ** (1 / self._power)
        return float(min(max(place, self._places[min(2, self._places.size - 1)]), MOST_CHANGE))


@dataclass(frozen=True)
class Tails:
    """Each axis has a tail in the spectrum, and a free axis has one in space too.

    Arrays are indexed [space or waves, axis].
    """

    in_space: Sequence[Tail | None]
    in_waves: Sequence[Tail]
    margins: Array | float = 1.0  # the state is taken to reach so much further than it does

    @classmethod
    def of(cls, planes: Sequence[Array], modes: Sequence[Array], boundary: Sequence[str], is_free: Array) -> "Tails":
        """Make the tails from each field's shares of its mass in each plane and mode, indexed [axis][field, place]."""
        in_space = []
        in_waves = []
        for places, waves, kind, has_faces in zip(planes, modes, boundary, is_free, strict=True):
            n = places.shape[1]
            index = np.arange(n)
            in_space.append(Tail(places, np.abs(index - n / 2), n / 2) if has_faces else None)
            if kind == "walls":
                in_waves.append(Tail(waves, index, n))
            else:
                in_waves.append(Tail(waves, np.minimum(index, n - index), n / 2))
        return cls(in_space, in_waves)

    @property
    def are_slow(self) -> Array:
        return np.reshape([bool(tail and tail.is_slow) for tail in (*self.in_space, *self.in_waves)], (2, -1))

    @property
    def beyond_the_mesh(self) -> float:
        """Return the relative amplitude of the waves that the mesh lacks."""
        return sqrt(sum(tail.beyond_the_grid for tail in self.in_waves))

    def beyond(self, places: Array) -> Array:
        tails = [*self.in_space, *self.in_waves]
        scaled = places / self.margins
        shares = [tail.beyond(place) if tail else 0.0 for tail, place in zip(tails, scaled.flat, strict=True)]
        return np.reshape(shares, (2, -1))

    def reaches(self, shares: Array | float) -> Array:
        tails = [*self.in_space, *self.in_waves]
        wanted = np.broadcast_to(shares, (2, len(self.in_waves)))
        places = [tail.reach(share) if tail else 1.0 for tail, share in zip(tails, wanted.flat, strict=True)]
        return np.reshape(places, (2, -1)) * self.margins


def fast_points(wanted: float) -> int:
    """Return a fast count of at least so many points, but for rounding. The count is even, so that 0 is a point."""
    return 2 * fast_length(int(np.ceil(max(wanted * (1 - 1e-6), FEWEST_POINTS) / 2)))
