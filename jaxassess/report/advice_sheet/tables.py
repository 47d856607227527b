"""The sheet's tables, whose numbers are kept in full."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxassess.advice.forecast import catch_options as plans
from jaxassess.advice.points.agreed import LABELS
from jaxassess.diagnostics.tables import SERIES_COLUMNS
from jaxassess.report.advice_sheet.content import CATCH_PARTS, POINTS, AdviceSheet, capital
from jaxassess.report.advice_sheet.rounding import Number

Cell = str | Number
_OPTION_NAMES = {
    plans.ICES_RULE: "MSY approach",
    plans.NO_FISHING: "F = 0",
    plans.AT_RISK: "A 5% risk",
}
_CHANGES_FROM = {
    "tac": ("TAC change", "the TAC for"),
    "previous_advice": ("Advice change", "the advice for"),
    "catch": ("Catch change", "the catch of"),
}


class SheetTable(NamedTuple):
    name: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""


def sheet_tables(sheet: AdviceSheet) -> dict[str, SheetTable]:
    fleets = [_fleets(sheet)] if "fleets" in sheet.forecast.tables else []
    made = [_assumptions(sheet), _options(sheet), *fleets, _points(sheet), _summary(sheet)]
    return {table.name: table for table in made}


def _assumptions(sheet: AdviceSheet) -> SheetTable:
    rows: list[list[Cell]] = []
    for row in sheet.forecast["intermediate"].itertuples():
        variable = sheet.with_units(sheet.label(row.name), row.name)
        rows.append([variable, Number(row.year, "year"), sheet.number(row.name, row.estimate), row.basis])
    return SheetTable("Assumptions", ["Variable", "Year", "Value", "Basis"], rows)


def _option_name(sheet: AdviceSheet, option: str) -> str:
    if goal := re.fullmatch(r"(B\w+) in (\d+)", option):
        return f"{sheet.label(sheet.names[0])} ({goal[2]}) = {goal[1].replace('Btrigger', 'MSY Btrigger')}"
    return sheet.target_name if option == plans.TARGET_F else _OPTION_NAMES.get(option) or capital(option)


def _options(sheet: AdviceSheet) -> SheetTable:
    options, year, (size, f) = sheet.forecast["options"], sheet.intermediate_year + 1, sheet.names
    stock, rate = sheet.label(size), sheet.label(f).split(" (")[0]
    values = {
        **{part: (f"{capital(part)} {year}", part) for part in CATCH_PARTS},
        "f": (f"{rate} {year}", f),
        **{f"f_{part}": (f"{rate} of {part}", f) for part in ("landings", "discards")},
        **({"ssb": (f"{stock} {year}", size)} if np.ptp(options["ssb"]) > 1e-9 * options["ssb"][0] else {}),
        "ssb_after": (f"{stock} {year + 1}", size),
    }
    changes = {"ssb_change_pct": stock, "tac_change_pct": "TAC", "advice_change_pct": "Advice"}
    changes |= {} if set(changes) <= set(options) else {"catch_change_pct": "Catch"}
    columns = {
        sheet.with_units(heading, name): [sheet.number(name, value) for value in options[column]]
        for column, (heading, name) in values.items()
        if column in options
    }
    for column in (column for column in changes if column in options):
        columns[f"{changes[column]} change"] = [Number(value, "change") for value in options[column]]
    if options["below_blim"].notna().any():
        columns["Risk below Blim"] = [Number(100 * risk, "risk") for risk in options["below_blim"]]
    names = (_option_name(sheet, name) for name in options["option"])
    rows: list[list[Cell]] = [[name, *cells] for name, *cells in zip(names, *columns.values(), strict=True)]
    for row, short in zip(rows, options["short"], strict=True):
        row[0] = f"{row[0]}{' *' * (short >= 0.5)}"
    for one in sheet.forecast.tables.get("unmet", pd.DataFrame()).itertuples():
        rows.append([_option_name(sheet, one.option), f"No catch gives this: it is {one.note}."])
    return SheetTable("Catch options", ["Basis", *columns], rows, _options_note(sheet, columns))


def _options_note(sheet: AdviceSheet, columns: Mapping[str, Any]) -> str:
    year, stock = sheet.intermediate_year, sheet.label(sheet.names[0])
    first = sheet.forecast["options"].iloc[0]
    bases = sheet.forecast.tables.get("changes_from", pd.DataFrame(columns=["name", "year", "value"]))
    notes = [f"{stock} change is from {year + 1} to {year + 2}."]
    for base in bases.itertuples():
        heading, source = _CHANGES_FROM[base.name]
        if heading in columns:
            notes.append(f"{heading} is from {source} {base.year}, {sheet.number('catch', base.value)}.")
    if pd.notna(first["below_blim"]):
        notes.append(f"Values are medians, and the risk is that of {year + 2}.")
        past = sheet.forecast["series"].query("not projected")
        if (past["lower"] == past["upper"])[past["name"] == sheet.names[0]].all():
            notes.append("It is understated, as it leaves out the error of the estimates.")
    if (sheet.forecast["options"]["short"] >= 0.5).any():
        notes.append("* The stock cannot supply that catch, so the row is at the highest F.")
    return " ".join(notes)


def _fleets(sheet: AdviceSheet) -> SheetTable:
    table, f = sheet.forecast["fleets"], sheet.names[1]
    parts = [part for part in CATCH_PARTS if part in table]
    rows: list[list[Cell]] = []
    for _, row in table.iterrows():
        values = sheet.number(f, row["f"]), *(sheet.number(part, row[part]) for part in parts)
        rows.append([_option_name(sheet, row["option"]), Number(row["year"], "year"), row["fleet"], *values])
    headings = [sheet.with_units(capital(part), part) for part in parts]
    return SheetTable("Catch by fleet", ["Basis", "Year", "Fleet", sheet.label(f), *headings], rows)


def _points(sheet: AdviceSheet) -> SheetTable:
    labels, (size, f) = LABELS | {"ftarget": sheet.target_name, "btrigger": "MSY Btrigger"}, sheet.names
    rows: list[list[Cell]] = []
    for name in (name for name in POINTS if name in sheet.points.index):
        value, basis = sheet.points.loc[name, ["estimate", "basis"]]
        series = size if name.startswith("b") else f
        shown: Cell = sheet.number(series, value) if np.isfinite(value) else "not defined"
        rows.append([sheet.with_units(labels[name], series), shown, capital(basis)])
    return SheetTable("Reference points", ["Point", "Value", "Basis"], rows)


def _summary(sheet: AdviceSheet) -> SheetTable:
    years = sorted({*sheet.history(sheet.names[0]).index, *sheet.catches.index})
    headings: list[str] = []
    columns: list[list[Number]] = []

    def add(heading: str, name: str, values: pd.Series) -> None:
        if values.notna().any():
            headings.append(heading)
            columns.append([sheet.number(name, value) for value in values.reindex(years)])

    for name in (name for name in ("recruitment", *sheet.names) if name in sheet.kinds):
        age = sheet.recruitment_age if name == "recruitment" else None
        label = sheet.label(name) + f" at age {age}" * (age is not None)
        titles = sheet.with_units(label, name), "Low", "High"
        for title, column in zip(titles, SERIES_COLUMNS, strict=True):
            add(title, name, sheet.history(name)[column])
    for part in (part for part in CATCH_PARTS if part in sheet.catches):
        add(sheet.with_units(capital(part), part), part, sheet.catches[part])
    modelled = sheet.catches.index[sheet.catches["from_model"]] if "from_model" in sheet.catches else []
    marks = dict.fromkeys(modelled, "model's catch") | {sheet.intermediate_year: "forecast"}
    rows: list[list[Cell]] = [
        [Number(year, "year"), *cells, marks.get(year, "")]
        for year, *cells in zip(years, *columns, strict=True)
    ]
    note = "Low and High are the limits of 95% intervals. " * ("Low" in headings) + "Catches are as reported"
    note += ", but for the marked years, whose reports have gaps." if len(modelled) else "."
    return SheetTable("Summary", ["Year", *headings, "Note"], rows, note)
