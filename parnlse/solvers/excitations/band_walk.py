"""One team's walk from wavevector to wavevector. Everything here is collective within the team."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from math import inf, pi, sqrt
from typing import NamedTuple, TypeVar

import numpy as np

from ...arrays import Array
from ...errors import NotConverged
from ...formulas.display import shown
from ...hamiltonian.health import mode_warnings
from .bloch_hessian import BlochHessian
from .bloch_iteration import ROUNDING, BlochIteration, are_degenerate, is_rounding
from .modes import WaveWithModes
from .sound import RATIOS, STIFFNESSES, SoundIteration, best_speeds, speeds_of_sound

# A wavevector starts from the modes of so many before it.
NEIGHBOURS = 4
# The speeds of sound need no smaller residual than this, in units of the state's scale of energy.
TOLERANCE_OF_SOUND = 1e-4
# A frequency may have this rounding, in the same units.
MOST_ROUNDING = 1e-5
# The first wave of sound has this share of the box's least wavenumber, and none has more than the second of the cell's.
FIRST_SOUND = 4e-3
SHORTEST_SOUND = 0.05

# These are rows for each sector.
Start = list[Array]
Kind = TypeVar("Kind", bound=BlochIteration)


@dataclass
class Finding:
    """This is what is found at one wavevector, or for the sound along a direction. A checkpoint holds these names."""

    frequencies: list[float] = field(default_factory=list)
    growth_rates: list[float] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    speeds: list[float | None] = field(default_factory=list)
    error: float = 0.0  # as measured on a chosen grid
    warnings: dict[str, str] = field(default_factory=dict)
    applications: float = 0.0


class Move(NamedTuple):
    """A move to a better grid has the Hessian and the starts on that."""

    hessian: BlochHessian
    starts: list[Start]


class BandCheck:
    """This judges the modes of each wavevector on a grid that the user has given."""

    error = 0.0  # of the last modes that have passed

    def better(self, iteration: BlochIteration, found: WaveWithModes, starts: Sequence[Start]) -> Move | None:
        """Return a better grid with the `starts` on it, if the modes fail their check."""
        return None

    def warnings(self, hessian: BlochHessian, found: WaveWithModes) -> dict[str, str]:
        return mode_warnings(hessian.centre.hamiltonian, found.u, found.v)


class Walk:
    """Its tasks yield after each iteration. `centre` has the modes at the centre of the zone."""

    def __init__(
        self, hessian: BlochHessian, centre: Start, tolerance: float, max_iterations: int, check: BandCheck
    ) -> None:
        self._hessian = hessian
        self._centre = centre
        self._neighbours: list[Start] = [centre]  # the nearest comes first
        self._spares = hessian.rows_of([])  # of the nearest
        self._tolerance = tolerance
        self._max_iterations = max_iterations
        self._check = check
        self._applications = 0.0

    def modes_at(self, wavevector: Array, shift: Array, count: int) -> Generator[None, None, Finding]:
        """`shift` is the wavevector in the first zone."""
        iteration, found = yield from self._checked(BlochIteration, shift, count, self._tolerance)
        weights = weights_of(found, wavevector - shift, iteration.hessian.scale)
        order = np.argsort(found.frequencies[:count], kind="stable")
        finding = self._finding(iteration, found)
        finding.frequencies = found.frequencies[order].tolist()
        finding.growth_rates = found.growth_rates[order].tolist()
        finding.weights = weights[order].tolist()
        return finding

    def sound(self, direction: Array) -> Generator[None, None, Finding]:
        scale = self._hessian.scale
        tolerance = max(self._tolerance, TOLERANCE_OF_SOUND * scale)
        half_width = np.array(self._hessian.grid.half_width)
        first = FIRST_SOUND * pi / half_width.max()
        iteration, found = yield from self._checked(SoundIteration, first * direction, 1, tolerance)
        finding = self._finding(iteration, found)
        # A stiffness goes with the square of the wavenumber.
        softest = max(min(mode.stiffness for mode in iteration.wanted) / scale, ROUNDING)
        most = SHORTEST_SOUND * pi / np.abs(direction * half_width).max() / RATIOS[0]
        estimates = []
        ceiling = inf
        for stiffness in STIFFNESSES:
            longest = min(first * sqrt(stiffness / softest), most)
            modes = []
            for ratio in RATIOS:
                starts = [iteration.rows(iteration.followed)]
                iteration = SoundIteration(self._hessian.at(ratio * longest * direction), 1, tolerance, starts, ceiling)
                yield from self._converge(iteration, is_checked=False)
                modes.append(iteration.wanted)
            # At the last stiffness a slope is known to have changed, and rounding is no proof that it has stopped.
            rounding = 0.0 if stiffness == STIFFNESSES[-1] else iteration.rounding
            estimates.append(speeds_of_sound(longest, modes, scale, rounding))
            ceiling = estimates[-1].ceiling
            if not ceiling or (len(estimates) > 1 and estimates[-1].is_settled):
                break
        else:
            finding.warnings["speeds of sound"] = (
                f"the slope of a band still changes at the wavenumber {shown().wavenumber.listing([longest], 2)}, "
                "below which rounding hides it, so its speed holds only there"
            )
        finding.speeds = best_speeds(estimates[0], estimates[-1])
        return finding

    def _finding(self, iteration: BlochIteration, found: WaveWithModes) -> Finding:
        applications = self._applications
        self._applications = 0.0
        warnings = self._check.warnings(iteration.hessian, found)
        return Finding(error=self._check.error, warnings=warnings, applications=applications)

    def _checked(
        self, kind: type[Kind], shift: Array, count: int, tolerance: float
    ) -> Generator[None, None, tuple[Kind, WaveWithModes]]:
        is_sound = kind is SoundIteration
        starts = [self._centre] if is_sound else [*self._neighbours, self._spares]
        if not is_sound and len(self._neighbours) == 1:
            starts.append(self._folded_centre(shift))
        while True:
            iteration = kind(self._hessian.at(shift), count, tolerance, starts)
            yield from self._converge(iteration, is_checked=not is_sound)
            if not is_sound:
                _refuse_what_rounding_spoils(iteration)
            own = iteration.rows(iteration.followed)
            found = wave_with_modes(iteration, own)
            move = self._check.better(iteration, found, [own, self._centre, *self._neighbours])
            if not move:
                break
            del iteration, found  # their arrays go before the new ones come
            self._hessian = move.hessian
            own, self._centre, *self._neighbours = move.starts
            starts = [own]
        wanted = sum(len(mode.vectors) for mode in iteration.wanted)
        self._neighbours = [[rows[:wanted].copy() for rows in own], *self._neighbours[: NEIGHBOURS - 1]]
        self._spares = [rows[wanted:].copy() for rows in own]
        return iteration, found

    def _folded_centre(self, shift: Array) -> Start:
        """Return the centre's modes times the longest wave against the shift, which they meet at the edge."""
        grid = self._hessian.grid
        pairs = zip(shift, grid.half_width, grid.coordinates, strict=True)
        wave = np.exp(-1j * sum(np.sign(entry) * pi / width * x for entry, width, x in pairs))
        return [rows * np.broadcast_to(wave, self._hessian.template.shape).ravel() for rows in self._centre]

    def _converge(self, iteration: BlochIteration, *, is_checked: bool) -> Generator[None, None, None]:
        for count, _ in enumerate(iteration.iterations(is_checked=is_checked)):
            if count >= self._max_iterations:
                raise NotConverged(
                    f"the modes at the wavevector [{shown().wavenumber.listing(iteration.hessian.shift, 6)}] did not "
                    f"converge in {count} iterations: the residual is {iteration.error:.1e}; raise "
                    "excitations.max_iterations or excitations.tolerance"
                )
            yield
        self._applications += iteration.applications


def _refuse_what_rounding_spoils(iteration: BlochIteration) -> None:
    """A plasmon's frequency is the product of a tiny stiffness and a huge one, so that it magnifies the rounding."""
    hessian = iteration.hessian
    for mode in iteration.wanted:
        if abs(mode.frequency) * hessian.rounding > MOST_ROUNDING * hessian.scale * max(
            mode.stiffness, hessian.rounding
        ):
            raise NotConverged(
                f"the wavevector [{shown().wavenumber.listing(hessian.shift, 3)}] is so near the centre of the zone "
                "that rounding spoils the frequency of its plasmon: give a larger one, and the same command goes on"
            )


def wave_with_modes(iteration: BlochIteration, rows: Start) -> WaveWithModes:
    """Return the state with the periodic parts of the wanted modes, whose vectors are the first of the `rows`."""
    hessian = iteration.hessian
    grid = hessian.grid
    pairs = np.empty((2, len(iteration.wanted), *hessian.centre.psi.shape), complex)
    place = 0
    for index, mode in enumerate(iteration.wanted):
        u, v = hessian.u_and_v([own[place] for own in rows])
        size = grid.inner(u, u) + grid.inner(v, v) if mode.frequency.imag else grid.inner(u - v, u + v)
        pairs[:, index] = u, v
        pairs[:, index] /= sqrt(size)
        place += len(mode.vectors)
    frequencies = iteration.frequencies
    only_seems_to_grow = [bool(mode.frequency.imag) and is_rounding(mode, hessian.scale) for mode in iteration.wanted]
    frequencies[only_seems_to_grow] = np.abs(frequencies[only_seems_to_grow].real)
    state = hessian.centre.state
    return WaveWithModes(
        state.psi.astype(complex),
        state.nonlocal_potential,
        grid=grid,
        components=state.components,
        frequencies=frequencies.real,
        growth_rates=frequencies.imag,
        residuals=np.array([mode.residual for mode in iteration.wanted]),
        u=pairs[0],
        v=pairs[1],
    )


def weights_of(found: WaveWithModes, reciprocal: Array, scale: float) -> Array:
    """Return |∫ δn exp(−i G·x)|² / mass for each mode, where G is a vector of the reciprocal lattice.

    The first mode of a multiplet is the one that responds.
    """
    grid = found.grid
    assert grid
    if (np.abs(reciprocal) * grid.spacing > pi).any():  # no mode that the mesh resolves has so short a wave
        return np.zeros(len(found.u))
    psi = found.psi
    wave = np.exp(-1j * sum(entry * x for entry, x in zip(reciprocal, grid.coordinates, strict=True)))
    amplitudes = [grid.integrate((psi.conj() * u + psi * v) * wave) for u, v in zip(found.u, found.v, strict=True)]
    weights: Array = np.abs(amplitudes) ** 2 / grid.inner(psi, psi)
    frequencies = found.frequencies + 1j * found.growth_rates
    for index in range(len(weights) - 1, 0, -1):
        if are_degenerate(frequencies[index - 1], frequencies[index], scale):
            weights[index - 1] += weights[index]
            weights[index] = 0.0
    return weights
