"""What SPA refuses in survey data, and what it tells the user about them.

Each of these gives a warning, and an assumed value has a `note` in the estimates. An assumed cohort has one
at every age, back to its recruitment.

- a cohort that no survey has seen: its last F is the mean F at its age in the three years before, scaled to
  the seen cohorts. The pattern is iterated 40 times. If that gives no numbers, it takes the recent mean
  numbers at its age.
- no catch at the oldest true age: F there is 0, and the cohort starts from its last catch, at that year's
  oldest-age F.
- no catch in a backward plus group: it holds the survivors of the year before.
- no catch at any of `oldest_ages`: the oldest younger age with a catch sets F. In a closed year, 0.3 raises
  the earlier catches.
- a survivor tends to zero: it stops at a bound, where the last F is 5.
- `oldest="free"`, Pope's equation, and surveys all on 1 January: as in the paper there is no such bound, so
  numbers can fall below the catch. F is then not reported.
"""

from collections.abc import Mapping

import jax
import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.mistakes import cells
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.errors import InputError, spans
from jaxassess.models.blocks import Blocks, BreaksByFleet
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.indices import observations
from jaxassess.models.spa.series import SurveyOptions
from jaxassess.models.spa.tables import SPATables, tabulate
from jaxassess.models.spa.unseen import RECENT_YEARS

tabulated = jit_unoptimised(tabulate)


def check_options(
    design: Design, data: AgeData, breaks: BreaksByFleet, options: Mapping[str, SurveyOptions]
) -> None:
    if design.declares_catchability and not design.weighted_catchability:
        raise InputError(
            "weighted_catchability=false finds each catchability by NOAA's formula, so none can be fixed or "
            "given a prior. Set it to true, or take catchability out of the parameters."
        )
    years = design.frame.years_and_next
    seen = {
        survey.name: np.array(survey.years)[(np.asarray(survey.index) > 0).any(1)]
        for survey in data.surveys
        if survey.name in design.fleets
    }
    if isinstance(breaks, Mapping):
        for fleet in seen.keys() & breaks.keys():
            Blocks.of(years, breaks, fleet).check(
                f"catchability_blocks.{fleet}", np.isin(years, seen[fleet]), f"value of '{fleet}'"
            )
    else:
        Blocks.of(years, breaks).check(
            "catchability_blocks", np.isin(years, np.concatenate(list(seen.values()))), "survey value"
        )
    for fleet, own in seen.items():
        delay = options.get(fleet, {}).get("delay", 0)
        if delay and own.max(initial=years[0]) > years[-2] - delay:
            raise InputError(
                f"setting surveys.{fleet}.delay is {delay}, but '{fleet}' has values for {own.max()}, and "
                f"the catches end in {years[-2]}. Give the years by which it ends before them."
            )


def check_surveys(design: Design, data: AgeData, plus_group_given: bool) -> list[str]:
    tables = tabulated(design, data)
    frame, used = design.frame, np.asarray(tables.used)
    index, weight = observations(design, jax.tree.map(np.asarray, data.surveys), np)
    fleets = np.array([series.fleet for series in design.series])
    notes = list(design.notes)
    for fleet in design.fleets:
        own = (fleets == fleet)[:, None]
        if (zeros := own & (index == 0)).any():
            ages = [series.ages[0] for series in design.series]
            notes.append(
                f"'{fleet}': {zeros.sum()} zero value(s) are left out, as {design.errors.name} errors allow "
                f"none: {cells(zeros.T, design.years, ages if own.sum() > 1 else None)}. Write NA where "
                "nothing was sampled. Where an age is often 0, leave it out with the setting "
                f"surveys.{fleet}.ages."
            )
        if lost := (own & (index > 0) & (weight > 0) & ~used).sum():
            notes.append(
                f"'{fleet}': {lost} value(s) are left out, as neither a catch nor a parameter sets "
                "their cohorts."
            )

    estimated = {name: np.asarray(flags) for name, flags in tables.estimated.items()}
    cohorts = sum(int(flags.sum()) for flags in estimated.values())
    if not cohorts or not used.any():
        raise InputError(
            f"{data.source('surveys')}: no survey has seen a cohort that is alive in {frame.years[-1] + 1}. "
            "Add recent survey years, or end the assessment earlier with the setting years."
        )
    unknowns = cohorts + int(design.catchabilities.count(used).sum())
    if used.sum() <= unknowns:
        notes.append(f"{used.sum()} observations fit {unknowns} unknowns, so standard errors mean nothing.")
    if design.partial_recruitment is not None:
        _check_partial_recruitment(tables, estimated["survivors"][1:])
        if (
            empty := ~estimated["survivors"][1:] & np.asarray(tables.stock.last_catch.catch[-1, :-1] == 0)
        ).any():
            notes.append(
                f"age {spans(np.array(frame.true_ages[:-1])[empty])} in {frame.years[-1]} is not "
                "estimated and "
                "has never been caught, so its numbers are 0. Add the next age to estimated_ages."
            )
    if not frame.plus_group and not plus_group_given:
        notes.append(
            f'with oldest="free", age {frame.ages[-1]} is a true age. If it is a plus group, set '
            "plus_group=true."
        )
    unseen = [
        f"{name} at {_labels(design, name, flags)}"
        for name, flags in estimated.items()
        if not flags.all() and design.estimated_ages is None
    ]
    if unseen:
        notes.append(
            f"no survey has seen the {' or the '.join(unseen)}. They follow from recent F or mean "
            "recruitment, and are marked so."
        )
    return notes


def _labels(design: Design, name: str, estimated: np.ndarray) -> str:
    ((axis, labels),) = design.labels()[name].axes[0].items()
    return f"{axis} {spans(np.array(labels)[~estimated])}"


def _check_partial_recruitment(tables: SPATables, known: np.ndarray) -> None:
    ages, recruited = tables.frame.true_ages, np.array(tables.design.partial_recruitment)
    needed = np.append(~known, tables.design.oldest_by_partial_recruitment)
    if needed.any() and not (known & (recruited[:-1] == 1)).any():
        raise InputError(
            "setting partial_recruitment: no age with a value of 1 has estimated survivors. Give one a 1."
        )
    if (blank := needed & (recruited == 0)).any():
        raise InputError(
            f"setting partial_recruitment is 0 at age {spans(np.array(ages)[blank])}, so the "
            "catch cannot give "
            "its numbers. Give a positive value, or add the next age to estimated_ages."
        )


def assumed_ages(design: Design, data: AgeData) -> list[int]:
    """The positions of the ages, in the last catch year, whose cohorts have no parameter."""
    estimated = np.asarray(tabulated(design, data).estimated["survivors"])
    return np.flatnonzero(~(estimated if design.free else estimated[1:])).tolist()


def assumptions(design: Design, data: AgeData) -> dict[str, dict[tuple[int, ...], str]]:
    """The elements of each quantity, by position, whose values rest on an assumption."""
    estimated = jax.device_get(tabulated(design, data).estimated)
    last, oldest = len(design.frame.years) - 1, len(design.frame.true_ages) - 1
    source = (
        "partial recruitment"
        if design.partial_recruitment
        else f"the selection of the {RECENT_YEARS} years before"
    )
    ends = {(last, age): f"assumed: last F from {source}" for age in assumed_ages(design, data)}
    if design.free:
        unseen = np.flatnonzero(~np.append(estimated["oldest_numbers"], estimated["survivors"][-1])).tolist()
        ends |= {(year, oldest): "assumed: F from the younger ages" for year in unseen}
    # A cohort that is alive rests on its last F all the way back to its recruitment.
    f: dict[tuple[int, ...], str] = {
        (year - back, age - back): note
        for (year, age), note in ends.items()
        for back in range(min(year, age) + 1 if age < oldest else 1)
    }
    numbers = f | {(last + 1, age + 1): note for (year, age), note in ends.items() if age < oldest}
    if design.free or not estimated["survivors"][0]:
        numbers[last + 1, 0] = "assumed: geometric mean recruitment"
    notes = {"fishing_mortality": f, "numbers": numbers}
    notes["recruitment"] = {(year,): note for (year, age), note in f.items() if age == 0}
    if design.estimated_ages is None:
        row = last + (not design.free)
        notes["survivors"] = {(age,): note for (year, age), note in numbers.items() if year == row}
    return notes
