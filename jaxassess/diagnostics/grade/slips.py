"""Data that may be slips, and what the fit would be without each.

Two screens choose the suspects, and cost no refit: a value's distance from its neighbours, and its residual.
One refit without them all usually clears them. Otherwise they are halved until the cause is found.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import equinox as eqx
import numpy as np
import pandas as pd

from jaxassess.data import outliers as screen
from jaxassess.data.age import AgeData
from jaxassess.data.outliers import Outlier, ScreenedTable
from jaxassess.diagnostics.grade.effects import NOTICEABLE, Effect, Refits
from jaxassess.diagnostics.grade.reasons import Subject, grave
from jaxassess.diagnostics.tables import FITTED_COLUMNS
from jaxassess.engine.labels import Axis
from jaxassess.engine.protocol import has
from jaxassess.engine.types import Data
from jaxassess.findings import Finding
from jaxassess.models.capabilities import LeavesOut

_RECENT_YEARS = 6
_RARE_OF_LATE, _RARE = 3.0, 4.5  # residuals, in robust standard deviations
_UPSETTING = 30
_LEAST_FACTOR = 2.0  # between a value and its prediction
_RUINOUS = 4.0  # the factor by which a slip moves the answer in an unusable fit
_MOST_REFITS, _MOST_TOLD = 16, 3
_CHECK = "Check the input there."


class Suspect(NamedTuple):
    """One that is `observed` is left out, and any other is put at what is expected."""

    outlier: Outlier
    statement: str
    observed: bool

    @property
    def finding(self) -> Finding:
        one, (rows, columns) = self.outlier, np.nonzero(self.outlier.cells)
        axes = ((one.series.time, rows), (one.series.columns, columns))
        facts = {key: [own[i] for i in np.unique(at)] for axis, at in axes for key, own in axis.items()}
        remedy = f"{_CHECK} {'If it cannot be trusted, write NA.' * self.observed}".strip()
        facts = {"table": one.series.fleet or one.series.name, **facts}  # type: ignore[dict-item]
        return Finding("slip", "doubtful", self.statement, remedy, facts=facts)

    @property
    def condition(self) -> str:
        return "Without it" if self.observed else "With what the other data suggest in its place"

    def told(self, outcome: str) -> Finding:
        return replace(self.finding, statement=f"{self.statement} {self.condition}, {outcome}.")


def _tables(fit: Subject) -> list[ScreenedTable]:
    """For data of a user's own kind, those of the model's `inputs` that run by time."""
    found = screen.series_of(fit.data)
    for one in () if found else fit.model.inputs(fit.data):
        axes = [axis for axis in one.labels.axes if set(axis) != {"fleet"}]
        if axes and {"year", "date"} & set(axes[0]) and len(axes) <= 2:
            fleet = next((axis["fleet"][0] for axis in one.labels.axes if "fleet" in axis), one.kind)
            time = {key: own for key, own in axes[0].items() if key != "fleet"}
            values = np.asarray(one.pick(fit.data), dtype=float).reshape(len(next(iter(time.values()))), -1)
            kind = screen.SURVEY if one.kind == "survey" else screen.CATCH
            columns = axes[1] if values.shape[1] > 1 else {}
            found.append(ScreenedTable(fleet, fleet, kind, values, one.pick, time, columns, fleet))
    return found


def _places(axis: Axis, fitted: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """Of these rows along one axis of a table, and -1 where it does not have their labels."""
    places = {labels: at for at, labels in enumerate(zip(*axis.values(), strict=True))}
    labels = zip(*(fitted[key].to_numpy(float, na_value=np.nan)[rows].tolist() for key in axis), strict=True)
    return np.array([places.get(own, -1) for own in labels] if axis else [0] * len(rows), dtype=int)


def _as_fitted(series: ScreenedTable, fitted: pd.DataFrame) -> np.ndarray:
    """The prediction and the residual of each of a table's values that the model fits as it stands."""
    found = np.full((2, *series.values.shape), np.nan)
    keys = [*series.time, *series.columns]
    if series.fleet is None or not {"fleet", *keys} <= set(fitted) or "length" in keys:
        return found
    own = np.flatnonzero(fitted["fleet"].to_numpy() == series.fleet)
    rows, columns = (_places(axis, fitted, own) for axis in (series.time, series.columns))
    observed, *values = (fitted[key].to_numpy(float)[own] for key in FITTED_COLUMNS)
    same = (rows >= 0) & (columns >= 0) & np.isclose(series.values[rows, columns], observed, 1e-6, 0)
    found[:, rows[same], columns[same]] = np.array(values)[:, same]
    return found


def _by_residual(series: ScreenedTable, predicted: np.ndarray, residual: np.ndarray) -> Iterator[Outlier]:
    years = series.years
    if (seen := np.isfinite(residual) & (predicted > 0) & (series.values > 0)).any():
        limit = np.where(years > years[seen.any(1)].max() - _RECENT_YEARS, _RARE_OF_LATE, _RARE)[:, None]
        logs = np.log(np.where(seen, series.values, 1) / np.where(seen, predicted, 1))
        rarity = np.abs(np.where(seen, residual, 0)) / screen.robust_sd(residual[seen]) / limit
        for row, column in np.argwhere((rarity > 1) & (np.abs(logs) > np.log(_LEAST_FACTOR))):
            cells = np.zeros(seen.shape, dtype=bool)
            cells[row, column] = True
            yield Outlier(series, cells, predicted)


def _totals(series: ScreenedTable, fitted: pd.DataFrame) -> np.ndarray:
    """Each year's total, prediction and residual, where a table is fitted as totals and proportions."""
    found = np.full((3, len(series.values), 1), np.nan)
    if {"kind", "age"} <= set(fitted) and "age" in series.columns:
        own = np.flatnonzero((fitted["fleet"].to_numpy() == series.fleet) & fitted["age"].isna().to_numpy())
        rows = _places(series.time, fitted, own)
        found[:, rows[rows >= 0], 0] = [fitted[key].to_numpy(float)[own[rows >= 0]] for key in FITTED_COLUMNS]
    return found


def _by_total(series: ScreenedTable, totals: np.ndarray) -> Iterator[Outlier]:
    for one in _by_residual(replace(series, values=totals[0]), *totals[1:]):
        if (cells := one.cells & (series.values > 0)).any():
            yield Outlier(series, cells, series.values / one.factor)


def _is_borne_out(one: Outlier, predicted: np.ndarray, totals: np.ndarray) -> bool:
    """A run of years rests on one step of a noisy series, so the fit's residuals must step with it."""
    with np.errstate(all="ignore"):
        logs = np.log(np.where(np.isnan(predicted), totals[0] / totals[1], one.series.values / predicted))
    inside, outside = (logs[cells & np.isfinite(logs)] for cells in (one.cells, ~one.cells))
    if one.cells.any(1).sum() == 1 or one.is_gross or not (inside.size and outside.size):
        return True
    share = 1 / 3 if _years_ago(one) else 1 / 6  # a fit can follow most of a step in its last years
    return bool((inside.mean() - outside.mean()) * np.sign(one.factor - 1) > share * one.size)


def _years_ago(one: Outlier) -> float:
    years = one.series.years[(one.series.values > 0).any(1) | one.cells.any(1)]
    return float(years.max() - one.series.years[one.cells.any(1)].max())


def _could_matter(one: Outlier) -> bool:
    """One old value of many reaches the last year only if it is far too large, or inflates an sd."""
    if one.cells.sum() > 1 or not one.series.columns or _years_ago(one) < _RECENT_YEARS:
        return True
    if one.series.kind is screen.SURVEY:
        return one.size > np.log(_UPSETTING)
    row = one.series.values[one.cells.any(1)]
    return one.factor > _UPSETTING / 4 and one.series.values[one.cells].sum() > np.nansum(row) / row.size


def _suspects(fit: Subject, tables: Sequence[ScreenedTable], fitted: pd.DataFrame) -> Iterator[Suspect]:
    for series in tables:
        (predicted, residual), totals = _as_fitted(series, fitted), _totals(series, fitted)
        leavable = series.kind is screen.SURVEY and has(fit.model, LeavesOut)
        apart = (one for one in screen.outliers(series) if _is_borne_out(one, predicted, totals))
        found = [(one, one.described("what its neighbours suggest")) for one in apart]
        found += [(one, f"{one.place} repeats the row before it.") for one in screen.repeats(series)]
        if series.kind is screen.SURVEY and screen.is_constant(series.values):
            whole = Outlier(series, series.values > 0, series.values)
            found = [(whole, f"{series.name} is the same in every year.")] * leavable
        taken = np.any([np.zeros(residual.shape, dtype=bool), *(one.cells for one, _ in found)], axis=0)
        years = (one for one in _by_total(series, totals) if not taken[one.cells.any(1)].any())
        for one in (*_by_residual(series, predicted, np.where(taken, np.nan, residual)), *years):
            found.append((one, one.described("what the other data suggest")))
        for one, statement in (pair for pair in found if _could_matter(pair[0])):
            # A run of years may have its own catchability, and a total would miss one of its ages.
            alone = one.cells.any(1).sum() == 1 and np.isfinite(residual[one.cells]).any()
            yield Suspect(one, statement, bool(leavable and (alone or one.expected is series.values)))


def _without(data: Data, suspects: Sequence[Suspect]) -> Data:
    for one, _, observed in suspects:
        table = np.asarray(one.series.pick(data))
        # Unlike NaN, a negative value in a survey by age never becomes a random effect of its own.
        blank = -1.0 if isinstance(data, AgeData) else np.nan
        changed = np.where(one.cells, blank if observed else one.expected, table.reshape(one.cells.shape))
        data = eqx.tree_at(one.series.pick, data, changed.reshape(table.shape))
    return data


def _likeliest(suspect: Suspect) -> float:
    """The larger a slip, the more cells it has and the later it is, the more it can move the last year."""
    one = suspect.outlier
    return -np.clip(one.size, 1, 7) * np.sqrt(one.cells.sum()) / (1 + _years_ago(one) / 4)


def slips(fit: Subject, fitted: pd.DataFrame, refits: Refits) -> list[Finding]:
    tables = _tables(fit)
    indices = [one.values for one in tables if one.kind is screen.SURVEY and (one.values > 0).any()]
    if indices and all(map(screen.is_constant, indices)) and len(fitted):
        statement = "every index is the same in every year, so none tells how the stock changed."
        remedy = "Check that the indices are no placeholders."
        return [Finding("slip", grave("length" not in fitted), statement, remedy)]
    suspects = sorted(_suspects(fit, tables, fitted), key=_likeliest)
    if not suspects or not fit.followed:
        return []
    if (together := refits.effect(data=_without(fit.data, suspects))) and max(together.factors) < NOTICEABLE:
        return []
    found = list(islice(_culprits(suspects, together, refits, iter(range(_MOST_REFITS))), _MOST_TOLD))
    if found or together is None:
        return found
    if len(suspects) == 1:
        return [together.added_to(suspects[0].finding, suspects[0].condition, "note")]
    return [together.added_to(_several(suspects), "Without them", "note")]


def _culprits(
    group: Sequence[Suspect], effect: Effect | None, refits: Refits, allowance: Iterator[int]
) -> Iterator[Finding]:
    """Those that matter alone, found by halving a group whose `effect` does."""
    if effect and not effect.matters:
        return
    if len(group) > 1:
        for half, _ in zip((group[: len(group) // 2], group[len(group) // 2 :]), allowance, strict=False):
            yield from _culprits(half, refits.effect(data=_without(refits.fit.data, half)), refits, allowance)
    elif effect:
        # A true year class may rule the forecast, so that counts only for a value beyond nature.
        moved = max(effect.factors) if group[0].outlier.is_gross else effect.factors[0]
        yield effect.added_to(group[0].finding, group[0].condition, grave(moved > _RUINOUS))
    elif group[0].outlier.is_gross:
        yield group[0].told("the fit does not converge")


def _several(suspects: Sequence[Suspect]) -> Finding:
    places = "; ".join(suspect.outlier.place for suspect in suspects[:_MOST_TOLD])
    more = f"; and {len(suspects) - _MOST_TOLD} more" * (len(suspects) > _MOST_TOLD)
    return Finding("slip", "note", f"some data stand far from the rest ({places}{more}).", _CHECK)


def behind_a_failure(fit: Subject, refits: Refits) -> list[Finding]:
    """For a fit that did not converge: a slip without which it does."""
    for suspect in sorted(_suspects(fit, _tables(fit), pd.DataFrame()), key=_likeliest)[:_MOST_TOLD]:
        if refits.solved(fit.model, _without(fit.data, [suspect])).converged:
            return [suspect.told("the fit converges")]
    return []
