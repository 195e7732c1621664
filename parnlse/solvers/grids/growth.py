"""The prediction of a grid for dynamics: the companion's grid must go on holding the state. It is collective."""

from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import measure
from ...hamiltonian.tails import MOST_CHANGE, Tails
from ...operators import Wave
from ...operators.sampling import Sampling
from ..dynamics.stepping import Stepping, StepRule
from .choice import Choice
from .companion_grid import GAIN, companion_extents, companion_shape
from .far_images import with_room_for_images
from .grid_state import Shape
from .misfits import UNFELT, refinement
from .moving import relative_densities, shape_of
from .prediction import ROOM, at_least, holding, lost_shares, share_for, wanted_extents, wavenumbers_of
from .survey import MotionSurvey

# The grid aims at this share of the accuracy, since its errors add up in time.
SHARE = 0.4
# By dimension, a mesh is not refined for a jump beyond so many points, unless the user allows more.
SENSIBLE_POINTS = {1: 2**13, 2: 2**16, 3: 2**19}
# A tail of the spectrum is not that of a jump if a little more room divides it by this. For a jump that is about 5.
STEEP = 12.0
# A field is narrow, and has no jump, if so many zooms resolve it. The mesh of a flight begins far coarser.
ZOOMS_AT_REST = 2
ZOOMS_IN_FLIGHT = 7


@dataclass
class Aim:
    """A checkpoint holds these fields under their names, so those never change."""

    error: float
    margin: float  # the state gets so many times its predicted room
    floor: float  # an error that no sensible mesh would mend
    longest_step: float = inf  # in which the fastest part of the state cannot pass the edge unseen
    has_a_far_pump: bool = False  # a gain has been found beyond the box


class Growth:
    """A `Growth` serves one grid. Its methods return the present shape, unless the run must move."""

    def __init__(
        self, choice: Choice, hamiltonian: Hamiltonian, stepping: Stepping, aim: Aim, survey: MotionSurvey
    ) -> None:
        self._choice = choice
        self._is_fixed = choice.is_fixed
        self._hamiltonian = hamiltonian
        self._stepping = stepping
        self._aim = aim
        self._survey = survey
        self._shape = shape_of(hamiltonian)
        self._held = companion_extents(self._shape, choice.is_fixed)
        self.lost = np.zeros_like(self._held)  # the shares of the mass beyond the companion's grid, at the last look

    @property
    def _share(self) -> float:
        return share_for(max(SHARE * self._aim.error, self._aim.floor), self._is_fixed)

    @property
    def aim(self) -> float:
        return self._aim.error

    def tolerated_share(self, rule: StepRule) -> float:
        """Return the share of the mass that a tail may lose. The errors of the steps spread over any grid."""
        return max(self._share, (rule.error / GAIN) ** 2)

    @property
    def margins(self) -> Array:
        """Return the multiples of a state's reach that the grid must hold, indexed [space or waves, axis]."""
        return self._aim.margin * self._survey.room

    def growing_waves(self, state: Wave) -> Array:
        return self._survey.growing_waves(state)

    def _feels_fields(self, state: Wave) -> bool:
        """Return whether the mesh misses enough of some field that it must not become coarser."""
        return bool(self._survey.misfits.errors(state.psi, 0.0).sum() > UNFELT * self._share)

    def _tails(self, state: Wave) -> Tails:
        return self._choice.tails(self._hamiltonian, state.psi, self.margins)

    def for_a_new_stretch(self, state: Wave, *, may_trim: bool) -> Shape:
        """Return the grid that the terms need. A mesh that is far too fine is given up."""
        waves = self._survey.growing_waves(state)
        shape = at_least(self._trimmed(state) if may_trim else self._shape, self._is_fixed, 0.0, waves)
        if MOST_CHANGE * shape.count > self._shape.count:
            shape = at_least(self._shape, self._is_fixed, 0.0, waves)
        pumped = self._survey.with_the_pumps(state, self._is_fixed)
        if pumped != self._shape:
            shape = at_least(pumped, self._is_fixed, 0.0, waves)
            self._aim.has_a_far_pump = True
        if not self._hamiltonian.dispersion.is_free:
            now = measure(self._hamiltonian, replace(state))
            shape = with_room_for_images(self._choice, shape, self._hamiltonian, now, self._stepping.t_end - state.time)
        return self._with_sampling(self._choice.limits.nearest(self._shape, shape)[0], state)

    def _trimmed(self, state: Wave) -> Shape:
        """Return the grid with a coarser mesh, which keeps room for the state to change.

        The box stays, since what has left a place often comes back.
        """
        if self._shape.sampling.takes_means or self._shape.comoving or self._feels_fields(state):
            return self._shape
        share = share_for(SHARE * self._aim.error / 10, self._is_fixed)
        finer = np.minimum(ROOM * self._tails(state).reaches(share)[1], self._held[1])
        return holding(self._shape, self._is_fixed, np.array([self._held[0], finer]))

    def _with_sampling(self, shape: Shape, state: Wave) -> Shape:
        """Return the grid with its sampling.

        A mesh that takes means goes back to values only as it is refined, so that it never changes to and fro.
        """
        was_rough = self._shape.sampling.takes_means
        stays_rough = was_rough and shape.count <= self._shape.count
        is_rough = stays_rough or self._survey.misfits.are_rough(state.psi, self._share, if_not_felt=was_rough)
        is_rough = is_rough and not self._finer_in_flight(state)
        extents = companion_extents(shape, self._is_fixed)
        shape = replace(shape, sampling=self._survey.means() if is_rough else Sampling())
        if is_rough and not was_rough:  # the companion's mesh is coarser from now on, and must still hold the state
            shape = holding(shape, self._is_fixed, extents)
        return self._survey.with_its_ceiling(shape, state)

    def for_the_state(self, state: Wave, rule: StepRule) -> Shape:
        old = self._shape
        if not old.sampling.takes_means and self._survey.misfits.are_rough(state.psi, self._share):
            return self._finer_in_flight(state) or self._with_sampling(old, state)
        tails = self._tails(state)
        lost = lost_shares(old, self._is_fixed, tails)
        # The waves that a given box stirs up as it cuts spread over any grid.
        share = max(self.tolerated_share(rule), (lost[0] * self._is_fixed).max())
        lost[0][list(self._is_fixed)] = 0
        self.lost = lost
        wider, finer = self._extents_for_the_tails(tails, lost, share)
        finer = np.maximum(finer, self._mesh_for_the_fields(state, share, self._stepping.t_end - rule.start))
        crossings = self._crossing_times(tails, share, state.time)
        self._aim.longest_step = float(crossings.min())
        wider = np.maximum(wider, ROOM * self._held[0] * ((self._stepping.dt or 0) > crossings))
        shape = holding(old, self._is_fixed, np.array([wider, finer]))
        if (finer > self._held[1]).any() and self._gives_up_refining(shape, state.psi, tails):
            shape = holding(old, self._is_fixed, np.array([wider, self._held[1]]))
        if shape != old:
            return self._with_sampling(shape, state)
        # What leaks into a hard wall is of the order of the spectrum's tail.
        if self._share_above_the_ceiling(state) > max(share, 30 * lost[1].sum()):
            return replace(old, sampling=replace(old.sampling, height=MOST_CHANGE * old.sampling.height))
        return old

    def _finer_in_flight(self, state: Wave) -> Shape | None:
        """Return a finer mesh, if the grid moves and its fields are smooth. Only a grid at rest can take means."""
        misfits = self._survey.misfits
        if not (self._shape.comoving and misfits.are_only_narrow(state.psi, self._share, ZOOMS_IN_FLIGHT)):
            return None
        errors = misfits.errors(state.psi, 0.0)
        factors = np.where(errors > errors.max() / GAIN**2, MOST_CHANGE, 1.0)
        return holding(self._shape, self._is_fixed, self._held * [np.ones_like(factors), factors])

    def _extents_for_the_tails(self, tails: Tails, lost: Array, share: float) -> Array:
        """Return what the companion must hold.

        A tail that is nearly full grows with a full one, since moves are dear.
        """
        own = lost * (lost > lost[::-1] / GAIN)  # the others may be only stirred up by their partners
        if own.max() <= share:
            return self._held
        ahead = np.maximum(wanted_extents(self._shape, self._is_fixed, tails, share), ROOM * self._held)
        return np.where(own > share / GAIN**2, ahead, self._held)

    def _mesh_for_the_fields(self, state: Wave, share: float, span: float) -> Array:
        """Return the share of each largest wavenumber that the companion must hold, or 0."""
        factors = refinement(self._survey.misfits.errors(state.psi, span / GAIN), share)
        return np.asarray((factors > 1) * np.maximum(factors, ROOM) * self._held[1])

    def _gives_up_refining(self, shape: Shape, psi: Array, tails: Tails) -> bool:
        """Return whether to keep the mesh, and note why.

        At a jump, a finer mesh costs far more than it is worth. The run then bears the error that it has. But it
        pays if the gas itself has outgrown the mesh, as in a fall, or if the jump is a narrow and smooth beam.
        """
        state = self._choice.state
        if not (self._shape.sampling.takes_means or state.limit):
            return False
        lost = self.lost[1].sum()
        is_steep = tails.beyond(self._held / ROOM)[1].sum() > STEEP * lost > self._share
        pays = is_steep or (not state.limit and self._survey.misfits.are_only_narrow(psi, self._share, ZOOMS_AT_REST))
        reason = self._choice.limits.reason(shape, inf if pays else SENSIBLE_POINTS[len(shape.points)])
        if reason:
            state.limit = reason
            self._aim.floor = max(self._aim.floor, sqrt(lost))
        return bool(reason)

    def _share_above_the_ceiling(self, state: Wave) -> float:
        """Return the share of the mass that lies where the companion's potential is cut off."""
        if self._shape.sampling.height == inf:
            return 0.0
        hamiltonian = self._hamiltonian
        ceiling = companion_shape(self._shape, self._is_fixed).sampling.ceiling
        is_cut = hamiltonian.external_potential(state.time) > ceiling
        return float(hamiltonian.grid.integrate(is_cut * relative_densities(hamiltonian, state.psi)))

    def _crossing_times(self, tails: Tails, share: float, time: float) -> Array:
        """Return the times in which the state's fastest part could leave the box and pass the other face's rim."""
        hamiltonian = self._hamiltonian
        grid = hamiltonian.grid
        in_space, in_waves = np.minimum(tails.reaches(share), 1)
        speeds = hamiltonian.dispersion.speeds(in_waves * wavenumbers_of(self._shape), time)
        speeds += np.abs(hamiltonian.frame.speeds(time))
        if hamiltonian.frame.rotates:
            speeds[:2] += abs(hamiltonian.frame.angular_velocity(time)) * np.array(grid.half_width[1::-1])
        way = (1 - in_space) + (1 - self._held[0]) + 1 / GAIN
        return np.where(self._is_fixed, inf, way * grid.half_width / speeds)
