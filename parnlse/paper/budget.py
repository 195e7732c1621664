"""Rough costs of the paper's computations, for choosing which to run."""

from collections.abc import Iterable

from .examples import REFERENCE_STEP, reference_of
from .tables import Setup

# The default selection stays within this much time on one core.
DEFAULT_SECONDS = 540


def own_seconds(setup: Setup) -> float:
    """Estimate the time on one core of about 2023, without the reference solution."""
    if setup.method == "fdm":
        return 0.0
    points = setup.points**setup.dimension
    start = 0.5 if setup.dimension == 3 and setup.method == "nufft" else 0.05
    if setup.problem in ("potential", "timing"):
        return start + 1.5e-7 * points
    if setup.method == "dst":
        per_point = 1.1e-7
    elif setup.dimension == 2:
        per_point = 4e-8
    else:
        per_point = 5.5e-8
    stage = 1.5e-4 + points * per_point
    if setup.problem != "dynamics":
        return start + 250 * stage
    stages_per_time = 3 / setup.dt if setup.dt else 11 / REFERENCE_STEP[setup.dimension]
    return start + stage * setup.t * stages_per_time


def seconds(setups: Iterable[Setup]) -> float:
    """Estimate the total time, with each reference solution counted once."""
    work = set(setups)
    references = {reference for reference in map(reference_of, work) if reference}
    return sum(map(own_seconds, work | references))


def memory(setup: Setup) -> float:
    """Estimate the bytes that all ranks need together."""
    if setup.method == "fdm":
        return 0
    largest = max(setup.points, (reference_of(setup) or setup).points)
    bytes_per_point = 56 if setup.problem == "potential" else 170
    return largest**setup.dimension * bytes_per_point


def within_default_time(setups: Iterable[Setup]) -> list[Setup]:
    """Return the cheapest setups that fit in the default time, with the energies first."""
    chosen: list[Setup] = []
    for setup in sorted(setups, key=lambda setup: (setup.problem != "energies", seconds([setup]))):
        if seconds([*chosen, setup]) <= DEFAULT_SECONDS:
            chosen.append(setup)
    return chosen
