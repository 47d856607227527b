"""What the integrated model tells its user: its assumptions, its warnings, and the settings to try."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.data.length import LengthData, periods_of
from jaxassess.data.size_mistakes import share_rows
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.findings import Finding, in_table
from jaxassess.models.integrated.form import SAMPLES, Form
from jaxassess.models.lengths import concerns as shared
from jaxassess.models.lengths.checks import are_counts
from jaxassess.models.records import Symptom

_SHORT = 0.01  # of the landings
_LIGHT = 0.005  # the highest exploitation rate, in a stock whose size the landings cannot tell
_EMPTY = 0.01  # of the unfished biomass
_NO_SPREAD = 0.1  # a CV of growth at which the least sd has taken over
_FISHED_START = "If the stock was fished before the first year, try --set 'initial=fished'."


def outline(form: Form) -> str:
    edges, span = form.growth.edges, form.recruitment.lengths
    recruits = "with normal lengths" if span == "normal" else f"at {span[0]:g}-{span[1]:g}"
    return (
        f"{'Fished steadily' if form.fishery.fished_before else 'Unfished'} before {form.years[0]}; "
        f"{len(edges) - 1} classes over {edges[0]:g}-{edges[-1]:g}, recruits {recruits}; "
        f"{form.growth.law.curve} growth, {form.fishery.selectivity} selectivity. Biomass is in the "
        "landings' units."
    )


def findings(form: Form, estimates: Named, data: LengthData, residuals: pd.DataFrame) -> list[Finding]:
    found = shared.of_indices(residuals, form.catchability_blocks)
    for name, samples in data.tables(SAMPLES).items():
        if share_rows(samples, samples=True).any():
            statement = f"{name} holds shares or percentages, which give its samples the wrong weight."
            remedy = "Multiply each row's shares by the number measured."
            found.append(Finding("input", "doubtful", statement, remedy, data.source(name)))
        edged = name == "catch_samples" and form.fishery.selectivity == "knife-edge"
        also = " with --set 'selectivity=logistic'" * edged
        found += shared.of_lengths(residuals, name, form.selectivity_blocks, also)
    if (short := np.asarray(estimates["catch"]) < (1 - _SHORT) * np.asarray(data.landings)).any():
        text = (
            f"the stock cannot have supplied the landings of {periods_of(data).names(short)} without an "
            f"exploitation rate near or above {form.fishery.max_exploitation:g}, so the model took less. "
            "Check those landings and any limit on r0, or raise max_exploitation."
        )
        found.append(in_table(data.source("landings"), text))
    if np.max(estimates["exploitation_rate"]) < _LIGHT:
        statement = (
            f"no year's landings take even {_LIGHT:.1%} of the fitted stock, so the data show no effect of "
            "fishing and its size has no upper limit."
        )
        found.append(Finding("scale", "note", statement, "Give r0 a prior, or add data.", warns=True))
    if form.fishery.fished_before and estimates["biomass_to_unfished"][0] < _EMPTY:
        statement = (
            "the stock could hardly persist under its initial exploitation rate, so its unfished size means "
            "little."
        )
        remedy = "Lower initial_exploitation, or raise steepness."
        found.append(Finding("initial_state", "doubtful", statement, remedy))
    return found


def _for_shapeless_curves(form: Form, given: Mapping[str, Parameter], estimates: Named) -> str:
    """Where a curve has left the classes, or a floor has taken over, its parameters have no effect."""
    edges, free = form.growth.edges, {name for name in estimates if not given.get(name, Parameter()).fixed}
    flat = [
        fleet.name
        for fleet in form.fleets
        if f"{fleet.name}_l50" in free
        and np.all((estimates[f"{fleet.name}_l50"] < edges[0]) | (estimates[f"{fleet.name}_l50"] > edges[-1]))
    ]
    if flat:
        least = f"{np.diff(edges).min() / 5:g}"  # for both, which puts the whole rise below the first class
        fixed = (
            f"--set 'parameters.{name}_{key}.fixed={least}'" for name in flat for key in ("l50", "width")
        )
        return (
            f"The samples of {', '.join(flat)} show no rise in selectivity within the classes. To take all "
            f"classes alike, {' '.join(fixed)}."
        )
    if "growth_cv" in free and estimates["growth_cv"] < _NO_SPREAD:
        return "The spread of growth does not rise with the increment, so --set 'growth_spread=constant'."
    return ""


def remedy(symptom: Symptom, form: Form, given: Mapping[str, Parameter], estimates: Named) -> str:
    own = given.get("natural_mortality", Parameter())
    free_m = "natural_mortality" in estimates and not own.fixed and own.prior is None
    if symptom == "unconverged":
        return _for_shapeless_curves(form, given, estimates) or (
            "Try more starts, with --set 'starts=8'. Where growth or M is known, fix it or give it a prior."
        )
    if symptom not in ("scale", "imprecise"):
        return _FISHED_START * (not form.fishery.fished_before)
    if free_m:
        return (
            "A free M trades off against the stock's size. Give it a prior from what is known, as in "
            """--set 'parameters.natural_mortality.prior={distribution="lognormal", median=0.2, sd=0.2}'."""
        )
    if not form.fishery.fished_before:
        return _FISHED_START
    return (
        "Give r0 or initial_exploitation a prior from outside knowledge, or add length samples or a survey."
    )


def recommended(data: LengthData, deviations: bool) -> dict[str, tuple[Any, str]]:
    found: dict[str, tuple[Any, str]] = {}
    if (samples := data.tables(SAMPLES)) and all(map(are_counts, samples.values())):
        found["composition_errors"] = ("dirichlet-multinomial", "the samples' effective size is estimated")
    if samples and deviations:  # only samples show the strength of cohorts
        found["random_recruitment"] = shared.RANDOM_RECRUITMENT
    return found
