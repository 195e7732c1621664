"""Rough costs of the paper's computations, for choosing which to run."""

from collections.abc import Iterable

from .examples import REFERENCE_STEP, reference_of
from .tables import Setup

# The default selection stays within this much time on one core.
DEFAULT_SECONDS = 540


def own_seconds(setup: Setup) -> float:
    """On one core of about 2023, without the reference solution."""
    if setup.method == "fdm":
        return 0.0
    points = setup.points**setup.dimension
    start = 0.5 if setup.dimension == 3 and setup.method == "nufft" else 0.05
    if setup.problem in ("potential", "timing"):
        return start + 1.5e-7 * points
    stage = 1.5e-4 + points * (1.1e-7 if setup.method == "dst" else 4e-8 if setup.dimension == 2 else 5.5e-8)
    if setup.problem != "dynamics":
        return start + 250 * stage
    return start + stage * setup.t * (3 / setup.dt if setup.dt else 11 / REFERENCE_STEP[setup.dimension])


def seconds(setups: Iterable[Setup]) -> float:
    """With each reference solution counted once."""
    work = set(setups)
    return sum(map(own_seconds, work | {reference for setup in work if (reference := reference_of(setup))}))


def memory(setup: Setup) -> float:
    """The bytes that all ranks need together."""
    largest = max(setup.points, (reference_of(setup) or setup).points)
    return 0 if setup.method == "fdm" else largest**setup.dimension * (56 if setup.problem == "potential" else 170)


def within_default_time(setups: Iterable[Setup]) -> list[Setup]:
    """The cheapest setups, with the energies first."""
    chosen: list[Setup] = []
    for setup in sorted(setups, key=lambda setup: (setup.problem != "energies", seconds([setup]))):
        if seconds([*chosen, setup]) <= DEFAULT_SECONDS:
            chosen.append(setup)
    return chosen
