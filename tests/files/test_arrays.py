"""The user's arrays, in each format and as people save them."""

import re
import struct
import tracemalloc
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy import io

import parnlse as pn
from parnlse.files.arrays.array_files import content_digest, stored_points
from parnlse.files.arrays.blocks import check_array, read_block
from parnlse.numerics.parallel.world import ALONE
from support import command, dataset, execute, parnlse


def save_matlab_73(path, values):
    """As MATLAB's documentation of version 7.3 has it: a user block, reversed axes, and a pair for a complex number."""
    pairs = np.empty(values.T.shape, [("real", float), ("imag", float)])
    pairs["real"], pairs["imag"] = values.T.real, values.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("psi", data=pairs, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("note", data=np.ones((5, 1), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
        file["dx"] = [[0.1]]
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["group/psi"] = values


SAVERS = {
    "a.npy": lambda path, values: np.save(path, np.asfortranarray(values).astype(">c16")),
    "a.npz": lambda path, values: np.savez_compressed(path, psi=values, dx=0.1, note="text"),
    "a.mat": lambda path, values: io.savemat(path, {"psi": values, "dx": 0.1, "note": "text"}, do_compression=True),
    "b.mat": save_matlab_73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("shape", [(12,), (9, 9), (6, 5, 4)])
def test_every_format_starts_a_run(name, shape):
    values = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    SAVERS[name](name, values[None] if len(shape) == 1 and name == "b.mat" else values)
    case = {"grid": {"half_width": 4, "points": shape}, "initial": {"file": name}, "output": {"snapshot_every": 1}}
    for t_end in (0.01, 0.02):
        pn.run(case | {"dynamics": {"t_end": t_end, "dt": 0.01}}, "out")
    assert np.array_equal(dataset("out/snapshots/step_000000000000.h5"), values)


@pytest.mark.long
def test_ranks_read_their_own_part_of_a_matlab_file():
    values = np.random.default_rng(0).normal(size=(7, 6, 5, 2)) @ [1, 1j]
    save_matlab_73("a.mat", values)
    settings = ["grid.points=[7,6,5]", "initial.file=a.mat:psi", "ground_state=", "dynamics.t_end=0.02"]
    parnlse("--out", "out", *(f"--set={setting}" for setting in settings), ranks=4)
    assert np.array_equal(dataset("out/snapshots/step_000000000000.h5"), values)


def test_rounded_coordinates_fit_but_the_centres_of_the_cells_do_not():
    grid = pn.Grid(8, 300, ALONE)
    (x,) = grid.axes
    np.savetxt("rounded.txt", np.c_[x, x**2], ["%.2f", "%.18e"], header="x V")
    assert np.array_equal(read_block("rounded.txt:V", grid), x**2)
    np.savetxt("centres.txt", np.c_[x + 8 / 300, x**2], ["%.2f", "%.18e"], header="x V")
    with pytest.raises(pn.InputError, match=r"from -7.97 to 7.97, but the grid's x runs from -8 to 7.94667"):
        read_block("centres.txt:V", grid)


@pytest.mark.parametrize(("heading", "factor"), [("x", 1), ("x", 0.7), ("x", 0.7e-6), ("z (nm)", 700)])
def test_coordinates_may_be_in_physical_units(heading, factor):
    grid = pn.Grid(4, 16, ALONE, units=pn.Units("Rb87", "0.7 um"))
    (x,) = grid.axes
    np.savetxt("trap.csv", np.c_[factor * x, x**3][::-1], delimiter=",", header=f"{heading},V")
    assert np.array_equal(read_block("trap.csv:V", grid), x**3)
    np.savetxt("wider.csv", np.c_[1.25 * factor * x, x**3], delimiter=",", header=f"{heading},V")
    with pytest.raises(pn.InputError, match=r"runs from -4 to 3.5 in units of 7e-07 m"):
        read_block("wider.csv:V", grid)


def save_with_unit(kind, x, unit):
    """The values are the squares of 0, 1, 2, …"""
    values = np.arange(x.size) ** 2.0
    if kind == "npz":
        np.savez("a.npz", V=values, **{f"x_{unit}": x})
        return "a.npz"
    if kind == "hdf5":
        with h5py.File("a.h5", "w") as file:
            file["V"] = values
            file.create_dataset("x", data=x).attrs["units"] = unit
        return "a.h5:V"
    if kind == "netcdf":
        xarray.DataArray(values, [("x", x, {"units": unit})], name="V").to_netcdf("a.nc", engine="scipy")
        return "a.nc"
    np.savetxt("a.csv", np.c_[x, values], delimiter=",", header=kind.format(unit), comments="")
    return "a.csv:V"


@pytest.mark.parametrize("kind", ["x ({}),V", "x / {},V", "x,V\n{},nK", "x,V\n[{}],[nK]", "npz", "hdf5", "netcdf"])
@pytest.mark.parametrize("unit", ["nm", "NM", "nanometres"])
def test_a_stated_unit_is_binding(kind, unit):
    grid = pn.Grid(4, 16, ALONE, units=pn.Units("Rb87", "0.7 um"))
    (x,) = grid.axes
    assert np.array_equal(read_block(save_with_unit(kind, 700 * x, unit), grid), np.arange(16) ** 2)
    for wrong in (0.7 * x, x):  # in micrometres, and in the solver's unit
        with pytest.raises(pn.InputError, match=rf"{unit}, but the grid's x runs from -4 to 3.5 in units of 7e-07 m"):
            read_block(save_with_unit(kind, wrong, unit), grid)


def test_without_units_the_axes_must_still_have_one_scale():
    grid = pn.Grid(3, (6, 4), ALONE)
    x, y = grid.axes
    np.savez("a.npz", V=trap_on(grid), x_um=0.7 * x, y_nm=700 * y)
    assert np.array_equal(read_block("a.npz", grid), trap_on(grid))
    np.savez("a.npz", V=trap_on(grid), x_um=0.7 * x, y_nm=0.7 * y)
    with pytest.raises(pn.InputError, match=r"y_nm from -2.1 to 1.05 nm"):
        read_block("a.npz", grid)
    with pytest.raises(pn.InputError, match=r"top row from -2.1 to 1.05 nm"):
        read_block(save_bordered("x (um)\\y (nm)", 0.7 * x, 0.7 * y, trap_on(grid)), grid)


def trap(x, y, z=0):
    """No exchange or reflection of axes leaves it the same."""
    return x + 10 * y + 100 * z + x * y


def trap_on(grid):
    return trap(*np.ix_(*grid.axes))


def save_mesh_npz(axes, **options):
    meshes = np.meshgrid(*axes, **options)
    np.savez("a.npz", V=trap(*meshes), **dict(zip("XYZ", meshes, strict=False)))
    return "a.npz"


def save_mesh_mat(axes):
    meshes = np.meshgrid(*axes)
    names = dict(zip("XYZ", meshes, strict=False)) | dict(zip("xyz", axes, strict=False))
    io.savemat("a.mat", {"V": trap(*meshes), **names})
    return "a.mat:V"


def save_mesh_hdf5(axes):
    meshes = np.meshgrid(*axes)
    with h5py.File("a.h5", "w") as file:
        file["fields/V"] = trap(*meshes)
        file.update(dict(zip("xyz", meshes, strict=False)))
    return "a.h5:fields/V"


def save_vectors(axes):
    io.savemat("a.mat", {"V": trap(*np.ix_(*axes)), **dict(zip("xyz", axes, strict=False))})
    return f"a.mat:V[{','.join('xyz'[: len(axes)])}]"


def save_netcdf(axes, engine="h5netcdf"):
    array = xarray.DataArray(trap(*np.ix_(*axes)), list(zip("xyz", axes, strict=False)), name="V")
    array.T.expand_dims(time=[5.0]).to_netcdf("a.nc", engine=engine)
    return "a.nc"


def save_in_groups(axes):
    with h5py.File("groups.h5", "w") as file:
        file["run/data/V"] = trap(*np.ix_(*axes))
        for name, values in zip("xyz", axes, strict=False):
            file[f"run/grid/{name}"] = values
            file[f"other/grid/{name}"] = 2 * values
    return f"groups.h5:run/data/V[{','.join('xyz'[: len(axes)])}]"


def save_in_attributes(axes, owner):
    with h5py.File("a.h5", "w") as file:
        file["V"] = trap(*np.ix_(*axes))
        file[owner].attrs.update(zip(("grid_x", "grid_y", "grid_z"), axes, strict=False))
    return f"a.h5:[{','.join('xyz'[: len(axes)])}]"


def save_in_struct(axes):
    meshes = np.meshgrid(*axes)
    setup = {"grid": dict(zip("XYZ", meshes, strict=False)), "frequencies": [1.0, 2.0], "note": "text", "none": {}}
    io.savemat("struct.mat", {"V": trap(*meshes), "setup": setup}, do_compression=True)
    return "struct.mat"


def save_all_in_struct(axes, name):
    meshes = np.meshgrid(*axes)
    io.savemat("struct.mat", {"s": {"V": trap(*meshes), **dict(zip("XYZ", meshes, strict=False))}})
    return f"struct.mat{name}"


def save_with_axis_attributes(axes, engine):
    names = zip(("lon", "lat", "height"), axes, "XYZ", strict=False)
    coordinates = [(name, values, {"axis": axis}) for name, values, axis in names]
    xarray.DataArray(trap(*np.ix_(*axes)), coordinates, name="V").T.to_netcdf("a.nc", engine=engine)
    return "a.nc"


def save_netcdf_groups(axes):
    names = "xyz"[: len(axes)]
    xarray.Dataset(coords=dict(zip(names, axes, strict=True))).to_netcdf("a.nc", group="grid", engine="h5netcdf")
    array = xarray.DataArray(trap(*np.ix_(*axes)), dims=list(names), name="V")
    array.T.to_netcdf("a.nc", mode="a", group="data", engine="h5netcdf")
    return "a.nc"


def save_with_header(axes, header="columns: {}, V"):
    meshes = [mesh.ravel() for mesh in np.meshgrid(*axes)]
    names = ", ".join("xyz"[: len(axes)][::-1])
    np.savetxt("a.txt", np.column_stack([*meshes[::-1], trap(*meshes)]), header=header.format(names))
    return "a.txt"


def save_list(axes):
    meshes = [mesh.ravel() for mesh in np.meshgrid(*axes)]
    header = ",".join(["V", *"xyz"[: len(axes)][::-1]])
    np.savetxt("a.csv", np.column_stack([trap(*meshes), *meshes[::-1]]), delimiter=",", header=header)
    return "a.csv"


WITH_COORDINATES = {
    "npz": save_mesh_npz,
    "npz in the grid's order": partial(save_mesh_npz, indexing="ij"),
    "sparse npz": partial(save_mesh_npz, sparse=True),
    "mat": save_mesh_mat,
    "hdf5": save_mesh_hdf5,
    "vectors": save_vectors,
    "netcdf": save_netcdf,
    "classic netcdf": partial(save_netcdf, engine="scipy"),
    "list": save_list,
    "groups": save_in_groups,
    "attributes of the array": partial(save_in_attributes, owner="V"),
    "attributes of the file": partial(save_in_attributes, owner="/"),
    "struct": save_in_struct,
    "all in a struct": partial(save_all_in_struct, name=""),
    "field of a struct": partial(save_all_in_struct, name=":s/V"),
    "field as MATLAB writes it": partial(save_all_in_struct, name=":s.V"),
    "axis attributes": partial(save_with_axis_attributes, engine="h5netcdf"),
    "classic axis attributes": partial(save_with_axis_attributes, engine="scipy"),
    "netcdf groups": save_netcdf_groups,
    "list with a label": save_with_header,
}


@pytest.mark.parametrize("kind", WITH_COORDINATES)
@pytest.mark.parametrize("points", [(6,) * 2, (6, 4), (4,) * 3, (6, 5, 4)])
def test_coordinates_transpose_and_flip_an_array(kind, points):
    grid = pn.Grid(3, points, ALONE)
    x, y, *z = grid.axes
    np.save("plain.npy", trap_on(grid))
    for axes in ([x, y, *z], [x[::-1], y, *z], [x, y[::-1], *z]):
        source = WITH_COORDINATES[kind](axes)
        assert np.array_equal(read_block(source, grid), trap_on(grid))
        assert content_digest(source, grid.axes) == content_digest("plain.npy", grid.axes)
    for other, start in ((1.25 * y, -3.75), (y + 3.5, 0.5)):
        with pytest.raises(pn.InputError, match=f"from {start} to .*, but the grid's y runs from -3 to"):
            read_block(WITH_COORDINATES[kind]([x, other, *z]), grid)


@pytest.mark.parametrize("header", ["Columns: y x V", "data (SI): y; x; V (nK)", "y | x | V", "V(x, y)\nformat: y x V"])
@pytest.mark.parametrize("name", ["", ":V", ":3"])
def test_headings_after_a_label(header, name):
    grid = pn.Grid(3, (4, 4), ALONE)
    assert np.array_equal(read_block(save_with_header(grid.axes, header) + name, grid), trap_on(grid))


@pytest.mark.parametrize(
    "header",
    ["columns = y, x, V", "4 x 4 rows of y x V", "1:y 2:x 3:V", "V(x, y)\ncolumn 1: y\ncolumn 2: x", "y, x, V(x, y)"],
)
def test_a_header_with_y_before_x_is_not_passed_over(header):
    grid = pn.Grid(3, (4, 4), ALONE)
    with pytest.raises(pn.InputError, match="Add a line of headings"):
        read_block(save_with_header(grid.axes, header), grid)
    assert np.array_equal(read_block(save_with_header(grid.axes, f"{header}\ny x V"), grid), trap_on(grid))


def test_a_title_with_x_before_y_leaves_the_first_columns_as_they_are():
    grid = pn.Grid(3, (4, 4), ALONE)
    assert np.array_equal(read_block(save_with_header(grid.axes, "potential: x * y"), grid), trap_on(grid).T)


def test_rival_coordinates_and_the_edges_of_cells_are_refused():
    grid = pn.Grid(3, 6, ALONE)
    (x,) = grid.axes
    with h5py.File("a.h5", "w") as file:
        file.update({"data/V": x**3, "old/x": 2 * x, "new/x": x, "new/V": x**3})
    np.savez("a.npz", V=x**3, x=np.linspace(0, 1, 7))
    for source, words in (("a.h5:data/V", "'new/x' and 'old/x' differ"), ("a.npz:V", "another number of points")):
        with pytest.raises(pn.InputError, match=words):
            read_block(source, grid)
        assert np.array_equal(read_block(f"{source} as stored", grid), x**3)
    assert np.array_equal(read_block("a.h5:new/V", grid), x**3)


def test_vectors_transpose_an_array_by_their_lengths():
    grid = pn.Grid(3, (6, 4), ALONE)
    x, y = grid.axes
    np.savez("a.npz", V=trap_on(grid).T, x=x, y=y)
    assert np.array_equal(read_block("a.npz", grid), trap_on(grid))


@pytest.mark.parametrize("points", [(6, 6), (6, 6, 4), (4, 4, 4)])
def test_vectors_of_the_same_length_need_an_order(points):
    grid = pn.Grid(3, points, ALONE)
    vectors = dict(zip("xyz", grid.axes, strict=False))
    order = "[y, x, z]" if len(points) == 3 else "[y, x]"
    np.savez("a.npz", V=trap(*np.meshgrid(*grid.axes)), **vectors)
    with pytest.raises(pn.InputError, match=re.escape(order)):
        read_block("a.npz", grid)
    assert np.array_equal(read_block(f"a.npz:{order}", grid), trap_on(grid))
    assert np.array_equal(read_block(f"a.npz:V{order} as stored", grid), trap_on(grid))

    round_cloud = np.prod(np.exp(-np.square(np.meshgrid(*grid.axes)) / 3), axis=0)
    np.savez("b.npz", V=round_cloud, **vectors)
    assert np.array_equal(read_block("b.npz", grid), round_cloud)


def save_anonymous(kind, axes):
    """In the order of a plain meshgrid, with coordinates whose names tell no axis."""
    meshes = np.meshgrid(*axes, sparse=kind == "sparse")
    arrays = {"V": trap(*meshes), **dict(zip(("xv", "yv", "third"), meshes, strict=False))}
    if kind in ("npz", "sparse"):
        np.savez("a.npz", **arrays)
        return "a.npz:V"
    if kind == "struct":
        io.savemat("a.mat", {"s": arrays})
        return "a.mat:s/V"
    scales = zip(("lat", "lon", "height"), [axes[1], axes[0], *axes[2:]], strict=False)
    xarray.DataArray(arrays["V"], list(scales), name="V").to_netcdf("a.nc", engine=kind)
    return "a.nc:V"


@pytest.mark.parametrize("kind", ["npz", "sparse", "struct", "h5netcdf", "scipy"])
def test_coordinates_under_any_name_give_the_order_or_ask_for_it(kind):
    for points, order in (((6, 6), "[y, x]"), ((4, 4, 4), "[y, x, z]")):
        grid = pn.Grid(3, points, ALONE)
        x, y, *z = grid.axes
        source = save_anonymous(kind, [x, y[::-1], *z])
        with pytest.raises(pn.InputError, match=re.escape(order)):
            read_block(source, grid)
        assert np.array_equal(read_block(source + order, grid), trap_on(grid))
    for grid in (pn.Grid((3, 2), (6, 6), ALONE), pn.Grid(3, (6, 4), ALONE)):
        source = save_anonymous(kind, grid.axes)
        assert np.array_equal(read_block(source, grid), trap_on(grid))
    with pytest.raises(pn.InputError, match="in which order"):
        stored_points(source, 2)
    assert stored_points(f"{source}[y, x]", 2) == (6, 4)


def test_a_linear_field_beside_an_array_does_not_flip_it():
    grid = pn.Grid(3, (6, 6), ALONE)
    x, y = np.meshgrid(*grid.axes, indexing="ij")
    np.savez("tilt.npz", V=trap(x, y), tilt=-y)
    assert np.array_equal(read_block("tilt.npz:V", grid), trap(x, y))
    np.savez("quadrupole.npz", V=trap(x, y), Bx=x, By=-y)
    with pytest.raises(pn.InputError, match="as stored"):
        read_block("quadrupole.npz:V[x, y]", grid)


def test_a_complex_array_deep_in_a_struct():
    grid = pn.Grid(3, (6, 4), ALONE)
    io.savemat("a.mat", {"run": {"last": {"psi": 1j * trap_on(grid)}, "times": [1.0, 2.0]}})
    assert np.array_equal(read_block("a.mat:run.last.psi", grid), 1j * trap_on(grid))


def test_an_order_puts_an_array_without_coordinates_right():
    grid = pn.Grid(3, (6, 4), ALONE)
    psi = np.stack([trap_on(grid), -2 * trap_on(grid)])
    np.save("a.npy", psi.T)
    assert np.array_equal(read_block("a.npy:[y,x,:]", grid, 2), psi)
    assert stored_points("a.npy:[y,x,:]", 2) == (6, 4)


def test_a_run_goes_on_once_it_is_told_the_order_that_it_had():
    x, y = pn.Grid(3, (8, 8), ALONE).axes
    np.savez("a.npz", V=trap(*np.ix_(x, y)) / 100)
    case = {"grid": {"half_width": 3, "points": [8, 8]}, "fields": {"V": "a.npz"}, "model": {"potential": "V"}}
    case |= {"initial": {"psi": "exp(-r**2)"}, "dynamics": {"t_end": 0.01, "dt": 0.01}}
    pn.run(case, "out")
    np.savez("a.npz", V=trap(*np.ix_(x, y)) / 100, x=x, y=y)
    for source, words in (("a.npz", "in which order"), ("a.npz:[y,x]", "other content")):
        with pytest.raises(pn.InputError, match=words):
            pn.run("out", overrides={"dynamics.t_end": 0.02, "fields.V": source})
        assert pn.load("out").final_state.time == 0.01
    assert pn.run("out", overrides={"dynamics.t_end": 0.02, "fields.V": "a.npz:[x,y]"})["status"] == "finished"


def save_history(kind, grid):
    """At the time with the index n, the real part is n times the trap, and the imaginary part is n - x."""
    x, y = grid.axes
    n = np.arange(x.size)[:, None, None]
    parts = {"re": n * trap_on(grid), "im": n - x[:, None] + 0 * y}
    if kind == "mat":
        meshes = dict(zip("XY", np.meshgrid(x, y), strict=True))
        io.savemat("h.mat", {name: part.T for name, part in parts.items()} | meshes)
        return "h.mat:re,im[:, :, {}]"
    if kind == "hdf5":
        with h5py.File("h.h5", "w") as file:
            file.update({f"psi/{name}": part for name, part in parts.items()})
        return "h.h5:psi/re[{0}], psi/im[{0}]"
    variables = {name: (("time", "y", "x"), part.swapaxes(1, 2)) for name, part in parts.items()}
    xarray.Dataset(variables, {"time": 0.1 * n.ravel(), "x": x, "y": y}).to_netcdf("h.nc", engine=kind)
    return "h.nc:re,im[{}]"


@pytest.mark.parametrize("kind", ["hdf5", "mat", "h5netcdf", "scipy"])
@pytest.mark.parametrize("points", [(6, 6), (6, 4)])
def test_one_time_of_a_history_with_a_real_and_an_imaginary_part(kind, points):
    grid = pn.Grid(3, points, ALONE)
    source = save_history(kind, grid)
    for index, n in ((2, 2), (-1, 5)):
        wanted = n * trap_on(grid) + 1j * (n - grid.axes[0][:, None])
        assert np.array_equal(read_block(source.format(index), grid), wanted)
    assert stored_points(source.format(0), 2) == points
    with pytest.raises(pn.InputError, match="is outside the shape"):
        read_block(source.format(6), grid)
    with pytest.raises(pn.InputError, match="To take one time from a history"):
        read_block(source.partition("[")[0], grid)


@pytest.mark.parametrize(
    ("selection", "words"),
    [("a,c", "must be real arrays"), ("a,d", "same shape"), ("a[x,x]", "each of x, y once"), ("a[0,0,0]", "outside")],
)
def test_a_selection_that_makes_no_sense_is_refused(selection, words):
    np.savez("a.npz", a=np.eye(4), c=1j * np.eye(4), d=np.eye(5))
    with pytest.raises(pn.InputError, match=words):
        read_block(f"a.npz:{selection}", pn.Grid(2, (4, 4), ALONE))


def test_what_is_no_coordinate_leaves_an_array_as_it_is():
    grid = pn.Grid(3, (6, 6), ALONE)
    values, (x, y) = trap_on(grid), grid.axes
    np.savez("index.npz", V=values, x=np.arange(6), y=np.arange(1, 7))
    np.savez("field.npz", V=values, x=values**2, y=np.cos(y))
    np.savez("wider.npz", V=values, x=2 * x, y=y)
    xarray.DataArray(values, name="V").to_netcdf("plain.nc", engine="h5netcdf")
    for source in ("index.npz:V", "field.npz:V", "wider.npz:V as stored", "plain.nc"):
        assert np.array_equal(read_block(source, grid), values)


def test_names_of_dimensions_find_the_components():
    grid = pn.Grid(3, (4, 4), ALONE)
    psi = np.stack([trap_on(grid), -2 * trap_on(grid)])
    xarray.DataArray(psi.T, dims=("y", "x", "spin"), name="psi").to_netcdf("a.nc", engine="h5netcdf")
    assert np.array_equal(read_block("a.nc", grid, 2), psi)


def save_bordered(corner, side, top, values):
    rows = [[corner, *top], *([first, *row] for first, row in zip(side, values, strict=True))]
    Path("a.csv").write_text("".join(";".join(map(str, row)).replace(".", ",") + "\n" for row in rows))
    return "a.csv"


@pytest.mark.parametrize(("half_width", "points"), [((3, 3), (6, 4)), ((3, 1.5), (6, 6))])
@pytest.mark.parametrize("corner", ["", "0", "V"])
def test_a_table_with_a_border_of_coordinates(half_width, points, corner):
    grid = pn.Grid(half_width, points, ALONE)
    values, (x, y) = trap_on(grid), grid.axes
    assert np.array_equal(read_block(save_bordered(corner, x, y, values), grid), values)
    assert np.array_equal(read_block(save_bordered(corner, y[::-1], x, values.T[::-1]), grid), values)
    assert np.array_equal(read_block(save_bordered(corner, range(x.size), range(y.size), values), grid), values)
    with pytest.raises(pn.InputError, match=r"first column from -2 to 3, but the grid's x runs from -3 to 2"):
        read_block(save_bordered(corner, x + 1, y, values), grid)


def test_the_corner_of_a_square_table_says_where_x_runs():
    grid = pn.Grid(3, (6, 6), ALONE)
    values, (x, y) = trap_on(grid), grid.axes
    assert np.array_equal(read_block(save_bordered("x\\y", x, y, values), grid), values)
    assert np.array_equal(read_block(save_bordered("y\\x", y, x, values.T), grid), values)
    with pytest.raises(pn.InputError, match="in which order its axes are"):
        read_block(save_bordered("", y, x, values.T), grid)
    assert np.array_equal(read_block(save_bordered("", y[::-1], x, values.T[::-1]) + ":[y, x]", grid), values)
    with pytest.raises(pn.InputError, match=r"shape \(6, 5\), but the grid has \(6, 6\)"):
        read_block(save_bordered("x\\y", x, y[1:], values[:, 1:]), grid)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_is_unpacked_and_a_missing_value_is_refused(engine):
    grid, values = pn.Grid(2, 4, ALONE), np.array([10.25, 9.5, 12, 7])
    packing = {"V": {"dtype": "i2", "scale_factor": 0.25, "add_offset": 10, "_FillValue": -999}}
    xarray.DataArray(values, name="V").to_netcdf("a.nc", engine=engine, encoding=packing)
    assert np.array_equal(read_block("a.nc", grid), values)
    xarray.DataArray([1, np.nan, 2, 3], name="V").to_netcdf("b.nc", engine=engine, encoding=packing)
    with pytest.raises(pn.InputError, match="'V' has missing values, which are stored as -999"):
        read_block("b.nc", grid)


def save_shorts(kind, stored, attributes):
    if kind == "classic":
        with io.netcdf_file("a.nc", "w") as file:
            file.createDimension("point", len(stored))
            variable = file.createVariable("V", "h", ["point"])
            variable[:] = stored
            for key, value in attributes.items():
                setattr(variable, key, value)
        return "a.nc"
    if kind == "netcdf4":
        array = xarray.DataArray(np.array(stored, "i2"), name="V", attrs=attributes)
        array.to_netcdf("a.data", engine="h5netcdf")
        return "a.data"
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("V", data=np.array(stored, ">i2")).attrs.update(attributes)
    return "a.h5:V"


@pytest.mark.parametrize("kind", ["classic", "netcdf4", "hdf5"])
@pytest.mark.parametrize(
    "limits", [{"valid_range": np.array([-5, 100], "i2")}, {"valid_max": np.int16(100)}, {"valid_min": np.int16(-5)}]
)
def test_a_value_outside_the_valid_range_is_refused(kind, limits):
    """Stored runs count an array by its numbers, which are unpacked in double precision."""
    grid = pn.Grid(2, 4, ALONE)
    attributes = limits | {"scale_factor": np.float32(0.1), "add_offset": np.float32(3)}
    unpacked = np.array([-5, 7, 100, 33]) * float(np.float32(0.1)) + 3
    assert np.array_equal(read_block(save_shorts(kind, [-5, 7, 100, 33], attributes), grid), unpacked)
    with pytest.raises(pn.InputError, match=r"'V' has missing values, which are stored as (-6|101):"):
        read_block(save_shorts(kind, [-6, 7, 101, 33], attributes), grid)


def test_a_complex_array_is_unpacked():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("psi", data=[1, 1j, -1, 2 - 1j]).attrs.update(scale_factor=0.5, add_offset=3.0)
    assert list(read_block("a.h5:psi", pn.Grid(2, 4, ALONE))) == [3.5, 3 + 0.5j, 2.5, 4 - 0.5j]


def test_only_netcdf_has_a_default_fill_value():
    """The NetCDF format's specification gives it for shorts as the bytes 80 01."""
    grid = pn.Grid(2, 4, ALONE)
    stored = [1, 2, int.from_bytes(b"\x80\x01", signed=True), 4]
    for kind in ("classic", "netcdf4"):
        with pytest.raises(pn.InputError, match="missing values, which are stored as -32767"):
            read_block(save_shorts(kind, stored, {}), grid)
    assert list(read_block(save_shorts("hdf5", stored, {"scale_factor": 2.0}), grid)) == [2, 4, -65534, 8]
    assert list(read_block(save_shorts("classic", [1, 2, -2, 4], {"_Unsigned": "true"}), grid)) == [1, 2, 65534, 4]


def matlab_element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_array(matlab_class, *elements):
    return matlab_element(14, matlab_element(6, struct.pack("<II", matlab_class, 0)) + b"".join(elements))


def matlab_integers(matlab_class, kind, values):
    shape = matlab_element(5, struct.pack("<ii", values.size, 1))
    return matlab_array(matlab_class, shape, matlab_element(1, b""), matlab_element(kind, values.tobytes()))


def test_a_matlab_file_may_also_hold_objects():
    """A string, table or date has class 17 and no shape. Its content is in a last array without a name."""
    values = np.arange(4.0) ** 2
    io.savemat("a.mat", {"V": values})
    saved = Path("a.mat").read_bytes()
    names = [matlab_element(1, name) for name in (b"note", b"MCOS", b"string")]
    string = matlab_array(17, *names, matlab_integers(13, 6, np.ones(6, "<u4")))
    Path("a.mat").write_bytes(saved[:128] + string + saved[128:] + matlab_integers(9, 2, np.ones(16, "u1")))
    save_matlab_73("b.mat", values[None] + 0j)
    with h5py.File("b.mat", "r+") as file:
        file.create_dataset("date", data=np.ones((1, 6), "u4")).attrs["MATLAB_class"] = np.bytes_("datetime")
    for source in ("a.mat", "a.mat:V", "b.mat"):
        assert np.array_equal(read_block(source, pn.Grid(2, 4, ALONE)), values)


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_is_cut_short_gets_a_message(name):
    grid = pn.Grid(3, (9, 9), ALONE)
    # A .mat file that ends between two arrays is whole, so this one has only one.
    save = SAVERS[name] if name != "a.mat" else lambda path, values: io.savemat(path, {"V": values})
    save(name, trap_on(grid) + 0j)
    saved = Path(name).read_bytes()
    for size in range(1, len(saved), len(saved) // 60):
        Path(name).write_bytes(saved[:size])
        with pytest.raises(pn.InputError, match=f"cannot read {name}|holds no array"):
            check_array(name, grid.axes)


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_the_wrong_shape_is_refused_before_the_array_is_loaded(name):
    SAVERS[name](name, np.zeros((1000, 1000)))
    tracemalloc.start()
    try:
        with pytest.raises(pn.InputError, match=r"shape \(1000, 1000\), but the grid has \(4, 4\)"):
            check_array(name, [np.arange(4.0) - 2] * 2)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


ON_RANKS = """
import sys
import numpy as np
import parnlse as pn
from parnlse.files.arrays import blocks

blocks.DEALT_POINTS = 3 * 6 * 5  # so that the slabs cut across the ranks' blocks
for process_grid in ((3, 1), (1, 3)):
    grid = pn.Grid(3, (7, 6, 5), process_grid=process_grid)
    for source in sys.argv[1:]:
        assert np.array_equal(blocks.read_block(source, grid), np.load("plain.npy")[grid.local_slices])
    for source in ("missing.h5", "range.h5", "nm.npz"):
        try:
            blocks.read_block(source, grid)
        except pn.InputError as error:
            print(error)
try:
    blocks.read_block("square.npz", pn.Grid(3, (6, 6)))
except pn.InputError as error:
    print(error)

# Parallel HDF5 still writes, with the library of NetCDF in the same process.
grid = pn.Grid(3, (7, 6, 5))
psi = blocks.read_block("history.h5:re,im[1]", grid)
pn.State(psi, psi.real.copy(), grid=grid).save("state.h5")
"""


def test_three_ranks_get_their_blocks_and_fail_together():
    grid = pn.Grid(3, (7, 6, 5), ALONE)
    x, y, z = grid.axes
    values = trap_on(grid)
    np.save("plain.npy", values)
    for name, key, mark in (("missing", "missing_value", values.max()), ("range", "valid_max", values.max() - 1e-9)):
        with h5py.File(f"{name}.h5", "w") as file:
            file.create_dataset("V", data=values).attrs[key] = mark
    with h5py.File("history.h5", "w") as file:
        file.create_dataset("re", data=[0 * values, values / 2]).attrs["scale_factor"] = 2.0
        file["im"] = [0 * values, -values]
    np.savez("nm.npz", V=values, x_um=x, y_nm=y, z_um=z)
    np.savez("square.npz", V=trap(*np.meshgrid(y, y)), x=y, y=y)
    np.save("reversed.npy", values.T)
    savers = (save_mesh_npz, save_netcdf, save_list, save_in_groups, save_in_struct, save_with_header)
    sources = [save([x[::-1], y, z[::-1]]) for save in savers]
    output = execute(command(3, "-c", ON_RANKS, *sources, "reversed.npy:[z,y,x]", "history.h5:re[-1]")).stdout
    assert [output.count(words) for words in ("has missing values", "has y_nm from", "in which order")] == [12, 6, 3]
    assert np.array_equal(dataset("state.h5"), (1 - 1j) * values)
