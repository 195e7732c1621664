"""Time stepping by splitting."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from math import inf, pi

import numpy as np

from .. import loops
from ..arrays import Array, Scratch, chunks
from ..errors import InputError, require_choice
from ..kernels import Dipolar
from ..model import Model, State
from .clock import Clock
from .drift import Drift
from .schemes import SCHEMES, Scheme

# A backward stage amplifies by exp(1.7 × absorber × dt), which must stay moderate.
LARGEST_ABSORPTION = 2.0
# The angles of so many points stay in a core's own cache.
PIECE_POINTS = 2**14
# An angle, as a sum of factors times fields.
Parts = list[tuple[float, Array]]


class Splitting:
    """Advances a state in place, with one convolution a stage.

    A kick leaves |ψ| alone, so the last kick of a step and the first of the next share their potential. The
    last one waits for that, or for a look at the state. The bits are the same either way, so output and
    restarts do not change a run. It may move the state's ψ into memory that a node's ranks share. Methods are
    collective.
    """

    def __init__(self, model: Model, state: State, clock: Clock, scheme: str) -> None:
        self.scheme = check_scheme(model, scheme)
        self.model = model
        self._state = state
        self.clock = clock
        self.drift = Drift(model, precise=self.scheme.order > 2)  # at second order, rounding never shows
        fractions = [*accumulate(self.scheme.drifts[:-1]), None]  # of the step, after each stage but the last
        self._stages = list(zip(self.scheme.kicks, self.scheme.drifts, fractions, strict=False))
        self._owed: list[float] = []
        self._potential_is_stale = False
        self._kicks_can_share = not any(term.reads_psi and not term.power for term in model.local_terms)
        self._has_cross_contact = "contact" in model.terms and model.terms["contact"].couples
        self._sum = Scratch()
        self._zeros = np.zeros(state.nonlocal_potential[model.grid.layout.slabs[0]].size)
        self._everyone = range(model.components.count)
        state.psi = model.grid.layout.sharing(state.psi)

    def step(self, end: float | None = None) -> None:
        """Take one step, or a shorter one up to the time `end`."""
        state, scheme, model = self._state, self.scheme, self.model
        start = state.time
        dt = self.clock.dt if end is None else end - start
        last = self.clock.time(state.step + 1) if end is None else end
        for kick, drift, fraction in self._stages:
            prepare = partial(self._prepare, [*self._owed, kick * dt], drift * dt / 2)
            self._owed = []
            self.drift(state.psi, state.time, drift * dt, prepare)
            state.time = last if fraction is None else start + dt * fraction
            if model.is_damped:
                for rows in model.grid.layout.slabs:
                    self._lose(drift * dt / 2, self._everyone, rows)
                    self._absorb(drift * dt / 2, self._everyone, rows)
            self._potential_is_stale = True
            if "interaction" in model.terms:
                self._update_potential()
        self._owed = [scheme.kicks[-1] * dt]
        state.step += 1

    def state(self) -> State:
        """The state after the last step. The next step changes it."""
        self._update_potential()
        for rows in self.model.grid.layout.slabs:
            for duration in self._owed:
                self.kick(duration, self._everyone, rows)
        self._owed = []
        return self._state

    def copy(self, into: State | None = None, *, of: State | None = None) -> State:
        """Of the present state by default, in arrays that suit the transforms."""
        source, layout = of or self.state(), self.model.grid.layout
        if into is None:
            potential = source.nonlocal_potential
            potential = layout.empty(potential.shape, float, []) if self.model.interaction else potential
            into = State(layout.empty(source.psi.shape, complex), potential)
        into.psi[...], into.time, into.step = source.psi, source.time, source.step
        if self.model.interaction:
            into.nonlocal_potential[...] = source.nonlocal_potential
        return into

    def go_back_to(self, other: State) -> None:
        self._owed, self._potential_is_stale = [], False
        self.copy(self._state, of=other)

    def in_halves(self, start: State, end: float) -> State:
        """Take another state up to the time `end` in two halves, which count as one step."""
        own, self._state = self.state(), start
        for time in ((start.time + end) / 2, end):
            self.step(time)
        self.state().step -= 1
        self._state = own
        return start

    def kick(self, duration: float, components: Sequence[int], rows: slice, twice: bool = False) -> None:
        """Multiply a slab of these components by exp(−i duration W), with W the sum of the local terms."""
        if not (terms := self.model.local_terms):
            return
        state, split = self._state, self.model.grid.split(self._state.psi)
        parts: dict[int, Parts] = {j: [] for j in components}
        powers = {}
        for term in terms:
            if term.power:
                powers[term.power] = -duration * term.weight_matrix(state.time)
                continue
            weights, profiles = term.weights(state.time), term.profiles(state, rows)
            for j in components:
                for k, weight in weights[j]:
                    parts[j].append((-duration * weight, profiles[k].ravel()))
        for j in components:
            parts[j] = parts[j] or [(0.0, self._zeros[: split[j][rows].size])]

        if self._has_cross_contact:
            self._kick_together(list(parts.values()), powers[2], rows, twice)
            return
        for j in components:
            (a, f), *others = parts[j]
            b, g = others[0] if others else (0.0, f)
            if len(others) > 1:
                b, g = 1.0, _add_up(others, self._sum.array(g.shape, float))
            c, d = powers[2][j, j] if 2 in powers else 0.0, powers[3][j, j] if 3 in powers else 0.0
            loops.rotate(split[j][rows].ravel(), a, f, b, g, twice, c, d)

    def _kick_together(self, parts: Sequence[Parts], contact: Array, rows: slice, twice: bool) -> None:
        """All components at once, since each feels the others' densities."""
        psi, plane = self._state.psi.reshape(len(parts), -1), self._state.psi[0, 0].size
        for piece in chunks((rows.stop - rows.start) * plane, PIECE_POINTS):
            angles = self._sum.array((len(parts), piece.stop - piece.start), float)
            for own, out in zip(parts, angles, strict=True):
                _add_up([(factor, values[piece]) for factor, values in own], out)
            loops.rotate_together(psi, rows.start * plane + piece.start, angles, contact, twice)

    def _prepare(self, kicks: list[float], absorption: float, components: Sequence[int], rows: slice) -> None:
        if len(kicks) == 2 and kicks[0] == kicks[1] and self._kicks_can_share:
            self.kick(kicks[0], components, rows, twice=True)
        else:
            for duration in kicks:
                self.kick(duration, components, rows)
        if self.model.is_damped:
            self._absorb(absorption, components, rows)
            self._lose(absorption, components, rows)

    def _absorb(self, duration: float, components: Sequence[int], rows: slice) -> None:
        if self.model.absorber:
            parts, rates = self.model.grid.split(self._state.psi), self.model.absorber(rows, self._state.time)
            with np.errstate(all="ignore"):
                for j in components:
                    parts[j][rows] *= np.exp(-duration * rates[j])

    def _lose(self, duration: float, components: Sequence[int], rows: slice) -> None:
        """The exact flow of three-body loss. It lies between the absorber and the drift on both sides."""
        for j in components if self.model.loss else ():
            psi, rate = self.model.grid.split(self._state.psi)[j][rows], self.model.loss[j](self._state.time)
            with np.errstate(all="ignore"):
                psi /= np.sqrt(np.sqrt(1 + 4 * duration * rate * (psi.real**2 + psi.imag**2) ** 2))

    def _update_potential(self) -> None:
        if self._potential_is_stale:
            self.model.update_potential(self._state)
        self._potential_is_stale = False


def _add_up(parts: Parts, out: Array) -> Array:
    np.multiply(*parts[0], out=out)
    for factor, values in parts[1:]:
        loops.add_multiple(out, factor, values)
    return out


def check_scheme(model: Model, name: str, dt: float | None = None, time: float = 0.0) -> Scheme:
    """The scheme, if it keeps its order on this model. Collective."""
    require_choice("scheme", name, SCHEMES)
    scheme = SCHEMES[name]
    if model.rabi and model.rabi.strength.couples.any() and not scheme.composes_strang and scheme.order > 4:
        raise InputError(
            f"the scheme '{name}' loses its order with a Rabi coupling, which does not commute with the potentials as "
            "the kinetic term does: use 'blanes-moan4'"
        )
    if model.is_damped and not scheme.composes_strang:
        able = " or ".join(f"'{other}'" for other, table in SCHEMES.items() if table.composes_strang)
        raise InputError(
            f"the scheme '{name}' loses its order with {'an absorber' if model.absorber else 'loss'}: use {able}"
        )
    if dt and dt > (largest := largest_damped_step(model, scheme, time)):
        raise InputError(
            f"the absorber reaches {LARGEST_ABSORPTION / largest:g}, which the backward stages of '{name}' would "
            f"amplify: use the scheme 'strang', or a dt of at most {largest:.2g}"
        )
    return scheme


def largest_damped_step(model: Model, scheme: Scheme, time: float) -> float:
    """Collective."""
    strongest = model.absorber_range(time)[1] if min(scheme.drifts) < 0 else 0.0
    return LARGEST_ABSORPTION / strongest if strongest > 0 else inf


def has_short_range(model: Model) -> bool:
    """Whether the shortest waves feel an interaction as strongly as long ones."""
    kernel = model.interaction.kernel if model.interaction and "interaction" in model.terms else None
    return isinstance(kernel, Dipolar) or any(term.reads_psi for term in model.local_terms)


def stability_limit(model: Model, pressure: float = 0.0) -> float:
    """The step at which the shortest wave first resonates with the splitting."""
    return pi / (model.kinetic.largest + pressure) if has_short_range(model) else inf


def instability(dt: float, largest_kinetic_energy: float) -> str:
    """The warning about a step beyond that limit, if it is."""
    turn = dt * largest_kinetic_energy
    return (
        f"dt × k²/2 is {turn:.2g} at the highest wavenumber, and above π a long run goes unstable: reduce "
        f"dynamics.dt to {0.85 * pi / largest_kinetic_energy:.2g}, or give dynamics.tolerance in its place"
    ) * (turn > pi)
