"""What a grid gets wrong about a state, and the grid that would do. Everything here is collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import inf, prod, sqrt
from typing import TypedDict, cast

import numpy as np

from ...arrays import AXES, Array
from ...errors import listed
from ...grid import Box, GridChoice
from ...hamiltonian import Hamiltonian
from ...hamiltonian.tails import Tails, fast_points, stretched
from ...initial.resample import resample
from ...operators.space import LazySpace
from ..stage import Record

Shape = tuple[list[float], list[int]]  # the half-widths and the points
# In multiples of the accuracy, the estimates with which a grid is good enough, is so if it was cut from a larger one
# whose tails showed what it needs, and gets a warning.
ACCEPTED, ACCEPTED_IF_CUT, WARNED = 1.3, 1.7, 2.0
# The multiples of an equal share of the squared error that a tail may get, so that an axis has a shorter fast length.
PORTIONS = np.array([1 / 64, 1 / 8, 1 / 2, 1, 1.5, 2.2, 3.2])
# A prediction may exceed its aim by this factor, since estimates are about so much too large.
OVERESTIMATE = 1.15
# Until a grid is good enough, a tail is cut only to where it is seen to have the accuracy, times this.
MARGIN = 1.15
# A prediction is trusted from an error to this power of it.
TRUSTED_POWER = 1.7
# By dimension, a grid that is good enough is given up for one with so many times fewer points.
WASTEFUL = {1: 1.6, 2: 1.4, 3: 1.6}
# The tails that are most to blame grow by at least these factors, after one miss, two, and more.
LEAST_GROWTH = (1.04, 1.1, 1.2, 1.5)
# After a cut that went too far, they grow by no more than this.
AFTER_A_CUT = 1.12
# Where a given field is not resolved, the mesh grows by this. A jump never is, so without max_points that ends here.
ROUGH_GROWTH, ROUGH_POINTS = 1.6, {1: 2**12, 2: 2**17, 3: 2**20}
MOST_MISSES = 24
NOT_SMOOTH = (
    "a potential or the start has a jump, a kink or very short waves. Smooth it, or allow more points with "
    "grid.max_points"
)


@dataclass(frozen=True)
class Estimate:
    tails: Tails
    aliasing: Array | float = 0.0  # by axis, the squared error from products that the mesh does not resolve
    is_rough: bool = False  # whether that may be a jump or a kink
    softness: float = 1.0  # the factor by which soft modes magnify the mesh's squared error

    @property
    def errors(self) -> Array:
        """Squared, and indexed [box or mesh, axis]."""
        errors = self.tails.errors
        errors[1] = np.maximum(self.softness * errors[1], self.aliasing)
        return errors

    @property
    def total(self) -> float:
        """The relative error of ψ."""
        return min(sqrt(self.errors.sum()), 1.0)


class GridNotes(TypedDict, total=False):
    """What a run knows about its chosen grid. State files hold it under these names."""

    half_width: list[float]
    points: list[int]
    estimated_error: float
    limit: str  # why the accuracy is out of reach, if it is
    is_rough: bool  # whether the dynamics have given up refining for a jump or a kink
    is_settled: bool  # whether the present stage has accepted this grid
    misses: int  # the grids so far that were not good enough
    has_shrunk: bool  # a grid is cut at most once
    uncut: Shape | None  # the grid before that, to go back to
    max_points: float | None  # the limit under which the grid was accepted
    searches: int  # the grids on which the search has run
    modes: int  # how many the grid is meant to hold
    earlier_errors: list[float]  # of those, on the grids before


class Fitter:
    """It keeps the record's `grid` up to date. `has_room` tells whether a box fits into the memory."""

    def __init__(self, box: Box, record: Callable[[], Record], has_room: Callable[[Box], bool]) -> None:
        assert box.choice
        self.choice: GridChoice = box.choice
        self.accuracy, self.is_fixed = self.choice.accuracy, [width is not None for width in self.choice.half_width]
        self._box, self._record, self._has_room = box, record, has_room
        self._last: Hamiltonian | None = None  # whose tables the next task may share

    @property
    def notes(self) -> GridNotes:
        return cast(GridNotes, self._record().grid)

    def forget(self) -> None:
        self._record().grid.clear()

    # Moving.

    def on(self, hamiltonian: Hamiltonian, shape: Shape, tolerance: float = 0.0) -> Hamiltonian:
        """The same equation on another grid. Its kernels are tabulated at their first use."""
        for known in filter(None, (hamiltonian, self._last)):
            is_exact = not getattr(known.space, "tolerance", 0.0)
            if is_exact and shape == shape_of(known):
                return Hamiltonian.on(known.space, hamiltonian.equation)
        return Hamiltonian(hamiltonian.equation, LazySpace(hamiltonian.grid.resized(shape[1], shape[0]), tolerance))

    def enter(self, hamiltonian: Hamiltonian, shape: Shape) -> Hamiltonian:
        """Make that the run's grid."""
        self._last = self.on(hamiltonian, shape)
        self.notes["half_width"], self.notes["points"] = shape
        return self._last

    def current(self, hamiltonian: Hamiltonian) -> Hamiltonian:
        notes = self.notes
        return self.enter(hamiltonian, (notes["half_width"], notes["points"])) if notes else hamiltonian

    # Choosing.

    def share(self, accuracy: float) -> float:
        """The squared error that each tail may have."""
        return accuracy**2 / (len(self.is_fixed) + self.is_fixed.count(False))

    def movable_error(self, estimate: Estimate) -> float:
        """Without that of a given box."""
        errors = estimate.errors
        return sqrt(errors[1].sum() + errors[0][np.logical_not(self.is_fixed)].sum())

    def aim(self, estimate: Estimate, accuracy: float) -> float:
        """The accuracy that the next grid should have. A long way is gone in several steps."""
        error = min(self.movable_error(estimate), 0.1)
        if error**TRUSTED_POWER < accuracy:
            return accuracy
        return max(error**TRUSTED_POWER, accuracy ** (1 / TRUSTED_POWER) / 2)

    def predicted(
        self, hamiltonian: Hamiltonian, estimate: Estimate, aim: float, misses: int = 0, most: float = inf
    ) -> Shape:
        """The smallest grid that should have that accuracy."""
        errors, share = estimate.errors, self.share(aim)
        errors[0][self.is_fixed] = 0
        factors = np.array([estimate.tails.reaches(share * portion) for portion in PORTIONS])
        factors[:, 0, self.is_fixed] = 1
        # The force of the mesh on a pattern falls twice as fast as the tail of its spectrum.
        factors[:, 1] = [estimate.tails.reaches(share * each / sqrt(estimate.softness))[1] for each in PORTIONS]
        least = np.where(estimate.aliasing > share, ROUGH_GROWTH, (estimate.aliasing / share) ** 0.1)
        factors[:, 1] = np.maximum(factors[:, 1], least)
        if self.movable_error(estimate) > ACCEPTED * aim:
            seen = estimate.tails.reaches(self.share(min(aim, self.accuracy)), is_seen=True)
            factors = np.maximum(factors, np.minimum(MARGIN * seen, 1) if misses < 3 else 1)
        if misses:
            is_to_blame = (errors > share) & (errors > errors.max() / 3)
            factors = np.maximum(factors, is_to_blame * LEAST_GROWTH[min(misses, 4) - 1])
        return self.stretched(hamiltonian, self._cheapest(hamiltonian, np.minimum(factors, most)))

    def _cheapest(self, hamiltonian: Hamiltonian, factors: Array) -> Array:
        """Each axis takes its factors for one of the PORTIONS. Axes that are alike stay so."""
        wanted = factors.prod(axis=1) * hamiltonian.grid.points
        axes, tails = np.arange(wanted.shape[1]), 2 - np.array(self.is_fixed)
        points = np.vectorize(fast_points)(wanted)
        twins = [next(b for b in axes if np.allclose(wanted[:, a], wanted[:, b], rtol=1e-3)) for a in axes]
        choices = (np.take(each, twins) for each in product(range(PORTIONS.size), repeat=axes.size))
        allowed = (each for each in choices if PORTIONS[each] @ tails <= OVERESTIMATE**2 * tails.sum())
        best = min(allowed, key=lambda each: (points[each, axes].prod(), PORTIONS[each] @ tails))
        return np.asarray(factors[best, :, axes].T)

    def stretched(self, hamiltonian: Hamiltonian, factors: Array) -> Shape:
        return stretched(hamiltonian.grid.half_width, hamiltonian.grid.points, factors, self.is_fixed)

    def widened(self, hamiltonian: Hamiltonian, widths: Array) -> Shape:
        """A box that the problem needs whatever the accuracy. It keeps the mesh, as far as the limits allow."""
        wider = widths / hamiltonian.grid.half_width
        for finer in np.geomspace(1, 1 / wider.max(), 20):
            shape = self.stretched(hamiltonian, np.array([wider, np.where(wider > 1, finer, 1)]))
            if not self.limit(shape):
                break
        return shape

    def limit(self, shape: Shape, *, is_rough: bool = False) -> str:
        """What keeps the run from that grid, in words, if anything does."""
        count, most = prod(shape[1]), self.choice.max_points
        if most and count > most:
            return f"more than grid.max_points = {most:g} would be needed"
        if is_rough and not most and count > ROUGH_POINTS[len(shape[1])]:
            return NOT_SMOOTH
        if not self._has_room(replace(self._box, half_width=tuple(shape[0]), points=tuple(shape[1]))):
            return f"the memory does not hold {' × '.join(map(str, shape[1]))} points: use more nodes"
        return ""

    def within_limits(self, hamiltonian: Hamiltonian, shape: Shape, *, is_rough: bool = False) -> tuple[Shape, str]:
        """That grid, or else the nearest on the way to it that the run can have, with the reason."""
        old, reason = shape_of(hamiltonian), self.limit(shape, is_rough=is_rough)
        if not reason:
            return shape, ""
        wider = np.divide(shape[0], old[0])
        factors = np.array([wider, np.divide(shape[1], old[1]) / wider])
        for power in np.arange(0.9, 0, -0.1):
            nearer = self.stretched(hamiltonian, np.minimum(factors, factors**power))
            if not self.limit(nearer, is_rough=is_rough):
                return (nearer if prod(nearer[1]) > 1.1 * prod(old[1]) else old), reason
        return old, reason

    def better(
        self, hamiltonian: Hamiltonian, estimate: Estimate, *, floor: Callable[[Shape], Shape] | None = None
    ) -> Shape | None:
        """The next grid for a stationary state, or None to stay. It notes the error, and why it can get no further."""
        notes, error, old = self.notes, self.movable_error(estimate), shape_of(hamiltonian)
        notes["estimated_error"], notes["limit"] = estimate.total, ""
        uncut, misses = notes.get("uncut"), notes.get("misses", 0)
        is_good = error <= (ACCEPTED_IF_CUT if uncut else ACCEPTED) * self.accuracy
        aim = self.aim(estimate, self.accuracy)
        shape = self.predicted(hamiltonian, estimate, aim, 0 if is_good else misses + 1, AFTER_A_CUT if uncut else inf)
        shape = floor(shape) if floor else shape
        if is_good:
            if notes.get("has_shrunk") or WASTEFUL[len(old[1])] * prod(shape[1]) > prod(old[1]):
                return None
            notes["has_shrunk"], notes["uncut"] = True, old
            return shape
        if uncut:
            del notes["uncut"]
            if prod(shape[1]) >= prod(uncut[1]):
                return uncut[0], uncut[1]
        shape, notes["limit"] = self.within_limits(hamiltonian, shape, is_rough=estimate.is_rough)
        notes["misses"] = misses + 1
        if misses >= MOST_MISSES:
            notes["limit"] = "the error does not fall on larger grids"
        return None if shape == old or misses >= MOST_MISSES else shape

    def warnings(self, hamiltonian: Hamiltonian, estimate: Estimate, total: float) -> dict[str, str]:
        """By check, for a state with this `total` error."""
        given = np.where(self.is_fixed, estimate.errors[0], 0.0)
        if any(operator.shields_the_edge for operator in hamiltonian.dissipations):
            given[:] = 0
        found, error = {}, f"ψ has an error of about {total:.0e}, and not grid.accuracy = {self.accuracy:g}"
        if given.sum() > (WARNED * self.accuracy) ** 2:
            axes = listed(name for name, own in zip(AXES, given, strict=False) if own > given.max() / 10)
            widths = np.maximum(estimate.tails.reaches(self.share(self.accuracy))[0], 1) * hamiltonian.grid.half_width
            found["edge"] = (
                f"{error}, since it reaches the edge of the box along {axes}: increase grid.half_width to about "
                f"[{', '.join(f'{width:.3g}' for width in widths)}], or leave it out"
            )
        if (reason := self.notes.get("limit")) and total > WARNED * self.accuracy:
            found["resolution"] = f"{error}: {reason}"
        return found


def shape_of(hamiltonian: Hamiltonian) -> Shape:
    return list(hamiltonian.grid.half_width), list(hamiltonian.grid.points)


def moved(psi: Array, old: Hamiltonian, new: Hamiltonian) -> Array:
    """A field of one grid on another, in its own type. It is zero outside its old box."""
    grid = old.grid
    extent = replace(grid.box, boundary=tuple(own if own == "walls" else kind for own, kind in _kinds(old)))
    values = new.clear_walls(resample(psi.astype(complex), grid.layout, extent, new.grid))
    return values if np.iscomplexobj(psi) else np.ascontiguousarray(values.real)


def _kinds(hamiltonian: Hamiltonian) -> Sequence[tuple[str, str]]:
    return list(zip(hamiltonian.boundary, hamiltonian.grid.boundary, strict=True))
