"""What the integrated model refuses, and what it leaves out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxassess.data.length import LengthData, periods_of
from jaxassess.data.length_names import AMOUNTS, BIOLOGY
from jaxassess.dynamics.selectivity import Edges
from jaxassess.engine.parameters import Parameter
from jaxassess.errors import InputError, listed
from jaxassess.models.integrated.form import INDICES, SAMPLES, Form
from jaxassess.models.integrated.tables import outside, reweighted_tables
from jaxassess.models.lengths import checks as shared
from jaxassess.models.lengths.classes import check_classes

_FITTED = (*INDICES, *SAMPLES, "tags")
_MOST_LISTED = 5


def check_needs(data: LengthData, edges_of: Callable[[LengthData], Edges]) -> None:
    """What the model needs before it can have a form."""
    if data.landings is None or data.length_weight is None:
        raise InputError(
            "integrated is driven by the catch in weight. Give landings, as in: landings = "
            '"landings.csv", and length_weight = [a, b] of weight = a length^b.'
        )
    if not np.all(periods_of(data).durations == 1):
        raise InputError(
            f"{data.source('landings')}: integrated steps by whole years. Add up over the year with "
            'pool = ["month"] (or "quarter").'
        )
    if not data.tables(_FITTED):
        raise InputError(f"integrated has nothing to fit. Add any of: {', '.join(_FITTED)}.")
    edges = edges_of(data)
    if len(edges) < 3:
        raise InputError(
            "integrated needs two length classes or more, and no samples give them. Set, for example: "
            "classes = [70, 170] and class_width = 2"
        )
    check_classes(edges, data)


def check(form: Form, given: Mapping[str, Parameter], data: LengthData, deviations: bool) -> list[str]:
    _check_series(form, data)
    _check_settings(form, given, data, deviations)
    _check_selectivity(form, given, data)
    notes = shared.check_tables("integrated", data, _FITTED, (*AMOUNTS, *BIOLOGY), form.errors.weights or ())
    notes += shared.check_growth(form.growth, given, data)
    notes += shared.check_indices(data, form.catchability_blocks)
    return notes + _closures(data) + _check_samples(form, data) + _check_tags(form, given, data)


def _check_series(form: Form, data: LengthData) -> None:
    edges = form.growth.edges
    periods, landings = periods_of(data), np.asarray(data.landings)
    if np.isnan(landings).any():
        raise InputError(
            f"{data.source('landings')}: the landings are not known in {periods.names(np.isnan(landings))}. "
            "Give every year's, with 0 where there was no fishing, or set years = [first, last]."
        )
    if not landings.any():
        raise InputError(
            f"{data.source('landings')}: all landings are zero, so nothing tells the stock's size."
        )
    if data.size_limit is None:
        if form.fishery.selectivity != "logistic":
            raise InputError(
                f"{form.fishery.selectivity} selectivity needs a size limit. Add to [data]: size_limit = 125"
            )
        return
    limit, source = np.asarray(data.size_limit), data.source("size_limit")
    if np.isnan(limit).any():
        raise InputError(
            f"{source}: the size limit is not known in {periods.names(np.isnan(limit))}. Give every year's, "
            "with 0 where there was none."
        )
    if (limit >= edges[-1]).any():
        raise InputError(
            f"{source}: in {periods.names(limit >= edges[-1])} the size limit is above every class, so no "
            f"catch was possible. Check its units, or reach past {edges[-1]:g} with classes = [from, to]."
        )


def _closures(data: LengthData) -> list[str]:
    """A zero between years of fishing may stand for landings that are not known."""
    fished = np.asarray(data.landings) > 0
    idle = ~fished & (fished.cumsum() > 0) & (fished[::-1].cumsum()[::-1] > 0)
    note = (
        f"{data.source('landings')}: the landings are 0 in {periods_of(data).names(idle)}, so there is no "
        "fishing there. If they are not known, give an estimate."
    )
    return [note] * bool(idle.any())


def _check_settings(form: Form, given: Mapping[str, Parameter], data: LengthData, deviations: bool) -> None:
    years, edges, lengths = form.years, form.growth.edges, form.recruitment.lengths
    if lengths != "normal" and not edges[0] <= lengths[0] < lengths[1] <= edges[-1]:
        raise InputError(
            f"setting recruit_lengths must be [from, to] within the classes, {edges[0]:g}-{edges[-1]:g}. "
            "Change it, or widen those with classes = [from, to]."
        )
    span, within = form.reference_years, f"Give [first, last] within {years[0]}-{years[-1]}."
    if span and not years[0] <= span[0] <= span[1] <= years[-1]:
        raise InputError(f"setting reference_years is {list(span)}. {within}")
    if deviations and len(form.recruitment.deviation_years) == form.recruitment.earlier_years:
        raise InputError(f"setting deviations holds none of the years. {within}")
    needs = {
        "autocorrelation": form.recruitment.autocorrelated,
        "random_recruitment": form.recruitment.random,
        "initial_deviations": form.recruitment.earlier_years,
    }
    for name in (name for name, asked in needs.items() if asked and not deviations):
        raise InputError(f"{name} needs recruitment deviations. Leave out deviations = false.")
    if "initial_exploitation" in given and not form.fishery.fished_before:
        raise InputError('initial_exploitation needs a fished start. Add the setting: initial = "fished"')
    if data.natural_mortality is None:
        return
    if "natural_mortality" in given:
        raise InputError(
            "natural_mortality is given in the data, which fixes it, and under [parameters], which estimates "
            "it. Keep one."
        )
    if not np.all(np.asarray(data.natural_mortality) > 0):
        raise InputError("natural_mortality must be above 0, or the unfished stock has no limit. Correct it.")


def _check_selectivity(form: Form, given: Mapping[str, Parameter], data: LengthData) -> None:
    if form.fishery.blocks.breaks and form.fishery.selectivity == "knife-edge":
        raise InputError(
            "setting selectivity_blocks needs a curve to estimate, and a knife edge follows the size limit "
            'alone. Add selectivity = "logistic" or "logistic-at-limit", or give size_limit by year.'
        )
    for fleet, blocks in form.selectivity_blocks.items():
        name, prefix = ("catch_samples", "selectivity") if fleet == "fishery" else (f"{fleet}_samples", fleet)
        known = shared.is_known(given, f"{prefix}_l50") or shared.is_known(given, f"{prefix}_offset")
        shared.check_selectivity_blocks(blocks, getattr(data, name, None), name, known)


def _kept(form: Form, data: LengthData, name: str) -> np.ndarray:
    """A table of samples, without the animals below a knife-edged size limit."""
    counts = np.nan_to_num(np.asarray(getattr(data, name)))
    if (
        name.startswith("survey")
        or data.size_limit is None
        or form.fishery.selectivity == "logistic-at-limit"
    ):
        return counts
    upper = data.edges_of(name)[np.searchsorted(data.edges_of(name), data.edges[:-1], "right")]
    return counts * (upper[None] > np.asarray(data.size_limit)[:, None])


def _check_samples(form: Form, data: LengthData) -> list[str]:
    periods, notes = periods_of(data), []
    for name in data.tables(SAMPLES):
        source, given = data.source(name), np.asarray(getattr(data, name))
        counts, kept = np.nan_to_num(given), _kept(form, data, name)
        if not kept.any():
            raise InputError(f"{source}: {name} has no animal to fit in these years. Leave it out.")
        if form.errors.of_samples == "dirichlet-multinomial" and not shared.are_counts(given):
            raise InputError(
                f"{source}: {name} holds shares or percentages, but the Dirichlet-multinomial needs numbers. "
                "Multiply each sample's shares by the number of animals measured."
            )
        if (owner := name.removesuffix("_samples")) not in ("catch", "survey", *form.catchability_blocks):
            notes.append(f"{source}: {name} is fitted with no index, as the data have none named {owner}.")
        if (empty := ~np.isnan(given).all(1) & ~counts.any(1)).any():
            notes.append(f"{source}: the sample is all zero in {periods.names(empty)}, and is left out.")
        if (short := counts - kept).any():
            notes.append(
                f"{source}: {short.sum():g} animals ({short.sum() / counts.sum():.1%}) are in classes below "
                f"the size limit, in {periods.names(short.any(1))}, and are left out. To fit them, set "
                'selectivity = "logistic-at-limit".'
            )
    return notes


def check_reweighting(form: Form, data: LengthData, reweighting: str, weights: Any) -> list[str]:
    if reweighting == "francis" and form.errors.of_samples == "dirichlet-multinomial":
        raise InputError(
            'the Dirichlet-multinomial estimates its own weights. Leave out reweighting = "francis".'
        )
    if (
        np.shape(weights) not in ((2,), (len(reweighted_tables(data)),))
        or not (np.isfinite(weights) & (weights > 0)).all()
    ):
        raise InputError(
            "setting francis_weights needs two positive numbers, for the catch and survey samples."
        )
    return [
        f"{data.source(name)}: {name} is not reweighted, as that needs three samples or more."
        for name in data.tables(SAMPLES)
        if reweighting == "francis" and _kept(form, data, name).any(1).sum() < 3
    ]


def _check_tags(form: Form, given: Mapping[str, Parameter], data: LengthData) -> list[str]:
    edges = form.growth.edges
    if data.tags is None:
        loose = shared.free_growth(form.growth.law, given)
        note = (
            f"there are no tags, so lengths and indices alone must tell {', '.join(loose)}. Where growth is "
            "known, fix it or give it a prior under [parameters]."
        )
        return [note] * bool(loose)
    source, lengths = data.source("tags"), np.asarray(data.tags.length)
    beyond, span = np.asarray(outside(data.tags, edges)), f"{edges[0]:g}-{edges[-1]:g}"
    if (beyond | np.isnan(data.tags.increment)).all():
        raise InputError(
            f"{source}: no tag with a known growth was released within the classes, {span}. Check the units, "
            "or widen them with classes = [from, to]."
        )
    rows = np.flatnonzero(beyond)
    named = listed([f"{row + 1} (length {lengths[row]:g})" for row in rows], _MOST_LISTED)
    note = (
        f"{source}: tags released outside the classes, {span}, are left out: row {named}, counted from "
        "the first tag. To use them, widen the classes with classes = [from, to]."
    )
    return [note] * bool(len(rows))
