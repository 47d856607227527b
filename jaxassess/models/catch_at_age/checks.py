"""What cannot be fitted, and what the user should know of a run before it is."""

from collections.abc import Iterator, Mapping

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.errors import InputError, spans
from jaxassess.models.blocks import Blocks, check_fleets
from jaxassess.models.catch_at_age.preparation.design import Design, catch_parts
from jaxassess.models.catch_at_age.preparation.selectivity import SelectivityBlock
from jaxassess.models.catch_at_age.preparation.tables import LabelledTables
from jaxassess.models.catch_at_age.settings import ASAP_ONLY, Settings

FEWEST_YEARS = 3


def _conventions(model: Settings, design: Design) -> None:
    if design.wham_choices and not design.wham:
        raise InputError(
            f'setting {design.wham_choices[0]} is WHAM\'s. Set conventions="wham", or leave it out.'
        )
    for name in (name for name in ASAP_ONLY if design.wham and getattr(model, name) is not None):
        raise InputError(f"setting {name} is ASAP's, and WHAM has no penalties. Leave it out.")
    if model.random_numbers == "none":
        for name in (name for name in ("numbers_correlation", "recruitment") if name in design.wham_choices):
            raise InputError(
                f'setting {name} needs random effects. Set random_numbers to "recruits" or "all".'
            )
    if model.random_numbers == "recruits" and model.numbers_correlation in ("ar1_a", "2dar1"):
        raise InputError(
            f'setting numbers_correlation is "{model.numbers_correlation}", but recruits have one age. Give '
            '"ar1_y", or set random_numbers="all".'
        )
    if not design.form.has_ssb and (design.has_curve or model.recruitment in ("beverton-holt", "ricker")):
        raise InputError("a stock-recruit curve needs SSB. Add maturity and stock weights to the data.")
    for series in design.series if design.wham else ():
        if series.options.get("month") == -1 and series.name not in (model.observations or {}):
            raise InputError(
                f"'{series.name}' is in month -1, the year's mean, which WHAM does not have. Set "
                f"observations.{series.name}.month to a month, or to -1 to keep the mean."
            )
        for key in {"start_penalty", "step_penalty"} & set(series.options):
            raise InputError(f"setting observations.{series.name}.{key} is ASAP's. Leave it out.")
    if model.reweighting == "francis" and "multinomial" not in design.form.families:
        raise InputError(
            "these likelihoods for proportions estimate their own weights. Leave out reweighting."
        )


def check_settings(model: Settings, design: Design, data: AgeData) -> None:
    names = [name for name, _ in catch_parts(data)] + [survey.name for survey in data.surveys]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"a catch fleet and a survey are both named '{name}'. Give each its own name.")
    for setting in ("observations", "composition", "francis_weights"):
        check_fleets(setting, getattr(model, setting), names)
    if len(design.years) < FEWEST_YEARS or len(design.ages) < 2:
        raise InputError(f"{data.source('catch')}: the model needs {FEWEST_YEARS} years and 2 ages, or more.")
    if not design.surveys:
        raise InputError("the model needs a survey. Add one to the data, or to the setting fleets.")
    _conventions(model, design)
    keys, first = ("cv", "sample_size"), design.config["first_year"]
    years, starts = tuple(range(first, data.years.stop)), design["start_values"]
    lists = {f"observations.{one.name}.{key}": one.options[key] for one in design.series for key in keys}
    for name, values in (lists | {"recruitment_cv": design["recruitment_cv"]}).items():
        if isinstance(values, tuple) and len(values) != len(years) and not _is_files(design, values):
            raise InputError(
                f"setting {name} has {len(values)} values. Give one, or one for each year of "
                f"{first}-{data.years[-1]}."
            )
    if len(given := starts.get("first_numbers") or design.ages) != len(design.ages):
        raise InputError(f"start_values.first_numbers has {len(given)} values. Give {len(design.ages)}.")
    steepness, unfished = starts.get("steepness"), starts.get("unfished")
    if not design.wham and (unfished == 0 or (steepness is not None and not 0.2 < steepness <= 1)):
        raise InputError(
            f"{data.source('catch')}: steepness starts at {steepness:g} and the unfished stock at "
            f"{unfished:g}. Give a steepness above 0.2 and up to 1, and a positive stock."
        )
    chosen = model.selectivity_blocks
    for breaks in chosen.values() if isinstance(chosen, Mapping) else [chosen or ()]:
        Blocks(years, breaks).check("selectivity_blocks", np.ones(len(years), bool), "years")


def _is_files(design: Design, values: tuple[float, ...]) -> bool:
    """A file's lists serve for other years too."""
    tables = design.config.get("observations", {}).values()
    return values == design.config.get("recruitment_cv") or any(values in own.values() for own in tables)


def _is_anchored(block: SelectivityBlock) -> bool:
    held = ~block.free & (block.start > 0) & np.isin(block.labels, block.owner.seen)
    return block.form != "by-age" or held.any() or block.is_penalised


def _has_known_level(design: Design, block: SelectivityBlock) -> bool:
    """Whether something other than its own selectivity settles the block's K or q."""
    series = next(one for one in design.series if one.name == block.owner.name)
    level, steps = ("first_f", "f_steps") if block.owner.is_fleet else ("catchability", "catchability_steps")
    first = not design.estimates(level) or series.is_penalised("start_penalty")
    linked = not design.estimates(steps) or series.is_penalised("step_penalty")
    others = any(_is_anchored(one) for one in design.selectivity.blocks if one.owner == block.owner)
    return (first and block.first_year == design.years[0]) or (linked and (first or others))


def _check_blocks(design: Design, t: LabelledTables, source: str) -> None:
    informed = np.einsum("yo,yob->b", t.observed.size @ t.form.owners, t.selectivity.members) > 0
    for block, has_samples in zip(design.selectivity.blocks, informed, strict=True):
        place, name = f"{source}: {block.place}", block.owner.name
        if not (_is_anchored(block) or _has_known_level(design, block)):
            raise InputError(
                f"{place} has no age fixed above 0, so it cannot be told from the level of "
                f"{'F' if block.owner.is_fleet else 'catchability'}. Fix the most selected age at 1: by a "
                "start of 1 and a phase of -1 in an ASAP file, or by start and fixed in the setting "
                f"selectivity.{name}."
            )
        widths = np.isin(block.places, (1, 3)) & (block.form != "by-age")
        if (block.start < 0).any() or (widths & ~block.free & (block.start == 0)).any():
            raise InputError(f"{place} has a negative start, or a width fixed at 0. Give a positive one.")
        if "random" in block.options and (not block.free.any() or (block.start > block.upper).any()):
            raise InputError(
                f"{place} has random effects. Free a parameter, and keep each within its bounds."
            )
        own_breaks = design.model.selectivity_blocks is not None and block.owner.aged
        if own_breaks and block.free.any() and not has_samples and block.first_year > design.years[0]:
            raise InputError(
                f"{block.place} has no proportions at age to tell it. Take {block.first_year} out of the "
                "setting selectivity_blocks."
            )


def check_data(design: Design, t: LabelledTables, data: AgeData) -> None:
    years, seen = np.array(design.years), t.observed
    m = np.asarray(t.stock.natural_mortality)
    if (unknown := np.isnan(m).any(1) | (design.model.plus_group & (m[:, -1] == 0))).any():
        raise InputError(
            f"{data.source('natural_mortality')}: M is missing, or is 0 in the plus group, in "
            f"{spans(years[unknown])}. Give a value at every age, and a positive one at the oldest."
        )
    for fleet in (design.fleets[at] for at in np.flatnonzero(~seen.caught(t.form).any(0))):
        raise InputError(
            f"{data.source('catch')}: '{fleet.name}' has no catch in {spans(years)}. Leave it out."
        )
    if not np.asarray(seen.has_total)[:, t.form.catches :].any():
        raise InputError(f"{data.source('surveys')}: no survey has a value in {spans(years)}. Add one.")
    _check_blocks(design, t, data.source("catch"))


def _traps(design: Design, t: LabelledTables) -> Iterator[str]:
    """Where ASAP does what its users do not expect."""
    years, total = np.array(design.years), np.asarray(t.read.total)
    selected = ~t.selectivity.unselected(len(design.ages))
    for at, series in enumerate(design.catches):
        ages = np.isin(design.ages, series.ages)
        if series.kind == "catch" and (none := total[:, at] == 0).any() and t.observed.weight[at] > 0:
            yield (
                f"'{series.name}' has a total of 0 in {spans(years[none])}, so as in ASAP its F there is "
                "driven to 0."
            )
        if series.kind == "catch" and (t.selectivity.members[:, at].any(0) @ selected)[~ages].any():
            yield (
                f"'{series.name}' is fitted at ages {spans(series.ages)}, but as in ASAP its F also kills "
                "other ages, which no catch records. Fix its selectivity there at 0."
            )
        if (lost := (total[:, at] > 0) & ~np.asarray(t.portion)[:, at, ages].any(1)).any():
            yield (
                f"the shares released leave '{series.name}' no fish in {spans(years[lost])}, though it has "
                "a total."
            )
    if t.constants and np.any(t.penalties["recruitment"].weight):
        yield (
            "as in ASAP, the likelihood constants hold the log of expected recruitment, so they move the "
            "estimates."
        )
    if t.centred_on_equilibrium and t.penalties["first_numbers"].weight:
        yield (
            "as in ASAP, the penalty on the first numbers holds the log of the equilibrium numbers, which "
            "pulls the unfished stock down and the first F up."
        )


def _left_out(design: Design, t: LabelledTables, data: AgeData) -> Iterator[str]:
    years = np.array(design.years)
    last = years[np.asarray(t.active)][-1]
    if last < years[-1]:
        yield (
            f"there is no catch after {last}, so the later years are only a projection. Set years to end "
            "there."
        )
    for series in design.surveys:
        survey = data.surveys[series.place]
        positive = np.asarray(survey.index) > 0
        seen = np.array(survey.years)[positive.any(1)]
        if len(late := seen[seen > last]) and last == data.years[-1]:
            yield f"'{series.name}' is left out in {spans(late)}, as the model ends with the last catch."
        if survey.weights is not None and np.ptp(np.asarray(survey.weights)[positive]) > 0:
            yield (
                f"the weights of '{series.name}' are not used. Give CVs by year in "
                f"observations.{series.name}.cv."
            )
        if 0 <= series.options.get("month", 1) < 1:
            yield (
                f"'{series.name}' is in month {series.options['month']:g}, so as in ASAP it sees the stock "
                "run backwards from 1 January. If that is a fraction of the year, give 1 + 12 times it."
            )
    used = {one.name for one in design.surveys} if design["fleets"] is None else None
    for survey in (one for one in data.surveys if used is not None and one.name not in used):
        yield f"'{survey.name}' is left out, as its ages are not the model's."
    if design.wham and any(one.discards_of and np.nansum(one.total) > 0 for one in data.catch_series):  # type: ignore[arg-type]
        yield "as in WHAM, the discards are left out. Make them a fleet, or add them to the catch."
    if data.recaptures is not None:
        yield "the tag recaptures are left out. Only the state-space model fits them."
    if any(fleet.sum_of for fleet in data.catch_fleets):
        yield "some catch fleets are known only as a sum, so the model fits one fleet: the total."


def notes(design: Design, t: LabelledTables, data: AgeData) -> list[str]:
    own = [*_left_out(design, t, data), *(() if design.wham else _traps(design, t))]
    return [*design.config.get("notes", ()), *own]
