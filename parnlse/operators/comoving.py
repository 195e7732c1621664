"""A grid that goes with a gas: along each axis, its point ξ lies at x = c(t) + λ(t) ξ.

The grid holds the envelope of ψ, without the carrier of that flow. The envelope obeys the same equation, with the
masses m λ² and the inertial potential m (c̈ y + λ̈ y²/2λ − ċ²/2), where y = λ ξ. Its amplitude also falls as λ^(−1/2).
That is exact for any c and λ, so they need only be near to the motion of the gas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..numerics.convolution.quadrature import gauss_legendre
from .carrier import Carrier

_NODES, _WEIGHTS = gauss_legendre(12)


@dataclass(frozen=True)
class Comoving:
    """c and λ are parabolas in time, for one leg of a run. The tuples are their values and derivatives at its `start`.

    There λ is 1. A new leg is due at `renewal`, and no step may pass the `end`. A checkpoint holds the fields under
    these names, so they never change.
    """

    start: float
    renewal: float
    end: float
    centre: tuple[float, ...]
    velocity: tuple[float, ...]
    acceleration: tuple[float, ...]
    expansion_rate: tuple[float, ...]
    expansion_acceleration: tuple[float, ...]
    longest_step: float = 0.0
    # The nonlocal potentials have this relative error. A run and its companion differ in it, and share the frame.
    kernel_tolerance: float = field(default=0.0, compare=False)

    @classmethod
    def of(cls, carrier: Carrier, time: float) -> "Comoving":
        """Return the frame that has this carrier, for one moment."""
        zeros = (0.0,) * len(carrier.centre)
        return cls(time, time, time, carrier.centre, carrier.velocity, zeros, carrier.expansion_rate, zeros)

    def scales(self, time: float) -> Array:
        """Return λ for each axis."""
        return _parabola(1.0, self.expansion_rate, self.expansion_acceleration, time - self.start)

    def centre_at(self, time: float) -> Array:
        return _parabola(self.centre, self.velocity, self.acceleration, time - self.start)

    def velocity_at(self, time: float) -> Array:
        return _parabola(self.velocity, self.acceleration, 0.0, time - self.start)

    def places(self, coordinates: Sequence[Array], time: float) -> list[Array]:
        """Return where these points of the grid lie in the laboratory."""
        axes = zip(self.centre_at(time), self.scales(time), coordinates, strict=True)
        return [centre + scale * x for centre, scale, x in axes]

    def at(self, time: float) -> "Comoving":
        """Return the same frame for one moment, with λ = 1 then."""
        delay = time - self.start
        scales = self.scales(time)
        velocity = self.velocity_at(time)
        rates = _parabola(self.expansion_rate, self.expansion_acceleration, 0.0, delay) / scales
        values = (self.centre_at(time), velocity, self.acceleration, rates, self.expansion_acceleration / scales)
        centre, *derivatives = (tuple(np.ravel(each).tolist()) for each in values)
        return Comoving(time, time, time, centre, *derivatives, kernel_tolerance=self.kernel_tolerance)  # type: ignore[misc,arg-type]

    def carrier(self, time: float, particle_masses: Sequence[float]) -> Carrier:
        now = self.at(time)
        return Carrier(now.centre, now.velocity, now.expansion_rate, tuple(particle_masses))

    def flight_times(self, time: float, duration: float) -> Array:
        """Return ∫ dt/λ² for each axis. The envelope flies freely for so long."""
        delays = time - self.start + duration * (_NODES[:, None] + 1) / 2
        scales = _parabola(1.0, self.expansion_rate, self.expansion_acceleration, delays)
        return np.asarray(duration / 2 * (_WEIGHTS @ scales**-2))

    def inertial_potentials(self, coordinates: Sequence[Array], time: float) -> list[Array]:
        """Return each axis's part of the inertial potential, for a unit of mass."""
        speeds = self.velocity_at(time)
        axes = zip(coordinates, self.scales(time), speeds, self.acceleration, self.expansion_acceleration, strict=True)
        return [scale * (push + spread * x / 2) * x - speed**2 / 2 for x, scale, speed, push, spread in axes]

    def times_of_scale(self, scale: float) -> Array:
        """Return the delays after the start at which some λ has this value. They may be complex."""
        pairs = zip(self.expansion_acceleration, self.expansion_rate, strict=True)
        return np.concatenate([np.roots([spread / 2, rate, 1 - scale]) for spread, rate in pairs]).astype(complex)


Numbers = Sequence[float] | float


def _parabola(value: Numbers, slope: Numbers, curvature: Numbers, delay: Array | float) -> Array:
    return np.asarray(value + (slope + np.multiply(curvature, delay / 2)) * delay)
