"""The two columns of a function in a user's file."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formulas.tables import FunctionTable
from .coordinates import is_index, quantity_and_unit
from .text_table import TextTable


def read_table(path: Path) -> FunctionTable:
    """From a text file, or from a .npy file with two columns."""
    try:
        if path.suffix.lower() != ".npy":
            return _from_text(TextTable(path, may_be_one_column=False))
        if (rows := np.load(path)).shape[1:] != (2,):
            raise InputError(f"it needs two columns, but has the shape {rows.shape}")
        return FunctionTable(*rows.T)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: {error}") from None


def _from_text(table: TextTable) -> FunctionTable:
    table.refuse_spoiled_rows()
    has_numbered_columns = table.rows[0].cells == ["", "0", "1"]  # as pandas writes those without names
    if has_numbered_columns:
        table.take_first_row()
    headings = next(table.heading_rows(), [])
    columns = [column for column in range(table.width) if table.has_numbers(column)]
    has_row_numbers = has_numbered_columns or (headings and not headings[0])
    if len(columns) == 3 and has_row_numbers and is_index(table.numbers(columns[0])):
        del columns[0]
    if len(columns) != 2:
        raise InputError(f"it needs two columns of numbers, but has {len(columns)}")
    heading = headings[columns[0]] if columns[0] < len(headings) else ""
    return FunctionTable(table.numbers(columns[0]), table.numbers(columns[1]), quantity_and_unit(heading)[1].strip())
