"""Translate what earlier versions stored into today's terms.

Most of this is for version 0.1.0. That had two releases, and the first has a part of the second's keys.
"""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence, Set
from dataclasses import fields
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from ..files import atomic
from ..files.results.folder import Folder
from ..files.states.header import Header
from ..hamiltonian import Hamiltonian
from ..numerics.kernels import RadialKernel
from ..operators.inputs import Fields, Vector
from ..operators.noise_history import NoiseHistory
from .fingerprints import as_real_numbers, describe_components, plain_sums

# The first release filled this in where a case had no tolerance.
DEFAULT_TOLERANCE = 1e-10


def wrote(header: Header) -> bool:
    """Return whether parnlse 0.1.0 wrote this state file."""
    return "progress" not in json.loads(header.run)


# The record of a run.


def upgraded_record(old: dict[str, Any]) -> dict[str, Any]:
    """Return a stored record in today's form. One that already has that form is left as it is."""
    if "progress" in old:
        return old
    new: dict[str, Any] = {name: old.get(name, {}) for name in ("ground_state", "excitations", "units", "warnings")}
    new |= {"stage": old.get("stage", "search"), "minima": old.get("minima", []), "definitions": {}}
    new["digests"] = {"initial.file": old.get("source", "")}
    new["digests"] |= {f"fields.{name}": digest for name, digest in old.get("fields", {}).items()}
    solver = old.get("solver", {})
    progress = {}
    if new["stage"] == "dynamics":
        progress = _dynamics_progress(old)
    elif new["stage"] == "excitations":
        progress = _modes_progress(solver)
    elif old.get("exploration"):
        plan = old["exploration"]
        progress = _descent_progress(solver, plan["iteration"]) | {"search": _search_progress(plan)}
    elif new["ground_state"]:
        progress = _descent_progress(solver, int(new["ground_state"]["iterations"]))
    return new | {"progress": progress}


def _dynamics_progress(old: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "origin_step": old.get("origin_step", 0),
        "origin_time": old.get("origin_time", 0.0),
        "first_observables": old.get("start", {}),
        "first_tail": old.get("start_tail", 0.0),
    } | _adaptive_step(old.get("pace"))


def _adaptive_step(pace: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the stored part of the step control. The next probe finds the rest again."""
    if not pace:
        return {}
    return {"origin_time": pace["start"], "step_control": {"wanted": pace["wanted"]}, "landings": {"dt": pace["dt"]}}


def _modes_progress(solver: Mapping[str, float]) -> dict[str, Any]:
    return {
        "iteration": int(solver.get("iterations", 0)),
        "random_starts": int(solver.get("starts", 0)),
        "applications": solver.get("applications", 0),
        "leading_rows": [int(solver.get(f"leading_{index}", 0)) for index in range(2)],
    }


def _descent_progress(solver: Mapping[str, float], iteration: int) -> dict[str, Any]:
    def named(prefix: str) -> dict[str, float]:
        return {key.removeprefix(prefix): solver[key] for key in sorted(solver) if key.startswith(prefix)}

    mirrors: dict[str, list[float]] = {}
    for key, phase in named("mirror_").items():
        mirrors.setdefault(key.partition(":")[0], []).append(phase)
    return {
        "iteration": iteration,
        "curvatures": list(named("curvature_").values()),
        "gain": solver.get("gain", 1.0),
        "flow_speed": solver.get("speed"),
        "mirrors": mirrors,
        "has_begun": "has_begun" in solver,
        "last_moves": {name: [amount, solver[f"force_{name}"]] for name, amount in named("amount_").items()},
        "moves": solver.get("moves", 0),
        "inspections": solver.get("inspections", 0),
        "last_energy": solver.get("energy"),
        "has_settled": bool(solver.get("has_settled")),
        "aim": solver.get("aim", 1e-3),
        "met_tolerance": solver.get("met"),
    }


def _search_progress(plan: Mapping[str, Any]) -> dict[str, Any]:
    def candidate(values: Mapping[str, float]) -> list[float]:
        return [values[name] for name in ("start", "energy", "scale", "residual", "tail", "edge", "hits")]

    return {
        **{name: plan[name] for name in ("points", "in_survey", "accuracy", "widths", "start")},
        "total_iterations": plan["ticks"],
        "distinct_minima": plan["distinct"],
        "first_result": candidate(plan["plain"]) if plan["plain"] else None,
        "waiting": list(map(candidate, plan["waiting"])),
        "done": list(map(candidate, plan["done"])),
    }


# Noise, up to 0.2.0.


def noise_history(numbers: Mapping[str, Any]) -> NoiseHistory:
    """Make the noise history from the numbers that the dynamics saved. Step n took draw n, whatever the start."""
    vacuum = numbers.get("noise", {}).get("vacuum")
    return NoiseHistory(vacua=(vacuum,) if vacuum else ())


def drained_vacuum(header: Header, has_a_loss: bool) -> list[str]:
    """Say why a run must not go on from this file, if a loss without noise took the vacuum's half particles."""
    numbers = json.loads(header.run).get("progress", {})
    if has_a_loss and "noise_history" not in numbers and noise_history(numbers).vacua:
        return ["parnlse 0.2.0 let a loss or an absorber drain the half particles of vacuum"]
    return []


# Cases.


def case_as_it_was_run(tables: dict[str, Any]) -> dict[str, Any]:
    """Correct a case that parnlse wrote. The first release ignored an initial.mass beside ground_state.mass."""
    initial = tables.get("initial")
    search = tables.get("ground_state")
    if isinstance(initial, dict) and isinstance(search, dict) and initial.get("mass") != search.get("mass"):
        initial.pop("mass", None)
    return tables


def digest_of_bytes(source: str) -> str | None:
    """Return the digest that the first release recorded of a .npy file."""
    if not (source.lower().endswith(".npy") and os.access(source, os.R_OK)):
        return None
    with atomic.reading(Path(source)), open(source, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def misread_keys(header: Header, values: Mapping[str, Any], counted: Sequence[str]) -> list[str]:
    """Say why a case's run must not go on from this file, if the run that wrote it counted the particles wrongly.

    `values` are the case's keys, and `counted` those that depend on the number or the masses of the particles.
    """
    if not wrote(header):
        return drained_vacuum(header, bool(values.get("dynamics.absorber") or values.get("dynamics.loss")))
    has_atoms = "atoms.number" in values
    keys = [key for key in counted if not (has_atoms and key == "dynamics.loss")]
    chose_a_mass = any(key.endswith((".mass", ".restart", ".start.copies")) for key in values)
    first_mass = json.loads(header.run).get("start", {}).get("mass", 1.0)
    if has_atoms and not chose_a_mass and "initial.file" not in values and not isclose(first_mass, 1, rel_tol=1e-6):
        keys.append("atoms.number")
    return [f"parnlse 0.1.0 gave {key} a wrong meaning" for key in keys]


def marks_of_meaning(keys: Sequence[str]) -> dict[str, str]:
    """Return marks for the keys of a case that 0.2.0 read differently. They go with the digests of its files.

    So runs, scans and ensembles all record them, and a job of 0.2.0 or earlier lacks them.
    """
    return {f"meaning of {key}": "that of parnlse 0.3.0" for key in keys}


def reinterpreted(stage: str, digests: Mapping[str, str], keys: Sequence[str]) -> list[str]:
    """Say why a run with these keys must not go on from a state file that has this stage and these digests."""
    if stage == "dynamics":  # the time of its ground state no longer matters
        keys = [key for key in keys if key != "dynamics.t_start"]
    unmarked = [key for key in keys if not marks_of_meaning([key]).keys() <= digests.keys()]
    return [f"before parnlse 0.3.0, {key} had another meaning" for key in unmarked]


# Scans.


def followed_by_default(scan: Mapping[str, Any]) -> bool:
    """Return whether the `scan` of a summary followed its branch without being asked to.

    Up to parnlse 0.2.0, a scan with no `follow` followed even without a guess.
    """
    return bool(scan.get("follow") and not scan.get("follow_is_given"))


# Ensembles.


def copy_trajectories_under_way(folder: Folder, summary: Mapping[str, Any], done: Set[int]) -> None:
    """Copy unfinished trajectories from the folders with plain numbers, where parnlse kept them up to 0.2.0.

    A user's own runs may be there too, so nothing moves.
    """
    if summary.get("versions", {}).get("parnlse") != "0.2.0" or summary["status"] == "finished":
        return
    for path in folder.trajectories.glob("[0-9]*"):
        if not path.name.isdecimal() or int(path.name) in done:
            continue
        old = Folder(path)
        new = folder.trajectory(int(path.name))
        if old.case_is_ours() and not new.checkpoints():
            for file in filter(Path.is_file, (old.case, old.diagnostics, *old.snapshots(), *old.checkpoints())):
                target = new.path / file.relative_to(old.path)
                atomic.make_folder(target.parent)
                atomic.copy(file, target)


# Calls from Python.


def describe_terms(hamiltonian: Hamiltonian, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Describe the terms as a call's stored table does: by plain sums at a few times, with the kernel. Collective."""
    grid = hamiltonian.grid
    times = stored.get("sampled_at", [0.0])

    def sampled(given: Fields) -> dict[str, list[float]]:
        if given.varies:
            return {"in_time": [value for time in times for value in plain_sums(grid, given, time)]}
        return {"sums": plain_sums(grid, given)}

    values = describe_components(hamiltonian)
    for term, operator in hamiltonian.operators.items():
        strength = operator.strength
        if operator.fields:
            values[term.key] = sampled(operator.fields)
        elif isinstance(strength, Vector):
            values[term.key] = {"in_time": np.ravel([strength(time) for time in times])}
        elif strength.varies:
            values[term.key] = {"in_time": [as_real_numbers(strength(time)) for time in times]}
        else:
            values[term.key] = as_real_numbers(strength(0.0))
    if hamiltonian.nonlocal_operator:
        convolution = hamiltonian.nonlocal_operator.channels[0].convolution
        kernel: Any = convolution.kernel
        values["kernel"] = {
            "name": type(kernel).__name__,
            "method": convolution.method,
            "tolerance": convolution.tolerance,
        }
        values["kernel"] |= {each.name: getattr(kernel, each.name) for each in fields(kernel)}
        if isinstance(kernel, RadialKernel):
            reach = min(kernel.cutoff or np.inf, max(grid.half_width))
            radii = np.geomspace(min(*grid.spacing, reach / 2), 0.99 * reach, 12)
            values["kernel"]["function"] = np.asarray(kernel.function(radii), float)
    return values
