"""CSV files as rows of text, whatever their delimiter and decimal mark."""

import csv
import io
import re
from pathlib import Path

import pandas as pd

from jaxassess.data.rows import Rows
from jaxassess.errors import InputError
from jaxassess.formats.text import read_text

Row = tuple[int, list[str]]
_COMMA_NUMBER = re.compile(r"[-+]?[\d,.]+([eE][-+]?\d+|[-–][\d,]+|\+)?")


def csv_rows(path: Path) -> tuple[list[Row], str]:
    """The rows that are not empty, from the header on, with their line numbers; and the delimiter."""
    text = read_text(path)
    delimiter = max(";\t,", key=lambda mark: sum(mark in line for line in text.split("\n")))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save the table as CSV again.") from None
    rows = [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]
    while rows and not any(rows[0][1][1:]):  # titles
        rows.pop(0)
    if len(rows) < 2:
        raise InputError(f"{path}: there is no table. Give a row of column names, and the values below.")
    filled = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    return [(line, [cell for i, cell in enumerate(cells) if i in filled]) for line, cells in rows], delimiter


def has_decimal_commas(path: Path, rows: list[Row], delimiter: str) -> bool:
    commas = [(line, cell) for line, cells in rows for cell in cells[1:] if "," in cell]
    if commas and all(re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for _, cell in commas):
        line, cell = commas[0]
        raise InputError(
            f"{path}, line {line}: the comma in '{cell}' may mark thousands. Save plain numbers, with a "
            "decimal point."
        )
    return bool(commas) and delimiter != ","


def read_rows(path: Path) -> Rows:
    """A table whose columns are picked by name."""
    ((_, header), *rows), delimiter = csv_rows(path)
    for line, cells in rows:
        if len(cells) != len(header):
            raise InputError(
                f"{path}, line {line}: the row has {len(cells)} cells and the header {len(header)}. Make "
                "them agree, with NA if missing."
            )
    frame = pd.DataFrame([cells for _, cells in rows], [line for line, _ in rows], header, dtype=object)
    numeric = [
        (line, ["", *(cell for cell in cells if _COMMA_NUMBER.fullmatch(cell))]) for line, cells in rows
    ]
    if has_decimal_commas(path, numeric, delimiter):
        for line, cells in rows:
            for cell in (cell for cell in cells if re.fullmatch(r"-?\d*\.\d+", cell)):
                raise InputError(
                    f"{path}, line {line}: '{cell}' has a point, and other numbers a comma. Use one decimal "
                    "mark."
                )
        frame = frame.map(_with_point)
    if delimiter != ",":
        frame.columns = frame.columns.map(_with_point)
    return Rows(frame, str(path), in_file=True)


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if _COMMA_NUMBER.fullmatch(cell) else cell
