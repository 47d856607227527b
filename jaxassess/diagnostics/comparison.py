"""Runs side by side: the fit without each survey, without its rule for the oldest F, or any runs at all."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxassess.diagnostics.refit import Refitter, counted, failures, status_of
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import TIME_LABELS, spoken
from jaxassess.engine.solver.solve import solve_from_starts
from jaxassess.errors import NotApplicable, listed

LEAVE_OUT, OLDEST_AGE = "Leaving out each survey", "The constraint on the oldest age's F"
Runs = Mapping[str, tuple[str, pd.DataFrame]]  # each run's status and series


def side_by_side(runs: Runs) -> dict[str, pd.DataFrame]:
    """Each run's last values, against the first run's at the same time."""
    (_, base), rows = next(iter(runs.values())), []
    for run, (status, series) in runs.items():
        for name, own in series.groupby("name", sort=False):
            last, match = own.iloc[-1], base[base["name"] == name]
            for label in TIME_LABELS:
                if pd.notna(last.get(label)):
                    match = match[match[label] == last[label]] if label in match else match[:0]
            full, lower, upper = (
                match.iloc[-1][["estimate", "lower", "upper"]] if len(match) else [np.nan] * 3
            )
            estimate = last["estimate"] if status == "converged" else np.nan
            rows.append(
                {"run": run, "status": status, "name": name}
                | {label: last[label] for label in TIME_LABELS if label in last}
                | {"estimate": estimate, "difference": estimate / full - 1 if full else np.nan}
                | {"inside": bool(lower <= estimate <= upper)}
            )
    shown = [
        series.assign(run=run)[["run", *series]]
        for run, (status, series) in runs.items()
        if status == "converged"
    ]
    return {"series": pd.concat(shown, ignore_index=True), "runs": pd.DataFrame(rows)}


def largest_change(runs: pd.DataFrame) -> pd.Series | None:
    """Of the first series, which is the stock's size, among the runs after the first."""
    others = runs[(runs["name"] == runs["name"].iloc[0]) & (runs["run"] != runs["run"].iloc[0])]
    known = others.dropna(subset="difference")
    return known.loc[known["difference"].abs().idxmax()] if len(known) else None


def _judged(name: str, title: str, runs: Runs) -> Section:
    tables, counts = side_by_side(runs), counted([status for status, _ in list(runs.values())[1:]])
    table, most = tables["runs"], largest_change(tables["runs"])
    judged = table[table["difference"].notna() & (table["name"] != "recruitment")]
    outside = judged[~judged["inside"] & (judged["difference"].abs() > 1e-6)]
    message = "No refit converged, so there is nothing to compare."
    if most is not None:
        message = f"The last {spoken(most['name'])} changes by {most['difference']:+.1%} {most['run']}"
        message += ", the most of any run." if len(runs) > 2 else "."
        names = listed([f"{spoken(row.name)} {row.run}" for row in outside.itertuples()])
        message += (
            f" Outside the fit's 95% interval: {names}."
            if names
            else " That is within the fit's 95% interval."
        )
        message += failures(counts, "refits")
    passed = outside.empty and set(counts) == {"converged"}
    return Section(name, title, "pass" if passed else "attention", message, tables, counts)


def fleets(fit: Refitter) -> list[str]:
    if not (names := fit.model.fleets_of(fit.data)):
        raise NotApplicable("there is no survey that the model could do without.")
    return names


def leave_out(fit: Refitter) -> Section:
    fits = {"all data": fit.solution}
    fits |= {f"without '{fleet}'": fit.best(fit.model.without(fit.data, fleet)) for fleet in fleets(fit)}
    return _judged(
        "leave_out", LEAVE_OUT, {run: (status_of(one), fit.series(one)) for run, one in fits.items()}
    )


def free_oldest(fit: Refitter) -> Section:
    free = solve_from_starts(fit.model.unconstrained(fit.data), fit.data, fit.names)[0].solution
    fits = {"as fitted": fit.solution, 'with oldest="free"': free}
    return _judged(
        "oldest_age", OLDEST_AGE, {run: (status_of(one), fit.series(one)) for run, one in fits.items()}
    )
