"""`compare`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.api.assess_parts import retrospective
from jaxassess.api.fit import fit
from jaxassess.api.load import load
from jaxassess.diagnostics import comparison, differences
from jaxassess.diagnostics.refit import counted, failures
from jaxassess.diagnostics.tables import LABELS, SERIES_COLUMNS, TIME_LABELS, headline_names, spoken
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import InputError, Location, listed
from jaxassess.formats.stored.folder import records_in
from jaxassess.results.assessment import Assessment
from jaxassess.results.comparison import Comparison
from jaxassess.results.fit import Fit
from jaxassess.results.search import SearchResult

Result = Fit | Assessment | SearchResult
_FACTS = ("status", "grade", "objective", "n_parameters", "n_observations", "aic")


def is_stored(path: Path) -> bool:
    return path.suffix == ".json" or bool(records_in(path))


def result_at(path: Path, fit_input: Callable[[Path], Fit]) -> Result:
    """A stored result, or else the fit of an input."""
    if not is_stored(path):
        return fit_input(path)
    if not isinstance(saved := load(path), Result):
        raise InputError(f"{path} holds no fit. Give a fit, an assessment, a search or an input.")
    return saved


def _series(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    own = pd.concat([table[table["name"] == name] for name in names])
    return own[["name", *(t for t in TIME_LABELS if t in own and own[t].notna().any()), *SERIES_COLUMNS]]


def _rho(result: Result, peels: int) -> dict[str, float]:
    """An assessment has its own. A model that cannot be peeled has none."""
    own = result if isinstance(result, Fit) else result.fit
    section = result.sections.get("retrospective") if isinstance(result, Assessment) else None
    with suppress(InputError):
        if peels and not (section and section.tables and section["runs"]["peel"].max() == peels):
            section = retrospective(own, peels, replicates=0)
        if peels and section:
            return dict(zip(section["rho"]["name"], section["rho"]["rho"], strict=True))
    return {}


def _obstacle(first: Fit, other: Fit, settings: Sequence[dict[str, str]], changed: pd.DataFrame) -> str:
    """Why two AICs cannot be compared, if they cannot. M is an assumption, unless it is observed."""
    terms = [{*one.components} for one in (first, other)]
    tables = {*changed["table"]} - (set() if "mortality" in str(terms) else {"natural_mortality"})
    if type(first.model).__name__ != type(other.model).__name__:
        return "the models, and so the likelihoods, differ"
    if tables or not differences.same_observations(first.fitted(), other.fitted()):
        return "the data differ"
    if keys := differences.of_the_likelihood(*settings):
        return f"the likelihoods differ in {listed(keys)}"
    marginal = all("laplace" in own for own in terms)  # whatever their random effects, these compare
    return "" if marginal or terms[0] == terms[1] else "the likelihoods have other terms"


def _aic_groups(
    fits: Mapping[str, Fit], settings: Mapping[str, dict[str, str]], values: Mapping[str, pd.DataFrame]
) -> tuple[dict[str, int], list[str]]:
    """Each run's group of comparable AICs, and why there is more than one."""
    groups, firsts, reasons = dict[str, int](), list[str](), dict[str, list[str]]()
    for run, own in fits.items():
        if own.aic is None or not own.converged:
            why = "the objective is not a negative log-likelihood" if own.converged else "the fit failed"
            reasons.setdefault(why, []).append(run)
            continue
        found = [
            _obstacle(
                fits[one], own, (settings[one], settings[run]), differences.changes(values[one], values[run])
            )
            for one in firsts
        ]
        groups[run] = 1 + [*found, ""].index("")
        if all(found):
            firsts.append(run)
        if found and found[0]:
            reasons.setdefault(f"against {firsts[0]}, {found[0]}", []).append(run)
    return groups, [f"The AIC of {listed(runs)} is not comparable: {why}." for why, runs in reasons.items()]


def _in_common(series: Mapping[str, tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Each run against the first, in the last year that all of them have."""
    if not all("year" in own for _, own in series.values()):
        return comparison.side_by_side(series)["runs"]
    ends = pd.concat([own.groupby("name")["year"].max() for _, own in series.values()], axis=1).min(axis=1)
    cut = {run: (status, own[own["year"] <= own["name"].map(ends)]) for run, (status, own) in series.items()}
    return (
        comparison.side_by_side(cut)["runs"] if all(len(own) for _, own in cut.values()) else pd.DataFrame()
    )


def _findings(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    fits, found = tables["fits"], ["No later run converged and ends within the first run's years."]
    if (most := comparison.largest_change(tables["runs"])) is not None:
        found = [f"The last {spoken(most['name'])} differs most from the first run's in {most['run']}, by "]
        found[0] += f"{most['difference']:+.1%}."
    elif len(tables["common"]) and (most := comparison.largest_change(tables["common"])) is not None:
        found = [f"In {most['year']}, {spoken(most['name'])} differs most from the first run's in "]
        found[0] += f"{most['run']}, by {most['difference']:+.1%}."
    for _, own in fits.groupby("aic_group"):
        if len(own) > 1:
            among = "" if len(own) == len(fits) else f" among {listed(list(own['run']))}"
            best, second = own.sort_values("aic").iloc[:2].itertuples()
            found.append(f"The lowest AIC{among} is that of {best.run}, by {second.delta_aic:.2f}.")
    for run, own in tables["data"][tables["data"]["change"] == "revised"].groupby("run", sort=False):
        found.append(f"In {run}, {own['cells'].sum()} value(s) are revised, in {listed(list(own['table']))}.")
    return found


def _residuals(fits: Mapping[str, Fit]) -> pd.DataFrame:
    found = [pd.DataFrame(columns=["run", "fleet", "year", "residual"])]
    for run, own in fits.items():
        if own.converged and {"fleet", "year"} <= set(table := own.fitted()):
            kept = table.dropna(subset=["fleet", "year", "residual"]).assign(run=run)
            found.append(kept[["run", *(label for label in LABELS if label in kept), "residual"]])
    return pd.concat(found[1:] or found, ignore_index=True)


@whole_numbers("peels")
def compare(
    fits: Mapping[str, Result | Location] | Sequence[Result | Location], peels: int = 5
) -> Comparison:
    """Two or more runs side by side, each against the first. A dict gives them names.

    Each of `fits` is a fit of any model, an assessment, a search, or the path of one of these or of an input.
    Mohn's rho takes so many `peels`, or none. It returns a `Section`, with a `verdict`, a `message` and
    `tables` by name, which `save` writes as a report.
    """
    if isinstance(fits, list | tuple):
        fits = {
            str(one) if isinstance(one, str | PathLike) else f"run {n}": one for n, one in enumerate(fits, 1)
        }
    kinds = Fit, Assessment, SearchResult, str, PathLike
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(f, kinds) for f in fits.values()):
        raise InputError("give two or more results of ja.fit, or paths, as a list or as a dict by name.")
    if peels < 0:
        raise InputError(f"peels cannot be {peels}. Give 0 or more.")
    results = {
        str(run): result_at(Path(one), fit) if isinstance(one, str | PathLike) else one
        for run, one in fits.items()
    }
    runs = {run: one if isinstance(one, Fit) else one.fit for run, one in results.items()}
    names = headline_names(set.intersection(*(set(one.estimates()["name"]) for one in runs.values())))
    if not names:
        raise InputError("these fits report no series in common. Compare their estimates() instead.")
    series = {run: (one.status, _series(one.estimates(), names)) for run, one in runs.items()}
    settings = {run: differences.flat_settings(one.model, one.data) for run, one in runs.items()}
    values = {run: differences.values_of(one.model, one.data) for run, one in runs.items()}
    groups, cautions = _aic_groups(runs, settings, values)

    def row(run: str, own: Fit) -> dict[str, Any]:
        last = series[run][1].groupby("name", sort=False).tail(1).set_index("name")
        rho, graded = _rho(results[run], peels), results[run] if isinstance(results[run], Assessment) else own
        least = min(
            (runs[one].aic or 0.0 for one in groups if groups[one] == groups.get(run)), default=np.nan
        )
        return (
            {"run": run, "model": own.model.name}
            | {key: getattr(graded if key == "grade" else own, key) for key in _FACTS}
            | {"delta_aic": (own.aic or 0.0) - least, "aic_group": groups.get(run)}
            | {f"rho_{name}": rho.get(name, np.nan) for name in names}
            | {"year": last["year"].iloc[0] if "year" in last else None}
            | {name: last["estimate"][name] if own.converged else np.nan for name in names}
        )

    tables, first = comparison.side_by_side(series), next(iter(values.values()))
    kinds_of_columns = dict.fromkeys(("n_observations", "aic_group", "year"), "Int64") | {"aic": "float64"}
    tables["fits"] = pd.DataFrame([row(*pair) for pair in runs.items()]).astype(kinds_of_columns)
    tables["common"] = _in_common(series)
    tables["settings"] = differences.settings_table(
        {run: one.model.name for run, one in runs.items()}, settings
    )
    changed = pd.concat([differences.changes(first, own).assign(run=run) for run, own in values.items()])
    tables["data"] = differences.summarised(changed)
    revised = changed[changed["change"] == "revised"].reset_index(drop=True)
    tables["revisions"] = revised[["run", *(name for name in revised if name not in ("run", "change"))]]
    tables["residuals"] = _residuals(runs)
    tables["patterns"] = differences.patterns(tables["residuals"])
    counts = counted([one.status for one in runs.values()])
    findings = [*_findings(tables), *cautions, *filter(None, [failures(counts, "fits").strip()])]
    tables["findings"] = pd.DataFrame({"finding": findings})
    verdict: Any = "info" if set(counts) == {"converged"} else "attention"
    return Comparison("comparison", "Runs side by side", verdict, " ".join(findings), tables, counts)
