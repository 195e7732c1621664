"""Two levels where the coarse grid has fewer planes than there are ranks to share them."""

from mpi4py import MPI

import exact
import parnlse as pn
from parnlse.numerics.convolution.plan import choose_levels

size = MPI.COMM_WORLD.size
for points, process_grid in [((96, 100, 90), (size, 1)), ((96, 100, 90), (1, size))]:
    grid = pn.Grid(8, points, process_grid=process_grid)
    assert choose_levels(grid.points, grid.spacing, 1e-2).coarse[process_grid.index(size)].length < size
    density = exact.Gaussian((1, -2, 0.5)[: len(points)], (1,) * len(points))
    computed = pn.Convolution(grid, pn.Coulomb(), tolerance=1e-2)(density(*grid.coordinates))
    assert exact.relative_error(grid, computed, exact.coulomb(density, grid.coordinates)) < 1e-2
print("all agree")
