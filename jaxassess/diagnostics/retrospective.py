"""Retrospective peels, Mohn's rho, and the range of rho that the fitted model gives by chance."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.refit import Refitter, counted, failures, repeated, rows, status_of
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import spoken
from jaxassess.engine.labels import Quantity
from jaxassess.engine.solution import Solution
from jaxassess.engine.types import Data
from jaxassess.errors import InputError, NotApplicable
from jaxassess.models.capabilities import Peel

TITLE = "Retrospective pattern"
_RULE_OF_THUMB = (-0.15, 0.20)  # for want of replicates
_FEWEST_REPLICATES = 20


class Peeled(NamedTuple):
    """One peel of the real data, and its fit."""

    years: int
    peel: Peel
    refitter: Refitter
    data: Data
    solution: Solution

    def relabelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(year=table["year"] - self.peel.shift)


def fit_peels(fit: Refitter, peels: int) -> list[Peeled | None]:
    """None for a peel that leaves too few data for a fit."""

    def one(years: int) -> Peeled | None:
        try:
            peel = fit.model.peel(fit.data, years)
            data = rows(peel.cut(repeated(fit.data, 1)), 0)
            refitter = fit.under(peel.model, data)
            return Peeled(years, peel, refitter, data, refitter.best(data))
        except NotApplicable:
            raise
        except InputError:
            return None

    return [one(years) for years in range(1, peels + 1)]


def statuses(peeled: list[Peeled | None]) -> list[str]:
    return ["too_few_data" if one is None else status_of(one.solution) for one in peeled]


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
    for one in peeled:
        masked = one.refitter.layout == fit.layout and not one.peel.shift
        start = one.refitter.warm_start(fit.solution if masked else one.solution)
        ends.append(_ends(fit, one, full, one.refitter.run(one.peel.cut(batch), start)))
    return {name: np.mean([_difference(*end[name]) for end in ends], axis=0) for name in fit.names}


def _difference(estimate: Any, full: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(full != 0, estimate / full - 1, np.nan)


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
    table = pd.DataFrame(runs).astype({"last_year": "Int64"})
    chance = _by_chance(fit, good, replicates, seed) if good and replicates else {}
    rho = pd.DataFrame(
        [
            _rho(name, table["difference"][table["name"] == name], chance.get(name, np.zeros(0)))
            for name in fit.names
        ]
    )
    counts = counted(statuses(peeled))
    message, worrying = _judged(rho, replicates if chance else 0)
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
    limits = {"lower": lower, "upper": upper, "n": len(chance), "outside": outside}
    return {"name": name, "rho": rho, "peels": int(differences.count()), **limits}


def _judged(rho: pd.DataFrame, replicates: int) -> tuple[str, bool]:
    """By the stock's size and F. The last recruitment is too uncertain to judge by."""
    judged = rho[(rho["name"] != "recruitment") & rho["rho"].notna()]
    if judged.empty:
        return "No peel could be fitted, so there is no rho.", True
    parts, worrying = [], False
    for row in judged.itertuples():
        if np.isnan(row.lower):
            (lower, upper), basis = _RULE_OF_THUMB, "the usual limits"
            outside = not lower <= row.rho <= upper
        else:
            lower, upper, outside, basis = row.lower, row.upper, row.outside, "the range by chance"
        side = "outside" if outside else "within"
        parts.append(f"{row.rho:.2f} for {spoken(row.name)}, {side} {basis} ({lower:.2f} to {upper:.2f})")
        worrying |= outside
    lost = replicates - judged["n"].min()
    note = (
        f" The range leaves out {lost:,} of {replicates:,} replicates, in which a fit failed." if lost else ""
    )
    return f"Mohn's rho is {', and '.join(parts)}.{note}", worrying
