"""Time stepping by splitting."""

from collections.abc import Sequence
from functools import cache, partial
from math import inf

from ...arrays import Array
from ...errors import InputError, require_choice
from ...hamiltonian import Hamiltonian
from ...operators import Wave
from .clock import Clock
from .propagator import KineticPropagator
from .schemes import GENERAL_SCHEME, SCHEMES, Scheme
from .stability import largest_damped_step, strongest_absorption

ALL_TIMES = (-inf, inf)


class Splitting:
    """Advances a state in place, with one convolution a stage.

    A kick leaves |ψ| alone, so the last kick of a step and the first of the next share their potential. The
    last one waits for that, or for a look at the state. The bits are the same either way, so output and
    restarts do not change a run. It may move the state's ψ into memory that a node's ranks share. Methods are
    collective.
    """

    highest_order = 6  # whatever the scheme

    def __init__(self, hamiltonian: Hamiltonian, state: Wave, clock: Clock, scheme: str) -> None:
        self.scheme = check_scheme(hamiltonian, scheme)
        self.hamiltonian = hamiltonian
        self._state = state
        self.clock = clock
        self._propagator = cache(partial(KineticPropagator, hamiltonian))
        self.potential_tolerance: float | None = None  # in place of the convolution's own
        self.window = ALL_TIMES
        self._owed: list[float] = []
        self._potential_is_stale = False
        self._time_of_potential = state.time
        self._everyone = range(hamiltonian.components.count)
        state.psi = hamiltonian.grid.layout.sharing(state.psi)

    @property
    def drift(self) -> KineticPropagator:
        return self._propagator(self.scheme)

    @property
    def time(self) -> float:
        return self._state.time

    @property
    def count(self) -> int:
        return self._state.step

    @property
    def order(self) -> int:
        return min(self.scheme.order, self.highest_order)

    def confine(self, window: tuple[float, float]) -> None:
        """Evaluate the terms between these times only. So a step that touches a jump sees its own side of it."""
        if window != self.window:
            self.state()
            self.window = window

    def step(self, end: float | None = None) -> None:
        """Take one step of the clock, or one up to the time `end`."""
        state = self._state
        scheme = self.scheme
        hamiltonian = self.hamiltonian
        advance = self.drift
        start = state.time
        operator = hamiltonian.nonlocal_operator
        if operator and operator.turns and self._time_of_potential != self._confined().time:  # the other side of a jump
            self.state()
            self._potential_is_stale = True
            self._update_potential()
        dt = self.clock.dt if end is None else end - start
        last = self.clock.time(state.step + 1) if end is None else end
        times = [*(start + dt * fraction for fraction in scheme.times[1:-1]), last]
        for kick, drift, (before, after), time in zip(
            scheme.kicks, scheme.drifts, scheme.dampings, times, strict=False
        ):
            prepare = partial(self._prepare, self._confined(), [*self._owed, kick * dt], before * dt)
            self._owed = []
            advance(state.psi, state.time, drift * dt, prepare)
            state.time = time
            if hamiltonian.changes_moduli:
                for rows in hamiltonian.grid.layout.slabs:
                    hamiltonian.change_moduli(self._confined(), after * dt, self._everyone, rows, reverse=True)
            self._potential_is_stale = True
            if hamiltonian.feels_nonlocal_potential:
                self._update_potential()
        self._owed = [scheme.kicks[-1] * dt]
        state.step += 1
        hamiltonian.refuse_faults()

    def state(self) -> Wave:
        """The state after the last step. The next step changes it."""
        self._update_potential()
        for duration in self._owed:
            for rows in self.hamiltonian.grid.layout.slabs:
                self.hamiltonian.kick(self._confined(), duration, self._everyone, rows)
            self.hamiltonian.refuse_faults()
        self._owed = []
        return self._state

    def copy(self) -> Wave:
        """Of the present state."""
        state = self.state()
        potential = state.nonlocal_potential.copy() if self.hamiltonian.nonlocal_operator else state.nonlocal_potential
        return Wave(state.psi.copy(), potential, state.time, state.step)

    def exchange(self, other: Wave) -> None:
        """Go on from a copy, and leave the present ψ in it."""
        state = self.state()
        grid = self.hamiltonian.grid
        for own, others in zip(grid.split(state.psi), grid.split(other.psi), strict=True):
            for rows in grid.layout.slabs:
                own[rows], others[rows] = others[rows], own[rows].copy()
        if self.hamiltonian.nonlocal_operator:
            state.nonlocal_potential[...] = other.nonlocal_potential
        state.time, state.step, self._time_of_potential = other.time, other.step, other.time

    def go_back_to(self, psi: Array, time: float, step: int) -> None:
        """Its potential is computed again."""
        self._state.psi[...] = psi
        self._state.time = time
        self._state.step = step
        self._owed = []
        self._potential_is_stale = True
        self._update_potential()

    def take_changes(self) -> None:
        """Go on from the ψ of the last `state`, which the caller has changed."""
        self._potential_is_stale = True
        self._update_potential()

    def _confined(self) -> Wave:
        """The state as the terms are to see it."""
        state = self._state
        (earliest, latest) = self.window
        if earliest <= state.time <= latest:
            return state
        return Wave(state.psi, state.nonlocal_potential, min(max(state.time, earliest), latest))

    def _prepare(self, state: Wave, kicks: list[float], damping: float, components: Sequence[int], rows: slice) -> None:
        """What comes before a drift, for one slab."""
        kick = self.hamiltonian.kick
        if len(kicks) == 2 and kicks[0] == kicks[1] and kick.can_repeat:
            kick(state, kicks[0], components, rows, twice=True)
        else:
            for duration in kicks:
                kick(state, duration, components, rows)
        if self.hamiltonian.changes_moduli:
            self.hamiltonian.change_moduli(state, damping, components, rows, reverse=False)

    def _update_potential(self) -> None:
        if self._potential_is_stale:
            self.hamiltonian.update_potential(state := self._confined(), self.potential_tolerance)
            self._time_of_potential = state.time
        self._potential_is_stale = False


def obstacle(hamiltonian: Hamiltonian, scheme: Scheme) -> str | None:
    """The term with which the scheme would lose its order, if there is one."""
    mixings = [operator for operator in hamiltonian.mixings if operator.strength.couples.any()]
    operators = [*mixings, *hamiltonian.local_mixings, *hamiltonian.dissipations]
    return hamiltonian.term_of(operators[0]).noun if operators and scheme.needs_plain_kinetics else None


def check_scheme(hamiltonian: Hamiltonian, name: str, dt: float | None = None, time: float = 0.0) -> Scheme:
    """The scheme, if it keeps its order on this model. Collective."""
    require_choice("scheme", name, SCHEMES)
    scheme = SCHEMES[name]
    noun = obstacle(hamiltonian, scheme)
    if noun:
        raise InputError(f"the scheme '{name}' loses its order with {noun}: use '{GENERAL_SCHEME}'")
    if dt and dt > (largest := largest_damped_step(scheme, absorption := strongest_absorption(hamiltonian, time))):
        raise InputError(
            f"the absorber reaches {absorption:g}, which the backward stages of '{name}' would amplify: use the "
            f"scheme 'strang', or a dt of at most {largest:.2g}"
        )
    return scheme
