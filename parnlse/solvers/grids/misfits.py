"""What the terms' fields ask of a mesh, and how it should take them. Everything here is collective.

A lattice or a narrow barrier that the mesh folds can leave the tails of ψ empty. So the fields are looked at between
the points.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress
from math import inf, prod

import numpy as np

from ...arrays import Array
from ...grid import Grid
from ...hamiltonian import Hamiltonian
from ...hamiltonian.tails import MOST_CHANGE
from ...operators.base import Operator
from ...operators.between_points import DENSE_POINTS, GOLDEN, misfit
from ...operators.inputs import Field
from ...operators.sampling import Sampling
from .moving import relative_densities
from .prediction import LEAST_GROWTH

# A third of the spacing leaves more than this of the squared misfit only if a field has waves that fold onto long ones.
ROUGH = 1e-7
# A closer look at a rough place magnifies it so much.
ZOOM = 2.5
# A field that causes less than this share of the allowed squared error is not felt.
UNFELT = 1e-4

# A total takes a function of the places and a stride, and returns the sum of its misfits in a few cells.
Total = Callable[[Callable[[list[Array]], Array], int], float]


def fields_of(hamiltonian: Hamiltonian) -> Iterator[tuple[Operator, int, Field]]:
    """Yield each field that may hide something, with its operator and its place among that one's distinct fields."""
    for operator in hamiltonian.parts:
        if not operator.fields:
            continue
        for index, field in enumerate(operator.fields.distinct):
            if not field.anywhere.is_plain:
                yield operator, index, field


def trap_fields(hamiltonian: Hamiltonian) -> Iterator[tuple[Field, list[int]]]:
    """Yield each external potential with the components that feel it."""
    for operator in hamiltonian.traps:
        if operator.fields:
            for field in operator.fields.distinct:
                yield field, operator.fields.owners(field)


def peak_densities(hamiltonian: Hamiltonian, psi: Array) -> Array:
    return np.array([hamiltonian.grid.largest(part) ** 2 for part in hamiltonian.grid.split(psi)])


def _strength(operator: Operator, index: int, time: float, densities: Array) -> float:
    strength = operator.field_strengths(densities, time)[index]
    return 1.0 if strength is None else strength


class Misfit:
    """A misfit is what the mesh misses of one field at one time.

    `powers` are its mean square in each cell, along each axis.
    """

    def __init__(self, hamiltonian: Hamiltonian, operator: Operator, index: int, field: Field, time: float) -> None:
        grid = hamiltonian.grid
        self._grid = grid
        self._field = field
        self._time = time
        self.strength_among = partial(_strength, operator, index, time)
        sampling = hamiltonian.space.sampling if operator.is_trap else Sampling()
        # Values at the points are cut off only where the state never comes, so the kink of that does not count.
        self._ceiling = sampling.ceiling if sampling.takes_means else inf
        self.powers = np.zeros((grid.dimension, *grid.local_shape))
        samples = max(int((DENSE_POINTS[grid.dimension] / prod(grid.points)) ** (1 / grid.dimension)), 1)
        if self.powers.size:
            for axis in range(grid.dimension):
                self.powers[axis] = misfit(grid, grid.local_slices, self._values, axis, samples, samples)
        if not sampling.takes_means:
            self.powers *= field.whole(time) < sampling.ceiling
        self.can_resonate = field.changes and self._swings(1 / hamiltonian.dispersion.largest)

    def _values(self, places: Sequence[Array], delay: float = 0.0) -> Array:
        return np.asarray(np.minimum(self._field.anywhere.bind(places)(self._time + delay).real, self._ceiling))

    def _near_the_worst(self, felt: Array, verdict: Callable[[Total], bool]) -> bool:
        """Return the verdict on the cells around the largest entry.

        The verdict goes by the total misfit of some values with some stride.
        """
        grid = self._grid
        mine = (0.0, False)
        if felt.size:
            worst = np.unravel_index(np.argmax(felt), felt.shape)
            centre = [int(index) + part.start for index, part in zip(worst, grid.local_slices, strict=True)]
            block = [slice(index - 2, index + 3) for index in centre]

            def total(values: Callable[[list[Array]], Array], stride: int) -> float:
                return sum(misfit(grid, block, values, axis, 6, stride).sum() for axis in range(grid.dimension))

            mine = (float(felt[worst]), bool(verdict(total)))
        return bool(max(grid.comm.allgather(mine))[1])

    def is_rough(self, density: Array) -> bool:
        """Return whether a finer mesh would still miss much, around the point where the state feels it most."""
        felt = self.powers.sum(axis=0) * density
        return self._near_the_worst(felt, lambda total: total(self._values, 2) > ROUGH * total(self._values, 6))

    def is_smooth_when_magnified(self, density: Array, zooms: int) -> bool:
        """Return whether a far finer mesh would resolve it there, as a narrow beam, but not a jump or a kink."""
        grid = self._grid
        felt = self.powers.sum(axis=0) * density
        mine = (0.0, False)
        if felt.size:
            worst = np.unravel_index(np.argmax(felt), felt.shape)
            place = np.array([x.flat[index] for x, index in zip(grid.coordinates, worst, strict=True)])
            mine = (float(felt[worst]), _is_smooth_near(grid, self._values, place, zooms))
        return bool(max(grid.comm.allgather(mine))[1])

    def _swings(self, period: float) -> bool:
        """Return whether what the mesh misses changes within the turn of its shortest wave.

        Then it can feed shorter ones.
        """

        def change(places: list[Array]) -> Array:
            delays = (period, -GOLDEN * period)
            return np.asarray(sum(self._values(places, delay) - self._values(places) for delay in delays))

        return self._near_the_worst(
            self.powers.sum(axis=0), lambda total: 10 * total(change, 6) > total(self._values, 6)
        )


def _is_smooth_near(grid: Grid, values: Callable[[Sequence[Array]], Array], place: Array, zooms: int) -> bool:
    """Zoom in on the worst cell around the place, and return whether the values are resolved in the end."""
    block = [slice(n // 2 - 2, n // 2 + 3) for n in grid.points]
    middle = [x[n // 2] for x, n in zip(grid.axes, grid.points, strict=True)]
    scale = 1.0

    def magnified(places: list[Array]) -> Array:
        return values([own + scale * (x - origin) for own, x, origin in zip(place, places, middle, strict=True)])

    def cells(stride: int) -> Array:
        return np.asarray(sum(misfit(grid, block, magnified, axis, 6, stride) for axis in range(grid.dimension)))

    for _ in range(zooms + 1):
        fine = cells(2)
        if fine.sum() <= ROUGH * cells(6).sum():
            return True
        place = place + scale * np.multiply(grid.spacing, np.subtract(np.unravel_index(fine.argmax(), fine.shape), 2))
        scale /= ZOOM
    return False


class Misfits:
    """The misfits are what the mesh misses of all fields at these times."""

    def __init__(self, hamiltonian: Hamiltonian, times: Sequence[float]) -> None:
        self._hamiltonian = hamiltonian
        self._misfits: list[Misfit] = []
        for operator, index, field in fields_of(hamiltonian):
            own_times = times if field.changes else times[:1]
            self._misfits += [Misfit(hamiltonian, operator, index, field, time) for time in own_times]
        shortest_waves = np.pi / np.array(hamiltonian.grid.spacing)
        self._energies = hamiltonian.dispersion.least_energies(shortest_waves)

    def errors(self, psi: Array, duration: float) -> Array:
        """Return for each axis the squared relative error of ψ if all that the mesh misses were its shortest wave.

        ψ lacks that wave, and also the shift of its energy by it, which adds up over the duration. In a resonance
        the wave itself grows for that long.
        """
        squares = self._felt(psi)
        turns = duration * self._energies
        can_resonate = np.reshape([each.can_resonate for each in self._misfits], (-1, 1))
        return np.asarray((squares + turns**2 * squares * np.where(can_resonate, 1, squares)).max(axis=0, initial=0))

    def are_rough(self, psi: Array, share: float, *, if_not_felt: bool = False) -> bool:
        """Return whether ψ feels a jump, a kink or a spike.

        Values at the points would misplace it by far more than this.
        """
        is_felt = self._felt(psi).sum(axis=1) > UNFELT * share
        if not is_felt.any():
            return if_not_felt
        density = self._density(psi)
        return any(each.is_rough(density) for each in compress(self._misfits, is_felt))

    def are_only_narrow(self, psi: Array, share: float, zooms: int) -> bool:
        """Return whether ψ feels some fields, and all of those are smooth."""
        felt = list(compress(self._misfits, self._felt(psi).sum(axis=1) > UNFELT * share))
        density = self._density(psi)
        return bool(felt) and all(each.is_smooth_when_magnified(density, zooms) for each in felt)

    def _density(self, psi: Array) -> Array:
        return np.asarray(np.sum(self._hamiltonian.grid.split(relative_densities(self._hamiltonian, psi)), axis=0))

    def _felt(self, psi: Array) -> Array:
        """Return the squared amplitudes of the shortest waves that the misfits stir in ψ, indexed [misfit, axis]."""
        grid = self._hamiltonian.grid
        if not self._misfits:
            return np.zeros((0, grid.dimension))
        density = self._density(psi).ravel()
        peaks = peak_densities(self._hamiltonian, psi)
        strengths = np.array([[each.strength_among(peaks)] for each in self._misfits])
        powers = grid.total(
            np.array([each.powers.reshape(grid.dimension, density.size) @ density for each in self._misfits])
        )
        return np.asarray(strengths**2 * powers * grid.cell_volume / self._energies**2)


def natural_time(hamiltonian: Hamiltonian, psi: Array) -> float:
    """Return the time in which a stationary state's kinetic energy turns its phase.

    It stands for the duration of an error.
    """
    kinetic = np.empty_like(psi)
    hamiltonian.dispersion.apply_function(psi, kinetic, lambda energy: energy)
    width = max(hamiltonian.grid.half_width)
    longest = hamiltonian.dispersion.heaviest(1 / width) * width**2
    return 1 / (hamiltonian.grid.inner(psi, kinetic) / hamiltonian.grid.inner(psi, psi) + 1 / longest)


def refinement(errors: Array, share: float) -> Array:
    """Return the factors of the mesh that take these squared errors to the share, or 0 where they are far below it."""
    factors = np.minimum((errors / share) ** (1 / 8), MOST_CHANGE)
    without_growth = np.where(errors > UNFELT * share, 1.0, 0.0)
    return np.where(errors > share, np.maximum(factors, LEAST_GROWTH), without_growth)
