"""Drafts with damping, a temperature or vacuum noise, and their ensembles."""

import re
from copy import deepcopy
from random import Random

import numpy as np
import pytest

import parnlse as pn
from parnlse.cli import check
from parnlse.cli.arguments import parse
from support import summary

from . import properties, writing
from .script import Script


def suits(draft):
    if draft.is_unbounded:  # damping needs a lowest energy
        return False
    return draft.seed % 3 == 2 and "dynamics" in draft.tables and len(str(draft.tables)) < 8000


def changed(draft):
    draft, random = deepcopy(draft), Random(draft.seed)
    table, kind = (
        draft.tables["dynamics"],
        random.choice(["damping", "reservoir", "temperature", "temperature", "vacuum"]),
    )
    span = table["t_end"] - draft.start_time
    if kind != "vacuum":
        table["damping"] = random.choice([0.05, 0.4, "0.2 + 0.1 * sin(3 * t)"])
        table |= {"chemical_potential": random.choice([-1, 2, "1 + cos(t)"])} if kind != "damping" else {}
        table |= {"tolerance": max(table.get("tolerance", 0), 1e-5)} if "dt" not in table else {}
    if kind == "temperature":
        table |= {"temperature": random.choice([0.02, "0.02 + 0.01 * sin(t)"]), "cutoff": random.uniform(5, 12)}
        table |= {"dt": span / 6.5, "seed": random.randint(-9, 10**6)}
        for key in ("scheme", "tolerance"):
            table.pop(key, None)
    bars_vacuum = {"energy_density", "absorber", "gain"} & (table | draft.get("model")).keys()
    if kind == "vacuum" and draft.start_file != "restart" and not bars_vacuum:
        table.setdefault("start", {})["vacuum"] = random.uniform(0.3, 1)
    if "cutoff" in table or draft.get("dynamics.start.vacuum"):
        kinetic = table.get("kinetic", draft.get("model.kinetic"))
        if draft.varies(kinetic):
            table["kinetic"] = frozen(kinetic)
    return draft


def frozen(value):
    """Return formulas that do not depend on time, as an energy by which waves are counted must not."""
    if isinstance(value, list):
        return [frozen(each) for each in value]
    return re.sub(r"\b(t|drive)\b", "0.3", value)


def ensemble_table(seed):
    return {"size": 2} | ({"ranks": 1} if seed % 2 else {})


def examine(draft, folder):
    case, out = writing.write(draft, writing.own_view(draft), folder), folder / "run"
    check.main(parse(["check", str(case)]))
    with properties.counting_steps() as steps:
        pn.run(case, out)
    properties.a_stop_changes_nothing(draft, folder, len(steps))
    properties.the_tools_take_the_folder(draft, out)
    is_noisy = draft.get("dynamics.temperature") or draft.get("dynamics.start.vacuum")
    if not (is_noisy and draft.units == "gravity"):  # the particles in a mass of 1 depend on its unit of length
        properties.other_units_give_the_same_physics(draft, folder)
    if is_noisy:
        an_ensemble_has_the_mean_of_its_runs(draft, case, folder)
    else:
        is_the_damped_equation(draft, out)


def an_ensemble_has_the_mean_of_its_runs(draft, case, folder):
    whole = pn.run(case, folder / "ensemble", overrides={"ensemble": ensemble_table(draft.seed)})["dynamics"]
    first, steps = summary(folder / "run"), {}
    if draft.get("dynamics.loss") and not draft.get("dynamics.dt"):  # the noise of a loss is drawn for each step
        steps = {"dynamics.dt": whole["dt"], "dynamics.tolerance": None}
        first = pn.run(case, folder / "first", overrides=steps)
    second = pn.run(case, folder / "second", overrides=steps | {"dynamics.seed": draft.get("dynamics.seed", 0) + 10**6})
    for name in ("mass", "kinetic_energy"):
        values = [each["dynamics"][name] for each in (first, second)]
        allowed = (1e-9 + 20 * properties.tolerance_of(draft)) * values[0]
        assert [whole[name], whole[f"{name}_error"]] == pytest.approx(
            [np.mean(values), np.ptp(values) / 2], abs=allowed
        )


def is_the_damped_equation(draft, out):
    equation, script = properties.Equation(draft, dynamics=True), Script(draft)
    psi = (
        properties.stored(draft, out, "ground_state")
        if "ground_state" in draft.tables
        else properties.Equation(draft).start()
    )
    properties.are_the_dynamics(equation, script, out, properties.start_of_dynamics(equation, script, out, psi))
