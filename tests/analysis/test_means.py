"""An ensemble's mean is a density, so whatever needs a phase is refused."""

import shutil

import numpy as np
import pytest

import parnlse as pn
from support import ROOT

CASE = {
    "grid": {"half_width": ["pi", "pi"], "points": [8, 8], "boundary": "periodic"},
    "initial": {"psi": "exp(1j * x)"},
    "dynamics": {"t_end": 0.1, "dt": 0.1, "start": {"noise": 0.01}},
    "ensemble": {"size": 2},
    "output": {"snapshot_every": 0.1},
}


def test_a_mean_has_only_a_density():
    pn.run(CASE, "out")
    run = pn.load("out")
    model = pn.Model(pn.Grid(np.pi, (8, 8), boundary="periodic"))
    for mean in (run.snapshots[0], run.final_state, pn.load("out/final_state.h5")):
        assert not mean.has_phase
        for use in (mean.momentum_distribution, mean.vortices, lambda mean=mean: mean.plot("phase")):
            with pytest.raises(pn.InputError, match="needs a phase"):
                use()
        assert mean.column_density("y") == pytest.approx(2 * np.pi, rel=0.05)
    with pytest.raises(pn.InputError, match="mean density"):
        pn.evolve(model, mean, 1)
    with pytest.raises(pn.InputError, match="mean density"):
        pn.excitations(model, mean)
    with pytest.raises(pn.InputError, match="mean density"):
        pn.run(CASE, "again", overrides={"initial": {"file": "out/final_state.h5"}, "ensemble": None})
    with pytest.raises(pn.InputError, match="phase"):
        run.plot("phase")


def test_the_ground_state_of_a_stored_ensemble_has_a_phase_and_its_mean_has_none():
    shutil.copytree(ROOT / "tests/fixtures/16286b0/ensemble", "stored")
    pn.run("stored")
    assert pn.load("stored").ground_state.has_phase
    assert not pn.load("stored").final_state.has_phase
