"""Terms that parnlse does not know, as a user would write them."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from parnlse.operators import Operator
from parnlse.terms import TERMS, DensityTerm, PointwiseTerm, Term, register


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


def spin_matrices(spin):
    """Return f_x, f_y and f_z for the components m = spin, …, −spin."""
    m = np.arange(spin, -spin - 1, -1)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])


class SpinTwo(PointwiseTerm):
    """Its energy density is (c₁ |F|² + c₂ |A|²)/2, where A is the amplitude of the singlet pairs."""

    key = "spin_two"
    density_power = 1
    exchange = 0.25
    pairing = -1.0
    matrices = spin_matrices(2)
    signs = np.array([1, -1, 1, -1, 1])[:, None] / np.sqrt(5)

    def energy_density(self, psi):
        spin = np.einsum("jp,ajk,kp->ap", psi.conj(), self.matrices, psi).real
        singlet = (self.signs * psi * psi[::-1]).sum(axis=0)
        return (self.exchange * (spin**2).sum(axis=0) + self.pairing * np.abs(singlet) ** 2) / 2

    def action(self, psi):
        turned = self.matrices @ psi
        spin = (psi.conj() * turned).sum(axis=1, keepdims=True).real
        singlet = (self.signs * psi * psi[::-1]).sum(axis=0)
        return self.exchange * (spin * turned).sum(axis=0) + self.pairing * singlet * self.signs * psi[::-1].conj()


class Drift(Term):
    """Its operator is strength × p_x σ_x, and tells nothing but its action. It is for one rank."""

    key = "drift"

    def operator(self, space, equation):
        return _DriftAction(space.grid, self.components, self.strength)


class _DriftAction(Operator):
    def add_to(self, state, out):
        count = self.grid.points[0]
        k = 2 * np.pi * np.fft.fftfreq(count, self.grid.spacing[0]) * (2 * np.arange(count) != count)
        waves = np.fft.fft(state.psi[::-1], axis=1) * k.reshape(-1, *[1] * (self.grid.dimension - 1))
        out += self.strength(state.time) * np.fft.ifft(waves, axis=1)


@contextmanager
def registered(*terms):
    with mock.patch.dict(TERMS):
        for term in terms:
            register(term)
        yield
