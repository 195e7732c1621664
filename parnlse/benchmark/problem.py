"""The problem that is timed: a Gaussian in a harmonic trap, with the Coulomb term."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, squared_norm
from ..convolution import DEFAULT_TOLERANCE, Convolution
from ..grid import Grid
from ..kernels import Coulomb
from ..model import Model
from ..parallel.world import Comm
from ..solvers.clock import Clock
from ..solvers.splitting import Splitting

HALF_WIDTH, BETA, DT = 8.0, 5.0, 1e-3


def trap(*x: Array) -> Array:
    return squared_norm(x) / 2


def gaussian(*x: Array) -> Array:
    return np.exp(-trap(*x))


class Problem:
    """Creating one is the whole set-up of a run. Collective."""

    def __init__(
        self, points: Sequence[int], comm: Comm, method: str = "nufft", tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        self.grid = Grid(HALF_WIDTH, points, comm)
        self.convolution = Convolution(self.grid, Coulomb(), method, tolerance)
        self.model = Model(self.grid, potential=trap, interaction=self.convolution, beta=BETA)
        self.state = self.model.state(self.grid.sample(gaussian, "psi", complex))
        self._splitting = Splitting(self.model, self.state, Clock(DT), "strang")

    def step(self) -> None:
        self._splitting.step()

    def kinetic(self) -> None:
        self._splitting.drift(self.state.psi, 0.0, DT, lambda rows: None)

    def convolve(self) -> None:
        self.convolution.of_wave_function(self.state.psi, self.state.nonlocal_potential)

    def phase(self) -> None:
        for rows in self.grid.layout.slabs:
            self._splitting.kick(DT / 2, rows, twice=True)
