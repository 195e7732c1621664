"""The paper's numerical examples. Everything here is collective."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from math import pi

import numpy as np

from ..api import evolve, ground_state
from ..arrays import Array, squared_norm
from ..errors import Collapsed
from ..grid import Grid
from ..hamiltonian.health import CHECKS
from ..model import Model, State
from ..numerics.convolution import Convolution
from ..numerics.convolution.direct import Direct
from ..numerics.convolution.radial import radial_potential
from ..numerics.kernels import KERNELS
from ..numerics.parallel.regridding import thinned
from ..numerics.parallel.world import Comm
from .exact import flat_gaussian_potential, round_gaussian_potential
from .tables import Setup

# These are the time steps of the sixth-order scheme, by dimension. Its error is then below rounding.
REFERENCE_STEP = {2: 1 / 400, 3: 1 / 96}


def reference_of(setup: Setup) -> Setup | None:
    """Return the "exact" solution that an error refers to: free space on the same box, with a finer mesh and step."""
    if setup.problem not in ("ground-state", "dynamics"):
        return None
    # A mesh of 1/8 is exact to 1e-12 or better, and 1/16 to rounding.
    finer = setup.method == "nufft" and (setup.dimension == 2 or setup.h == 1 / 8)
    return replace(setup, method="nufft", h=1 / 16 if finer else 1 / 8, dt=0.0, margin=0)


class Examples:
    """This class computes setups on one communicator. It keeps the last reference solution for the next setup."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._reference: tuple[object, Grid, State] | None = None

    def compute(self, setup: Setup) -> dict[str, float]:
        if setup.method == "fdm":
            return {"potential": _radial_error(setup)}
        if setup.problem == "potential":
            grid, computed, exact = potentials(setup, self._comm)
            return {"potential": _relative_error(setup, grid, computed, exact)}
        grid = _grid(setup, self._comm)
        if setup.problem == "timing":
            return _timing(setup, grid)
        if setup.problem == "energies":
            values = _solve(setup, grid).observables
            interaction = values["interaction_energy"] if setup.kernel == "coulomb" else setup.beta / (4 * pi)
            virial = 2 * values["kinetic_energy"] - 2 * values["potential_energy"] + interaction
            return values | {"virial": virial}
        fine, reference = self._reference_for(setup, grid)
        state = _solve(setup, grid)
        psi = thinned(reference.psi, fine.layout, grid.points)
        potential = thinned(reference.nonlocal_potential, fine.layout, grid.points)
        return {
            "psi": _relative_error(setup, grid, state.psi, psi),
            "density": _relative_error(setup, grid, np.abs(state.psi) ** 2, np.abs(psi) ** 2),
            "potential": _relative_error(setup, grid, state.nonlocal_potential, potential),
        }

    def _reference_for(self, setup: Setup, grid: Grid) -> tuple[Grid, State]:
        wanted = reference_of(setup)
        assert wanted
        if self._reference is None or self._reference[0] != (wanted, grid.process_grid):
            self._reference = None
            fine = Grid(wanted.L, (wanted.points,) * wanted.dimension, self._comm, grid.process_grid)
            self._reference = ((wanted, grid.process_grid), fine, _solve(wanted, fine))
        return self._reference[1:]


def _grid(setup: Setup, comm: Comm) -> Grid:
    return Grid([setup.L] * (setup.dimension - 1) + [setup.L / setup.gamma], setup.points, comm)


def _stretched_square(x: tuple[Array, ...], factor: float) -> Array:
    return squared_norm([*x[:-1], factor * x[-1]])


def _density(setup: Setup, grid: Grid) -> Array:
    return grid.sample(lambda *x: np.exp(-_stretched_square(x, setup.gamma) / setup.sigma**2), "density")


def potentials(setup: Setup, comm: Comm) -> tuple[Grid, Array, Array]:
    """Return the grid, the computed potential and the exact one, for examples 2.1 to 2.3."""
    grid = _grid(setup, comm)
    solver_grid = _grid(replace(setup, gamma=1), comm) if setup.cubic_wavenumbers else grid
    computed = Convolution(solver_grid, KERNELS[setup.kernel](), setup.method)(_density(setup, grid))

    def exact(*x: Array) -> Array:
        if setup.gamma != 1:
            return flat_gaussian_potential(x, setup.sigma, setup.gamma)
        return round_gaussian_potential(setup.kernel, len(x), np.sqrt(squared_norm(x)), setup.sigma)

    return grid, computed, grid.sample(exact, "the exact potential")


def _radial_error(setup: Setup) -> float:
    r, u = radial_potential(lambda r: np.exp(-((r / setup.sigma) ** 2)), setup.dimension, setup.L, setup.points // 2)
    exact = round_gaussian_potential(setup.kernel, setup.dimension, r, setup.sigma)
    return float(np.abs(u - exact).max() / np.abs(exact).max())


def _timing(setup: Setup, grid: Grid) -> dict[str, float]:
    direct = Direct(grid, KERNELS[setup.kernel](), 1e-14)
    density = _density(setup, grid)

    def least_seconds(action: Callable[[], object]) -> float:
        times = []
        for _ in range(5):
            started = time.perf_counter()
            action()
            times.append(grid.maximum(time.perf_counter() - started))
        return min(times)

    near = least_seconds(lambda: direct.near(density, np.empty_like(density)))
    far = least_seconds(lambda: direct.far(density))
    return {"fft": near, "nufft": far, "total": near + far}


def _solve(setup: Setup, grid: Grid) -> State:
    """Solve examples 3.1 to 3.3, and 4.1 to 4.3."""
    model = Model(
        grid,
        potential=lambda *x: _stretched_square(x, setup.omega) / 2,
        interaction=Convolution(grid, KERNELS[setup.kernel](), setup.method),
        beta=setup.beta,
    )
    psi = grid.sample(lambda *x: np.exp(-np.minimum(squared_norm(x) / 2, 100)), "psi")
    if setup.problem == "dynamics":
        if setup.dt == 0:
            return evolve(model, psi, setup.t, REFERENCE_STEP[setup.dimension], scheme="blanes-moan6")
        return evolve(model, psi, setup.t, setup.dt, scheme="yoshida4")
    return _ground_state(model, psi, polished=setup.method == "nufft")


def _ground_state(model: Model, guess: Array, *, polished: bool) -> State:
    """Find the ground state. If it is to be `polished`, Newton's method goes on until only rounding is left.

    Some published errors are near 1e-15.
    """
    iterates: deque[State] = deque(maxlen=1)
    try:
        state = ground_state(model, guess, callback=iterates.append, ignore=CHECKS)
    except Collapsed:
        return iterates[0]  # the paper also lists meshes so coarse that the state is hardly wider than a cell
    return ground_state(model, state, method="newton", ignore=CHECKS) if polished else state


def _relative_error(setup: Setup, grid: Grid, computed: Array, exact: Array) -> float:
    error = np.abs(computed - exact)
    for x, side, h in zip(grid.coordinates, grid.half_width, grid.spacing, strict=True):
        error *= np.abs(x) < side - (setup.margin - 0.5) * h
    return grid.highest(error) / grid.maximum(np.abs(exact).max())
