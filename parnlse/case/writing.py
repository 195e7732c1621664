"""From a checked `Case` back to tables and to TOML."""

import re
from typing import Any

import tomli_w

from ..arrays import as_list
from ..grid import Box
from .laboratory import DERIVED, beside_the_dipoles
from .reading import override, spelling
from .schema import Case
from .validation import validate


def as_values(case: Case) -> dict[str, Any]:
    """All keys, with the defaults filled in and each constant formula replaced by its value."""
    empty = {name for name in ("parameters", "fields", "functions") if not getattr(case, name)}
    tables = case.model_dump(exclude_none=True, exclude=empty)
    if len(tables.get("interaction", ())) == 1:
        (tables["interaction"],) = tables["interaction"]
    return tables


def as_tables(case: Case) -> dict[str, Any]:
    """The same, but what uses a parameter or a unit stays a formula, so that it still follows those."""
    names = {name.lower() for name in case.parameters}

    def restore(value: Any, source: Any) -> Any:
        if isinstance(value, dict):
            source = {str(key).strip(): item for key, item in source.items()} if isinstance(source, dict) else {}
            return {key: restore(item, source.get(spelling(key, source))) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(restore, value, source if isinstance(source, list | tuple) else [source] * len(value)))
        follows = isinstance(source, str) and (case.units or names & set(re.findall(r"[^\W\d]\w*", source.lower())))
        return source if follows and isinstance(value, int | float) else value

    values = as_values(case)
    source = dict(case.source)
    given = as_list(source.get("interaction", []))
    has_dipoles = case.atoms and case.interaction and len(beside_the_dipoles(given)) == len(case.interaction)
    if case.interaction:
        values["interaction"] = as_list(values["interaction"])
        source["interaction"] = beside_the_dipoles(given) if has_dipoles else given
    if has_dipoles:
        values["interaction"][0] = {
            k: v for k, v in values["interaction"][0].items() if k not in DERIVED["interaction"]
        }
        del values.get("dynamics", {}).get("interaction", [])[:1]
    tables = dict(restore(values, source))
    if case.atoms:
        tables["model"] = {key: value for key, value in tables["model"].items() if key not in DERIVED["model"]}
    if len(tables.get("interaction", ())) == 1:
        (tables["interaction"],) = tables["interaction"]
    return tables


def on_the_grid(case: Case, box: Box) -> Case:
    """With that grid in place of one that is chosen."""
    given = {"grid.half_width": box.half_width, "grid.points": box.points}
    return validate(
        override(as_tables(case), given | {"grid.accuracy": None, "grid.max_points": None, "grid.verify": None})
    )


def as_toml(case: Case) -> str:
    return tomli_w.dumps(as_tables(case))
