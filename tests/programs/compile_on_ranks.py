"""Odd ranks pose as another processor. Each prints whether it compiled, and whether it opened the cache."""

import os
import sys

rank = int(os.environ["OMPI_COMM_WORLD_RANK"])
if rank % 2:
    os.environ["NUMBA_CPU_NAME"] = "generic"
os.environ["NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING"] = "1"  # this program imports Numba before parnlse sets it
opened = []
sys.addaudithook(lambda event, arguments: opened.append(str(arguments[0])) if event == "open" else None)

import numpy as np  # noqa: E402
from numba.core.event import install_recorder  # noqa: E402

import parnlse as pn  # noqa: E402

with install_recorder("numba:compile") as compilations:
    grid = pn.Grid(8, (48, 48))
    state = pn.evolve(pn.Model(grid), lambda x, y: np.exp(-(x**2 + y**2) / 2), 0.1, 0.05)
assert abs(state.observables["mass"] - np.pi) < 1e-12
sys.stdout.write(f"{rank} {bool(compilations.buffer)} {any(path.startswith('cache') for path in opened)}\n")
