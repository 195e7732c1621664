"""The matrices of spin 1, and functions of the wavevector, from docs/spinors.md with nothing of parnlse."""

from itertools import product

import numpy as np

from .expressions import evaluate
from .plain_kernels import transform, wavenumbers

SPIN_X = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / np.sqrt(2)
SPIN_Y = np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / np.sqrt(2)
SPIN_Z = np.diag([1, 0, -1])


def exchange(psi):
    """Return F·f ψ, where F = ψ† f ψ."""
    turned = [np.tensordot(matrix, psi, 1) for matrix in (SPIN_X, SPIN_Y, SPIN_Z)]
    return sum((psi.conj() * each).sum(axis=0).real * each for each in turned)


def names_of_waves(waves):
    """Return what a formula of these wavenumbers can use."""
    names = dict(zip(("kx", "ky", "kz"), waves, strict=False))
    names["k"] = np.sqrt(sum(k**2 for k in waves))
    return names


def symbol(draft, formula, time):
    """Return a formula's value for each wave. The shortest wave of an even mesh has the mean of both directions."""
    choices = []
    for x, kind in zip(draft.axes, draft.boundary, strict=True):
        k = wavenumbers(x, kind)
        is_shortest = np.arange(x.size) == x.size / 2
        choices.append([k, np.where(is_shortest, -k, k)] if kind != "walls" and is_shortest.any() else [k])
    names = draft.names(time)
    values = [evaluate(formula, names | names_of_waves(np.ix_(*waves))) for waves in product(*choices)]
    return sum(values) / len(values) + np.zeros(draft.points)


def multiply_waves(draft, matrix, psi):
    """Apply a matrix that is indexed [row, column, kx, ky, kz]."""
    for axis, kind in enumerate(draft.boundary):
        psi = transform(psi, axis + 1, kind)
    psi = (matrix * psi).sum(axis=1)
    for axis, kind in enumerate(draft.boundary):
        psi = transform(psi, axis + 1, kind, inverse=True)
    return psi
