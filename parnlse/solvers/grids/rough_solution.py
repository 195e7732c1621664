"""The prediction of a stationary state's grid, from rough solutions on cheap ones. Everything here is collective.

That costs a small part of the solution itself, so it has no checkpoints of its own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...errors import Collapsed, DensityOutOfRange
from ...hamiltonian import Hamiltonian
from ...hamiltonian.health import has_collapsed
from ...hamiltonian.observables import Measurement, measure, tails_of
from ...hamiltonian.tails import MOST_CHANGE, Tails
from ...operators.sampling import Sampling
from ..ground.binding import MOST_POINTS, SPILLED, refuse_unbound
from ..ground.constraint import MassConstraint
from ..ground.convexity import has_one_minimum, may_collapse, may_form_a_droplet
from ..ground.descent import Descent, condensed
from ..ground.guess import guess
from ..ground.settings import Settings
from .ceiling import is_far_above, with_ceiling
from .choice import Choice
from .companion_grid import GAIN, HIGHER_WALLS, companion_extents
from .grid_state import Shape
from .lattices import seams
from .misfits import Misfits, fields_of, natural_time, refinement
from .moving import moved, on, shape_of
from .prediction import (
    ROOM,
    holding,
    lost_shares,
    predicted_error,
    share_for,
    stretched,
    wanted_extents,
    wavenumbers_of,
)

# No loop over grids has more rounds than this.
MOST_ROUNDS = 24
# The first solution aims at this error. A solution shows the grid for the square of its own.
FIRST_AIM = 1e-2
# A rough solution ends at a relative residual of this share of its aim, or after so many iterations.
RESIDUAL = 0.02
ITERATIONS = 300
# So many iterations do for Newton's method, and for the tails of a state that a coarser grid has nearly found.
FEW_ITERATIONS = 30
# A state that collapses, or that spills out of its box, is given so many more grids.
CHANCES = 2
# Near its least mass, a droplet has a wide halo. It is sought in a box this much wider than its Gaussian's.
HALO = 2.7
# By dimension, a mesh is not refined for a jump beyond so many points, unless the user allows more.
SENSIBLE_POINTS = {1: 2**16, 2: 2**22, 3: 2**21}

# A maker samples a start on the grid of any Hamiltonian.
Make = Callable[[Hamiltonian], Array]


def sensible_points(shape: Shape) -> float:
    return SENSIBLE_POINTS[len(shape.points)] if shape.sampling.takes_means else np.inf


def roughly_on(hamiltonian: Hamiltonian, shape: Shape, aim: float) -> Hamiltonian:
    """Return the equation on another grid, with kernels that are as exact as a rough solution with this aim."""
    return on(hamiltonian, shape, RESIDUAL * aim / 2)


def rough_method(settings: Settings) -> str:
    """Return the method of a rough solution. Newton's stays, since it may find states that no descent does."""
    return "newton" if settings.method == "newton" else "cg"


def _default_start(settings: Settings, hamiltonian: Hamiltonian) -> Array:
    constraint = MassConstraint(hamiltonian, settings.mass)
    psi = guess(hamiltonian, constraint)
    if may_form_a_droplet(hamiltonian):
        return condensed(hamiltonian, psi, constraint)
    return psi


def settle(choice: Choice, descent: Descent, residual: float, work: str, most: int = ITERATIONS) -> None:
    """Descend to that relative residual, unless the state collapses or the method fails."""
    minimiser = descent.minimiser
    hamiltonian = minimiser.hamiltonian
    if descent.settings.method == "newton":
        most = min(most, FEW_ITERATIONS)

    def goes_on() -> bool:
        choice.attend_to(work, hamiltonian)
        is_time_to_look = minimiser.iteration % 25 == 0 and may_collapse(hamiltonian)
        return not (is_time_to_look and has_collapsed(measure(hamiltonian, descent.current())))

    descent.descend(residual, most, goes_on)


def sampled(choice: Choice, shape: Shape, hamiltonian: Hamiltonian, psi: Array, is_rough: bool) -> Shape:
    """Return the grid with the sampling that suits its mesh, for a state on another."""
    if not any(fields_of(hamiltonian)):
        return replace(shape, sampling=Sampling())
    state = hamiltonian.state(psi.astype(complex))
    wavenumbers = wavenumbers_of(shape)
    sampling = Sampling(is_rough, seams=seams(hamiltonian, choice.is_fixed, state, wavenumbers))
    cut = with_ceiling(sampling, hamiltonian, state, wavenumbers)
    if is_rough:
        return replace(shape, sampling=cut)
    cut = replace(cut, height=HIGHER_WALLS * cut.height)
    is_steep = is_far_above(on(hamiltonian, replace(shape, sampling=Sampling())), cut, 0.0)
    return replace(shape, sampling=cut if is_steep else sampling)


def predicted(choice: Choice, hamiltonian: Hamiltonian, psi: Array, tails: Tails, aim: float) -> Shape:
    """Return the least grid that should give a stationary state that accuracy.

    It goes by the state's tails and by the fields that it feels.
    """
    old = shape_of(hamiltonian)
    share = share_for(aim, choice.is_fixed)
    misfits = Misfits(hamiltonian, [0.0])
    is_rough = misfits.are_rough(psi, share, if_not_felt=old.sampling.takes_means)
    extents = wanted_extents(old, choice.is_fixed, tails, share)
    duration = natural_time(hamiltonian, psi) if any(fields_of(hamiltonian)) else 0.0
    errors = misfits.errors(psi, duration)
    for_the_fields = refinement(errors, share) * companion_extents(old, choice.is_fixed)[1]
    extents[1] = np.maximum(extents[1], for_the_fields)
    shape = holding(replace(old, sampling=Sampling(is_rough)), choice.is_fixed, extents)
    return sampled(choice, shape, hamiltonian, psi, is_rough)


def _resolving_the_fields(
    choice: Choice, hamiltonian: Hamiltonian, make: Make, *, is_given: bool
) -> tuple[Hamiltonian, Array]:
    """Return a first mesh that shows the fields that the start feels, with the start on it.

    On a coarser mesh, the start might go to another minimum.
    """
    share = share_for(FIRST_AIM, choice.is_fixed)
    psi = make(hamiltonian)
    for _ in range(MOST_ROUNDS):
        old = shape_of(hamiltonian)
        misfits = Misfits(hamiltonian, [0.0])
        is_rough = misfits.are_rough(psi, share)
        factors = np.maximum(refinement(misfits.errors(psi, 0.0), share), 1)
        if is_rough and not (old.sampling.takes_means and is_given):  # parnlse's own start may sit on a spike
            factors[:] = 1
        shape, _ = choice.limits.nearest(old, stretched(old, choice.is_fixed, 1.0, factors), sensible_points(old))
        if shape.points == old.points and (old.sampling.takes_means or not is_rough):
            break
        hamiltonian = roughly_on(hamiltonian, sampled(choice, shape, hamiltonian, psi, is_rough), FIRST_AIM)
        psi = make(hamiltonian)
        choice.attend_to("choosing the grid", hamiltonian)
    return hamiltonian, psi


class RoughSolution:
    """`hamiltonian` is on the last cheap grid, and `psi` is the state on it. `shape` should have the accuracy.

    Without a `given` state it takes parnlse's own start. With `fills_wells` it tries the wells that it leaves empty.
    """

    def __init__(
        self,
        choice: Choice,
        hamiltonian: Hamiltonian,
        settings: Settings,
        given: Array | None,
        *,
        fills_wells: bool = False,
    ) -> None:
        self._choice = choice
        self._settings = Settings(settings.mass, rough_method(settings))
        self._is_given = given is not None
        self._fills_wells = fills_wells
        self._make: Make = partial(_default_start, settings) if given is None else partial(moved, given, hamiltonian)
        self._collapses = 0
        self._spills = 0
        self._outside = 1.0  # the share of the mass near the faces of the last box
        self._has_sought_a_droplet = False
        self._last_bound: Make | None = None  # the last grid's solution, if a new start has taken its place
        self._is_nearly_found = False
        self._aim = max(FIRST_AIM, choice.aim)
        rough = roughly_on(hamiltonian, shape_of(hamiltonian), self._aim)
        self.hamiltonian, self.psi = _resolving_the_fields(choice, rough, self._make, is_given=self._is_given)
        self.energy = np.inf
        self.levels: list[float] = []
        for _ in range(MOST_ROUNDS):
            self.shape = shape_of(self.hamiltonian)
            if self._solve():
                break

    def _solve(self) -> bool:
        """Solve on the present grid. If that is no guide to the last one yet, go to the next and return False."""
        choice = self._choice
        hamiltonian = self.hamiltonian
        try:
            descent = Descent(hamiltonian, self.psi, self._settings)
            if self._is_given:
                descent.keep_the_symmetry(roughly=True)
            if self._fills_wells:
                descent.inspect_the_wells()
            most = FEW_ITERATIONS if self._is_nearly_found else ITERATIONS
            settle(choice, descent, RESIDUAL * self._aim, "choosing the grid", most)
        except DensityOutOfRange as fault:  # a coarse mesh lets a state grow narrower than it is
            self._try_a_finer_mesh(fault)
            return False
        self.psi = descent.minimiser.psi
        self.energy = descent.minimiser.point.energy
        self.levels = list(descent.minimiser.point.levels)
        now = measure(hamiltonian, descent.current())
        if has_collapsed(now) and may_collapse(hamiltonian):
            self._try_a_finer_mesh(None)
            return False
        old = shape_of(hamiltonian)
        tails = tails_of(hamiltonian, now)
        spills = self._spills_out_of(old, tails)
        last_bound = self._last_bound
        self._last_bound = None
        if spills and last_bound:  # the new start may only have missed a droplet behind its barrier
            self.psi = last_bound(hamiltonian)
            return False
        if spills:
            self._spills += 1
            if self._spills == 1 and not self._is_given and self._makes_room_for_a_droplet():
                return False
            if self._spills > CHANCES and self._takes_a_wider_droplet(now):
                return False
        elif self._has_sought_a_droplet:  # a new start might lose it
            self._make = partial(moved, self.psi.copy(), hamiltonian)
        error = predicted_error(old, choice.is_fixed, tails)
        self._aim = max(choice.aim, min(max(error, self._aim) ** 2, FIRST_AIM))
        wanted = predicted(choice, hamiltonian, self.psi, tails, self._aim)
        self.shape, reason = choice.limits.nearest(old, wanted, sensible_points(wanted))
        changes = np.concatenate(
            [np.divide(self.shape.half_width, old.half_width), wavenumbers_of(self.shape) / wavenumbers_of(old)]
        )
        is_near = changes.max() < MOST_CHANGE / ROOM and changes.min() > 1 / MOST_CHANGE / ROOM
        if (self._aim == choice.aim and is_near) or (reason and self.shape.points == old.points):
            return True
        self.hamiltonian = roughly_on(hamiltonian, self.shape, self._aim)
        # On a grid that is far too small, the start may have gone to a state that only this grid has.
        is_lost = error > (FIRST_AIM * GAIN if has_one_minimum(hamiltonian) else FIRST_AIM / GAIN)
        self._is_nearly_found = not (is_lost or self._fills_wells)
        carried = partial(moved, self.psi, hamiltonian)
        if is_lost and not (spills or self._has_sought_a_droplet):
            self._last_bound = carried
        self.psi = (self._make if is_lost else carried)(self.hamiltonian)
        return False

    def _spills_out_of(self, shape: Shape, tails: Tails) -> bool:
        """Tell whether much of the state is at the faces, or a part that a wider box has not drawn in."""
        is_fixed = self._choice.is_fixed
        outside = (lost_shares(shape, is_fixed, tails)[0] * np.logical_not(is_fixed)).max()
        stays_outside = outside > max(SPILLED, self._outside / 2)
        self._outside = outside
        return bool(outside > FIRST_AIM or stays_outside)

    def _takes_a_wider_droplet(self, now: Measurement) -> bool:
        """Refuse a state that nothing binds. Return whether a wider box holds a droplet, and go on from that."""
        seeks = not self._has_sought_a_droplet
        found = refuse_unbound(
            self.hamiltonian, self.psi, now, self._settings, self._choice.attend, seeks_a_droplet=seeks
        )
        if found is None:
            return False
        wider, psi = found
        shape = Shape(wider.grid.half_width, wider.grid.points)
        if self._choice.limits.reason(shape):
            return False
        self.hamiltonian = roughly_on(self.hamiltonian, shape, self._aim)
        self._make = partial(moved, psi, wider)
        self.psi = self._make(self.hamiltonian)
        self._has_sought_a_droplet = True
        self._is_nearly_found = False
        return True

    def _makes_room_for_a_droplet(self) -> bool:
        """Begin again in a wider box, and return whether that was done. A spread gas is no guide to the mesh."""
        if not may_form_a_droplet(self.hamiltonian):
            return False
        old = shape_of(self.hamiltonian)
        # The halo is as thick along a droplet as across it. A long one spends the saved points on its mesh.
        wider = 1 + (HALO - 1) * min(old.half_width) / np.array(old.half_width)
        shape = stretched(old, self._choice.is_fixed, wider, np.where(self._choice.is_fixed, 1.0, HALO / wider))
        if not self._begins_again_on(shape):
            return False
        self._has_sought_a_droplet = True
        # A mesh that is too coarse for its surface lets a barely bound droplet evaporate.
        is_fixed = self._choice.is_fixed
        lost = lost_shares(shape, is_fixed, self._choice.tails(self.hamiltonian, self.psi))[1]
        is_coarse = lost > (FIRST_AIM / 2) ** 2
        if is_coarse.any():
            self._begins_again_on(stretched(shape, is_fixed, 1.0, np.where(is_coarse, MOST_CHANGE, 1.0)))
        return True

    def _begins_again_on(self, shape: Shape) -> bool:
        """Make a new start on that grid, and return True, unless it is too large for a trial."""
        if shape.count > MOST_POINTS[len(shape.points)] or self._choice.limits.reason(shape):
            return False
        self._is_nearly_found = False
        self.hamiltonian = roughly_on(self.hamiltonian, shape, self._aim)
        self.psi = self._make(self.hamiltonian)
        return True

    def _least_for_the_start(self) -> Shape:
        """Return the least grid that holds the start.

        A given state may have a far better one than a rough solution needs.
        """
        old = shape_of(self.hamiltonian)
        is_fixed = self._choice.is_fixed
        tails = self._choice.tails(self.hamiltonian, self._make(self.hamiltonian))
        extents = wanted_extents(old, is_fixed, tails, share_for(FIRST_AIM / GAIN, is_fixed))
        return holding(old, is_fixed, np.minimum(extents, companion_extents(old, is_fixed)))

    def _try_a_finer_mesh(self, error: DensityOutOfRange | None) -> None:
        is_first_fall = self._is_given and not (self._collapses or error)
        old = self._least_for_the_start() if is_first_fall else shape_of(self.hamiltonian)
        shape = stretched(old, self._choice.is_fixed, 1.0 if error else 1 / ROOM, MOST_CHANGE)
        reason = self._choice.limits.reason(shape)
        self._collapses += 1
        self._is_nearly_found = False
        if error and (reason or self._collapses > CHANCES):
            raise error
        if self._collapses > CHANCES:
            raise Collapsed(
                f"the ground state has collapsed to the grid scale, on {self._collapses} meshes of which each was "
                "twice as fine as the last. Weaken the attraction or lower the mass."
            )
        if reason:
            raise Collapsed(f"the ground state has collapsed to the grid scale, and for a finer mesh {reason}")
        self.hamiltonian = roughly_on(self.hamiltonian, shape, self._aim)
        self.psi = self._make(self.hamiltonian)
