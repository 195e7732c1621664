"""The eigensolver: preconditioned residuals, and each mode's last step, extend a subspace. Everything is collective.

That is Knyazev's LOBPCG, with the form of the Bogoliubov equations kept exactly in the subspace.
"""

from itertools import pairwise
from math import prod

import numpy as np
import scipy

from ...arrays import Array, chunks
from ...numerics.parallel.world import on_root
from ..stage import Saved
from .hidden_modes import OtherModes, are_the_same, level_of
from .linearised import Hessian
from .ritz import Ritz, ritz_modes
from .subspace import (
    COLUMNS,
    Sector,
    as_rows,
    carried_over,
    extended_products,
    hermitian,
    is_carried_over,
    needed_rows,
    parts_of,
    products,
    project_out,
    times_i,
)

# This residual is enough for a spare mode, in units of the state's scale of energy.
SPARE_RESIDUAL = 1e-4
# Modes with a smaller gap than this, in the same units, belong to one multiplet.
MULTIPLET = 1e-6
# A mode with this share of its square along the state's rigid motions is one of them.
RIGID = 0.96
# Frequencies have settled once an iteration changes them by less than this share of their accuracy.
SETTLED = 0.01
# If ψ has no more values than this, following all of its unstable modes costs little.
FEW_VALUES = 600


def spare_modes(count: int) -> int:
    """Return the number of spare modes. They keep the highest wanted mode from converging slowly."""
    return max(3, count // 4)


def most_needed(count: int, hessian: Hessian) -> int:
    """Return how many modes are followed at most, for the sake of those that grow or lower the energy."""
    size = prod(hessian.grid.points) * hessian.hamiltonian.components.count
    return 2 * size if size <= FEW_VALUES else 3 * count + 20


class Iteration:
    """The eigensolver. All that it knows follows from what it saves, so that it goes on from that exactly.

    It is done when the residuals meet the `tolerance`, or before that when the frequencies have the `accuracy`. With
    `is_checked`, it must also have shown that no lower mode is missing.
    """

    def __init__(
        self,
        hessian: Hessian,
        count: int,
        tolerance: float,
        saved: Saved,
        accuracy: float = 0.0,
        *,
        is_checked: bool = False,
    ) -> None:
        self._proven_modes: int = saved.numbers.get("proven_modes", 0) if is_checked else count
        self._accuracy = accuracy
        self._last_change: float = saved.numbers.get("last_change", 1.0)  # of the frequencies, over the highest
        self.hessian = hessian
        self._grid = hessian.grid
        self._count = count
        self.tolerance = tolerance
        self._excluded = as_rows(hessian.excluded(), hessian.psi)
        self._rigid = as_rows(hessian.rigid, hessian.psi)
        hessian.rigid.clear()
        sector_count = 2 if hessian.is_real else 1
        capacity = 6 // sector_count * (count + spare_modes(count) + 4)
        self.sectors = [Sector(hessian, index, self._excluded, capacity) for index in range(sector_count)]
        self._random_starts = 0
        self.applications = 0.0
        self._overlaps: Array = np.empty((0, 0))  # the part of the norm's matrix that is known
        if saved.fields:
            self._restore(saved)
        self._measure_residuals()

    def _restore(self, saved: Saved) -> None:
        self._random_starts = saved.numbers["random_starts"]
        self.applications = saved.numbers["applications"]
        for index, sector in enumerate(self.sectors):
            while f"basis_{index}_{sector.size}" in saved.fields:
                name = f"{index}_{sector.size}"
                sector.append(saved.fields.pop(f"basis_{name}"), saved.fields.pop(f"image_{name}"))
            sector.leading = saved.numbers["leading_rows"][index]
            sector.known_energy = np.array(saved.numbers.get(f"energy_{index}", sector.known_energy))
        if "overlaps" in saved.numbers:
            self._overlaps = np.array(saved.numbers["overlaps"]) * (1 if self.hessian.is_real else 1j)

    def saved(self) -> Saved:
        leading = [sector.leading for sector in self.sectors]
        saved = Saved(
            {"random_starts": self._random_starts, "applications": self.applications, "leading_rows": leading}
        )
        saved.numbers["last_change"] = self._last_change
        saved.numbers["proven_modes"] = self._proven_modes
        matrices = {f"energy_{index}": sector.known_energy for index, sector in enumerate(self.sectors)}
        matrices["overlaps"] = self._overlaps if self.hessian.is_real else self._overlaps.imag
        for name, matrix in matrices.items():
            if is_carried_over(matrix.shape):
                saved.numbers[name] = matrix.tolist()
        for index, sector in enumerate(self.sectors):
            for kind, rows in (("basis", sector.vectors), ("image", sector.images)):
                for place, row in enumerate(rows):
                    saved.fields[f"{kind}_{index}_{place}"] = sector.field(row)
        return saved

    @property
    def error(self) -> float:
        """Return the largest residual of the zero modes and the wanted ones."""
        if len(self.wanted) < self._count:
            return np.inf
        return max(mode.residual for mode in (*self.zeros, *self.wanted))

    @property
    def is_done(self) -> bool:
        has_settled = (
            self.error <= self._accuracy * self.hessian.scale and self._last_change <= SETTLED * self._accuracy
        )
        return self.is_complete and (has_settled or self.error <= self.tolerance)

    @property
    def is_complete(self) -> bool:
        return self._proven_modes >= self._count

    def step(self, starts: list[list[Array]] | None = None) -> None:
        """Take one iteration. `starts` are fields for each sector.

        By default it takes random ones, as long as it lacks modes.
        """
        before = np.array([mode.frequency for mode in self.wanted])
        missing = self._count + spare_modes(self._count) - len(self.wanted) - len(self._spare)
        for index, sector in enumerate(self.sectors):
            rows = self._residuals.pop(0)
            for row in rows:
                self.hessian.precondition(index, sector.field(row))
            if starts:
                rows = np.vstack([rows, as_rows(starts.pop(0), self.hessian.psi)])
            elif missing > 0:
                fields = [self.hessian.random_change(index, self._random_starts + n) for n in range(missing)]
                if not self.hessian.is_real:
                    fields += [1j * field for field in fields]
                rows = np.vstack([rows, as_rows(fields, self.hessian.psi)])
            self.applications += sector.extend(rows) / 2
        self._random_starts += max(missing, 0)
        self._find_modes()
        self._shrink(keep_the_step=True)
        if not self.is_complete and self.error <= max(
            self.tolerance, max(self._accuracy, SPARE_RESIDUAL) * self.hessian.scale
        ):
            self._look_for_a_hidden_mode()
        after = np.array([mode.frequency for mode in self.wanted])
        self._last_change = 1.0
        if before.size == after.size > 0:
            self._last_change = float(np.abs(after - before).max() / np.abs(after).max())
        if self.is_done:  # what is stored in the end is half the size
            self._shrink(keep_the_step=False)

    def _look_for_a_hidden_mode(self) -> None:
        hessian = self.hessian

        def with_the_norm(pair: Array) -> Array:
            return pair[::-1].copy() if hessian.is_real else times_i(pair)[::-1] * [[-1.0], [1.0]]

        known = self._lowest
        if self.unstable < most_needed(self._count, hessian):  # else there are more than it can follow
            others = OtherModes(hessian, self.sectors, known, with_the_norm, level_of(self.wanted), hessian.noise)
            random = [hessian.rough_change(self._random_starts + index) for index in range(2)]
            hidden = others.lower_mode(as_rows(random, hessian.psi))
            self._random_starts += 2
            self.applications += others.applications
            if hidden is not None:
                for sector, row in zip((self.sectors[0], self.sectors[-1]), hidden, strict=True):
                    self.applications += sector.extend(row[None]) / 2
                self._find_modes()
                self._shrink(keep_the_step=True)
        if are_the_same(known, self._lowest, self.tolerance):
            self._proven_modes = self._count

    @property
    def _lowest(self) -> list[Ritz]:
        return [*self.zeros, *self.wanted, *(mode for mode in self._spare if not mode.is_stable)]

    def _shrink(self, *, keep_the_step: bool) -> None:
        vectors = [z for mode in (*self.zeros, *self.wanted, *self._spare) for z in mode.vectors]
        columns = np.reshape(vectors, (len(vectors), sum(sector.size for sector in self.sectors))).T
        pairs = zip(self.sectors, parts_of(self.sectors, columns), strict=True)
        mixtures = [sector.shrink(part, keep_the_step=keep_the_step) for sector, part in pairs]
        self._overlaps = carried_over(self._overlaps, mixtures[0], mixtures[-1])
        if not self.hessian.is_real:
            self._overlaps = (self._overlaps + self._overlaps.conj().T) / 2
        self._measure_residuals()

    def _find_modes(self) -> None:
        """Find the subspace's modes, and sort them into zero modes, wanted ones and spare ones."""
        grid = self._grid
        hessian = self.hessian
        first = self.sectors[0]
        size = sum(sector.size for sector in self.sectors)
        energy = scipy.linalg.block_diag(*(sector.energy() for sector in self.sectors))[:size, :size]
        if hessian.is_real:
            self._overlaps = extended_products(grid, self._overlaps, first.vectors, self.sectors[1].vectors)
            norm = np.zeros_like(energy)
            norm[: first.size, first.size :] = self._overlaps
            norm[first.size :, : first.size] = self._overlaps.T
        else:
            new = 1j * products(grid, first.vectors, first.vectors[len(self._overlaps) :], times_i).T
            self._overlaps = hermitian(self._overlaps, new)
            norm = self._overlaps
        rigid = products(grid, self._rigid, first.vectors)

        def is_zero(mode: Ritz) -> bool:
            return mode.stiffness < (hessian.mesh_noise if mode.is_rigid else hessian.noise)

        def sort() -> tuple[list[Ritz], list[Ritz], list[Ritz]]:
            modes = ritz_modes(energy, norm, self.resolution)
            for mode in modes:
                mode.is_rigid = bool(np.linalg.norm(rigid @ mode.vectors[0][: first.size]) ** 2 > RIGID)
            others = [mode for mode in modes if not is_zero(mode)]
            count = self._count
            for last, following in pairwise(others[count - 1 :]):
                if abs(following.frequency - last.frequency) > MULTIPLET * hessian.scale:
                    break
                count += 1
            # The others converge well only while every direction that lowers the energy is in the subspace.
            # A mode at −ω also needs those below ω, whose mirror images lie beside it.
            reach = max([-mode.frequency.real for mode in others[:count]], default=0.0)
            needed = sum(not mode.is_stable or mode.frequency.real < reach for mode in others)
            needed = min(needed, most_needed(self._count, hessian))
            spare = others[count : max(count, needed) + spare_modes(self._count)]
            return list(filter(is_zero, modes)), others[:count], spare

        self.zeros, self.wanted, self._spare = on_root(grid.comm, sort)

    @property
    def resolution(self) -> float:
        """Return the distance within which two frequencies are the same."""
        return min(self.tolerance / 100, 1e-8 * self.hessian.scale)

    @property
    def zero_modes(self) -> int:
        return len(self.hessian.free) + len(self.zeros)

    @property
    def unstable(self) -> int:
        return sum(not mode.is_stable for mode in (*self.wanted, *self._spare))

    def _measure_residuals(self) -> None:
        """Measure each mode's residual, and keep the fields of those that are not good enough."""
        self._residuals: list[Array] = []
        self._find_modes()
        modes = [*self.zeros, *self.wanted, *self._spare]
        spare_limit = max(SPARE_RESIDUAL * self.hessian.scale, self.tolerance)
        limits = [self.tolerance] * (len(modes) - len(self._spare)) + [spare_limit] * len(self._spare)
        owners = np.array([index for index, mode in enumerate(modes) for _ in mode.vectors], int)
        pairs = [pair for mode in modes for pair in mode.pairs()]
        size = sum(sector.size for sector in self.sectors)
        vectors = np.reshape([z for _, z in pairs], (len(pairs), size)).T
        rates = vectors * [frequency * (1 if self.hessian.is_real else -1j) for frequency, _ in pairs]

        squares = np.zeros(len(pairs))
        found = []
        for sector, other, own, others in zip(
            self.sectors,
            self.sectors[::-1],
            parts_of(self.sectors, vectors),
            parts_of(self.sectors, rates)[::-1],
            strict=True,
        ):
            own = np.hstack([own.real, own.imag]).T
            others = np.hstack([others.real, others.imag]).T
            used = np.flatnonzero(own.any(axis=1) | others.any(axis=1))
            own_rows = needed_rows(own, sector.leading)
            other_rows = needed_rows(others, other.leading)
            rows = np.empty((used.size, sector.images.shape[1]))
            for part in chunks(rows.shape[1], COLUMNS):
                np.matmul(own[used, :own_rows], sector.images[:own_rows, part], out=rows[:, part])
                change = others[used, :other_rows] @ other.vectors[:other_rows, part]
                rows[:, part] -= change if self.hessian.is_real else times_i(change)
            project_out(self._grid, rows, self._excluded)
            sizes = self._grid.total(np.einsum("ij,ij->i", rows, rows)) * self._grid.cell_volume
            pair_of_row = used % max(len(pairs), 1)
            np.add.at(squares, pair_of_row, sizes)
            found.append((rows, sizes, owners[pair_of_row]))
        for index, mode in enumerate(modes):
            mode.residual = float(np.sqrt(squares[owners == index].max()))
        is_unconverged = np.array([mode.residual > limit for mode, limit in zip(modes, limits, strict=True)], bool)
        while found:
            rows, sizes, mode_of_row = found.pop(0)
            kept = np.flatnonzero(is_unconverged[mode_of_row] & (sizes > (self.tolerance / 100) ** 2))
            for place, row in enumerate(kept):
                rows[place] = rows[row]
            self._residuals.append(rows[: len(kept)])
