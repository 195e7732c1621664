"""A step is compared with these two baselines. Both run on one rank."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import along
from ..grid import Grid
from ..numerics.parallel import library
from ..numerics.parallel.world import ALONE
from .problem import BETA, DT, HALF_WIDTH, gaussian, trap


def yardstick(points: Sequence[int], *, in_place: bool) -> Callable[[], object]:
    """Return a serial FFTW_MEASURE forward and backward complex transform."""
    from mpi4py_fft import fftw

    values = fftw.aligned(tuple(points), dtype=complex)
    modes = values if in_place else fftw.aligned_like(values)
    options = {"axes": tuple(range(len(points))), "flags": (fftw.FFTW_MEASURE,), "threads": 1}
    forward = fftw.fftn(values, output_array=modes, **options)
    backward = fftw.ifftn(modes, output_array=values, **options)
    values[...] = 0  # unscaled transforms would overflow anything else, and take the same time
    return lambda: (forward(), backward())


def plain_step(points: Sequence[int]) -> Callable[[], None]:
    """Return a Strang step as one would first write it, with PFFT on the doubled grid and NumPy.

    Its Coulomb symbol is that of the doubled periodic box: the cost is the same as with the exact table.
    """
    from mpi4py_fft import PFFT

    grid = Grid(HALF_WIDTH, points, ALONE)
    comm = library.started().COMM_SELF
    single = PFFT(comm, grid.points, dtype=complex)
    doubled = PFFT(comm, [2 * n for n in points], dtype=float)

    def squared_wavenumbers(shape: Sequence[int], factor: int) -> np.ndarray:
        lines = [2 * np.pi * np.fft.fftfreq(factor * n, h) for n, h in zip(points, grid.spacing, strict=True)]
        return np.asarray(sum(along(k[: shape[i]] ** 2, i, len(shape)) for i, k in enumerate(lines)))

    propagator = np.exp(-0.5j * DT * squared_wavenumbers(points, 1))
    symbol = squared_wavenumbers(doubled.forward.output_array.shape, 2)
    symbol.flat[0] = np.inf
    symbol **= (1 - len(points)) / 2
    potential = trap(*grid.coordinates)
    psi = gaussian(*grid.coordinates).astype(complex)
    padded = np.zeros([2 * n for n in points])
    inside = tuple(slice(n) for n in points)

    def step() -> None:
        psi[...] = single.backward(single.forward(psi) * propagator)
        padded[inside] = np.abs(psi) ** 2
        u = doubled.backward(doubled.forward(padded) * symbol)[inside]
        psi[...] *= np.exp(-1j * DT * (potential + BETA * u))

    return step
