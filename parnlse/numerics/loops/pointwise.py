"""These loops do the pointwise work that NumPy cannot fuse. All arrays are C-contiguous.

A ψ in single precision is read as doubles, and rounded once as it is written. That rounding has no bias.
"""

import numpy as np

from ...arrays import Array
from ...hashing import GOLDEN, mix
from .loop import compiled

# With a ψ in single precision, a field may have either precision.
REALS = ("f4", "f8")


@compiled(forceinline=True)
def squared(value: complex) -> float:
    """Return |value|² in double precision."""
    return np.float64(value.real) ** 2 + np.float64(value.imag) ** 2


@compiled(
    "(c16[:, ::1], f8[:, ::1])", "(f8[:, ::1], f8[:, ::1])", single=[f"(c8[:, ::1], {out}[:, ::1])" for out in REALS]
)
def density(psi: Array, out: Array) -> None:
    """Write |psi|² into the start of each row of `out`."""
    for i in range(psi.shape[0]):
        source = psi[i]
        target = out[i]
        for j in range(source.size):
            target[j] = squared(source[j])


@compiled("(c16[::1], f8[::1])", "(f8[::1], f8[::1])", single=["(c8[::1], f8[::1])"])
def cubed_modulus(psi: Array, out: Array) -> None:
    for i in range(psi.size):
        square = squared(psi[i])
        out[i] = square * np.sqrt(square)


@compiled("(c16[:, ::1], c16[:, ::1])", single=["(c8[:, ::1], c16[:, ::1])"])
def multiply(values: Array, factors: Array) -> None:
    """Multiply `values` by one row or one column of factors. Unlike NumPy, this rounds alike in every position."""
    for i in range(values.shape[0]):
        row = values[i]
        if factors.shape[1] == 1:
            factor = factors[min(i, len(factors) - 1), 0]
            for j in range(row.size):
                row[j] *= factor
        else:
            others = factors[0]
            for j in range(row.size):
                row[j] *= others[j]


@compiled("(c16[::1], f8[::1])", single=["(c8[::1], f8[::1])"])
def scale(psi: Array, factors: Array) -> None:
    """Multiply psi by real factors. NumPy would first make them complex."""
    for i in range(psi.size):
        psi[i] = complex(psi[i].real * factors[i], psi[i].imag * factors[i])


@compiled(fastmath={"reassoc", "contract"})
def _short_dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * b[i]
    return total


@compiled("(f8[::1], f8[::1])", single=["(f4[::1], f4[::1])"])
def dot(a: Array, b: Array) -> float:
    """Return Σ a b, in blocks with a compensated sum. Unlike BLAS, this starts no threads and repeats bit for bit."""
    total = 0.0
    lost = 0.0
    for start in range(0, a.size, 256):
        term = _short_dot(a[start : start + 256], b[start : start + 256]) - lost
        lost = ((total + term) - total) - term
        total += term
    return total


@compiled(
    "(f8[::1], c16[::1])",
    "(f8[::1], f8[::1])",
    fastmath={"reassoc", "contract"},
    single=["(f8[::1], c8[::1])", "(f4[::1], c8[::1])", "(f4[::1], c16[::1])"],
)
def weighted_mass(weights: Array, psi: Array) -> float:
    """Return Σ weights |psi|², over one slab."""
    total = 0.0
    for start in range(0, psi.size, 1024):
        part = 0.0
        some = weights[start : start + 1024]
        values = psi[start : start + 1024]
        for i in range(values.size):
            part += some[i] * squared(values[i])
        total += part
    return total


@compiled("(c16[::1],)", fastmath={"reassoc", "contract"}, single=["(c8[::1],)"])
def fourth_powers(psi: Array) -> float:
    """Return Σ |psi|⁴."""
    total = 0.0
    for i in range(psi.size):
        total += squared(psi[i]) ** 2
    return total


@compiled(
    "(c16[::1], f8, f8[::1], c16[::1])",
    "(f8[::1], f8, f8[::1], f8[::1])",
    fastmath={"reassoc", "contract"},
    single=[f"(c8[::1], f8, {weights}[::1], c8[::1])" for weights in REALS],
)
def add_product(out: Array, factor: float, weights: Array, psi: Array) -> float:
    """Add factor × weights × psi to `out`, and return Σ weights |psi|², over one slab."""
    total = 0.0
    for start in range(0, psi.size, 1024):
        part = 0.0
        some = weights[start : start + 1024]
        values = psi[start : start + 1024]
        sums = out[start:]
        for i in range(values.size):
            sums[i] += factor * some[i] * values[i]
            part += some[i] * squared(values[i])
        total += part
    return total


@compiled("(f8[::1], f8, f8[::1])", single=[f"({target}[::1], f8, f4[::1])" for target in REALS])
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@compiled("(f8[::1], f8, f8[::1], f8[::1])")
def add_multiple_and_dot(target: Array, factor: float, source: Array, other: Array) -> float:
    """Do `add_multiple`, and return the `dot` of the result with `other` while it is in cache."""
    total = 0.0
    for start in range(0, target.size, 256):
        part = target[start : start + 256]
        add_multiple(part, factor, source[start:])
        total += _short_dot(part, other[start:])
    return total


@compiled("(f8[::1], f8, f8[::1], f8, f8)", error_model="numpy")
def to_weights(potential: Array, level: float, repulsion: Array, share: float, alpha: float) -> None:
    """Replace a potential by √(α/(α + W)), where W is its height above the level plus a share of the repulsion."""
    for i in range(potential.size):
        potential[i] = np.sqrt(alpha / (alpha + max(potential[i] - level, 0.0) + share * repulsion[i]))


@compiled("(c16[::1], c16[::1], f8[::1], f8, f8, f8)", "(f8[::1], f8[::1], f8[::1], f8, f8, f8)", error_model="numpy")
def blend(rough: Array, smooth: Array, weights: Array, a: float, b: float, factor: float) -> None:
    """Set `rough` to factor × (w × smooth + w² (1 − w²)/(a + b w²) × rough), for the weights w."""
    for i in range(rough.size):
        square = weights[i] ** 2
        rough[i] = factor * weights[i] * smooth[i] + factor * square * (1 - square) / (a + b * square) * rough[i]


@compiled(
    "(f8[:, :, ::1], f8[::1], f8, f8[:, ::1], f8[:, ::1], f8, f8[:, :, ::1])",
    single=["(f4[:, :, ::1], f8[::1], f8, f8[:, ::1], f8[:, ::1], f8, f4[:, :, ::1])"],
)
def times_quadratic(table: Array, k: Array, a: float, b: Array, c: Array, constant: float, out: Array) -> None:
    """Set `out` to table × (a k² + b k + c) + constant, indexed [outer, mode, column].

    A table with fewer modes than `k` is even.
    """
    for o in range(out.shape[0]):
        slopes = b[o]
        middles = c[o]
        for m in range(k.size):
            row = table[o, m if m < table.shape[1] else k.size - m]
            target = out[o, m]
            wave = k[m]
            for i in range(target.size):
                target[i] = row[i] * ((a * wave + slopes[i]) * wave + middles[i]) + constant


def add_mixture(out: Array, matrix: Array, psi: Array, start: int, stop: int) -> None:
    """Add matrix @ psi[:, start:stop] to out[:, start:stop]. `out` may be `psi`."""
    _add_mixture(out, matrix, psi, np.empty((len(matrix), 256), matrix.dtype), start, stop)


@compiled(
    "(c16[:, ::1], c16[:, ::1], c16[:, ::1], c16[:, ::1], i8, i8)",
    "(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8, i8)",
    single=["(c8[:, ::1], c16[:, ::1], c8[:, ::1], c16[:, ::1], i8, i8)"],
)
def _add_mixture(out: Array, matrix: Array, psi: Array, sums: Array, start: int, stop: int) -> None:
    for first in range(start, stop, 256):
        last = min(first + 256, stop)
        for j in range(len(matrix)):
            row = sums[j]
            for i in range(row.size):
                row[i] = 0
            for k in range(len(matrix)):
                factor = matrix[j, k]
                values = psi[k, first:last]
                for i in range(values.size):
                    row[i] += factor * values[i]
        for j in range(len(matrix)):
            row = sums[j]
            values = out[j, first:last]
            for i in range(values.size):
                values[i] += row[i]


@compiled("(f8[::1], f8[::1], f8[:, :, ::1])", error_model="numpy")
def look_up_pair(first: Array, second: Array, table: Array) -> None:
    """Replace a² and b² by (a + b)³ times two functions of a/(a + b), whose cubic pieces are the rows of `table`."""
    for i in range(first.size):
        a = np.sqrt(first[i])
        both = a + np.sqrt(second[i])
        place = a / both * len(table) if 0 < both < np.inf else 0.0
        k = min(int(place), len(table) - 1)
        x = place - k
        cube = both * both * both
        first[i] = cube * (((table[k, 0, 0] * x + table[k, 0, 1]) * x + table[k, 0, 2]) * x + table[k, 0, 3])
        second[i] = cube * (((table[k, 1, 0] * x + table[k, 1, 1]) * x + table[k, 1, 2]) * x + table[k, 1, 3])


@compiled("(c16[::1], f8[::1], f8, b1)", "(f8[::1], f8[::1], f8, b1)", single=["(c8[::1], f4[::1], f8, b1)"])
def add_density(psi: Array, out: Array, factor: float, is_first: bool) -> None:
    """Add factor × |psi|² to `out`, which counts as zero if `is_first`."""
    for i in range(psi.size):
        out[i] = factor * squared(psi[i]) + (0.0 if is_first else out[i])


@compiled("(c16[::1],)", "(f8[::1],)")
def peak(values: Array) -> float:
    """Return the largest modulus of finite values. Comparing the bits of their squares needs no branch."""
    most = np.int64(0)
    for i in range(values.size):
        most = max(most, np.float64(squared(values[i])).view(np.int64))
    return float(np.sqrt(np.int64(most).view(np.float64)))


@compiled("(c16[:, :, ::1], f8[::1], f8[::1], f8[:, ::1])", fastmath={"reassoc", "contract"})
def add_power(modes: Array, weights: Array, power: Array, moments: Array) -> None:
    """Add |modes|² to power[k], and weights[k] |modes|² to each line's moment.

    The modes are indexed [outer, k, column].
    """
    for o in range(modes.shape[0]):
        if modes.shape[2] == 1:
            line = modes[o].flat
            moment = 0.0
            for k in range(modes.shape[1]):
                square = squared(line[k])
                power[k] += square
                moment += weights[k] * square
            moments[o, 0] += moment
            continue
        for k in range(modes.shape[1]):
            row = modes[o, k]
            sums = moments[o]
            total = 0.0
            weight = weights[k]
            for c in range(row.size):
                square = squared(row[c])
                total += square
                sums[c] += weight * square
            power[k] += total


@compiled("(f8[:, ::1], f8[::1], i8, f8[:, ::1])")
def correlate(rows: Array, stencil: Array, stride: int, out: Array) -> None:
    """Set out[o, i] to Σ_k stencil[k] × rows[o, i + k × stride]."""
    for o in range(len(out)):
        source = rows[o]
        target = out[o]
        for start in range(0, target.size, 1024):
            sums = target[start : start + 1024]
            for i in range(sums.size):
                sums[i] = 0
            for k in range(stencil.size):
                add_multiple(sums, stencil[k], source[start + k * stride :])


_mix = compiled(forceinline=True)(mix)


@compiled("(u8[:, ::1], u8[::1])")
def checksum(words: Array, starts: Array) -> np.uint64:
    """Return Σ mix(word + golden × position) modulo 2⁶⁴, where row i begins at position starts[i]."""
    total = np.uint64(0)
    for i in range(words.shape[0]):
        row = words[i]
        for j in range(row.size):
            total += _mix(row[j] + GOLDEN * (starts[i] + np.uint64(j)))
    return total


@compiled("(f8[:, ::1], u8[::1], u8)")
def uniform(out: Array, starts: Array, seed: np.uint64) -> None:
    """Fill `out` with random numbers in (0, 1) that depend on the seed and on each entry's position alone."""
    key = _mix(seed + GOLDEN)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            word = _mix(key + GOLDEN * (starts[i] + np.uint64(j)))
            out[i, j] = ((word >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled(
    "(c16[:, :, ::1], i8[::1], c16[:, :, ::1], i8, b1)", single=["(c8[:, :, ::1], i8[::1], c8[:, :, ::1], i8, b1)"]
)
def copy_rows(whole: Array, rows: Array, part: Array, width: int, adds_back: bool) -> None:
    """Copy whole[:, rows, :width] to part[:, :, :width], or with `adds_back` add the part to the whole."""
    for plane in range(len(part)):
        for index, row in enumerate(rows):
            here = part[plane, index, :width]
            there = whole[plane, row, :width]
            if adds_back:
                for i in range(here.size):
                    there[i] += here[i]
            else:
                for i in range(here.size):
                    here[i] = there[i]
