"""The arrays of a .mat file up to version 7. Version 7.3 is HDF5.

SciPy loads them, but cannot list a file that also holds a string, a table or a date. So the headers are read here,
by the layout in MathWorks' "MAT-File Format".
"""

import struct
import zlib
from collections.abc import Container, Iterator
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from ...arrays import Array
from .variables import Variable, attached_array

_FILE_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # the type of an element that is a zlib stream
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)  # from double to uint64
# This is far more than the flags, the shape and the name of an array take, compressed or not.
_HEADER_BYTES = 4096


def variables(path: Path, *, is_version_4: bool) -> dict[str, Variable]:
    from scipy import io  # slow to import, and few runs need it

    def load(name: str) -> Array:
        try:
            return io.loadmat(path, variable_names=[name])[name]
        except io.matlab.MatReadError as error:
            raise ValueError(error) from None

    found: dict[str, Variable] = {}
    try:
        if is_version_4:
            shapes = {name: shape for name, shape, kind in io.whosmat(path) if kind not in ("char", "sparse")}
        else:
            shapes = dict(_shapes(path, _NUMERIC_CLASSES))
            for name, _ in _shapes(path, [_STRUCT_CLASS]):
                if name:
                    found |= _arrays_in(name, load(name))
    except (io.matlab.MatReadError, struct.error, IndexError):
        raise EOFError from None
    # The array without a name holds the contents of MATLAB's objects.
    arrays = {name: Variable(shape, partial(load, name)) for name, shape in shapes.items() if name and prod(shape) > 1}
    return arrays | found


def _arrays_in(key: str, value: Array) -> dict[str, Variable]:
    """Return the arrays in a struct, at any depth. They are named as in version 7.3."""
    if not value.dtype.names or value.size != 1:
        return attached_array(key, value)
    found: dict[str, Variable] = {}
    for field in value.dtype.names:
        found |= _arrays_in(f"{key}/{field}", np.asarray(value[field].item()))
    return found


def _shapes(path: Path, classes: Container[int]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the name and the shape of each array of these classes."""
    position = _FILE_HEADER_BYTES
    end = path.stat().st_size
    with open(path, "rb") as file:
        byte_order = "<" if file.read(_FILE_HEADER_BYTES).endswith(b"IM") else ">"
        while position < end:
            file.seek(position)
            kind, size = struct.unpack(f"{byte_order}II", file.read(_TAG_BYTES))
            position += _TAG_BYTES + size
            header = file.read(min(size, _HEADER_BYTES))
            if kind == _COMPRESSED:
                header = zlib.decompressobj().decompress(header, _HEADER_BYTES)[_TAG_BYTES:]
            if not header:
                continue
            flags, header = _element(header, byte_order)
            array_class = struct.unpack_from(f"{byte_order}I", flags)[0] & 0xFF
            if array_class in classes:
                counts, header = _element(header, byte_order)
                name, _ = _element(header, byte_order)
                yield name.decode("latin-1"), struct.unpack(f"{byte_order}{len(counts) // 4}i", counts)
    if position > end:
        raise EOFError


def _element(data: bytes, byte_order: str) -> tuple[bytes, bytes]:
    """Return the content of the first element, and what follows it. Elements begin at multiples of 8 bytes."""
    kind, size = struct.unpack_from(f"{byte_order}II", data)
    small_size = kind >> 16
    if small_size:  # up to 4 bytes share the tag with their type and size
        return data[4 : 4 + small_size], data[_TAG_BYTES:]
    padding = -size % 8
    return data[_TAG_BYTES : _TAG_BYTES + size], data[_TAG_BYTES + size + padding :]
