"""The sheet as a page, as a workbook, and as the file for ICES's Stock Assessment Graphs."""

import io
import math
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from jaxassess._version import __version__
from jaxassess.report.advice_sheet.content import AdviceSheet
from jaxassess.report.advice_sheet.figures import history_figure, quality_figure
from jaxassess.report.advice_sheet.rounding import Number
from jaxassess.report.advice_sheet.tables import Cell, SheetTable, sheet_tables
from jaxassess.report.assessment import graded
from jaxassess.report.page import Chapter, TextTable, listing, page, picture

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_QUALITY = "No earlier run was given, and no retrospective was made."
_WIDEST_COLUMN = 60
_SAG_LIMITS = {"Low_": "lower", "": "estimate", "High_": "upper"}
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}


def sheet_files(sheet: AdviceSheet) -> dict[str, str | bytes]:
    tables = sheet_tables(sheet)
    return {
        "advice.html": as_page(sheet, tables),
        "advice.xlsx": as_workbook(sheet, tables),
        "sag.xml": as_sag(sheet),
    }


def _shown(table: SheetTable) -> TextTable:
    numeric = [
        any(isinstance(row[i], Number) for row in table.rows if len(row) > i)
        for i in range(len(table.columns))
    ]
    rows = [[str(cell) for cell in row] for row in table.rows]
    return TextTable("", table.columns, numeric, rows, table.note)


def _subtitle(sheet: AdviceSheet) -> str:
    code, contact = sheet.stock.get("code"), sheet.stock.get("contact")
    made = f"Assessment of {sheet.assessment_year}, by {sheet.model}"
    parts = None if code == sheet.title else code, made, contact and f"Contact: {contact}"
    return " · ".join(filter(None, parts))


def as_page(sheet: AdviceSheet, tables: dict[str, SheetTable]) -> str:
    (advice, *details), year = sheet.headline, sheet.intermediate_year + 1
    quality = picture("quality", quality_figure(sheet))
    opening = [graded(sheet.grade) if sheet.banner else None, listing(details, advice, "headline")]
    chapters = [
        Chapter(f"Advice for {year}", opening),
        Chapter("Stock development over time", [picture("history", history_figure(sheet))]),
        *(Chapter(name, [_shown(table)]) for name, table in tables.items()),
        Chapter("Notes", [listing(sheet.remarks), f"Made by jaxassess {__version__}."]),
    ]
    chapters.insert(-3, Chapter("Quality of the assessment", [quality or _NO_QUALITY]))
    return page(sheet.title, _subtitle(sheet), chapters, "advice")


def _number_format(number: Number) -> str:
    digits = "0" if number.kind == "year" else "#,##0" + ("." + "0" * number.decimals) * (number.decimals > 0)
    return f"+{digits};-{digits};0" if number.kind == "change" else digits


def as_workbook(sheet: AdviceSheet, tables: dict[str, SheetTable]) -> bytes:
    """Cells hold the numbers in full, and their formats round them."""
    import openpyxl
    from openpyxl.styles import Alignment, Font

    def put(place: Any, content: Cell, bold: bool = False) -> None:
        if isinstance(content, Number) and math.isfinite(content.value):
            place.value, place.number_format = content.value, _number_format(content)
        elif isinstance(content, str) and content:
            place.value, place.font = _NOT_XML.sub("\ufffd", content), Font(bold=bold)
            place.data_type, place.quotePrefix = "s", content.lstrip()[:1] in tuple("=+-@")  # never a formula

    book = openpyxl.Workbook()
    first = book.active
    first.title, first.column_dimensions["A"].width = "Advice", 2 * _WIDEST_COLUMN
    lines = [*sheet.banner, sheet.title, _subtitle(sheet), *sheet.headline, "", *sheet.remarks]
    for row, line in enumerate(lines, 1):
        put(first.cell(row, 1), line, bold=line in (*sheet.banner[:1], sheet.title, sheet.headline[0]))
        first.cell(row, 1).alignment = Alignment(wrap_text=True, vertical="top")
    for table in tables.values():
        own = book.create_sheet(table.name)
        put(own.cell(len(table.rows) + 3, 1), table.note)
        for row, cells in enumerate(table.rows, 2):
            for column, cell in enumerate(cells, 1):
                put(own.cell(row, column), cell)
        whole = [cells for cells in table.rows if len(cells) == len(table.columns)]
        for column, (heading, *cells) in enumerate(zip(table.columns, *whole, strict=True), 1):
            percent = any(isinstance(cell, Number) and cell.kind in ("change", "risk") for cell in cells)
            put(place := own.cell(1, column), f"{heading}{' (%)' * percent}", bold=True)
            width = max(len(str(cell)) for cell in (place.value, *cells)) + 2
            own.column_dimensions[place.column_letter].width = min(width, _WIDEST_COLUMN)
        own.freeze_panes = "B2"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _element(parent: ElementTree.Element, name: str, value: Any) -> None:
    if not isinstance(value, str):
        value = np.format_float_positional(float(value) + 0.0, trim="-") if np.isfinite(value) else ""
    ElementTree.SubElement(parent, name).text = _NOT_XML.sub("\ufffd", value)


def _by_year(sheet: AdviceSheet) -> pd.DataFrame:
    size, f = sheet.names
    series = {"Recruitment": "recruitment", "TBiomass": "biomass", "StockSize": size, "FishingPressure": f}
    columns: dict[str, pd.Series] = {}
    for element, name in series.items():
        if element == "FishingPressure":
            reported = {"Catches": "catch", "Landings": "landings", "Discards": "discards"}
            columns |= {own: sheet.catches[part] for own, part in reported.items() if part in sheet.catches}
        rows = sheet.history(name)
        columns |= {prefix + element: rows[column] for prefix, column in _SAG_LIMITS.items()}
    return pd.DataFrame(columns, dtype=float).sort_index().dropna(axis=1, how="all")


def as_sag(sheet: AdviceSheet) -> str:
    stock, levels, (size, f) = sheet.stock, sheet.levels, sheet.names
    model_type = "A" if sheet.recruitment_age is not None else "L" if "recruitment" in sheet.kinds else "P"
    about = {
        "StockCode": stock.get("code"),
        "AssessmentYear": sheet.assessment_year,
        "StockCategory": stock.get("category", 1),
        "MSYBtrigger": levels.get("btrigger"),
        "FMSY": levels.get("ftarget"),
        **{name.capitalize(): levels.get(name) for name in ("blim", "bpa", "flim", "fpa")},
        "Fage": sheet.f_ages or None,
        "CatchesLandingsUnits": stock.get("weight_units"),
        "ConfidenceIntervalDefinition": "95%" if sheet.history(size)["lower"].notna().any() else None,
        "RecruitmentAge": sheet.recruitment_age,
        "RecruitmentUnits": stock.get("number_units"),
        "FishingPressureDescription": "Harvest rate" if f == "exploitation_rate" else "F",
        "StockSizeDescription": sheet.label(size),
        "StockSizeUnits": stock.get("weight_units"),
        "NameSystemProducedFile": f"jaxassess {__version__}",
        "ContactPerson": stock.get("contact"),
        "Purpose": stock.get("purpose", "Advice"),
        "ModelType": stock.get("model_type", model_type),
        "ModelName": stock.get("model_name", sheet.model),
    }
    root = ElementTree.Element("Assessment", _SCHEMA)
    for name, value in about.items():
        if value is not None:
            _element(root, name, value)
    for year, values in _by_year(sheet).iterrows():
        row = ElementTree.SubElement(root, "Fish_Data")
        for name, value in {"Year": year, **values}.items():
            _element(row, name, value)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
