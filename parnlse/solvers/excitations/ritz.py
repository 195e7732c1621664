"""The modes within a subspace: the small eigenproblem G z = ω S z.

G holds the Hessian, and S the norm ∫|u|² − |v|². Both are Hermitian. So all frequencies are real and positive but
as many as G has negative directions, and a subspace makes up no false instability.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array


@dataclass
class Ritz:
    frequency: complex  # with the growth rate as its imaginary part
    # These are unit vectors. An unstable mode has a second, which decays.
    vectors: list[Array]
    # This is the least curvature of the energy along the mode. For a soft phonon that is far below its frequency.
    stiffness: float
    residual: float = np.inf
    is_rigid: bool = False  # whether it only moves or turns the state, or some of its components

    @property
    def is_stable(self) -> bool:
        return self.frequency.imag == 0 and self.frequency.real > 0

    def pairs(self) -> list[tuple[complex, Array]]:
        return list(zip((self.frequency, self.frequency.conjugate()), self.vectors, strict=False))


def ritz_modes(energy: Array, norm: Array, resolution: float) -> list[Ritz]:
    """Return the modes: first the fastest to grow, and then all by their frequency.

    Frequencies within `resolution` are equal.
    Of ω and −conj(ω), which are one motion, it gives the one with a positive norm, or else a positive real part.
    """
    if not energy.size:
        return []
    levels = scipy.linalg.eigvalsh(energy)
    highest = 1e6 * np.abs(levels).max()
    if levels[0] > 1e-8 * levels[-1]:
        inverses, vectors = scipy.linalg.eigh(norm, energy)
        found = [_steady_mode(1 / x, z, norm) for x, z in zip(inverses, vectors.T, strict=True) if x * highest > 1]
    else:
        found = _modes_of_indefinite_energy(energy, norm, resolution, highest)
    return sorted(found, key=lambda mode: (-mode.frequency.imag, mode.frequency.real))


def _steady_mode(frequency: float, vector: Array, norm: Array) -> Ritz:
    vector = vector / np.linalg.norm(vector)
    return Ritz(complex(frequency), [vector], abs(frequency * (vector.conj() @ norm @ vector)))


def _modes_of_indefinite_energy(energy: Array, norm: Array, resolution: float, highest: float) -> list[Ritz]:
    # S is real or imaginary. Real arithmetic keeps the spectrum's symmetry exact.
    unit = 1j if np.iscomplexobj(norm) else 1
    (numerators, denominators), vectors = scipy.linalg.eig(energy, (norm / unit).real, homogeneous_eigvals=True)
    is_finite = np.abs(numerators) < highest * np.abs(denominators)
    values = numerators[is_finite] / denominators[is_finite] / unit
    vectors = vectors[:, is_finite]
    vectors = vectors / np.linalg.norm(vectors, axis=0)

    found = []
    decaying = list(np.flatnonzero(values.imag < -resolution))
    partners = vectors[:, decaying].conj().T @ norm
    growing = np.flatnonzero((values.imag > resolution) & (values.real >= -resolution))
    for index in growing[: len(decaying)]:
        value = values[index]
        vector = vectors[:, index]
        other = min(decaying, key=lambda i: abs(values[i] - value.conjugate()))
        decaying.remove(other)
        frequency = complex(value.real if value.real > resolution else 0, value.imag)
        found.append(Ritz(frequency, [vector, vectors[:, other]], abs(value) * np.linalg.norm(partners @ vector)))

    steady = sorted(np.flatnonzero(np.abs(values.imag) <= resolution), key=lambda i: values[i].real)
    if not steady:
        return found
    gaps = np.flatnonzero(np.diff(values[steady].real) > resolution)
    for group in np.split(steady, 1 + gaps):
        span = vectors[:, group] if unit == 1j else np.hstack([vectors[:, group].real, vectors[:, group].imag])
        span = scipy.linalg.svd(span, full_matrices=False)[0][:, : len(group)]
        sizes, mixtures = scipy.linalg.eigh(span.conj().T @ norm @ span)
        found += [_steady_mode(values[group].real.mean(), span @ z, norm) for z in mixtures.T[sizes > 0]]
    return found
