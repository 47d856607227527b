"""Residuals by year, age and length, and a runs test of each series."""

from math import comb

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.review import listed
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import TIME_LABELS
from jaxassess.errors import NotApplicable

TITLE = "Residuals"
_LEVEL = 0.05
_ROUNDING = 1e-6
_RUNS = ("fleet", "age", "n", "runs", "expected", "p_value", "passed")


def runs_test(residuals: Float[np.ndarray, " time"]) -> dict[str, float]:
    """The exact chance of so few runs of one sign, given how many there are of each (Wald and Wolfowitz).

    Residuals that all have one sign get the chance of that, as of so many tosses of a coin.
    """
    signs = residuals[np.abs(residuals) > _ROUNDING] > 0
    n, above = len(signs), int(signs.sum())
    below, runs = n - above, int((signs[1:] != signs[:-1]).sum()) + (n > 0)
    if not above or not below:
        return {"n": n, "runs": runs, "expected": (n + 1) / 2, "p_value": min(1.0, 2.0 ** (1 - n))}
    ways = sum(
        comb(above - 1, first - 1) * comb(below - 1, count - first - 1)
        for count in range(2, runs + 1)
        for first in (count // 2, count - count // 2)
    )
    return {"n": n, "runs": runs, "expected": 1 + 2 * above * below / n, "p_value": ways / comb(n, above)}


def _through_time(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers at length are tested as one series a fleet: observed less predicted mean length."""
    time = [label for label in TIME_LABELS if label in table]
    table = table[table[time].notna().any(axis=1)] if time else table[:0]
    if "length" in table and time:
        sized = table[table["length"].notna()]
        counts = sized[["observed", "predicted"]]
        groups = [sized[label] for label in ("fleet", *time)]
        means = counts.mul(sized["length"], axis=0).groupby(groups, dropna=False, sort=False).sum()
        means /= counts.groupby(groups, dropna=False, sort=False).sum()
        lengths = (means["observed"] - means["predicted"]).rename("residual").reset_index()
        table = pd.concat([lengths, table[table["length"].isna()]])
    return table.sort_values(time, kind="stable")


def residuals(fitted: pd.DataFrame) -> Section:
    if fitted.empty:
        raise NotApplicable("the model gives no residuals.")
    table = fitted if "fleet" in fitted else fitted.assign(fleet="data")
    means = [
        {"fleet": fleet, "by": label, "at": float(at), "mean": own.mean(), "n": len(own)}
        for label in ("year", "age", "length")
        if label in table
        for (fleet, at), own in table.groupby(["fleet", label])["residual"]
    ]
    series = ["fleet", *(["age"] if "age" in table else [])]
    tests = [
        dict(zip(series, key, strict=True)) | runs_test(own.to_numpy(float))
        for key, own in _through_time(table).groupby(series, dropna=False)["residual"]
    ]
    runs = pd.DataFrame(tests, columns=[column for column in _RUNS if column != "age" or "age" in series])
    runs["passed"] = runs["p_value"] >= _LEVEL
    tables = {
        "residuals": fitted,
        "means": pd.DataFrame(means, columns=["fleet", "by", "at", "mean", "n"]),
        "runs": runs,
    }
    if runs.empty:
        return Section(
            "residuals", TITLE, "info", "No residuals run through time, so none is tested.", tables
        )
    failed = [
        f"'{row['fleet']}'" + (f" age {row['age']}" if pd.notna(row.get("age")) else "")
        for _, row in runs[~runs["passed"]].iterrows()
    ]
    # Among many series some fail by chance, so the verdict asks for more than chance would give.
    n = len(runs)
    so_many = sum(comb(n, k) * _LEVEL**k * (1 - _LEVEL) ** (n - k) for k in range(len(failed), n + 1))
    worrying = so_many < _LEVEL or runs["p_value"].min() < _LEVEL / n
    message = f"No series fails the runs test at the 5% level, of {n} tested."
    if failed:
        message = (
            f"{len(failed)} of {n} series have too few runs of one sign, at the 5% level: {listed(failed)}."
        )
        message += "" if worrying else " Chance would give as many."
    return Section("residuals", TITLE, "attention" if worrying else "pass", message, tables)
