"""These loops turn the phase of ψ, with a polynomial sine and cosine. All arrays are C-contiguous."""

from collections.abc import Iterator
from math import factorial

import numpy as np

from ...arrays import Array
from .loop import address_of, compiled
from .pointwise import REALS, add_density
from .vectors import DOUBLES, LANES, Numbers, Pack, Value, call, cases, either, emitted, fused, pick, span, where

# This is π/2 in three pieces. The first two have 30 bits, so their products with a count below 2²³ are exact.
_HALF_PI = tuple(map(float.fromhex, ("0x1.921fb54p+0", "0x1.10b46118p-30", "0x1.313198a2e037p-61")))
# A polynomial in |psi| has this many terms.
POWERS = 12
# These are the Taylor coefficients of the sine and the cosine after the first, from the highest power down.
_SINE = tuple((-1) ** n / factorial(2 * n + 1) for n in range(8, 0, -1))
_COSINE = tuple((-1) ** n / factorial(2 * n) for n in range(8, 0, -1))


def series(x: Value) -> Pack:
    """Return exp(i x) on [−π/4, π/4], by Taylor series."""
    square = x * x
    s = fused(square, _SINE[0], _SINE[1])
    c = fused(square, _COSINE[0], _COSINE[1])
    for i in range(2, 8):
        s = fused(s, square, _SINE[i])
        c = fused(c, square, _COSINE[i])
    return Pack(fused(square, c, 1.0), fused(x * square, s, x))


def exponential(angle: Value) -> Pack:
    """Return exp(i angle). Where the angle is below π/4, the result has the bits of `series`."""
    quarters = call("rint", angle * (2 / np.pi))
    x = angle
    for piece in _HALF_PI:
        x = fused(quarters, -piece, x)
    # An angle too large to have a meaning must still give a factor of modulus one.
    c, s = series(where(x > 0.8, 0.8, where(x < -0.8, -0.8, x)))
    quadrant = fused(call("floor", quarters * 0.25), -4.0, quarters)
    odd = quadrant.equals(1.0) | quadrant.equals(3.0)
    return Pack(where(odd, -s, c), where(odd, c, s)).scaled(where(quadrant > 1.5, -1.0, 1.0))


def in_vectors(size: Value) -> Iterator[tuple[Value, int]]:
    """Yield the index and the lanes of each vector of an array, and then of each entry that is left."""
    for i in span(size // LANES):
        yield i * LANES, LANES
    for i in span(size - size // LANES * LANES):
        yield i + size // LANES * LANES, 1


@emitted
def _rotate(
    psi: Numbers, size: Value, a: Value, f: Numbers, b: Value, g: Numbers, c: Value, d: Value, times: Value
) -> None:
    # The case is 0 without a nonlinear term, 1 with |psi|² alone, and 2 with |psi|³. `times * 0` is an integer zero.
    nonlinear = where(c.equals(0.0) & d.equals(0.0), times * 0, where(d.equals(0.0), times * 0 + 1, 2))
    for powers in cases(nonlinear, (0, 1, 2)):
        for count in cases(times, (1, 2)):
            for i, lanes in in_vectors(size):
                value = psi.read(i, lanes)
                angle = fused(f.vector(i, lanes), a, g.vector(i, lanes) * b)
                if powers == 0:
                    for is_large in either((call("fabs", angle) > 0.75).anywhere()):
                        factor = exponential(angle) if is_large else series(angle)
                        rotated = value.times(*factor)
                        if count == 2:
                            rotated = psi.rounded(rotated).times(*factor)
                        psi.write(i, lanes, rotated)
                    continue
                for _ in range(count):
                    value = psi.read(i, lanes)
                    n = value.squared_modulus()
                    slope = c if powers == 1 else fused(call("sqrt", n), d, c)
                    total = fused(n, slope, angle)
                    for is_large in either((call("fabs", total) > 0.75).anywhere()):
                        factor = exponential(total) if is_large else series(total)
                        psi.write(i, lanes, value.times(*factor))


@compiled(
    "(c16[::1], f8, f8[::1], f8, f8[::1], b1, f8, f8)",
    single=[f"(c8[::1], f8, {f}[::1], f8, {g}[::1], b1, f8, f8)" for f in REALS for g in REALS],
)
def rotate(psi: Array, a: float, f: Array, b: float, g: Array, twice: bool, c: float, d: float) -> None:
    """Multiply psi by exp(i (a f + b g + c |psi|² + d |psi|³)). With `twice`, the result has the bits of two calls."""
    _rotate(psi, psi.size, a, f, b, g, c, d, 1 + twice)


@emitted
def _rotate_by_polynomial(
    psi: Numbers, size: Value, a: Value, f: Numbers, b: Value, g: Numbers, terms: Value, kind: Value, times: Value
) -> None:
    def horner(n: Value, first: int) -> Value:
        total = fused(n, factors[first + POWERS - 2], factors[first + POWERS - 4])
        for power in range(first + POWERS - 6, -1, -2):
            total = fused(n, total, factors[power])
        return total

    factors = [terms.real(power) for power in range(POWERS)]
    for has_odd_powers in cases(kind, (0, 1)):
        for i, lanes in in_vectors(size):
            angle = fused(f.vector(i, lanes), a, g.vector(i, lanes) * b)
            for _ in span(times):
                value = psi.read(i, lanes)
                n = value.squared_modulus()
                if has_odd_powers:
                    total = angle + fused(call("sqrt", n), horner(n, 1), horner(n, 0))
                else:
                    total = angle + horner(n, 0)
                for is_large in either((call("fabs", total) > 0.75).anywhere()):
                    factor = exponential(total) if is_large else series(total)
                    psi.write(i, lanes, value.times(*factor))


@compiled(
    "(c16[::1], f8, f8[::1], f8, f8[::1], b1, f8[::1])",
    single=[f"(c8[::1], f8, {f}[::1], f8, {g}[::1], b1, f8[::1])" for f in REALS for g in REALS],
)
def rotate_by_polynomial(psi: Array, a: float, f: Array, b: float, g: Array, twice: bool, terms: Array) -> None:
    """Multiply psi by exp(i (a f + b g + Σ terms[p] |psi|^p)), with p below POWERS. `twice` is as in `rotate`."""
    kind = 0
    for power in range(1, POWERS, 2):
        kind |= terms[power] != 0
    _rotate_by_polynomial(psi, psi.size, a, f, b, g, address_of(terms), kind, 1 + twice)


def rotate_together(psi: Array, start: int, angles: Array, matrix: Array, twice: bool) -> None:
    """Multiply psi by exp(i (angles + matrix @ |psi|²)), from column `start` on.

    With `twice`, the result has the bits of two calls.
    """
    _rotate_together(psi, start, angles, matrix, twice, np.empty((len(matrix), 256)))


@compiled(
    "(c16[:, ::1], i8, f8[:, ::1], f8[:, ::1], b1, f8[:, ::1])",
    single=["(c8[:, ::1], i8, f8[:, ::1], f8[:, ::1], b1, f8[:, ::1])"],
)
def _rotate_together(psi: Array, start: int, angles: Array, matrix: Array, twice: bool, sums: Array) -> None:
    for first in range(0, angles.shape[1], 256):
        size = min(256, angles.shape[1] - first)
        for _ in range(1 + twice):
            for j in range(len(matrix)):
                for k in range(len(matrix)):
                    add_density(psi[k, start + first : start + first + size], sums[j], matrix[j, k], k == 0)
            for j in range(len(matrix)):
                rotate(
                    psi[j, start + first : start + first + size], 1.0, angles[j, first:], 1.0, sums[j], False, 0.0, 0.0
                )


@emitted
def phase_factors(out: Value, pairs: Value, count: Value, levers: Value, scale: Value) -> None:
    """Write a pack of scale × exp(i (a × lever + b)) for each pair a, b."""
    lever = pick(levers.vector(), levers.vector(), DOUBLES.order)
    for k in span(count):
        exponential(fused(lever, pairs.real(2 * k), pairs.real(2 * k + 1))).scaled(scale).put(out + k * (16 * LANES))
