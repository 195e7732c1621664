"""Every kernel, by both NUFFT methods and on two levels, against its exact potential."""

import sys

from potentials import PROBLEMS, TWO_LEVEL_PROBLEMS, error, kernels, turning

methods = sys.argv[1:]
for dimension, problem in PROBLEMS.items():
    for kernel, potential in kernels(dimension):
        for method in methods:
            assert error(problem, kernel, potential, method=method) < 1e-13, (dimension, kernel, method)
for dimension, problem in TWO_LEVEL_PROBLEMS.items():
    for kernel, potential in (*kernels(dimension)[dimension == 2 :][:3:2], turning(dimension)):
        assert error(problem, kernel, potential) < 1e-13, (dimension, kernel, "two levels")
print("all agree")
