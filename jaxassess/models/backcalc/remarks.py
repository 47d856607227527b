"""What makes a finished back-calculation doubtful, and what to try next.

The best grade of a fit that has:

- Over a quarter of its last total in classes that are hardly caught; over half: `doubtful`; `unusable`.
- Fish longer than the growth given allows: any above `l_inf` without a spread, or over 0.1% beyond a spread:
  `doubtful`.
- An `l_inf_cv` above 0.15: `doubtful`.
- z estimated with no prior; and free catchabilities too: `doubtful`; `unusable`.
- Negative numbers: `unusable`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxassess.data.dated import DatedData
from jaxassess.engine.types import Named
from jaxassess.findings import Finding, in_table
from jaxassess.models.backcalc.checks import largest_asymptote, shares_above
from jaxassess.models.backcalc.equations import HARDLY_CAUGHT, determined, within_period
from jaxassess.models.backcalc.form import Form
from jaxassess.models.backcalc.plus_class import class_weights
from jaxassess.models.lengths.doubts import (
    NOTABLE_SHARE,
    label_as_plus,
    of_high_asymptote,
    plus_class_words,
)
from jaxassess.models.records import Symptom

_LIGHT_FISHING = 0.03
_DOUBTFUL_SHARE, _UNUSABLE_SHARE = 0.25, 0.5  # of the last total, in classes that are hardly caught
_STRAYS = 1e-3  # the share of fish that may lie beyond a spread of asymptotes
_WIDEST_SPREAD = 0.15  # intervals held in simulations at 0.1, and were too narrow at 0.2
_GIVE_SPREAD = "Give the CV of l_inf between fish, as l_inf_cv = 0.1 (your value) under growth."


def doubts(form: Form, data: DatedData) -> Iterator[Finding]:
    (lower, upper), source, l_inf = data.edges[-2:], data.source("catch"), float(np.asarray(data.growth)[0])
    yield from of_high_asymptote(data, l_inf)
    if form.plateau and form.plateau < data.edges[0] / 2:
        text = (
            f"plateau is {form.plateau:g}, far below the classes, which start at {data.edges[0]:g}. Check "
            "its unit."
        )
        yield in_table("[settings]", text)
    if (share := shares_above(data, lower)[1]) < NOTABLE_SHARE:
        return
    if data.plus and data.length_weight is not None:
        words = plus_class_words(lower, share, "the catch", float(class_weights(data)[-1]))
        text = (
            f"{words}, as they would after steady recruitment and fishing. Where it matters, divide that "
            "class."
        )
        yield in_table(source, text, "note")
    elif not data.plus and l_inf > upper + (upper - lower) / 2:
        words = (
            f"the class {lower:g}-{upper:g} holds {share:.0%} of the catch, and its fish would grow past it."
        )
        yield in_table(source, f"{words} {label_as_plus(lower)}")


def _hardly_caught(estimates: Named, data: DatedData) -> Iterator[Finding]:
    final, kept = np.asarray(estimates["numbers"])[-1], determined(np.asarray(estimates["catchability"]))
    if not final.sum() > 0 or (share := final[~kept].sum() / final.sum()) < 0.005:
        return
    least = data.edges[kept.argmax()]
    statement = (
        f"the survey hardly catches fish below {least:g} (under {HARDLY_CAUGHT:.0%} as well as the largest), "
        f"yet they make up {share:.0%} of the last total."
    )
    remedy = (
        f"Use determined_abundance, the total over the classes from {least:g} to {data.edges[-1]:g}, whose "
        f"last value is {final[kept].sum():.4g}."
    )
    severity: Any = (
        "unusable" if share > _UNUSABLE_SHARE else "doubtful" if share > _DOUBTFUL_SHARE else "note"
    )
    remedy += f" {_GIVE_SPREAD}" * (data.l_inf_cv is None and severity != "note")
    yield Finding("hardly_caught", severity, statement, remedy, warns=True)


def shows_more_spread(data: DatedData) -> bool:
    """Whether there are fish that the growth given cannot account for, even with its standard error."""
    se = 0.0 if data.growth_covariance is None else float(np.asarray(data.growth_covariance)[0, 0]) ** 0.5
    return max(shares_above(data, largest_asymptote(data) + 2 * se)) > (_STRAYS if data.l_inf_cv else 0)


def findings(form: Form, estimates: Named, data: DatedData, prior: bool) -> Iterator[Finding]:
    yield from doubts(form, data)
    yield from _hardly_caught(estimates, data)
    if negative := int((np.asarray(estimates["numbers"]) < -1e-9 * abs(estimates["total_abundance"])).sum()):
        statement = f"{negative} of the numbers are negative, which no stock's can be."
        yield Finding("impossible", "unusable", statement, "Try --set 'nonnegative=true'.", warns=True)
    if form.estimate_z and not prior and form.catchability == "free":
        statement = (
            "with z and each class's catchability all free, as printed, the data do not determine the "
            "stock's size, even where the fit converges."
        )
        yield Finding("scale", "unusable", statement, _give_z(form, data), warns=True)
    elif form.estimate_z and not prior:
        statement = "the loss rate z is estimated with no prior, and trades off against the stock's size."
        yield Finding("scale", "doubtful", statement, _give_z(form, data), warns=True)
    if 0 <= (fishing := float(np.mean(estimates.get("fbar", np.nan)))) < _LIGHT_FISHING:
        statement = (
            f"F is only {fishing:.2g} a year, too little for the catches to show in the survey, so the data "
            "do not determine the stock's size."
        )
        yield Finding("scale", "note", statement, remedy(form, "scale", data, prior), warns=True)
    if shows_more_spread(data):
        statement = (
            f"there are fish longer than {largest_asymptote(data):.4g}, the largest asymptote that the "
            "growth given allows, so l_inf is too low or fish differ more in growth. Either can bias the "
            "totals badly."
        )
        advice = _GIVE_SPREAD if data.l_inf_cv is None else "Check l_inf and l_inf_cv."
        yield Finding("growth", "doubtful", statement, advice)
    if data.l_inf_cv is not None and data.l_inf_cv > _WIDEST_SPREAD:
        statement = (
            f"an l_inf_cv of {float(data.l_inf_cv):g} is above {_WIDEST_SPREAD:g}. With so wide a spread, "
            "totals tend to be too low and their intervals too narrow."
        )
        yield Finding("growth", "doubtful", statement, "Check that it leaves out errors of measurement.")


def _give_z(form: Form, data: DatedData) -> str:
    setting = "form=default" if form.catchability == "free" else "estimate_z=false"
    return "Give natural_mortality. " * (data.natural_mortality is None) + f"Try --set '{setting}'."


def remedy(form: Form, symptom: Symptom, data: DatedData, prior: bool) -> str:
    if form.estimate_z and not prior:
        return _give_z(form, data)
    if data.l_inf_cv is None:
        return _GIVE_SPREAD
    if symptom == "imprecise":
        return "Compare determined_abundance, and the numbers by class, to see which sizes are uncertain."
    return "Check z, the growth curve and the plateau: whatever else removes large fish is taken for fishing."


def catches(data: DatedData) -> Float[np.ndarray, " survey"]:
    """A year, from each survey to the next, in weight if that is known."""
    used, dates, weights = within_period(data), np.array(data.survey_dates), np.ones(len(data.edges) - 1)
    if data.length_weight is not None:
        weights = np.asarray(class_weights(data))
    totals = np.histogram(
        np.array(data.catch_dates)[used], dates, weights=np.asarray(data.catch)[used] @ weights
    )[0]
    return np.append(totals / np.diff(dates), np.nan)
