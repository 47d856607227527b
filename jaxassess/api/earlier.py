"""An assessment beside those of earlier years."""

from collections.abc import Sequence

import pandas as pd

from jaxassess.api.load import load
from jaxassess.diagnostics.comparison import side_by_side
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import SERIES_COLUMNS, headline_names, spoken
from jaxassess.errors import InputError, placed
from jaxassess.results.assessment import Assessment
from jaxassess.results.fit import Fit

NAME, _THIS = "earlier_runs", "this run"
_RATES = {"f", "fbar", "exploitation_rate"}
_MOST_CARRIED = 4  # of the runs that an earlier assessment was itself compared with


def _series(fit: Fit) -> pd.DataFrame:
    table = (
        fit.estimates().reindex(columns=["name", "year", *SERIES_COLUMNS]).dropna(subset=["year", "estimate"])
    )
    available = set(table["name"])
    names = dict.fromkeys([*headline_names(available), *sorted(_RATES & available)])
    return pd.concat([table[:0], *(table[table["name"] == name] for name in names)], ignore_index=True)


def earlier_series(folders: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Each saved run's series by its name, and then those of the runs that it was compared with."""
    runs: dict[str, pd.DataFrame] = {}
    carried: dict[str, pd.DataFrame] = {}
    for folder in folders:
        with placed("assess.earlier"):
            saved = load(folder)
            fit = saved.fit if isinstance(saved, Assessment) else saved
            if not isinstance(fit, Fit) or not fit.converged or (series := _series(fit)).empty:
                raise InputError(
                    f"{folder} holds no converged fit by year. Give the folder of an earlier assessment."
                )
        sections = saved.sections if isinstance(saved, Assessment) else {}
        label = f"to {series['year'].max()}"
        if isinstance(saved, Assessment) and "risk" in sections["projections"].tables:
            label = str(
                (saved.options.get("stock") or {}).get("year", sections["projections"]["risk"]["year"][0])
            )
            forecast = series["year"] >= sections["projections"]["risk"]["year"][0]
            series = series[~(forecast & series["name"].isin(_RATES))]  # an F that no catch has informed
        runs[label if label not in runs else f"{label} ({len(runs) + 1})"] = series
        if NAME in sections:
            older = list(sections[NAME]["series"].groupby("run", sort=False))[1 : 1 + _MOST_CARRIED]
            carried |= {run: rows.drop(columns="run") for run, rows in older}
    return runs | {run: series for run, series in carried.items() if run not in runs}


def earlier_runs(fit: Fit, earlier: dict[str, pd.DataFrame]) -> Section:
    tables = side_by_side(
        {run: ("converged", series) for run, series in {_THIS: _series(fit), **earlier}.items()}
    )
    last = tables["runs"][tables["runs"]["run"] == next(iter(earlier))].dropna(subset="difference")
    changes = [
        f"{spoken(row.name)} in {row.year} by {1 / (1 + row.difference) - 1:+.0%}"
        for row in last.itertuples()
    ]
    message = f"This run revises the last values of the run '{next(iter(earlier))}': {', '.join(changes)}."
    return Section(
        NAME, "Earlier runs", "info", message if changes else "They share no year with this run.", tables
    )
