"""Refuse starts and velocities that a given mesh folds onto slower waves. No later check could show that."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..arrays import AXES, Array, along
from ..box import Box, axis_points
from ..errors import InputError
from ..hamiltonian.tails import fast_points
from ..operators.between_points import GOLDEN
from ..operators.inputs import Anywhere
from .changes import Copy

# A start is folded if its series misses this share of it between the points, and held below the second.
FOLDED = 0.1
HELD = 2e-3
# A start is tried on lines that have about so many points in all, and on meshes that are up to so many times as fine.
TRIED_POINTS = 2**15
MOST_REFINEMENT = 300


def _refusal(what: str, box: Box, axis: int, wanted: float) -> InputError:
    points = [fast_points(wanted) if each == axis else n for each, n in enumerate(box.points)]
    return InputError(
        f"{what} along {AXES[axis]} has shorter waves than the mesh, which would fold them onto slower ones: increase "
        f"grid.points to {points}, or leave it out"
    )


def refuse_folded_copies(box: Box, copies: Sequence[Copy], names: Sequence[str], masses: Sequence[float]) -> None:
    """Refuse a velocity that the mesh folds. The proposed mesh leaves the state most of the room that it has now."""
    for copy in copies:
        mass = masses[names.index(copy.component)] if copy.component else max(masses)
        for axis, speed in enumerate(copy.motion(box.dimension)[1]):
            turns = mass * abs(speed) * 2 * box.half_width[axis] / np.pi
            if turns >= box.points[axis]:
                raise _refusal("copies: the velocity", box, axis, turns + box.points[axis])


def refuse_folded_start(box: Box, function: Anywhere) -> None:
    """Refuse a start that the mesh folds, and that a finer mesh would hold.

    The checks of the run see a start that fills the tail of the spectrum, and one that no finer mesh would hold.
    """
    for axis, count in enumerate(box.points):
        misfit, tail = _misfit_and_tail(box, function, axis, count)
        if not misfit > max(FOLDED, 3 * tail):
            continue
        for wanted in count * np.geomspace(1.2, MOST_REFINEMENT, 30):
            if _misfit_and_tail(box, function, axis, fast_points(wanted))[0] < HELD:
                raise _refusal("the start", box, axis, 1.1 * wanted)


def _misfit_and_tail(box: Box, function: Anywhere, axis: int, count: int) -> tuple[float, float]:
    """Return what the series through so many points misses between them, and its own shortest waves.

    Both are relative to the start's part that is not uniform.
    """
    others = prod(box.points) / box.points[axis]
    stride = int(np.ceil((others * count / TRIED_POINTS) ** (1 / max(box.dimension - 1, 1))))
    lines = [x[x.size // 2 % stride :: stride] for x in box.axes]

    def values(shift: float) -> Array:
        lines[axis] = axis_points(box.half_width[axis], count, np.arange(count) + shift)
        return function.bind([along(x, each, box.dimension) for each, x in enumerate(lines)])(0.0)

    own = values(0.0)
    shifted = values(GOLDEN)
    turns = along(np.exp(2j * np.pi * GOLDEN * np.fft.fftfreq(count)), axis, box.dimension)
    with np.errstate(all="ignore"):
        modes = np.fft.fft(own, axis=axis, norm="ortho")
        error = np.fft.ifft(modes * turns, axis=axis, norm="ortho") - shifted
        tail = modes.compress(np.abs(np.fft.fftfreq(count)) >= 0.45 - 0.5 / count, axis)
        uneven = max(np.linalg.norm(each - own.mean(axis, keepdims=True)) for each in (own, shifted))
        uneven += 1e-10 * np.linalg.norm(own)
        return float(np.linalg.norm(error) / uneven), float(np.linalg.norm(tail) / uneven)
