"""Straight vortex lines along z, with a phase that fits the boundary."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid import Grid


@dataclass(frozen=True)
class Vortex:
    position: Sequence[float] = (0.0, 0.0)
    charge: int = 1
    core: float | None = None
    component: str | None = None


def refuse_net_charge(vortices: Sequence[Vortex], boundary: Sequence[str], components: Sequence[str]) -> None:
    for name in components or [""]:
        net = sum(vortex.charge for vortex in vortices if vortex.component in (None, name))
        if net and set(boundary[:2]) == {"periodic"}:
            raise InputError(f"vortices: their charges add up to {net}, but on a periodic plane they must add up to 0")


def imprint(grid: Grid, psi: Array, vortices: Sequence[Vortex], core: float) -> None:
    """Multiply by (w/√(|w|² + core²))^|charge| for each vortex, where w is (x − x₀) ± i (y − y₀) near its line.

    Along one periodic axis w is a sine, and on a torus Jacobi's theta function. The mean flow is the least possible.
    """
    for rows in grid.layout.slabs:
        psi[rows] *= _factor(grid, grid.slab_coordinates(rows), vortices, core)


def _factor(grid: Grid, coordinates: Sequence[Array], vortices: Sequence[Vortex], core: float) -> Array:
    periodic = [axis for axis in (0, 1) if grid.boundary[axis] == "periodic"]
    net = sum(vortex.charge for vortex in vortices)
    # The first axis is the periodic one, or the shorter of two. A quarter turn keeps the sense of the vortices.
    is_turned = bool(periodic) and min(periodic, key=grid.half_width.__getitem__) == 1

    def turned(first: Array, second: Array) -> tuple[Array, Array]:
        return (second, -first) if is_turned else (first, second)

    x, y = turned(*coordinates[:2])
    width, height = np.abs(turned(*2 * np.array(grid.half_width[:2])))
    factor = np.ones(np.broadcast(x, y).shape, complex)
    moment = np.zeros(2)
    for vortex in vortices:
        x0, y0 = turned(*np.array(vortex.position, float))
        if len(periodic) == 2:
            y0 -= height * round(y0 / height)
            w = width * _theta((x - x0) / width, (y - y0) / height, height / width)
        elif periodic:
            w = width / pi * np.sin(pi * ((x - x0) / width + 1j * np.clip((y - y0) / width, -30, 30)))
        else:
            w = (x - x0) + 1j * (y - y0)
        if vortex.charge <= 0:
            w = w.conj()
        factor *= (w / np.hypot(np.abs(w), vortex.core or core)) ** abs(vortex.charge)
        moment += vortex.charge * np.array([x0 / width, y0 / height])
    if len(periodic) == 2:
        factor *= np.exp(-2j * pi * ((moment[0] - round(moment[0])) * y / height + round(moment[1]) * x / width))
    elif periodic and net % 2:  # each sine changes its sign in one period
        factor *= np.exp(1j * pi * x / width)
    return factor


def _theta(x: Array, y: Array, aspect: float) -> Array:
    """Return θ₁ of π (x + i aspect y), times the Gaussian that makes its modulus periodic. Its slope is 1 at 0."""
    total = np.zeros(np.broadcast(x, y).shape, complex)
    slope = 0j
    for n in range(-6, 6):
        exponent = np.clip(-pi * aspect * ((n + 0.5 + y) ** 2 - 0.25), -600, 300)
        total += (-1) ** n * np.exp(exponent + 1j * pi * (2 * n + 1) * x)
        slope += (-1) ** n * np.exp(-pi * aspect * n * (n + 1)) * 1j * pi * (2 * n + 1)
    return np.asarray(total / slope)
