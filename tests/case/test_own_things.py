"""The user's own fields, kernel and observables in a case."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io
from scipy.special import erf

import parnlse as pn
from parnlse.storage.array_files import opened_array
from support import dataset, difference, final_psi, parnlse, summary, write_case

CASE = """
grid = { half_width = [8, 7], points = [50, 45] }
parameters.width = 1
fields = { ripple = "ripple.npy", bump = "others.npz:bump" }
model.potential = "r**2 / 2 + 0.8 * ripple * sin(t)"
interaction = { kernel = "radial", profile = "1 / (1 + (r / width)**6)", beta = 3 }
initial.psi = "bump"
dynamics = { t_end = 0.2, dt = 0.01 }
[output.observables]
Right = "(x > 0) * density"
overlap = "conj(bump) * psi"
drive = "ripple * density * sin(t)"
"""
X, Y = np.ix_(np.arange(50) * 16 / 50 - 8, np.arange(45) * 14 / 45 - 7)
RIPPLE, BUMP = np.cos(X + 2 * Y), np.exp(-((X - 0.5) ** 2 + Y**2) / 2 + 0.3j * Y)


@pytest.fixture
def case():
    np.save("ripple.npy", RIPPLE)
    np.savez("others.npz", bump=BUMP, other=RIPPLE)
    return write_case(CASE)


def test_a_case_agrees_with_the_same_problem_in_python(case):
    assert "the case is valid" in parnlse("check", case).stdout
    parnlse(case, "--out", "out", ranks=3)
    model = pn.Model(
        pn.Grid((8, 7), (50, 45)),
        potential=lambda x, y, t: (x**2 + y**2) / 2 + 0.8 * np.cos(x + 2 * y) * np.sin(t),
        interaction=pn.RadialKernel(lambda r: 1 / (1 + r**6)),
        beta=3,
    )
    psi, values, cell = pn.evolve(model, BUMP, 0.2, 0.01).psi, summary("out")["dynamics"], model.grid.cell_volume
    assert difference(final_psi("out"), psi) < 1e-12
    assert values["Right"] == pytest.approx(((X > 1e-9) * abs(psi) ** 2).sum() * cell, rel=1e-12)
    assert values["overlap"] + 1j * values["overlap_imag"] == pytest.approx(np.vdot(BUMP, psi) * cell, rel=1e-12)
    assert values["drive"] == pytest.approx((RIPPLE * abs(psi) ** 2).sum() * cell * np.sin(0.2), rel=1e-11)
    assert pn.load("out").diagnostics["overlap"][0] == pytest.approx(np.pi)


def test_a_radial_kernel_with_a_cutoff_has_its_closed_form():
    interaction = {"kernel": "radial", "profile": 1, "cutoff": 1.5, "beta": 1}
    case = {"grid": {"half_width": 10, "points": 100, "dimension": "1"}, "interaction": interaction}
    output = {"snapshot_every": 1}
    pn.run(case | {"initial": {"psi": "exp(-x^2 / 2)"}, "dynamics": {"t_end": 0.01, "dt": 0.01}, "output": output})
    frame = pn.load("runs/case").snapshots[0]
    (x,) = frame.axes
    assert difference(frame.nonlocal_potential[:], np.sqrt(np.pi) / 2 * (erf(x + 1.5) - erf(x - 1.5))) < 1e-13


def test_a_field_counts_by_its_content(case):
    pn.run(case, "out", wall_time=1e-9)
    io.savemat("moved.mat", {"ripple": RIPPLE})
    assert pn.run(case, "out", overrides={"fields.ripple": "moved.mat"})["status"] == "finished"
    np.save("ripple.npy", RIPPLE + 1e-12)
    with pytest.raises(pn.InputError, match=r"fields\.ripple.*other content"):
        pn.run(case, "out", overrides={"dynamics.t_end": 1})


def test_a_field_that_is_added_on_the_way_counts_too(case):
    ground = {"fields.ripple": None, "model.potential": "r^2 / 2", "output": None, "ground_state.tolerance": 1e-3}
    pn.run(case, "out", overrides=ground | {"dynamics": None})
    later = ground | {"fields.ripple": "ripple.npy", "dynamics.potential": "r^2 / 2 + ripple"}
    pn.run(case, "out", overrides=later)
    np.save("ripple.npy", -RIPPLE)
    with pytest.raises(pn.InputError, match="other content"):
        pn.run(case, "out", overrides=later | {"dynamics.t_end": 1})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fields.x": "ripple.npy"}, "a name must be a word"),
        ({"fields.ripple": "absent.npy"}, "No such file"),
        ({"fields.bump": "others.npz"}, r"several arrays \(bump, other\): name one"),
        ({"fields.bump": "others.npz:bumb"}, "did you mean 'bump'"),
        ({"fields.ripple": "others.npz:bump", "model.potential": "ripple"}, "must be real"),
        ({"grid.points": [45, 50]}, r"shape \(50, 45\), but the grid has \(45, 50\): transpose"),
        ({"output.observables.energy": "density"}, "of its own"),
        ({"output.observables.a": "densty"}, "did you mean 'density'"),
        ({"model.contact": "ripple"}, "unknown name 'ripple'"),
        ({"interaction.profile": "1 / x"}, "only on r"),
        ({"interaction.profile": None}, "needs profile"),
        ({"interaction.kernel": "coulomb"}, "takes no profile"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(case, changes, words):
    with pytest.raises(pn.InputError, match=words):
        pn.run(case, "out", overrides=changes)
    assert not Path("out").exists()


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
    with opened_array(f"table.txt{name}", [np.array([-1.5, -0.5, 0.5])]) as array:
        return list(array.read((slice(None),)))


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
    ],
)
def test_text_columns(text, name, encoding):
    assert column(text, name, encoding) == [1.5, -2, 0.3]


def test_complex_text_columns():
    assert column("-1.5 1 2\n-0.5 3 4\n0.5 5 6\n", ":2,3") == column("(1+2j)\n3+4i\n5+6j\n") == [1 + 2j, 3 + 4j, 5 + 6j]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 1\n1 2\n2 3\n", "from 0 to 2 in its first column, but the grid"),
        ("-1.5 1 2\n-0.5 3 4\n0.5 5 6\n", r"several arrays \(2, 3\)"),
        ("x,V\n-1.5,\n-0.5,\n0.5,\n", "no column of values"),
        ("1\n(2)\n3\n", "line 2 is not a row"),
        ("1\n2\n", r"shape \(2,\), but the grid has \(3,\)"),
        ("1\n2 3\n4\n", "line 2 has 2 columns"),
        ("1\nn/a\n4\n5\n", "line 2 is not a row of numbers"),
    ],
)
def test_text_that_could_be_misread_is_refused(text, words):
    with pytest.raises(pn.InputError, match=words):
        column(text)
