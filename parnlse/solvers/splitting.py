"""Time stepping by splitting."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from math import inf, pi

from ..errors import InputError, require_choice
from ..hamiltonian import Hamiltonian
from ..operators import Wave
from .clock import Clock
from .propagator import KineticPropagator
from .schemes import SCHEMES, Scheme

# A backward stage amplifies by exp(1.7 × absorber × dt), which must stay moderate.
LARGEST_ABSORPTION = 2.0


class Splitting:
    """Advances a state in place, with one convolution a stage.

    A kick leaves |ψ| alone, so the last kick of a step and the first of the next share their potential. The
    last one waits for that, or for a look at the state. The bits are the same either way, so output and
    restarts do not change a run. It may move the state's ψ into memory that a node's ranks share. Methods are
    collective.
    """

    def __init__(self, hamiltonian: Hamiltonian, state: Wave, clock: Clock, scheme: str) -> None:
        self.scheme = check_scheme(hamiltonian, scheme)
        self.hamiltonian = hamiltonian
        self._state = state
        self.clock = clock
        self.drift = KineticPropagator(hamiltonian, self.scheme)
        fractions = [*accumulate(self.scheme.drifts[:-1]), None]  # of the step, after each stage but the last
        self._stages = list(zip(self.scheme.kicks, self.scheme.drifts, fractions, strict=False))
        self._owed: list[float] = []
        self._potential_is_stale = False
        self._everyone = range(hamiltonian.components.count)
        state.psi = hamiltonian.grid.layout.sharing(state.psi)

    def step(self, end: float | None = None) -> None:
        """Take one step, or a shorter one up to the time `end`."""
        state, scheme, hamiltonian = self._state, self.scheme, self.hamiltonian
        start = state.time
        dt = self.clock.dt if end is None else end - start
        last = self.clock.time(state.step + 1) if end is None else end
        for kick, drift, fraction in self._stages:
            prepare = partial(self._prepare, [*self._owed, kick * dt], drift * dt / 2)
            self._owed = []
            self.drift(state.psi, state.time, drift * dt, prepare)
            state.time = last if fraction is None else start + dt * fraction
            if hamiltonian.dissipations:
                for rows in hamiltonian.grid.layout.slabs:
                    hamiltonian.damp(state, drift * dt / 2, self._everyone, rows, reverse=True)
            self._potential_is_stale = True
            if hamiltonian.feels_nonlocal_potential:
                self._update_potential()
        self._owed = [scheme.kicks[-1] * dt]
        state.step += 1

    def state(self) -> Wave:
        """The state after the last step. The next step changes it."""
        self._update_potential()
        for rows in self.hamiltonian.grid.layout.slabs:
            for duration in self._owed:
                self.hamiltonian.kick(self._state, duration, self._everyone, rows)
        self._owed = []
        return self._state

    def copy(self, into: Wave | None = None, *, of: Wave | None = None) -> Wave:
        """Of the present state by default, in arrays that suit the transforms."""
        source, layout = of or self.state(), self.hamiltonian.grid.layout
        if into is None:
            potential = source.nonlocal_potential
            potential = layout.empty(potential.shape, float, []) if self.hamiltonian.nonlocal_operator else potential
            into = Wave(layout.empty(source.psi.shape, complex), potential)
        into.psi[...], into.time, into.step = source.psi, source.time, source.step
        if self.hamiltonian.nonlocal_operator:
            into.nonlocal_potential[...] = source.nonlocal_potential
        return into

    def go_back_to(self, other: Wave) -> None:
        self._owed, self._potential_is_stale = [], False
        self.copy(self._state, of=other)

    def in_halves(self, start: Wave, end: float) -> Wave:
        """Take another state up to the time `end` in two halves, which count as one step."""
        own, self._state = self.state(), start
        for time in ((start.time + end) / 2, end):
            self.step(time)
        self.state().step -= 1
        self._state = own
        return start

    def _prepare(self, kicks: list[float], damping: float, components: Sequence[int], rows: slice) -> None:
        """What comes before a drift, for one slab."""
        kick, state = self.hamiltonian.kick, self._state
        if len(kicks) == 2 and kicks[0] == kicks[1] and kick.can_repeat:
            kick(state, kicks[0], components, rows, twice=True)
        else:
            for duration in kicks:
                kick(state, duration, components, rows)
        if self.hamiltonian.dissipations:
            self.hamiltonian.damp(state, damping, components, rows, reverse=False)

    def _update_potential(self) -> None:
        if self._potential_is_stale:
            self.hamiltonian.update_potential(self._state)
        self._potential_is_stale = False


def check_scheme(hamiltonian: Hamiltonian, name: str, dt: float | None = None, time: float = 0.0) -> Scheme:
    """The scheme, if it keeps its order on this model. Collective."""
    require_choice("scheme", name, SCHEMES)
    scheme = SCHEMES[name]
    mixings = [
        hamiltonian.term_of(operator).noun for operator in hamiltonian.mixings if operator.strength.couples.any()
    ]
    if mixings and not scheme.composes_strang and scheme.order > 4:
        raise InputError(
            f"the scheme '{name}' loses its order with {mixings[0]}, which does not commute with the potentials as "
            "the kinetic term does: use 'blanes-moan4'"
        )
    if hamiltonian.dissipations and not scheme.composes_strang:
        able = " or ".join(f"'{other}'" for other, table in SCHEMES.items() if table.composes_strang)
        noun = hamiltonian.term_of(hamiltonian.dissipations[0]).noun
        raise InputError(f"the scheme '{name}' loses its order with {noun}: use {able}")
    if dt and dt > (largest := largest_damped_step(hamiltonian, scheme, time)):
        raise InputError(
            f"the absorber reaches {LARGEST_ABSORPTION / largest:g}, which the backward stages of '{name}' would "
            f"amplify: use the scheme 'strang', or a dt of at most {largest:.2g}"
        )
    return scheme


def largest_damped_step(hamiltonian: Hamiltonian, scheme: Scheme, time: float) -> float:
    """Collective."""
    strongest = sum(each.largest_rate(time) for each in hamiltonian.dissipations) if min(scheme.drifts) < 0 else 0.0
    return LARGEST_ABSORPTION / strongest if strongest > 0 else inf


def stability_limit(hamiltonian: Hamiltonian, pressure: float = 0.0) -> float:
    """The step at which the shortest wave first resonates with the splitting."""
    return pi / (hamiltonian.kinetic.largest + pressure) if hamiltonian.is_stiff else inf


def instability(dt: float, largest_kinetic_energy: float) -> str:
    """The warning about a step beyond that limit, if it is."""
    if (turn := dt * largest_kinetic_energy) <= pi:
        return ""
    return (
        f"dt × k²/2 is {turn:.2g} at the highest wavenumber, and above π a long run goes unstable: reduce "
        f"dynamics.dt to {0.85 * pi / largest_kinetic_energy:.2g}, or give dynamics.tolerance in its place"
    )
