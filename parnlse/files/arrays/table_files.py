"""The two columns of a function in a user's file."""

import csv
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...formulas.tables import FunctionTable
from .coordinates import is_index
from .text_table import TextTable


def read_table(path: Path) -> FunctionTable:
    """Read a text file, or a .npy file with two columns."""
    try:
        if path.suffix.lower() != ".npy":
            return _from_text(TextTable(path, may_be_one_column=False))
        rows = np.load(path)
        if rows.shape[1:] != (2,):
            raise InputError(f"it needs two columns, but has the shape {rows.shape}")
        return FunctionTable(*rows.T)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, EOFError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _from_text(table: TextTable) -> FunctionTable:
    table.refuse_spoiled_rows()
    columns = table.columns
    has_row_numbers = any(headings[0] in ("", "index") for headings in table.heading_rows()[:1])
    if len(columns) == 3 and has_row_numbers and is_index(table.numbers(columns[0])):
        columns = columns[1:]
    if len(columns) != 2:
        raise InputError(f"it needs two columns of numbers, but has {len(columns)}")
    return FunctionTable(table.numbers(columns[0]), table.numbers(columns[1]), table.unit(columns[0]))
