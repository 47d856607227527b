"""Checks of a fit's predictions: how it follows each index, and whether a survey's ages err together."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy.special import stdtr

from jaxassess.diagnostics.grade.effects import Refits
from jaxassess.diagnostics.grade.reasons import Subject, grave
from jaxassess.diagnostics.grade.stock import with_wider_errors
from jaxassess.diagnostics.residuals import year_effects
from jaxassess.diagnostics.tables import TIME_LABELS
from jaxassess.engine.protocol import has
from jaxassess.errors import listed
from jaxassess.findings import Finding
from jaxassess.models.capabilities import HasStates

_FEWEST_DEGREES = 4
_OPPOSED, _WEAK = -0.2, 0.3  # correlations
_STEEPEST = 4.0  # a slope, where the observations move far more than the stock
_AGES_IN_A_STOCK = 6
_WIDEST_RESIDUALS = 2.0  # over the errors that the model assumes
_CATCHES = ("catch", "total_catch")  # fleets that any fit can follow
_TESTS = ("r", "p_value", "freedom", "spread", "slope")
_VALUES = ["observed", "predicted"]


def _indices(fitted: pd.DataFrame) -> pd.DataFrame:
    """The observations that run by time. Numbers at length count as their total at each time."""
    fitted = fitted[fitted["kind"] == "index"] if "kind" in fitted else fitted
    absent = {label: 0 for label in ("fleet", "age") if label not in fitted}
    table = fitted.assign(**absent) if absent else fitted
    time = [label for label in TIME_LABELS if label in table]
    if not time:
        return table[:0] if "length" in table or "age" in fitted else table
    table = table[np.any([table[label].notna().to_numpy() for label in time], axis=0)]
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
    columns = ("observed", "predicted", "residual", "age")
    values = np.array([table[key].to_numpy(float, na_value=np.nan) for key in columns])
    numbers, fleets = pd.factorize(table["fleet"])
    for number, fleet in enumerate(fleets):
        observed, predicted, residual, age = values[:, (numbers == number) & (values[:2] > 0).all(0)]
        ages, at, counts = np.unique(age, return_inverse=True, return_counts=True)
        y, x = (logs - (np.bincount(at, logs) / counts)[at] for logs in np.log([observed, predicted]))
        freedom = len(x) - len(ages) - 1
        if freedom < _FEWEST_DEGREES or y.std() < 0.01:  # shares always add up to the same
            continue
        xx = max(x @ x, 1e-12)
        slope = x @ y / xx
        error = max(np.sqrt(((y - slope * x) ** 2).sum() / freedom / xx), 1e-12)
        # A model that gives no residuals has plain differences, which say nothing of its assumed errors.
        scaled = not np.allclose(residual, observed - predicted)
        spread = np.sqrt(np.mean(residual**2)) if scaled else np.nan
        chance = stdtr(freedom, (slope - 1) / error)
        found.append((fleet, x @ y / np.sqrt(xx * (y @ y)), chance, freedom, spread, slope))
    return pd.DataFrame(found, columns=["fleet", *_TESTS])


def _fleet(name: object) -> str | None:
    return name if isinstance(name, str) else None


def _named(rows: pd.DataFrame, figure: str) -> str:
    names = [f"'{fleet}'" if _fleet(fleet) else "the data" for fleet in rows["fleet"]]
    pairs = zip(names, rows.to_dict("records"), strict=True)
    return listed([f"{name} ({figure.format(**row)})" for name, row in pairs])


def against_indices(fit: Subject, fitted: pd.DataFrame, refits: Refits) -> Iterator[Finding]:
    if fitted.empty or (tests := following(fitted)).empty:
        return
    r, chance, freedom, spread, slope = (tests[key].to_numpy() for key in _TESTS)
    astray = ((r < 0) & (chance < 0.05)) | ((r < _WEAK) & (chance < 0.001))
    astray |= (r < _OPPOSED) & (freedom >= 2 * _FEWEST_DEGREES)
    astray |= (slope > _STEEPEST) & (chance > 0.999)
    catches = [*_CATCHES, *(one.name for one in getattr(fit.data, "catch_fleets", ()))]
    index = np.array([fleet not in catches for fleet in tests["fleet"]])
    astray |= index & (r[index] < -_OPPOSED).all()  # then nothing shows that the fit's trend is the stock's
    if astray.any():
        verb = "run against" if (r[astray] < _OPPOSED).all() else "do not follow"
        statement = f"the predictions {verb} the observations of {_named(tests[astray], 'r = {r:.2f}')}."
        fleets = list(tests["fleet"][astray])
        severity = grave((r[index] < 0).all() and chance[index].min(initial=1) < 0.01)
        finding = fit.finding("index", severity, statement, _fleet(fleets[0]))
        yield _left_out(fit, finding, fleets, refits) if (index & ~astray).any() else finding
    if (scattered := ~astray & (spread > _WIDEST_RESIDUALS)).any():
        wide = tests[scattered].sort_values("spread", ascending=False)
        statement = (
            f"the residuals of {_named(wide, '{spread:.1f} times')} are far larger than the errors assumed "
            "for them, so the intervals are too narrow."
        )
        finding = fit.finding("index", "doubtful", statement, _fleet(wide["fleet"].iloc[0]))
        yield with_wider_errors(fit, finding, max(float(np.sqrt(np.nanmean(spread**2))), 1.0))


def _left_out(fit: Subject, finding: Finding, fleets: list[str], refits: Refits) -> Finding:
    """An index that the fit does not follow does no harm unless it pulls the fit away from the others."""
    if not set(fleets) <= set(fit.model.fleets_of(fit.data)):
        return finding
    if (effect := refits.effect(data=reduce(fit.model.without, fleets, fit.data))) is None:
        return finding
    if len(fleets) > 1:  # a model's remedy is for one index
        finding = replace(finding, remedy="Check those indices, and compare fits without each.")
    condition = "Without it" if len(fleets) == 1 else "Without them"
    return effect.added_to(finding, condition, "doubtful" if effect.matters else "note")


def shared_errors(fit: Subject, fitted: pd.DataFrame) -> Iterator[Finding]:
    """The residuals of a model with states are correlated through them, so only its assessment tests this."""
    if not has(fit.model, HasStates):
        yield from correlated_ages(fit, year_effects.age_correlations(fitted))


def correlated_ages(fit: Subject, tests: pd.DataFrame) -> Iterator[Finding]:
    """The last stock rests on a few neighbouring ages, whose mean has more variance if they err together."""
    if len(failed := year_effects.correlated(tests, 0.01, least=0.3)):
        statement = (
            f"the errors of {listed(year_effects.named(failed))} are correlated across ages, so the 95% "
            "intervals are too narrow."
        )
        r = np.average(tests["correlation"].clip(lower=0), weights=tests["pairs"])
        inflation = (r ** np.abs(np.subtract.outer(*[np.arange(_AGES_IN_A_STOCK)] * 2))).sum(1).mean()
        finding = fit.finding("correlated", "doubtful", statement, str(failed["fleet"].iloc[0]))
        yield with_wider_errors(fit, finding, float(np.sqrt(inflation)))
