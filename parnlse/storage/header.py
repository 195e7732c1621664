"""The layout of a state file, and its checksum. docs/output.md describes the format."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import loops
from ..arrays import Array
from ..errors import InputError
from ..grid import AXES, Grid
from ..parallel.layout import Layout
from ..parallel.world import Comm
from ..version import VERSION

FORMAT_VERSION = 1
# The format of HDF5 1.8 has checksums on its own metadata, and every current reader opens it.
LIBRARY_VERSIONS = ("v108", "v108")


class DamagedFile(InputError):
    """A state file that cannot be read, or that is not as it was written."""


@dataclass(frozen=True)
class Header:
    """Everything in a state file but its fields."""

    half_width: tuple[float, ...]
    points: tuple[int, ...]
    time: float
    step: int
    case: str  # TOML
    run: str  # JSON: what the runner needs in order to go on
    fields: dict[str, str]  # each dataset's name and type
    coordinates: str  # a digest of the dimension scales
    checksum: str = ""

    def require_dimension(self, dimension: int, path: Path) -> None:
        if len(self.points) != dimension:
            raise InputError(f"{path} holds a {len(self.points)}D state, but the grid is {dimension}D")

    def expected_checksum(self, sums: Mapping[str, int]) -> str:
        """SHA-256 of the header and the fields' sums."""
        numbers = [[width.hex() for width in self.half_width], self.points, self.time.hex(), self.step]
        content = [*numbers, self.case, self.run, self.coordinates, self.fields, sums]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def digest(axes: "list[Array] | tuple[Array, ...]") -> str:
    return hashlib.sha256(b"".join(axis.astype("<f8").tobytes() for axis in axes)).hexdigest()


def field_sums(fields: Mapping[str, Array], layout: Layout, comm: Comm) -> dict[str, int]:
    """A sum over each field's words and their positions, so the same on any rank count. Collective."""
    sums = {}
    for name, block in fields.items():
        total = 0
        if block.size:
            words = block.itemsize // 8
            starts = (layout.row_starts() * np.uint64(words)).reshape(*block.shape[:-1], 1)
            for values, start in zip(block, starts, strict=True) if block.ndim > 1 else [(block, starts)]:
                rows = np.require(values, requirements=["C", "W"]).view(np.uint64).reshape(start.size, -1)
                total += int(loops.checksum(rows, start.ravel()))
        sums[name] = comm.allreduce(total) % 2**64
    return sums


def create(path: Path, header: Header, grid: Grid) -> None:
    """Write all metadata, and give each dataset its place in the file."""
    with h5py.File(path, "w", libver=LIBRARY_VERSIONS, locking=False) as file:
        file.attrs.update(
            format_version=FORMAT_VERSION, time=header.time, step=header.step, half_width=header.half_width
        )
        texts = {
            "case": header.case,
            "run": header.run,
            "checksum": header.checksum,
            "parnlse_version": VERSION,
        }
        for name, text in texts.items():
            data = text.encode()
            file.attrs.create(name, data, dtype=h5py.string_dtype("utf-8", max(1, len(data))))
        for name, axis in zip(AXES, grid.axes, strict=False):
            file.create_dataset(name, data=axis).make_scale(name)
        for name, dtype in header.fields.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(name, header.points, dtype, dcpl=early, fill_time="never")
            for dimension, axis_name in zip(dataset.dims, AXES, strict=False):
                dimension.attach_scale(file[axis_name])


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a state file to read it, on this rank alone. A fault of the file is reported by name."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        reason = "there is no such file" if isinstance(error, FileNotFoundError) else "it cannot be opened"
        if os.path.isdir(path):
            reason = f"it is a folder; name a file in it, such as {path / 'final_state.h5'}"
        raise InputError(f"cannot read the state file {path}: {reason}") from error
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        reason = " ".join(str(error).split())
        raise DamagedFile(f"{path} is damaged, or is not a state file ({reason})") from error


def read_header(path: Path) -> Header:
    with opened(path) as file:
        attributes = file.attrs
        version = int(attributes["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version}, but parnlse {VERSION} reads only up to {FORMAT_VERSION}: "
                "use a newer parnlse"
            )
        if version < 1:
            raise ValueError(f"format_version {version}")
        points = file["psi"].shape
        names = ["psi", "nonlocal_potential", *(f"solver/{name}" for name in file.get("solver", ()))]
        fields = {name: file[name].dtype.name for name in names}
        half_width = tuple(map(float, attributes["half_width"]))
        shapes_fit = 1 <= len(points) == len(half_width) <= 3 and all(file[n].shape == points for n in names)
        if not shapes_fit or not set(fields.values()) <= {"float64", "complex128"}:
            raise ValueError("its datasets have the wrong shape or type")
        return Header(
            half_width=half_width,
            points=points,
            time=float(attributes["time"]),
            step=int(attributes["step"]),
            case=_text(attributes["case"]),
            run=_text(attributes["run"]),
            fields=fields,
            coordinates=digest([file[name][:] for name in AXES[: len(points)]]),
            checksum=_text(attributes["checksum"]),
        )


def _text(value: bytes | str) -> str:
    return value if isinstance(value, str) else value.decode()
