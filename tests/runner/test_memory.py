"""The memory that `parnlse check` predicts, against the peak of the run."""

import re

import numpy as np
import pytest
import tomli_w

import parnlse as pn
from generator import writing
from generator.drafts import draft_of
from support import command, parnlse, program, write_case

SHORT = {"t_end": 2e-4, "dt": 1e-4, "scheme": "strang"}
CLOUD = {"psi": "exp(-r^2 / 2)"}
CASES = {
    "twelve driven terms": {
        "grid": {"half_width": 8, "points": [160] * 3},
        "model": {"potential": " + ".join(f"cos(r / {n} + x) * sin({n} * t)" for n in range(1, 13))},
        "initial": CLOUD,
        "dynamics": SHORT,
    },
    "many modes": {
        "grid": {"half_width": 7, "points": [32, 32]},
        "model": {"potential": "(x^2 + 2 * y^2) / 2", "contact": 10},
        "ground_state": {},
        "excitations": {"modes": 300},
    },
    "vortices on a torus": {
        "grid": {"half_width": 40, "points": [2048] * 2, "boundary": "periodic"},
        "model": {"contact": 1},
        "initial": {"psi": 1, "vortices": [{"position": [9, 0]}, {"position": [-9, 0], "charge": -1}]},
        "dynamics": SHORT,
    },
    "a larger state file": {
        "grid": {"half_width": 8, "points": [128] * 3},
        "initial": {"file": "large.h5"},
        "dynamics": SHORT,
    },
}


def predicted_and_measured(case):
    number, unit = re.search(r"about ([\d.]+) ([MG])B for each", parnlse("check", case).stdout).groups()
    peak = program("peak_memory.py", 0, *command(0, "-m", "parnlse", case, "--out", "out")).stdout
    return float(number) * {"M": 1e6, "G": 1e9}[unit], int(peak)


def assert_predicted(case):
    predicted, measured = predicted_and_measured(case)
    assert 0.9 < predicted / measured < 1.4


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_unusual_cases(name):
    if "file" in CASES[name].get("initial", {}):
        grid = pn.Grid(8, [208] * 3)
        pn.Model(grid).state(grid.sample(lambda x, y, z: np.exp(-x * x - y * y - z * z), "psi", complex)).save(
            "large.h5"
        )
    assert_predicted(write_case(tomli_w.dumps(CASES[name])))


def large_draft(seed):
    """It takes only as many steps, and iterations of the modes, as fill its arrays."""
    small = draft_of(seed)
    size = {1: 2**18, 2: 2**20, 3: 2**20}[small.dimension] // max(len(small.components), 1)
    draft = draft_of(seed, size // (4 if "excitations" in small.tables else 1))
    if "excitations" in draft.tables:
        draft.tables["excitations"]["max_iterations"] = 6
    if dynamics := draft.get("dynamics"):
        step = min(x[1] - x[0] for x in draft.axes) ** 2 / 10
        dynamics["t_end"] = draft.start_time + 3 * step
        dynamics |= {"dt": step} if "dt" in dynamics else {}
    return draft


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7, 10])  # some that take only seconds at this size
def test_generated_cases(seed):
    draft = large_draft(seed)
    assert_predicted(writing.write(draft, writing.own_view(draft), "case"))
