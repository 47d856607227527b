"""The recaptures of tagged fish, by year class."""

import re
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.traced import filled
from jaxassess.engine.arrays import xp
from jaxassess.errors import InputError

# Each with its name in SAM's tag.dat.
COLUMNS = {
    "release_year": "ReleaseY",
    "recapture_year": "RecaptureY",
    "year_class": "Yearclass",
    "scanned": "Nscan",
    "released": "R",
    "recaptured": "r",
    "experiment": "Type",
}
_LABELS = ("release_year", "recapture_year", "year_class", "experiment")


def column_named(heading: Any) -> str | None:
    """Case matters only between R and r."""
    word = re.sub(r"[\s_.]", "", str(heading))
    for ours, theirs in COLUMNS.items():
        if word == theirs or (len(word) > 1 and word.lower() in (ours.replace("_", ""), theirs.lower())):
            return ours
    return None


class Recaptures(eqx.Module):
    """A row for each year of release, year class and year of recapture.

    Give a pandas table or a dict of columns: `release_year`, `recapture_year`, `year_class`, `scanned` (fish
    examined), `released`, `recaptured` and, if there are several, `experiment`. SAM's names for them serve
    too. A row that lacks a count is left out. The stock's numbers must be in thousands.
    """

    experiments: tuple[int, ...] = eqx.field(static=True)
    rows: Float[Array, "row column"]  # in the order of COLUMNS

    def __init__(self, table: Any, source: str = "recaptures", lines: Sequence[int] | None = None) -> None:
        columns = _columns(table, source)

        def refuse(bad: np.ndarray, name: str, problem: str) -> None:
            for row in np.flatnonzero(bad)[:1]:
                place = f"row {row + 1}" if lines is None else f"line {lines[row]}"
                raise InputError(
                    f"{source}, {place}: {name} ({COLUMNS[name]}) is {columns[name][row]:g}. {problem}"
                )

        for name, values in columns.items():
            refuse((values < 0) | np.isinf(values), name, "Give a finite number that is not negative.")
            refuse((values != np.round(values)) & (name in _LABELS), name, "Give a whole number.")
        release, recapture, born, scanned, released, found, experiment = (columns[name] for name in COLUMNS)
        refuse(born > release, "year_class", "That is after the release. Give the year of birth.")
        refuse(recapture < release, "recapture_year", "That is before the release. Correct one or the other.")
        refuse((found > 0) & (scanned * released == 0), "recaptured", "No fish were released or scanned.")
        self.experiments = tuple(np.unique(experiment).astype(int).tolist())
        self.rows = filled(np.column_stack([columns[name] for name in COLUMNS]), None)

    def column(self, name: str) -> Float[Array, "... row"]:
        return self.rows[..., list(COLUMNS).index(name)]

    def with_counts(self, recaptured: Float[Array, "... row"]) -> "Recaptures":
        """With other numbers `recaptured`. NaN leaves a row out."""
        own = np.array(list(COLUMNS)) == "recaptured"
        rows = xp.where(own.reshape(*[1] * recaptured.ndim, -1), recaptured[..., None], self.rows)
        return eqx.tree_at(lambda tags: tags.rows, self, rows)


def _columns(table: Any, source: str) -> dict[str, np.ndarray]:
    if not hasattr(table, "items"):
        raise InputError(f"{source}: give a pandas table, or a dict of columns.")
    columns = {}
    for heading, values in table.items():
        if (name := column_named(heading)) in columns:
            raise InputError(f"{source}: two columns hold {name}. Keep one.")
        if name is not None:
            try:
                columns[name] = np.ravel(np.array(values, dtype=float))
            except (TypeError, ValueError):
                raise InputError(
                    f"{source}: the column '{heading}' holds text. Write numbers, or NA."
                ) from None
    if absent := [f"{ours} ({sam})" for ours, sam in COLUMNS.items() if ours not in (*columns, "experiment")]:
        raise InputError(
            f"{source}: there is no column for {', '.join(absent)}. Add each, under that heading."
        )
    if len(sizes := set(map(len, columns.values()))) > 1 or 0 in sizes:
        raise InputError(f"{source}: give one or more rows, with a value in every column.")
    return {"experiment": np.ones(sizes.pop())} | columns
