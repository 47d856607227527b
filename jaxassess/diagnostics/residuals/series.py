"""Residuals by year, age and length, and a runs test of each series.

The runs test is exact and one-sided: it gives the chance of so few runs of one sign. Each fleet and age is
one series. Numbers at length are one series a fleet, of observed less predicted mean length.

`correlation` has each survey's correlation between the residuals of neighbouring ages in the same year, with
a one-sided t test. A survey fails if that is above 0.2, and significant at 5% divided by the number of
surveys.

Proportions at age or length are not independent, so `one_step_ahead` judges each class given those before it.
These residuals are standard normal under the model, and `one_step_ahead_spread` has their sd by fleet. Counts
are rounded, and their quantiles randomised by the seed. Random effects stay at their estimates.

A model with states is tested on its one-step-ahead residuals. `process` has the standardised steps of its
states, at one draw from their joint distribution, and `process_runs` their runs tests.
"""

from math import comb

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.residuals import compositions, year_effects
from jaxassess.diagnostics.section import Section, Verdict
from jaxassess.diagnostics.tables import TIME_LABELS
from jaxassess.errors import NotApplicable, listed

TITLE = "Residuals"
_LEVEL = 0.05
_ROUNDING = 1e-6
_SHORTEST = 8  # no shorter series with both signs can fail the runs test
_RUNS = ("n", "runs", "expected", "p_value")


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


def not_random(runs: pd.DataFrame, level: float) -> bool:
    """Among many series some fail by chance, so this asks for more failures, or a worse one, than that."""
    n, failed = len(runs), int((~runs["passed"]).sum())
    so_many = sum(comb(n, k) * _LEVEL**k * (1 - _LEVEL) ** (n - k) for k in range(failed, n + 1))
    return bool(n and (so_many < level or runs["p_value"].min() < level / n))


def check(fitted: pd.DataFrame) -> None:
    if fitted.empty:
        raise NotApplicable("the model gives no residuals.")


def _runs(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """A test of each age of each fleet or process, which the column `source` names."""
    series = [source, *(["age"] if "age" in table else [])]
    tests = [
        dict(zip(series, key, strict=True)) | runs_test(own.to_numpy(float))
        for key, own in _through_time(table).groupby(series, dropna=False)["residual"]
    ]
    runs = pd.DataFrame(tests, columns=[*series, *_RUNS])
    return runs.assign(passed=runs["p_value"] >= _LEVEL)


def residuals(
    fitted: pd.DataFrame, process: pd.DataFrame | None = None, proportions: pd.DataFrame | None = None
) -> Section:
    """`process` has the standardised steps of a model's states."""
    table = fitted if "fleet" in fitted else fitted.assign(fleet="data")
    means = [
        {"fleet": fleet, "by": label, "at": float(at), "mean": own.mean(), "n": len(own)}
        for label in ("year", "age", "length")
        if label in table
        for (fleet, at), own in table.groupby(["fleet", label])["residual"]
    ]
    runs = _runs(table, "fleet")
    tables = {
        "residuals": fitted,
        "means": pd.DataFrame(means, columns=["fleet", "by", "at", "mean", "n"]),
        "runs": runs,
        **({} if proportions is None else compositions.tables(proportions)),
    }
    if runs.empty:
        return Section(
            "residuals", TITLE, "info", "No residuals run through time, so none is tested.", tables
        )
    failed = [
        f"'{row['fleet']}'" + (f" age {row['age']}" if pd.notna(row.get("age")) else "")
        for _, row in runs[~runs["passed"]].iterrows()
    ]
    n, worrying = len(runs), not_random(runs, _LEVEL)
    verdict: Verdict = "attention" if worrying else "pass"
    message = f"No series fails the runs test at the 5% level, of {n} tested."
    if failed:
        message = (
            f"{len(failed)} of {n} series have too few runs of one sign, at the 5% level: {listed(failed)}."
        )
        message += "" if worrying else " Chance would give as many."
    elif runs["n"].max() < _SHORTEST:
        verdict, message = "info", "The series are too short for the runs test to tell anything."
    if len(correlations := year_effects.age_correlations(fitted)):
        tables["correlation"] = correlations
        if len(shared := year_effects.correlated(correlations, _LEVEL)):
            verdict = "attention"
            message += (
                f" The errors of {listed(year_effects.named(shared))} are correlated across ages, so the "
                "fit's intervals are too narrow."
            )
    if lost := int(fitted["residual"].isna().sum()) if process is not None else 0:
        verdict = "attention"
        message += (
            f" {lost} of {len(fitted)} one-step-ahead residuals are missing, as the states have no best "
            "values given only the observations up to each. Their plain residuals are in fit.fitted()."
        )
    if process is not None:
        tables |= {"process": process, "process_runs": (steps := _runs(process, "name"))}
        if not_random(steps, _LEVEL):
            names = list(steps["name"][~steps["passed"]].unique())
            verdict, message = "attention", f"{message} The steps of {listed(names)} are not independent."
    return Section("residuals", TITLE, verdict, message, tables)
