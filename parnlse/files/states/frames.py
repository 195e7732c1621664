"""Reading one state file: on one process, and only what is asked for."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ...analysis import Place
from ...analysis.interpolation import advanced
from ...analysis.momenta import PlainTransform
from ...arrays import AXES, Array, chunks, in_double
from ...errors import InputError
from ...operators.carrier import Carrier
from ...plotting import Plottable
from ...solvers.excitations.mode_bands import ModeBands
from ..results.folder import MEAN_OF
from . import checksum
from .header import Header, as_text, read_header
from .opening import ReplacedFile, opened

SLAB_POINTS = 2**21


class LazyField(NDArrayOperatorsMixin):
    """A field in a state file. Indexing reads that part of it, and arithmetic reads it all."""

    def __init__(self, frame: "Frame", name: str) -> None:
        header = frame.header
        self._frame = frame
        self._name = name
        self.shape = header.shape_of(name)
        self.ndim = len(self.shape)
        self.size = prod(self.shape)
        self.dtype = np.dtype(header.fields[name])

    def __repr__(self) -> str:
        return f"<{self._name} {self.shape} in {self._frame.path}>"

    def __getitem__(self, index: Any) -> Any:
        with self._frame.opened() as file:
            dataset = file[self._name]
            try:
                return dataset[index]
            except (ValueError, TypeError):  # HDF5 has no reversed slices and no new axes
                return dataset[...][index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, LazyField) for target in options.get("out", ())):
            return NotImplemented
        arrays = [x[...] if isinstance(x, LazyField) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getattr__(self, name: str) -> Any:
        """Take any other attribute of an array, such as `T` or `conj`, from the whole field."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"a stored field has no attribute '{name}'")
        return getattr(np.asarray(self), name)


class Frame(Plottable):
    """A state file. If a run replaces it by another state once the header is known, the frame refuses to read it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._later_checksum = ""  # of a later file that has the same fields

    def __repr__(self) -> str:
        return f"Frame({str(self.path)!r})"

    def _facts(self) -> dict[str, str]:
        return {"file": str(self.path), **super()._facts()}

    def verify(self) -> None:
        """Read the whole file, a piece at a time, and raise InputError unless its checksum agrees."""
        checksum.verify(self.path)

    @cached_property
    def header(self) -> Header:
        return read_header(self.path)

    def pinned(self) -> Self:
        """Read the header now, and return the frame. A fault of the file shows when the frame is used."""
        with suppress(InputError):
            self.header  # noqa: B018
        return self

    def require_checksum(self, found: str) -> None:
        """Raise ReplacedFile unless the file at the frame's path, which has this checksum, has the frame's fields."""
        if found in (self.header.checksum, self._later_checksum):
            return
        now = read_header(self.path)
        sums = checksum.stored_sums(self.path, now, slice(0, now.points[0]))
        if self.header.expected_checksum(sums) != self.header.checksum:
            raise ReplacedFile(
                f"{self.path} has changed since it was opened, as when a run goes on: open it again with pn.load"
            )
        self._later_checksum = found

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with opened(self.path) as file:
            self.require_checksum(as_text(file.attrs["checksum"]))
            yield file

    @property
    def time(self) -> float:
        return self.header.time

    @property
    def step(self) -> int:
        return self.header.step

    @property
    def components(self) -> tuple[str, ...]:
        """Return the names along the leading axis of psi, if it has one."""
        return self.header.components

    @property
    def units(self) -> dict[str, Any]:
        return self.header.units

    @property
    def has_phase(self) -> bool:
        """Tell whether psi has a phase. In an ensemble's mean it has none, and is the root of the mean density."""
        return MEAN_OF not in json.loads(self.header.run)

    def layers(self) -> dict[str, tuple[int, ...]]:
        """Return the indices that come before those of space in psi, by the suffix for each component's name."""
        if not self.components:
            return {"": ()}
        return {f"_{name}": (index,) for index, name in enumerate(self.components)}

    @property
    def boundary(self) -> tuple[str, ...]:
        return self.header.boundary

    @property
    def carrier(self) -> Carrier | None:
        return self.header.carrier

    @property
    def envelope(self) -> Array:
        """Read the whole of ψ, and return it without its carrier. The mesh resolves this envelope."""
        psi = self.psi[...]
        return self.carrier.envelope_of(psi, self._axes) if self.carrier else np.asarray(psi)

    @cached_property
    def _axes(self) -> tuple[Array, ...]:
        with self.opened() as file:
            return tuple(file[name][:] for name in AXES[: len(self.header.points)])

    @property
    def axes(self) -> tuple[Array, ...]:
        return tuple(axis.copy() for axis in self._axes)

    @property
    def psi(self) -> LazyField:
        return LazyField(self, "psi")

    @property
    def nonlocal_potential(self) -> LazyField:
        return LazyField(self, "nonlocal_potential")

    def _slabs(self, axis: int = 0) -> Iterator[tuple[Place, Place]]:
        points = self.header.points
        for part in chunks(points[axis], SLAB_POINTS * points[axis] // prod(points)):
            place = tuple(part if i == axis else slice(0, n) for i, n in enumerate(points))
            yield place, place

    def _waves(self, transforms: Mapping[int, PlainTransform], component: int) -> Iterator[tuple[Place, Array]]:
        others = [axis for axis in range(len(self._axes)) if axis not in transforms]
        whole = (slice(None),) * len(self._axes)
        for place, _ in self._slabs(others[0]) if others else [(whole, whole)]:
            values = in_double(self.psi[(component, *place) if self.components else place])
            for axis, transform in transforms.items():
                before = values.shape[:axis]
                lines = transform(component, values.reshape(prod(before), values.shape[axis], -1))
                values = lines.reshape(*before, -1, *values.shape[axis + 1 :])
            yield tuple(slice(None) if axis in transforms else part for axis, part in enumerate(place)), values

    def _densities_between(self, selection: slice, axis: int, cells: float) -> Iterator[tuple[Place, Array]]:
        others = [index for index in range(len(self._axes)) if index != axis]
        whole = (slice(None),)
        for place, _ in self._slabs(others[0]) if others else [(whole, whole)]:
            psi = self.psi[(slice(None), *place)][selection] if self.components else self.psi[place][None]
            yield place, (np.abs(advanced(in_double(psi), axis + 1, cells)) ** 2).sum(axis=0)


class ModesFrame(Frame):
    """A state file that also holds modes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.frequencies, self.growth_rates, self.residuals = map(np.array, self.header.spectrum)
        self.bands = ModeBands.of(json.loads(self.header.run).get("excitations", {}))
        self.u = LazyField(self, "u")
        self.v = LazyField(self, "v")
