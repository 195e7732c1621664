"""Whether a grid goes with the gas, and its size in that frame. Everything here is collective."""

from collections.abc import Sequence
from dataclasses import replace
from math import floor, log10

import numpy as np

from ...hamiltonian import Hamiltonian
from ...operators.between_points import GOLDEN
from ...operators.comoving import Comoving
from ...operators.comoving_space import count_of_tables
from ...operators.sampling import Sampling
from ...terms import Equation
from ..dynamics.potential_accuracy import strength_of
from ..dynamics.stepping import Stepping, StepRule
from .companion_grid import HIGHER_WALLS, ROUGHER_KERNELS, companion_extents
from .gas_flow import frame_of, present_carrier, reaches_in
from .grid_state import Shape
from .growth import Growth
from .legs import BoxPath
from .moving import shape_of
from .prediction import ROOM, at_least, holding, wavenumbers_of

# By dimension, a grid with no more points than this stays at rest. It is cheap, and its ψ needs no carrier.
FEW_POINTS = {1: 2**12, 2: 2**16, 3: 2**16}
# A point of a comoving grid costs so much more than one at rest, and so much for each further table of a kernel.
COST_OF_A_POINT = 1.3
COST_OF_A_TABLE = 0.5
# A grid at rest begins to move only if that divides the cost by this.
LEAST_GAIN = 1.5


def allows_a_frame(equation: Equation) -> bool:
    """Return whether the envelope obeys the same terms as ψ. Components that are mixed must share a carrier."""
    has_one_mass = len(set(equation.components.particle_masses)) == 1
    terms = equation.terms
    return not equation.reservoir and all(each.is_galilean and (has_one_mass or not each.mixes) for each in terms)


def at_rest(shape: Shape, hamiltonian: Hamiltonian, is_fixed: Sequence[bool]) -> Shape:
    """Return a grid at rest that holds all that a comoving one does at its start."""
    assert shape.comoving
    carrier = shape.comoving.carrier(shape.comoving.start, hamiltonian.components.particle_masses)
    half_width = np.abs(carrier.centre) + shape.half_width
    wavenumbers = wavenumbers_of(shape) + carrier.largest_wavenumbers(shape.half_width)
    return at_least(Shape(shape.half_width, shape.points), is_fixed, half_width, wavenumbers)


class Framing:
    """A framing looks at the state of a rule, at one moment."""

    def __init__(self, growth: Growth, rule: StepRule, stepping: Stepping, is_fixed: Sequence[bool]) -> None:
        self._growth = growth
        self._rule = rule
        self._stepping = stepping
        self._is_fixed = is_fixed
        self._state = rule.splitting.state()
        self._hamiltonian = rule.splitting.hamiltonian.at(self._state.time)

    def in_place_of(self, wanted: Shape) -> Shape:
        """Return the cheapest grid that serves as well as the wanted one, which is in the present frame."""
        hamiltonian = self._hamiltonian
        time = self._state.time
        frame = wanted.comoving
        is_rough = wanted.sampling.takes_means
        if frame is None:
            is_small = wanted.count <= FEW_POINTS[len(wanted.points)]
            if is_small or is_rough or all(self._is_fixed) or not allows_a_frame(hamiltonian.equation):
                return wanted
            comoving = self._comoving(wanted)
            return comoving if comoving and LEAST_GAIN * self._cost(comoving) < wanted.count else wanted
        if frame.start == time < frame.renewal and not is_rough:
            return wanted
        wanted = wanted.at(time)
        resting = at_rest(wanted, hamiltonian, self._is_fixed)
        comoving = None if is_rough else self._comoving(wanted)
        return comoving if comoving and self._cost(comoving) < resting.count else resting

    def _cost(self, shape: Shape) -> float:
        assert shape.comoving
        tables = count_of_tables(shape.comoving) if self._hamiltonian.feels_nonlocal_potential else 1
        return shape.count * (COST_OF_A_POINT + COST_OF_A_TABLE * (tables - 1))

    def _comoving(self, wanted: Shape) -> Shape | None:
        """Return a grid in the state's own frame, or None if there can be none."""
        hamiltonian = self._hamiltonian
        state = self._state
        if self._rule.is_finished:
            return None
        smooth_until = self._rule.smooth_until()
        # A term may jump at this very time.
        just_after = replace(state, time=state.time + 1e-9 * (smooth_until - state.time))
        frame = frame_of(hamiltonian, state, self._is_fixed, hamiltonian.total_potential(just_after))
        shape = self._holding_the_envelope(frame, wanted) if np.isfinite(frame.scales(smooth_until)).all() else None
        if shape is None:
            return None
        path = BoxPath(hamiltonian, frame, shape.half_width)
        frame = path.leg(smooth_until, self._stepping.t_end)
        if max(map(path.rise_at, (just_after.time, (frame.start + frame.renewal) / 2))) > self._highest_wall():
            return None
        if frame.longest_step < min(self._stepping.dt or 0, self._stepping.t_end - state.time):
            return None
        return replace(shape, comoving=replace(frame, kernel_tolerance=self._kernel_tolerance(frame)))

    def _holding_the_envelope(self, frame: Comoving, wanted: Shape) -> Shape | None:
        """Return the least grid for the envelope. It gets room to change, as far as the wanted grid has that."""
        hamiltonian = self._hamiltonian
        state = self._state
        growth = self._growth
        carrier = frame.carrier(state.time, hamiltonian.components.particle_masses)
        sizes = np.array([wanted.half_width, wavenumbers_of(wanted)])
        held = companion_extents(wanted, self._is_fixed)
        extents = held.copy()
        for axis in np.flatnonzero(np.logical_not(self._is_fixed)).tolist():
            reaches = reaches_in(hamiltonian, state, carrier, axis, growth.tolerated_share(self._rule))
            if reaches is None:
                return None
            needed = reaches * growth.margins[:, axis] / sizes[:, axis]
            extents[:, axis] = np.clip(held[:, axis], needed, ROOM * needed)
        # A coarser mesh would cut off the faint waves that a field is still building up.
        if wanted.comoving and not BoxPath(hamiltonian, frame, wanted.half_width).is_clear_at(state.time):
            extents[1] = np.maximum(extents[1], held[1])
        shape = holding(replace(wanted, sampling=Sampling()), self._is_fixed, extents)
        return at_least(shape, self._is_fixed, 0.0, growth.growing_waves(state))

    def _highest_wall(self) -> float:
        """Return the height above which a potential must be cut off, which only a grid at rest does."""
        hamiltonian = self._hamiltonian
        carrier = present_carrier(hamiltonian, self._state.time)
        wavenumbers = wavenumbers_of(shape_of(hamiltonian)) + carrier.largest_wavenumbers(hamiltonian.grid.half_width)
        return float(HIGHER_WALLS * hamiltonian.dispersion.largest_energies(wavenumbers).sum())

    def _kernel_tolerance(self, frame: Comoving) -> float:
        """Return a tolerance with which the companion's nonlocal potential turns its phase by less than the aim."""
        turn = 1.0
        if self._hamiltonian.feels_nonlocal_potential:
            strength = strength_of(self._hamiltonian, self._state, self._state.nonlocal_potential)
            turn = max(strength * (frame.end - frame.start), 1.0)
        return 10.0 ** floor(log10(min(self._growth.aim, 1e-2) / turn / ROUGHER_KERNELS) + GOLDEN)
