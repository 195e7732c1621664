"""What a model tells about its minima before any is found."""

from dataclasses import dataclass
from itertools import zip_longest
from math import pi

import numpy as np

from ...arrays import Array
from ...kernels.base import MixtureKernel
from ...model import Model
from .sphere import Coupling


def _interactions(model: Model) -> list[Array]:
    """The matrices between the densities for the two most unlike waves. A user's kernel may have any sign."""
    contact, beta, grid = model.matrix("contact"), model.coefficient("interaction"), model.grid
    if not (beta and model.interaction):
        return [contact]
    charges = np.outer(model.components.charges, model.components.charges)
    if not isinstance(kernel := model.interaction.kernel, MixtureKernel):
        return [contact + sign * 1e100 * charges for sign in (1, -1)]
    directions = np.random.default_rng(0).normal(size=(grid.dimension, 1, 400 if kernel.can_collapse else 1))
    lengths = np.geomspace(0.1 / max(grid.half_width), 2 * pi / min(grid.spacing), 24)[:, None]
    symbol = kernel.periodic_symbol(list(lengths * directions / np.linalg.norm(directions, axis=0)))
    return [contact + beta * value * charges for value in (symbol.min(), symbol.max())]


def _is_unstable(model: Model) -> bool:
    """Whether some wave in the densities lowers the interactions' energy."""
    return any(np.linalg.eigvalsh(matrix)[0] < -1e-13 * np.abs(matrix).max() for matrix in _interactions(model))


def fluctuations(model: Model) -> float:
    """The strength of the Lee–Huang–Yang term, of either kind."""
    return model.coefficient("lhy") + model.coefficient("lhy_mixture")


def attracts(model: Model) -> bool:
    return fluctuations(model) < 0 or (_is_unstable(model) and np.min(_interactions(model)) < 0)


def separates(model: Model) -> bool:
    """Whether the components may form domains."""
    repel = any(np.triu(matrix, 1).max() > 0 for matrix in _interactions(model))
    return (repel and _is_unstable(model)) or Coupling.of(model).is_frustrated


def has_one_minimum(model: Model) -> bool:
    """Whether the energy is known to be convex in the densities."""
    return not (
        model.coefficient("rotation") or model.coefficient("lhy_mixture") or attracts(model) or separates(model)
    )


def forms_patterns(model: Model) -> bool:
    """Whether attraction competes with a repulsion of longer range, so that a state may break into droplets."""
    beta = model.coefficient("interaction")
    return bool(beta and model.interaction and (beta > 0 or model.interaction.kernel.can_collapse)) and attracts(model)


def may_collapse(model: Model) -> bool:
    """Whether the energy may have no lower bound."""
    lhy, is_singular = fluctuations(model), bool(model.interaction and model.interaction.kernel.can_collapse)
    return model.grid.dimension > 1 and (lhy < 0 or (lhy == 0 and (model.matrix("contact").min() < 0 or is_singular)))


def mean_trap(model: Model) -> Array:
    """The mean of the components' V at t = 0, as a new array."""
    potential = model.external_potential()
    return np.asarray(potential.mean(axis=0)) if model.components.names else potential


@dataclass(frozen=True)
class Well:
    position: list[float]
    widths: list[float]  # of its harmonic oscillator


def wells(model: Model, most: int) -> list[Well]:
    """The most promising local minima of the mean V and each component's, or none if there is one. Collective."""
    each, lists = model.grid.split(model.external_potential()), [_wells_of(model, mean_trap(model), most)]
    if any(model.grid.largest(part - each[0]) for part in each[1:]):
        lists += [_wells_of(model, part, most) for part in each]
    found = {tuple(well.position): well for rank in zip_longest(*lists) for well in rank if well}
    return list(found.values())[:most] if len(found) > 1 else []


def _wells_of(model: Model, potential: Array, most: int) -> list[Well]:
    """It destroys the potential."""
    grid = model.grid
    lowest = grid.minimum(potential.min())
    if grid.maximum(potential.max()) == lowest:
        return []
    # A trace of a blurred V gives a flat bottom one lowest point, in its middle.
    blurred, top = potential - lowest, model.kinetic.largest
    box = (pi / max(grid.half_width)) ** 2 / 2
    np.minimum(blurred, top, out=blurred)
    model.kinetic.apply(
        blurred, blurred, lambda kinetic: np.exp(-30 * grid.dimension * kinetic / top) / (1 + kinetic / box)
    )
    potential -= lowest
    potential += 1e-9 * blurred
    del blurred
    is_minimum = np.ones(potential.shape, bool)
    for axis, n in enumerate(grid.points):
        is_minimum &= grid.layout.mapped(potential, axis, n, _rise)[0] > 0
    places = np.nonzero(is_minimum)
    rises = [grid.layout.mapped(potential, axis, n, _rise)[0][places] for axis, n in enumerate(grid.points)]
    frequencies = np.sqrt(rises) / np.reshape(grid.spacing, (-1, 1))
    positions = np.array([x.ravel()[index] for x, index in zip(grid.coordinates, places, strict=True)])
    # A state in a well has a zero-point energy, of which attraction takes some away. Equal wells go by position.
    levels = [float(f"{level:.6g}") for level in potential[places] + frequencies.sum(axis=0) / 4]
    mine = sorted(zip(levels, positions.T.tolist(), frequencies.T.tolist(), strict=True))[:most]
    mass = max(model.components.particle_masses)
    found = sorted(well for some in grid.comm.allgather(mine) for well in some)[:most]
    return [Well(position, [w**-0.5 * mass**-0.25 for w in omegas]) for _, position, omegas in found]


def _rise(lines: Array) -> Array:
    """The second difference at each local minimum of the lines, and else zero. A level line has one, mid-way."""
    before, after = np.roll(lines, 1, axis=1) - lines, np.roll(lines, -1, axis=1) - lines
    is_level = np.ptp(lines, axis=1) <= 1e-12 * lines.max(axis=1)
    rise = np.where((before > 0) & (after >= 0) & ~is_level[:, None], before + after, 0)
    rise[:, lines.shape[1] // 2] += 1e-200 * is_level
    return rise
