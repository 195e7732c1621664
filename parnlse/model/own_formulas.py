"""A program's formulas of the densities, and the functions and fields that formulas may use."""

import os
from collections.abc import Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import AXES, has_entries
from ..errors import InputError
from ..files.arrays.table_files import read_table
from ..formulas import RESERVED, Formula, Units
from ..formulas.functions import FUNCTIONS
from ..formulas.of_densities import density_names
from ..formulas.of_waves import wave_variables
from ..formulas.tables import FunctionTable
from ..operators.components import check_names
from ..operators.inputs import copied
from ..terms import TERMS, Takes
from ..terms.base import is_zero
from ..terms.of_densities import DensityFormula
from .field_formulas import FieldFormula, UserArrays


def user_functions(given: Any) -> dict[str, FunctionTable]:
    """Read the tables of functions. Each is the name of a file, or its columns as {"x": …, "y": …}."""
    if not isinstance(given, Mapping):
        raise InputError("functions: must be a table of names")
    tables = {}
    for name, source in given.items():
        try:
            if not str(name).isidentifier() or name in RESERVED or name.lower() in FUNCTIONS:
                raise InputError("a name must be a word, and not that of a variable or a built-in function")
            tables[name] = _table(source)
        except InputError as error:
            raise InputError(f"functions.{name}: {error}") from None
    return tables


def _table(source: Any) -> FunctionTable:
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source))
    if isinstance(source, Mapping) and source.keys() - {"unit"} == {"x", "y"}:
        return FunctionTable(source["x"], source["y"], str(source.get("unit", "")))
    raise InputError("must be the name of a file, or a table with the lists x and y")


def user_arrays(given: Any) -> UserArrays:
    if not isinstance(given, Mapping):
        raise InputError("fields must be a dict from names to arrays, files or functions of the coordinates")
    for name in given:
        if not str(name).isidentifier() or name in (*RESERVED, "density"):
            raise InputError(f"fields: a name must be a word, and not that of a variable, but is {name!r}")
    sources = {}
    for name, given_source in given.items():
        source = os.fspath(given_source) if isinstance(given_source, os.PathLike) else copied(given_source)
        sources[name] = np.array(source) if isinstance(source, list) else source
    return UserArrays(sources)


def with_formulas(keywords: Mapping[str, Any], dimension: int, units: Units | None) -> dict[str, Any]:
    """Return the keywords with the text of each formula of the densities, or of the wavenumbers, read."""
    arrays = keywords.get("fields", UserArrays({}))

    def parsed(key: str, text: str, variables: list[str]) -> Formula:
        try:
            formula = Formula(text, {}, variables, units.constants if units else {}, keywords.get("functions", {}))
            formula.require_kind(key, dimension)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return formula

    def read(key: str, value: Any) -> Any:
        takes = TERMS[key].takes
        if has_entries(value) and takes is not Takes.FORMULA_OF_DENSITIES:
            return [read(key, entry) for entry in value]
        if takes.is_of_waves:
            return parsed(key, value, wave_variables(dimension)) if isinstance(value, str) else value
        if is_zero(value):
            return value
        if not isinstance(value, str | Real):
            if takes is Takes.FORMULA_OF_DENSITIES:
                example = "'density**2 / 2', so that it can be differentiated"
            else:
                example = "'1 - density'"
            raise InputError(f"{key} must be a formula as text, such as {example}")
        names = () if keywords.get("components") is None else check_names(keywords["components"])
        variables = [*AXES[:dimension], "r", "t", *density_names(names), *arrays.sources]
        return DensityFormula(parsed(key, str(value), variables), partial(FieldFormula, arrays=arrays))

    own = [key for key in keywords if key in TERMS and TERMS[key].takes.holds_formulas]
    return {**keywords, **{key: read(key, keywords[key]) for key in own}}
