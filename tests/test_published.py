"""Published results that each need several features at once."""

import numpy as np
import pytest

import parnlse as pn

RING = {"dimension": 1, "half_width": "pi", "boundary": "periodic"}


def points_of(case):
    summary = pn.run(case, "out")
    return summary, [point.summary for point in pn.load("out").points]


@pytest.mark.long
def test_a_vortex_soliton_becomes_stable():
    """R. L. Pego and H. A. Warchall, J. Nonlinear Sci. 12 (2002) 347: above ω = 0.1487, which is −2μ here."""
    case = {
        "grid": {"dimension": 2, "half_width": 45},
        "model": {"energy_density": "-density**2 / 4 + density**3 / 6"},
        "initial": {"psi": "(x + 1j * y) * exp(-r**2 / 60)"},
        "ground_state": {},
        "excitations": {"modes": 2},
        "scan": {"key": "ground_state.mass", "values": [165, 180]},
    }
    summary, points = points_of(case)
    assert (summary["warnings"], summary["scan"]["kinds"]) == ([], ["saddle", "saddle"])
    assert [each["ground_state"]["angular_momentum_z"] for each in points] == pytest.approx([165, 180])
    below, above = (-2 * each["ground_state"]["chemical_potential"] for each in points)
    assert below < 0.1487 < above
    assert [max(each["excitations"]["growth_rates"]) > 0 for each in points] == [True, False]


def test_the_loop_of_a_bloch_band():
    """B. Wu, R. B. Diener and Q. Niu, Phys. Rev. A 65 (2002) 025601: the exact wave at the edge of the zone."""
    strengths = np.array([0.3, 0.2, 0.11])
    case = {
        "parameters": {"c": 1},
        "grid": RING | {"accuracy": 1e-8},
        "model": {"potential": "0.1 * cos(x)", "contact": "2 * pi * c", "velocity": [0.5]},
        "initial": {"psi": "1 - 0.3 * exp(1j * x)"},
        "ground_state": {"method": "newton"},
        "scan": {"key": "parameters.c", "values": strengths},
    }
    energies = [each["ground_state"]["energy"] for each in points_of(case)[1]]
    assert energies == pytest.approx(strengths / 2 - 0.1**2 / (4 * strengths), abs=1e-10)


def test_a_turning_ring_breaks_its_symmetry():
    """R. Kanamoto, H. Saito and M. Ueda, Phys. Rev. A 68 (2003) 043619."""
    case = {
        "grid": RING,
        "model": {"velocity": [0.3]},
        "initial": {"psi": 1},
        "ground_state": {"method": "newton"},
        "scan": {"key": "model.contact", "values": [-0.5, -1.5], "threshold": 0.01},
    }
    ((before, after),) = points_of(case)[0]["scan"]["thresholds"]
    assert after < -2 * np.pi * (1 / 4 - 0.3**2) < before


def test_a_unitary_gas_expands_freely():
    """E. Elliott, J. A. Joseph and J. E. Thomas, Phys. Rev. Lett. 112 (2014) 040405: ⟨r²⟩ gains t² ⟨r·∇V⟩."""
    case = {
        "grid": {"dimension": 3, "accuracy": 1e-3},
        "model": {"potential": "(4 * x**2 + y**2 + z**2 / 4) / 2", "energy_density": "density**(5/3)"},
        "ground_state": {"mass": 100},
        "dynamics": {"t_end": 1, "potential": 0},
    }
    summary = pn.run(case, "out")
    first, last = (sum(summary[stage][f"rms_{axis}"] ** 2 for axis in "xyz") for stage in ("ground_state", "dynamics"))
    assert last == pytest.approx(first + 2 * summary["ground_state"]["potential_energy"] / 100, rel=1e-3)
