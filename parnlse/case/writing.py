"""From a checked `Case` back to tables and to TOML."""

from typing import Any

import tomli_w

from ..arrays import as_list
from ..box import Box
from .laboratory import beside_the_dipoles, derived_keys
from .reading import override, spelling
from .schema import Case
from .text import words_in
from .validation import validate

KEYS_OF_A_CHOICE = ("grid.accuracy", "grid.max_points", "grid.verify")


def as_values(case: Case) -> dict[str, Any]:
    """Return all keys, with the defaults filled in and each constant formula replaced by its value."""
    empty = {name for name in ("parameters", "fields", "functions") if not getattr(case, name)}
    tables = case.model_dump(exclude_none=True, exclude=empty)
    if len(tables.get("interaction", ())) == 1:
        (tables["interaction"],) = tables["interaction"]
    return tables


def as_tables(case: Case) -> dict[str, Any]:
    """Return all keys as `as_values` does, but keep each formula that uses a parameter or a unit.

    Its key then still follows those.
    """
    names = {name.lower() for name in case.parameters}

    def restore(value: Any, source: Any) -> Any:
        if isinstance(value, dict):
            source = {str(key).strip(): item for key, item in source.items()} if isinstance(source, dict) else {}
            return {key: restore(item, source.get(spelling(key, source))) for key, item in value.items()}
        if isinstance(value, list):
            sources = source if isinstance(source, list | tuple) else [source] * len(value)
            return list(map(restore, value, sources))
        is_formula = isinstance(source, str) and isinstance(value, int | float)
        if is_formula and (case.units or names & words_in(source)):
            return source
        return value

    values = as_values(case)
    source = dict(case.source)
    given = as_list(source.get("interaction", []))
    has_dipoles = case.atoms and case.interaction and len(beside_the_dipoles(given)) == len(case.interaction)
    if case.interaction:
        values["interaction"] = as_list(values["interaction"])
        source["interaction"] = beside_the_dipoles(given) if has_dipoles else given
    if has_dipoles:
        dipoles = values["interaction"][0]
        values["interaction"][0] = {
            key: value for key, value in dipoles.items() if key not in derived_keys(case.scope)["interaction"]
        }
        kernels_of_dynamics = values.get("dynamics", {}).get("interaction", [])
        del kernels_of_dynamics[:1]
    tables = dict(restore(values, source))
    if case.atoms:
        tables["model"] = {
            key: value for key, value in tables["model"].items() if key not in derived_keys(case.scope)["model"]
        }
    if len(tables.get("interaction", ())) == 1:
        (tables["interaction"],) = tables["interaction"]
    return tables


def on_the_grid(case: Case, box: Box) -> Case:
    """Return the case with that grid in place of one that is chosen."""
    given = {"grid.half_width": box.half_width, "grid.points": box.points}
    return validate(override(as_tables(case), given | dict.fromkeys(KEYS_OF_A_CHOICE)))


def as_toml(case: Case) -> str:
    return tomli_w.dumps(as_tables(case))
