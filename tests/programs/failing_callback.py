"""One rank fails while the others go on into a collective call."""

import numpy as np

import parnlse as pn

grid = pn.Grid(8, (32, 32))


def callback(state):
    if grid.comm.rank == 1 and state.step == 3:
        raise ZeroDivisionError("only on rank 1")


pn.evolve(pn.Model(grid), lambda x, y: np.exp(-(x**2 + y**2)), 1e6, 0.01, callback=callback)
