"""Other optima: where they lie, and whether they matter."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxassess.diagnostics.tables import followed_names, number, spoken
from jaxassess.engine.solution import SAME_OPTIMUM, Solution

_CLOSE = 3.0  # an optimum so far above the best is still a twentieth as likely


def optima_table(optima: Sequence[tuple[Solution, int]]) -> pd.DataFrame:
    """Each distinct optimum, the best first, with the last value of each series that diagnostics follow."""
    rows = []
    for solution, starts in optima:
        values, objective = solution.params | solution.derived, float(solution.objective)
        row = {"objective": objective, "change": objective - float(optima[0][0].objective), "starts": starts}
        rows.append({name: float(np.ravel(values[name])[-1]) for name in followed_names(values)} | row)
    columns = ["objective", "change", "starts"]
    return pd.DataFrame(rows, columns=list(dict.fromkeys([*columns, *(rows[0] if rows else ())])))


def last_intervals(estimates: pd.DataFrame, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The last recruitment is left out, as it is too uncertain to judge by."""
    last = estimates[estimates["name"].isin(set(names) - {"recruitment"})].groupby("name").tail(1)
    found = {row.name: (row.lower, row.upper) for row in last.itertuples()}
    return {name: found[name] for name in names if name in found}


def range_of_optima(ends: pd.DataFrame) -> str:
    """A sentence on how far the other optima move the stock's last size, or "" if they leave it alone."""
    name = next(iter(ends.columns[3:]), None)
    if name is None or len(ends) < 2:
        return ""
    changes, gaps = 100 * (ends[name][1:] / ends[name][0] - 1), ends["change"][1:]
    if not changes.abs().max() > 1:
        return ""
    size = f"the last {spoken(name)} by {changes.min():+.0f}%"
    if len(gaps) == 1:
        found = f"another optimum, {gaps.min():.2g} above it, moves {size}"
    else:
        found = (
            f"{len(gaps)} other optima, {gaps.min():.2g} to {gaps.max():.2g} above it, move {size} "
            f"to {changes.max():+.0f}%"
        )
    return f"the best of the starts is kept, but {found}. They are in fit.optima."


def competing(ends: pd.DataFrame, intervals: Mapping[str, tuple[float, float]]) -> str:
    """A sentence on the best of these `ends` that fits nearly as well but lies outside an interval, or ""."""
    close = ends[(ends["change"] > SAME_OPTIMUM) & (ends["change"] < _CLOSE)].sort_values("change")
    for end in close.to_dict("records"):
        for name, (lower, upper) in intervals.items():
            if name in end and (end[name] < lower or end[name] > upper) and lower < upper:
                return (
                    f"A second optimum, only {end['change']:.2g} above the best objective, puts the last "
                    f"{spoken(name)} at {number(end[name])}, outside the 95% interval of {number(lower)} to "
                    f"{number(upper)}."
                )
    return ""
