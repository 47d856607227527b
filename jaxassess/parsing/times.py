"""When the rows of a table of length data start, and how long they last."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxassess.parsing.remarks import assume
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import MOST_YEARS

PERIOD_KEYS = ("year", "quarter", "month", "duration", "date")
YEAR = "years?|yr"
STEPS = {"year": 1, "quarter": 4, "month": 12}  # in a year


class Times(NamedTuple):
    """When each row of a table starts, and how long it lasts, in whole steps since the year 0."""

    step: str
    first: Int[np.ndarray, " row"]
    steps: Int[np.ndarray, " row"]
    columns: list[str]


def by_calendar(rows: Rows) -> Rows:
    """A table that has dates and no years, by month or, if no year has dates in two months, by year."""
    if "date" not in rows.keys and (rows.find("year", YEAR) or "year" in rows.keys):
        return rows
    if (dated := rows.need_dates("date", r"(\w+[ _])?date")) is None:
        return rows
    year = np.floor(dated[1]).astype(int)
    first, after = ((year + more - 1970).astype("datetime64[Y]").astype("datetime64[D]") for more in (0, 1))
    day = first + np.floor(dated[1] % 1 * (after - first).astype(int) + 1e-6).astype(int)
    month = day.astype("datetime64[M]").astype(int) % 12 + 1
    pool = rows.keys.get("pool", [])
    pool = [*(pool if isinstance(pool, list | tuple) else [pool]), dated[0]]
    yearly = len(set(year * 12 + month)) == len(set(year))
    assume(f"{rows.source}: its dates are pooled by {'year' if yearly or 'month' in pool else 'month'}.")
    frame = rows.frame.drop(columns=[c for c in rows.frame if c.lower() in ("year", "month")])
    keys = {**rows.keys, "year": "year", "pool": list(dict.fromkeys(pool + ["month"] * yearly))}
    return replace(rows, frame=frame.assign(year=year, month=month), keys=keys)


def times_of(rows: Rows) -> Times:
    def whole(key: str, most: int, least: int = 1, pattern: str | None = None) -> np.ndarray:
        name, values = rows.need(key, pattern)
        bad = (values != np.round(values)) | (values < least) | (values > most)
        rows.refuse(bad, name, f"is not a whole number from {least} to {most}. Correct it.")
        columns.append(name)
        return values.astype(int)

    columns: list[str] = []
    year = whole("year", 9999, 0, YEAR)
    parts = [
        key
        for key in ("month", "quarter")
        if (found := rows.get(key)) and found[0] not in rows.listed("pool")
    ]
    step = next((key for key in parts if key in rows.keys), parts[0] if parts else "year")
    first = year * STEPS[step] + (whole(step, STEPS[step]) - 1 if parts else 0)
    count = whole("duration", MOST_YEARS) if rows.get("duration") else np.ones_like(first)
    return Times(step, first, count, columns + parts)
