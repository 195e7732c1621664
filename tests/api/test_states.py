"""States and frames: kept, copied, saved, and started from."""

import copy
import pickle

import numpy as np
import pytest

import parnlse as pn
from support import difference, program


def driven():
    return pn.Model(
        pn.Grid((8, 7), (50, 45)), potential=lambda x, y, t: (x**2 + y**2) / 2 + x * t, interaction=pn.Coulomb(), beta=2
    )


def packet(x, y):
    return np.exp(-((x - 0.5) ** 2 + y**2) / 2)


def test_a_saved_state_an_array_and_a_pickle_all_go_on_at_their_time():
    model = driven()
    half, whole = (pn.evolve(model, packet, t_end, 0.01) for t_end in (0.1, 0.2))
    half.save("deep/half.h5")
    frame = pn.load("deep/half.h5", verify=True)
    assert (frame.time, frame.step) == (0.1, 10)
    resumed = pn.evolve(model, half, 0.2, 0.01)
    assert difference(resumed.psi, whole.psi) < 1e-14  # a new call computes the potential anew
    for start in (frame, half.copy(), copy.copy(half), pickle.loads(pickle.dumps(half))):
        assert np.array_equal(pn.evolve(model, start, 0.2, 0.01).psi, resumed.psi)
    for array in (half.psi, frame.psi):
        assert difference(pn.evolve(model, array, 0.2, 0.01, t_start=0.1).psi, whole.psi) < 1e-14
    finer = pn.Model(pn.Grid((8, 7), (100, 90)))
    assert difference(pn.evolve(finer, frame, 0.1, 0.01).psi[::2, ::2], half.psi) < 1e-13


def test_copies_are_independent_and_keep_their_kind():
    state = pn.ground_state(driven())
    for other in (state.copy(), copy.deepcopy(state), pickle.loads(pickle.dumps(state))):
        assert (other.iterations, other.observables) == (state.iterations, state.observables)
        assert not np.shares_memory(other.psi, state.psi)
        assert other.grid.integrate(abs(other.psi) ** 2) == pytest.approx(1)
        other.save("state.h5")


@pytest.mark.parametrize(
    "keep", [lambda s: s, lambda s: s.psi, lambda s: s.psi[3:].real, lambda s: s.nonlocal_potential]
)
def test_what_a_callback_keeps_stays_as_it_was(keep):
    kept, copied = [], []
    watched = pn.evolve(driven(), packet, 0.04, 0.01, callback=lambda state: kept.append(keep(state)))
    plain = pn.evolve(driven(), packet, 0.04, 0.01, callback=lambda state: copied.append(copy.deepcopy(keep(state))))
    assert np.array_equal(watched.psi, plain.psi)
    assert len(kept) == 5
    for a, b in zip(kept, copied, strict=True):
        assert np.array_equal(getattr(a, "psi", a), getattr(b, "psi", b))


def test_a_callback_that_keeps_nothing_costs_no_copy():
    addresses = set()
    pn.evolve(driven(), packet, 0.04, 0.01, callback=lambda state: addresses.add(state.psi.ctypes.data))
    assert len(addresses) == 1


@pytest.mark.long
def test_states_on_several_ranks():
    assert program("states_on_ranks.py", 4).stdout.count("all agree") == 4


def test_a_frames_fields_behave_like_arrays():
    state = pn.evolve(driven(), packet, 0.1, 0.01)
    state.save("state.h5")
    field, psi = pn.load("state.h5").psi, state.psi
    for use in (lambda a: a.T, lambda a: a.conj(), lambda a: a.real.sum(axis=1), lambda a: a[::-1, None], len, list):
        assert np.array_equal(use(field), use(psi))
    assert (field.size, np.vdot(field, field)) == (psi.size, np.vdot(psi, psi))
    with pytest.raises(IndexError):
        field[50]


def test_changes_to_a_state_are_those_of_a_case():
    start = {"vortices": [{"position": [1, 0], "charge": -1}], "noise": 0.01, "seed": 3, "mass": 2}
    case = {
        "grid": {"half_width": 8, "points": np.array([48, 48])},
        "initial": {"psi": "exp(-((x - 0.5)^2 + y^2) / 2)"},
    }
    pn.run(case | {"dynamics": {"t_end": 0.02, "dt": 0.01, "start": start}}, "out")
    final = pn.evolve(pn.Model(pn.Grid(8, (48, 48))), packet, 0.02, 0.01, **start)
    assert difference(final.psi, pn.load("out").final_state.psi[...]) < 1e-14
    assert final.observables["mass"] == pytest.approx(2)


@pytest.mark.parametrize("from_a_file", [False, True])
def test_a_smaller_box_must_hold_the_start_of_dynamics(from_a_file):
    """A fifth of the mass is in a packet at x = 14. A guess may lose it."""
    state = pn.evolve(pn.Model(pn.Grid(20, 200)), lambda x: 2 * np.exp(-(x**2)) + np.exp(-((x - 14) ** 2)), 0.01)
    state.save("state.h5")
    start = pn.load("state.h5") if from_a_file else state
    small = pn.Model(pn.Grid(8, 80), potential=lambda x: x * x / 2)
    with pytest.raises(pn.InputError, match="20% of the start's mass lies outside"):
        pn.evolve(small, start, 0.1)
    assert pn.ground_state(small, start).observables["energy"] == pytest.approx(0.5)
    assert pn.evolve(pn.Model(pn.Grid(18, 180)), start, 0.1).observables["mass"] == pytest.approx(
        5 * np.sqrt(np.pi / 2)
    )
