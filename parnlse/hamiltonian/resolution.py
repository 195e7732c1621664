"""Signs that a state has an error of more than a few percent."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .hamiltonian import Hamiltonian
from .health import COLLAPSED_TAIL_MASS, has_collapsed
from .observables import TAIL_START, Measurement

# A run stops at this relative error. That of ψ is the root of the share of the mass that is misplaced.
NOT_RESOLVED = 0.05


class GrossError(NamedTuple):
    checks: list[str]  # the run goes on if one of them is ignored
    message: str


def drift_of(hamiltonian: Hamiltonian, now: Measurement, start: Mapping[str, float], scale: float) -> tuple[str, float]:
    """Return the conserved quantity that has moved most from its value in `start`, and its relative change.

    `scale` is that of the energy. A cutoff alone conserves the mass and the energy, though only to the step's order.
    """
    reservoir = hamiltonian.reservoir
    if hamiltonian.dissipations or (reservoir and reservoir.damps):
        return "mass", 0.0
    drifts = {"mass": abs(now.observables["mass"] / start["mass"] - 1)}
    if not hamiltonian.varies:
        change = abs(now.observables["energy"] - start["energy"])
        drifts["energy"] = change / scale
    return max(drifts.items(), key=lambda item: item[1])


def share_at_the_end_of_the_spectrum(hamiltonian: Hamiltonian, now: Measurement) -> float:
    """Return the share of all the mass in the tail of the worst axis.

    It is 0 for a collapse, which has its own failure.
    """
    if hamiltonian.can_blow_up and has_collapsed(now, 0.0) and max(now.tail) <= COLLAPSED_TAIL_MASS:
        return 0.0
    masses = now.planes[0].sum(axis=1)
    return float((masses @ now.tails).max() / masses.sum())


def filled_axes(hamiltonian: Hamiltonian, now: Measurement) -> list[bool]:
    """Tell for each axis whether its outer tenth has at least half of the mean density."""
    filled = []
    for axis, planes in enumerate(now.planes):
        masses = planes.sum(axis=0)
        filled.append(bool(masses[_is_outer(hamiltonian, axis)].mean() >= masses.mean() / 2))
    return filled


def _is_outer(hamiltonian: Hamiltonian, axis: int) -> Array:
    grid = hamiltonian.grid
    return np.abs(grid.axes[axis]) >= TAIL_START * grid.half_width[axis]


def share_at_the_edge(hamiltonian: Hamiltonian, now: Measurement, is_filled: Sequence[bool]) -> float:
    """Return the share of all the mass that has reached the two free faces of the worst axis, but for the filled ones.

    It is the mass in the outer tenth of the axis, but no more than that would hold at the density of the faces. What
    comes through an absorber has to cross it once more.
    """
    shares = [0.0]
    for axis, planes in enumerate(now.planes):
        if is_filled[axis]:
            continue
        is_outer = _is_outer(hamiltonian, axis)
        at_the_faces: Array = planes[:, [0, -1]].mean(axis=1) * is_outer.sum()
        masses = np.minimum(planes[:, is_outer].sum(axis=1), at_the_faces)
        shares.append(float(masses[now.edges[:, axis] > 0].sum() / planes.sum()))
    crossings = 2 if hamiltonian.has_an_absorber else 1
    return max(shares) ** crossings
