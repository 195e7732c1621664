"""The user's own fields, kernel and observables in a case."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io
from scipy.special import erf

import parnlse as pn
from support import difference, final_psi, parnlse, summary, write_case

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


@pytest.mark.long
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
