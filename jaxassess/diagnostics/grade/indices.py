"""Checks of a fit's predictions: how it follows each index, and whether a survey's ages err together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import stdtr

from jaxassess.diagnostics.grade.reasons import Subject
from jaxassess.diagnostics.residuals import year_effects
from jaxassess.diagnostics.review import listed
from jaxassess.diagnostics.tables import TIME_LABELS
from jaxassess.models.capabilities import Concern, HasStates, has

_FEWEST_DEGREES = 4
_OPPOSED, _WEAK = -0.2, 0.3  # correlations
_WIDEST_RESIDUALS = 2.0  # over the errors that the model assumes
_CATCHES = ("catch", "total_catch")  # fleets that any fit can follow
_VALUES = ["observed", "predicted"]


def _indices(fitted: pd.DataFrame) -> pd.DataFrame:
    """The observations that run by time. Numbers at length count as their total at each time."""
    fitted = fitted[fitted["kind"] == "index"] if "kind" in fitted else fitted
    table = fitted.assign(**{label: 0 for label in ("fleet", "age") if label not in fitted})
    time = [label for label in TIME_LABELS if label in table]
    if not time:
        return table[:0] if "length" in table or "age" in fitted else table
    table = table[table[time].notna().any(axis=1)]
    if "length" in table:
        sized = table["length"].notna()
        totals = table[sized].groupby(["fleet", *time], dropna=False, sort=False)[_VALUES].sum()
        table = pd.concat([table[~sized], totals.reset_index()])
    return table


def following(fitted: pd.DataFrame) -> pd.DataFrame:
    """For each fleet, the regression of log observations on log predictions, with a level for each age.

    Under the model its slope is 1, and `p_value` is the chance of one so low.
    """
    table, found = _indices(fitted), []
    for fleet, own in table[(table[_VALUES] > 0).all(axis=1)].groupby("fleet", sort=False):
        logs = np.log(own[_VALUES].astype(float)).reset_index(drop=True)
        by_age = logs.groupby(own["age"].astype(float).to_numpy(), dropna=False)
        y, x = (logs - by_age.transform("mean")).to_numpy().T
        freedom = len(x) - by_age.ngroups - 1
        if freedom < _FEWEST_DEGREES or y.std() < 0.01:  # shares always add up to the same
            continue
        xx = max(x @ x, 1e-12)
        slope = x @ y / xx
        error = max(np.sqrt(((y - slope * x) ** 2).sum() / freedom / xx), 1e-12)
        # A model that gives no residuals has plain differences, which say nothing of its assumed errors.
        scaled = not np.allclose(own["residual"], own["observed"] - own["predicted"])
        spread = np.sqrt((own["residual"] ** 2).mean()) if scaled else np.nan
        found.append(
            (fleet, freedom, x @ y / np.sqrt(xx * (y @ y)), stdtr(freedom, (slope - 1) / error), spread)
        )
    return pd.DataFrame(found, columns=["fleet", "freedom", "r", "p_value", "spread"])


def _fleet(name: object) -> str | None:
    return name if isinstance(name, str) else None


def _named(rows: pd.DataFrame, figure: str) -> str:
    names = [f"'{fleet}'" if _fleet(fleet) else "the data" for fleet in rows["fleet"]]
    pairs = zip(names, rows.to_dict("records"), strict=True)
    return listed([f"{name} ({figure.format(**row)})" for name, row in pairs])


def against_indices(fit: Subject, fitted: pd.DataFrame) -> Iterator[Concern]:
    if fitted.empty or (tests := following(fitted).sort_values("r")).empty:
        return
    r, chance = tests["r"], tests["p_value"]
    astray = ((r < 0) & (chance < 0.05)) | ((r < _WEAK) & (chance < 0.001))
    astray |= (r < _OPPOSED) & (tests["freedom"] >= 2 * _FEWEST_DEGREES)
    index = ~tests["fleet"].isin(_CATCHES)
    astray |= index & (r[index] < -_OPPOSED).all()  # then nothing shows that the fit's trend is the stock's
    if astray.any():
        verb = "run against" if (r[astray] < 0).all() else "do not follow"
        finding = f"The predictions {verb} the observations of {_named(tests[astray], 'r = {r:.2f}')}."
        grave = bool((r[index] < 0).all() and chance[index].min() < 0.01)
        yield fit.concern(grave, finding, "index", _fleet(tests["fleet"][astray].iloc[0]))
    wide = tests[~astray & (tests["spread"] > _WIDEST_RESIDUALS)].sort_values("spread", ascending=False)
    if len(wide):
        finding = (
            f"The residuals of {_named(wide, '{spread:.1f} times')} are far larger than the errors assumed "
            "for them, so the intervals are too narrow."
        )
        yield fit.concern(False, finding, "index", _fleet(wide["fleet"].iloc[0]))


def shared_errors(fit: Subject, fitted: pd.DataFrame) -> Iterator[Concern]:
    """The residuals of a model with states are correlated through them, so only its assessment tests this."""
    if not has(fit.model, HasStates):
        yield from correlated_ages(fit, year_effects.age_correlations(fitted))


def correlated_ages(fit: Subject, tests: pd.DataFrame) -> Iterator[Concern]:
    if len(failed := year_effects.correlated(tests, 0.01, least=0.3)):
        finding = (
            f"The errors of {listed(year_effects.named(failed))} are correlated across ages, so the 95% "
            "intervals are too narrow."
        )
        yield fit.concern(False, finding, "correlated", str(failed["fleet"].iloc[0]))
