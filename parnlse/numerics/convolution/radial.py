"""Solve for the Laplace potential of a radial density by the finite differences of the paper's remark 2.1."""

from collections.abc import Callable

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError


def radial_potential(
    density: Callable[[Array], Array], dimension: int, radius: float, cells: int
) -> tuple[Array, Array]:
    """Solve −r^(1−d) (r^(d−1) u′)′ = ρ to second order, with the exact far field as boundary condition.

    Return the cell centres and u there.
    """
    if dimension not in (2, 3) or (dimension == 2 and radius == 1):
        raise InputError("the radial solver needs 2D or 3D, and in 2D a radius other than 1, where ln r vanishes")
    if not (0 < radius < np.inf and cells >= 2):
        raise InputError("the radial solver needs a positive radius and at least 2 cells")
    h = radius / cells
    r = (np.arange(cells) + 0.5) * h
    faces = (np.arange(cells + 1) * h) ** (dimension - 1)
    bands = np.array([-faces[:-1], faces[:-1] + faces[1:], -faces[1:]])
    # u′ = slope × u on the outer face fixes the value in a ghost cell beyond it.
    slope = -1 / radius if dimension == 3 else 1 / (radius * np.log(radius))
    bands[1, -1] -= faces[-1] * (2 + slope * h) / (2 - slope * h)
    volumes = np.diff((np.arange(cells + 1) * h) ** dimension) / dimension
    return r, scipy.linalg.solve_banded((1, 1), bands, h * volumes * density(r))
