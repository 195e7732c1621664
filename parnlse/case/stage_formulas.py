"""The formulas of a case, by the stage that evaluates them."""

from typing import Any

import numpy as np

from ..box import Box
from ..formulas import Formula
from ..formulas.coverage import LATTICE, require_coverage
from ..numerics.convolution.truncated import reach_of
from ..operators.reservoir import COEFFICIENTS
from ..runner.run import naming
from ..terms import TERMS
from .kernel_tables import kernel_tables, stationary_time
from .laboratory import given_terms
from .schema import Case


def formulas_of_terms(case: Case, *, in_dynamics: bool) -> list[Formula]:
    """Return the formulas of a stage's terms, except for those that a term holds itself."""
    section = case.dynamics if in_dynamics else None
    terms = given_terms(case.model) | given_terms(section)
    values = [value for key, value in terms.items() if not TERMS[key].takes.holds_formulas]
    values += [[each.beta, each.direction] for each in kernel_tables(case, in_dynamics=in_dynamics)]
    values += [getattr(section, key, None) for key in COEFFICIENTS]
    if case.atoms:
        for key in ("scattering_length", "trap"):
            values.append(getattr(section, key, None) or getattr(case.atoms, key))
    return formulas_in(case, values)


def formulas_in(case: Case, value: Any) -> list[Formula]:
    return [case.scope.formula(text, space=True, time=True) for text in dict.fromkeys(_texts_in(value))]


def _texts_in(value: Any) -> list[str]:
    if isinstance(value, list):
        return [text for entry in value for text in _texts_in(entry)]
    return [value] if isinstance(value, str) else []


def require_long_tables(case: Case, box: Box, start: float | None) -> None:
    """Refuse a table of [functions] that is too short for the run.

    The dynamics begin at `start`, which is not known if the file that they began from has gone.
    """
    if not case.functions:
        return
    needs: list[tuple[str, list[Formula], float, float]] = []
    observables = list(map(case.scope.observable, (case.output.observables or {}).values()))
    is_stationary = bool(case.ground_state or case.excitations)
    at_rest = stationary_time(case)
    if is_stationary or (case.initial and case.initial.profile):
        measured = observables if is_stationary else []
        needs.append(("model", formulas_of_terms(case, in_dynamics=False) + measured, at_rest, at_rest))
    if case.dynamics:
        end = case.dynamics.t_end
        begin = end if start is None else start
        needs.append(("dynamics", formulas_of_terms(case, in_dynamics=True) + observables, begin, end))
    if case.initial:
        time = at_rest if is_stationary else start or 0.0
        needs.append(("initial", formulas_in(case, case.initial.psi), time, time))
    for section, formulas, first, last in needs:
        with naming(section):
            for formula in formulas:
                require_coverage(formula, box.lattice(LATTICE), first, last)
    with naming("interaction"):
        for table in (*kernel_tables(case, in_dynamics=False), *kernel_tables(case, in_dynamics=True)):
            if table.profile:
                reach = reach_of(box.half_width, box.boundary, table.cutoff)
                require_coverage(case.scope.profile(table.profile), [np.linspace(0, reach, 100)])
