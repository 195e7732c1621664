"""Density and phase for ParaView."""

from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..arrays import chunks
from ..errors import InputError
from . import atomic
from .folder import Folder
from .frames import Frame
from .results import Results, history, noting_damage, refuse_damage

_POINTS_AT_A_TIME = 2**22


def export_xdmf(results: Results) -> Path:
    """Write each frame's real fields, and the XDMF file that lists them as a time series.

    Damaged frames are left out, and then named in an InputError.
    """
    if "scan" in results.summary:
        raise InputError(f"{results.path} holds a scan: export the folder of one of its points")
    folder = Folder(results.path).export
    faults: list[str] = []
    frames = history(results, faults)
    if not (frames or faults):
        raise InputError(f"{results.path} holds no state yet")
    root = ElementTree.Element("Xdmf", Version="2.0")
    domain = ElementTree.SubElement(root, "Domain")
    series = ElementTree.SubElement(domain, "Grid", Name="run", GridType="Collection", CollectionType="Temporal")
    with atomic.writing(folder):
        folder.mkdir(exist_ok=True)
        for frame in frames:
            with noting_damage(frame, faults):
                frame.verify()
                path = folder / f"step_{frame.step:012d}.h5"
                _describe(series, frame, path.name, _write_fields(frame, path))
    ElementTree.indent(root)
    atomic.write_text(folder / "run.xdmf", ElementTree.tostring(root, "unicode", xml_declaration=True))
    refuse_damage(faults, f". Only the other frames are in {folder / 'run.xdmf'}")
    return folder / "run.xdmf"


def _write_fields(frame: Frame, path: Path) -> tuple[int, ...]:
    """XDMF wants x to vary fastest, so the fields are transposed. Missing axes get one point."""
    psi, points = frame.psi, frame.header.points
    missing = 3 - len(points)
    shape = (*[1] * missing, *points[::-1])
    with h5py.File(path, "w", locking=False) as file:
        for name, line in zip("xyz", (*frame.axes, *[np.zeros(1)] * missing), strict=True):
            file[name] = line
        for name in _names(frame):
            file.create_dataset(name, shape, float)
        # In 3D, runs of y keep both the reads and the writes long.
        axis = 1 if len(points) == 3 else 0
        for part in chunks(points[axis], _POINTS_AT_A_TIME * points[axis] // int(np.prod(shape))):
            place, total = (*[slice(None)] * (2 - axis), part), 0.0
            for suffix, layer in frame.layers().items():
                values = psi[(*layer, *[slice(None)] * axis, part)].T[(*[None] * missing, ...)]
                density = np.abs(values) ** 2
                file[f"density{suffix}"][place], file[f"phase{suffix}"][place] = density, np.angle(values)
                total = total + density
            if frame.components:
                file["density"][place] = total
    return shape


def _names(frame: Frame) -> list[str]:
    """With components, the density is their total."""
    return list(
        dict.fromkeys(["density", *(kind + suffix for suffix in frame.layers() for kind in ("density", "phase"))])
    )


def _describe(series: ElementTree.Element, frame: Frame, file: str, shape: tuple[int, ...]) -> None:
    def data(parent: ElementTree.Element, name: str, dimensions: str) -> None:
        attributes = {"Dimensions": dimensions, "NumberType": "Float", "Precision": "8", "Format": "HDF"}
        ElementTree.SubElement(parent, "DataItem", attributes).text = f"{file}:/{name}"

    size = " ".join(map(str, shape))
    grid = ElementTree.SubElement(series, "Grid", Name=f"step {frame.step}", GridType="Uniform")
    ElementTree.SubElement(grid, "Time", Value=repr(frame.time))
    ElementTree.SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=size)
    geometry = ElementTree.SubElement(grid, "Geometry", GeometryType="VXVYVZ")
    for name, count in zip("xyz", shape[::-1], strict=True):
        data(geometry, name, str(count))
    for name in _names(frame):
        data(
            ElementTree.SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node"),
            name,
            size,
        )
