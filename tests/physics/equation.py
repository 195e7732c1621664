"""The terms of a case on plain axes, with nothing of parnlse."""

import re
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy import fft, special

from generator.plain_kernels import Kernel
from physics.axes import along, outer

NAMES = {name: getattr(np, name) for name in ("abs", "cos", "cosh", "exp", "pi", "sin", "sqrt", "tanh")}
NAMES |= {"min": np.minimum, "max": np.maximum}

# These are the matrices of spin 1 along x, y and z, in the order m = +1, 0, −1.
RAISING = np.sqrt(2) * np.eye(3, k=1)
SPIN = np.array([(RAISING + RAISING.T) / 2, (RAISING - RAISING.T) / 2j, np.diag([1, 0, -1])])


@cache
def compiled(formula):
    return compile(str(formula), "formula", "eval")


def evaluate(formula, **names):
    """Evaluate a number, or a formula that a kind has written."""
    return eval(compiled(formula), NAMES | names)


def coordinates(points):
    """Return x, y, z and r on the mesh of these points."""
    names = dict(zip("xyz", np.meshgrid(*points, indexing="ij", sparse=True), strict=False))
    return names | {"r": np.sqrt(sum(each**2 for each in names.values()))}


def depends_on_time(value):
    return bool(re.search(r"\bt\b", str(value)))


def radial_symbol(profile, cutoff, k, dimension):
    """Return the Fourier transform of a radial kernel at the wavenumbers k, by Gauss's rule."""
    nodes, weights = special.roots_legendre(200)
    r = cutoff * (nodes + 1) / 2
    distinct, places = np.unique(k, return_inverse=True)
    phases = np.multiply.outer(distinct, r)
    if dimension == 1:
        shells = 2 * np.cos(phases)
    elif dimension == 2:
        shells = 2 * np.pi * r * special.j0(phases)
    else:
        shells = 4 * np.pi * r**2 * np.sinc(phases / np.pi)
    return (shells @ (evaluate(profile, r=r) * weights * cutoff / 2))[places].reshape(np.shape(k))


class Equation:
    """The Hamiltonian that a table like [model] and an [interaction] describe. A radial kernel needs periodic axes."""

    def __init__(self, axes, model, interaction=None):
        self.axes = axes
        self.model = model
        self.interaction = interaction
        self.count = len(model.get("components", "a"))
        self.weights = outer([axis.weights for axis in axes])
        self.names = coordinates([axis.points for axis in axes])
        self.masses = np.broadcast_to(model.get("particle_mass", 1.0), self.count)
        self.is_steady = not depends_on_time(model.get("potential"))
        self.is_ordinary = not {"kinetic", "spin_orbit", "spin_exchange", "gain"} & set(model)

    def sample(self, formulas, time=0.0):
        """Return the values of one formula for all components, or of a list of them."""
        formulas = formulas if isinstance(formulas, list) else [formulas] * self.count
        total = 0
        for places, shares in self._sides:
            total = total + np.array([shares * evaluate(formula, t=time, **places) for formula in formulas])
        return total

    def field_of(self, formulas):
        """Return the field whose ψ these formulas give."""
        return self.sample(formulas) * np.sqrt(self.weights)

    @cached_property
    def _sides(self):
        choices = product(*(axis.sides() for axis in self.axes))
        return [(coordinates([side[0] for side in sides]), outer([side[1] for side in sides])) for sides in choices]

    @cached_property
    def first_potential(self):
        return self.sample(self.model.get("potential", 0))

    def potential(self, time):
        return self.first_potential if self.is_steady else self.sample(self.model["potential"], time)

    @cached_property
    def k_squared(self):
        return coordinates([axis.wavenumbers for axis in self.axes])["r"] ** 2

    @cached_property
    def _convolve(self):
        table = self.interaction
        if table["kernel"] != "radial":
            return Kernel([axis.points for axis in self.axes], [axis.boundary for axis in self.axes], table)
        symbol = radial_symbol(table["profile"], table["cutoff"], np.sqrt(self.k_squared), len(self.axes))
        return lambda density: fft.ifftn(symbol * fft.fftn(density)).real

    def density(self, field):
        return (field * field.conj()).real / self.weights

    def pair_potential(self, density, time=0.0):
        """Return the part of the mean field that is linear in the density."""
        contact = self.model.get("contact", 0)
        if isinstance(contact, list):
            total = np.einsum("ij,j...->i...", contact, density)
        else:
            total = evaluate(contact, t=time) * density.sum(axis=0, keepdims=True)
        if self.interaction:
            total = total + evaluate(self.interaction["beta"], t=time) * self._convolve(density.sum(axis=0))
        return total

    def own_energy(self, density):
        return evaluate(self.model.get("energy_density", 0), density=density.sum(axis=0), **self.names)

    def own_potential(self, density):
        """Differentiate the energy density, by a complex step."""
        if "energy_density" not in self.model:
            return 0
        return self.own_energy(density + 1e-40j / self.count).imag / 1e-40

    def mean_field(self, density, time=0.0):
        """Return all potentials that the density makes."""
        return self.pair_potential(density, time) + self.own_potential(density)

    @cached_property
    def stiffnesses(self):
        return [axis.stiffness() for axis in self.axes]

    @cached_property
    def _rabi(self):
        return np.array([self.sample(row) for row in self.model["rabi"]])

    def kinetic(self, field):
        curvature = sum(along(matrix, field, axis + 1) for axis, matrix in enumerate(self.stiffnesses))
        return (curvature.T / (2 * self.masses)).T

    def linear(self, field):
        """Apply the part of the Hamiltonian that does not depend on the density, at t = 0."""
        return self.kinetic(field) + self.external(field)

    def external(self, field):
        """Apply the potential and the Rabi coupling, at t = 0."""
        total = self.first_potential * field
        if "rabi" in self.model:
            total += np.einsum("ij...,j...->i...", self._rabi, field)
        return total

    @cached_property
    def dispersion(self):
        """Return the kinetic energy with the spin–orbit coupling, indexed [component, component, kx, ky, kz]."""
        mesh = coordinates([axis.wavenumbers for axis in self.axes])
        names = {"k" if name == "r" else f"k{name}": values for name, values in mesh.items()}
        matrix = np.zeros((self.count, self.count, *self.weights.shape), complex)
        for index, mass in enumerate(self.masses):
            matrix[index, index] = evaluate(self.model.get("kinetic", f"k**2 / (2 * {mass})"), **names)
        for row, formulas in enumerate(self.model.get("spin_orbit", [])):
            for column, formula in enumerate(formulas):
                matrix[row, column] += evaluate(formula, **names)
        return matrix

    @cached_property
    def bands(self):
        """Return the eigenvalues and eigenvectors of the dispersion, with the wavenumbers as their first indices."""
        return np.linalg.eigh(np.moveaxis(self.dispersion, (0, 1), (-2, -1)))

    def collisions(self, field):
        """Apply the mean field and the spin exchange, which is c₁ F · f."""
        total = self.mean_field(self.density(field)) * field
        if "spin_exchange" in self.model:
            turned = np.tensordot(SPIN, field, 1)
            spin = np.sum(field.conj() * turned, axis=1, keepdims=True).real / self.weights
            total = total + self.model["spin_exchange"] * np.sum(spin * turned, axis=0)
        return total

    def growth(self, field):
        """Return the part of ∂ψ/∂t that the gain makes."""
        if "gain" not in self.model:
            return 0
        density = self.density(field)
        names = {f"density_{name}": each for name, each in zip(self.model.get("components", "a"), density, strict=True)}
        names |= self.names | {"density": density.sum(axis=0)}
        gain = self.model["gain"]
        formulas = gain if isinstance(gain, list) else [gain] * self.count
        return np.array([evaluate(formula, **names) * part for formula, part in zip(formulas, field, strict=True)])
