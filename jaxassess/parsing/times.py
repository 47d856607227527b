"""When the rows of a table of length data start, and how long they last."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import MOST_YEARS

PERIOD_KEYS = ("year", "quarter", "month", "duration")
STEPS = {"year": 1, "quarter": 4, "month": 12}  # in a year


class Times(NamedTuple):
    """When each row of a table starts, and how long it lasts, in whole steps since the year 0."""

    step: str
    first: Int[np.ndarray, " row"]
    steps: Int[np.ndarray, " row"]
    columns: list[str]


def times_of(rows: Rows) -> Times:
    def whole(key: str, most: int, least: int = 1, pattern: str | None = None) -> np.ndarray:
        name, values = rows.need(key, pattern)
        bad = (values != np.round(values)) | (values < least) | (values > most)
        rows.refuse(bad, name, f"is not a whole number from {least} to {most}. Correct it.")
        columns.append(name)
        return values.astype(int)

    columns: list[str] = []
    year = whole("year", 9999, 0, "years?|yr")
    parts = [
        key
        for key in ("month", "quarter")
        if (found := rows.get(key)) and found[0] not in rows.listed("pool")
    ]
    step = next((key for key in parts if key in rows.keys), parts[0] if parts else "year")
    first = year * STEPS[step] + (whole(step, STEPS[step]) - 1 if parts else 0)
    count = whole("duration", MOST_YEARS) if rows.get("duration") else np.ones_like(first)
    return Times(step, first, count, columns + parts)
