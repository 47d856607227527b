"""A test for year effects: errors that a survey's ages share within a year."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

_FEWEST_PAIRS = 8
_NOTICEABLE = 0.2  # a smaller correlation hardly changes an interval
COLUMNS = ["fleet", "pairs", "correlation", "p_value"]


def age_correlations(fitted: pd.DataFrame) -> pd.DataFrame:
    """For each fleet, the correlation of the residuals of neighbouring ages, and its one-sided chance."""
    if not {"fleet", "year", "age"} <= set(fitted):
        return pd.DataFrame(columns=COLUMNS)
    found = []
    years, ages, residuals = (
        fitted[key].to_numpy(float, na_value=np.nan) for key in ("year", "age", "residual")
    )
    numbers, fleets = pd.factorize(fitted["fleet"])
    for number, fleet in enumerate(fleets):
        own = (numbers == number) & np.isfinite(years + ages + residuals)
        rows, columns = (np.unique(labels[own], return_inverse=True)[1] for labels in (years, ages))
        grid = np.full((rows.max(initial=0) + 1, columns.max(initial=0) + 1), np.nan)
        grid[rows, columns] = residuals[own]
        grid = grid[:, np.isfinite(grid).sum(0) > 2]
        if grid.size:
            grid = grid[:, (sd := np.nanstd(grid, 0, ddof=1)) > 1e-6]
            grid = (grid - np.nanmean(grid, 0)) / sd[sd > 1e-6]
        younger, older = grid[:, :-1], grid[:, 1:]
        both = np.isfinite(younger + older)
        # Each pair of ages gives up one degree of freedom to its means.
        if (freedom := both.sum() - both.any(0).sum() - 1) >= _FEWEST_PAIRS:
            r = np.clip(np.corrcoef(younger[both], older[both])[0, 1], -1 + 1e-12, 1 - 1e-12)
            found.append((fleet, int(both.sum()), r, stdtr(freedom, -r * np.sqrt(freedom / (1 - r**2)))))
    return pd.DataFrame(found, columns=COLUMNS)


def correlated(tests: pd.DataFrame, level: float, least: float = _NOTICEABLE) -> pd.DataFrame:
    """The fleets that fail, the worst first. Together they fail by chance with a probability of `level`."""
    failed = (tests["p_value"] < level / max(len(tests), 1)) & (tests["correlation"] > least)
    return tests[failed].sort_values("p_value")


def named(failed: pd.DataFrame) -> list[str]:
    return [f"'{row.fleet}' (r = {row.correlation:.2f})" for row in failed.itertuples()]
