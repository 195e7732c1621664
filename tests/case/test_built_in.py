import numpy as np
import pytest

import parnlse as pn
import reference
from parnlse.case.builtin import built_in_cases
from parnlse.case.request import Request
from support import dataset, difference, final_psi, parnlse, summary

SLOW = ("vortex-lattice", "two-field-soliton", "supersolid-modes", "supersolid-tube")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] if name in SLOW else []) for name in built_in_cases()]
)
def test_every_case_runs_at_a_reduced_size(name):
    case = Request(name).read_case()
    changes = {"grid.points": [40] * 3 if len(case.grid.points) == 3 else [96] * 2}
    if name == "vortex-lattice":  # a coarser mesh pins its vortices, which then take thousands of iterations
        changes["grid.points"] = [144, 144]
    if case.ground_state:
        changes |= {"ground_state.tolerance": 1e-5, "ground_state.starts": 6}
    if case.excitations:
        changes |= {"excitations.modes": 1, "excitations.tolerance": 0.1}
    if case.dynamics:
        changes["dynamics.t_end"] = 3 * (case.dynamics.dt or 0.01)
    result = pn.run(name, "out", overrides=changes)
    assert result["status"] == "finished"
    if name == "vortex-lattice":
        assert result["ground_state"]["angular_momentum_z"] > 10
    if name == "supersolid-tube":
        along = (np.abs(dataset("out/ground_state.h5")) ** 2).sum(axis=(1, 2))
        assert (np.abs(np.fft.rfft(along))[1:].argmax() + 1, 0.01 < along.min() / along.max() < 0.5) == (3, True)
    if name == "dipolar-droplet":
        assert result["ground_state"]["energy"] < 0


@pytest.mark.parametrize("points", [512, pytest.param(1024, marks=pytest.mark.long)])
def test_honeycomb_reference(points):
    result = pn.run("honeycomb-quick", "out", overrides={"dynamics.t_end": 0.25, "grid.points": points})
    assert result["dynamics"]["energy"] == pytest.approx(reference.HONEYCOMB_ENERGY, abs=1e-8)
    assert abs(final_psi("out")[points // 2, points // 2] - reference.HONEYCOMB_ORIGIN_AT_QUARTER) < 1e-8


def test_the_two_honeycombs_have_the_same_physics():
    full, quick = (Request(name).read_case() for name in ("honeycomb", "honeycomb-quick"))
    assert (full.grid.points, full.dynamics.scheme, full.dynamics.dt) == ([1024, 1024], "yoshida4", 1e-4)
    assert all(getattr(full, key) == getattr(quick, key) for key in ("parameters", "model", "interaction", "initial"))


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_default_case_on_2_and_on_64_ranks():
    brief = ["--set", "dynamics.t_end=0.08"]
    parnlse(*brief, "--out", "two", ranks=2)
    assert summary("two")["warnings"] == []
    assert summary("two")["ground_state"]["energy"] == pytest.approx(reference.GROUND_STATES[1][3], abs=1e-10)
    parnlse(*brief, ranks=64, timeout=800)
    assert summary("runs/default")["process_grid"] == [8, 8]
    assert difference(final_psi("runs/default"), final_psi("two")) < 1e-9
    assert np.allclose(dataset("runs/default/ground_state.h5"), dataset("two/ground_state.h5"), atol=1e-9, rtol=0)
