"""The way down to one local minimum, on one grid: when it ends, and whether it succeeded."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from ...arrays import Array
from ...errors import NumericsError
from ...model import Model, State
from ...model.health import grid_warnings, refuse_collapse
from ...model.observables import Measurement, measure
from .flat import Flat
from .gradient_flow import GradientFlow
from .landscape import has_one_minimum
from .minimiser import Memory, Minimiser, evaluate
from .mirrors import Mirrors
from .quasi_newton import QuasiNewton
from .settings import DEFAULT_FLOW_DT, Settings
from .sphere import Sphere, peak

# Residuals, in units of the state's scale of energy times its largest amplitude.
DEFAULT_TOLERANCE = 2e-11
NEARLY_THERE = 1e-5
MEANINGLESS = 1e-3
# Every so many iterations, it looks for a collapse, a flat turn, and a residual that rounding holds up.
PATIENCE = 50
MOST_MOVES = 16
# With the default tolerance and many minima, it is also over when so many iterations gain this little energy.
SETTLING, SETTLED_GAIN, SETTLED_RESIDUAL = 250, 1e-10, 1e-6
# A well is empty if ψ in it is below this share of its peak.
EMPTY = 1e-3


@dataclass(eq=False)
class GroundState(State):
    """A converged state. `residual` is the largest entry of Hψ − μψ, and `minima` are the energies of all found."""

    iterations: int = 0
    residual: float = inf
    minima: list[float] = field(default_factory=list)


class Descent:
    """Call `step` until `converged`, and then `result`. All are collective, and raise if it fails.

    It works in `psi`, if that has the right type. Without a `memory` it begins anew, and scales `psi` to the mass.
    """

    def __init__(
        self, model: Model, psi: Array, settings: Settings, iteration: int = 0, memory: Memory | None = None
    ) -> None:
        self.settings, self._is_convex = settings, has_one_minimum(model)
        self._was_at_floor = False
        sphere, has_real_operator = (
            Sphere(model, settings.mass),
            not (model.rotation or model.matrix("rabi").imag.any()),
        )
        is_real = has_real_operator and not (np.iscomplexobj(psi) and model.grid.largest(psi.imag))
        psi = np.ascontiguousarray(psi.real if is_real else psi.astype(complex, copy=False))
        if memory is None:
            sphere.rescale(model.clear_walls(psi))
        arguments = (model, psi, sphere, iteration, memory or Memory())
        self.minimiser: Minimiser = (
            QuasiNewton(*arguments)
            if settings.method == "cg"
            else GradientFlow(*arguments, settings.dt or DEFAULT_FLOW_DT)
        )
        self._numbers, self._flat = self.minimiser.memory.numbers, Flat(self.minimiser)
        if "has_begun" not in self._numbers and not self._is_convex:
            self._flat.hold_shifts()
        self._numbers["has_begun"] = 1

    @property
    def unit(self) -> float:
        """The size of the terms in Hψ − μψ."""
        return self.minimiser.point.scale * self.minimiser.amplitude

    @property
    def tolerance(self) -> float:
        # The rounding floor is an estimate, so it rises slowly in a search that does not reach it.
        floor = self._rounding_floor() * min(1 + self.minimiser.iteration / 20, 50)
        return self.settings.tolerance or max(DEFAULT_TOLERANCE * self.unit, floor)

    @property
    def converged(self) -> bool:
        minimiser, tolerance = self.minimiser, self.tolerance
        if self._numbers.get("has_settled"):
            return True
        if minimiser.error > tolerance or self._numbers.get("inspections"):
            return False
        if not minimiser.held or minimiser.residual <= tolerance:
            return True
        return not self._tilted() and (self.settings.tolerance is None or minimiser.error <= tolerance / 4)

    def seek_the_lowest(self) -> None:
        """The start was not the user's, so a well that it leaves empty is not empty on purpose."""
        self._numbers["inspections"] = 2

    def keep_the_symmetry(self) -> None:
        """The start is the user's, so its symmetry is on purpose."""
        minimiser, psi = self.minimiser, self.minimiser.psi
        phases = minimiser.sphere.coupling.phases
        if (phases != 1).any() and not minimiser.grid.largest(psi - psi[0]):
            # But one guess for all components says nothing of their phases, and equal ones may be the highest state's.
            psi *= minimiser.model.components.column(phases if np.iscomplexobj(psi) else phases.real)
            minimiser.go_to(psi)
        if (
            self._is_convex
            and not (np.iscomplexobj(psi) or minimiser.model.rabi)
            and minimiser.grid.minimum(psi.min()) >= 0
        ):
            return  # it leads to the one minimum
        found = Mirrors(minimiser.grid, numbers := dict[str, float]())
        found.find(symmetric := psi.copy())
        if found:
            minimiser.sphere.rescale(symmetric)
            gradient = evaluate(minimiser.model, symmetric, minimiser.sphere).gradient
            found.confirm(gradient, self.unit + minimiser.residual)
            del symmetric, gradient
        if found:
            found.impose(psi)
            minimiser.sphere.rescale(psi)
            self._numbers |= numbers
            minimiser.go_to(psi)

    def step(self) -> None:
        minimiser = self.minimiser
        if minimiser.iteration >= self.settings.iteration_limit:
            self._give_up("raise ground_state.max_iterations, or ground_state.tolerance")
        self.advance()
        if minimiser.iteration % SETTLING == 0 and not (self._is_convex or self.settings.tolerance):
            self._look_for_settling()
        if minimiser.iteration % PATIENCE == 0 and not self.converged:
            self.result()
            floor = self._rounding_floor()
            if self._was_at_floor and self.tolerance < minimiser.error < floor:
                self._give_up(f"rounding limits it on this grid, so raise ground_state.tolerance to {floor:.0e}")
            self._was_at_floor = minimiser.error < floor

    def advance(self) -> None:
        """One iteration, with no verdict on it."""
        minimiser, numbers = self.minimiser, self._numbers
        if numbers.get("inspections") and minimiser.error <= max(self.tolerance, NEARLY_THERE * self.unit):
            self._inspect()
        elif minimiser.error <= max(self.tolerance, minimiser.residual / 20) and (tilted := self._tilted()):
            numbers["moves"] = numbers.get("moves", 0) + 1
            self._flat.move(tilted)
        if minimiser.is_lopsided and minimiser.mirrors:  # the equation is not quite symmetric after all
            minimiser.mirrors.release()
            minimiser.go_to(minimiser.psi)
        minimiser.step()
        if minimiser.iteration % PATIENCE == 0 and not self._is_convex and minimiser.error < 1e-3 * self.unit:
            self._flat.hold_turns()

    def current(self) -> GroundState:
        """The present iterate, as a complex copy."""
        minimiser, state = self.minimiser, self.minimiser.point.state
        return GroundState(
            state.psi.astype(complex),
            state.nonlocal_potential,
            grid=state.grid,
            components=state.components,
            iterations=minimiser.iteration,
            residual=minimiser.residual,
        )

    def result(self) -> tuple[GroundState, Measurement]:
        state = self.current()
        measurement = measure(self.minimiser.model, state)
        refuse_collapse(measurement, "the ground state")
        return state, measurement

    def doubts(self) -> dict[str, str]:
        """The warning about a converged state's tolerance, if there is one."""
        given, residual = self.settings.tolerance, self.minimiser.residual
        if given and given > MEANINGLESS * self.unit:
            return {
                "tolerance": f"the tolerance {given:g} is too loose to mean much, since Hψ itself has a size of about "
                f"{self.unit:.1e} in these units: remove ground_state.tolerance"
            }
        if self.minimiser.held and self.settings.method == "cg" and residual > (given or MEANINGLESS * self.unit):
            return {
                "tolerance": f"the residual stays at {residual:.1e}, because the box or the mesh tilts a direction in "
                "which the state is free to move or turn: increase grid.half_width or grid.points"
            }
        return {}

    def _tilted(self) -> list[str]:
        """The held motions that are still to be made. A state is shifted only for a tolerance that the user set."""
        if self._numbers.get("moves", 0) >= MOST_MOVES:
            return []
        tilts = self._flat.tilts()
        return [
            name for name in tilts if tilts[name] > self.tolerance / 4 and (len(name) > 1 or self.settings.tolerance)
        ]

    def _look_for_settling(self) -> None:
        """A lattice has so many soft modes that the last digits of ψ would take ten thousand iterations."""
        point, numbers = self.minimiser.point, self._numbers
        gain, numbers["energy"] = numbers.get("energy", inf) - point.energy, point.energy
        is_small = self.minimiser.error < SETTLED_RESIDUAL * self.unit and not numbers.get("inspections")
        numbers["has_settled"] = is_small and gain < SETTLED_GAIN * point.scale * self.minimiser.sphere.mass

    def _inspect(self) -> None:
        """A ground state is positive where the total potential is below μ, but for a Rabi matrix's phases.

        A state that is zero or negative there may be a saddle, with a residual too small to show it. Then the first
        inspection fills those places, and the second mends the signs.
        """
        minimiser, model, left = self.minimiser, self.minimiser.model, self._numbers.pop("inspections")
        psi, coupling, column = minimiser.psi, minimiser.sphere.coupling, model.components.column
        if model.rotation or coupling.is_frustrated:
            return
        least = EMPTY * column([peak(model.grid, part) for part in model.grid.split(psi)])
        state, levels = minimiser.point.state, np.array(minimiser.point.levels)
        if model.rabi:
            levels -= model.rabi.expectations(state, ()) / [model.grid.inner(part, part) or 1.0 for part in psi]
        lacking = model.total_potential(state) < column(levels)
        lacking &= (psi * column(coupling.phases.conj())).real < (least if left > 1 else -least)
        if model.grid.maximum(float(model.clear_walls(lacking).any())):
            psi[...] = (np.abs(psi) + 30 * least * lacking) * column(coupling.phases)
            minimiser.sphere.rescale(psi)
            minimiser.forget()
            minimiser.go_to(psi)
            self._numbers["inspections"] = left - 1
            self._numbers.pop("speed", None)

    def _rounding_floor(self) -> float:
        """The error that rounding in ψ alone causes in Hψ, with some room."""
        minimiser = self.minimiser
        stiffness = minimiser.model.kinetic.largest + abs(minimiser.point.chemical_potential)
        return 4 * float(np.finfo(float).eps) * stiffness * minimiser.amplitude

    def _give_up(self, remedy: str) -> None:
        minimiser, measurement = self.minimiser, self.result()[1]  # a collapse is the better explanation
        faults = "".join(f". Also, {text}" for text in grid_warnings(minimiser.model, measurement).values())
        error = max(minimiser.error, minimiser.residual if minimiser.held else 0)
        raise NumericsError(
            f"the ground state did not converge in {minimiser.iteration} iterations: the residual is "
            f"{error:.1e}, and the tolerance {self.tolerance:.2g}; {remedy}{faults}"
        )
