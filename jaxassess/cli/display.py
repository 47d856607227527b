"""How the terminal shows each result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.cli.terminal import number, print_json, say, show_table, warnings
from jaxassess.diagnostics.grade.headline import headline
from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import headline_names, headlines, row_name
from jaxassess.montecarlo.study import Exhibit
from jaxassess.results.assessment import Assessment
from jaxassess.results.fit import Fit
from jaxassess.results.fit_store import summary
from jaxassess.results.search import SearchResult
from jaxassess.results.study import StudyResult, exhibits

_GRADE_STYLES = {"sound": "bold green", "doubtful": "bold yellow", "unusable": "bold red"}
_TWO_DECIMALS = ("objective", "aic", "bic", "delta_aic", "change")
_MOST_OPTIMA = 3


def _fixed(value: float) -> str:
    return f"{value:.1f}" if math.isfinite(value) else "-"


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def _optima(optima: pd.DataFrame) -> None:
    for row in optima[1 : _MOST_OPTIMA + 1].to_dict("records"):
        values = [f"{name} {number(row[name])}" for name in optima.columns[3:6]]
        say(f"{row['starts']} ended at another, {row['change']:.3g} higher: {', '.join(values)}.")


def fit(result: Fit, truth: Mapping[str, np.ndarray] | None = None, grade: Grade | None = None) -> None:
    """`grade` takes the place of the fit's own."""
    grade = grade or result._grade
    say(f"{grade.heading}.", style=_GRADE_STYLES[grade.word])
    say(*(f"- {reason}" for reason in grade.lines), "")
    head = f"{type(result.model).__name__}: {result.status}."
    if result.n_observations:
        head += f" {result.n_observations} observations, {result.n_parameters} parameters,"
        head += f" objective {result.objective:.6g}, gradient {result.max_gradient:.0e}."
        head += "" if result.aic is None else f" AIC {result.aic:.2f}."
    say(head)
    if len(result.components) > 1:
        parts = (f"{name} {value:.6g}" for name, value in result.components.items())
        say(f"Objective by component: {', '.join(parts)}.")
    if result.model.starts > 1:
        say(f"{result.starts['best']} of {result.starts['tried']} starts reached the best optimum.")
        _optima(result.optima)
    if result.configuration:
        say(f"Configuration file: {result.configuration}.")
    say(*result.model.outline(result.data))
    listed = [name for name in result.params if not truth or name in truth]
    shown = headlines(result.estimates(), listed, measures_of_fit=not truth)
    columns: dict[str, Any] = {"": [row_name(row) for _, row in shown.iterrows()]}
    if truth:
        columns["truth"] = [
            number(np.ravel(truth[name])[-1]) if name in truth else "" for name in shown["name"]
        ]
    columns["estimate"] = shown["estimate"].map(number)
    if shown["se"].notna().any():
        intervals = shown["lower"].map(number) + " to " + shown["upper"].map(number)
        columns["95% interval"] = intervals.where(shown["se"].notna(), "-")
    if shown["note"].notna().any():
        columns["note"] = shown["note"].fillna("")
    if result.bootstrap:
        spread = headlines(result.bootstrap.summary, listed, measures_of_fit=not truth)
        columns |= {f"{name} %": spread[f"{name}_pct"].map(_fixed) for name in ("bias", "coverage")}
    show_table(list(columns), zip(*columns.values(), strict=True))
    if result.m_sensitivity is not None:
        _m_sensitivity(result.m_sensitivity)
    if result.bootstrap:
        say(
            f"Bias and coverage are from {result.bootstrap.replicates:,} replicates of this fit: "
            f"{_counts(result.bootstrap.status_counts)}."
        )


def assessment(result: Assessment) -> None:
    fit(result.fit, grade=result._grade)
    for section in (headline(result._grade, one) for one in result.sections.values()):
        say(f"[{section.verdict}] {section.title}. {section.message}")


def _exhibit(exhibit: Exhibit, rows: pd.DataFrame) -> None:
    def cell(row: Any) -> str:
        error = f" ±{row.mcse:.{exhibit.printed}f}" if row.mcse > 0 else ""
        paper = f" ({row.published:g})" if math.isfinite(row.published) else ""
        return (f"{row.value:.{exhibit.printed}f}" if math.isfinite(row.value) else "-") + error + paper

    heading = rows["estimator"]
    if exhibit.columns:
        heading = f"{exhibit.columns} " + rows[exhibit.columns].astype(str) + "\n" + heading
    cells = rows.assign(cell=[cell(row) for row in rows.itertuples()], heading=heading)
    down = [by for by in (exhibit.rows, exhibit.x) if by not in (None, "estimator")] or ["measure"]
    wide = cells.pivot_table("cell", down, "heading", aggfunc="first", sort=False).reset_index().fillna("")
    wide = wide.sort_values(exhibit.rows, kind="stable") if exhibit.rows else wide
    show_table(list(wide.columns), wide.to_numpy(), exhibit.titled(rows))


def study(result: StudyResult) -> None:
    printed = [(exhibit, rows) for exhibit, rows in exhibits(result) if exhibit.printed is not None]
    for exhibit, rows in printed:
        _exhibit(exhibit, rows)
    if printed:
        say(
            "Cells hold a value ± any Monte Carlo error (the paper's value). A heading's last line is "
            "the estimator."
        )
    say(f"{result.fits:,} fits in {result.seconds:.0f} s: {_counts(result.status_counts)}.")
    say(*result.findings)


def replayed(fits: Mapping[str, Fit], truth: Mapping[str, Any], json: bool) -> None:
    if json:
        print_json({"truth": truth, "fits": {name: summary(one) for name, one in fits.items()}})
        return
    for name, one in fits.items():
        say(f"Estimator {name}")
        warnings(one.warnings)
        true = {key: value for key, value in truth.items() if key not in one.params or np.ndim(value) == 0}
        # The table has each series' last value, which must be of the same year on both sides.
        unlike = [key for key in true if key in one.derived and np.size(true[key]) != one.derived[key].size]
        fit(one, true | dict.fromkeys(unlike, np.array(np.nan)))
        if set(unlike) & set(headline_names(one.derived)):
            say("The truth has other years than this estimator, so it is left out here. --json gives both.")


def _m_sensitivity(table: pd.DataFrame) -> None:
    rows = []
    for (name, measure), runs in table.groupby(["name", "measure"], sort=False):
        values = [
            number(v) if status == "converged" else status
            for v, status in zip(runs["value"], runs["status"], strict=True)
        ]
        rows.append([f"{name} {measure}", *values, number(runs["derivative"].iloc[1])])
    show_table(["", "M - 50%", "M", "M + 50%", "d / d log M"], rows, "How the trends move with M")


def posterior(table: pd.DataFrame) -> None:
    rows = []
    for _, row in table.iterrows():
        mode, median, lower, upper, r_hat = map(number, row[["mode", "median", "lower", "upper", "r_hat"]])
        rows.append([row_name(row), mode, median, f"{lower} to {upper}", r_hat, number(row["ess_bulk"], 2)])
    show_table(["", "mode", "median", "middle 95%", "R-hat", "effective size"], rows)


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    def cell(name: str, value: Any) -> str:
        if pd.isna(value) or not isinstance(value, float):
            return "-" if pd.isna(value) else str(value)
        return f"{value:.2f}" if name in _TWO_DECIMALS or name.startswith("rho") else number(value)

    return pd.DataFrame({name: [cell(name, v) for v in own.astype(object)] for name, own in table.items()})


def _show_frame(table: pd.DataFrame, title: str) -> None:
    if len(table):
        show_table(list(table.columns), _cells(table).to_numpy(), title)


def comparison(section: Section) -> None:
    cells = _cells(section["fits"].dropna(axis=1, how="all")).set_index("run")
    last = cells.loc[:, "year":].columns if "year" in cells else ()
    rows = ([f"last {name}" if name in last else name, *own] for name, own in cells.items())
    show_table(["", *cells.index], rows)
    _show_frame(section["settings"], "Settings that differ")
    _show_frame(section["data"], "Data that differ from the first run's")
    say(*section["findings"]["finding"])


def search(result: SearchResult) -> None:
    _show_frame(result.path.drop(columns=["candidate", "grade", "objective", "predicted"]), "The path")
    _show_frame(result.runners_up, "The best, and the runners-up")
    _show_frame(result.coverage, "Coverage of 95% intervals")
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in result.outcomes.items())
    say(f"{result.candidates} candidates in {result.seconds:.0f} s: {outcomes}.", *result.findings)
    say(f"The best fit is {result.fit.grade}.", *result.fit.grade_reasons)
