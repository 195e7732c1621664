"""The rotation of a spin-1 wave function about its own spin."""

from ...arrays import Array
from .loop import compiled
from .phases import exponential, in_vectors, series
from .vectors import Numbers, Pack, Value, call, either, emitted, fused, where


def _conjugate_times(bra: Pack, ket: Pack) -> Pack:
    return ket.times(bra.re, -bra.im)


@emitted
def _rotate_spin_one(first: Numbers, second: Numbers, third: Numbers, size: Value, factor: Value) -> None:
    for i, lanes in in_vectors(size):
        up, zero, down = (part.read(i, lanes) for part in (first, second, third))
        # These are factor × F_z, and factor × (F_x + i F_y)/√2.
        along_z = (up.squared_modulus() - down.squared_modulus()) * factor
        raising = _conjugate_times(up, zero).plus(_conjugate_times(zero, down)).scaled(factor)
        images = [
            _conjugate_times(raising, zero).plus(up.scaled(along_z)),
            _conjugate_times(raising, down).plus(up.times(*raising)),
            zero.times(*raising).minus(down.scaled(along_z)),
        ]
        angle = call("sqrt", fused(along_z, along_z, raising.squared_modulus() * 2.0))
        for is_large in either((angle > 0.75).anywhere()):
            cosine, sine = exponential(angle) if is_large else series(angle)
            sine_over_angle = where(angle > 0.0, sine // angle, 1.0)
            for part, own, image in zip((first, second, third), (up, zero, down), images, strict=True):
                part.write(i, lanes, own.scaled(cosine).plus(image.times_minus_i().scaled(sine_over_angle)))


@compiled("(c16[::1], c16[::1], c16[::1], f8)", single=["(c8[::1], c8[::1], c8[::1], f8)"])
def rotate_spin_one(up: Array, zero: Array, down: Array, factor: float) -> None:
    """Multiply ψ by exp(−i factor F·f). Since (F·f)² ψ = |F|² ψ, that takes one cosine and one sine."""
    _rotate_spin_one(up, zero, down, up.size, factor)
