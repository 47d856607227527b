"""Other layouts of a table by length, turned into rows by period: times across, and Stock Synthesis's."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.parsing.class_names import is_class
from jaxassess.parsing.classes import classes_of
from jaxassess.parsing.dates import as_date
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import is_calendar
from jaxassess.parsing.times import YEAR

SAMPLE_SIZE = r"n_?samp\w*|(input_?)?sample_?size|n_?eff|eff_?n|input_?n"
_MEASURED = r"n|n_?(fish|measured)"  # beside a column for each class; in a long table these are the counts


def label(cell: Any) -> str:
    """One spelling for 20 and 20.0."""
    return re.sub(r"^(\d+)\.0*$", r"\1", str(cell).strip())


def date_columns(rows: Rows) -> list[str]:
    """Those of a table with a column for each date, as ELEFAN has it."""
    dates = [column for column in rows.frame if as_date(column)]
    return dates if 2 * len(dates) >= len(rows.frame.columns) else []


def dates_down(rows: Rows) -> Rows:
    """A table with a column for each date, as a long one."""
    dates = date_columns(rows)
    return _melted(rows, "date", {column: str(as_date(column)) for column in dates}) if dates else rows


def years_down(rows: Rows) -> Rows:
    """A table with a column for each year, as a long one."""
    columns = rows.others()
    if len(columns) < 2 or rows.find("year", YEAR) or not is_calendar(columns[-1:]):
        return rows
    return _melted(rows, "year", {c: re.findall(r"\d{4}", c)[0] for c in columns if is_calendar([c])})


def _melted(rows: Rows, time: str, times: dict[str, str]) -> Rows:
    plain = replace(rows, keys={**rows.keys, "pool": []})  # which may name the month that the dates will give
    rest = [column for column in rows.frame if column in ("", *plain.others()) and column not in times]
    strata = [
        column for column in rest if column.lower() in str(rows.keys.get("pool", "")).lower() and column
    ]
    if (length := rows.find("length", ".*", [column for column in rest if column not in strata])) is None:
        raise rows.error(f"no column holds the lengths. Add one, before the {time}s.")
    for column in times:
        rows.amounts(column)
    labels = [label(cell) for cell in rows.frame[length]]
    classes_of(rows, list(dict.fromkeys(labels)) if strata else labels, length, ordered=not strata)
    wide = rows.frame.assign(**{length: labels})
    long = wide.melt([length, *strata], list(times), time, "value", ignore_index=False)
    long[time] = long[time].map(times)
    keys = {key: value for key, value in rows.keys.items() if key != "where"}
    return replace(rows, frame=long, keys=keys | {"length": length, "value": "value"})


def without_sample_size(rows: Rows, samples: bool) -> Rows:
    """Without a column of sample sizes. `samples` that are given as shares are multiplied by it."""
    classes = [column for column in rows.frame if is_class(column)]
    pattern = f"{SAMPLE_SIZE}|{_MEASURED}" if len(classes) > 1 else SAMPLE_SIZE
    others = [column for column in rows.frame if column != rows.keys.get("value")]
    if (size := rows.find("sample size", pattern, others)) is None:
        return rows
    frame, keys = rows.frame.drop(columns=size), dict(rows.keys)
    keys["pool"] = [column for column in rows.listed("pool") if column != size]
    if len(classes) > 1 and rows.find("partition", "part(ition)?"):
        frame, keys = _of_synthesis(replace(rows, frame=frame, keys=keys), classes)
    cells = np.array([rows.amounts(column) for column in classes]).reshape(-1, len(frame))
    totals = np.nansum(cells, axis=0)
    shares = (np.nan_to_num(cells) % 1).any(0) & ((totals < 1.03) | np.isclose(totals, 100, 0.02))
    if samples and shares.any():
        rows.refuse(shares & np.isnan(rows.amounts(size)), size, "is missing. Fill it in.")
        factor = np.where(shares, rows.amounts(size) / np.where(shares, totals, 1.0), 1.0)
        own = replace(rows, frame=frame)
        frame = frame.assign(**{column: own.amounts(column) * factor for column in filter(is_class, frame)})
        assume(f"{rows.source}: the samples are shares, and are multiplied by '{size}'.")
    else:
        assume(f"{rows.source}: the column '{size}' holds sample sizes, and is passed over.")
    return replace(rows, frame=frame, keys=keys)


def _of_synthesis(rows: Rows, classes: list[str]) -> tuple[Any, dict[str, Any]]:
    """Its labels are lower edges, its last class is a plus class, and its month only times a sample."""
    frame, month = rows.frame, rows.find("month")
    keys = {"labels": "lower", "plus": True, **rows.keys}
    if month and "month" not in keys:
        keys["pool"] = list(dict.fromkeys([*keys["pool"], month]))
    males = {female: f"m{female[1:]}" for female in classes if re.match(r"f\d", female)}
    if males and set(males.values()) <= set(classes):
        both = {female: rows.amounts(female) + rows.amounts(male) for female, male in males.items()}
        frame = frame.assign(**both).drop(columns=list(males.values()))
        caution(f"{rows.source}: females and males are added up. To fit one sex, delete the other's columns.")
    assume(f"{rows.source}: this is Stock Synthesis's layout, with lower edges and a plus class.")
    return frame, keys
