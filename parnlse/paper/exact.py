"""The exact potentials of the paper's examples 2.1 to 2.3. They share no code with the solver."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erf, exp1, i0e

from ..arrays import Array


def round_gaussian_potential(kernel: str, dimension: int, r: Array, sigma: float) -> Array:
    """Return the potential of exp(−r²/σ²)."""
    safe = np.maximum(r, 1e-8 * sigma)
    if dimension == 3:
        return sigma**3 * np.sqrt(np.pi) / 4 * erf(safe / sigma) / safe
    if kernel == "coulomb":
        return np.sqrt(np.pi) * sigma / 2 * i0e(r**2 / (2 * sigma**2))
    at_origin = np.euler_gamma - 2 * np.log(sigma)
    return sigma**2 / 4 * np.where(r == safe, -exp1((safe / sigma) ** 2) - 2 * np.log(safe), at_origin)


def flat_gaussian_potential(x: Sequence[Array], sigma: float, gamma: float) -> Array:
    """Return the Coulomb potential of a Gaussian that is γ times narrower along the last axis.

    It is the paper's integral over t, by the trapezoid rule in ln t.
    """
    step = 0.2
    t = np.exp(step * np.arange(-400, 400))
    widths = [1.0] * (len(x) - 1) + [1 / gamma]
    *first, last = (
        np.exp(-(a[..., None] ** 2) / (sigma**2 * (t + w**2))) / np.sqrt(t + w**2)
        for a, w in zip(x, widths, strict=True)
    )
    if len(x) == 3:
        weights = step * (sigma**2 * t / (4 * gamma))
    else:
        weights = step * (sigma * np.sqrt(t / np.pi) / (2 * gamma))
    for factor in first:
        weights = weights * factor
    return np.asarray(weights[..., 0, :] @ last.reshape(-1, t.size).T)
