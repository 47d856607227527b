"""The files that the [data] of a TOML run names, as rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.errors import InputError, unknown
from jaxassess.formats.lengths.intercatch import intercatch_files, read_intercatch
from jaxassess.formats.tables.csv_rows import read_rows
from jaxassess.formats.tables.names import tables_among
from jaxassess.formats.tables.workbook import is_workbook, sheet_names
from jaxassess.formats.text import located

FILE_KEYS = ("file", "sheet", "decimal")


def named_file(entry: str | Mapping[str, Any], name: str, run: Path) -> tuple[Path, dict[str, Any]]:
    """The path that a bare name, or the key `file`, gives from the folder of `run`; and the other keys."""
    keys = {"file": entry} if isinstance(entry, str) else dict(entry)
    if not isinstance(target := keys.pop("file", None), str) or "table" in keys:
        for key in (key for key in keys if "'file'" in str(unknown("key", key, FILE_KEYS))):
            raise InputError(f"{run}, [data.{name}]: {unknown('key', key, FILE_KEYS)}")
        raise InputError(f'{run}, [data.{name}]: name its CSV file, as in: file = "{name}.csv"')
    if not target or (path := located(run.parent, target)) is None:
        raise InputError(
            f"{run}, [data.{name}]: there is no file '{target}' beside it. Correct the name; a number has "
            "no quotes."
        )
    return path, keys


def loaded(entry: str | Mapping[str, Any], name: str, run: Path) -> dict[str, Any]:
    """The entry, with its `table` in place of the keys that say how to read it."""
    path, keys = named_file(entry, name, run)
    if files := intercatch_files(path):
        return read_intercatch(files, keys, str(path))
    sheet, decimal = keys.pop("sheet", None), keys.pop("decimal", None)
    if sheet is None and is_workbook(path) and len(sheets := sheet_names(path)) > 1:
        sheet = next((own for own in sheets if own.lower().replace(" ", "_") == name), None)
        sheet = sheet or tables_among(sheets, path).get(name)
    return keys | {"table": read_rows(path, sheet, decimal)}
