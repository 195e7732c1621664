"""A visit tells a run what it must know of the scan that it is a point of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isclose, sqrt
from typing import Any

import numpy as np

from ...arrays import Array
from ...box import Box
from ...errors import Collapsed, DensityOutOfRange, InputError
from ...files.results.folder import Folder
from ...formulas.display import time_text
from ...hamiltonian import Hamiltonian
from ...initial.shapes import total_density
from ...numerics.parallel.world import Comm, on_root
from ...solvers import GroundStateTask
from ...terms.energy_density import TooDense
from ..console import Console
from ..first_state import Start
from ..lifecycle import Options
from ..origins import Extent, Origin
from ..run import Run
from .plan import ScanPoint

# Each term of an extrapolation must be below this share of the one before.
SHRINKING = 0.4


@dataclass(frozen=True)
class Visit:
    value: float
    name: str
    comm: Comm  # of its team
    folder: Folder | None
    options: Options
    console: Console
    follows: bool
    sources: Sequence[ScanPoint]  # the point that it starts from, if there is one, and those before it on its branch

    @property
    def started_from(self) -> str:
        return self.sources[0].name if self.sources else ""

    def require_end(self, summary: Mapping[str, Any], t_end: float) -> None:
        """Refuse a point that someone has extended by itself, since the table would mix two times."""
        reached = summary.get("dynamics", {}).get("time", t_end)
        if reached > t_end and not isclose(reached, t_end):
            raise InputError(
                f"{self.name} has gone on to t = {time_text(reached)}, but all points must end alike: raise the scan's "
                "dynamics.t_end to that, or move the point's folder away"
            )

    def past_the_range(self, error: DensityOutOfRange) -> dict[str, Any]:
        """Record that the point has collapsed, since its density has left a formula's range. Collective.

        Return the point's summary, or without a folder those of its entries that tell of the failure.
        """
        if not isinstance(error, TooDense):  # the formula is at fault
            raise InputError(f"at {self.name}: {error}") from None
        failure = {
            "status": "failed",
            "reason": str(error),
            "exit_status": Collapsed.status,
            "failure": Collapsed.failure,
        }
        folder = self.folder
        if not folder:
            return failure
        stored = on_root(self.comm, folder.read_summary)
        if not stored:  # the user's own start lies outside the range
            raise error
        on_root(self.comm, lambda: folder.write_summary(stored | failure))
        return stored | failure

    def followed(self, run: Run, origin_of: Callable[[str], Origin]) -> Run:
        """Return the run as the scan needs it. `origin_of` gives the ground state of a point, by its name."""
        first, *others = run.tasks
        if not (self.follows and isinstance(first, GroundStateTask)):
            return run
        if not self.sources:
            return replace(run, tasks=[replace(first, leaves_saddles=True), *others])
        first = replace(
            first, has_guess=True, leaves_saddles=True, follows_a_minimum=self.sources[0].state == "minimum"
        )
        if self.sources[0].state == "saddle" and first.settings.method == "cg":  # a descent might slide off it
            first = replace(first, settings=replace(first.settings, method="newton"))
        origin = _Extrapolated([(each.value - self.value, origin_of(each.name)) for each in self.sources])
        return replace(run, start=Start(origin, time=run.start.time), tasks=[first, *others]).sized(self.comm)


class _Extrapolated(Origin):
    """Extrapolate by Newton's polynomial through the ground states at these distances, the nearest first.

    The distances are from the point's value. The polynomial ends where its terms cease to shrink, as they do at a jump
    or near the end of a branch.
    """

    def __init__(self, states: Sequence[tuple[float, Origin]]) -> None:
        self._states = states
        _, self._nearest = states[0]
        self.is_complex = self._nearest.is_complex

    def own_grid(self) -> Extent | None:
        return self._nearest.own_grid()

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        grid = hamiltonian.grid
        places = [place for place, _ in self._states]
        differences: list[Array] = []
        sizes = list[float]()
        weights = np.cumprod([1.0, *np.negative(places)])
        for place, origin in self._states:
            values = origin.psi(hamiltonian)
            if not grid.largest(values.imag):
                values = values.real.copy()
            for earlier, difference in zip(places, differences, strict=False):
                values = (values - difference) / (place - earlier)
            sizes.append(abs(weights[len(sizes)]) * sqrt(grid.inner(values, values)))
            if differences and not sizes[-1] < SHRINKING * sizes[-2]:
                break
            differences.append(values)
        if len(differences) == 2:  # a slope alone may be that of a jump
            del differences[1]
        psi = np.zeros(hamiltonian.shape, complex)
        for weight, difference in zip(weights, differences, strict=False):
            psi += weight * difference
        for part in grid.split(psi):  # a component that was empty takes the shape of the others
            if not grid.largest(part):
                part += np.sqrt(total_density(grid, psi))
        return psi

    def extra_bytes(self, box: Box, count: int) -> float:
        own = (len(self._states) + 1) * count * (16 if self.is_complex else 8)
        return own + self._nearest.extra_bytes(box, count)
