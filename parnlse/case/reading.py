"""Find a case, read its tables, and override their keys."""

import os
import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from ..arrays import as_list
from ..errors import InputError, suggestion
from ..files.results.folder import CASE_MARK, FROM_PYTHON, SCAN_MARK, Folder
from ..runner import legacy
from . import text
from .builtin import DEFAULT_CASE, built_in_cases
from .values import lower_keys


def find_case(name: str | os.PathLike[str] | None) -> Path:
    """Return the file of that name, or else the built-in case."""
    known = built_in_cases()
    if name is None:
        return known[DEFAULT_CASE]
    path = Path(name)
    if os.path.exists(path) and not path.is_dir():
        return path
    if str(name).lower() in known:
        return known[str(name).lower()]
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder that holds no run, and not a case file")
    if os.path.isfile(f"{name}.toml"):
        raise InputError(f"there is no case file '{name}': did you mean '{name}.toml'?")
    hint = "" if path.suffix or len(path.parts) > 1 else f", nor a built-in case: {suggestion(str(name), known)}"
    raise InputError(f"there is no case file '{name}'{hint}")


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            has_our_mark = file.peek().startswith((CASE_MARK.encode(), SCAN_MARK.encode()))
            limit = text.MAX_OWN_BYTES if has_our_mark else text.MAX_BYTES
            content = text.decode(file.read(limit + 1), limit)
        tables = lower_keys(text.parse(content))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if FROM_PYTHON in tables:
        raise InputError(f"{path.parent} is the run of a Python program: run that program again to resume it")
    _make_paths_absolute(tables, path.parent)
    is_a_runs_own = content.startswith(CASE_MARK) and path == Folder(path.parent).case
    return legacy.case_as_it_was_run(tables) if is_a_runs_own else tables


def override(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys, or remove those set to None. A path given here is relative to the working folder."""
    result = deepcopy(dict(tables))
    for dotted, value in changes.items():
        bracketed = re.sub(r"\.(\d+)\.", r"[\1].", dotted)
        *parents, key = (part.strip() for part in bracketed.split("."))
        table: Any = result
        for parent in parents:
            name, _, index = parent.removesuffix("]").partition("[")
            name = spelling(name, table)
            entries = as_list(table.get(name, {}) if value is None else table.setdefault(name, {}))
            if len(entries) > 1 and not index and isinstance(entries[0], dict):
                raise InputError(
                    f"cannot set {dotted}: {name} has several tables, so write {name}[0].{key} or the like"
                )
            by_index = {str(place): entry for place, entry in enumerate(entries)}
            table = by_index.get(index or "0")
            if not isinstance(table, dict):
                raise InputError(f"cannot set {dotted}: {parent} is not a table")
        key, *indices = key.replace("]", "").split("[")
        key = spelling(key, table)
        if indices:
            _set_entry(table.get(key), indices, plain(value), dotted)
            continue
        if [parent.lower() for parent in parents] == ["parameters"] and key not in table:
            hint = suggestion(key, table) if table else "it has none"
            raise InputError(f"cannot set {dotted}: the case has no such parameter; {hint}")
        table[key] = plain(value)
        if value is None:
            del table[key]
    _make_paths_absolute(result, Path.cwd())
    return result


def _set_entry(entries: Any, indices: Sequence[str], value: Any, dotted: str) -> None:
    first, *others = indices
    if not (isinstance(entries, list) and first.isdecimal() and int(first) < len(entries)) or value is None:
        raise InputError(f"cannot set {dotted}: the case has no list with that entry")
    if others:
        _set_entry(entries[int(first)], others, value, dotted)
    else:
        entries[int(first)] = value


def value_at(tables: Mapping[str, Any], dotted: str) -> Any:
    """Return the value of a key that is written as `override` takes it, or None."""
    value: Any = tables
    for part in re.findall(r"[^.\[\]]+", dotted):
        if part.isdecimal():
            if isinstance(value, list):
                entries = value
            elif isinstance(value, Mapping):
                entries = [value]
            else:
                entries = []
            value = entries[int(part)] if int(part) < len(entries) else None
        else:
            table = value[0] if isinstance(value, list) and len(value) == 1 else value
            value = table.get(spelling(part, table)) if isinstance(table, Mapping) else None
    return value


def spelling(key: str, table: Mapping[str, Any]) -> str:
    """Return the key in the letter case that the table has, or as it is if the table lacks it."""
    if key in table:
        return key
    return next((known for known in table if known.lower() == key.lower()), key)


def plain(value: Any) -> Any:
    """Return what TOML would have given for a value from Python."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _make_paths_absolute(tables: dict[str, Any], folder: Path) -> None:
    places = []
    initial = tables.get(spelling("initial", tables))
    if isinstance(initial, dict):
        places.append((initial, spelling("file", initial)))
    for section in ("fields", "functions"):
        table = tables.get(spelling(section, tables))
        if isinstance(table, dict):
            places += [(table, key) for key in table]
    for table, key in places:
        name = table.get(key)
        if isinstance(name, str | Path):
            table[key] = os.path.abspath(folder / os.path.expanduser(str(name).replace("\0", "")))
