"""Solves a set of problems, on grids that few rank counts divide, and saves the whole results."""

import sys

import numpy as np
from mpi4py import MPI

import parnlse as pn
from parnlse.initial.resample import resample
from parnlse.initial.ripples import add_ripples
from parnlse.numerics.convolution.plan import choose_levels
from parnlse.numerics.parallel.regridding import mirrored, regrid, transposed
from parnlse.solvers.ground.constraint import MassConstraint
from parnlse.solvers.ground.search.starts import Starts
from parnlse.solvers.ground.wells import wells

results = {}


def trap(*x):
    return sum((1 + i / 4) * a**2 for i, a in enumerate(x)) / 2


def start(*x):
    return np.exp(-trap(x[0] - 0.5, *x[1:]) + 0.4j * x[-1])


def keep(name, grid, state):
    results[name] = grid.gather(state.psi)
    results[f"{name} observables"] = np.array(list(state.observables.values()))


def run(name, points, kernel, method="nufft", process_grid=None, **terms):
    grid = pn.Grid(6, points, process_grid=process_grid)
    model = pn.Model(grid, potential=trap, interaction=pn.Convolution(grid, kernel, method), beta=4, **terms)
    keep(name, grid, pn.evolve(model, start, 0.05, 0.01, scheme="yoshida4", ignore=["resolution"]))
    return grid, model


size = MPI.COMM_WORLD.size
run("3D", (29, 25, 23), pn.Coulomb())
run("3D, split along y", (29, 25, 3), pn.Coulomb(), process_grid=(1, size))
run("3D, rotating", (23, 25, 19), pn.Dipolar((1, 2, 3)), contact=3, lhy=1, rotation=0.5)
run("3D, walls", (17, 19, 5), pn.Coulomb(), "dst", process_grid=(1, size))
MIXTURE = {"components": ["a", "b"], "charge": [1, -2], "contact": [[3, 1], [1, 2]], "rabi": [[0, 1j], [-1j, 1]]}
run("3D, mixture", (13, 15, 9), pn.Dipolar(), process_grid=(1, size), lhy_mixture=1, rotation=0.5, **MIXTURE)
run("1D, mixture", (33,), pn.Laplace(), **MIXTURE)
if "large" in sys.argv:
    assert choose_levels((110, 96, 100), (0.12,) * 3, 1e-14)
    run("3D, two levels", (110, 96, 100), pn.Dipolar((1, 2, 3)))
    run("3D, periodic", (24, 20, 9), pn.Coulomb(), "fft")
    run("3D, flat", (25, 20, 5), pn.Coulomb())
run("2D, direct", (43, 37), pn.Laplace(), "nufft-direct")
run("2D, two levels", (401, 331), pn.Coulomb(), absorber=lambda x, y, t: t * x**2)
grid = pn.Grid(6, (13, 15, 11), boundary=("free", "walls", "periodic"))
model = pn.Model(grid, potential=trap, interaction=pn.Coulomb(), beta=4, contact=1, loss=0.1)
keep("3D, every boundary", grid, pn.evolve(model, start, 0.03, 0.01))
run("1D", (101,), pn.Confined(0.2))
grid, model = run("2D, periodic", (43, 37), pn.Coulomb(), "fft", rotation=lambda t: 0.1 + t)
keep("ground state", grid, pn.ground_state(model.replace(rotation=0), tolerance=1e-13))

for points, other in [((9, 8, 7), (11, 13, 5)), ((43,), (29,))]:
    grid, target = pn.Grid(6, points), pn.Grid(7, other)
    psi = grid.sample(start, "psi", complex)
    add_ripples(grid, psi, 0.1, 7, None)
    results[f"noise {points}"] = target.gather(resample(psi, grid.layout, grid, target))

model = pn.Model(
    pn.Grid(6, (30, 32)),
    potential=lambda x, y: trap(abs(x) - 2, y),
    interaction=pn.Dipolar(epsilon=1),
    beta=9,
    rotation=0.4,
)
starts = Starts(model.hamiltonian, MassConstraint(model.hamiltonian, 1), 0, wells(model.hamiltonian, 4), None, None)
results |= {f"start {index}": model.grid.gather(starts(index)) for index in range(12)}

for points in [(17, 17), (9, 9, 4)]:
    grid = pn.Grid(6, points)
    psi, finer = grid.sample(start, "psi", complex), grid.resized([n + 5 for n in points])
    whole, image = grid.gather(psi), grid.gather(transposed(psi, grid.layout, grid.comm))
    assert whole is None or np.array_equal(whole.swapaxes(0, 1), image)
    results[f"regridded {points}"] = finer.gather(regrid(mirrored(psi, grid.layout, [0, 1]), grid.layout, finer.points))

if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[1], **results)
else:
    assert results["3D"] is None
