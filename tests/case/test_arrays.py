"""The user's arrays, in each format and as people save them."""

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
from parnlse.parallel.world import ALONE
from parnlse.storage.array_files import content_digest
from parnlse.storage.blocks import check_array, read_block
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


def column(text, name="", encoding="utf-8"):
    Path("table.txt").write_bytes(text.encode(encoding))
    return list(read_block(f"table.txt{name}", pn.Grid(1.5, 3, ALONE)))


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        ("1.5\n-2\n3e-1\n", "", "utf-8"),
        ("1.5 -2 0.3", "", "utf-8"),
        ("V x\n1.5 -1.5\n-2 -0.5\n0.3 0.5\n", "", "utf-8"),
        ("# x V\n-1.5 1.5\n-0.5 -2 # a note\n\n0.5 3.0D-1\n", "", "utf-8"),
        ('My trap\r\n"x","V"\r\n-1.5,1.5\r\n-0.5,-2\r\n0.5,0.3\r\n,\r\n', "", "utf-8-sig"),
        ("x;V\n-1,5;1,5\n-0,5;−2\n0,5;0,3\n", "", "utf-16"),
        ("x\tV\tW\n-1.5\t7\t1.5\n-0.5\t7\t-2\n0.5\t7\t0.3\n", ":W", "cp1252"),
        ("0 1.5\n1 -2\n2 0.3\n", ":2", "utf-8"),
        ("x (µm);V (µK)\n-1,5;1,5\n-0,5;-2\n0,5;0,3\n", ":V (µK)", "cp1252"),
    ],
)
def test_text_columns(text, name, encoding):
    assert column(text, name, encoding) == [1.5, -2, 0.3]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("-1,5 1,5\n-0,5 -2\n0,5 0,3\n", ":2"),
        ("-1,5\t1,5\n-0,5\t-2\n0,5\t0,3\n", ""),
        ('x,V\n"-1,5","1,5"\n"-0,5",-2\n"0,5","0,3"\n', ":V"),
        ("1,5\n-2\n0,3\n", ""),
        ("V\n1,500\n-2,000\n0,300\n", ":V"),
        ("x|V\n-1.5|1.5\n-0.5|-2\n0.5|0.3\n", ""),
        ("-1.5, 1.5;\n-0.5, -2;\n0.5, 0.3;\n", ""),
        ("-1.5\t1.5\n-0.5\t\t-2\n0.5\t\t0.3\n", ":2"),
        ("\t-1.5\t\t7\t\t1.5\n\t-0.5\t\t7\t\t-2\n\t0.5\t\t7\t\t0.3\n", ":3"),
        ("Trap 3 May\nx W V\n-1.5 7 1.5\n-0.5 7 -2\n0.5 7 0.3\n", ":3"),
        ("tilt,V\n-3,1.5\n-1,-2\n1,0.3\n", ":V"),
        ("N = 3\n-1,5 1,5;\n-0,5 -2,0;\n0,5 0,3;\n", ":2"),
        ("x,V\n-1.5,150%\n-0.5,-200%\n0.5,30%\n", ""),
        ("x;V (%)\n-1,5;150 %\n-0,5;-200 %\n0,5;30,0 %\n", ":V"),
        ("% x V\n-1.5 1.5% a note\n-0.5 -2 % 7\n0.5 0.3\n", ":V"),
        ("-1.5,,1.5,7\n-0.5,,-2,7\n0.5,,0.3,7\n", ":3"),
        (",x,V\n,-1.5,1.5\n,-0.5,-2\n,0.5,0.3\n", ":2"),
        ("x,W,V\n-1.5,,1.5\n-0.5,#N/A,-2\n0.5,7,0.3\n", ":V"),
        (",x,V nK\n0,-1.5,1.5\n1,-0.5,-2\n2,0.5,0.3\n", ":V nK"),
        (",x,V\n2,0.5,0.3\n0,-1.5,1.5\n1,-0.5,-2\n", ""),
        (",0\n0,1.5\n1,-2\n2,0.3\n", ""),
        ('"x" "V"\n"1" -1.5 1.5\n"2" -0.5 -2\n"3" 0.5 0.3\n', ":V"),
        ("x,V\n0,1.5\n1,-2\n2,0.3\n", ":V"),
        ("x [um] V [nK]\n-1.5 1.5\n-0.5 -2\n0.5 0.3\n", ":V [nK]"),
        ("# x V\n-1.5,1.5\n-0.5,-2\n0.5,0.3\n", ":V"),
        ("Trap,2024,\nPoints,3,\nx,V,W\num,nK,nK\n-1.5,1.5,7\n-0.5,-2,7\n0.5,0.3,7\nThe end,,\n", ":V"),
        ('x,"V\n(nK)",note\n-1.5,1.5,"run 12, late"\n-0.5,-2\n0.5,0.3,\n', ""),
        ("0.5 0.3\n-0.5 -2\n-1.5 1.5\n", ":2"),
        ("x,V\n0.5,0.3\n-0.5,-2\n-1.5,1.5\n", ""),
        ("x,V\n5,1.5\n4,-2\n3,0.3\n", ":V as stored"),
        ("x,V\n5,1.5\n4,-2\n3,0.3\n", ":as stored"),
        ("5 1.5\n6 -2\n7 0.3\n", ":2"),
    ],
)
def test_text_as_people_save_it(text, name):
    assert column(text, name) == [1.5, -2, 0.3]


@pytest.mark.parametrize(
    "text",
    [
        'x,V\n-1.5,"1,264.5"\n-0.5,"2,000"\n0.5,3\n',
        "x;V\n-1,5;1.264,5\n-0,5;2.000\n0,5;3\n",
        "x;V\n-1,5;1 264,5\n-0,5;2\u00a0000\n0,5;3\n",
        "x;V\n-1.5;1'264.5\n-0.5;2'000\n0.5;3\n",
        "1,264.5\n2,000\n3\n",
    ],
)
def test_thousands_separators(text):
    assert column(text) == [1264.5, 2000, 3]


def test_three_decimals_are_not_thousands():
    assert column("-1,5;1,264\n-0,5;2,000\n0,5;3,500\n") == column("1.264\n2.000\n3.500\n") == [1.264, 2, 3.5]


def test_complex_text_columns():
    assert column("-1.5 1 2\n-0.5 3 4\n0.5 5 6\n", ":2,3") == column("(1+2j)\n3+4i\n5+6j\n") == [1 + 2j, 3 + 4j, 5 + 6j]


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("0 1\n1 2\n2 3\n", "", "from 0 to 2 in its first column, but the grid"),
        ("-1.5 1 2\n-0.5 3 4\n0.5 5 6\n", "", r"several arrays \(2, 3\)"),
        ("x,V\n-1.5,\n-0.5,\n0.5,\n", "", "no column of values"),
        ("1\n(2)\n3\n", "", "line 2 is not a row"),
        ("1\n2\n", "", r"shape \(2,\), but the grid has \(3,\)"),
        ("1\n2 3\n4\n", "", "line 2 has 2 columns"),
        ("1\nn/a\n4\n5\n", "", "line 2 is not a row of numbers"),
        ("x,V,W\n-1.5,1,7\n-0.5,,7\n0.5,3,7\n", ":V", "line 3, column 2 is empty"),
        ("x,V,W\n-1.5,,7\n-0.5,,7\n0.5,,7\n", ":2", "line 2, column 2 is empty"),
        ("x,V,V\n-1.5,1,7\n-0.5,2,7\n0.5,3,7\n", ":V", "by its number, 2 or 3"),
        ("x,V\n-3,1\n-1,5\n1,2\n", ":V", "x from -3 to 1, but the grid's x runs from -1.5 to 0.5"),
        ("x,V\n-1,1\n0,5\n1,2\n", ":2", "x from -1 to 1, but .* 'table.txt:2 as stored'"),
        ("-3 1 7\n-1 5 7\n1 2 7\n", ":2,3", "column 1 from -3 to 1"),
        ("1,5\n2,25\n0,3\n", ":2", "one column of numbers with commas"),
        ("-1.5\t1,264\n-0.5\t2,000\n0.5\t3\n", "", "'1,264' in line 1, column 2, ',' may be a decimal mark"),
        ("-1,50,1,05\n-0,50,2,00\n0,50,3,00\n", ":2", "commas are both decimal marks and delimiters"),
        ("-1.5\t\t1\t7\n-0.5\t\t2\t7\n0.5\t\t4\t7\n", ":3", "several tabs in a row"),
        ("(2)\n1\n3\n", "", "line 1 is not a row"),
        ("x,V\nnan,1\n-0.5,2\n0.5,3\n", ":V", "not finite in line 2"),
        ("10%\n0.2\n30%\n", "", "use % in all"),
    ],
)
def test_text_that_could_be_misread_is_refused(text, name, words):
    with pytest.raises(pn.InputError, match=words):
        column(text, name)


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


def test_a_stated_unit_needs_no_units_in_the_case():
    assert column("x (um),V\n-1.05,1.5\n-0.35,-2\n0.35,0.3\n", ":V") == [1.5, -2, 0.3]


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
    return "a.mat:V"


def save_netcdf(axes, engine="h5netcdf"):
    array = xarray.DataArray(trap(*np.ix_(*axes)), list(zip("xyz", axes, strict=False)), name="V")
    array.T.expand_dims(time=[5.0]).to_netcdf("a.nc", engine=engine)
    return "a.nc"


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


def test_vectors_transpose_an_array_by_their_lengths():
    grid = pn.Grid(3, (6, 4), ALONE)
    x, y = grid.axes
    np.savez("a.npz", V=trap_on(grid).T, x=x, y=y)
    assert np.array_equal(read_block("a.npz", grid), trap_on(grid))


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
    with pytest.raises(pn.InputError, match="could each be x"):
        read_block(save_bordered("", y, x, values.T), grid)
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
from parnlse.storage import blocks

blocks.DEALT_POINTS = 3 * 6 * 5  # so that the slabs cut across the ranks' blocks
for process_grid in ((3, 1), (1, 3)):
    grid = pn.Grid(3, (7, 6, 5), process_grid=process_grid)
    for source in sys.argv[1:]:
        assert np.array_equal(blocks.read_block(source, grid), np.load("plain.npy")[grid.local_slices])
    try:
        blocks.read_block("missing.h5", grid)
    except pn.InputError as error:
        print(error)
"""


def test_three_ranks_get_their_blocks_and_fail_together():
    grid = pn.Grid(3, (7, 6, 5), ALONE)
    x, y, z = grid.axes
    np.save("plain.npy", trap_on(grid))
    with h5py.File("missing.h5", "w") as file:
        file.create_dataset("V", data=trap_on(grid)).attrs["missing_value"] = trap_on(grid)[-1, -1, -1]
    sources = [save([x[::-1], y, z[::-1]]) for save in (save_mesh_npz, save_netcdf, save_list)]
    assert execute(command(3, "-c", ON_RANKS, *sources)).stdout.count("has missing values") == 6
