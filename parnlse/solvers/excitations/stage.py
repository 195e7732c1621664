"""The stage that finds the lowest modes, and then their bands."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, isfinite, log
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...arrays import Array
from ...errors import NotConverged
from ...formulas.display import shown
from ...hamiltonian import Hamiltonian
from ...operators import Wave
from ..stage import Files, Saved, Stage
from ..task import Position
from .band_search import BandSearch
from .coarse_modes import coarse_modes
from .iteration import Iteration
from .linearised import DOUBTFUL_STATE, Hessian
from .modes import SPECTRUM, WaveWithModes, excitations_of
from .settings import ModeSettings

# The default tolerance is in units of the state's scale of energy. The error of a frequency goes with its square.
DEFAULT_TOLERANCE = 1e-7


class BogoliubovStage(Stage):
    name = "excitations"
    # More modes, or dynamics, can follow from the last checkpoint.
    files = Files("modes", None, name, checkpoint_at_start=True, checkpoint_on_failure=True, checkpoint_at_end=True)

    def __init__(self, hamiltonian: Hamiltonian, settings: ModeSettings, position: Position) -> None:
        psi = position.take_state().psi
        record = position.record
        saved = position.take_saved()
        if record.stage != self.name:
            saved = Saved()
        self.hamiltonian = hamiltonian
        self.record = record
        self.resumed = bool(saved.fields)
        self._settings = settings
        self._threads = ThreadpoolController()
        self._count: int = saved.numbers.get("iteration", 0)
        self._rounds: int = saved.numbers.get("rounds", 0)  # of the bands
        self._saved_bands: dict[str, Any] = saved.numbers.get("bands", {})
        self._bands: BandSearch | None = None
        self._grids = position.grids
        self.hamiltonian, psi = self._grids.for_modes(hamiltonian, psi, settings.modes, resumed=self.resumed)
        self._begin(psi, saved)
        self._begin_the_bands()
        self._result: WaveWithModes | None = None
        record.stage = self.name
        record.excitations = {}
        record.warnings = {check: text for check, text in record.warnings.items() if not check.endswith(" of a mode")}

    def _begin(self, psi: Array, saved: Saved) -> None:
        hessian = Hessian(self.hamiltonian, psi)
        hessian.mesh_noise = min(hessian.mesh_noise, self._grids.mesh_noise or inf)
        self._hessian = hessian
        tolerance = self._settings.tolerance or max(DEFAULT_TOLERANCE * hessian.scale, hessian.rounding)
        accuracy = 0.0 if self._settings.tolerance else self._grids.accuracy_of_modes
        with self._threads.limit(limits=1):  # threads would change the rounding
            self._iteration = Iteration(hessian, self._settings.modes, tolerance, saved, accuracy, is_checked=True)

    @property
    def count(self) -> int:
        return self._count + self._rounds

    @property
    def has_the_modes(self) -> bool:
        return self._iteration.is_done and self._grids.holds_the_modes

    @property
    def is_finished(self) -> bool:
        return self._bands.is_finished if self._bands else self.has_the_modes

    def advance(self) -> None:
        if self._bands:
            self._rounds += 1
            with self._threads.limit(limits=1):
                self._bands.advance()
        else:
            self._iterate()
            self._begin_the_bands()

    def _begin_the_bands(self) -> None:
        if self._settings.wavevectors and self.has_the_modes:
            grids = self._grids
            self._bands = BandSearch(
                self._iteration, self._settings, grids.accuracy_of_modes, grids.band_check, self._saved_bands
            )

    def _iterate(self) -> None:
        iteration = self._iteration
        if self._count >= self._settings.max_iterations:
            remedy = "raise excitations.max_iterations or excitations.tolerance"
            if iteration.unstable > self._settings.modes:
                remedy += f", or excitations.modes, since at least {iteration.unstable} lower the energy or grow"
            raise NotConverged(
                f"the modes did not converge in {self._count} iterations: the residual is {iteration.error:.1e}, and "
                f"the tolerance {iteration.tolerance:.2g}; {remedy}"
            )
        with self._threads.limit(limits=1):
            if self._count == 0:
                iteration.step(coarse_modes(self._hessian, self._settings.modes))
            else:
                better = self._grids.better_for_modes(iteration, self._settings.modes)
                if better:
                    del iteration
                    self._go_on_from(*better)
                elif not self.has_the_modes:
                    iteration.step()
        self._count += 1

    def _go_on_from(self, hamiltonian: Hamiltonian, psi: Array, starts: list[list[Array]]) -> None:
        del self._iteration  # its arrays go before the new ones come
        self.hamiltonian = hamiltonian
        self._begin(psi, Saved())
        self._iteration.step(starts if len(starts) == len(self._iteration.sectors) else None)

    def conclude(self) -> None:
        with self._threads.limit(limits=1):
            self._result = excitations_of(self._iteration, self._settings.modes)
        spectrum = {name: getattr(self._result, name).tolist() for name in SPECTRUM}
        self.record.excitations = spectrum | {
            "zero_modes": self._iteration.zero_modes,
            "iterations": self._count,
            "applications": round(self._iteration.applications),
        }
        if self._bands:
            self._result.bands = self._bands.result()
            findings = self._bands.findings.values()
            work = {"applications": round(sum(each.applications for each in findings))}
            self.record.excitations["bands"] = self._result.bands.to_json() | work
            if self.record.grid:
                errors = [self.record.grid.estimated_error or 0.0, *(each.error for each in findings)]
                self.record.grid.estimated_error = max(errors)

    def look(self) -> Wave:
        state = self._result or replace(self._hessian.state, psi=self._hessian.psi.astype(complex))
        state.observables = self._hessian.observables | self._grids.observables(self.hamiltonian, state)
        state.warnings = list(self.record.warnings.values())
        return state

    def save(self) -> Saved:
        saved = self._iteration.saved()
        saved.numbers["iteration"] = self._count
        saved.numbers["rounds"] = self._rounds
        saved.numbers["bands"] = self._bands.saved() if self._bands else self._saved_bands
        return saved

    @property
    def saves_little(self) -> bool:
        return self._count == 0

    def needs_a_check(self, intervals: Sequence[float | None]) -> bool:
        return False

    def health(self) -> dict[str, str]:
        assert self._result
        found = self._grids.mode_warnings(self.hamiltonian, self._result)
        if self._bands:
            found = {check: f"at the centre of the zone, {message}" for check, message in found.items()}
            found = self._bands.warnings() | found
        if self._hessian.residual > DOUBTFUL_STATE:
            found["tolerance"] = (
                f"the state is stationary only to {self._hessian.residual:.0e} of its scale, and the frequencies are "
                "no better: reduce ground_state.tolerance"
            )
        hessian = self._hessian
        iteration = self._iteration
        non_rigid = [mode for mode in iteration.zeros if not mode.is_rigid]
        soft = [mode for mode in non_rigid if mode.stiffness > hessian.rounding]
        if soft:
            found["tolerance and softness"] = (
                f"a mode with a frequency of about {max(abs(mode.frequency) for mode in soft):.2g} was left out, since "
                "the state is not exact enough to tell it from a zero mode: give a smaller ground_state.tolerance"
            )
        elif non_rigid and self.hamiltonian.components.count == 1:  # only a mixture has further symmetries
            found["tolerance and softness"] = (
                f"the list lacks {len(non_rigid)} of the modes, whose frequency is zero to rounding although no "
                "symmetry asks for that. Tunnelling between deep wells is such a mode"
            )
        if any(not mode.is_stable and mode.stiffness < hessian.mesh_noise for mode in iteration.wanted):
            found["resolution and stability"] = (
                "a mode grows or lowers the energy so weakly that the mesh or the box may be the cause: see whether it "
                "stays with more grid.points and a larger grid.half_width"
            )
        return {f"{check} of a mode": message for check, message in found.items()}

    def progress(self) -> tuple[str, float]:
        if self._bands:
            done = len(self._bands.findings)
            return f"excitations: {done} of {self._bands.total} wavevectors", done / self._bands.total
        iteration = self._iteration
        scale = self._hessian.scale
        wanted = self._settings.modes
        residuals = [mode.residual for mode in iteration.wanted[:wanted] if isfinite(mode.residual)]
        digits = [log(scale / np.clip(each, iteration.tolerance, scale)) for each in residuals]
        done = sum(each <= iteration.tolerance for each in residuals)
        label = f"excitations: iteration {self._count}, {done} of {wanted} modes, residual {iteration.error:.1e}"
        return label, sum(digits) / wanted / max(log(scale / iteration.tolerance), 1)

    def outcome(self) -> str:
        assert self._result
        frequencies = self._result.frequencies
        rates = self._result.growth_rates
        display = shown()
        digits = 6 if display.units else 9
        listed = (
            display.frequency.text(value, digits) + (f" (grows at {display.rate.text(rate, 6)})" if rate else "")
            for value, rate in zip(frequencies, rates, strict=True)
        )
        line = f"excitations: frequencies {', '.join(listed)}"
        bands = self._result.bands
        if bands:
            speeds = [display.speed.text(speed, 6) if isfinite(speed) else "none" for speed in bands.sound_speeds]
            line += f"\nbands: {len(bands.wavevectors)} wavevectors, speeds of sound {', '.join(speeds) or 'none'}"
            frequencies = np.append(frequencies, bands.frequencies)
            rates = np.append(rates, bands.growth_rates)
        if rates.any():
            return f"{line}\nthe state is unstable"
        if frequencies.min() < 0:
            return f"{line}\nthe state is not a minimum of the energy"
        return line
