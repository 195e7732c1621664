"""Take weighted means of an input around the points of a mesh.

The means keep its long waves, and drop those that would fold. The weights are those of local polynomials. Each cell
between the points is integrated by Lobatto's rule. A box in which the input jumps or bends sharply is cut into smaller
ones, so that a jump counts exactly where it is. Each rank needs only the input itself, a little beyond its own points.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import ceil, prod, sqrt

import numpy as np

from ..arrays import Array, along
from ..grid import Grid
from .between_points import DENSE_POINTS, GOLDEN, HALO, coordinates_at, lagrange_weights
from .inputs import Anywhere

# This is Lobatto's rule on a box from −1/2 to 1/2. Its nodes include the ends, so no jump can hide near one.
NODES = np.array([-1, -1 / sqrt(5), 1 / sqrt(5), 1]) / 2
WEIGHTS = np.array([1, 5, 5, 1]) / 12
POWERS = np.arange(NODES.size)
# By dimension, a rough box is cut into so many parts along an axis. A line has few boxes, so it takes few rounds.
PARTS = {1: 128, 2: 4, 3: 3}
# Along a slanted edge or in a fine lattice the boxes multiply, and their errors cancel. So in one round, a first box
# gets at most so many from the cuts along one axis, and as many from those along two or three.
MOST_BOXES = 256
# The third difference at a jump is all of the values' range, and that of a resolved wave less than this share.
ROUGH = 0.1
# A box is not cut for less than this share of the input's largest value, over a whole cell.
NEGLIGIBLE = 1e-7
SAMPLES_AT_ONCE = 2**17


@dataclass
class Boxes:
    """Each box lies in one cell, and a cell's boxes follow each other. Arrays are indexed [axis, box], and in cells."""

    grid: Grid
    function: Anywhere
    cells: Array  # the point at which each box's cell begins
    shifts: Array  # the shift of its centre from the cell's centre
    sides: Array
    origins: Array  # the number of the first box that it was cut from

    def __len__(self) -> int:
        return self.origins.size

    def __getitem__(self, chosen: Array) -> "Boxes":
        arrays = (each.take(chosen, axis=-1) for each in (self.cells, self.shifts, self.sides, self.origins))
        return Boxes(self.grid, self.function, *arrays)

    def cut(self, parts: Array) -> "Boxes":
        """Cut each box into so many parts along each axis."""
        boxes = self
        for axis in range(self.grid.dimension):
            counts = parts[axis]
            parents = np.repeat(np.arange(len(boxes)), counts)
            places = np.arange(parents.size) - (np.cumsum(counts) - counts)[parents]
            boxes = boxes[parents]
            parts = parts[:, parents]
            boxes.sides[axis] /= parts[axis]
            boxes.shifts[axis] += (places - (parts[axis] - 1) / 2) * boxes.sides[axis]
        return boxes

    @cached_property
    def _nodes(self) -> Array:
        """Return the nodes' shifts from the centre of the cell, indexed [axis, node, box]."""
        return np.asarray(self.shifts[:, None] + NODES[:, None] * self.sides[:, None])

    @cached_property
    def _input_at_nodes(self) -> Callable[[float], Array]:
        grid = self.grid
        places = []
        for axis, nodes in enumerate(self._nodes):
            x = coordinates_at(grid, axis, self.cells[axis] + 0.5, nodes)
            places.append(np.expand_dims(x, [other for other in range(grid.dimension) if other != axis]))
        return self.function.bind(places)

    def values(self, time: float) -> Array:
        """Return the input at the nodes, indexed [node along x, node along y, ..., box]."""
        return np.asarray(self._input_at_nodes(time).real)

    @cached_property
    def _rules(self) -> Array:
        """Return the weights that give each moment, indexed [axis, power, node, box]."""
        rule = WEIGHTS[:, None] * self.sides[:, None]
        return np.stack(list(accumulate([rule, self._nodes, self._nodes, self._nodes], np.multiply)), axis=1)

    def moments(self, values: Array) -> Array:
        """Return the integrals of the values times the powers of the shifts, indexed [power of x, of y, ..., box]."""
        shape = values.shape
        for axis, rule in enumerate(self._rules):
            values = np.einsum("pnb,anmb->apmb", rule, values.reshape(NODES.size**axis, NODES.size, -1, len(self)))
        return values.reshape(shape)

    def parts_needed(self, values: Array, largest: float) -> Array:
        """Return into how many parts each box should be cut along each axis.

        `largest` is the size of the whole input.
        """
        dimension = self.grid.dimension
        parts = np.ones((dimension, len(self)), int)
        ranges = np.ptp(values.reshape(-1, len(self)), axis=0)
        least = np.maximum(ROUGH * ranges, NEGLIGIBLE * np.maximum(largest, ranges) / self.sides.prod(axis=0))
        for axis in range(dimension):
            first, second, third, last = np.moveaxis(values, axis, 0)
            difference = np.abs(last - first - sqrt(5) * (third - second))
            parts[axis, difference.reshape(-1, len(self)).max(axis=0) > least] = PARTS[dimension]
        for cut_axes in range(1, dimension + 1):
            has_so_many_cuts = np.count_nonzero(parts > 1, axis=0) == cut_axes
            counts = np.bincount(self.origins, has_so_many_cuts * parts.prod(axis=0))
            parts[:, has_so_many_cuts & (counts[self.origins] > MOST_BOXES)] = 1
        return parts


class CellMeans:
    """A call gives the means around the points of a block, of an input that is cut off at a ceiling."""

    def __init__(self, grid: Grid, block: Sequence[slice], function: Anywhere, ceiling: float) -> None:
        self._grid = grid
        self._function = function
        self._ceiling = ceiling
        self._cells = [np.arange(part.start - HALO, part.stop + HALO - 1) for part in block]
        # The nodes are about as close as the places at which a chosen grid looks for narrow features.
        places = (DENSE_POINTS[grid.dimension] / prod(grid.points)) ** (1 / grid.dimension)
        self._first_parts = max(round(places / 2), 1)
        # The weight of each cell near a point is a cubic in the shift. These are its coefficients.
        weights = lagrange_weights(np.arange(-HALO, HALO), NODES + 0.5)
        self._coefficients = np.linalg.solve(NODES[:, None] ** POWERS, weights.T)
        coarse = [coordinates_at(grid, axis, np.linspace(0, n, 17), GOLDEN) for axis, n in enumerate(grid.points)]
        self._overview = function.bind([along(x, axis, grid.dimension) for axis, x in enumerate(coarse)])
        # A line is integrated anew at each step, so it keeps its boxes.
        self._kept_boxes = list(self._first_boxes()) if grid.dimension == 1 else None

    def _first_boxes(self) -> Iterator[Boxes]:
        """Yield the boxes of all cells, in whole rows."""
        dimension = self._grid.dimension
        rows, *others = self._cells
        samples = prod(each.size for each in others) * (NODES.size * self._first_parts) ** dimension
        count = ceil(SAMPLES_AT_ONCE / samples)
        for start in range(0, rows.size, count):
            cells = np.reshape(np.meshgrid(rows[start : start + count], *others, indexing="ij"), (dimension, -1))
            whole = Boxes(self._grid, self._function, cells, np.zeros(cells.shape), np.ones(cells.shape), cells[0])
            boxes = whole.cut(np.full(cells.shape, self._first_parts))
            boxes.origins = np.arange(len(boxes))
            yield boxes

    def __call__(self, time: float) -> Array:
        sizes = np.abs(np.minimum(self._overview(time).real, self._ceiling))
        largest = sizes[np.isfinite(sizes)].max(initial=0)
        pieces = []
        for boxes in self._kept_boxes or self._first_boxes():
            moments = self._moments_of_cells(boxes, time, largest)
            for axis in reversed(range(1, self._grid.dimension)):
                moments = self._at_the_points(moments, axis)
            pieces.append(moments)
        return self._at_the_points(np.concatenate(pieces, axis=1), 0)

    def _moments_of_cells(self, first: Boxes, time: float, largest: float) -> Array:
        """Return the moments, indexed [power of x, power of y, ..., cell along x, cell along y, ...]."""
        dimension = self._grid.dimension
        moments = self._moments(first, time, largest)
        moments = np.add.reduceat(moments, np.arange(0, len(first), self._first_parts**dimension), axis=-1)
        return np.asarray(moments.reshape(*moments.shape[:-1], -1, *(each.size for each in self._cells[1:])))

    def _moments(self, boxes: Boxes, time: float, largest: float) -> Array:
        """Return the moments of each box. A rough box's moments are the sums over its parts."""
        values = np.minimum(boxes.values(time), self._ceiling)
        moments = boxes.moments(values)
        parts = boxes.parts_needed(values, largest)
        rough = np.flatnonzero(parts.max(axis=0) > 1)
        if rough.size:
            counts = parts[:, rough].prod(axis=0)
            of_the_parts = self._moments(boxes[rough].cut(parts[:, rough]), time, largest)
            moments[..., rough] = np.add.reduceat(of_the_parts, np.cumsum(counts) - counts, axis=-1)
        return moments

    def _at_the_points(self, moments: Array, axis: int) -> Array:
        """Weigh the cells along one axis. Its powers are the last ones that the moments still have."""
        shares = np.tensordot(self._coefficients, moments, (0, axis))
        shares = np.moveaxis(shares, 2 * axis + 1, 1)
        size = shares.shape[1] - 2 * HALO + 1
        means = sum(share[start : start + size] for start, share in enumerate(shares))
        return np.moveaxis(np.asarray(means), 0, 2 * axis)
