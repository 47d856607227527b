"""The cells of an xlsx workbook."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxassess.errors import InputError
from jaxassess.formats.tables.cells import MOST_CELLS, Row, too_many_cells
from jaxassess.formats.text import LARGEST_FILE, MOST_LINES, read_bytes, tidied
from jaxassess.parsing.numerals import Plain


def is_workbook(path: Path) -> bool:
    return path.is_file() and read_bytes(path, 4) == b"PK\x03\x04"


@contextmanager
def _opened(path: Path, computed: bool = False) -> Iterator[Any]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > LARGEST_FILE:
                raise InputError(
                    f"{path}: unpacked, it is over the limit of {LARGEST_FILE >> 20} MB. Copy the tables "
                    "to a new workbook."
                )
            yield openpyxl.load_workbook(file, read_only=True, data_only=computed, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise InputError(
            f"{path}: this is not a sound xlsx workbook ({str(error)[:80]}). Save it as xlsx or CSV again."
        ) from None


def sheet_names(path: Path) -> list[str]:
    """Those that hold anything."""
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets if next(_rows(sheet, path), None)]


def _rows(sheet: Any, path: Path) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        if (count := count + len(cells)) > MOST_CELLS or number > MOST_LINES:
            raise too_many_cells(path)
        if any(cell.value is not None for cell in cells):
            yield number, cells


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Plain(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else " ".join(tidied(str(value)).split())


def sheet_cells(path: Path, name: str) -> list[Row]:
    """The rows that are neither empty nor comments. A formula gives the value that was saved with it."""
    rows, formulas = {}, {}
    with _opened(path) as book:
        for number, cells in _rows(book[name], path):
            rows[number] = [_text(cell.value) for cell in cells]
            formulas[number] = [i for i, cell in enumerate(cells) if cell.data_type == "f"]
    if any(formulas.values()):
        with _opened(path, computed=True) as book:
            book[name].reset_dimensions()
            for number, cells in enumerate(book[name].iter_rows(), start=1):
                for i in formulas.get(number, ()):  # one never computed stays as text, and so is no number
                    if cells[i].value is not None or cells[i].data_type == "str":
                        rows[number][i] = _text(cells[i].value)
    width = max(map(len, rows.values()), default=0)
    if width * len(rows) > MOST_CELLS:
        raise too_many_cells(path)
    return [
        (number, cells + [""] * (width - len(cells)))
        for number, cells in rows.items()
        if any(cells) and not (cells[0].startswith("#") and cells[0] != "#N/A")
    ]
