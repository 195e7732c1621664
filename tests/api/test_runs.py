"""Runs from Python, with out=."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

import parnlse as pn
from parnlse.runner import console
from support import assert_same_run, contents, dataset, difference, final_psi, parnlse, program, summary, write_case


def trap(*x):
    return sum(a**2 for a in x) / 2


def packet(x, y):
    return np.exp(-trap(x - 0.5, y))


@pytest.fixture
def model():
    return pn.Model(pn.Grid((8, 7), (50, 45)), potential=trap, interaction=pn.Coulomb(), beta=3, contact=1)


def assert_same_folder(folder, other):
    names = [sorted(str(path.relative_to(each)) for path in Path(each).rglob("*")) for each in (folder, other)]
    assert names[0] == names[1]
    for name in (name for name in names[0] if name.endswith(".h5")):
        assert difference(dataset(f"{folder}/{name}"), dataset(f"{other}/{name}")) < 1e-12
    tables = [pn.load(each).diagnostics for each in (folder, other)]
    assert list(tables[0]) == list(tables[1])
    assert np.allclose(list(tables[0].values()), list(tables[1].values()), rtol=1e-12, atol=1e-12)
    assert {name: list(part) for name, part in summary(folder).items() if name in ("ground_state", "dynamics")} == {
        name: list(part) for name, part in summary(other).items() if name in ("ground_state", "dynamics")
    }


@pytest.mark.long
@pytest.mark.parametrize("points", [32, 64])
def test_the_default_case_as_a_script(points):
    pn.run("default", "case", overrides={"grid.points": points})
    grid = pn.Grid(8, (points,) * 3)
    model = pn.Model(grid, potential=lambda x, y, z: trap(x, y, 2 * z), interaction=pn.Coulomb(), beta=5)
    for _ in range(2):  # the second time there is nothing to do
        state = pn.ground_state(model, out="script")
        final = pn.evolve(
            model.replace(potential=trap), state, 1, 0.02, out="script", diagnostics_every=0.04, snapshot_every=0.2
        )
        assert_same_folder("script", "case")
        assert np.array_equal(final.psi, final_psi("script"))
        assert final.warnings == summary("case")["warnings"]
    assert "animation.gif" in parnlse("plot", "script").stdout


@pytest.mark.parametrize(("points", "t_end"), [(40, 0.05), pytest.param(96, 0.6, marks=pytest.mark.long)])
def test_the_soliton_merger_as_a_script(points, t_end):
    pn.run(
        "soliton-merger",
        "case",
        overrides={"grid.points": points, "dynamics.t_end": t_end, "ground_state.tolerance": 1e-5},
    )
    model = pn.Model(pn.Grid(10, (points,) * 3), interaction=pn.Coulomb(), beta=-4 * np.pi)
    soliton = pn.ground_state(model, mass=3, tolerance=1e-5, out="script")
    absorbing = model.replace(absorber=lambda *x: 4 * (np.maximum(np.sqrt(2 * trap(*x)) - 7.5, 0) / 2.5) ** 2)
    copies = [{"shift": (2.5 * side, 0, 0), "velocity": np.array([0, -0.2 * side, 0])} for side in (-1, 1)]
    output = {"diagnostics_every": 0.1, "snapshot_every": 0.5}
    pn.evolve(absorbing, soliton, t_end, 0.01, scheme="strang", out="script", copies=copies, **output)
    assert_same_folder("script", "case")


@pytest.mark.long
def test_a_killed_script_resumes_on_another_rank_count():
    program("own_kernel.py", 0, "straight", 1)
    assert program("own_kernel.py", 2, "out", 1, 55, status=None).returncode != 0
    assert "resuming from out/driven/checkpoints/step_000000000040.h5" in program("own_kernel.py", 3, "out", 1).stderr
    assert difference(final_psi("out/driven"), final_psi("straight/driven")) < 1e-12
    table, straight = (pn.load(f"{each}/driven").diagnostics for each in ("out", "straight"))
    assert list(table["step"]) == [*range(0, 100, 3), 100]
    assert np.allclose(table["overlap"], straight["overlap"], rtol=1e-12, atol=0)
    assert table["overlap"][0] == pytest.approx(1) and table["overlap"][-1] < 0.999


def test_a_signal_stops_a_call_and_the_callback_first_sees_where_it_resumes(model):
    def interrupt(state):
        if state.step == 7:
            os.kill(os.getpid(), signal.SIGUSR1)

    pn.evolve(model, packet, 0.2, 0.01, out="straight")
    with pytest.raises(pn.Stopped) as stop:
        pn.evolve(model, packet, 0.105, 0.01, out="out", callback=interrupt)
    assert (stop.value.code, signal.getsignal(signal.SIGUSR1)) == (75, signal.SIG_DFL)
    for t_end, expected in ((0.105, [7, 8, 9, 10, 11]), (0.105, [11]), (0.2, list(range(10, 21)))):
        seen = []
        assert pn.evolve(model, packet, t_end, 0.01, out="out", callback=seen.append).time == t_end
        assert [state.step for state in seen] == expected
    assert_same_run("out", "straight")
    with pytest.raises(pn.InputError, match="before the time of the state"):
        pn.evolve(model, packet, 0.15, 0.01, out="out")


def test_a_stopped_search_resumes(model):
    straight, seen = pn.ground_state(model, packet), []
    for _ in range(3):
        with pytest.raises(pn.Stopped):
            pn.ground_state(model, packet, out="out", wall_time=1e-9)
    with pytest.raises(pn.InputError, match="has not ended"):
        pn.evolve(model, packet, 1, 0.01, out="out")
    assert np.array_equal(pn.ground_state(model, packet, out="out", callback=seen.append).psi, straight.psi)
    assert [state.iterations for state in seen] == list(range(3, straight.iterations + 1))


def test_a_run_goes_on_from_the_state_that_it_returned_or_from_its_own_frame(model):
    pn.evolve(model, packet, 0.3, 0.01, out="straight")
    state = pn.evolve(model, packet, 0.1, 0.01, out="out")
    pn.evolve(model, state, 0.2, 0.01, out="out")
    pn.evolve(model, pn.load("out").final_state, 0.3, 0.01, out="out")
    assert_same_run("out", "straight")


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"potential": lambda x, y, t: trap(x, y) + 0.1001 * x * np.sin(t)}, "potential has other values"),
        ({"potential": lambda x, y, t: trap(x, y) - 0.1 * x * np.sin(t)}, "potential has other values"),
        ({"beta": 4}, "beta was 3.0, is 4.0"),
        ({"contact": lambda t: 1 + t}, "contact has other values"),
        ({"lhy": 1}, "lhy was not set"),
        ({"interaction": pn.RadialKernel(lambda r: np.exp(-(r**2) / 2))}, "function has other values"),
        ({"initial": lambda x, y: packet(-x, y)}, "initial has other values"),
        ({"dt": 0.005}, "dt was 0.01"),
    ],
)
def test_another_model_is_refused(model, changes, words, finished):
    kernel = pn.RadialKernel(profile=lambda r: np.exp(-(r**2)))
    driven = model.replace(potential=lambda x, y, t: trap(x, y) + 0.1 * x * np.sin(t), interaction=kernel)
    try:
        pn.evolve(driven, packet, 0.05, 0.01, out="out", wall_time=None if finished else 1e-9)
    except pn.Stopped:
        assert not finished
    before, changes = contents("out"), dict(changes)
    arguments = (changes.pop("initial", packet), 0.05, changes.pop("dt", 0.01))
    with pytest.raises(pn.InputError, match=words):
        pn.evolve(driven.replace(**changes), *arguments, out="out")
    assert contents("out") == before
    pn.evolve(driven.replace(**changes), *arguments, out="out", overwrite=True)


def test_a_script_with_several_legs_can_be_run_again(model):
    def script(stop_at=None):
        def stop(state):
            if state.step == stop_at:
                Path("out/parnlse.stop").touch()
                os.kill(os.getpid(), signal.SIGUSR1)

        states = [packet]
        for t_end in np.array([0.1, 0.2, 0.4]):
            states.append(pn.evolve(model, states[-1], t_end, 0.01, out="out", callback=stop))
        return [state.psi for state in states[1:]]

    for step in (10, 33):  # the first is too late for its own call
        with pytest.raises(pn.Stopped):
            script(step)
        Path("out/parnlse.stop").unlink(missing_ok=step == 33)
    for _ in range(2):
        for psi, t_end in zip(script(), (0.1, 0.2, 0.4), strict=True):
            assert np.array_equal(psi, pn.evolve(model, packet, t_end, 0.01).psi)


def test_what_only_looks_like_the_same_run_is_refused(model):
    def pulsed(strength):
        return model.replace(beta=lambda t: 3 + strength * (t > 0.15))

    start = {"noise": 0.01, "seed": 1797753330}
    pn.evolve(pulsed(1), packet, 0.1, 0.01, out="out", **start)
    final = pn.evolve(pulsed(1), packet, 0.3, 0.01, out="out", **start)
    final.psi *= np.exp(2j * model.grid.coordinates[0])
    final.save("out/kicked.h5")
    for other, initial, keys, words in [
        (pulsed(2), packet, start, "beta has other values"),
        (pulsed(1), packet, start | {"seed": 1797753331}, "seed was"),
        (pulsed(1), pn.load("out/kicked.h5"), {}, "initial has other values"),
        (pulsed(1), pn.load("out").final_state, {"t_start": 0.2}, "t_start was"),
    ]:
        with pytest.raises(pn.InputError, match=words):
            pn.evolve(other, initial, 0.4, 0.01, out="out", **keys)


def test_overwriting_the_dynamics_spares_the_ground_state(model):
    for dt in (0.01, 0.005, 0.02):
        state = pn.ground_state(model, out="out")
        before = contents("out")["out/ground_state.h5"]
        assert pn.evolve(model, state, 0.04, dt, out="out", overwrite=True).step == round(0.04 / dt)
        assert contents("out")["out/ground_state.h5"] == before
    assert summary("out")["ground_state"]["iterations"] == state.iterations


def test_cases_and_programs_keep_out_of_each_others_folders(model):
    pn.run(write_case(), "case")
    pn.evolve(model, packet, 0.1, 0.01, out="script")
    with pytest.raises(pn.InputError, match="started from a case file"):
        pn.evolve(model, packet, 1, 0.01, out="case")
    for arguments in (("small.toml", "script"), ("script",), (None, "script")):
        with pytest.raises(pn.InputError, match="Python program"):
            pn.run(*arguments)
    assert pn.run("small.toml", "again", restart="script/final_state.h5")["dynamics"]["step"] == 40


def test_warnings_reach_the_state_and_the_logger(caplog):
    state = pn.ground_state(pn.Model(pn.Grid(2.5, (32, 32)), potential=trap, contact=500))
    assert "increase grid.half_width" in state.warnings[0]
    assert [record.getMessage() for record in caplog.records if record.name == "parnlse"] == state.warnings
    assert (
        pn.ground_state(
            pn.Model(pn.Grid(2.5, (32, 32)), potential=trap, contact=500), ignore=["edge", "resolution"]
        ).warnings
        == []
    )


def test_a_packet_that_touches_the_edge_on_its_way_is_noticed():
    model = pn.Model(pn.Grid(7, 128), potential=trap)
    (warning,) = pn.evolve(model, lambda x: np.exp(-(x**2) / 2 + 4j * x), np.pi, 0.01).warnings
    assert "edge" in warning


def test_only_a_long_call_shows_its_progress(model, capsys, monkeypatch):
    pn.evolve(model, packet, 0.05, 0.01)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(console, "QUIET_SECONDS", 0)
    pn.evolve(model, packet, 0.05, 0.01)
    output = capsys.readouterr()
    assert output.out == "" and "remaining" in output.err


def test_observables_of_the_user():
    grid = pn.Grid(8, 64)
    start = np.pi**-0.25 * np.exp(-trap(*grid.coordinates))
    observables = {"overlap": lambda state: grid.integrate(start * state.psi)}
    model = pn.Model(grid, potential=trap)
    pn.evolve(model, start, 0.5, 0.01, out="out")
    final = pn.evolve(model, start, 1, 0.01, out="out", observables=observables)
    assert final.observables["overlap"] + 1j * final.observables["overlap_imag"] == pytest.approx(np.exp(-0.5j))
    table = pn.load("out").diagnostics
    assert np.isnan(table["overlap"][:6]).all()
    assert np.allclose(table["overlap"][6:], np.cos(table["time"][6:] / 2))


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"observables": {"mass": len}}, pn.InputError, "of its own"),
        ({"observables": {"a,b": len}}, pn.InputError, "commas"),
        ({"observables": {"field": lambda state: state.psi}}, pn.InputError, "one number"),
        ({"snapshot_every": 1}, pn.InputError, "give out"),
        ({"vortices": [{"positon": (0, 1)}]}, pn.InputError, "did you mean 'position'"),
        ({"noice": 0.1}, TypeError, "did you mean 'noise'"),
        ({"t_start": 2}, pn.InputError, "not after the start"),
    ],
)
def test_bad_keywords(model, keywords, error, words):
    with pytest.raises(error, match=words):
        pn.evolve(model, packet, 0.01, 0.01, **keywords)


def lost_pulse(height, time):
    return lambda x, t: trap(x) + height * x * np.exp(-200 * (t - time) ** 2)


@pytest.mark.parametrize("dt", [0.01, None])
@pytest.mark.parametrize("time", [1.3, 5.5, 8.4])
def test_a_change_of_one_short_pulse_is_refused(time, dt):
    def run(height):
        model = pn.Model(pn.Grid(8, 48), potential=lost_pulse(height, time))
        return pn.evolve(model, lambda x: np.exp(-trap(x)), 10, dt, scheme="strang", out="out", wall_time=1e-9)

    for _ in range(2):
        with pytest.raises(pn.Stopped):
            run(1)
    with pytest.raises(pn.InputError, match=r"dynamics\.potential has other values"):
        run(1.01)


def test_steep_walls_do_not_hide_a_changed_barrier():
    def run(height):
        return pn.ground_state(
            pn.Model(pn.Grid(8, 128), potential=lambda x: x**10 + height * np.exp(-x * x)), out="out"
        )

    assert run(0.5).observables["energy"] == pytest.approx(run(0.5).observables["energy"])
    with pytest.raises(pn.InputError, match=r"ground_state\.potential has other values"):
        run(0.5001)
