"""Scripts that call the solver again and again, change what they gave it, or come back to a folder."""

import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.integrate import quad

import parnlse as pn
from support import contents, dataset, difference, flip_a_bit


def trap(x):
    return x**2 / 2


def packet(x):
    return np.exp(-trap(x - 1.5))


@pytest.fixture
def oscillator():
    return pn.Model(pn.Grid(10, 64), potential=trap)


def test_the_work_and_the_files_of_a_leg_do_not_grow_with_the_legs_before_it(monkeypatch):
    counts, openings = [], h5py.File.__init__

    def potential(x, t):
        counts[-1] += 1
        return trap(x) - x * np.sin(2 * t)

    def counted(*arguments, **options):
        counts[-1] += 1
        openings(*arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", counted)
    model, state, sizes = pn.Model(pn.Grid(10, 64), potential=potential), packet, []
    for leg in range(1, 26):
        counts.append(0)
        state = pn.evolve(model, state, leg / 64, 1 / 64, out="out")
        sizes.append(Path("out/case.toml").stat().st_size)
    t = state.time
    assert state.observables["centre_x"] == pytest.approx(1.5 * np.cos(t) + (2 * np.sin(t) - np.sin(2 * t)) / 3)
    assert counts[-1] <= counts[4]
    assert sizes[-1] < 1.05 * sizes[4]


def test_legs_that_end_within_one_step_are_all_kept(oscillator):
    ends = (0.1, 0.103, 0.107, 0.11, 0.2)
    for _ in range(2):
        state = packet
        for t_end in ends:
            state = pn.evolve(oscillator, state, t_end, 0.01, out="out")
            assert state.observables["centre_x"] == pytest.approx(1.5 * np.cos(t_end), abs=1e-10)
    assert [pn.load(path).time for path in sorted(Path("out/legs").iterdir())] == pytest.approx(ends[:-1])
    flip_a_bit(damaged := sorted(Path("out/legs").iterdir())[1], "psi")
    with pytest.raises(pn.InputError, match=f"{damaged.name} is damaged"):
        pn.evolve(oscillator, packet, 0.103, 0.01, out="out")


def test_a_call_over_several_legs_is_held_against_each(oscillator):
    def pulsed(height):
        return oscillator.replace(potential=lambda x, t: trap(x) + height * x * (0.03 < t < 0.05))

    state = packet
    for t_end in (0.1, 0.2, 0.3):
        state = pn.evolve(pulsed(1), state, t_end, 0.01, out="out")
    with pytest.raises(pn.InputError, match="potential has other values"):
        pn.evolve(pulsed(2), packet, 0.4, 0.01, out="out")
    assert pn.evolve(pulsed(1), packet, 0.4, 0.01, out="out").step == 40


@pytest.mark.parametrize("was_read", [False, True])
def test_a_frame_whose_file_was_replaced_says_so(oscillator, was_read):
    pn.evolve(oscillator, packet, 0.1, 0.01, out="out")
    frame = pn.load("out").final_state
    field = frame.psi if was_read else None
    pn.evolve(oscillator, packet, 0.2, 0.01, out="out")
    uses = [
        lambda: frame.psi[:],
        frame.peak,
        lambda: pn.evolve(oscillator, frame, 1),
        lambda: pn.ground_state(oscillator, frame),
    ]
    for use in [*uses, lambda: field[0]] if was_read else uses:
        with pytest.raises(pn.InputError, match="has changed since it was opened"):
            use()


def test_replace_keeps_the_values_that_the_model_was_made_with():
    grid, stiffness = pn.Grid(10, 64), [1.0]
    array, rabi = trap(grid.axes[0]), np.array([[0.0, 0.25], [0.25, 0.0]])
    model = pn.Model(grid, components=["a", "b"], potential=[array, lambda x: stiffness[0] * trap(x)], rabi=rabi)
    array *= 4
    rabi *= 3
    stiffness[0] = 9.0
    assert pn.ground_state(model.replace(contact=0)).observables["energy"] == pytest.approx(0.5 - 0.25)


@pytest.mark.parametrize("stop_at", [None, 10, 13])
def test_the_dynamics_go_on_from_what_a_callback_writes(stop_at):
    model = pn.Model(pn.Grid(10, 64), potential=trap, interaction=pn.Laplace(), beta=5)
    factor = np.exp(-(model.grid.axes[0] ** 2) / 4 + 0.5j * model.grid.axes[0])
    expected = pn.evolve(model, pn.evolve(model, packet, 0.1, 0.01).psi * factor, 0.2, 0.01, t_start=0.1)
    stops = [stop_at]

    def shape(state):
        if state.step == 10:
            state.psi *= factor
        if state.step in stops:
            stops.clear()
            os.kill(os.getpid(), signal.SIGUSR1)

    if stop_at:
        with pytest.raises(pn.Stopped):
            pn.evolve(model, packet, 0.2, 0.01, callback=shape, out="out")
    final = pn.evolve(model, packet, 0.2, 0.01, callback=shape, out="out")
    assert difference(final.psi, expected.psi) < 1e-13
    assert final.warnings == []


def test_a_callback_cannot_spoil_a_ground_state(oscillator):
    state = pn.ground_state(oscillator, callback=lambda now: now.psi.fill(1))
    assert difference(state.psi, np.pi**-0.25 * np.exp(-trap(oscillator.grid.axes[0]))) < 1e-9


def test_a_finished_folder_needs_no_modes(oscillator, monkeypatch):
    state, excite = pn.ground_state(oscillator), {"mode": 0, "amplitude": 0.01}
    pn.evolve(oscillator, state, 0.1, 0.01, excite=excite, out="out")
    with pytest.raises(pn.InputError, match="initial has other values"):
        pn.evolve(oscillator, state, 0.1, 0.01, excite=excite | {"mode": 1}, out="out")
    monkeypatch.setattr("parnlse.solvers.excitations.iteration.Iteration.step", None)
    for t_end in (0.1, 0.2):
        values = pn.evolve(oscillator, state, t_end, 0.01, excite=excite, out="out").observables
        assert values["centre_x"] * values["mass"] == pytest.approx(0.01 * np.sqrt(2) * np.cos(t_end), rel=1e-6)


def test_terms_need_no_value_before_the_start():
    """In a uniform state each term only turns the phase, or takes mass away."""
    grid = pn.Grid(1, 8, boundary="periodic")
    terms = {"potential": lambda x, t: 1 / t + 0 * x, "contact": lambda t: 1 / t**2, "absorber": lambda x, t: np.log(t)}
    model = pn.Model(grid, interaction=pn.Yukawa(1), beta=lambda t: 1 / t, **terms)

    def density(t):
        return np.exp(-2 * (t * np.log(t) - t + 1))

    phase = quad(lambda t: 1 / t + (1 / t + 1 / t**2) * density(t), 1, 2)[0]
    final = pn.evolve(model, 1, 2, 0.01, t_start=1, out="out", noise=0)
    assert difference(final.psi, np.sqrt(density(2)) * np.exp(-1j * phase)) < 1e-7
    for call in (lambda: pn.evolve(model, 1, 2, 0.01), lambda: pn.ground_state(model.replace(absorber=None))):
        with pytest.raises(pn.InputError, match="at t = 0"):
            call()
    final.save("end.h5")
    case = {"grid": {"half_width": [1], "points": [8], "boundary": "periodic"}, "model": {"potential": "1 / t"}}
    pn.run(case | {"dynamics": {"t_end": 3, "dt": 0.01}}, "later", restart="end.h5")
    assert difference(dataset("later/final_state.h5"), final.psi * np.exp(-1j * np.log(1.5))) < 1e-9


def test_a_changed_function_gets_a_column_of_its_own(oscillator):
    def moment(power):
        return {
            "q": lambda state: oscillator.grid.integrate(oscillator.grid.coordinates[0] ** power * abs(state.psi) ** 2)
        }

    for t_end, power in ((0.2, 0), (0.4, 0), (0.6, 1)):
        pn.evolve(oscillator, packet, t_end, 0.01, out="out", observables=moment(power))
    table = pn.load("out").diagnostics
    early = table["step"] <= 40
    assert np.allclose(table["q_until_step_40"], np.where(early, np.sqrt(np.pi), np.nan), equal_nan=True)
    assert np.allclose(
        table["q"], np.where(early, np.nan, 1.5 * np.sqrt(np.pi) * np.cos(table["time"])), equal_nan=True
    )


@pytest.mark.parametrize("name", ["ground_state.h5", "excitations.h5"])
def test_a_script_computes_a_damaged_earlier_result_again(oscillator, name):
    def script(model):
        modes = pn.excitations(model, pn.ground_state(model, out="out"), 2, out="out")
        pn.evolve(model, modes, 0.1, 0.01, out="out")
        return modes.frequencies

    script(oscillator)
    os.truncate(f"out/{name}", 3000)
    before = contents("out")
    with pytest.raises(pn.InputError, match="other physics"):
        script(oscillator.replace(contact=1))
    assert script(oscillator) == pytest.approx([1, 2])
    pn.load("out", verify=True)
    assert [path for path, content in contents("out").items() if before.get(path) != content] == [f"out/{name}"]
