"""Measure the time to an answer on one rank, for whole cases with default settings."""

import io
import shutil
import time
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from math import pi
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..case.reading import read_tables
from ..case.running import run
from ..files.results.loading import load
from ..numerics.parallel.world import ALONE

CASES = Path(__file__).with_name("cases")
# These are the cases in their order, each with the tolerances at which its dynamics are timed.
ANSWERS = {"cloud": [1e-4, 1e-6], "merger": [1e-4], "supersolid": [], "modes": [], "quench": [1e-3, 1e-6]}
# The error of dynamics is their distance from a run with so many times the least tolerance.
REFERENCE = 0.01
# This is the frequency of the supersolid's trap along x, which its dipole mode must have.
TRAP_HERTZ = 30


def on_a_quick_mesh(points: list[int]) -> dict[str, Any]:
    """Return the changes to a case for the quick benchmark.

    Its meshes are too coarse for an answer, and serve for times.
    """
    return {"grid.points": [n * 3 // 8 for n in points], "output.ignore": ["edge", "resolution"]}


def measure_answers(folder: Path, *, quick: bool) -> Iterator[dict[str, Any]]:
    """Time each case. A time includes the set-up and the files, and not the start of Python."""
    with TemporaryDirectory(dir=folder) as place:
        work = Path(shutil.copytree(CASES, Path(place, "cases")))
        for name, tolerances in ANSWERS.items():
            case = work / f"{name}.toml"
            points = read_tables(case)["grid"]["points"]
            changes = on_a_quick_mesh(points) if quick else {"grid.points": points}
            if tolerances:
                results = _measure_dynamics(case, changes, tolerances[:1] if quick else tolerances)
            else:
                results = _measure_stationary(case, changes)
            yield from ({"case": name, "points": changes["grid.points"], **result} for result in results)


def timed_run(case: Path, changes: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        started = time.perf_counter()
        summary = run(case, case.with_suffix(""), overrides=changes, overwrite=True, comm=ALONE)
    return time.perf_counter() - started, summary


def _measure_dynamics(case: Path, changes: dict[str, Any], tolerances: list[float]) -> Iterator[dict[str, Any]]:
    def solved(tolerance: float) -> tuple[float, dict[str, Any], Any]:
        seconds, summary = timed_run(case, changes | {"dynamics.tolerance": tolerance})
        state = load(case.with_suffix("")).final_state
        assert state
        return seconds, summary, state.psi[...]

    exact = solved(REFERENCE * min(tolerances))[2]
    for tolerance in tolerances:
        seconds, summary, psi = solved(tolerance)
        error = float(np.linalg.norm(psi - exact) / np.linalg.norm(exact))
        work = f"{summary['dynamics']['step']} steps"
        yield {"tolerance": tolerance, "seconds": seconds, "work": work, "measure": "error of ψ", "error": error}


def _measure_stationary(case: Path, changes: dict[str, Any]) -> Iterator[dict[str, Any]]:
    seconds, summary = timed_run(case, changes)
    found = summary.get("excitations")
    if found:
        hertz = np.array(found["frequencies"]) / (2 * pi * summary["units"]["time"])
        measure = "error of the dipole mode"
        error = float(np.abs(hertz / TRAP_HERTZ - 1).min())
    else:
        found = summary["ground_state"]
        measure = "residual"
        error = found["residual"]
    yield {"seconds": seconds, "work": f"{found['iterations']} iterations", "measure": measure, "error": error}
