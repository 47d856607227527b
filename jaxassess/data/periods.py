"""The periods of length data: years, quarters or months, or runs of them of any length."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxassess.errors import InputError, listed, spans
from jaxassess.parsing.table import MOST_YEARS
from jaxassess.parsing.times import STEPS, Times


def time_names(labels: Mapping[str, Sequence[Any]], chosen: Bool[np.ndarray, " time"]) -> str:
    """The years, periods or dates that a mask picks, for a message."""
    rows = np.flatnonzero(chosen).tolist()
    if set(labels) == {"year"}:
        return spans(labels["year"][row] for row in rows)
    labels = {"date": labels["date"]} if "date" in labels else labels
    names = [" ".join(f"{key} {own[row]}" for key, own in labels.items()) for row in rows]
    return listed([name.removeprefix("year ").removeprefix("date ") for name in names])


@dataclass(frozen=True)
class Periods:
    step: str
    bounds: tuple[int, ...]  # each period's start and the last one's end, in steps since the year 0

    @classmethod
    def yearly(cls, years: Sequence[int]) -> "Periods":
        return cls("year", tuple(range(years[0], years[-1] + 2)))

    @classmethod
    def covering(cls, tables: dict[str, Times]) -> "Periods":
        """Those of these tables, by source, with single steps in any gaps."""
        step = next(iter(tables.values())).step
        runs = {run for times in tables.values() for run in zip(times.first, times.steps, strict=True)}
        first, last = min(runs)[0], max(start + count for start, count in runs)
        for source, times in tables.items():
            cls(step, ()).check_step(times, source)
        if last - first > MOST_YEARS:
            raise InputError(
                f"{next(iter(tables))}: the data span over {MOST_YEARS} {step}s. Check the years."
            )
        inside = {at for start, count in runs for at in range(start + 1, start + count)}
        return cls(step, tuple(at for at in range(first, last + 1) if at not in inside))

    def check_step(self, times: Times, source: str) -> None:
        if times.step != self.step:
            raise InputError(
                f"{source}: this table is by {times.step}, and another by {self.step}. Give all by the same "
                'step. To add up catches and average indices over the year, write: pool = ["month"] (or '
                '"quarter")'
            )

    def find(self, times: Times, source: str) -> Int[np.ndarray, " row"]:
        """The period of each row, or -1 outside all."""
        self.check_step(times, source)
        at = np.searchsorted(self.bounds, times.first, side="right") - 1
        at = np.where(at < len(self), at, -1)
        for period in at[(at >= 0) & (np.array(self.bounds)[at] != times.first)][:1]:
            raise InputError(
                f"{source}: a row starts inside the period that begins in {self.name(period)}. Label each "
                "row with its period's start, and let no periods overlap."
            )
        return at

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def starts(self) -> Float[np.ndarray, " period"]:
        """In years."""
        return np.array(self.bounds[:-1]) / STEPS[self.step]

    @property
    def durations(self) -> Float[np.ndarray, " period"]:
        """In years."""
        return np.diff(self.bounds) / STEPS[self.step]

    @property
    def years(self) -> list[int]:
        return [bound // STEPS[self.step] for bound in self.bounds[:-1]]

    def labels(self, part: slice = slice(None)) -> dict[str, list[int]]:
        within = {self.step: [bound % STEPS[self.step] + 1 for bound in self.bounds[:-1]][part]}
        return {"year": self.years[part]} | ({} if self.step == "year" else within)

    def name(self, period: int) -> str:
        year, part = divmod(self.bounds[period], STEPS[self.step])
        return str(year) if self.step == "year" else f"{year} {self.step} {part + 1}"

    def names(self, chosen: Bool[np.ndarray, " period"]) -> str:
        return time_names(self.labels(), chosen)

    def window(self, years: tuple[int, int]) -> slice:
        at = [i for i, year in enumerate(self.years) if years[0] <= year <= years[1]]
        if not at or years[0] < self.years[0] or years[1] > self.years[-1]:
            raise InputError(
                f"setting years is {list(years)}. Give [first, last] within {self.years[0]}-{self.years[-1]}."
            )
        return slice(at[0], at[-1] + 1)
