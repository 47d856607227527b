"""Results by age for other programs: numbers and F as Lowestoft files, and a whole FLStock for FLR."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.select import select
from jaxassess.formats.lowestoft.tables import table_text

_CONTENT_CODES = {"numbers": 13, "fishing_mortality": 12}
_SLOTS = {"numbers": "stock.n", "fishing_mortality": "harvest"}
_UNITS = {"harvest": "f", "m": "m"}  # FLR must be told that harvest is F; the user's own units are not known
# Where a model estimates these, they take the place of the data's.
_ESTIMATED = {
    "stock_weight": "stock.wt",
    "catch_weight": "catch.wt",
    "maturity": "mat",
    "natural_mortality": "m",
}
EXPORT_FILES = (*(f"{name}.dat" for name in _CONTENT_CODES), "flr.csv")


def exports(
    estimates: pd.DataFrame, data: Any = None, settings: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """The text of each file, by its name. There is none unless the estimates are by year and age."""
    if not {"year", "age"} <= set(estimates):
        return {}
    rows = estimates[estimates["name"].isin(_SLOTS)].dropna(subset=["year", "age"])
    if rows.empty or rows.duplicated(["name", "year", "age"]).any():
        return {}
    rows = rows.astype({"year": int, "age": int})
    years, ages = _extent(rows)
    files, slots = {}, {}
    for name, own in rows.groupby("name", sort=False):
        table = own.pivot(index="year", columns="age", values="estimate").astype(float)
        table = slots[_SLOTS[name]] = table.where(np.isfinite(table))
        title, span = f"{name.replace('_', ' ').capitalize()} at age, from jaxassess", _extent(own)
        values = table.reindex(index=span[0], columns=span[1]).to_numpy()
        files[f"{name}.dat"] = table_text(title, _CONTENT_CODES[name], *span, values)
    if isinstance(data, AgeData):
        fished = rows[rows["name"] == "fishing_mortality"]
        slots |= _inputs(data, _extent(fished)[0] if len(fished) else years, ages, settings or {})
        estimated = estimates[estimates["name"].isin(_ESTIMATED)].dropna(subset=["year", "age"])
        for name, own in estimated.astype({"year": int, "age": int}).groupby("name"):
            if not own.duplicated(["year", "age"]).any():  # catch weights by fleet have no slot
                slots[_ESTIMATED[name]] = own.pivot(index="year", columns="age", values="estimate")
    # The slots of an FLStock share their years and ages.
    slots = {name: table.reindex(index=years, columns=ages) for name, table in slots.items()}
    for total in ("catch", "landings", "discards", "stock"):
        if {f"{total}.n", f"{total}.wt"} <= set(slots):
            numbers = slots[f"{total}.n"]
            masses = (numbers * slots[f"{total}.wt"]).mask(numbers == 0, 0.0)
            slots[total] = masses.sum(axis=1, skipna=False).to_frame("all")
    frame = pd.concat([_long(name, table) for name, table in slots.items()])
    return files | {"flr.csv": frame.to_csv(index=False, na_rep="NA", lineterminator="\n")}


def _extent(rows: pd.DataFrame) -> tuple[range, range]:
    years, ages = (range(rows[axis].min(), rows[axis].max() + 1) for axis in ("year", "age"))
    return years, ages


def _inputs(data: AgeData, years: range, ages: range, settings: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The slots that the data fill, with older ages merged as they were in the fit."""
    years = range(max(years.start, data.years.start), min(years.stop, data.years.stop))
    if not years or ages.start != data.ages.start or ages.stop > data.ages.stop:
        return {}
    part = select(data, years, ages)
    own = {name: np.asarray(table) for name in TABLES if (table := getattr(part, name)) is not None}
    unknown, share = np.full(own["catch"].shape, np.nan), own.get("landed_fraction", 1.0)
    weight, spawning = own.get("catch_weight", unknown), settings.get("spawning_time")
    slots = {
        "catch.n": own["catch"],
        "catch.wt": weight,
        "landings.n": own["catch"] * share,
        "landings.wt": own.get("landings_weight", weight),
        "discards.n": own["catch"] * (1 - share),
        "discards.wt": own.get("discards_weight", weight),
        "stock.wt": own.get("spawning_weight", own.get("stock_weight", unknown)),  # FLR has one, for SSB
        "m": own["natural_mortality"],
        "mat": own.get("maturity", unknown),
        "harvest.spwn": own["f_before_spawning"] if spawning is None else spawning,
        "m.spwn": own["m_before_spawning"] if spawning is None else spawning,
    }
    return {name: pd.DataFrame(values, years, ages, dtype=float) for name, values in slots.items()}


def _long(slot: str, table: pd.DataFrame) -> pd.DataFrame:
    cells = pd.MultiIndex.from_product([table.index, table.columns], names=["year", "age"]).to_frame(
        index=False
    )
    labels = {"slot": slot, "age": cells["age"], "year": cells["year"], "unit": "unique", "season": "all"}
    values = table.to_numpy().ravel()
    return pd.DataFrame(labels).assign(area="unique", iter=1, data=values, units=_UNITS.get(slot, ""))
