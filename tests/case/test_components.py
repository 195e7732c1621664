"""Several components through the whole product."""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import parnlse as pn
from support import ROOT, assert_same_run, dataset, difference, final_psi, flip_a_bit, parnlse, summary, write_case

MIXTURE = """
[grid]
half_width = [8, 7]
points = [44, 39]
[parameters]
g = 4
[model]
components = ["up", "down", "heavy"]
particle_mass = [1, 1, 1.5]
potential = ["r**2 / 2", "((x - 0.3)**2 + y**2) / 2", "r**2 / 3"]
contact = [["g", 1, 0.5], [1, 3, 0], [0.5, 0, 2]]
rabi = [[0.1, 0.4, 0], [0.4, -0.1, 0], [0, 0, 0]]
[interaction]
kernel = "coulomb"
beta = 1
charge = [1, 1, -0.5]
[ground_state]
mass = [1, 0, 0.5]
tolerance = 1e-13
[dynamics]
t_end = 0.1
dt = 0.01
rabi = [[0, "1j * cos(t)", 0], ["-1j * cos(t)", 0, 0], [0, 0, 0]]
start = { copies = [{ velocity = [0.2, 0], component = "heavy" }] }
[output]
snapshot_every = 0.05
diagnostics_every = 0.02
observables = { coherence = "conj(psi_up) * psi_down", rest = "density - density_up" }
"""
NO_SEARCH = {"ground_state": None, "dynamics.start": None, "dynamics.t_end": 0.01}


@pytest.fixture(autouse=True)
def case(in_temporary_folder):
    write_case(MIXTURE)


def run(out="out", changes=None, **options):
    return pn.run("small.toml", out, overrides=changes, **options)


@pytest.mark.long
def test_a_mixture_from_its_case_to_its_pictures():
    assert "the case is valid" in parnlse("check", "small.toml").stdout
    result = run()
    assert result["warnings"] == []
    start, end = ({name: column[i] for name, column in pn.load("out").diagnostics.items()} for i in (0, -1))
    assert [start[f"momentum_x_{name}"] for name in ("up", "heavy")] == pytest.approx([0, 0.5 * 1.5 * 0.2], abs=1e-9)
    assert (end["mass"], end["mass_heavy"]) == pytest.approx((1.5, 0.5))
    assert abs(end["mass_up"] - start["mass_up"]) > 0.01
    assert end["rest"] == pytest.approx(end["mass_down"] + end["mass_heavy"])
    values = result["ground_state"]
    assert values["chemical_potential_up"] == pytest.approx(values["chemical_potential_down"], abs=1e-10)

    frame = pn.load("out", verify=True).final_state
    assert (frame.components, frame.psi.shape, frame.nonlocal_potential.shape) == (
        ("up", "down", "heavy"),
        (3, 44, 39),
        (44, 39),
    )
    area = 16 / 44 * 14 / 39
    assert np.vdot(frame.psi[0], frame.psi[1]) * area == pytest.approx(end["coherence"] + 1j * end["coherence_imag"])
    with xarray.open_dataset(frame.path, engine="h5netcdf") as state:
        assert np.array_equal(state.psi.sel(component="down").transpose("x", "y"), frame.psi[1])
    parnlse("plot", "out")
    parnlse("export", "out")
    assert len(list(Path("out/plots").iterdir())) == 7
    exported = "out/xdmf/step_000000000010.h5"
    assert np.allclose(dataset(exported, "density")[0].T, (np.abs(frame.psi[...]) ** 2).sum(axis=0))
    assert np.allclose(dataset(exported, "phase_heavy")[0].T, np.angle(frame.psi[2]))
    flip_a_bit(frame.path)
    with pytest.raises(pn.InputError, match="damaged"):
        frame.verify()


@pytest.mark.long
def test_stopping_after_every_step_changes_no_bit():
    changes = {"ground_state.tolerance": 1e-6, "grid.points": [72, 64]}
    straight = run("straight", changes)
    while run("out", changes, wall_time=1e-9)["status"] == "interrupted":
        pass
    assert_same_run("out", "straight")
    assert summary("out")["ground_state"] == straight["ground_state"]
    with pytest.raises(pn.InputError, match=r"other physics \(model.particle_mass"):
        run("out", changes | {"model.particle_mass": [1, 1, 2]})


@pytest.mark.long
@pytest.mark.parametrize(
    ("ranks", "env"),
    [(2, {}), (3, {"PARNLSE_MPI_IO": "0", "PARNLSE_SHARED_MEMORY": "0"})],
)
def test_rank_counts_agree_and_read_each_others_files(ranks, env):
    run("one", {"dynamics.t_end": 0.14})
    run("out", {"dynamics.t_end": 0.02})
    parnlse("out", "--set", "dynamics.t_end=0.14", ranks=ranks, env=env)
    parnlse("small.toml", "--out", "many", "--set", "dynamics.t_end=0.14", ranks=ranks, env=env)
    for folder in ("out", "many"):
        pn.load(folder, verify=True)
        assert difference(final_psi(folder), final_psi("one")) < 1e-12


def test_a_python_run_resumes_saves_and_refuses_another_mixture():
    model = pn.Model(pn.Grid(8, 48), components=["a", "b"], potential=lambda x: x**2 / 2, rabi=[[0, 1j], [-1j, 0]])
    start = pn.ground_state(model, out="out")
    straight = pn.evolve(model, start, 0.2, 0.01, mass=[1, 0])
    for end in (0.1, 0.2):
        final = pn.evolve(model, start, end, 0.01, mass=[1, 0], out="out")
    assert np.array_equal(final.psi, straight.psi)
    final.save("end.h5")
    assert pn.evolve(model, pn.load("end.h5"), 0.4, 0.01).observables["mass_b"] == pytest.approx(np.sin(0.4) ** 2)
    with pytest.raises(pn.InputError, match="rabi"):
        pn.evolve(model.replace(rabi=[[0, -1j], [1j, 0]]), start, 0.3, 0.01, mass=[1, 0], out="out")
    with pytest.raises(pn.InputError, match="has 2 components, but the model has 1"):
        pn.evolve(pn.Model(model.grid), final, 1, 0.1)


@pytest.mark.parametrize(
    ("changes", "masses"),
    [({}, [1 / 3] * 3), ({"initial.mass": [1, 0, 0.25]}, [1, 0, 0.25]), ({"initial.mass": 6}, [2] * 3)],
)
def test_a_state_with_one_component_starts_a_run_with_several(changes, masses):
    pn.ground_state(pn.Model(pn.Grid(7, (32, 32)), potential=lambda x, y: (x**2 + y**2) / 2)).save("single.h5")
    with h5py.File("single.h5") as file:
        assert (file.attrs["format_version"], set(file)) == (1, {"psi", "nonlocal_potential", "x", "y"})
    assert run("out", NO_SEARCH | {"initial.file": "single.h5"} | changes)["warnings"] == []
    table = pn.load("out").diagnostics
    assert [table[f"mass_{name}"][0] for name in ("up", "down", "heavy")] == pytest.approx(masses)


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.long)])
def test_an_array_with_all_components_starts_a_run(ranks):
    values = np.random.default_rng(0).normal(size=(3, 44, 39))
    np.save("psi.npy", values)
    settings = ["ground_state=", "dynamics.start=", "dynamics.t_end=0.01", "initial.file=psi.npy"]
    parnlse("small.toml", "--out", "out", *(f"--set={setting}" for setting in settings), ranks=ranks)
    assert np.array_equal(pn.load("out").snapshots[0].psi, values)


def test_changes_and_health_checks_address_one_component():
    initial = {"psi": ["exp(-r**2/2)", "exp(-r**2/2)", "1e-3 * exp(-r**2/20)"], "vortices": [{"component": "down"}]}
    (warning, *_) = run("out", NO_SEARCH | {"initial": initial | {"noise": [0, 0, 1e-3]}})["warnings"]
    assert "density of component heavy at the edge" in warning
    table = pn.load("out").diagnostics
    assert [table[f"angular_momentum_z_{name}"][0] / np.pi for name in ("up", "down")] == pytest.approx(
        [0, 1], abs=1e-4
    )


def test_the_thomas_fermi_profile_of_a_miscible_mixture():
    """Equal densities of components that feel 3 + 1 are those of one with 2."""
    shared = {"grid": {"half_width": [8], "points": [64]}, "dynamics": {"t_end": 1e-3, "dt": 1e-3}}
    shared["output"] = {"snapshot_every": 1}
    for out, model in {
        "one": {"contact": 20},
        "two": {"components": ["a", "b"], "contact": [[30, 10], [10, 30]]},
    }.items():
        pn.run(
            shared | {"model": model | {"potential": "x^2/2"}, "initial": {"profile": "thomas-fermi", "mass": 2}}, out
        )
    one, two = (np.abs(pn.load(out).snapshots[0].psi[...]) ** 2 for out in ("one", "two"))
    assert difference(two, np.array([one, one]) / 2) < 1e-9


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"model.contact": [[1, 2, 0], [1, 1, 0], [0, 0, 1]]}, "contact must be symmetric"),
        ({"model.rabi": [[0, "1j", 0], ["1j", 0, 0], [0, 0, 0]]}, "rabi must be Hermitian"),
        ({"dynamics.rabi": [[0, "sin(t)", 0], [0, 0, 0], [0, 0, 0]]}, "rabi must be Hermitian"),
        ({"model.contact": [1, 2, 3]}, "model.contact: must be a 3 × 3 matrix"),
        ({"model.rabi": 1}, "rabi must be a 3 × 3 matrix"),
        ({"model.potential": ["x", "y"]}, "model.potential: needs one entry for each of the 3 components, but has 2"),
        ({"ground_state.mass": [1, 1]}, "ground_state.mass: needs one entry for each"),
        ({"ground_state.mass": 1}, "no Rabi coupling joins up and heavy"),
        ({"ground_state.mass": [0, 0, 0]}, "must be positive"),
        ({"model.particle_mass": [1, 2, 1]}, "up and down, because their particle masses differ"),
        ({"model.lhy": 1}, "for two, use lhy_mixture"),
        ({"model.lhy_mixture": 1}, "needs a 3D grid, and two components"),
        ({"model.components": ["a", "a", "b"]}, "different names"),
        ({"model.components": None}, "only with model.components"),
        ({"dynamics.start.vortices": [{"component": "hevy"}]}, "did you mean 'heavy'"),
        ({"output.observables.all": "psi"}, "unknown name 'psi'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(changes, reason):
    with pytest.raises(pn.InputError, match=reason):
        run("out", changes)
    assert not Path("out").exists()


def test_the_format_version_2_fixture_opens_and_resumes():
    """Rabi oscillations of frequency 1 from the first component, stopped at t = 0.5. Never regenerate it."""
    fixture = ROOT / "tests/fixtures/run-format-2"
    assert pn.load(fixture, verify=True).checkpoints[-1].components == ("a", "b")
    case = tomllib.loads((fixture / "case.toml").read_text())
    result = pn.run(case, "out", overrides={"dynamics.t_end": 1}, restart=pn.load(fixture).checkpoints[-1].path)
    assert result["dynamics"]["mass_b"] == pytest.approx(np.sin(1) ** 2, abs=1e-12)
    shutil.copytree(fixture, "copy")
    assert pn.run("copy", overrides={"dynamics.t_end": 1})["dynamics"] == result["dynamics"]
