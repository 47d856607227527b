"""What lowers the grade of an SPA, and the setting to try for each fault of a fit.

SPA adds these to the checks that every model gets. The first two apply to VPA too. Where a factor is given,
the setting is tried, and must move the last SSB by that much. Otherwise the finding is at most a note.

- the plus group has no catch in one of the last five years: a `plus_age` that always has one; 1.25.
- F is above 3, or the catch is impossible: `plus_age`, if only the oldest ages have it; it is in the mean F
  of the last two years.
- under the default rule, selectivity still rises at the ages that set the oldest age's F: `oldest_ages` and
  `oldest_ratio`; 1.25; 2.5.
- a backward plus group holds over 20% more fish than survive into it, as under a dome, or over 30% fewer:
  `oldest_ratio`; 1.25; 2.5. With over 30% more, 1.15; 1.5.
- F averages under 0.12: `oldest_ratio`, 10% higher; 1.5; 2.5.
- part of the last SSB is in assumed cohorts: `years` or `estimated_ages`; over 25%; over 90%.

Rising selectivity can also make a fit run off to a huge stock, and then gets the same remedy. Where one step
in catchability explains half the variance of a survey's yearly residuals, a reason gives
`catchability_blocks` with its year.
"""

import json

import jax
import numpy as np
from jaxtyping import Float

from jaxassess.data.age import AgeData, weight_in_ssb
from jaxassess.engine.types import Named
from jaxassess.errors import spans
from jaxassess.findings import Finding
from jaxassess.models.cohorts.concerns import (
    of_stock,
    rising_selectivity,
    rule_for_rising,
    scale_by_rule,
    unbalanced_plus_group,
)
from jaxassess.models.records import Symptom
from jaxassess.models.spa.checks import assumed_ages, tabulated
from jaxassess.models.spa.design import Design

_DOUBTFUL_SHARE, _UNUSABLE_SHARE = 0.25, 0.9
_SHORTEST_BLOCK = 3
_CLEAR_STEP = 0.5  # of the variance of a survey's yearly residuals, that one step in catchability explains


def findings(design: Design, estimates: Named, data: AgeData, by_default_rule: bool) -> list[Finding]:
    frame = design.frame
    found = of_stock(frame, estimates, data) + _assumed_share(design, estimates, data)
    if design.free or not np.isfinite(estimates["numbers"]).all():
        return found
    rising = rising_selectivity(frame, estimates, data) if by_default_rule else []
    found += rising or unbalanced_plus_group(frame, estimates, data)
    return found + scale_by_rule(frame, estimates, data)


def _assumed_share(design: Design, estimates: Named, data: AgeData) -> list[Finding]:
    """Of the last SSB on 1 January, or failing that of the biomass or the numbers."""
    if not (ages := assumed_ages(design, data)):
        return []
    frame, chosen = design.frame, jax.device_get(tabulated(design, data).data)
    size, name = np.asarray(estimates["numbers"])[-2], "numbers"
    if "ssb" in estimates and (weight := weight_in_ssb(chosen)) is not None:
        size, name = size * np.nan_to_num(weight[-1] * chosen.maturity[-1]), "SSB"
    elif "biomass" in estimates:
        size, name = size * np.nan_to_num(chosen.stock_weight[-1]), "biomass"
    if not size[ages].sum() > _DOUBTFUL_SHARE * size.sum():
        return []
    share, cohorts = size[ages].sum() / size.sum(), np.array(frame.ages)[ages]
    seen = np.array(design.years)[np.asarray(tabulated(design, data).used).any(0)].max()
    remedy = "Add a survey of those ages, or fit any that the settings fleets and surveys leave out."
    if design.estimated_ages is not None:
        wider = sorted({*design.estimated_ages, *(cohorts + 1).tolist()})
        remedy = f"If surveys have seen them, estimate them: --set 'estimated_ages={_compact(wider)}'."
    elif frame.years[0] < seen < frame.years[-1]:
        remedy = f"Add the surveys after {seen}, or end there: --set 'years=[{frame.years[0]},{seen}]'."
    statement = (
        f"{share:.0%} of the {name} in {frame.years[-1]} is in cohorts (age {spans(cohorts)}) whose F is "
        f"assumed, not estimated from a survey, and the intervals leave that out."
    )
    return [Finding("assumed", "unusable" if share > _UNUSABLE_SHARE else "doubtful", statement, remedy)]


def remedy(symptom: Symptom, design: Design, estimates: Named, data: AgeData, fleet: str | None) -> str:
    if symptom in ("unconverged", "scale", "imprecise"):
        return _for_the_level(design, data)
    if symptom == "correlated":
        return ""
    step = _step_in_catchability(
        design, estimates, data, [fleet] if fleet in design.fleets else list(design.fleets)
    )
    others = [name for name in design.fleets if name != fleet]
    if symptom == "index" and others and not step:
        return f"Fit without it: --set 'fleets={_compact(others)}'."
    return step or (
        rule_for_rising(design.frame, data) if symptom == "retrospective" and not design.free else ""
    )


def _for_the_level(design: Design, data: AgeData) -> str:
    if design.free:
        return "Free numbers at the oldest age leave the level loose. Tie its F down: --set 'oldest=average'."
    name = design.labels()["catchability"].element_names("catchability")[-1]
    return rule_for_rising(design.frame, data) or (
        "The catches are too small a part of the deaths, or the surveys too short, to set the stock's level. "
        f"If a survey's catchability is known, fix it or give it a prior, as the parameter {name}. If old "
        "fish are caught more readily than those that set their F, change oldest_ages or oldest_ratio; if "
        "few of them are caught, lower plus_age."
    )


def _step_in_catchability(design: Design, estimates: Named, data: AgeData, fleets: list[str]) -> str:
    """The break that best explains an unbroken survey's residuals, if one explains much of them."""
    steps = []
    for fleet in fleets:
        years, residuals = _yearly_residuals(design, estimates, data, fleet)
        for at in range(_SHORTEST_BLOCK, len(years) - _SHORTEST_BLOCK + 1):
            left = at * residuals[:at].var() + (len(years) - at) * residuals[at:].var()
            if left < (1 - _CLEAR_STEP) * (whole := len(years) * residuals.var()):
                steps.append((whole - left, fleet, int(years[at])))
    if not steps or design.catchabilities.blocks > 1:
        return ""
    _, fleet, year = max(steps)
    return (
        f"The residuals of '{fleet}' step in {year}. If the survey changed then, give it a new catchability: "
        f"--set 'catchability_blocks={{{json.dumps(fleet, ensure_ascii=False)}=[{year}]}}'."
    )


def _yearly_residuals(
    design: Design, estimates: Named, data: AgeData, fleet: str
) -> tuple[np.ndarray, Float[np.ndarray, " year"]]:
    """A survey's years, and their mean residuals. Numbers on 1 January are near enough to show a step."""
    tables, rows, frame = jax.device_get(tabulated(design, data)), design.fleets[fleet], design.frame
    numbers = np.asarray(estimates["numbers"])[np.array(design.years) - frame.years[0]]
    with np.errstate(all="ignore"):
        logs = tables.log_index[rows] - np.log(design.covers(frame.ages)[rows] @ numbers.T)
    logs = np.ma.masked_array(logs, ~(tables.used[rows] & np.isfinite(logs)))
    yearly = (logs - logs.mean(1, keepdims=True)).mean(0)
    return np.array(design.years)[~np.ma.getmaskarray(yearly)], yearly.compressed()


def _compact(values: list[int] | list[str]) -> str:
    return json.dumps(values, separators=(",", ":"), ensure_ascii=False)
