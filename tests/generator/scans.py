"""Each generated case also serves as the last point of a scan, and as the guess for Newton's method."""

import tomllib
from random import Random

import numpy as np

import parnlse as pn
from support import dataset, summary

NUMBERS = ["model.contact", "model.lhy", "model.rotation", "interaction.beta", "ground_state.mass", "dynamics.loss"]
NUMBERS += ["atoms.number", "interaction.screening", "dynamics.contact", "interaction.direction[0]"]
NUMBERS += ["model.spin_exchange", "dynamics.spin_exchange"]


def scan_table(seed, key, value):
    """It ends with the case's own value."""
    random = Random(seed)
    table = {"key": key} | random.choice([{}, {"follow": True}, {"follow": True}, {"follow": False}])
    table |= {"values": [0.97 * value, value]} if seed % 2 else {"from": 0.98 * value, "to": value, "count": 3}
    return table | ({"threshold": abs(value) / 300} if seed % 5 == 0 else {}) | ({"ranks": 2} if seed % 7 == 0 else {})


def _value_at(tables, key):
    section, name = key.split(".")
    value = tables[section].get(name.removesuffix("[0]")) if isinstance(tables.get(section), dict) else None
    return value[0] if name.endswith("[0]") and value else value


def last_point_of_a_scan(draft, folder):
    """Its folder, or None if the case has no plain number."""
    case = folder / "run/case.toml"
    tables = tomllib.loads(case.read_text())
    keys = [*NUMBERS, *(f"parameters.{name}" for name in tables.get("parameters", ()))]
    if not (keys := [key for key in keys if isinstance(value := _value_at(tables, key), float) and value]):
        return None
    key = Random(draft.seed).choice(keys)
    changes = {"scan": scan_table(draft.seed, key, _value_at(tables, key))}
    found = pn.run(case, folder / "scan", overrides=changes)["scan"]
    assert set(found["kinds"]) <= {"minimum", "saddle", "finished"}, found
    return folder / "scan" / found["folders"][-1]


def newton_comes_back(folder, allowed):
    """From the ground state with some noise."""
    changes = {"initial": {"file": str(folder / "run/ground_state.h5"), "noise": 0.002}, "excitations": None}
    dynamics = tomllib.loads((folder / "run/case.toml").read_text()).get("dynamics", {})
    times = {key: dynamics[key] for key in ("t_start", "t_end", "dt") if key in dynamics}
    # The ground state is that of t_start, so dynamics that have one must stay.
    changes |= {"dynamics": times if "t_start" in times else None, "ground_state.method": "newton"}
    changes |= {f"ground_state.{key}": None for key in ("dt", "tolerance", "max_iterations")}
    found = pn.run(folder / "run/case.toml", folder / "newton", overrides=changes)["ground_state"]
    assert found["kind"] == summary(folder / "run")["ground_state"]["kind"]
    psi, expected = (np.abs(dataset(folder / name / "ground_state.h5")) for name in ("newton", "run"))
    assert np.linalg.norm(psi - expected) < allowed * np.linalg.norm(expected)
