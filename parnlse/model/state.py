"""The states that users get: the solvers' own, with analyses, pictures and files."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis import Place
from ..analysis.distributed import densities_of, density_powers, plain_waves
from ..analysis.interpolation import advanced
from ..analysis.momenta import PlainTransform
from ..analysis.shells import Patch, Shells
from ..arrays import Array
from ..errors import InputError
from ..files import atomic
from ..files.states.probe import objection_to_mpi_io
from ..files.states.state_file import write_state
from ..formulas import Units
from ..formulas.display import Display, present_units
from ..grid import Grid
from ..numerics.parallel.world import on_root
from ..operators import Wave
from ..plotting import Plottable
from ..solvers.excitations.modes import WaveWithModes
from ..solvers.ground.descent import GroundWave


@dataclass(eq=False, repr=False)
class State(Wave, Plottable):
    """This rank's blocks of ψ and of U ∗ |ψ|² (without β), with the observables once they are measured.

    With `components`, ψ has a leading axis for them, and the potential is that of Σ charge × |ψ|².
    """

    def __repr__(self) -> str:
        facts = self._facts() if self.grid else {"time": f"{self.time:g}"}
        shown = ("time", "points", "kind", "energy", "mass", "frequencies")
        return f"<{type(self).__name__}: {', '.join(f'{name} {facts[name]}' for name in shown if name in facts)}>"

    def _facts(self) -> dict[str, str]:
        display = Display(self.units)
        facts = super()._facts()
        if getattr(self, "kind", ""):
            facts["kind"] = self.kind  # type: ignore[attr-defined]
        for name in ("mass", "energy", "chemical_potential", "rms_x", "rms_y", "rms_z", "peak_density"):
            if name in self.observables:
                facts[name] = display.of_observable(name, len(self.axes)).text(self.observables[name], 7)
        if isinstance(self, WaveWithModes):
            facts["frequencies"] = display.frequency.listing(self.frequencies, 5)
        return facts | ({"warnings": str(len(self.warnings))} if self.warnings else {})

    def _own_axes(self) -> Sequence[Array]:
        return [x.ravel() for x in self._grid.coordinates]

    @property
    def _grid(self) -> Grid:
        if self.grid is None:
            raise InputError("this state has no grid: set its attribute grid")
        return self.grid

    @property
    def axes(self) -> tuple[Array, ...]:
        return self._grid.axes

    @property
    def boundary(self) -> tuple[str, ...]:
        return self._grid.boundary

    def _slabs(self) -> Iterator[tuple[Place, Place]]:
        first, *others = self._grid.local_slices
        for rows in self._grid.layout.slabs:
            yield (rows,), (slice(first.start + rows.start, first.start + rows.stop), *others)

    def _waves(self, transforms: Mapping[int, PlainTransform], component: int) -> Iterator[tuple[Place, Array]]:
        layout = self._grid.layout
        if not self.carrier:
            yield from plain_waves(self._grid, layout.split(self.psi)[component], list(transforms))
            return
        values = np.ascontiguousarray(layout.split(self.psi)[component], complex)
        for axis, transform in transforms.items():
            values, layout = layout.mapped(values, axis, transform.wavenumbers.size, partial(transform, component))
        yield layout.slices, values

    def _parts(self, selection: slice) -> list[Array]:
        psi = np.ascontiguousarray(self.psi, np.promote_types(self.psi.dtype, np.complex64))
        return self._grid.split(psi)[selection]

    def _densities(self, selection: slice) -> Iterator[tuple[Place, Array]]:
        parts = self._parts(selection)
        for (rows,), place in self._slabs():
            yield place, densities_of(parts, rows)

    def _densities_between(self, selection: slice, axis: int, cells: float) -> Iterator[tuple[Place, Array]]:
        layout = self._grid.layout
        further = partial(advanced, axis=1, cells=cells)
        parts = [layout.mapped(part, axis, layout.shape[axis], further)[0] for part in self._parts(selection)]
        for (rows,), place in self._slabs():
            yield place, densities_of(parts, rows)

    def _density_powers(self, selection: slice) -> Iterator[Patch]:
        return density_powers(self._grid, self._parts(selection))

    def _add_to_shells(self, shells: Shells, block: Patch) -> None:
        shells.add_by_the_compiled_loop(block)

    def _gather_from_all_ranks(self, values: Array) -> list[Array]:
        return list(self._grid.comm.allgather(values))

    def _total(self, values: Array) -> Array:
        return np.asarray(self._grid.total(values))

    @property
    def units(self) -> dict[str, Any]:
        return self.grid.units.sizes() if self.grid and self.grid.units else {}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a state file, which `pn.load` opens and any run can start from. Collective."""
        grid = self._grid
        file = Path(path)
        if on_root(grid.comm, file.is_dir):
            raise InputError(f"cannot save a state as {file}, which is a folder")
        on_root(grid.comm, lambda: atomic.make_folder(file.parent))
        collectively = objection_to_mpi_io(file.parent, grid.comm) is None and ":" not in file.name
        blocks = (self.psi.astype(np.promote_types(self.psi.dtype, np.complex64), copy=False), self.nonlocal_potential)
        stage = "dynamics" if self.step or self.time else "ground_state"
        record = {"stage": stage, "units": self.units, "noise_history": self.noise_history.to_json()}
        if isinstance(self, WaveWithModes) and self.bands:
            record["excitations"] = {"bands": self.bands.to_json()}
        run = json.dumps(record)
        moment: dict[str, Any] = {"time": self.time, "step": self.step, "run": run, "modes": self.extras()}
        write_state(
            file, grid, *blocks, components=self.components, carrier=self.carrier, collectively=collectively, **moment
        )


@dataclass(eq=False, repr=False)
class GroundState(GroundWave, State):
    """A converged state. `residual` is the largest entry of Hψ − μψ, and `minima` are the energies of all found."""

    __repr__ = State.__repr__


@dataclass(eq=False, repr=False)
class Excitations(WaveWithModes, State):
    """A stationary state with its modes. `u` and `v` are this rank's blocks, indexed [mode, …]."""

    __repr__ = State.__repr__


def public(wave: Wave, units: Units | None = None) -> State:
    """Return the same state for a user. It shares the arrays and the observables.

    Its grid gets the units of its model, by default those of the run, since only they know what a mass of 1 is.
    """
    kind: type[State] = State
    if isinstance(wave, GroundWave):
        kind = GroundState
    elif isinstance(wave, WaveWithModes):
        kind = Excitations
    state = kind(**{each.name: getattr(wave, each.name) for each in fields(wave)})
    units = units or present_units()
    if units and state.grid and state.units and state.units != units.sizes():
        state.grid = state.grid.with_units(units)
    return state
