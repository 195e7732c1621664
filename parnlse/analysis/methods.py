"""The analyses that a state and a frame offer."""

from collections.abc import Iterable, Sequence
from math import pi, prod

import numpy as np

from ..arrays import AXES, Array
from ..errors import InputError
from .momenta import CarriedTransform, PlainTransform
from .shells import Patch, Shells, means_of
from .source import Source, add_section, axis_index, blocks, chosen, middle, places, require_phase, spacings
from .superfluid import leggett_bounds
from .vortices import Vortices, find_vortices


class Analysable(Source):
    """The analyses work in the solver's units. A density is that of one `component`, or by default the total."""

    def column_density(self, axis: str = "z", component: str | None = None) -> Array:
        """Return ∫ |ψ|² along one axis, or along several such as "yz". The result is indexed by the other axes."""
        names = dict.fromkeys(axis) if isinstance(axis, str) else [axis]
        summed = [axis_index(self, name) for name in names]
        selection = chosen(self, component)
        result = np.zeros([x.size for index, x in enumerate(self.axes) if index not in summed])
        for place, density in self._densities(selection):
            rest = tuple(part for index, part in enumerate(place) if index not in summed)
            result[rest] += density.sum(axis=tuple(summed))
        return self._total(result) * prod(spacings(self)[index] for index in summed)

    def peak(self, component: str | None = None) -> list[float]:
        """Return the point of the grid with the largest density."""
        axes = self.axes
        best = np.array([-np.inf, *(x[0] for x in axes)])
        for place, density in self._densities(chosen(self, component)):
            index = np.unravel_index(density.argmax(), density.shape)
            if density[index] > best[0]:
                best[0] = density[index]
                best[1:] = [x[part][i] for x, part, i in zip(axes, place, index, strict=True)]
        _, *position = min([-each[0], *each[1:].tolist()] for each in self._gather_from_all_ranks(best))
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
        shells = Shells(steps, min(min(-x.min(), x.max()) for x in offsets))
        pieces = (
            Patch(density, [x[part] for x, part in zip(offsets, place, strict=True)])
            for place, density in self._densities(selection)
        )
        return self._means_in_shells(shells, pieces)

    def density_spectrum(self, component: str | None = None) -> tuple[Array, Array]:
        """Return the wavenumbers of shells, and the mean of |∫ density exp(−i k·x)|² in each.

        The shells are half as thick as the least spacing of the box's wavenumbers, and reach as far as all axes do.
        """
        steps = spacings(self)
        distances = [2 * pi / (x.size * h) for x, h in zip(self.axes, steps, strict=True)]
        reach = min(distance * ((x.size - 1) // 2) for x, distance in zip(self.axes, distances, strict=True))
        return self._means_in_shells(Shells(distances, reach), self._density_powers(chosen(self, component)))

    def _means_in_shells(self, shells: Shells, pieces: Iterable[Patch]) -> tuple[Array, Array]:
        for block in pieces:
            self._add_to_shells(shells, block)
        return means_of(self._total(shells.sums))

    def momentum_distribution(self, axis: str = "z", component: str | None = None) -> tuple[tuple[Array, ...], Array]:
        """Return the ascending wavenumbers of each axis, and the density over them, whose integral is the mass.

        In 3D it is integrated along `axis`, as in an image after a long flight.
        """
        require_phase(self, "the momentum distribution")
        summed = axis_index(self, axis) if len(self.axes) == 3 else 2
        wavenumbers, layers = momentum_layers(self, summed, component)
        return tuple(wavenumbers.values()), layers.sum(axis=0)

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

    def contrast(self, axis: str = "x", component: str | None = None) -> float:
        """Return (max − min)/(max + min) of the density along an axis, integrated across it."""
        index = axis_index(self, axis)
        line = self.column_density("".join(name for name in AXES[: len(self.axes)] if name != axis), component)
        if self.boundary[index] == "periodic":  # the extremes may lie between the points
            modes = np.fft.rfft(line)
            modes[-1] /= 1 if line.size % 2 else 2
            line = np.fft.irfft(modes, 32 * line.size)
        values = np.maximum(line, 0)
        return float(np.ptp(values) / (values.max() + values.min()))

    def superfluid_bounds(
        self, axis: str = "x", span: Sequence[float] | None = None, component: str | None = None
    ) -> tuple[float, float]:
        """Return Leggett's lower and upper bounds on the superfluid fraction for a flow along `axis`.

        They hold for a ground state, over whole periods. For a trapped one, give a central `span` of the axis.
        """
        return leggett_bounds(self, axis_index(self, axis), span, chosen(self, component))


def modulation_of(state: Analysable) -> dict[str, float]:
    """Return the contrast and Leggett's bounds along each periodic axis, by their names in a summary."""
    entries = {}
    for axis, kind in zip(AXES, state.boundary, strict=False):
        if kind == "periodic":
            entries[f"contrast_{axis}"] = state.contrast(axis)
            entries[f"superfluid_lower_{axis}"], entries[f"superfluid_upper_{axis}"] = state.superfluid_bounds(axis)
    return entries


def momentum_layers(source: Source, summed: int, component: str | None = None) -> tuple[dict[int, Array], Array]:
    """Return the wavenumbers by axis, and each component's distribution over them, integrated along one other axis."""
    components = range(len(source.components) or 1)[chosen(source, component)]
    carrier = source.carrier
    transforms = {}
    for index, x in enumerate(source.axes):
        if index != summed:
            transforms[index] = CarriedTransform(x, carrier, index, components) if carrier else PlainTransform(x)
    layers = np.zeros([len(components), *(each.wavenumbers.size for each in transforms.values())])
    letters = "xyz"[: len(source.axes)]
    squares = f"{letters}c,{letters}c->{''.join(letters[index] for index in transforms)}"
    for layer, each in zip(layers, components, strict=True):
        for place, waves in source._waves(transforms, each):
            parts = np.ascontiguousarray(waves).view(float).reshape(*waves.shape, 2)
            layer[tuple(place[index] for index in transforms)] += np.einsum(squares, parts, parts)
    width = spacings(source)[summed] if summed < len(source.axes) else 1.0
    return {index: each.wavenumbers for index, each in transforms.items()}, source._total(layers) * width
