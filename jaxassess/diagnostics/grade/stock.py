"""Checks of a fit's estimates: the stock against its catches, and the size of its errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.grade.reasons import SIZES, Subject
from jaxassess.diagnostics.tables import number, spoken
from jaxassess.models.capabilities import Concern

Series = Float[np.ndarray, " time"]
# Each pair holds the limits for doubtful and for unusable.
_OVER_LARGEST_CATCH = 8, 10
_OVER_RECENT_CATCH = 25, 40
_INTERVAL_FACTOR = 2, 4
_LAST_F = 2, 4
_WITH_YOUNG_FISH = {"ssb": 1.0, "biomass": 1.5, "abundance": 3.0}  # the first two pairs are so much wider
_RECENT = 5
_WELL_KNOWN_CV, _ANY_CV_RATIO = 0.1, 25  # an absolute survey can establish a stock that is hardly fished
_LOOSE_CV = 0.3
_LEAST_OVER_CATCH = 0.02  # of SSB, in the median year


def _series(fit: Subject, name: str) -> Series:
    return np.ravel(np.asarray(fit.values[name], dtype=float))


class _Fishery(NamedTuple):
    """`catch` is the model's own if `reported`, or else what its F takes of the stock."""

    name: str
    size: Series
    catch: Series
    reported: bool


def _fishery(fit: Subject) -> _Fishery | None:
    name = next((name for name in fit.followed if name in SIZES), "")
    f = next((_series(fit, name) for name in fit.followed if name not in SIZES), None)
    if not name:
        return None if f is None else _Fishery("stock", np.ones(len(f)), f, False)
    size, catch = _series(fit, name), fit.model.reported_catches(fit.values, fit.data)
    catch = np.zeros(0) if catch is None else np.ravel(np.asarray(catch, dtype=float))
    if len(catch) == len(size) - 1:  # the stock runs on to the year after the last catch
        catch = np.append(catch, np.nan)
    if len(catch) == len(size) and (catch > 0).any():
        return _Fishery(name, size, catch, True)
    if f is None or not 0 < len(f) <= len(size):
        return None
    return _Fishery(name, size[-len(f) :], f * size[-len(f) :], False)


def against_catches(fit: Subject) -> Iterator[Concern]:
    if (fishery := _fishery(fit)) is None:
        return
    name, size, catch, reported = fishery
    known = np.isfinite(size + catch)
    if not (catch[known] > 0).any():
        return
    last, recent = size[np.isfinite(size)][-1], np.flatnonzero(known)[-_RECENT:]
    row, slack = fit.last(fit.followed[0]), _WITH_YOUNG_FISH.get(name, 1.0)
    cv = np.nan if row is None or not row["estimate"] else row["se"] / abs(row["estimate"])
    over_largest = last / catch[known].max()
    over_recent = size[recent].sum() / catch[recent].sum() if catch[recent].sum() > 0 else 0.0
    if over_largest > slack * _OVER_LARGEST_CATCH[0]:
        finding = f"The last {spoken(name)} is {number(over_largest)} times the largest catch"
    elif over_recent > slack * _OVER_RECENT_CATCH[0]:
        finding = f"The {spoken(name)} of recent years is {number(over_recent)} times their catch"
    else:
        return
    # After a closure the catches are small as well, but the stock is then known, and no larger than of old.
    swollen = last > 1.5 * size[known][: (known.sum() + 1) // 2].max() and cv > _WELL_KNOWN_CV
    grave = over_largest > slack * (_ANY_CV_RATIO if cv < _WELL_KNOWN_CV else _OVER_LARGEST_CATCH[1])
    grave |= over_recent > slack * _OVER_RECENT_CATCH[1] and (cv > _LOOSE_CV or swollen)
    grave |= over_largest > slack * _OVER_LARGEST_CATCH[0] and cv > _LOOSE_CV
    why = "With F so near 0, the catches say little of the stock's size, which may be many times too large."
    yield fit.concern(bool(grave), f"{finding}{'' if reported else ', as its F implies it'}. {why}", "scale")


def below_catches(fit: Subject) -> Iterator[Concern]:
    if (fishery := _fishery(fit)) is None or fishery.name != "ssb" or not fishery.reported:
        return
    known = np.isfinite(fishery.size) & (fishery.catch > 0)
    if known.any() and (share := np.median(fishery.size[known] / fishery.catch[known])) < _LEAST_OVER_CATCH:
        yield Concern(
            "doubtful",
            f"SSB is only {share:.2g} of the catch in a usual year, so hardly any fish would spawn. Check "
            "maturity and the weights, and their units.",
        )


def impossible(fit: Subject) -> Iterator[Concern]:
    for name in fit.followed:
        row = fit.last(name)
        if name in SIZES and (row is None or not 0 < row["estimate"] < np.inf):
            yield fit.concern(True, f"The last {spoken(name)} is not a positive number.", "imprecise")
        elif name == "fbar" and row is not None and (f := row["estimate"]) > _LAST_F[0]:
            finding = f"The last mean F is {f:.3g}, which is hardly credible: the stock may be far too small."
            yield fit.concern(f > _LAST_F[1], finding, "imprecise")


def _reach(row: pd.Series) -> float:
    """The logarithm of the factor by which the 95% interval reaches above the estimate."""
    estimate = abs(row["estimate"]) or np.nan
    return np.fmax(np.log(max(row["upper"] / estimate, 1)), 1.96 * row["se"] / estimate)


def precision(fit: Subject) -> Iterator[Concern]:
    """Of the last size or F. A model with neither is judged by the parameters that must be positive."""
    row = fit.last(fit.followed[0]) if fit.followed else None
    if row is None:
        table = fit.estimates
        loose = table[(table["lower"] > 0) & (table["upper"] > _INTERVAL_FACTOR[1] * table["estimate"])]
        if len(loose):
            worst = loose.loc[(loose["upper"] / loose["estimate"]).idxmax()]
            yield fit.concern(False, f"The estimate of {worst['name']}{_interval(worst)}", "imprecise")
    elif not row["se"] >= 0:
        finding = f"The last {spoken(row['name'])} has no standard error, so its precision is unknown."
        yield fit.concern(False, finding, "imprecise")
    elif (reach := _reach(row)) > np.log(_INTERVAL_FACTOR[0]):
        finding = f"The last {spoken(row['name'])}{_interval(row)}"
        yield fit.concern(reach > np.log(_INTERVAL_FACTOR[1]), finding, "imprecise")


def _interval(row: pd.Series) -> str:
    estimate, lower, upper = (number(row[column]) for column in ("estimate", "lower", "upper"))
    return f", {estimate}, is poorly determined: its 95% interval runs from {lower} to {upper}."
