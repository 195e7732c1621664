"""Complex ground states on Fourier axes, for any dispersion, a spin–orbit coupling or a spin exchange."""

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, minres

from physics.motion import transforms
from physics.stationary import PlainError

# The preconditioner treats energies below this one alike.
SHIFT = 4.0


class Landscape:
    """The energy as a function of real coordinates, which move a field away from a start.

    The total mass is fixed, and so is the magnetisation if the mass is a list. The coordinates are stretched, so that
    short waves and places high up the potential are no stiffer than the rest.
    """

    def __init__(self, equation, mass, start):
        self.equation = equation
        self.mass = mass
        self.start = start * self.factors(start)
        self.forward, self.backward = transforms(len(equation.axes))
        lowest = equation.bands[0][..., 0]
        potential = equation.first_potential
        self.wave_stretch = (lowest - lowest.min() + SHIFT) ** -0.5
        self.place_stretch = (1 + (potential - potential.min()) / SHIFT) ** -0.5
        self.origin = np.zeros(2 * start.size)

    def factors(self, raw):
        """Return the factor for each component that gives a field the right mass and magnetisation."""
        masses = np.sum(np.abs(raw.reshape(len(raw), -1)) ** 2, axis=1)
        shares = np.ones(len(raw))
        if isinstance(self.mass, list):
            # The masses are multiplied by u, 1 and 1 / u, and the magnetisation gives a quadratic equation for u.
            up, zero, down = masses
            tilt = (self.mass[0] - self.mass[2]) / sum(self.mass)
            root = np.sqrt((tilt * zero) ** 2 + 4 * (1 - tilt**2) * up * down)
            u = (tilt * zero + root) / (2 * (1 - tilt) * up)
            shares = np.array([u, 1, 1 / u])
        shares = shares * np.sum(self.mass) / (shares @ masses)
        return np.sqrt(shares).reshape((-1,) + (1,) * (raw.ndim - 1))

    def tangent(self, field, change):
        """Remove the parts of a change that would alter the mass or the magnetisation."""
        normals = [field]
        if isinstance(self.mass, list):
            normals.append((field.T * [1, 0, -1]).T)
        rows = np.array([normal.ravel() for normal in normals])
        multipliers = np.linalg.solve((rows.conj() @ rows.T).real, (rows.conj() @ change.ravel()).real)
        return change - (multipliers @ rows).reshape(field.shape)

    def smoothed(self, field):
        return self.backward(self.wave_stretch * self.forward(field))

    def raw_at(self, place):
        return self.start + self.smoothed(self.place_stretch * place.view(complex).reshape(self.start.shape))

    def field_at(self, place):
        raw = self.raw_at(place)
        return raw * self.factors(raw)

    def energy_and_gradient(self, place):
        equation = self.equation
        raw = self.raw_at(place)
        factors = self.factors(raw)
        field = raw * factors
        linear = self.backward(np.einsum("ij...,j...->i...", equation.dispersion, self.forward(field)))
        linear = linear + equation.external(field)
        cubic = equation.collisions(field)
        energy = np.vdot(field, linear + cubic / 2).real
        gradient = self.place_stretch * self.smoothed(2 * factors * self.tangent(field, linear + cubic))
        return energy, gradient.ravel().view(float)

    def descend(self):
        """Go downhill by L-BFGS, and return the energy and the field."""
        options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 3000}
        found = optimize.minimize(self.energy_and_gradient, self.origin, jac=True, method="L-BFGS-B", options=options)
        return found.fun, self.field_at(found.x)

    def newton_step(self):
        """Return the field after a step of Newton's method. A central difference gives the second derivatives."""

        def curvature(direction):
            size = 1e-5 / (np.linalg.norm(direction) + 1e-100)
            ahead = self.energy_and_gradient(size * direction)[1]
            behind = self.energy_and_gradient(-size * direction)[1]
            return (ahead - behind) / (2 * size)

        gradient = self.energy_and_gradient(self.origin)[1]
        size = np.linalg.norm(gradient) + 1e-100
        operator = LinearOperator((gradient.size, gradient.size), curvature, dtype=float)
        return self.field_at(size * minres(operator, -gradient / size, rtol=1e-6, maxiter=400)[0])


def ground_state(equation, mass, guesses, tolerance):
    """Descend from each guess, and polish the lowest result until its last step is below the tolerance."""
    valleys = [Landscape(equation, mass, equation.field_of(guess) + 0j).descend() for guess in guesses]
    field = min(valleys, key=lambda valley: valley[0])[1]
    for _ in range(10):
        better = Landscape(equation, mass, field).newton_step()
        if np.linalg.norm(better - field) < tolerance * np.linalg.norm(field):
            return better
        field = better
    raise PlainError("Newton's method has not converged")
