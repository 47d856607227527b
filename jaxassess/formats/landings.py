"""The part of the catch that is landed. No fit needs it, so a fault in it never stops a stock being read."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxassess.data.age import LANDED, AgeData
from jaxassess.engine.types import changed
from jaxassess.errors import InputError
from jaxassess.parsing.table import Table


def with_landings(data: AgeData, readers: Mapping[str, Callable[[], Table]]) -> AgeData:
    """`readers` may give the tables of `LANDED`, and `landings` in numbers for want of the fraction."""
    catch, tables, sources = np.asarray(data.catch), {}, {}
    try:
        for name in ("landings", *LANDED):
            if name in readers and not (name == "landings" and "landed_fraction" in readers):
                tables[name] = readers[name]().on(data.years, data.ages).without_codes()
        if landings := tables.pop("landings", None):
            share = np.divide(landings.values, catch, out=np.ones_like(catch), where=catch != 0)
            landings.refuse(share > 1.05, "is more than the whole catch. Correct one or the other.")
            tables["landed_fraction"] = Table(np.minimum(share, 1), data.years, data.ages, landings.source)
        if "landed_fraction" not in tables:
            return data
        tables = {name: _bridged(table, np.isnan(catch)) for name, table in tables.items()}
        share = tables["landed_fraction"].values
        for name, unused in (("landings_weight", share == 0), ("discards_weight", share == 1)):
            if name in tables:
                tables[name].values[unused & np.isnan(tables[name].values)] = 0
        if data.catch_weight is None and (mean := _mean_weight(share, tables)):
            tables["catch_weight"] = mean
        sources = {name: table.source for name, table in tables.items()}
        # Each fleet keeps any tables of its own, which `replace` would overrule.
        return changed(data.replace(**tables), catch_fleets=data.catch_fleets).noted(**sources)
    except InputError as error:
        return data.noted(f"landings are not told from discards, because of a fault. {error}")


def _bridged(table: Table, unreported: np.ndarray) -> Table:
    """A gap in the catch leaves one here, which a forecast cannot have. Other years fill it, or else ages."""
    near = pd.DataFrame(table.values).ffill().bfill().ffill(axis=1).bfill(axis=1)
    return replace(table, values=np.where(unreported, near, table.values))


def _mean_weight(share: np.ndarray, tables: Mapping[str, Table]) -> Table | None:
    """Of the whole catch, by numbers. None unless each part that has fish has its weights."""
    landed, discarded = tables.get("landings_weight"), tables.get("discards_weight")
    if landed is None or (discarded is None and (share < 1).any()):
        return None
    return replace(landed, values=share * landed.values + (1 - share) * (discarded or landed).values)
