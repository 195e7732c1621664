"""parnlse replaces or deletes only the files that it wrote."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import parnlse as pn
from job_kinds import ENSEMBLE, RUN, SCAN, assert_same_results, every_kind
from parnlse.files.results.gathering import gather
from parnlse.files.results.pictures import Pictures
from parnlse.files.results.xdmf import export_xdmf
from support import ROOT, contents, parnlse, write_case

# A job cannot do without these names.
NEEDED = ["case.toml", "summary.json", "diagnostics.csv", "convergence.csv", "ground_state.h5", "excitations.h5"]
NEEDED += ["initial_state.h5", "final_state.h5", "snapshots/step_000000000005.h5", "checkpoints/step_000000000000.h5"]
NEEDED += ["legs/step_000000000005.h5", "snapshots", "checkpoints"]
NEEDED_BY = {
    "run": NEEDED,
    "scan": [*NEEDED, "sweep.csv", "sweep.png", "model.contact=0.01/final_state.h5", "model.contact=0.02"],
    "ensemble": [*NEEDED, "trajectories", "trajectories/tally_0000.h5", "trajectories/stationary/summary.json"],
}
# It can do without these.
OTHERS = ["plots/density.png", "plots/modes.png", "plots/animation.gif", "xdmf/run.xdmf", "xdmf/step_000000000005.h5"]
OTHERS += ["repair/final_state.h5", "repair/summary.json", "trajectories/1/final_state.h5", "trajectories/4/notes.txt"]
OTHERS += ["trajectories/analysis.py", "checkpoints/step_000000000005.h5.damaged", "model.contact=0.03/notes.txt"]


class Belongings:
    def __init__(self):
        self.files = {}
        self.folders = []

    def put(self, path):
        """A real file of its type, as a user's program would write it."""
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                file["psi"] = np.arange(3)
        elif path.suffix == ".png":
            Figure(figsize=(0.1, 0.1)).savefig(path)
        else:
            path.write_text(f"my {path.name}\n")
        self.keep(path)

    def keep(self, path):
        for file in [path] if path.is_file() else filter(Path.is_file, path.rglob("*")):
            self.files[file] = file.read_bytes()

    def put_at_every_level(self, name):
        places = [Path("out"), *filter(Path.is_dir, Path("out").rglob("*"))]
        for place in places:
            if not any(part.startswith("my-") for part in place.parts):
                for file in (f"my-{name}.txt", f"my-{name}.csv", f"my-{name}/final_state.h5"):
                    self.put(place / file)
                self.folders.append(place / f"my-empty-{name}")
                self.folders[-1].mkdir()

    def assert_all_survive(self):
        assert [path for path, data in self.files.items() if not path.is_file() or path.read_bytes() != data] == []
        assert all(path.is_dir() for path in self.folders)


def plot_and_export(kind):
    results = pn.load(kind.a_run_in())
    written = [*Pictures(results).write(), export_xdmf(results)]
    return written + (gather([Path("out")], Path("out")) if kind is SCAN else [])


@pytest.mark.long
@every_kind
def test_they_survive_a_jobs_whole_life(kind):
    mine = Belongings()
    for name in OTHERS + ([] if kind is SCAN else ["sweep.csv", "sweep.png"]):
        mine.put(f"out/{name}")
    mine.put_at_every_level("first")
    kind.stopped()
    mine.put_at_every_level("stopped")
    assert kind.run()["status"] == "finished"
    mine.put_at_every_level("finished")
    written = plot_and_export(kind)
    assert not set(written) & set(mine.files)
    mine.put_at_every_level("drawn")
    parnlse("small.toml", "--out", "out", *kind.arguments(kind.larger), ranks=3)
    mine.assert_all_survive()
    assert set(plot_and_export(kind)) == set(written)
    parnlse("small.toml", "--out", "out", "--overwrite", "--set=ground_state.mass=90", ranks=3)
    mine.assert_all_survive()
    assert not any(path.exists() for path in written if not path.name.startswith("sweep"))
    other = ENSEMBLE if kind is RUN else RUN
    assert other.run(overwrite=True)["status"] == "finished"
    mine.assert_all_survive()
    other.run("clean")
    left = {Path(path).relative_to("out") for path in contents("out") if Path(path) not in mine.files}
    assert left == {Path(path).relative_to("clean") for path in contents("clean")}


@every_kind
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_file_under_a_name_that_the_job_needs_is_refused(kind, overwrite):
    for name in NEEDED_BY[kind.name]:
        shutil.rmtree("out", ignore_errors=True)
        mine = Belongings()
        mine.put(f"out/{name}")
        for _ in range(2):  # the first try must not make the folder parnlse's
            with pytest.raises(pn.InputError, match=f"out/{name}"):
                kind.run(overwrite=overwrite)
        mine.assert_all_survive()


@every_kind
def test_a_state_that_the_user_has_saved_in_the_folder_is_refused(kind):
    kind.stopped()
    pn.ground_state(pn.Model(pn.Grid(6, 32), potential=lambda x: x * x / 2)).save("out/final_state.h5")
    before = contents("out")
    for overwrite in (False, True):
        with pytest.raises(pn.InputError, match=r"did not write out/final_state\.h5"):
            kind.run(overwrite=overwrite)
    assert contents("out") == before


@every_kind
def test_a_copy_of_a_jobs_case_does_not_make_its_folder_that_jobs(kind):
    kind.run()
    Path("project").mkdir()
    shutil.copy("out/case.toml", "project")
    before = contents("project")
    assert pn.run("project/case.toml") == pn.load("runs/case").summary
    assert contents("project") == before


def test_a_file_that_comes_while_the_run_is_going_is_kept():
    def save(state):
        if not state.time:
            state.save("out/final_state.h5")

    model = pn.Model(pn.Grid(6, 32), potential=lambda x: x * x / 2)
    pn.evolve(model, lambda x: np.exp(-x * x / 2), 0.1, 0.01, callback=save, out="out")
    assert [pn.load(f"out/final_state.h5{suffix}").time for suffix in (".kept", "")] == pytest.approx([0, 0.1])


def test_a_users_runs_inside_a_job_are_not_taken_for_its_pieces():
    mine = Belongings()
    SCAN.run("out/scan")
    shutil.copytree("out/scan/model.contact=0.01", "out/scan/model.contact=0.01-copy")
    RUN.run("out/scan/model.contact=0.03")
    ENSEMBLE.run("out/ensemble")
    RUN.run("out/ensemble/trajectories/1")
    RUN.run("out/ensemble/trajectories/4")
    for path in (
        "scan/model.contact=0.01-copy",
        "scan/model.contact=0.03",
        *(f"ensemble/trajectories/{n}" for n in "14"),
    ):
        mine.keep(Path("out", path))
    for overwrite in (False, True):
        with pytest.raises(pn.InputError, match="no point of this scan"):
            SCAN.run("out/scan", SCAN.larger, overwrite=overwrite)
        SCAN.run("out/scan", overwrite=overwrite)
        ENSEMBLE.run("out/ensemble", ENSEMBLE.larger, overwrite=overwrite)
    mine.assert_all_survive()


def test_a_scan_writes_its_table_beside_one_that_has_become_the_users(capsys):
    SCAN.run()
    mine = Belongings()
    mine.put("out/sweep.csv")
    mine.put("out/sweep.png")
    SCAN.run("out", SCAN.larger)
    assert "the scan's is sweep.parnlse.csv" in capsys.readouterr().out
    assert len(Path("out/sweep.parnlse.csv").read_text().splitlines()) == 4
    SCAN.run(overwrite=True)
    mine.assert_all_survive()


def test_edits_to_parnlses_own_files_are_kept():
    SCAN.run()
    mine = Belongings()
    Path("out/sweep.csv").write_text(Path("out/sweep.csv").read_text().replace("\n", ",notes\n"))
    mine.keep(Path("out/sweep.csv"))
    edited = Path("out/case.toml").read_text() + "# why I ran this\n"
    Path("out/case.toml").write_text(edited)
    SCAN.run("out", SCAN.larger)
    SCAN.run(overwrite=True)
    mine.assert_all_survive()
    assert [path.read_text() for path in Path("out").glob("case.toml.*")] == [edited]


def assert_kept(content, caplog):
    (path,) = [path for path in Path("out").rglob("*.kept*") if path.read_bytes() == content]
    assert f"kept as {path.name}" in caplog.text


def add_a_dataset(path):
    with h5py.File(path, "a") as file:
        file["my_fit"] = [1.0, 2.0]


def add_an_attribute(path):
    with h5py.File(path, "a") as file:
        file["psi"].attrs["note"] = "mine"


def add_a_key(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"note": "mine"}))


def add_a_row(path):
    path.write_text(path.read_text() + "measured,42")


def add_a_column(path):
    headings, *rows = (line.split(",", 1) for line in path.read_text().splitlines())
    lines = [f"{headings[0]},{headings[1]},my.fit", *(f"{first},{rest},42" for first, rest in rows)]
    path.write_text("\n".join([*lines, ""]))


@pytest.mark.parametrize(
    ("kind", "name", "add"),
    [
        (RUN, "final_state.h5", add_a_dataset),
        (RUN, "checkpoints/step_000000000010.h5", add_an_attribute),
        (RUN, "diagnostics.csv", add_a_row),
        (RUN, "summary.json", add_a_key),
        (SCAN, "sweep.csv", add_a_row),
        (SCAN, "sweep.csv", add_a_column),
        (SCAN, "summary.json", add_a_key),
        (ENSEMBLE, "diagnostics.csv", add_a_column),
        (ENSEMBLE, "diagnostics.csv", add_a_row),
        (ENSEMBLE, "convergence.csv", add_a_column),
        (ENSEMBLE, "ground_state.h5", add_a_dataset),
        (ENSEMBLE, "snapshots/step_000000000005.h5", add_a_dataset),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_additions_to_parnlses_own_files_are_kept(kind, name, add, caplog):
    kind.run()
    path = Path("out", name)
    add(path)
    mine = path.read_bytes()
    kind.run("out", kind.larger)
    assert_kept(mine, caplog)
    assert len(list(Path("out").rglob("*.kept*"))) == 1
    kind.run("straight", kind.larger)
    assert_same_results("out", "straight")


def test_a_column_in_a_runs_table_stays_in_it():
    RUN.run()
    add_a_column(Path("out/diagnostics.csv"))
    RUN.run("out", RUN.larger)
    assert np.array_equal(pn.load("out").diagnostics["my.fit"], [42] * 6 + [np.nan] * 5, equal_nan=True)


def test_a_leg_with_an_addition_stays_a_leg():
    model = pn.Model(pn.Grid(6, 32), potential=lambda x: x * x / 2)
    first = pn.evolve(model, lambda x: np.exp(-x * x / 2), 0.1, 0.01, out="out")
    add_a_dataset("out/final_state.h5")
    mine = Path("out/final_state.h5").read_bytes()
    pn.evolve(model, first, 0.2, 0.01, out="out")
    assert [path.read_bytes() for path in Path("out/legs").iterdir()] == [mine]


def test_parnlse_takes_nothing_of_its_own_for_an_addition():
    case = {"grid": {"half_width": [8], "points": [48], "boundary": "periodic"}, "ground_state": {}, "excitations": {}}
    case |= {"model": {"potential": "x**2 / 2", "components": ["a", "b"], "contact": [[2, 1], [1, 2]]}}
    for overwrite in (False, True):
        pn.run(case, "out", overwrite=overwrite)
    assert not list(Path("out").rglob("*.kept*"))


@pytest.mark.parametrize("other", [RUN, ENSEMBLE], ids=["run", "ensemble"])
def test_an_ensemble_keeps_the_states_of_another_job(other, caplog):
    ENSEMBLE.run()
    other.run("other", {"ground_state.mass": 90})
    names = ["ground_state.h5", "snapshots/step_000000000005.h5", "final_state.h5"]
    for name in names:
        shutil.copy(f"other/{name}", f"out/{name}")
    ENSEMBLE.run("out", ENSEMBLE.larger)
    for name in names:
        assert_kept(Path("other", name).read_bytes(), caplog)
    ENSEMBLE.run("straight", ENSEMBLE.larger)
    assert_same_results("out", "straight")


@pytest.mark.parametrize("text", ["my,data\n1,2\n", "step,time,energy\n0,0,1\n"])
def test_a_file_that_replaces_a_table_during_the_run_is_kept(text, caplog):
    def replace(state):
        if state.step == 4:
            Path("mine.csv").write_text(text)
            Path("mine.csv").replace("out/diagnostics.csv")

    model = pn.Model(pn.Grid(6, 32), potential=lambda x: x * x / 2)
    keys = {"callback": replace, "every": 0.01, "diagnostics_every": 0.05}
    pn.evolve(model, lambda x: np.exp(-((x - 1) ** 2) / 2), 0.1, 0.01, out="out", **keys)
    assert_kept(text.encode(), caplog)
    assert pn.load("out").diagnostics["centre_x"] == pytest.approx(np.cos([0.05, 0.1]), abs=1e-5)


def test_a_state_that_was_saved_over_a_result_is_kept_and_the_run_goes_on():
    RUN.run()
    pn.ground_state(pn.Model(pn.Grid(6, 32), potential=lambda x: x * x / 2)).save("out/final_state.h5")
    assert RUN.run("out", RUN.larger)["dynamics"]["time"] == pytest.approx(0.2)
    assert pn.load("out/final_state.h5.damaged", verify=True).psi.shape == (32,)


def test_an_overwrite_does_not_discard_the_start():
    SCAN.run()
    before = contents("out")
    start = "out/model.contact=0.01/ground_state.h5"
    with pytest.raises(pn.InputError, match="which it starts from"):
        SCAN.run("out", {"initial.file": start}, overwrite=True)
    model = pn.Model(pn.Grid(6, (30, 27)), potential=lambda x, y: x * x + y * y)
    with pytest.raises(pn.InputError, match="which the run starts from"):
        pn.scan(lambda g: model.replace(contact=g), [0], pn.load(start), out="out", overwrite=True)
    assert contents("out") == before


def test_the_pictures_of_an_earlier_release_stay_and_its_export_is_replaced():
    """Its pictures have no mark, so they cannot be told from a user's."""
    shutil.copytree(ROOT / "tests/fixtures/16286b0/grown", "out")
    before = contents("out/plots")
    assert Path("out/plots/density.parnlse.png") in Pictures(pn.load("out")).write()
    assert contents("out/plots").items() >= before.items()
    assert export_xdmf(pn.load("out")) == Path("out/xdmf/run.xdmf")
    pn.run(write_case(RUN.text), "out", overwrite=True)
    assert not contents("out/xdmf")
