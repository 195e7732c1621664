"""Output in the usual tools, on a box that is not a cube."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import parnlse as pn
from parnlse.files.results.history import history
from support import PROGRAMS, command, dataset, execute, parnlse, started, wait_for, write_case

PSI = "exp(-(x - 0.5)^2 - 2 * y^2 - 3 * z^2 + 1j * (0.3 * x - 0.2 * z))"
BOX = {"grid.half_width": [6, 5, 4], "grid.points": [20, 15, 12], "initial.psi": PSI, "dynamics.t_end": 0.2}
BOX["output.ignore"] = ["resolution", "edge"]  # only the layout of its files matters


def start(x, y, z):
    return np.exp(-((x - 0.5) ** 2) - 2 * y**2 - 3 * z**2 + 1j * (0.3 * x - 0.2 * z))


def flags(changes):
    return [f"--set={key}={value}" for key, value in changes.items()]


@pytest.mark.parametrize("writer", ["parallel", pytest.param("through rank 0", marks=pytest.mark.long)])
def test_layout_and_xarray(writer):
    launcher = ["-m", "parnlse"] if writer == "parallel" else [PROGRAMS / "without_parallel_hdf5.py"]
    output = execute(command(4, *launcher, write_case(), "--out", "out", *flags(BOX))).stdout
    assert output.count("through rank 0") == (writer != "parallel")
    path = "out/snapshots/step_000000000000.h5"
    with h5py.File(path) as file:
        assert (file["psi"].dtype, file["nonlocal_potential"].dtype) == (np.complex128, np.float64)
        assert [file.attrs[name] for name in ("format_version", "time", "step")] == [1, 0, 0]
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.psi.dims == data.nonlocal_potential.dims == ("x", "y", "z")
        assert np.allclose(data.psi, start(data.x, data.y, data.z), atol=1e-15, rtol=0)
        assert data.y[0] == -5
    with xarray.open_dataset(path) as data:
        assert "[grid]" in data.attrs["case"]
    # One rank reads and verifies what four wrote.
    assert pn.run(None, "again", restart=path)["status"] == "finished"


def test_load_reads_lazily_and_sees_new_output():
    pn.run(write_case(), "out", overrides=BOX)
    results = pn.load("out")
    frame = results.snapshots[0]
    assert np.allclose(frame.psi[:, 3, ::2], start(*np.ix_(*frame.axes))[:, 3, ::2], atol=1e-15, rtol=0)
    assert np.array_equal(results.final_state.nonlocal_potential, dataset("out/final_state.h5", "nonlocal_potential"))
    assert np.array_equal(abs(frame.psi) ** 2, np.abs(frame.psi[:]) ** 2)
    assert results.diagnostics["energy"][-1] == results.summary["dynamics"]["energy"]
    pn.run("small.toml", "out", overrides=BOX | {"dynamics.t_end": 0.3})
    assert results.final_state.time == pytest.approx(results.case["dynamics"]["t_end"]) == 0.3
    with pytest.raises(pn.InputError, match="not the output folder"):
        pn.load(".")


@pytest.mark.long
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_vtk_reads_the_xdmf_export(dimension):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    psi = PSI.replace("z", "0" if dimension < 3 else "z").replace("y", "0" if dimension < 2 else "y")
    changes = {key: BOX[key][:dimension] for key in ("grid.half_width", "grid.points")}
    changes |= {"initial.psi": psi, "model.potential": 0, "interaction": None}
    pn.run(write_case(), "out", overrides=BOX | changes)
    parnlse("export", "out")
    reader = vtkXdmfReader()
    reader.SetFileName("out/xdmf/run.xdmf")
    reader.UpdateInformation()
    reader.UpdateTimeStep(0.0)
    mesh = reader.GetOutputDataObject(0)
    assert mesh.GetNumberOfPoints() == np.prod(changes["grid.points"])
    expected = start(*np.array([mesh.GetPoint(i) for i in range(mesh.GetNumberOfPoints())]).T)
    density, phase = (vtk_to_numpy(mesh.GetPointData().GetArray(name)) for name in ("density", "phase"))
    assert np.allclose(np.sqrt(density) * np.exp(1j * phase), expected, atol=1e-14, rtol=0)
    reader.UpdateTimeStep(0.2)
    density = vtk_to_numpy(reader.GetOutputDataObject(0).GetPointData().GetArray("density"))
    assert np.allclose(density, np.abs(dataset("out/final_state.h5").T.ravel()) ** 2)


@pytest.mark.long
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_vtk_reads_every_frame_of_a_grid_that_grows(dimension, monkeypatch):
    """A free packet, whose density stays a Gaussian. It is exported in several slabs."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    from parnlse.files.results import xdmf

    case = {"grid": {"dimension": dimension, "accuracy": 1e-3}, "initial": {"psi": "exp(-r**2 / 2 + 0.5j * x)"}}
    pn.run(case | {"dynamics": {"t_end": 2}, "output": {"snapshot_every": 1}}, "out")
    assert pn.load("out").snapshots[0].header.points < pn.load("out").final_state.header.points
    monkeypatch.setattr(xdmf, "_POINTS_AT_A_TIME", 10**dimension)
    reader = vtkXdmfReader()
    reader.SetFileName(str(xdmf.export_xdmf(pn.load("out"))))
    reader.UpdateInformation()
    for time in (0, 1, 2):
        reader.UpdateTimeStep(time)
        mesh = reader.GetOutputDataObject(0)
        lines = map(vtk_to_numpy, (mesh.GetZCoordinates(), mesh.GetYCoordinates(), mesh.GetXCoordinates()))
        z, y, x = np.meshgrid(*lines, indexing="ij")
        spread = 1 + time**2
        expected = np.exp(-((x - 0.5 * time) ** 2 + y**2 + z**2) / spread) / spread ** (dimension / 2)
        density = vtk_to_numpy(mesh.GetPointData().GetArray("density"))
        assert np.abs(density - expected.ravel()).max() < 3e-3 * expected.max()
        assert expected[..., -1].max() < 1e-3 * expected.max()


@pytest.mark.long
def test_plot_of_a_run_that_is_still_going(tmp_path):
    changes = {"dynamics.t_end": 1e4, "output.snapshot_every": 100}
    with started(command(0, "-m", "parnlse", write_case(), "--out", "out", *flags(changes))) as process:
        wait_for(lambda: len(list(tmp_path.glob("out/checkpoints/*.h5"))) > 1)
        assert "conservation.png" in parnlse("plot", "out").stdout
        assert process.poll() is None


def test_the_first_frame_is_the_state_that_the_dynamics_began_from():
    changes = {"initial": None, "ground_state": {}, "output.snapshot_every": None}
    pn.run(write_case(), "plain", overrides=changes)
    assert history(pn.load("plain"), [])[0].path.name == "ground_state.h5"
    pn.run("small.toml", "out", overrides=changes | {"dynamics.start.vortices": [{"position": [0, 0.3]}]})
    parnlse("export", "out")
    phase = dataset("out/xdmf/step_000000000000.h5", "phase")[0]
    assert np.ptp(phase[20:26, 22:28]) > 5  # it winds around the vortex
    Path("out/initial_state.h5").unlink()  # as an earlier parnlse left the folder
    assert [frame.time for frame in history(pn.load("out"), [])] == [0.4]


def test_snapshots_are_not_listed_again_and_again(monkeypatch):
    pn.run(write_case(), "out")
    results, listings, listdir = pn.load("out"), [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda path: listings.append(path) or listdir(path))
    assert [results.snapshots[index % 5].step for index in range(500)][:5] == [0, 10, 20, 30, 40]
    assert len(listings) <= 2
    pn.run("small.toml", "out", overrides={"dynamics.t_end": 0.5})
    assert results.snapshots[-1].step == 50
