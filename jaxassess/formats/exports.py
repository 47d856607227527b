"""Numbers and F at age for other programs: as Lowestoft files, and as the long table of FLR."""

import numpy as np
import pandas as pd

from jaxassess.formats.lowestoft_tables import table_text

# Each quantity's Lowestoft content code, and its slot and units in an FLStock.
_QUANTITIES = {"numbers": (13, "stock.n", ""), "fishing_mortality": (12, "harvest", "f")}
EXPORT_FILES = (*(f"{name}.dat" for name in _QUANTITIES), "flr.csv")


def exports(estimates: pd.DataFrame) -> dict[str, str]:
    """The text of each file, by its name. There is none unless the estimates are by year and age."""
    if not {"year", "age"} <= set(estimates):
        return {}
    rows = estimates[estimates["name"].isin(_QUANTITIES)].dropna(subset=["year", "age"])
    if rows.empty or rows.duplicated(["name", "year", "age"]).any():
        return {}
    rows = rows.astype({"year": int, "age": int})
    files, slots = {}, []
    for name, own in rows.groupby("name", sort=False):
        code, slot, units = _QUANTITIES[name]
        title = f"{name.replace('_', ' ').capitalize()} at age, from jaxassess"
        files[f"{name}.dat"] = table_text(title, code, *_grid(own, own))
        years, ages, values = _grid(own, rows)  # the slots of an FLStock share their years
        cells = pd.MultiIndex.from_product([years, ages], names=["year", "age"]).to_frame(index=False)
        labels = {"slot": slot, "age": cells["age"], "year": cells["year"], "unit": "unique", "season": "all"}
        slots.append(pd.DataFrame(labels).assign(area="unique", iter=1, data=values.ravel(), units=units))
    return files | {"flr.csv": pd.concat(slots).to_csv(index=False, na_rep="NA", lineterminator="\n")}


def _grid(rows: pd.DataFrame, extent: pd.DataFrame) -> tuple[range, range, np.ndarray]:
    years, ages = (range(extent[axis].min(), extent[axis].max() + 1) for axis in ("year", "age"))
    table = rows.pivot(index="year", columns="age", values="estimate").reindex(index=years, columns=ages)
    values = table.to_numpy(float)
    return years, ages, np.where(np.isfinite(values), values, np.nan)
