"""The modes within a subspace: the small eigenproblem G z = ω S z.

G holds the Hessian, and S the norm ∫|u|² − |v|². Both are Hermitian. So all frequencies are real and positive but
as many as G has negative directions, and a subspace makes up no false instability.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array

# A row whose curvature is below this share of the state's scale is scaled as if it had that.
SOFTEST_ROW = 1e-30
# At a wavevector, a frequency below this share of that scale is tiny. Two differ if they do by this share of their own.
TINY = 1e-6
# A unit vector has a norm if that is above this share of what it could be.
LEAST_NORM = 1e-2


@dataclass(eq=False)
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


def ritz_modes(energy: Array, norm: Array, resolution: float, *, is_mirrored: bool = True) -> list[Ritz]:
    """Return the modes: first the fastest to grow, and then all by their frequency.

    Frequencies within `resolution` are equal.
    Of ω and −conj(ω), which are one motion, it gives the one with a positive norm, or else a positive real part.
    Unless the spectrum `is_mirrored`, those two lie at opposite wavevectors, and each mode that grows is given.
    """
    if not energy.size:
        return []
    levels = scipy.linalg.eigvalsh(energy)
    highest = 1e6 * np.abs(levels).max()
    if levels[0] > 1e-8 * levels[-1]:
        inverses, vectors = scipy.linalg.eigh(norm, energy)
        found = [_steady_mode(1 / x, z, norm) for x, z in zip(inverses, vectors.T, strict=True) if x * highest > 1]
    else:
        found = _modes_of_indefinite_energy(energy, norm, resolution, highest, is_mirrored)
    return sorted(found, key=_growth_then_frequency)


def ritz_modes_at_a_shift(energy: Array, norm: Array, resolution: float, scale: float) -> list[Ritz]:
    """Return the modes at a wavevector. A long wave is very soft or very stiff, so all rows get the same `scale`.

    That makes the lowest frequencies exact. Where those are tiny it spoils the others, which are then found without it.
    """

    def with_rows_times(factors: Array) -> list[Ritz]:
        both = np.outer(factors, factors)
        modes = ritz_modes(both * energy, both * norm, resolution, is_mirrored=False)
        for mode in modes:
            mode.vectors = [factors * z / np.linalg.norm(factors * z) for z in mode.vectors]
            mode.stiffness = abs(mode.frequency * (mode.vectors[-1].conj() @ norm @ mode.vectors[0]))
        return modes

    diagonal = np.abs(energy.diagonal())
    couplings = np.abs(energy - np.diag(energy.diagonal())) ** 2 @ (1 / np.maximum(diagonal, scale))
    factors = np.sqrt(scale / np.maximum(np.maximum(diagonal, couplings), SOFTEST_ROW * scale))
    modes = with_rows_times(factors)
    sizes = np.abs([mode.frequency for mode in modes]) / scale
    if sizes.min(initial=1) > TINY:
        return modes
    # The two results meet in the widest gap, since a frequency that lay between them could count twice.
    levels = np.sort(np.clip([0, *sizes, 1], TINY / 10, TINY**0.5))
    widest = np.argmax(levels[1:] / levels[:-1])
    least = scale * np.sqrt(levels[widest] * levels[widest + 1])
    others = [mode for mode in with_rows_times(np.minimum(factors, 1)) if abs(mode.frequency) >= least]
    return sorted([*(mode for mode in modes if abs(mode.frequency) < least), *others], key=_growth_then_frequency)


def _growth_then_frequency(mode: Ritz) -> tuple[float, float]:
    return -mode.frequency.imag, mode.frequency.real


def _steady_mode(frequency: float, vector: Array, norm: Array) -> Ritz:
    vector = vector / np.linalg.norm(vector)
    return Ritz(complex(frequency), [vector], abs(frequency * (vector.conj() @ norm @ vector)))


def _modes_of_indefinite_energy(
    energy: Array, norm: Array, resolution: float, highest: float, is_mirrored: bool
) -> list[Ritz]:
    # In a mirrored problem S is real or imaginary. Real arithmetic keeps the spectrum's symmetry exact.
    unit = 1j if is_mirrored and np.iscomplexobj(norm) else 1
    second = (norm / unit).real if is_mirrored else norm
    (numerators, denominators), vectors = scipy.linalg.eig(energy, second, homogeneous_eigvals=True)
    is_finite = np.abs(numerators) < highest * np.abs(denominators)
    values = numerators[is_finite] / denominators[is_finite] / unit
    vectors = vectors[:, is_finite]
    vectors = vectors / np.linalg.norm(vectors, axis=0)

    if not is_mirrored:  # A mode that grows has no norm. Any other has its imaginary part from rounding.
        images = norm @ vectors
        has_a_norm = np.abs(np.sum(vectors.conj() * images, axis=0)) > LEAST_NORM * np.linalg.norm(images, axis=0)
        values = np.where(has_a_norm, values.real, values)
    resolutions = np.full(values.size, resolution) if is_mirrored else np.minimum(resolution, TINY * np.abs(values))

    found = []
    decaying = list(np.flatnonzero(values.imag < -resolutions))
    partners = vectors[:, decaying].conj().T @ norm
    growing = np.flatnonzero((values.imag > resolutions) & ((values.real >= -resolution) | (not is_mirrored)))
    for index in growing[: len(decaying)]:
        value = values[index]
        vector = vectors[:, index]
        other = min(decaying, key=lambda i: abs(values[i] - value.conjugate()))
        decaying.remove(other)
        frequency = complex(value.real if abs(value.real) > resolutions[index] else 0, value.imag)
        found.append(Ritz(frequency, [vector, vectors[:, other]], abs(value) * np.linalg.norm(partners @ vector)))

    steady = sorted(np.flatnonzero(np.abs(values.imag) <= resolutions), key=lambda i: values[i].real)
    if not steady:
        return found
    gaps = np.flatnonzero(np.diff(values[steady].real) > resolutions[steady][1:])
    for group in np.split(steady, 1 + gaps):
        span = (
            vectors[:, group] if np.iscomplexobj(norm) else np.hstack([vectors[:, group].real, vectors[:, group].imag])
        )
        span = scipy.linalg.svd(span, full_matrices=False)[0][:, : len(group)]
        sizes, mixtures = scipy.linalg.eigh(span.conj().T @ norm @ span)
        found += [_steady_mode(values[group].real.mean(), span @ z, norm) for z in mixtures.T[sizes > 0]]
    return found
