"""What SPA refuses in survey data, and what it tells the user about them."""

import jax
import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.engine.compiled import compiled_cold
from jaxassess.errors import InputError, spans
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.indices import observations
from jaxassess.models.spa.tables import Tables, tabulate
from jaxassess.models.spa.unseen import RECENT_YEARS

tabulated = compiled_cold(tabulate)


def check_surveys(design: Design, data: AgeData, plus_group_given: bool) -> list[str]:
    tables = tabulated(design, data)
    frame, used = design.frame, np.asarray(tables.used)
    index, weight = observations(design, jax.tree.map(np.asarray, data.surveys), np)
    fleets = np.array([series.fleet for series in design.series])
    notes = list(design.notes)
    for fleet in design.fleets:
        own = (fleets == fleet)[:, None]
        if zeros := (own & (index == 0)).sum():
            notes.append(
                f"'{fleet}': {zeros} zero value(s) are left out, as {design.errors.name} errors allow none."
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
    unknowns = cohorts + len(set(design.groups[used.any(1)]))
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


def _check_partial_recruitment(tables: Tables, known: np.ndarray) -> None:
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


def assumptions(design: Design, data: AgeData) -> dict[str, dict[tuple[int, ...], str]]:
    """The cells, as (year, age) positions, whose values rest on an assumption."""
    tables = tabulated(design, data)
    years, ages = tables.stock.catch.shape
    estimated = np.asarray(tables.estimated["survivors"])
    source = (
        "partial recruitment"
        if design.partial_recruitment
        else f"the selection of the {RECENT_YEARS} years before"
    )
    assumed = np.flatnonzero(~(estimated if design.free else estimated[1:]))
    f: dict[tuple[int, ...], str] = {
        (years - 1, age): f"assumed: last F from {source}" for age in assumed.tolist()
    }
    if design.free:
        unseen = np.flatnonzero(~np.append(tables.estimated["oldest_numbers"], estimated[-1])).tolist()
        f |= {(year, ages - 1): "assumed: F from the younger ages" for year in unseen}
    numbers = f | {
        (years, age + 1): note for (year, age), note in f.items() if year == years - 1 and age < ages - 1
    }
    if design.free or not estimated[0]:
        numbers[years, 0] = "assumed: geometric mean recruitment"
    return {"fishing_mortality": f, "numbers": numbers}
