"""What the results share in how they are stored."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from jaxassess.diagnostics.section import Section
from jaxassess.errors import InputError
from jaxassess.findings import Concern
from jaxassess.formats.output import as_csv, plain
from jaxassess.formats.stored.record import Record
from jaxassess.montecarlo.store import Store

AnySection = TypeVar("AnySection", bound=Section)
Files = dict[str, str | bytes]
_OF_A_SECTION = ("name", "title", "verdict", "message", "status_counts")


def members(result: object, *names: str) -> Record:
    return {name: getattr(result, name) for name in names}


def public_fields(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if not field.name.startswith("_")]


def content(result: object) -> Record:
    """A dataclass's public fields. Of a study or a strategy, they are what --json prints."""
    return members(result, *public_fields(result))


def csv_files(tables: Mapping[str, pd.DataFrame | None]) -> Files:
    """An empty table gets no file."""
    return {f"{name}.csv": as_csv(one) for name, one in tables.items() if one is not None and len(one)}


def png_files(figures: Mapping[str, Any]) -> Files:
    from jaxassess.report.style import as_png  # Matplotlib is slow to load

    return {f"{name}.png": as_png(figure) for name, figure in figures.items()}


def stored_tables(tables: Mapping[str, pd.DataFrame]) -> Record:
    """By column, with each one's type, so that they reopen as they were."""

    def stored(column: pd.Series) -> Record:
        values = column.astype(object).where(column.notna(), None).tolist()
        return {"type": str(column.dtype), "values": plain(values)}

    return {name: {str(key): stored(own) for key, own in table.items()} for name, table in tables.items()}


def restored_table(columns: Record) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(one["values"], dtype=one["type"]) for name, one in columns.items()})


def section_record(section: Section, **more: Any) -> Record:
    return members(section, *_OF_A_SECTION) | more | {"tables": stored_tables(section.tables)}


def load_section(kind: type[AnySection], record: Record) -> AnySection:
    return kind(
        **{key: record[key] for key in _OF_A_SECTION},
        tables={name: restored_table(columns) for name, columns in record["tables"].items()},
        concerns=tuple(Concern(*concern) for concern in record.get("concerns", ())),
    )


def stored_replicates(folder: Path | None, complaint: str) -> pd.DataFrame:
    if folder is None or not (folder / "manifest.json").exists():
        raise InputError(complaint)
    return Store(folder).frame()
