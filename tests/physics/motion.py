"""Dynamics by plain means: a splitting or Runge–Kutta steps on Fourier axes, or the eigenvectors of a linear case."""

from functools import partial

import numpy as np
from scipy import fft

from physics.stationary import PlainError

# The fourth-order scheme with six stages of Blanes and Moan. The order shows when the step is halved.
OUTER_DRIFTS = [0.0792036964311957, 0.353172906049774, -0.0420650803577195]
OUTER_KICKS = [0.209515106613362, -0.143851773179818]
DRIFTS = [*OUTER_DRIFTS, 1 - 2 * sum(OUTER_DRIFTS), *OUTER_DRIFTS[::-1]]
KICKS = [*OUTER_KICKS, 0.5 - sum(OUTER_KICKS), 0.5 - sum(OUTER_KICKS), *OUTER_KICKS[::-1]]

# The field is kept at so many times, so that a wave which crosses the edge of the box is seen.
LEGS = 12
# A component with less than this share of the norm is empty, as two are in a polar state.
EMPTY = 1e-8


def transforms(dimension):
    """Return the Fourier transform of a field and its inverse. A line has cheaper calls of its own."""
    if dimension == 1:
        return np.fft.fft, np.fft.ifft
    axes = range(1, dimension + 1)
    return partial(fft.fftn, axes=axes), partial(fft.ifftn, axes=axes)


def split(equation, field, duration, steps):
    """Return the field at the end of each leg, which takes so many steps."""
    step = duration / (LEGS * steps)
    kinetic = np.multiply.outer(0.5 / equation.masses, equation.k_squared)
    drifts = [np.exp(-1j * share * step * kinetic) for share in DRIFTS]
    times = step * np.cumsum(DRIFTS)
    decay = equation.sample(equation.model.get("absorber", 0))
    decay = decay if decay.any() else None
    forward, backward = transforms(field.ndim - 1)
    spectrum = forward(field)
    fields = []
    for index in range(LEGS * steps):
        for drift, kick, offset in zip(drifts, KICKS, times, strict=False):
            time = index * step + offset
            field = backward(drift * spectrum)
            density = equation.density(field)
            if decay is not None:
                # The density decays during the kick, and its mean over the kick turns the phase.
                loss = 2 * kick * step * decay + 1e-300
                density = density * -np.expm1(-loss) / loss
                field = field * np.exp(-loss / 2)
            field *= np.exp(-1j * kick * step * (equation.potential(time) + equation.mean_field(density, time)))
            spectrum = forward(field)
        spectrum *= drifts[-1]
        if (index + 1) % steps == 0:
            fields.append(backward(spectrum))
    return fields


def runge_kutta(equation, field, duration, steps):
    """Return the field at the end of each leg, by the classical method in the frame that moves with the dispersion.

    It serves any dispersion, a spin exchange and gain, if no term depends on time.
    """
    step = duration / (LEGS * steps)
    levels, vectors = equation.bands
    half_drift = np.einsum("...in,...n,...jn->ij...", vectors, np.exp(-0.5j * step * levels), vectors.conj(), order="C")
    forward, backward = transforms(field.ndim - 1)

    def drifted(spectrum):
        return np.sum(half_drift * spectrum, axis=1)

    def change(spectrum):
        field = backward(spectrum)
        return step * forward(equation.growth(field) - 1j * (equation.external(field) + equation.collisions(field)))

    spectrum = forward(field)
    fields = []
    for _ in range(LEGS):
        for _ in range(steps):
            middle = drifted(spectrum)
            first = drifted(change(spectrum))
            second = change(middle + first / 2)
            third = change(middle + second / 2)
            fourth = change(drifted(middle + third))
            spectrum = drifted(middle + (first + 2 * second + 2 * third) / 6) + fourth / 6
        fields.append(backward(spectrum))
    return fields


def norms(field):
    """Return the norm of each component."""
    return np.linalg.norm(field.reshape(len(field), -1), axis=1)


def yardsticks(sizes):
    """Return the norm beside which each component's error counts. That of an empty one is the norm of the whole."""
    whole = np.linalg.norm(sizes)
    return np.where(sizes > EMPTY * whole, sizes, whole)


def evolve(equation, field, duration, step, tolerance):
    """Halve the step until the error of each component is below the tolerance, and return the fields of the legs."""
    steps = int(np.ceil(duration / (LEGS * step)))
    method = split if equation.is_ordinary else runge_kutta
    coarse = method(equation, field, duration, steps)
    for _ in range(8):
        steps *= 2
        fine = method(equation, field, duration, steps)
        # At fourth order, the finer run is off by a fifteenth of the difference. A fifth leaves a margin.
        if np.max(norms(fine[-1] - coarse[-1]) / norms(fine[-1])) / 5 < tolerance:
            return fine
        coarse = fine
    raise PlainError("the steps have not converged")


def evolve_linear(equation, field, duration):
    """Return the fields of the legs for one component on a line with no interaction, with no error in time."""
    hamiltonian = equation.stiffnesses[0] / (2 * equation.masses[0]) + np.diag(equation.first_potential[0])
    levels, basis = np.linalg.eigh(hamiltonian)
    times = np.linspace(0, duration, LEGS + 1)[1:]
    coefficients = np.exp(-1j * np.outer(times, levels)) * (field.ravel() @ basis)
    return list((coefficients @ basis.T).reshape(LEGS, *field.shape))
