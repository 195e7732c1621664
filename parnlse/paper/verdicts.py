"""The comparison of a recomputed entry with the published one."""

from collections.abc import Mapping
from decimal import Decimal
from enum import StrEnum

from .tables import Entry, Setup

Results = Mapping[Setup, Mapping[str, float]]

# On meshes this coarse the error depends on how a program treats the highest modes.
COARSE_MESH = 0.5
# On meshes this coarse the whole density lies in one cell.
UNRESOLVED_MESH = 2
# These are the rounding errors of the thousands of transforms in a run of dynamics, and by default of one transform.
ROUNDING = {"dynamics": 1e-11}
DEFAULT_ROUNDING = 1e-14


class Verdict(StrEnum):
    AGREES = "ok"
    BETTER = "smaller"
    SAME_ORDER = "same order"
    ROUNDING = "rounding"
    EXPLAINED = "explained"
    TIMING = "other machine"
    NOT_RUN = "not run"
    DISAGREES = "DISAGREES"


def judge(entry: Entry, results: Results) -> Verdict:
    if entry.setup not in results:
        return Verdict.NOT_RUN
    verdict = _compare(entry, results[entry.setup][entry.quantity], entry.published)
    if verdict is Verdict.DISAGREES and entry.slip and entry.setup_of_slip in results:
        # An explanation counts only if it gives the right figure.
        value = results[entry.setup_of_slip][entry.quantity]
        if _compare(entry, value, entry.slip.corrected or entry.published) is not Verdict.DISAGREES:
            return Verdict.EXPLAINED
    return verdict


def _compare(entry: Entry, value: float, printed: str) -> Verdict:
    setup = entry.setup
    published = float(printed)
    if setup.problem == "timing":
        return Verdict.TIMING
    if entry.quantity == "virial":
        return Verdict.BETTER if abs(value) <= abs(published) else Verdict.DISAGREES
    if setup.problem == "energies":
        unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
        return Verdict.AGREES if abs(value - published) <= unit else Verdict.DISAGREES
    if abs(value - published) <= 0.01 * published:
        return Verdict.AGREES
    if setup.method == "nufft":
        if value < published:
            return Verdict.BETTER
        if value <= 10 * published and setup.h >= COARSE_MESH:
            return Verdict.SAME_ORDER
        if value <= 10 * published and value <= ROUNDING.get(setup.problem, DEFAULT_ROUNDING):
            return Verdict.ROUNDING
    elif setup.h >= UNRESOLVED_MESH and published / 2 <= value <= 2 * published:
        return Verdict.SAME_ORDER
    return Verdict.DISAGREES
