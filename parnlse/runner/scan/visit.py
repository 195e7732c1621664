"""What a run must know of the scan that it is a point of."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...grid import Box
from ...hamiltonian import Hamiltonian
from ...initial.shapes import total_density
from ...parallel.world import Comm
from ...solvers import GroundStateTask
from ...storage.folder import Folder
from ..console import Console
from ..driver import Options
from ..run import Run
from ..starts import Origin, Start


@dataclass(frozen=True)
class Visit:
    value: float
    name: str
    comm: Comm  # of its team
    folder: Folder | None
    options: Options
    console: Console
    follows: bool
    source: str  # the name of the point that it starts from, if there is one
    source_is_a_minimum: bool

    def followed(self, run: Run, origin: Origin | None) -> Run:
        """The run as the scan needs it. `origin` is the source's ground state."""
        first, *others = run.tasks
        if not (self.follows and isinstance(first, GroundStateTask)):
            return run
        if origin is None:
            return replace(run, tasks=[replace(first, leaves_saddles=True), *others])
        first = replace(first, has_guess=True, leaves_saddles=True, follows_a_minimum=self.source_is_a_minimum)
        return replace(run, start=Start(_Neighbour(origin), time=run.start.time), tasks=[first, *others])


class _Neighbour(Origin):
    """A ground state at another value. A component that was empty there takes the shape of the others."""

    def __init__(self, origin: Origin) -> None:
        self._origin, self.is_complex = origin, origin.is_complex

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        grid, psi = hamiltonian.grid, self._origin.psi(hamiltonian)
        for part in grid.split(psi):
            if not grid.largest(part):
                part += np.sqrt(total_density(grid, psi))
        return psi

    def extra_bytes(self, box: Box, count: int) -> float:
        return self._origin.extra_bytes(box, count)
