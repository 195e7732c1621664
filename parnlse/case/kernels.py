"""The kernels of a case: those of [interaction], and what [dynamics] makes of them."""

from typing import Any

from ..convolution import DEFAULT_TOLERANCE
from ..operators.space import KernelSource
from .schema import Case, InteractionSection


def kernel_tables(case: Case, *, in_dynamics: bool) -> list[InteractionSection]:
    tables, dynamics = case.interaction or [], case.dynamics
    if not (in_dynamics and dynamics):
        return tables
    tables = dynamics.interaction or tables
    if dynamics.direction:
        turned = {"direction": dynamics.direction}
        tables = [each.model_copy(update=turned) if each.direction else each for each in tables]
    if dynamics.beta is None:
        return tables
    betas = dynamics.beta if isinstance(dynamics.beta, list) else [dynamics.beta] * len(tables)
    return [each.model_copy(update={"beta": beta}) for each, beta in zip(tables, betas, strict=True)]


def without_beta(table: InteractionSection) -> dict[str, Any]:
    return table.model_dump(exclude={"beta"}) | {"tolerance": table.tolerance or DEFAULT_TOLERANCE}


class KernelKeywords:
    """Those of `Model`. Tables that differ only in β share one source, and so one convolution."""

    def __init__(self, case: Case) -> None:
        self._case, self._sources = case, dict[str, KernelSource]()

    def __call__(self, *, in_dynamics: bool = False) -> dict[str, Any]:
        case, tables = self._case, kernel_tables(self._case, in_dynamics=in_dynamics)
        keywords = {"components": case.model.components, "particle_mass": case.model.particle_mass}
        if not tables:
            return keywords
        count = len(case.scope.components)
        charges = [
            [each.charge] * count if count and isinstance(each.charge, float) else each.charge for each in tables
        ]
        betas = [case.scope.value(each.beta, "beta") for each in tables]
        return keywords | {"interaction": list(map(self._source, tables)), "beta": betas, "charge": charges}

    def _source(self, table: InteractionSection) -> KernelSource:
        key = repr(table.model_dump(exclude={"beta", "charge"}))
        if key not in self._sources:
            self._sources[key] = KernelSource(table.make_kernel(self._case.scope), table.method, table.tolerance)
        return self._sources[key]
