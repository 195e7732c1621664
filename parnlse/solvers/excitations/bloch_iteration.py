"""The eigensolver at a wavevector. Everything here is collective.

It is Davidson's method, which restarts with the modes and their last steps. Its starts come from other wavevectors, and
so may lack a band with another symmetry. In the end it therefore looks for a hidden mode.
"""

from collections.abc import Iterator, Sequence
from math import sqrt

import numpy as np
import scipy

from ...arrays import Array
from ...numerics.parallel.world import on_root
from .bloch_hessian import BlochHessian
from .hidden_modes import OtherModes, are_the_same, level_of
from .iteration import MULTIPLET, SPARE_RESIDUAL, most_needed, spare_modes
from .ritz import Ritz, ritz_modes_at_a_shift
from .subspace import Sector, combined, extended_products, hermitian, parts_of, products, project_out

# The subspace has room for so many rows for each vector that it follows.
ROWS_OF_A_VECTOR = 3
ROUNDING = 100 * float(np.finfo(float).eps)

# A vector of the subspace has coefficients in each sector.
Parts = list[Array]


def are_degenerate(first: complex, second: complex, scale: float) -> bool:
    return abs(first - second) <= MULTIPLET * min(scale, abs(first))


def is_rounding(mode: Ritz, scale: float) -> bool:
    """Return whether a mode is so soft that rounding decides if it grows, as between sites with no tunnelling."""
    return mode.stiffness < 10 * ROUNDING * scale


class BlochIteration:
    """The `tolerance` is that of the residuals. A soft mode gets a smaller one, so that its frequency is as exact."""

    def __init__(self, hessian: BlochHessian, count: int, tolerance: float, starts: Sequence[list[Array]]) -> None:
        """Each of the `starts` has rows for each sector."""
        self.hessian = hessian
        self._grid = hessian.grid
        self._count = count
        self._tolerance = tolerance
        self._randoms = 0
        followed = count + spare_modes(count) * (1 if hessian.is_real else 2) + 1
        self.sectors = []
        for index, pinned in enumerate(hessian.pinned):
            sector = Sector(hessian, index, pinned[:0], len(pinned) + ROWS_OF_A_VECTOR * followed)
            sector.pin(pinned)
            for rows in starts:
                sector.extend(rows[index].copy())
            self.sectors.append(sector)
        self.applications = sum(sector.size for sector in self.sectors) / len(self.sectors)
        self._overlaps: Array = np.empty((0, 0))  # the part of the norm's matrix that is known
        self._earlier: list[Parts] = []  # the vectors of the last iteration that had not converged
        self.error = np.inf  # the largest residual that is above its limit
        self._find_modes()

    def iterations(self, *, is_checked: bool) -> Iterator[None]:
        """Yield after each iteration, until the modes have converged."""
        yield from self._converge()
        while is_checked:
            known = self._lowest
            self._look_for_a_hidden_mode()
            yield from self._converge()
            if are_the_same(known, self._lowest, self._tolerance):
                return

    @property
    def frequencies(self) -> Array:
        return np.array([mode.frequency for mode in self.wanted])

    def rows(self, modes: Sequence[Ritz]) -> list[Array]:
        """Return the rows of each sector for all vectors of these modes."""
        parts = parts_of(self.sectors, np.transpose([vector for mode in modes for vector in mode.vectors]))
        return [part.T @ sector.vectors for part, sector in zip(parts, self.sectors, strict=True)]

    def _converge(self) -> Iterator[None]:
        active: Sequence[int] = ()
        while True:
            modes = list(self._limits)
            residuals, active = self._residuals(modes, [index for index in active if index < len(modes)])
            if not active:
                residuals, active = self._residuals(modes, range(len(modes)))
            missing = self._count + spare_modes(self._count) - len(self._own)
            earlier = self._earlier
            self._earlier = [parts_of(self.sectors, vector) for index in active for vector in modes[index].vectors]
            room = ROWS_OF_A_VECTOR * sum(len(mode.vectors) for mode in modes) - len(self._earlier)
            if active and any(sector.size - sector.pinned > room for sector in self.sectors):
                self._restart(earlier)
            for index, (sector, rows) in enumerate(zip(self.sectors, residuals, strict=True)):
                for row in rows:
                    self.hessian.precondition(index, sector.field(row))
            added = self._extend(residuals) + sum(self._extend(self._random_rows()) for _ in range(missing))
            if not (active or added):
                return
            self._find_modes()
            yield

    def _random_rows(self) -> list[Array]:
        self._randoms += 1
        return self.hessian.random_rows(self._randoms)

    def _extend(self, rows: Sequence[Array]) -> int:
        added = sum(sector.extend(own) for sector, own in zip(self.sectors, rows, strict=True) if len(own))
        self.applications += added / len(self.sectors)
        return added

    def _look_for_a_hidden_mode(self) -> None:
        hessian = self.hessian
        self._randoms += 1
        others = OtherModes(
            hessian, self.sectors, self._lowest, hessian.with_the_norm, level_of(self.wanted), hessian.centre.noise
        )
        hidden = others.lower_mode(hessian.rough_rows(self._randoms))
        self.applications += others.applications
        if hidden is not None:
            self._extend(list(hidden[:, None]))
            self._find_modes()

    def _padded(self, parts: Parts) -> Parts:
        """Return a vector from before the subspace was extended."""
        return [np.pad(part, (0, sector.size - part.size)) for part, sector in zip(parts, self.sectors, strict=True)]

    def _restart(self, others: Sequence[Parts]) -> None:
        """Shrink to the modes that are followed, and these other vectors. The modes must then be found again."""
        kept = [parts_of(self.sectors, vector) for mode in self._limits for vector in mode.vectors]
        kept += map(self._padded, others)
        mixtures = [
            sector.shrink(np.transpose([parts[index] for parts in kept]), keep_the_step=False)
            for index, sector in enumerate(self.sectors)
        ]
        self._overlaps = mixtures[0].conj().T @ self._overlaps @ mixtures[-1]
        for parts in self._earlier:
            parts[:] = [mixture.conj().T @ part for mixture, part in zip(mixtures, parts, strict=True)]

    def _norm(self) -> Array:
        """Return the matrix of ∫|u|² − |v|²."""
        first = self.sectors[0].vectors
        if self.hessian.is_real:
            self._overlaps = extended_products(self._grid, self._overlaps, first, self.sectors[1].vectors)
            above = np.zeros((len(first) + self.sectors[1].size,) * 2, complex)
            above[: len(first), len(first) :] = self._overlaps
            return np.asarray(above + above.conj().T)
        u, v = np.split(first, 2, axis=1)
        known = len(self._overlaps)
        self._overlaps = hermitian(
            self._overlaps, products(self._grid, u[known:], u) - products(self._grid, v[known:], v)
        )
        return self._overlaps

    def _find_modes(self) -> None:
        """Find the subspace's modes, choose those to follow, and give each the limit of its residual."""
        hessian = self.hessian
        energy = scipy.linalg.block_diag(*(sector.energy() for sector in self.sectors))
        norm = self._norm()
        resolution = min(self._tolerance / 100, 1e-8 * hessian.scale)

        def both_kinds() -> tuple[list[Ritz], list[Ritz]]:
            """The sectors of a real state hold the modes with a negative norm anyway."""
            own = ritz_modes_at_a_shift(energy, norm, resolution, hessian.scale)
            opposite = [] if hessian.is_real else ritz_modes_at_a_shift(energy, -norm, resolution, hessian.scale)
            return own, [mode for mode in opposite if not mode.frequency.imag]

        modes, opposite = on_root(self._grid.comm, both_kinds)
        self.wanted = self._choose(modes)
        # The wanted modes converge well only while every direction that lowers the energy is in the subspace, and every
        # mode that one of those could meet.
        reach = max([0.0, *(-mode.frequency.real for mode in (*modes, *opposite) if not mode.frequency.imag)])
        level = max([reach, *(mode.frequency.real for mode in self.wanted)])

        def followed(kind: list[Ritz], least: int) -> list[Ritz]:
            needed = sum(not mode.is_stable or mode.frequency.real < reach for mode in kind)
            return kind[: max(least, min(needed, most_needed(self._count, hessian.centre))) + spare_modes(self._count)]

        self._own = followed(modes, len(self.wanted))
        unstable = [mode for mode in (*self._own[len(self.wanted) :], *opposite) if not mode.is_stable]
        self._lowest = [*self.wanted, *unstable]
        self._limits = {mode: self._limit(mode, self._tolerance) for mode in self.wanted}
        for mode in self._own:
            self._limits.setdefault(mode, self._limit_of_a_spare(mode, level))
        for mode in followed(opposite, 0):
            self._limits[mode] = self._limit_of_a_spare(mode, reach)
            mode.frequency = -mode.frequency

    @property
    def followed(self) -> list[Ritz]:
        return list(self._limits)

    def _choose(self, modes: Sequence[Ritz]) -> list[Ritz]:
        """Return the wanted modes, which are the first ones up to the end of a multiplet."""
        count = self._count
        scale = self.hessian.scale
        while count < len(modes) and are_degenerate(modes[count - 1].frequency, modes[count].frequency, scale):
            count += 1
        return list(modes[:count])

    def _limit(self, mode: Ritz, tolerance: float) -> float:
        """A frequency's relative error is the square of the residual, over the mode's stiffness and a gap."""
        scale = self.hessian.scale
        softness = sqrt(np.clip(mode.stiffness / scale, ROUNDING, 1))
        return max(tolerance * softness, ROUNDING * scale / softness, self.hessian.centre.rounding)

    def _limit_of_a_spare(self, mode: Ritz, level: float) -> float:
        """A spare mode need only be known not to come down among the wanted ones."""
        gap = 0.0 if mode.frequency.imag else mode.frequency.real - level
        return max(gap, self._limit(mode, max(SPARE_RESIDUAL * self.hessian.scale, self._tolerance)))

    def _residuals(self, modes: Sequence[Ritz], indices: Sequence[int]) -> tuple[list[Array], list[int]]:
        """Measure some modes' residuals. Return the rows of those above their limits, and those modes' indices."""
        owners = np.array([index for index in indices for _ in modes[index].vectors], int)
        pairs = [pair for index in indices for pair in modes[index].pairs()]
        vectors = np.reshape([z for _, z in pairs], (len(pairs), sum(sector.size for sector in self.sectors))).T
        rates = parts_of(self.sectors, vectors * [frequency for frequency, _ in pairs])[::-1]
        found = []
        for sector, other, own, rate in zip(
            self.sectors, self.sectors[::-1], parts_of(self.sectors, vectors), rates, strict=True
        ):
            rows = combined(-rate.T, other.vectors)
            if not self.hessian.is_real:
                rows[:, rows.shape[1] // 2 :] *= -1
            rows += combined(own.T, sector.images)
            project_out(self._grid, rows, sector.vectors[: sector.pinned])
            found.append(rows)
        sizes = np.sqrt([sum(self._grid.inner(row, row) for row in rows) for rows in zip(*found, strict=True)])
        for index in indices:
            modes[index].residual = float(sizes[owners == index].max())
        active = [index for index in indices if modes[index].residual > self._limits[modes[index]]]
        self.error = max((modes[index].residual for index in active), default=0.0)
        is_active = np.isin(owners, active)
        return found if is_active.all() else [rows[is_active] for rows in found], active
