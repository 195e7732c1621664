"""The Lee–Huang–Yang energy density of two components with particle mass 1.

    (8/15π²) ∫₀¹ du Re Σ± I±^(5/2),   I± = ½ [η₁₁n₁ + η₂₂n₂ ± √((η₁₁n₁ − η₂₂n₂)² + 4 η₁₂² n₁n₂)]

with η = contact + dipolar × (3u² − 1). It is homogeneous in the densities, so one table serves all points.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..numerics.convolution.quadrature import gauss_legendre

INTERVALS = 512
NODES = 40


def potential_table(contact: Array, dipolar: Array) -> Array:
    """Tabulate the two potentials over (|ψ₁| + |ψ₂|)³ as cubics in |ψ₁|/(|ψ₁| + |ψ₂|).

    The table is indexed [interval, component, power].
    """
    share = np.linspace(0, 1, 3 * INTERVALS + 1)
    values = _potentials(share**2, (1 - share) ** 2, contact, dipolar)
    windows = np.stack([values[:, start::3][:, :INTERVALS] for start in range(4)], axis=-1).swapaxes(0, 1)
    return np.ascontiguousarray(np.einsum("ijk,pk->ijp", windows, np.linalg.inv(np.vander(np.arange(4) / 3))))


def slopes(table: Array, moduli: Array) -> Array:
    """Return the derivative of each tabulated potential by each density, as a symmetric matrix of fields."""
    moduli = np.maximum(moduli, 1e-100)
    both = moduli.sum(axis=0)
    share = moduli[0] / both
    index = np.minimum((share * INTERVALS).astype(int), INTERVALS - 1)
    x = share * INTERVALS - index
    result = np.empty((2, 2, *both.shape))
    for j in range(2):
        a, b, c, d = (table[index, j, power] for power in range(4))
        value = ((a * x + b) * x + c) * x + d
        slope = ((3 * a * x + 2 * b) * x + c) * INTERVALS
        result[j] = both**2 * np.array([3 * value + (1 - share) * slope, 3 * value - share * slope]) / (2 * moduli)
    # The table's error counts less where it is divided by the larger modulus.
    result[0, 1] = result[1, 0] = np.where(share < 0.5, result[0, 1], result[1, 0])
    return result


def _potentials(first: Array, second: Array, contact: Array, dipolar: Array) -> Array:
    """Return the energy's derivatives by the two densities."""
    determinant = np.linalg.det(contact)
    lines = [*zip(contact.diagonal(), dipolar.diagonal(), strict=True)]
    # The integrand has kinks where η₁₁, η₂₂ or the determinant vanishes.
    u, weights = quadrature([*lines, (determinant, np.linalg.det(contact + dipolar) - determinant)])
    eta = (contact[..., None] + dipolar[..., None] * (3 * u**2 - 1))[..., None]
    a = eta[0, 0]
    b = eta[1, 1]
    cross = eta[0, 1]
    difference = a * first - b * second
    root = np.sqrt(difference**2 + 4 * cross**2 * first * second)
    upper, lower = (np.maximum((a * first + b * second + sign * root) / 2, 0) ** 1.5 for sign in (1, -1))
    slope = np.divide(upper - lower, root, out=np.zeros_like(root), where=root > 0)
    parts = [
        a * (upper + lower) + slope * (a * difference + 2 * cross**2 * second),
        b * (upper + lower) + slope * (2 * cross**2 * first - b * difference),
    ]
    return np.asarray(2 / (3 * np.pi**2) * np.einsum("u,jun->jn", weights, np.array(parts)))


def quadrature(lines: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
    """Return nodes and weights on 0 < u < 1.

    The integrand may have a kink wherever some value + slope × (3u² − 1) vanishes.
    """
    if not any(slope for _, slope in lines):
        return np.zeros(1), np.ones(1)
    squares = [(1 - value / slope) / 3 for value, slope in lines if slope]
    edges = sorted({0.0, 1.0, *(square**0.5 for square in squares if 0 < square < 1)})
    nodes, weights = gauss_legendre(NODES)
    # The substitution makes the half-integer powers at the ends smooth.
    places = (1 + np.sin(np.pi / 2 * nodes)) / 2
    weights = weights * np.pi / 4 * np.cos(np.pi / 2 * nodes)
    panels = [(left + (right - left) * places, (right - left) * weights) for left, right in pairwise(edges)]
    return np.concatenate([u for u, _ in panels]), np.concatenate([w for _, w in panels])
