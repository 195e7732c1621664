"""The starts of a search among many minima: one in each well, lattices of vortices, arrays of droplets, domains.

A start depends on its number and the seed, and not on the rank count. Everything here is collective.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product
from math import pi, prod, sqrt

import numpy as np
from numpy.random import Generator

from ....arrays import Array, squared_norm
from ....hamiltonian import Hamiltonian
from ....hamiltonian.observables import measure
from ....initial.shapes import mean_position, total_density
from ....initial.vortices import Vortex, imprint
from ..constraint import MassConstraint
from ..convexity import attracts, forms_patterns, separates, steepness
from ..descent import Descent
from ..guess import best_widths, bottom_of_trap, cloud, gaussian
from ..settings import Settings
from ..wells import Well
from .crystals import Crystal, crystals, phases_in_a_box, softest_wavenumber

GOLDEN = (sqrt(5) - 1) / 2
# A ripple of this size takes a state off any saddle, and leaves it in its valley.
SHAKE = 0.05
# The amplitude of a component that has little of its group's mass.
FOLLOWER = 0.1
# The starts in which each component has a random well.
SCATTERED = 16
# A crystal extends along the axes on which the cloud holds so many wavelengths.
WAVES_IN_A_CRYSTAL = 1.5
HEAVIER = (1.2, 1.03)
HEAVIER_ITERATIONS = 15
PATTERNS_FOR_A_MINIMUM = 12
MOST_PATTERNS = 120
MOST_OF_A_LATTICE = 180
MOST_IN_3D = 36
# From this start on, every other one of a lattice is a hop (Wales and Doye, 1997).
FIRST_HOP = 40
# Start 0 has the trap's symmetry. Start 1 is where that ended, shaken.
PLAIN = 0
SHAKEN = 1


class Starts:
    """`widths` are those of the best Gaussian, if they are known, and `rival` those of a compact one."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        constraint: MassConstraint,
        seed: int,
        wells: Sequence[Well],
        widths: Sequence[float] | None,
        rival: Sequence[float] | None,
    ) -> None:
        self._hamiltonian = hamiltonian
        self._grid = hamiltonian.grid
        self._constraint = constraint
        self._seed = seed
        self._known_widths = widths
        self._angular_velocity = hamiltonian.angular_velocity(0.0)
        self._single: list[Callable[[], Array]] = [
            partial(cloud, hamiltonian, constraint),
            *(partial(self._in, well) for well in wells),
        ]
        self._unshaken = len(self._single) if rival else None  # a ripple could lift a droplet over its low barrier
        if rival:
            self._single.append(partial(self._droplet, rival))
        if attracts(hamiltonian) and hamiltonian.components.count > 1:
            # Attraction may gather a group's mass in one component, and hold each component in a well of its own.
            leaders = [j for group in constraint.groups if len(group) > 1 for j in group]
            places = self._single[1:5] or [lambda: self._plain]
            self._single += [partial(self._led_by, j, place) for place in places for j in leaders]
            if wells:
                self._single += [partial(self._scattered, wells, turn) for turn in range(SCATTERED)]
        kinds = {
            self._vortices: self._angular_velocity,
            self._droplets: forms_patterns(hamiltonian),
            self._domains: hamiltonian.components.count > 1 and separates(hamiltonian),
        }
        self._patterns = [pattern for pattern, is_wanted in kinds.items() if is_wanted]

    def count(self, distinct: int) -> int:
        """How many are worth trying, once so many distinct minima have turned up."""
        fixed = 2 + len(self._single) + len(self._crystals)
        is_3d = self._grid.dimension == 3
        if not self._patterns:
            return fixed
        most = MOST_IN_3D if is_3d else MOST_OF_A_LATTICE if self._angular_velocity else MOST_PATTERNS
        return fixed + min(PATTERNS_FOR_A_MINIMUM * max(distinct, len(self._patterns)), most)

    def hops_within(self, count: int) -> bool:
        return bool(self._angular_velocity) and count > FIRST_HOP

    def is_a_hop(self, index: int) -> bool:
        """Whether this start should be a change to one of the best minima so far."""
        return self.hops_within(index) and index % 2 == 1

    def hop(self, index: int, best: Sequence[Array]) -> Array:
        """One of those with a vortex more, one less, or one moved. An antivortex soon meets a vortex, and both go."""
        rng = np.random.default_rng([self._seed, index])
        sign = int(np.sign(self._angular_velocity))
        psi = best[min(rng.geometric(0.5), len(best)) - 1].copy()
        vortices = []
        for charge in ((sign,), (-sign,), (sign, -sign))[index // 2 % 3]:
            radius = 1.7 * sqrt(rng.random())
            angle = rng.uniform(0, 2 * pi)
            place = self._middle[:2] + radius * self._extent[1][:2] * np.array([np.cos(angle), np.sin(angle)])
            vortices.append(Vortex(place, charge))
        parts = self._grid.split(psi)
        imprint(self._grid, parts[rng.integers(len(parts))], vortices, 0.3 / sqrt(abs(self._angular_velocity)))
        return self._shaken(psi, SHAKE, rng)

    def __call__(self, index: int, first_result: Array | None = None) -> Array:
        if index == PLAIN:
            return self._plain.copy()
        rng = np.random.default_rng([self._seed, index])
        index = index - 2
        if first_result is not None:
            psi = first_result
        elif 0 <= index < len(self._single):
            psi = self._single[index]()
            if index == self._unshaken:
                return psi
        elif 0 <= index - len(self._single) < len(self._crystals):
            psi = self._cloud * self._crystals[index - len(self._single)].modulus(self._extent[0])
        elif index < 0 or not self._patterns:
            return self._shaken(self._plain, 4 * SHAKE, rng)
        else:
            turn, kind = divmod(index - len(self._single) - len(self._crystals), len(self._patterns))
            psi = self._cloud * self._patterns[kind](rng, turn)
            if len(self._patterns) > 1 and turn % 2:  # such as vortices among droplets
                psi = psi * self._patterns[kind - 1](rng, turn)
        return self._shaken(psi, SHAKE, rng)

    def _shaken(self, psi: Array, size: float, rng: Generator) -> Array:
        ripples = self._hamiltonian.components.stacked([self._ripple(rng) for _ in self._grid.split(psi)])
        return np.asarray(psi * np.exp(size * ripples))

    @cached_property
    def _widths(self) -> Sequence[float]:
        return self._known_widths or best_widths(self._hamiltonian, self._constraint)[0]

    @cached_property
    def _plain(self) -> Array:
        return gaussian(self._hamiltonian, bottom_of_trap(self._hamiltonian), self._widths, self._constraint)

    @cached_property
    def _cloud(self) -> Array:
        """What the patterns multiply. Where the trap does not hold it in the box, the plain start serves."""
        psi = cloud(self._hamiltonian, self._constraint, with_vortices=True)
        edge = measure(self._hamiltonian, self._hamiltonian.state(psi.astype(complex))).edge
        free = [value for value, kind in zip(edge, self._hamiltonian.boundary, strict=True) if kind == "free"]
        is_held = (max(edge[:2]) if self._angular_velocity else min(free, default=0)) < 1e-2
        return psi if is_held else self._plain

    def _mean(self, values: Array) -> float:
        """Over the cloud."""
        return float(self._grid.integrate(np.abs(self._cloud) ** 2 * values)) / self._constraint.mass

    @cached_property
    def _middle(self) -> list[float]:
        return mean_position(self._grid, total_density(self._grid, self._cloud))

    @cached_property
    def _extent(self) -> tuple[list[Array], Array]:
        """The coordinates from the cloud's middle, and its rms sizes."""
        arms = [x - c for x, c in zip(self._grid.coordinates, self._middle, strict=True)]
        return arms, np.maximum([sqrt(self._mean(x**2)) for x in arms], self._grid.spacing)

    @cached_property
    def _room(self) -> tuple[Array, Array]:
        """The cloud's sizes across the direction of droplets, which stand side by side, and its axes by those."""
        sizes = self._extent[1]
        for direction in filter(None, (traits.alignment for traits in self._hamiltonian.traits)):
            sizes = sizes * np.sqrt(1.001 - np.square(direction[: self._grid.dimension]))
        return sizes, np.argsort(-np.round(sizes / sizes.max(), 6), kind="stable")

    @cached_property
    def _crystals(self) -> list[Crystal]:
        hamiltonian = self._hamiltonian
        sides = self._grid.half_width
        found = []
        if steepness(hamiltonian) > 0 and attracts(hamiltonian):
            found = phases_in_a_box([a for a, kind in enumerate(hamiltonian.boundary) if kind == "periodic"], sides)
        if forms_patterns(hamiltonian):
            sizes, axes = self._room
            k = softest_wavenumber(hamiltonian, self._cloud, axes[0], sizes[axes[0]])
            if k:
                wide = [axis for axis in axes if WAVES_IN_A_CRYSTAL * 2 * pi / k < 4 * sizes[axis]]
                found += crystals(k, wide, sides) if wide else []
        return found

    def _droplet(self, widths: Sequence[float]) -> Array:
        psi = gaussian(self._hamiltonian, bottom_of_trap(self._hamiltonian), widths, self._constraint)
        return condensed(self._hamiltonian, psi, self._constraint)

    def _in(self, well: Well) -> Array:
        return gaussian(
            self._hamiltonian, well.position, np.minimum(well.widths, self._widths).tolist(), self._constraint
        )

    def _led_by(self, leader: int, place: Callable[[], Array]) -> Array:
        """With nearly all of a group's mass in one component."""
        group = next(group for group in self._constraint.groups if leader in group)
        shares = [FOLLOWER if j in group and j != leader else 1.0 for j in range(self._hamiltonian.components.count)]
        return np.asarray(place() * self._hamiltonian.components.column(shares))

    def _scattered(self, wells: Sequence[Well], turn: int) -> Array:
        rng = np.random.default_rng([self._seed, turn, 1])
        components = self._hamiltonian.components
        choices = rng.choice(min(len(wells), 3 + turn // 2), components.count)
        return components.stacked([self._in(wells[k])[j] * FOLLOWER ** rng.integers(2) for j, k in enumerate(choices)])

    def _wave(self, wavevector: Array, phase: float) -> Array:
        """The nearest plane wave that is periodic in the box."""
        steps = pi / np.array(self._grid.half_width)
        wave = np.exp(1j * phase)
        for k, x in zip(np.round(wavevector / steps) * steps, self._extent[0], strict=True):
            wave = wave * np.exp(1j * k * x)
        return np.asarray(wave)

    def _ripple(self, rng: Generator) -> Array:
        """A smooth field of size 1, with no symmetry."""
        longest = np.maximum(0.7 / self._extent[1], pi / np.array(self._grid.half_width))
        shortest = np.maximum(longest, 1 / np.array(self._grid.spacing))
        sizes = (longest * (shortest / longest) ** share for share in (0, 0, 0, 0.25, 0.5, 0.75))
        total = sum(self._wave(size * rng.normal(size=size.size), rng.uniform(0, 2 * pi)) for size in sizes)
        return np.asarray(total if self._constraint.is_complex else np.real(total)) / 2

    def _vortices(self, rng: Generator, turn: int) -> Array:
        """Components of one particle mass share their lattice, or in every other pair of turns have their own."""
        masses = self._hamiltonian.components.particle_masses
        shared = {mass: self._lattice(rng, turn, mass * abs(self._angular_velocity)) for mass in dict.fromkeys(masses)}
        own = (
            self._lattice(rng, turn, m * abs(self._angular_velocity)) if j and turn % 4 > 1 else shared[m]
            for j, m in enumerate(masses)
        )
        return self._hamiltonian.components.stacked(list(own))

    def _lattice(self, rng: Generator, turn: int, speed: float) -> Array:
        """One vortex, two, and then a part of Feynman's count, which is speed/π in each unit of area."""
        grid = self._grid
        (arms, sizes) = self._extent
        stretch = np.array([1, -1]) * np.log(sizes[0] / sizes[1]) / 2
        squares = squared_norm(x * np.exp(-s) for x, s in zip(arms, stretch, strict=False))
        mean = self._mean(squares)
        second = self._mean(squares**2)
        full = min(speed * (mean + 2 * sqrt(max(second - mean**2, 0))), prod(grid.points[:2]) / 8)
        count = turn + 1 if turn < 2 else max(1, round(full * (0.4 + 0.6 * (turn * GOLDEN % 1))))
        sites = _triangles(count, rng) if turn % 3 == 2 else _sunflower(count, rng)
        sites = (sites - sites.mean(axis=0)) * np.exp(stretch) * sqrt(pi / speed) * rng.uniform(1, 1.1)
        factor = np.ones((*grid.local_shape[:2], *[1] * (grid.dimension - 2)), complex)
        vortices = [Vortex(site + self._middle[:2], int(np.sign(self._angular_velocity))) for site in sites]
        imprint(grid, factor, vortices, 0.3 / sqrt(speed))
        return factor

    def _domains(self, rng: Generator, turn: int) -> Array:
        """The components side by side, in layers, one inside the other, one everywhere, or at random."""
        components = self._hamiltonian.components
        (arms, sizes) = self._extent
        scaled = [x / size for x, size in zip(arms, sizes, strict=True)]
        shapes = [
            *scaled,
            squared_norm(scaled) - len(scaled),
            *(x**2 - 1 for x in scaled[: len(scaled) * (len(scaled) > 1)]),
        ]
        shapes.append(np.ones_like(scaled[0]))
        kind, side = divmod(turn, 2)
        if kind < len(shapes):
            order = np.roll(np.linspace(-1, 1, components.count), rng.integers(components.count - 1))
            weights = np.exp((-1) ** side * components.column(order) * np.tanh(2 * shapes[kind]) * 1.5)
        else:
            weights = np.exp(3 * np.tanh(components.stacked([self._ripple(rng).real for _ in components.names])))
        return np.asarray(weights / np.sqrt((weights**2).sum(axis=0)))

    def _droplets(self, rng: Generator, turn: int) -> Array:
        """Stripes, triangles or a honeycomb across the cloud's longest axes, and in 3D also a cubic crystal."""
        grid = self._grid
        (sizes, axes) = self._room
        longest = 4 * sizes[axes[0]]
        shortest = min(max(4 * grid.spacing[axes[0]], min(longest / 16, 4 * sizes.min())), longest / 2)
        wavelength = longest * (shortest / longest) ** ((turn * GOLDEN + 0.5) % 1)
        room = int((4 * sizes > wavelength).sum())
        if room < 2 or turn % 4 == 0:
            directions = np.eye(3)[:1]
        elif room == 3 and turn % 2:
            directions = np.array([(1, 1, 0), (1, -1, 0), (1, 0, 1), (1, 0, -1), (0, 1, 1), (0, 1, -1)]) / sqrt(2)
        else:
            angles = rng.choice([0, pi / 2, rng.uniform(0, pi)]) + np.array([0, 2, 4]) * pi / 3
            directions = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
        waves = 2 * pi / wavelength * directions[:, np.argsort(axes)]
        offset = np.eye(grid.dimension)[axes[0]] * rng.choice([0, 0.5]) + rng.choice([0, 1]) * rng.random(
            grid.dimension
        )
        pattern = sum(self._wave(k, wavelength * k @ offset).real for k in waves)
        return np.asarray(np.exp(rng.choice([1.5, 1.5, 0.7, -1]) * pattern / len(waves)))


def condensed(hamiltonian: Hamiltonian, psi: Array, constraint: MassConstraint) -> Array:
    """The shape that it takes with a little more mass. Near its least mass, a droplet is found from nowhere else."""
    for factor in HEAVIER:
        descent = Descent(hamiltonian, psi, Settings(constraint.times(factor)))
        for _ in range(HEAVIER_ITERATIONS):
            descent.advance()
        psi = descent.minimiser.psi
    constraint.rescale(psi)
    return psi


def _sunflower(count: int, rng: Generator) -> Array:
    """Sites of unit density on a jittered spiral. They settle into rings, which no lattice would give."""
    index = np.arange(count)
    radii = np.sqrt((index + rng.random()) / pi)
    angles = 2 * pi * (GOLDEN * index + rng.random())
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=1) + rng.normal(0, 0.1, (count, 2))


def _triangles(count: int, rng: Generator) -> Array:
    """The sites of a triangular lattice of unit density that are nearest to a random point."""
    reach = range(-int(sqrt(count)) - 2, int(sqrt(count)) + 3)
    sites = np.array([(i + j / 2, j * sqrt(3) / 2) for i, j in product(reach, reach)])
    nearest = np.argsort(squared_norm((sites - rng.random(2) / 2).T), kind="stable")[:count]
    return sites[nearest][:, :: rng.choice([1, -1])] * sqrt(2 / sqrt(3))
