"""Signs, in a length model's residuals, that the fishery changed in a way that the model does not allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxassess.data.length import LengthData
from jaxassess.dynamics.composition import TRACE
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.types import Named
from jaxassess.errors import listed, spans
from jaxassess.findings import Finding, in_table
from jaxassess.models.blocks import Blocks

RANDOM_RECRUITMENT = True, "its sd is estimated. Set it to false for a first look, which is far quicker"
_LEVEL = 0.004  # of each test, so that a fit with four series and no fault is seldom doubted
_SHORTEST = 3  # observations on either side of a step
_LEAST_LENGTH_STEP = 0.15  # of the sd of length
_MOST_LISTED = 5


@jit_unoptimised
def _fitted(model: Any, estimates: Named, data: LengthData) -> Any:
    return model.fitted(estimates, model.prepare(data))


def residuals(model: Any, estimates: Named, data: LengthData) -> pd.DataFrame:
    """A row for each observation that was fitted and has a year."""
    labels, *columns = _fitted(model, estimates, data)
    table = pd.DataFrame(labels.labels()).reindex(columns=["fleet", "year", "length"])
    table[["observed", "predicted", "residual"]] = np.column_stack(columns)
    return table.dropna(subset=["year", "observed"]).astype({"year": int})


def steps(series: pd.Series, least: float, level: float = _LEVEL) -> list[int]:
    """The years in which a series by year changes its mean by more than `least`, and than chance would give.

    It is split where Student's t is largest, and then each part likewise.
    """
    values, years, n = series.to_numpy(float), series.index.to_numpy(), len(series)
    at = np.array([i for i in range(_SHORTEST, n - _SHORTEST + 1) if years[i] > years[i - 1]])
    if not len(at) or not np.isfinite(values).all():
        return []
    before = np.cumsum(values)[at - 1]
    step, weight = (values.sum() - before) / (n - at) - before / at, at * (n - at) / n
    best = np.argmax(explained := weight * step**2)
    t = np.sqrt(explained[best] * (n - 2) / max(n * values.var() - explained[best], 1e-30))
    if abs(step[best]) < least or 2 * special.stdtr(n - 2, -t) * len(at) > level:
        return []
    first, second = (steps(part, least, 0.05) for part in (series.iloc[: at[best]], series.iloc[at[best] :]))
    return [*first, int(years[at[best]]), *second]


def _index(table: pd.DataFrame, fleet: str) -> pd.Series:
    return table[table["fleet"] == fleet].set_index("year")["residual"]


def with_breaks(setting: str, blocks: Mapping[str, Blocks], fleet: str, years: list[int]) -> str:
    """The option that adds these breaks to one fleet's."""
    breaks = {name: sorted({*own.firsts[1:], *years * (name == fleet)}) for name, own in blocks.items()}
    listed = ", ".join(f"{name}={own}" for name, own in breaks.items() if own)
    return f"--set '{setting}={{{listed}}}'"


def catchability_remedy(table: pd.DataFrame, blocks: Mapping[str, Blocks], fleet: str | None) -> str:
    """At the likeliest steps, however weak the evidence for them."""
    if fleet is None or fleet not in blocks:
        return ""
    series = _index(table, fleet)
    if not (years := steps(series, 0.0) or steps(series, 0.0, np.inf)):
        return ""
    return (
        f"If the gear, the rules or the grounds changed, give {fleet} a catchability for each period, as in "
        f"{with_breaks('catchability_blocks', blocks, fleet, years)}, with the years of the real changes."
    )


def of_indices(table: pd.DataFrame, blocks: Mapping[str, Blocks]) -> list[Finding]:
    found = []
    for fleet in blocks:
        if years := steps(_index(table, fleet), 1.0):
            fault = f"the residuals of {fleet} change level in {spans(years)}, as if its catchability did."
            found.append(
                Finding("catchability", "doubtful", fault, catchability_remedy(table, blocks, fleet))
            )
    return found


def of_lengths(
    table: pd.DataFrame, samples: str, blocks: Mapping[str, Blocks], also: str = ""
) -> list[Finding]:
    """A step in the mean length of one table of samples, against its prediction. `also` ends the remedy."""
    cells, fleet = table[table["fleet"] == samples], samples.removesuffix("_samples")
    fleet = "fishery" if fleet == "catch" else fleet
    if cells.empty:
        return []
    counts = cells[["observed", "predicted"]]
    means = (
        counts.mul(cells["length"], axis=0).groupby(cells["year"]).sum() / counts.groupby(cells["year"]).sum()
    )
    sd = float(np.sqrt(np.cov(cells["length"], aweights=cells["observed"].clip(lower=0), ddof=0)))
    if not (years := steps(means["observed"] - means["predicted"], _LEAST_LENGTH_STEP * sd)):
        return []
    fault = (
        f"the mean length in {samples} shifts against its prediction in {spans(years)}, as if selectivity "
        "changed."
    )
    remedy = f"If it did, try {with_breaks('selectivity_blocks', blocks, fleet, years)}{also}."
    return [Finding("selectivity", "doubtful", fault, remedy)]


def impossible_cells(table: pd.DataFrame, data: LengthData) -> list[Finding]:
    """Animals that were measured where the model has none, and only the floor keeps the likelihood finite."""
    cells, notes = table.dropna(subset="length"), []
    totals = cells.groupby(["fleet", "year"])["predicted"].transform("sum")
    impossible = cells[(cells["observed"] > 0) & (cells["predicted"] < 2 * TRACE * totals)]
    for name, own in impossible.groupby("fleet"):
        named = listed([f"{row.length:g} in {row.year}" for row in own.itertuples()], _MOST_LISTED)
        text = (
            f"{name} has animals where the model predicts almost none: at length {named}. Their share is "
            f"held at a floor of {TRACE:g}. Check those records, and any fixed growth or selectivity."
        )
        notes.append(in_table(data.source(name), text, "note"))
    return notes
