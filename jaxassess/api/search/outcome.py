"""What a search found: the best fit, the path to it, and the runners-up."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.advice.forecast.projections import gives_advice
from jaxassess.api.advice import advise
from jaxassess.api.fit import fit_quietly
from jaxassess.diagnostics.search.candidates import Candidate
from jaxassess.diagnostics.search.walk import Walk
from jaxassess.diagnostics.tables import headline_names, number, spoken
from jaxassess.errors import InputError
from jaxassess.results.fit import Fit
from jaxassess.results.search import SearchResult

_SAME = 0.01  # objective
_CLOSE = 4.0  # in the criterion: the data give such a candidate nearly as much support
_RUNNERS_UP = 4


def best_fit(walk: Walk) -> Fit:
    """As a user's refit will be: from the usual starts or, if those miss, from starts in its settings."""
    best, data = walk.journal.current, walk.refitter.data
    model = walk.refitter.model(best.settings)
    fit = fit_quietly(model, data)
    if best.objective is not None and not (fit.converged and fit.objective < best.objective + _SAME):
        starts = {name: {"start": float(f"{value:.6g}")} for name, value in best.values.items()}
        with suppress(InputError):
            other = fit_quietly(model.replace(parameters=starts | dict(model.parameters)), data)
            if (other.converged, -other.objective) > (fit.converged, -fit.objective):
                fit = other
    if np.isfinite(fit.objective):
        best.objective, best.n_parameters, best.grade = fit.objective, fit.n_parameters, fit.grade
        best.size = float(np.ravel(fit.derived[headline_names(fit.derived)[0]])[-1])
    return fit


def _advised_catch(fit: Fit, advice: Mapping[str, Any]) -> float:
    if fit.grade == "unusable":
        return np.nan
    with suppress(InputError):
        for section in advise(fit, None, advice, 0, skip=["reference_points"]):
            if "options" in section.tables and gives_advice(section.tables):
                return float(section["options"]["catch"].iloc[0])
    return np.nan


def _runners_up(walk: Walk, best: Fit, advice: Mapping[str, Any]) -> dict[int, float]:
    """The advice of the best, of the two close candidates that differ most in size, and of the nearest."""
    journal, least = walk.journal, walk.criterion(walk.journal.current)
    others = [one for one in journal.candidates if one.outcome in ("accepted", "not better")]
    others = sorted((one for one in others if one is not journal.current and one.size), key=walk.criterion)
    close = sorted((o for o in others if walk.criterion(o) < least + _CLOSE), key=lambda o: o.size or 0.0)
    found, seen = {journal.current.number: _advised_catch(best, advice)}, [best.objective]
    for one in [*close[:1], *close[-1:], *others][: 2 * _RUNNERS_UP + 2]:
        if len(found) <= _RUNNERS_UP and not np.isclose(seen, one.objective or 0.0, 0, _SAME).any():
            seen.append(one.objective or 0.0)
            if (fit := walk.graded(one)).converged and fit.grade != "unusable":
                found[one.number] = _advised_catch(fit, advice)
    return found


def _table(walk: Walk, size: str) -> pd.DataFrame:
    def row(one: Candidate) -> dict[str, Any]:
        parent = one if one.parent is None else walk.journal.candidates[one.parent]
        fitted = one.objective is not None and parent.objective is not None and one is not parent
        aic = None if one.objective is None else 2 * one.objective + 2 * (one.n_parameters or 0)
        return {
            "candidate": one.number,
            **{key: getattr(one, key) for key in ("parent", "move", "outcome", "grade", "objective")},
            "n_parameters": one.n_parameters,
            "aic": aic,
            **({"bic": walk.criterion(one)} if walk.measure == "bic" else {}),
            "change": walk.criterion(one) - walk.criterion(parent) if fitted else None,
            "predicted": one.predicted,
            size: one.size,
            f"{size}_change_pct": 100 * (one.size / parent.size - 1)
            if fitted and one.size and parent.size
            else None,
        }

    table = pd.DataFrame(map(row, walk.journal.candidates))
    numbers = dict.fromkeys(table.columns[table.columns.get_loc("aic") :], float)
    return table.astype(numbers | {"objective": float, "parent": "Int64", "n_parameters": "Int64"})


def _span(values: pd.Series) -> str:
    low, high = values.min() / values.iloc[0] - 1, values.max() / values.iloc[0] - 1
    return f"from {number(values.min())} to {number(values.max())} ({low:+.1%} to {high:+.1%})"


def _findings(walk: Walk, best: Fit, path: pd.DataFrame, runners: pd.DataFrame, size: str) -> list[str]:
    first, last, measure = path.iloc[0], path.iloc[-1], walk.measure
    found = [f"No move improves on the start, whose {measure.upper()} is {last[measure]:.2f}."]
    if len(path) > 1:
        found = [
            f"In {len(path) - 1} steps the {measure.upper()} goes from {first[measure]:.2f} to "
            f"{last[measure]:.2f}, the parameters from {first['n_parameters']} to {last['n_parameters']}, "
            f"and the last {spoken(size)} from {number(first[size])} to {number(last[size])}."
        ]
    if best.grade == "unusable":
        found.insert(0, f"No usable configuration was found, so do not use this one. {best.grade_reasons[0]}")
    elif not walk.journal.finished:
        found.append("The time ran out with moves left to try. Give more minutes, or go on from its folder.")
    if len(runners) > 1:
        line = f"Among the best and {len(runners) - 1} runners-up, the last {spoken(size)} runs "
        catches = runners["advised_catch"]
        advised = f", and the advised catch {_span(catches)}" if catches.iloc[0] > 0 else ""
        found.append(f"{line}{_span(runners[size])}{advised}.")
    if (runners[measure] < last[measure] - _SAME).any():
        margin = f"no move to it gains the margin of {walk.margin:g}"
        found.append(f"A runner-up has a lower {measure.upper()}, but {margin}.")
    return [*found, "The intervals take the configuration as known, and leave out the choice of it."]


def result_of(
    walk: Walk, best: Fit, options: dict[str, Any], notes: list[str], advice: Mapping[str, Any]
) -> SearchResult:
    journal, size = walk.journal, headline_names(best.derived)[0]
    catches = _runners_up(walk, best, advice) if best.converged else {}
    tried = _table(walk, size)
    path = tried.loc[journal.path].drop(columns=["parent", "outcome"]).reset_index(drop=True)
    runners = tried.loc[
        list(catches), ["candidate", "parent", "move", "grade", "n_parameters", walk.measure, size]
    ]
    runners = runners.assign(advised_catch=list(catches.values())).reset_index(drop=True)
    return SearchResult(
        fit=best,
        options=options,
        finished=journal.finished,
        tested=journal.tested,
        outcomes=dict(Counter(one.outcome for one in journal.candidates)),
        findings=[*_findings(walk, best, path, runners, size), *notes],
        path=path,
        runners_up=runners,
        tried=tried,
    )
