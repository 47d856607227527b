"""Retrospective peels, Mohn's rho, and the range of rho that the fitted model gives by chance."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.refit import Refitter, counted, failures
from jaxassess.diagnostics.retrospective.peels import Peeled, statuses
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import spoken
from jaxassess.engine.batch.replicates import repeated, rows_of
from jaxassess.engine.labels import Quantity
from jaxassess.engine.solution import Solution
from jaxassess.errors import NotApplicable, spans

TITLE = "Retrospective pattern"
USUAL_LIMITS = (-0.15, 0.20)
_TELLING_RANGE = (-0.5, 1.0)  # a range by chance beyond this would hide a twofold error
_FEWEST_REPLICATES = 20


def _last_by(quantity: Quantity, year: int) -> int:
    """The place of the last element of this year."""
    return max(i for i, labels in enumerate(quantity.labels()) if labels["year"] <= year)


def _ends(fit: Refitter, one: Peeled, full: Solution, cut: Solution) -> dict[str, Float[np.ndarray, "2 fit"]]:
    """The peel's estimates of its own last year and the full fit's, for batches of each."""
    own, whole = one.refitter.labels(one.solution), fit.labels(fit.solution)
    year, peeled, unpeeled = one.peel.last_year, fit.values(cut), fit.values(full)
    return {
        name: np.array(
            [
                peeled[name][:, _last_by(own[name], year + one.peel.shift)],
                unpeeled[name][:, _last_by(whole[name], year)],
            ]
        )
        for name in fit.names
    }


def _by_chance(fit: Refitter, peeled: list[Peeled], replicates: int, seed: int) -> dict[str, np.ndarray]:
    """Rho for each replicate, over the same peels. It is NaN where any of its fits failed."""
    try:
        batch, full = fit.simulated(replicates, seed), fit.refitted(replicates, seed)
    except NotApplicable:
        return {}
    ends = []
    own = cache(lambda: np.array([fit.flat(rows_of(full.params, row)) for row in range(replicates)]))
    for one in peeled:
        masked = one.refitter.layout == fit.layout and not one.peel.shift
        start = one.refitter.warm_start(fit.solution if masked else one.solution)
        if masked and fit.follows_parent:  # nearer still is each replicate's own fit to all its years
            start = np.where(full.converged[:, None], own(), start)
        parent = fit.solution if masked else None
        cut = one.refitter.run(one.peel.cut(batch), start, errors=False, reweight=True, parent=parent)
        ends.append(_ends(fit, one, full, cut))
    return {name: np.mean([_difference(*end[name]) for end in ends], axis=0) for name in fit.names}


def _difference(estimate: Any, full: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(full != 0, estimate / full - 1, np.nan)


def _lost_fleets(fit: Refitter, peeled: list[Peeled]) -> dict[str, list[int]]:
    """For each fleet that began late, the peels that have none of it."""

    def fleets(table: pd.DataFrame) -> list[str]:
        return list(table["fleet"][table["observed"].notna()].unique()) if "fleet" in table else []

    lost = {
        fleet: [one.years for one in peeled if fleet not in fleets(one.forecast)]
        for fleet in fleets(fit.forecast)
    }
    return {str(fleet): peels for fleet, peels in lost.items() if peels}


def retrospective(fit: Refitter, peeled: list[Peeled | None], replicates: int, seed: int) -> Section:
    good = [one for one in peeled if one is not None and one.solution.converged]
    whole = fit.series(fit.solution)
    series, runs = [whole.assign(peel=0)], []
    first_years = whole.groupby("name")["year"].min()
    for one in good:
        own = one.relabelled(one.refitter.series(one.solution))
        kept = (own["year"] >= own["name"].map(first_years)) & (own["year"] <= one.peel.last_year)
        series.append(own[kept].assign(peel=one.years))
    for years, (tried, status) in enumerate(zip(peeled, statuses(peeled), strict=True), 1):
        ends = tried and _ends(fit, tried, repeated(fit.solution, 1), repeated(tried.solution, 1))
        for name in fit.names:
            estimate, full = ends[name][:, 0] if ends else (np.nan, np.nan)
            labels = {
                "peel": years,
                "last_year": tried and tried.peel.last_year,
                "status": status,
                "name": name,
            }
            runs.append(
                labels
                | {"estimate": estimate, "full": full, "difference": float(_difference(estimate, full))}
            )
    table, lost = pd.DataFrame(runs).astype({"last_year": "Int64"}), _lost_fleets(fit, good)
    table["without"] = [", ".join(f for f, peels in lost.items() if peel in peels) for peel in table["peel"]]
    chance = _by_chance(fit, good, replicates, seed) if good and replicates else {}
    rho = pd.DataFrame(
        [
            _rho(name, table["difference"][table["name"] == name], chance.get(name, np.zeros(0)))
            for name in fit.names
        ]
    )
    counts = counted(statuses(peeled))
    message, worrying = _judged(rho, replicates if chance else 0)
    for fleet, peels in lost.items():
        which = f"Peels {spans(peels)} have" if len(peels) > 1 else f"Peel {peels[0]} has"
        message += f" {which} no values from '{fleet}'."
    return Section(
        "retrospective",
        TITLE,
        "attention" if worrying or len(good) < len(peeled) else "pass",
        message + failures(counts, "peels"),
        {"series": pd.concat(series, ignore_index=True)[["peel", *whole]], "runs": table, "rho": rho},
        counts,
    )


def _rho(name: str, differences: pd.Series, chance: Float[np.ndarray, " replicate"]) -> dict[str, object]:
    rho, chance = differences.mean(), chance[np.isfinite(chance)]
    lower, upper = (
        np.quantile(chance, [0.025, 0.975]) if len(chance) >= _FEWEST_REPLICATES else (np.nan, np.nan)
    )
    outside = bool(rho < lower - 1e-6 or rho > upper + 1e-6)
    limits: dict[str, object] = {"lower": lower, "upper": upper, "n": len(chance), "outside": outside}
    limits |= dict(zip(("usual_lower", "usual_upper"), USUAL_LIMITS, strict=True))
    flagged = outside or beyond_usual(rho)
    return {"name": name, "rho": rho, "peels": int(differences.count()), **limits, "flagged": flagged}


def beyond_usual(rho: float) -> bool:
    return bool(rho < USUAL_LIMITS[0] or rho > USUAL_LIMITS[1])


def _against_limits(row: Any) -> str:
    ranges = [(beyond_usual(row.rho), "the usual limits", *USUAL_LIMITS)]
    if not np.isnan(row.lower):
        ranges.append((row.outside, "the range by chance", row.lower, row.upper))
    words = [f"{'outside' if out else 'within'} {name} ({a:.2f} to {b:.2f})" for out, name, a, b in ranges]
    joint = " and " if ranges[0][0] == ranges[-1][0] else " but "
    return f"{row.rho:.2f} for {spoken(row.name)}, {joint.join(words)}"


def _judged(rho: pd.DataFrame, replicates: int) -> tuple[str, bool]:
    """By the stock's size and F. The last recruitment is too uncertain to judge by."""
    judged = rho[(rho["name"] != "recruitment") & rho["rho"].notna()]
    if judged.empty:
        return "No peel could be fitted, so there is no rho.", True
    message = f"Mohn's rho is {'. It is '.join(map(_against_limits, judged.itertuples()))}."
    if blind := ((judged["lower"] < _TELLING_RANGE[0]) | (judged["upper"] > _TELLING_RANGE[1])).any():
        message += (
            " Chance alone gives so wide a range that the peels cannot tell whether there is a pattern."
        )
    if lost := replicates - judged["n"].min():
        message += f" The range leaves out {lost:,} of {replicates:,} replicates, in which a fit failed."
    return message, bool(blind or judged["flagged"].any())
