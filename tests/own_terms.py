"""Terms that parnlse does not know, as a user would write them."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from parnlse.terms import TERMS, DensityTerm, register


class Quintic(DensityTerm):
    key = "quintic"
    density_power = 2
    is_convex = True

    def energy_density(self, n):
        return (n**3).sum(axis=0) / 3

    def potential(self, n):
        return n**2

    def response(self, n):
        return 2 * n


class Saturable(DensityTerm):
    """Of the total density. It is not homogeneous."""

    key = "saturable"

    def energy_density(self, n):
        return np.log1p(n.sum(axis=0))

    def potential(self, n):
        return 1 / (1 + n.sum(axis=0))

    def response(self, n):
        return -1 / (1 + n.sum(axis=0)) ** 2


@contextmanager
def registered(*terms):
    with mock.patch.dict(TERMS):
        for term in terms:
            register(term)
        yield
