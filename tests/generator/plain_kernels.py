"""The nonlocal potential of a density that the grid resolves, with nothing of parnlse.

Each symbol of docs/conventions.md is ∫ g(t) exp(−t k²) dt, perhaps times a polynomial. The integral is done by the
trapezoid rule in ln t, and each Gaussian is a product over the axes.
"""

import numpy as np
from scipy import fft, special

STEP = 0.4
TIMES = np.exp(STEP * np.arange(-100, 101))


def wavenumbers(x, kind):
    h = x[1] - x[0]
    return np.pi * np.arange(x.size) / (x.size * h) if kind == "walls" else 2 * np.pi * fft.fftfreq(x.size, h)


def transform(values, axis, kind, inverse=False):
    """The first point of an axis with walls lies on one."""
    if kind != "walls":
        return (fft.ifft if inverse else fft.fft)(values, axis=axis)
    result = np.zeros_like(values)
    np.moveaxis(result, axis, 0)[1:] = fft.dst(np.moveaxis(values, axis, 0)[1:], 1, axis=0, norm="ortho")
    return result


def _factor(x, kind, times, power):
    """k^power exp(−t k²), indexed [t, mode]. A free axis is doubled, and has no images."""
    h, t = x[1] - x[0], times[:, None]
    if kind != "free":
        k = wavenumbers(x, kind)
        return k**power * np.exp(-t * k**2)
    nodes, weights = special.roots_legendre(max(200, 2 * x.size))
    offsets, k = h * fft.fftfreq(2 * x.size, 0.5 / x.size), np.pi / h * nodes
    narrow = (weights / 2 * k**power * np.exp(-t * k**2)) @ np.exp(1j * np.outer(k, offsets))
    hermite = (1, 1j * offsets / (2 * t), 1 / (2 * t) - offsets**2 / (4 * t**2))[power]
    wide = h * hermite * np.exp(-(offsets**2) / (4 * t)) / np.sqrt(4 * np.pi * t)
    return fft.fft(np.where(t * (np.pi / h) ** 2 < 35, narrow, wide), axis=1).real


class Kernel:
    """`table` is a case's [interaction], with numbers for its formulas, and `width` that of a Gaussian profile."""

    def __init__(self, axes, boundary, table, width=None):
        self._axes, self._boundary = axes, boundary
        name, dimension, epsilon = table["kernel"], len(axes), table.get("epsilon", 0.0)
        is_sheet = dimension == 2 and name in ("coulomb", "confined", "dipolar")
        self._times = TIMES
        if name == "radial":
            self._times, self._weights = np.array([width**2 / 4]), np.array([(np.pi * width**2) ** (dimension / 2)])
        elif is_sheet:
            self._weights = STEP * TIMES / np.sqrt(np.pi * (TIMES + epsilon**2 / 2))
        elif name in ("confined", "dipolar") and dimension == 1:
            self._weights = STEP * TIMES / (2 * TIMES + epsilon**2)
        else:
            self._weights = STEP * TIMES * np.exp(-(table.get("screening", 0) ** 2) * TIMES)
        origin, free = (0,) * dimension, boundary.count("free")
        if name == "dipolar":
            pairs = np.ndindex(dimension, dimension)
            self._epsilon = epsilon
            self._products = {pair: self._mixed(np.bincount(pair, minlength=dimension)) for pair in pairs}
            return
        self._symbol = self._mixed([0] * dimension)
        if name in ("radial", "yukawa"):
            return
        if not free:
            self._symbol[origin] = 0
        elif "walls" not in boundary and (name, dimension) != ("confined", 1) and free <= (1 if is_sheet else 2):
            # The integral diverges. Taking this away at each t leaves −|x|/2, −ln(r)/2π or −ln|x|/π.
            if is_sheet or free == 2:
                constant = STEP * np.exp(-1 / (4 * TIMES)) / (2 * np.pi if is_sheet else 4 * np.pi)
            else:
                constant = STEP * np.sqrt(TIMES / (4 * np.pi))
            doubled = [2 * x.size * (x[1] - x[0]) for x, kind in zip(axes, boundary, strict=True) if kind == "free"]
            self._symbol[origin] -= constant.sum() * np.prod(doubled)

    def _mixed(self, powers):
        factors = map(_factor, self._axes, self._boundary, [self._times] * 3, powers)
        letters = "xyz"[: len(powers)]
        formula = ",".join(["t", *(f"t{letter}" for letter in letters)]) + f"->{letters}"
        return np.einsum(formula, self._weights, *factors, optimize=True)

    def point_along(self, direction):
        """For dipoles."""
        self._symbol = self._dipolar(direction, self._epsilon)

    def _dipolar(self, direction, epsilon):
        n, dimension = np.array(direction) / np.linalg.norm(direction), len(self._axes)
        matrix, constant = 3 * np.outer(n, n), -1.0
        if dimension == 2:
            matrix, constant = (
                (matrix - matrix[2, 2] * np.eye(3)) / 2,
                (matrix[2, 2] - 1) / np.sqrt(2 * np.pi) / epsilon,
            )
        if dimension == 1:
            matrix, constant = 3 * (matrix - 1) / (4 * np.pi), (1 - matrix[0, 0]) / (4 * np.pi * epsilon**2)
        symbol = constant + sum(matrix[pair] * product for pair, product in self._products.items())
        if dimension == 3 and "free" not in self._boundary:
            symbol[0, 0, 0] = 0
        return symbol

    def __call__(self, density):
        values = np.zeros(self._symbol.shape, complex)
        inside = tuple(map(slice, density.shape))
        values[inside] = density
        for axis, kind in enumerate(self._boundary):
            values = transform(values, axis, kind)
        values *= self._symbol
        for axis, kind in enumerate(self._boundary):
            values = transform(values, axis, kind, inverse=True)
        return values[inside].real
