"""What an assessment's diagnostics and advice add to the grade of its fit.

A dozen checks at 5% each would make half of all good stocks doubtful. So a part may need attention and not
lower the grade, which asks for a finding that is both large and hardly to be explained by chance.

The limits:

- The first catch option, over the largest past catch. Doubtful: above 8. Unusable: above 30.
- Mohn's rho of size or F. Doubtful: outside −0.15 to 0.20, and either outside its range by chance or a factor
  of 1.5. That of F counts only if the size's is beyond chance too. Unusable: the size's rho and its median
  peel are both off by a factor of 2.
- Peels. Doubtful: over half fail.
- Jitters and profiles. Doubtful: they find a better optimum, or one that competes. Unusable: a jitter ends
  1.92 lower, outside the fit's interval.
- Self-tests of the last size. Doubtful: the median bias is clearly over 10%, the coverage is clearly under
  85%, or 20% of refits fail. Unusable: the bias is twofold, or half fail.
- Leaving out a survey, or freeing the oldest age. Doubtful: the last size moves by a factor of 1.25 (for the
  oldest age, 2), and by 3 standard errors of the difference.
- Runs tests. Doubtful: they fail at 0.5%, over all series.
- Hindcast. Doubtful: every survey's MASE is above 1 + 2/√n, for n forecasts.
- The profile of an assumed value. Doubtful: it is rejected at 0.1%.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from jaxassess.diagnostics.grade.indices import correlated_ages
from jaxassess.diagnostics.grade.reasons import SIZES, Subject, grave
from jaxassess.diagnostics.grade.solution import SECOND_OPTIMUM
from jaxassess.diagnostics.optima import competing, last_intervals
from jaxassess.diagnostics.residuals.series import not_random
from jaxassess.diagnostics.retrospective.rho import USUAL_LIMITS, beyond_usual
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import number, spoken
from jaxassess.errors import listed
from jaxassess.findings import Finding, Severity

Found = Iterator[Finding]
_RARE = 0.005
_REJECTING_RISE = 5.4  # half the 99.9% point of chi-squared
_OVER_RECORD = (
    2,
    8,
    30,
)  # for a note, for doubtful and for unusable; a giant year class can bear a record catch


def _beyond(change: float, factor: float) -> bool:
    return bool(1 + change > factor or 1 + change < 1 / factor)


def _retrospective(fit: Subject, section: Section) -> Found:
    """By the stock's size, which is the first series, or by its F where the size's rho bears that out."""
    table, runs = section["rho"], section["runs"]
    if (fitted := table["peels"].iloc[0]) < (peels := runs["peel"].nunique()) / 2:
        statement = f"only {fitted} of {peels} peels could be fitted, so the fit hangs on its last years."
        yield fit.finding("imprecise", "doubtful", statement)
    size = table.iloc[0]
    for row in table[table["name"] != "recruitment"][: None if size["outside"] else 1].itertuples():
        by_chance = row.lower <= row.rho <= row.upper
        if beyond_usual(row.rho) and (not by_chance or _beyond(row.rho, 1.5)):
            statement = (
                f"Mohn's rho for {spoken(row.name)} is {row.rho:.2f}, outside the usual limits of "
                f"{USUAL_LIMITS[0]:.2f} to {USUAL_LIMITS[1]:.2f}: as years were added, its estimates were "
                f"revised {'down' if row.rho > 0 else 'up'}."
            )
            if row.name != size["name"]:
                statement += f" For {spoken(size['name'])} it is {size['rho']:.2f}."
            typical = runs["difference"][runs["name"] == row.name].median()  # one wild peel is no pattern
            is_grave = row.name in SIZES and _beyond(row.rho, 2) and _beyond(typical, 2)
            yield fit.finding("retrospective", grave(is_grave), statement)
            return


def _hindcast(fit: Subject, section: Section) -> Found:
    skill = section["skill"].sort_values("mase")
    if (best := skill["mase"].min()) > 1 + 2 / np.sqrt(skill["n"].sum()):
        statement = (
            f"the model forecasts every survey worse than its last value does (MASE {best:.2f} at best)."
        )
        yield fit.finding("retrospective", "doubtful", statement)


def _residuals(fit: Subject, section: Section) -> Found:
    if "correlation" in section.tables:
        yield from correlated_ages(fit, section["correlation"])
    if not_random(runs := section["runs"], _RARE):
        failed = runs[~runs["passed"]].sort_values("p_value")
        fleets = [f"'{fleet}'" for fleet in failed["fleet"].unique()]
        statement = (
            f"the residuals of {listed(fleets)} keep one sign for years, far more than chance explains."
        )
        yield fit.finding("residuals", "doubtful", statement, str(failed["fleet"].iloc[0]))


def _jitter(fit: Subject, section: Section) -> Found:
    runs = section["runs"]
    intervals = last_intervals(fit.estimates, list(runs))
    if (gain := -runs["change"].min()) > 0.01:
        best = runs.loc[runs["change"].idxmin()]
        moved = any(best[name] < lower or best[name] > upper for name, (lower, upper) in intervals.items())
        statement = f"another start ends {gain:.2g} below the fit's objective, so the fit is not the best."
        is_grave = moved and gain > 1.92
        yield Finding("optima", grave(is_grave), statement, f"Try --set 'starts={len(runs)}'.")
    elif second := competing(runs, intervals):
        yield Finding("optima", "doubtful", second, SECOND_OPTIMUM)


def _discordant(section: Section, factor: float) -> pd.DataFrame:
    """The runs whose last size is off by `factor`, and by three errors of the difference (Hausman's)."""
    runs, series = section["runs"], section["series"]
    runs = runs[runs["name"] == runs["name"].iloc[0]].set_index("run")
    last = series[series["name"] == runs["name"].iloc[0]].groupby("run").tail(1).set_index("run")
    with np.errstate(all="ignore"):
        variance = (np.log(last["upper"] / last["estimate"]) / 1.96) ** 2
        own = variance.iloc[0]
        errors = np.log1p(runs["difference"]).abs() / np.sqrt(np.maximum(variance - own, own))
    far = (errors.reindex(runs.index) > 3) & runs["difference"].map(lambda change: _beyond(change, factor))
    return runs[far].reset_index().sort_values("difference", key=abs, ascending=False)


def _moves(row: pd.Series) -> str:
    return f"the last {spoken(row['name'])} changes by {row['difference']:+.0%} {row['run']}"


def _leave_out(fit: Subject, section: Section) -> Found:
    if len(far := _discordant(section, 1.25)):
        fleet = far["run"].iloc[0].removeprefix("without '").removesuffix("'")
        yield fit.finding("index", "doubtful", f"{_moves(far.iloc[0])}, so the data sets disagree.", fleet)


def _oldest_age(fit: Subject, section: Section) -> Found:
    """Errors in the catches alone move the free model's stock by a third, so the limit is wide."""
    if len(far := _discordant(section, 2)):
        remedy = "Compare fits with other values of oldest_ages and oldest_ratio."
        yield Finding(
            "oldest_age", "doubtful", f"{_moves(far.iloc[0])}, so it rests on the oldest age's F.", remedy
        )


def _profiles(fit: Subject, section: Section) -> Found:
    for row in section.tables.get("intervals", pd.DataFrame()).itertuples():
        own = section["points"][section["points"]["parameter"] == row.parameter].dropna(subset="change")
        rise = np.interp(row.fitted, own["value"], own["change"], np.nan, np.nan) if len(own) else np.nan
        if not row.estimated and rise > _REJECTING_RISE:
            side = "higher" if row.best > row.fitted else "lower"
            yield Finding(
                "profile",
                "doubtful",
                f"The data reject the assumed {row.parameter} of {row.fitted:.3g}: the objective is "
                f"{rise:.1f} lower at {row.best:.3g}.",
                f"Compare a fit with a {side} value, though other faults of the model can look the same.",
            )


def _self_test(fit: Subject, section: Section) -> Found:
    summary, tried = section["summary"], sum(section.status_counts.values())
    if (failed := 1 - section.status_counts.get("converged", 0) / tried) > 0.2:
        statement = f"{failed:.0%} of the refits to data simulated from the fit failed."
        yield fit.finding("imprecise", grave(failed > 0.5), statement)
    for row in summary[summary["name"].isin(fit.followed[:1]) & (summary["n"] > 1)].tail(1).itertuples():
        bias, error = row.median_bias_pct, getattr(row, "median_mcse", np.nan)
        biased = abs(bias) > np.fmin(10 + 2 * error, 25)
        if biased or row.coverage_pct < 85 - 2 * np.sqrt(85 * 15 / row.n):
            statement = (
                f"in replicates simulated from the fit, the last {spoken(row.name)} has a median bias of "
                f"{bias:+.0f}%, and its 95% interval holds the truth in {row.coverage_pct:.0f}% of them."
            )
            yield fit.finding("imprecise", grave(_beyond(bias / 100, 2)), statement)


def _projections(fit: Subject, section: Section) -> Found:
    advised, past = section["options"].iloc[0], section.tables.get("past")
    catches = fit.model.reported_catches(fit.values, fit.data) if past is None else past["catch"]
    record = pd.Series([] if catches is None else np.ravel(catches), dtype=float).max()
    if record > 0 and (times := advised["catch"] / record) > _OVER_RECORD[0]:
        statement = (
            f"the catch for {advised['year']} under {advised['option']}, {number(advised['catch'])}, is "
            f"{number(times)} times the largest ever taken, so no data show that the stock can bear it."
        )
        remedy = (
            "Check the size of the stock, and give a target F that you trust as the advice's option fmsy."
        )
        severity: Severity = grave(times > _OVER_RECORD[2]) if times > _OVER_RECORD[1] else "note"
        yield Finding("advice", severity, statement, remedy)


_CHECKS: dict[str, Callable[[Subject, Section], Found]] = {
    "projections": _projections,
    "retrospective": _retrospective,
    "jitter": _jitter,
    "self_test": _self_test,
    "full_self_test": _self_test,
    "leave_out": _leave_out,
    "oldest_age": _oldest_age,
    "residuals": _residuals,
    "hindcast": _hindcast,
    "profiles": _profiles,
}


def findings_of_sections(fit: Subject, sections: Mapping[str, Section]) -> list[Finding]:
    """From their tables alone, so that a stored assessment that has no grade can be given one."""
    made = {name: section for name, section in sections.items() if section.tables}
    found = [one for name, check in _CHECKS.items() if name in made for one in check(fit, made[name])]
    return [
        *found,
        *(Finding.of(one, name) for name, section in sections.items() for one in section.concerns),
    ]
