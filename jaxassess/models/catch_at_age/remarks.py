"""What the model tells of its assumptions, and the settings to try when a check fails."""

import numpy as np

from jaxassess.engine.types import Named
from jaxassess.errors import spans
from jaxassess.models.catch_at_age.preparation.design import Design, Series
from jaxassess.models.records import Symptom


def _range(values: object) -> str:
    known = np.array(values, dtype=float).ravel()
    low, high = (f"{value:.3g}" for value in (known.min(), known.max()))
    return low if low == high else f"{low} to {high}"


def _errors(series: Series) -> str:
    ages = f" and sample size {_range(series.options['sample_size'])}" * series.aged
    return f"'{series.name}' CV {_range(series.options['cv'])}{ages}"


def outline(design: Design) -> list[str]:
    form, blocks = design.form, design.selectivity.blocks
    effects = ", ".join(field.name for field in form.fields)
    lines = [
        f"{'WHAM' if form.wham else 'ASAP'}'s conventions, with {form.fleets} fleet(s), "
        f"{len(design.surveys)} survey(s) and {len(blocks)} selectivity "
        f"blocks{f', and random effects on {effects}' * bool(effects)}. Mean F is over ages "
        f"{spans(design.fbar_ages)}."
    ]
    if "selectivity" not in design.config:
        lines.append(
            f"The data give no errors, so these are assumed: {'; '.join(map(_errors, design.series))}."
        )
    if design.model.reweighting == "francis":
        lines.append("The sample sizes are reweighted by Francis's method; see the setting francis_weights.")
    return lines


def remedy(design: Design, symptom: Symptom, estimates: Named, fleet: str | None) -> str:
    if symptom == "unconverged" and any(one.form == "double-logistic" for one in design.selectivity.blocks):
        return (
            "A double logistic has a kink where its peak moves between ages. Fix one of its parameters, or "
            "try --set selectivity=by-age."
        )
    suits_wham = design.form.catches == design.form.fleets  # it would leave any discards out
    if symptom == "correlated" and not suits_wham:
        return "Try --set reweighting=francis, which lowers the sample sizes to allow for that correlation."
    if symptom == "correlated":
        return "Try --set composition=logistic-normal-ar1-miss0, which allows for that correlation."
    if symptom == "index" and fleet:
        return f"Check '{fleet}', and raise its cv or lower its sample_size in the setting observations."
    if symptom in ("retrospective", "residuals"):
        states = ", or --set random_numbers=all" * (suits_wham and design.form.random_numbers != "all")
        return f"Try a new block of selectivity in the setting selectivity_blocks{states}."
    if symptom == "scale":
        return "A selectivity that falls at the oldest ages lets unseen fish pile up. Fix it there at 1."
    return ""
