"""Each class here is a kind of thing that a first wave function can come from. Loading one is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..box import Box
from ..errors import InputError
from ..files.arrays.array_files import opened_array, stored_points
from ..files.arrays.blocks import read_block
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..hamiltonian.tails import fast_points
from ..initial import shapes
from ..numerics.parallel.world import Comm, on_root
from ..operators.carrier import Carrier
from ..operators.components import Components
from ..operators.inputs import Anywhere, Recipe, is_plain_input
from ..operators.noise_history import NoiseHistory, key_of
from ..solvers.grids.first_scale import box_of_start, gaussian_box
from ..solvers.ground.constraint import MassConstraint, Masses
from ..solvers.ground.guess import guess
from ..terms import Equation

# An extent holds the half-widths and the points of a grid.
Extent = tuple[tuple[float, ...], tuple[int, ...]]


class Origin(ABC):
    is_complex = False  # as far as that is known before it is loaded
    is_bare = False  # whether it is plain numbers, which do not say what mass they stand for
    units: Mapping[str, Any] = {}  # the sizes of a state's own
    # A state's noise history and step tell which random numbers it has had.
    noise_history = NoiseHistory()
    step = 0
    carrier: Carrier | None = None  # a state's own
    gives_its_envelope = False  # in place of ψ, on its own grid, since the run goes on in its frame
    cut_off = 0.0  # the share of its mass that lay outside the box, when it was last loaded

    @abstractmethod
    def psi(self, hamiltonian: Hamiltonian) -> Array:
        """Return a new complex block in the shape of ψ."""

    def extra_bytes(self, box: Box, count: int) -> float:
        """Return the bytes that loading `count` components takes beside them, for each point of the box."""
        return 16 * count if count > 1 else 0

    def own_grid(self) -> Extent | None:
        """Return the origin's own grid, or None if it can be sampled anywhere."""
        return None

    def first_grid(self, box: Box, equation: Equation) -> Box:
        """Return the first box of a chosen grid, for an origin that can be sampled anywhere. For one rank only."""
        return box_of_start(box, equation, self.psi)

    def functions(self, grid: Grid) -> list[Anywhere]:
        """Return the functions of space that the origin is made of."""
        return []

    def counts_atoms(self, number: float) -> bool:
        """Return whether the origin's own mass already says how many of so many atoms there are."""
        return bool(self.units.get("number") == number)

    def as_an_envelope(self) -> "Origin":
        other = copy(self)
        other.gives_its_envelope = True
        return other

    def _grid_for(self, half_width: tuple[float, ...], points: tuple[int, ...]) -> Extent:
        """Return the grid for a state that is stored on this extent. A grid at rest must resolve its carrier too."""
        carrier = self.carrier
        if carrier is None or self.gives_its_envelope:
            return half_width, points
        sides = np.abs(carrier.centre) + half_width
        wavenumbers = np.pi / 2 * np.divide(points, half_width) + carrier.largest_wavenumbers(half_width)
        return tuple(sides.tolist()), tuple(map(fast_points, 2 / np.pi * sides * wavenumbers))

    def release(self) -> None:  # noqa: B027
        """Drop what the origin holds, since the run has its state."""


class Sampled(Origin):
    """Sample a number, an array, a function or a formula, or a list with one for each component."""

    is_bare = True

    def __init__(self, value: Any, name: str, *, is_complex: bool = False) -> None:
        self._value = value
        self._name = name
        self.is_complex = is_complex

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        def on_grid(value: Any) -> Any:
            return value.on(hamiltonian.grid) if isinstance(value, Recipe) else value

        value = list(map(on_grid, self._value)) if isinstance(self._value, list) else on_grid(self._value)
        return hamiltonian.sample(value, self._name)

    def functions(self, grid: Grid) -> list[Anywhere]:
        values = self._value if isinstance(self._value, list | tuple) else [self._value]
        return [Anywhere(value, grid) for value in values if not is_plain_input(value)]


class ArrayFile(Origin):
    is_bare = True

    def __init__(self, source: str, box: Box, components: int, comm: Comm) -> None:
        """Look at the file. One that is missing or faulty is refused only when it is loaded. Collective."""
        self._source = source
        self._extent = (box.half_width, box.points)
        if box.choice:
            if None in box.choice.half_width:
                raise InputError(f"the array {source} has no box of its own: give grid.half_width")
            box = replace(box, points=on_root(comm, lambda: stored_points(source, box.dimension)))
            self._extent = box.half_width, box.points

        def look() -> tuple[bool, bool]:
            with suppress(InputError), opened_array(source, box.axes, components) as array:
                return array.is_complex, array.reads_in_parts
            return False, True

        self.is_complex, self._reads_in_parts = on_root(comm, look)

    def own_grid(self) -> Extent | None:
        return self._extent

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        block = read_block(self._source, hamiltonian.grid, len(hamiltonian.components.names))
        return hamiltonian.sample(block, self._source)

    def extra_bytes(self, box: Box, count: int) -> float:
        copies = 1 if self._reads_in_parts else 2
        return super().extra_bytes(box, count) + copies * count * (16 if self.is_complex else 8)


class OneForEach(Origin):
    """Each component has a source of its own."""

    def __init__(self, sources: Sequence[Origin]) -> None:
        self._sources = sources
        self.is_complex = any(source.is_complex for source in sources)
        self.is_bare = any(source.is_bare for source in sources)
        histories = [source.noise_history for source in sources]
        draws = [source.noise_history.draw(source.step) for source in sources]
        self.noise_history = NoiseHistory(
            stream=key_of(*draws) if any(draws) else 0,
            ripples=max((each.ripples for each in histories), default=0),
            vacua=max((each.vacua for each in histories), default=()),
        )

    def own_grid(self) -> Extent | None:
        """Return a grid that holds those of all the sources."""
        grids = list(filter(None, (source.own_grid() for source in self._sources)))
        if not grids:
            return None
        if len(grids) < len(self._sources):
            raise InputError("on a chosen grid, the starts of the components must be all states or all functions")
        widths = np.max([half_width for half_width, _ in grids], 0)
        spacing = np.min([np.divide(half_width, points) for half_width, points in grids], 0)
        return tuple(widths.tolist()), tuple(map(fast_points, widths / spacing))

    def functions(self, grid: Grid) -> list[Anywhere]:
        return [function for source in self._sources for function in source.functions(grid)]

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        alone = Equation(Components.of(None, 1.0, 1.0, hamiltonian.grid.dimension), ())
        single = Hamiltonian(alone, hamiltonian.space)
        parts = [source.psi(single) for source in self._sources]
        self.cut_off = max(source.cut_off for source in self._sources)
        return hamiltonian.sample(parts, "initial")


class ThomasFermi(Origin):
    """Make the Thomas–Fermi state in the potential and the contact term of `equation`."""

    def __init__(self, equation: Equation, masses: Sequence[float]) -> None:
        self._equation = equation
        self._masses = masses

    def first_grid(self, box: Box, equation: Equation) -> Box:
        return gaussian_box(box, self._equation, self._masses if equation.components.names else self._masses[0])

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        trap = Hamiltonian(self._equation, hamiltonian.space)
        trap.check(0.0)
        return shapes.thomas_fermi(trap, self._masses)

    def extra_bytes(self, box: Box, count: int) -> float:
        return 24 * count + 16


class Guess(Origin):
    """Make the smooth state with the trap's symmetry, for a user who gives only changes to it."""

    def __init__(self, mass: Masses) -> None:
        self._mass = mass

    def first_grid(self, box: Box, equation: Equation) -> Box:
        return gaussian_box(box, equation, self._mass)

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        return guess(hamiltonian, MassConstraint(hamiltonian, self._mass)).astype(complex, copy=False)


class Loaded(Origin):
    """Hold a ψ that is made at most once, and that may be looked at before the run takes it.

    One that `is_kept` can be taken again, by a second try of the run.
    """

    def __init__(self, make: Callable[[], Array], grid: Grid, *, is_kept: bool = False) -> None:
        self._is_kept = is_kept
        self._extent = grid.half_width, grid.points
        self._make: Callable[[], Array] | None = make
        self._psi: Array | None = None

    def own_grid(self) -> Extent | None:
        return self._extent

    def look(self) -> Array:
        if self._psi is None:
            assert self._make
            self._psi = self._make()
            self._make = None
        return self._psi

    def psi(self, hamiltonian: Hamiltonian) -> Array:
        psi = self.look()
        self.release()
        return psi.copy() if self._is_kept else psi

    def extra_bytes(self, box: Box, count: int) -> float:
        return 0

    def counts_atoms(self, number: float) -> bool:
        return True

    def release(self) -> None:
        if not self._is_kept:
            self._make = None
            self._psi = None
