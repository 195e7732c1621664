"""The relative distance of a state from the plain answer, over all of space."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from physics.axes import along, outer
from physics.motion import norms, yardsticks
from support import on_points

# The most entries of a matrix of waves that `on_points` makes at once.
LARGEST_MATRIX = 2_000_000


@dataclass
class Series:
    """A state as parnlse stores it, indexed [component, x, y, z]. It is zero outside its box.

    Its `carrier` has the four attributes of a file that has one, as docs/output.md describes them.
    """

    psi: np.ndarray
    half_width: list
    boundary: list
    carrier: dict | None = None

    @property
    def centre(self):
        return self.carrier["centre"] if self.carrier else np.zeros(len(self.half_width))

    def wave(self, index, y):
        """Return the carrier along an axis, at these distances from the centre. The axis is the last index."""
        if not self.carrier:
            return 1
        angles = self.carrier["velocity"][index] * y + self.carrier["expansion_rate"][index] * y**2 / 2
        masses = np.reshape(self.carrier["particle_mass"], [-1] + [1] * len(self.half_width))
        return np.exp(1j * masses * angles)

    @property
    def spacings(self):
        return 2 * np.array(self.half_width) / self.psi.shape[1:]

    def at(self, points):
        psi = self.psi
        for index, places in enumerate(points):
            lines = np.moveaxis(psi, index + 1, -1)
            side = self.half_width[index]
            lines = lines / self.wave(index, np.linspace(-side, side, lines.shape[-1], endpoint=False))
            places = places - self.centre[index]
            chunks = np.array_split(places, 1 + places.size * lines.shape[-1] // LARGEST_MATRIX)
            parts = [on_points(lines, [self.half_width[index]], [self.boundary[index]], [each]) for each in chunks]
            psi = np.moveaxis(np.concatenate(parts, axis=-1) * self.wave(index, places), -1, index + 1)
        return psi

    def mass_outside(self, patches):
        """Return each component's mass at the points that lie in no patch."""
        sizes = zip(self.centre, self.half_width, self.psi.shape[1:], strict=True)
        points = [centre + np.linspace(-side, side, count, endpoint=False) for centre, side, count in sizes]
        is_outside = np.ones(self.psi.shape[1:], bool)
        for patch in patches:
            pairs = zip(patch.axes, points, strict=True)
            is_outside &= ~outer([(axis.boundary != "free") | ((x >= axis.low) & (x < axis.high)) for axis, x in pairs])
        return np.sum(np.abs(self.psi[:, is_outside]) ** 2, axis=1) * self.spacings.prod()


def sampled(patch, spacings):
    """Return points that resolve both the patch and a mesh with these spacings, their weights, and ψ there."""
    psi = patch.psi
    points = []
    weights = []
    for index, (axis, spacing) in enumerate(zip(patch.axes, spacings, strict=True)):
        places, shares, psi = axis.resampled(psi, index + 1, spacing)
        points.append(places)
        weights.append(shares)
    return points, outer(weights), psi


def turned_about_z(found, wanted):
    """Turn the spin of a spin-1 state about z, so that it comes nearest to another but for one phase."""
    spins = np.array([1, 0, -1])
    overlaps = np.sum(found.conj() * wanted, axis=1)

    def turned(angle):
        return found * np.exp(1j * angle * spins)[:, None]

    def mismatch(offset):
        state = turned(start + offset)
        return np.linalg.norm(state * np.exp(1j * np.angle(np.vdot(state, wanted))) - wanted) ** 2

    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    start = angles[np.abs(np.exp(-1j * np.outer(angles, spins)) @ overlaps).argmax()]
    best = optimize.minimize_scalar(mismatch, bounds=(-0.02, 0.02), method="bounded", options={"xatol": 1e-12})
    return turned(start + best.x)


def relative_error(problem, found, wanted, outside=0):
    """Return the error of the worst component. A stationary state has a free phase for each mass that is conserved."""
    if problem.t_end is None:
        keys = set(problem.case.get("model", {}))
        if "spin_exchange" in keys and "rabi" not in keys:
            found = turned_about_z(found, wanted)
        overlaps = np.sum(found.conj() * wanted, axis=1, keepdims=True)
        if keys & {"rabi", "spin_orbit", "spin_exchange"}:
            overlaps = overlaps.sum()
        found = found * np.exp(1j * np.angle(overlaps))
    squares = np.sum(np.abs(found - wanted) ** 2, axis=1) + outside
    return float(np.max(np.sqrt(squares) / yardsticks(norms(wanted))))


def state_error(problem, series, answer):
    """Return the relative 2-norm of the difference, with what lies outside either box and between the points."""
    found = []
    wanted = []
    for patch in answer.patches:
        points, weights, psi = sampled(patch, series.spacings)
        found.append((series.at(points) * np.sqrt(weights)).reshape(len(psi), -1))
        wanted.append((psi * np.sqrt(weights)).reshape(len(psi), -1))
    return relative_error(problem, np.hstack(found), np.hstack(wanted), series.mass_outside(answer.patches))


def frequency_error(found, wanted):
    return float(np.max(np.abs(np.asarray(found) / wanted - 1))) if len(found) == len(wanted) else np.inf


def patch_at(patch, points):
    """Return the values of a plain answer at other points. It is zero outside its axes."""
    psi = patch.psi
    for index, (axis, places) in enumerate(zip(patch.axes, points, strict=True)):
        psi = along(axis.interpolation(places), psi, index + 1)
    return psi


def plain_error(problem, answer, finer):
    """Return the distance of a plain answer from a finer one, on the points of the finer."""
    found = []
    wanted = []
    for patch, other in zip(answer.patches, finer.patches, strict=True):
        roots = np.sqrt(outer([axis.weights for axis in other.axes]))
        found.append((patch_at(patch, [axis.points for axis in other.axes]) * roots).reshape(len(patch.psi), -1))
        wanted.append((other.psi * roots).reshape(len(patch.psi), -1))
    error = relative_error(problem, np.hstack(found), np.hstack(wanted))
    if answer.frequencies is not None:
        error = max(error, frequency_error(answer.frequencies, finer.frequencies))
    return error
