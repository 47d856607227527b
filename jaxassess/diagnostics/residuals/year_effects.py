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
    for fleet, own in fitted.dropna(subset=["year", "age", "residual"]).groupby("fleet", sort=False):
        grid = own.pivot_table("residual", "year", "age").astype(float)
        grid = grid.loc[:, (grid.count() > 2) & (grid.std() > 1e-6)]
        scaled = ((grid - grid.mean()) / grid.std()).to_numpy()
        younger, older = scaled[:, :-1], scaled[:, 1:]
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
