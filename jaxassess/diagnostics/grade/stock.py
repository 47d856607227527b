"""Checks of a fit's estimates: whether they are possible, and whether the data determine them."""

from collections.abc import Iterator
from dataclasses import replace

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.grade.effects import MATTERS, Refits
from jaxassess.diagnostics.grade.reasons import SIZES, Subject, grave
from jaxassess.diagnostics.tables import number, spoken
from jaxassess.findings import BY_AN_ASSUMPTION, LIGHT_FISHING, Finding, Severity

Series = Float[np.ndarray, " time"]
# Each pair holds the limits for doubtful and for unusable.
_INTERVAL_FACTOR = 2, 5
_LAST_F = 2, 4
HARDLY_FISHED = 0.04
_LEAST_OVER_CATCH = 0.02  # of SSB, in the median year


def _series(fit: Subject, name: str) -> Series:
    return np.ravel(np.asarray(fit.values[name], dtype=float))


def _catches(fit: Subject) -> Series | None:
    """Beside the size, and in its units."""
    if not fit.followed or fit.followed[0] not in SIZES:
        return None
    size, catch = _series(fit, fit.followed[0]), fit.model.reported_catches(fit.values, fit.data)
    catch = np.zeros(0) if catch is None else np.ravel(np.asarray(catch, dtype=float))
    if len(catch) == len(size) - 1:  # the stock runs on to the year after the last catch
        catch = np.append(catch, np.nan)
    return catch if len(catch) == len(size) else None


def usual_f(fit: Subject) -> float:
    """The mean over the years of F, or else of the share of the stock that is caught."""
    f = next((_series(fit, name) for name in fit.followed if name not in SIZES), None)
    if f is None and (catch := _catches(fit)) is not None:
        f = catch / _series(fit, fit.followed[0])
    return float(pd.Series(f, dtype=float).mean())


def scale_by_mortality(fit: Subject, refits: Refits) -> Iterator[Finding]:
    """Where fishing is a small part of the deaths, a small error in M is a large one in F and the scale."""
    if getattr(fit.data, "natural_mortality", None) is None or not usual_f(fit) < LIGHT_FISHING:
        return
    lower = eqx.tree_at(
        lambda data: data.natural_mortality, fit.data, 0.9 * np.asarray(fit.data.natural_mortality)
    )
    if (effect := refits.effect(data=lower)) and (severity := effect.severity(BY_AN_ASSUMPTION)) != "note":
        statement = "fishing is so light that the data hardly determine the stock's scale."
        yield effect.added_to(fit.finding("scale", severity, statement), "With M 10% lower", severity)


def below_catches(fit: Subject) -> Iterator[Finding]:
    if "ssb" not in fit.followed or (catch := _catches(fit)) is None:
        return
    known = np.isfinite(ssb := _series(fit, "ssb")) & (catch > 0)
    if known.any() and (share := np.median(ssb[known] / catch[known])) < _LEAST_OVER_CATCH:
        statement = f"SSB is only {share:.2g} of the catch in a usual year, so hardly any fish would spawn."
        yield Finding("input", "doubtful", statement, "Check maturity and the weights, and their units.")


def impossible(fit: Subject) -> Iterator[Finding]:
    for name in fit.followed:
        row = fit.last(name)
        if name in SIZES and (row is None or not 0 < row["estimate"] < np.inf):
            yield fit.finding("imprecise", "unusable", f"the last {spoken(name)} is not a positive number.")
        elif name == "fbar" and row is not None and (f := row["estimate"]) > _LAST_F[0]:
            statement = (
                f"the last mean F is {f:.3g}, which is hardly credible: the stock may be far too small."
            )
            yield fit.finding("imprecise", grave(f > _LAST_F[1]), statement)


def _reach(row: pd.Series) -> float:
    """The logarithm of the factor by which the 95% interval reaches above the estimate."""
    estimate = abs(row["estimate"]) or np.nan
    return np.fmax(np.log(max(row["upper"] / estimate, 1)), 1.96 * row["se"] / estimate)


def precision(fit: Subject) -> Iterator[Finding]:
    """Of the last size or F. A model with neither is judged by the parameters that must be positive."""
    row = fit.last(fit.followed[0]) if fit.followed else None
    if row is None:
        table = fit.estimates
        loose = table[(table["lower"] > 0) & (table["upper"] > _INTERVAL_FACTOR[1] * table["estimate"])]
        if len(loose):
            worst = loose.loc[(loose["upper"] / loose["estimate"]).idxmax()]
            yield fit.finding("imprecise", "doubtful", f"the estimate of {worst['name']}{_interval(worst)}")
    elif not row["se"] >= 0:
        statement = f"the last {spoken(row['name'])} has no standard error, so its precision is unknown."
        yield fit.finding("imprecise", "doubtful", statement)
    elif (reach := _reach(row)) > np.log(_INTERVAL_FACTOR[0]):
        statement = f"the last {spoken(row['name'])}{_interval(row)}"
        yield fit.finding("imprecise", grave(reach > np.log(_INTERVAL_FACTOR[1])), statement)


def _interval(row: pd.Series) -> str:
    estimate, lower, upper = (number(row[column]) for column in ("estimate", "lower", "upper"))
    return f", {estimate}, is poorly determined: its 95% interval runs from {lower} to {upper}."


def with_wider_errors(fit: Subject, finding: Finding, factor: float) -> Finding:
    """For a finding that errors are `factor` times larger than they seem: how far the interval would move."""
    row = fit.last(fit.followed[0]) if fit.followed else None
    if row is None or not np.isfinite(reach := _reach(row)):
        return finding
    further = float(np.exp(min(reach * (factor - 1), 20)))
    statement = (
        f"{finding.statement} That of the last {spoken(row['name'])} may reach {further - 1:.0%} further."
    )
    severity: Severity = "doubtful" if further > MATTERS else "note"
    return replace(finding, statement=statement, severity=severity, facts={**finding.facts, "factor": factor})
