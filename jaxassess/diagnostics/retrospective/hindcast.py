"""Hindcast skill: how well each peel forecasts the next year of each survey, against "no change".

Each peel forecasts the first year of each survey that it has not seen. MASE is the mean absolute error of the
log forecast, over that of repeating the last value seen. SPA carries the last F, M and weights forward, with
geometric mean recruitment. CASA forecasts only a survey, not effort, with the mean of the recruits that it
has seen. Integrated forecasts under the landings that were taken.
"""

import numpy as np
import pandas as pd

from jaxassess.diagnostics.refit import Refitter, counted, failures
from jaxassess.diagnostics.retrospective.peels import Peeled, check_peels, statuses
from jaxassess.diagnostics.section import Section, Verdict
from jaxassess.diagnostics.tables import LABELS, indices_of
from jaxassess.errors import NotApplicable, listed

TITLE = "Hindcast skill"
_FEWEST_FORECASTS = 3


def check(fit: Refitter, fitted: pd.DataFrame) -> None:
    check_peels(fit)
    if indices_of(fitted).empty:
        raise NotApplicable("there is no survey index to forecast.")
    if not (indices_of(fit.forecast)["predicted"] > 0).any():
        raise NotApplicable("the model cannot forecast any of these indices.")


def _points(one: Peeled, observed: pd.DataFrame) -> pd.DataFrame:
    """Each survey's first year that the peel has not seen, beside the last value that it has seen."""
    own = ahead = indices_of(one.forecast)
    if one.peel.ahead:
        ahead = indices_of(one.forecast_from(one.peel.ahead(one.refitter.data)))
    labels = [label for label in LABELS if label in observed and observed[label].notna().any()]
    series = [label for label in ("fleet", "age") if label in labels]
    seen = own[own["observed"].notna()]
    unseen = observed[observed["year"] > observed["fleet"].map(seen.groupby("fleet")["year"].max())]
    unseen = unseen[unseen["year"] > one.peel.last_year]
    targets = unseen[unseen["year"] == unseen.groupby("fleet")["year"].transform("min")]
    naive = seen.groupby(series, dropna=False).tail(1).rename(columns={"observed": "naive"})
    points = targets[[*labels, "observed"]].merge(ahead[[*labels, "predicted"]], on=labels)
    points = points.merge(naive[[*series, "naive"]], on=series)
    return points[points["predicted"] > 0].assign(peel=one.years)[["peel", *points]]


def hindcast(peeled: list[Peeled | None], fitted: pd.DataFrame) -> Section:
    observed, counts = indices_of(fitted), counted(statuses(peeled))
    good = [one for one in peeled if one is not None and one.solution.converged]
    if not good:
        raise NotApplicable("no peel could be fitted.")
    points = pd.concat([_points(one, observed) for one in good], ignore_index=True)
    # After a gap, several peels forecast the same value. The one with the most data stands.
    points = points.drop_duplicates([label for label in LABELS if label in points], ignore_index=True)
    if points.empty:
        raise NotApplicable("no survey that the model can forecast has values in the peeled years.")
    errors = np.log(points[["predicted", "naive"]].div(points["observed"], axis=0)).abs()
    by_fleet = errors.groupby(points["fleet"], sort=False)
    mase = by_fleet["predicted"].mean() / by_fleet["naive"].mean()
    skill = pd.DataFrame({"mase": mase.where(np.isfinite(mase)), "n": by_fleet.size()}).reset_index()
    shown = listed([f"{row.mase:.2f} for '{row.fleet}'" for row in skill.itertuples()])
    poor = [f"'{fleet}'" for fleet in skill["fleet"][~(skill["mase"] < 1)]]
    verdict: Verdict = "pass"
    words = "The model forecasts every survey better than its last value does."
    if poor:
        verdict = "attention"
        words = f"The model forecasts {listed(poor)} no better than the last value does."
    elif len(points) < _FEWEST_FORECASTS:
        verdict, words = "info", f"There are too few forecasts ({len(points)}) to tell the model's skill."
    message = f"{words} MASE is {shown}.{failures(counts, 'peels')}"
    return Section("hindcast", TITLE, verdict, message, {"points": points, "skill": skill}, counts)
