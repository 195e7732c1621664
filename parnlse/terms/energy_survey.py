"""Find what the solvers may assume about an energy density, by trying it at many densities. This needs no grid."""

from dataclasses import replace
from math import inf, log
from typing import Any

import numpy as np

from ..arrays import AXES, Array
from ..box import Box
from ..formulas.of_densities import DensityFunction
from .base import LINEAR, Traits

# The floor is added to each density. It is far below any rounding, and its fourth power is still a normal number.
FLOOR = 1e-70
# The densities that are tried have this range, and this count where the formula does not depend on space.
LEAST = 1e-15
MOST = 1e15
MANY = 30_000
UNKNOWN = Traits(is_real=True)


class Survey:
    """A survey tries the formula at one time, on a few points along each axis.

    The values of the user's arrays are not known, and count as 1.
    """

    def __init__(self, function: DensityFunction, box: Box, time: float) -> None:
        self._function = function
        self._dimension = box.dimension
        self._count = len(function.densities)
        variables = {name for part in function.coefficients.values() for name in part.variables}
        arrays = dict.fromkeys(variables - {*AXES, "r", "t"}, np.ones(1))
        self._is_known = not arrays
        self._is_uniform = variables <= {"t"}
        points = [x.reshape(-1, 1) for x in np.broadcast_arrays(*box.lattice(2 + 30 // box.dimension**2))]
        self._coefficients = {
            name: np.real(part.bind(points, arrays)(time)) for name, part in function.coefficients.items()
        }

    def _evaluated(self, evaluate: Any, densities: Array) -> Array:
        """Return the results [result, place, sample] for the densities [component, sample]."""
        values = evaluate(self._coefficients | dict(zip(self._function.densities, densities, strict=True)))
        return np.array(np.broadcast_arrays(*values, densities[:1])[:-1])

    def _split_among_components(self, totals: Array) -> Array:
        """Return densities with these totals.

        Their shares are spread evenly, and in every other sample over many decades.
        """
        steps = np.outer(np.sqrt(2 + 1.37 * np.arange(self._count)), 1 + np.arange(totals.size)) % 1
        shares = np.where(np.arange(totals.size) % 2, 1e-8**steps, steps + 1e-8)
        return np.asarray(totals * shares / shares.sum(axis=0))

    def _stiffnesses(self, densities: Array) -> Array:
        """Return the eigenvalues of √n_j e_jk √n_k, as [place, sample, eigenvalue].

        They are NaN where e is not finite.
        """
        roots = np.sqrt(densities.T)
        count = self._count
        curvatures = np.moveaxis(self._evaluated(self._function.curvatures, densities), 0, -1)
        with np.errstate(all="ignore"):
            matrices = curvatures.reshape(*curvatures.shape[:2], count, count) * roots[:, None] * roots[..., None]
        is_finite = np.isfinite(matrices).all(axis=(-2, -1))[..., None]
        return np.where(is_finite, np.linalg.eigvalsh(np.where(is_finite[..., None], matrices, 0)), np.nan)

    def _is_convex(self, totals: Array) -> bool:
        levels = self._stiffnesses(self._split_among_components(totals))
        return bool((levels[..., 0] >= -1e-12 * np.abs(levels).max(axis=-1)).all())

    def traits(self) -> Traits:
        if not self._is_known:
            return UNKNOWN
        high = self._split_among_components(np.full(16, MOST))
        top = self._evaluated(self._function.slopes, high)
        below = self._evaluated(self._function.slopes, high * 0.01)
        with np.errstate(all="ignore"):
            powers = np.log(np.abs(top / below)) / log(100)  # of the density, in the potentials
        if not np.isfinite(top + below).all():
            return UNKNOWN
        outgrows_pairs = bool(((top > 0) & (powers > 1.01)).all())
        # The kinetic energy of a particle grows as the density to the power 2/d.
        may_collapse = bool(((top < 0) & (powers > 1.99 / self._dimension)).any())
        if self._is_uniform and self._is_convex(np.geomspace(LEAST, MOST, MANY)) and not self._function.may_jump:
            return replace(LINEAR, steepness=float(outgrows_pairs))
        # An attraction that saturates may hide a bound state behind a barrier, as a steep repulsion does.
        saturates = not may_collapse and not self._is_convex(np.geomspace(LEAST, MOST, 60))
        return replace(UNKNOWN, steepness=float(outgrows_pairs or saturates), may_collapse=may_collapse)

    def stiffness(self, density: float) -> float:
        """Return the largest stiffness in a cloud with about this density."""
        levels = np.abs(self._stiffnesses(self._split_among_components(density * np.linspace(0.1, 1.5, 15))))
        return float(np.fmax.reduce(levels, None, initial=0.0)) if self._is_known else inf

    def is_singular(self) -> bool:
        """Tell whether the formula's part of Hψ grows without bound as ψ falls to zero."""
        densities = np.full((self._count, 2), [1e-60, 1e-30])
        with np.errstate(all="ignore"):
            parts = np.abs(self._evaluated(self._function.slopes, densities)) * np.sqrt(densities[0])
        return bool((parts[..., 0] > 10 * parts[..., 1]).any())

    def jump(self) -> float | None:
        """Return a density at which the formula changes by more than its slope explains, if there is one."""
        if not self._function.may_jump:
            return None
        totals = np.geomspace(LEAST, MOST, MANY if self._is_uniform else MANY // 10)
        densities = np.full((self._count, totals.size), totals / self._count)
        (values,) = self._evaluated(self._function.value, densities)
        slopes = self._evaluated(self._function.slopes, densities).mean(0)
        with np.errstate(all="ignore"):
            steepest = np.maximum(np.abs(slopes[:, 1:]), np.abs(slopes[:, :-1])) * np.diff(totals)
            is_jump = np.abs(np.diff(values)) > 3 * steepest + 1e-9 * np.abs(values[:, 1:])
        return float(totals[np.argmax(is_jump.any(axis=0))]) if is_jump.any() else None
