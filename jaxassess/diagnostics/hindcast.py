"""Hindcast skill: how well each peel forecasts the next year of each survey, against "no change"."""

import numpy as np
import pandas as pd

from jaxassess.diagnostics.refit import counted, failures
from jaxassess.diagnostics.retrospective import Peeled, statuses
from jaxassess.diagnostics.review import listed
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import LABELS, forecast_table, indices_of
from jaxassess.errors import NotApplicable

TITLE = "Hindcast skill"


def _points(one: Peeled, observed: pd.DataFrame) -> pd.DataFrame:
    """Each survey's first year that the peel has not seen, beside the last value that it has seen."""
    model = one.peel.model.specialised(one.data)
    if (forecast := indices_of(forecast_table(model, one.solution.params, one.data))).empty:
        raise NotApplicable("the model cannot forecast its surveys.")
    own = ahead = one.relabelled(forecast)
    if one.peel.ahead:
        ahead = indices_of(forecast_table(model, one.solution.params, one.peel.ahead(one.refitter.data)))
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
    if observed.empty or not good:
        raise NotApplicable(
            "there is no survey index to forecast." if observed.empty else "no peel could be fitted."
        )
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
    verdict = "The model forecasts every survey better than its last value does."
    if poor:
        verdict = f"The model forecasts {listed(poor)} no better than the last value does."
    return Section(
        "hindcast",
        TITLE,
        "attention" if poor else "pass",
        f"{verdict} MASE is {shown}.{failures(counts, 'peels')}",
        {"points": points, "skill": skill},
        counts,
    )
