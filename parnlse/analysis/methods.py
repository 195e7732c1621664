"""The analyses that a state and a frame offer."""

from collections.abc import Sequence
from math import ceil, floor, prod

import numpy as np

from ..arrays import Array, along, squared_norm
from ..errors import InputError
from .momenta import CarriedTransform, PlainTransform
from .source import Source, add_section, axis_index, blocks, chosen, middle, places, require_phase, spacings
from .vortices import Vortices, find_vortices


class Analysable(Source):
    """The analyses work in the solver's units. A density is that of one `component`, or by default the total."""

    def column_density(self, axis: str = "z", component: str | None = None) -> Array:
        """Return ∫ |ψ|² along one axis, or along several such as "yz". The result is indexed by the other axes."""
        names = dict.fromkeys(axis) if isinstance(axis, str) else [axis]
        summed = [axis_index(self, name) for name in names]
        selection = chosen(self, component)
        result = np.zeros([x.size for index, x in enumerate(self.axes) if index not in summed])
        for place, psi in blocks(self):
            rest = tuple(part for index, part in enumerate(place) if index not in summed)
            result[rest] += (np.abs(psi[selection]) ** 2).sum(axis=(0, *(1 + index for index in summed)))
        return self._total(result) * prod(spacings(self)[index] for index in summed)

    def peak(self, component: str | None = None) -> list[float]:
        """Return the point of the grid with the largest density."""
        best = np.full(1 + len(self.axes), -np.inf)
        selection = chosen(self, component)
        axes = self.axes
        for place, psi in blocks(self):
            density = (np.abs(psi[selection]) ** 2).sum(axis=0)
            index = np.unravel_index(density.argmax(), density.shape)
            if density[index] > best[0]:
                best[0] = density[index]
                best[1:] = [x[part][i] for x, part, i in zip(axes, place, index, strict=True)]
        _, *position = max(each.tolist() for each in self._gather_from_all_ranks(best))
        return position

    def radial_profile(
        self, centre: Sequence[float] | None = None, component: str | None = None
    ) -> tuple[Array, Array]:
        """Return the radii of shells half a cell thick, and the mean density in each.

        The shells reach as far as the nearest face of the box. The `centre` is by default its middle.
        """
        axes = self.axes
        steps = spacings(self)
        selection = chosen(self, component)
        centre = middle(self) if centre is None else places(self, "centre", centre, range(len(axes)))
        offsets = []
        for x, origin, h, kind in zip(axes, centre, steps, self.boundary, strict=True):
            if kind == "periodic":
                offsets.append((x - origin - x[0]) % (x.size * h) + x[0])
            else:
                offsets.append(x - origin)
        width = min(steps) / 2
        reach = min(min(-x.min(), x.max()) for x in offsets)
        count = max(ceil(reach / width), 1)
        sums = np.zeros((3, count))
        for place, psi in blocks(self):
            lines = [x[part] for x, part in zip(offsets, place, strict=True)]
            r = np.sqrt(squared_norm(along(x, i, len(axes)) for i, x in enumerate(lines)))
            shells = np.minimum(r.ravel() / width + 0.123, count).astype(int)  # no point lies on a border
            density = (np.abs(psi[selection]) ** 2).sum(axis=0)
            for row, weights in zip(sums, (None, r.ravel(), density.ravel()), strict=True):
                row += np.bincount(shells, weights, count + 1)[:count]
        sums = self._total(sums)
        points, radii, densities = sums[:, sums[0] > 0]
        return radii / points, densities / points

    def momentum_distribution(self, axis: str = "z", component: str | None = None) -> tuple[tuple[Array, ...], Array]:
        """Return the ascending wavenumbers of each axis, and the density over them, whose integral is the mass.

        In 3D it is integrated along `axis`, as in an image after a long flight.
        """
        require_phase(self, "the momentum distribution")
        summed = [axis_index(self, axis)] if len(self.axes) == 3 else []
        components = range(len(self.components) or 1)[chosen(self, component)]
        transforms = {}
        for index, x in enumerate(self.axes):
            if index not in summed:
                carrier = self.carrier
                transforms[index] = CarriedTransform(x, carrier, index, components) if carrier else PlainTransform(x)
        wavenumbers = tuple(each.wavenumbers for each in transforms.values())
        result = np.zeros([k.size for k in wavenumbers])
        for each in components:
            for place, waves in self._waves(transforms, each):
                result[tuple(place[i] for i in transforms)] += (np.abs(waves) ** 2).sum(axis=tuple(summed))
        return wavenumbers, self._total(result) * prod(spacings(self)[index] for index in summed)

    def vortices(
        self, axis: str = "z", at: float | None = None, component: str | None = None, threshold: float = 0.05
    ) -> Vortices:
        """Return the vortices' positions and charges in 2D, or in the grid's plane across `axis` nearest to `at`.

        By default that plane is the middle one. A vortex is left out where the surrounding density is below
        `threshold` times its peak. A positive charge turns counterclockwise about the axis.
        """
        require_phase(self, "the search for vortices")
        axes = self.axes
        selection = chosen(self, component)
        if len(axes) == 1 or (component is None and len(self.components) > 1):
            raise InputError("vortices need a 2D or 3D state, and the name of one of its components if it has several")
        fixed = {}
        if len(axes) == 3:
            index = axis_index(self, axis)
            (height,) = places(self, "at", [middle(self)[index] if at is None else at], [index])
            fixed[index] = int(np.abs(axes[index] - height).argmin())
        kept = [index for index in range(len(axes)) if index not in fixed]
        plane = np.zeros((1, *(axes[index].size for index in kept)), complex)
        for place, psi in blocks(self):
            if self.carrier:
                psi = self.carrier.envelope_of(psi, [x[part] for x, part in zip(axes, place, strict=True)])
            add_section(plane, place, psi[selection], fixed)
        periodic = [self.boundary[index] == "periodic" for index in kept]
        found = find_vortices(self._total(plane)[0], [axes[index] for index in kept], periodic, threshold)
        if kept == [0, 2]:  # x, z and y are a left-handed set
            return found._replace(charges=-found.charges)
        return found

    def superfluid_bounds(
        self, axis: str = "x", span: Sequence[float] | None = None, component: str | None = None
    ) -> tuple[float, float]:
        """Return Leggett's lower and upper bounds on the superfluid fraction for a flow along `axis`.

        They hold for a ground state, over whole periods. For a trapped one, give a central `span` of the axis.
        """
        index = axis_index(self, axis)
        selection = chosen(self, component)
        weights = np.ones(self.axes[index].size) if span is None else _span_weights(self, index, span)
        weights /= weights.sum()
        line = np.zeros(weights.size)
        resistance = np.zeros([y.size for i, y in enumerate(self.axes) if i != index])
        for place, psi in blocks(self):
            density = np.moveaxis((np.abs(psi[selection]) ** 2).sum(axis=0), index, 0)
            line[place[index]] += density.reshape(len(density), -1).sum(axis=1)
            inverse = np.tensordot(weights[place[index]], 1 / np.maximum(density, 1e-200), 1)
            resistance[place[:index] + place[index + 1 :]] += inverse
        line = np.maximum(self._total(line), 1e-200)
        resistance = self._total(resistance)
        mean_density = weights @ line
        lower = (1 / resistance).sum() / mean_density
        upper = 1 / (mean_density * (weights @ (1 / line)))
        return float(lower), float(upper)


def _span_weights(source: Source, axis: int, span: Sequence[float]) -> Array:
    """Return the weights of the points in an integral over the span, of the function that is linear between them."""
    x = source.axes[axis]
    h = spacings(source)[axis]
    low, high = (np.array(places(source, "span", span, [axis, axis], wrap=False)) - x[0]) / h
    if not 0 < high - low <= 100 * x.size:
        raise InputError(f"the span {span} must go upward, and over a few periods of the box at most")
    nodes = np.arange(floor(low), ceil(high) + 1)
    below = np.clip(low - nodes, -1, 1)
    above = np.clip(high - nodes, -1, 1)
    shares = above - above * np.abs(above) / 2 - below + below * np.abs(below) / 2
    return np.bincount(nodes % x.size, shares, x.size)
