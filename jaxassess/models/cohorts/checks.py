"""What a cohort model refuses in catch and biological data, and what it tells the user about them."""

from dataclasses import replace

import numpy as np

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.mistakes import cells, stand_ins
from jaxassess.data.select import positions
from jaxassess.errors import InputError, spans
from jaxassess.models.cohorts.concerns import empty_plus_group
from jaxassess.models.cohorts.frame import Frame
from jaxassess.models.cohorts.history import STAND_IN_F


def check_stock(frame: Frame, data: AgeData) -> list[str]:
    if data.catch.ndim != 2:
        raise InputError("these data are a batch of replicates. Fit them with ja.fit_batch.")
    rows, years = positions(frame.years, data.years), np.array(frame.years)
    tables = {name: np.asarray(t)[rows] for name in TABLES if (t := getattr(data, name)) is not None}
    missing = {name: np.isnan(table).any(1) for name, table in tables.items()}
    if np.isnan(tables["natural_mortality"]).all():
        raise InputError(
            f"{data.source('natural_mortality')}: there is no natural mortality. Give one "
            "number or a list by "
            "age, as in --set natural_mortality=0.2, or a table in a TOML run."
        )
    for name in ("catch", "natural_mortality"):
        if missing[name].any():
            labels = frame.years, data.ages
            other = ", or fit with --model statespace, which estimates missing catches" * (name == "catch")
            raise InputError(
                f"{data.source(name)}: {name.replace('_', ' ')} is missing in {spans(years[missing[name]])} "
                f"({cells(np.isnan(tables[name]), *labels)}), and a cohort cannot be rebuilt across a gap."
                f"{stand_ins(tables[name], *labels)} Fill the values in{other}"
                f"{_leave_out(years, missing[name])}."
            )
    catch = tables["catch"][:, : len(frame.true_ages)]
    if not catch.any():
        raise InputError(
            f"{data.source('catch')}: every catch is zero. Numbers are rebuilt from catches; add them."
        )

    notes = [
        f"{data.source(name)}: values are missing in {spans(years[gaps])}, so what needs them "
        "is not reported."
        for name, gaps in missing.items()
        if gaps.any() and name != "catch_weight"
    ]
    notes += _likely_slips(frame, data, tables)
    unborn = ~catch[:, 0].astype(bool)
    if unborn.all():
        notes.append(f"age {frame.ages[0]} is never caught, so its numbers rest on older ages and M.")
    empty = np.zeros_like(catch, dtype=bool)
    empty[:, -1] = catch[:, -1] == 0
    if empty.any():
        notes.append(
            f"the oldest true age has no catch {frame.cells(empty)}. Those cohorts start from their last "
            "catch instead; a younger plus group (plus_age) avoids this."
        )
    notes += map(str, empty_plus_group(frame, data, frame.years))
    unfished = ~catch[:, positions(frame.reference_ages, frame.ages)].any(1)
    if unfished.any():
        notes.append(
            f"ages {spans(frame.reference_ages)}, which set the oldest age's F, have no catch in "
            f"{spans(years[unfished])}. The oldest younger age with a catch sets it, or else it "
            f"is {STAND_IN_F}."
        )
    return notes


def _likely_slips(frame: Frame, data: AgeData, tables: dict[str, np.ndarray]) -> list[str]:
    m, whole, notes = tables["natural_mortality"], replace(frame, ages=data.ages), []
    if not m.any():
        notes.append(
            f"{data.source('natural_mortality')}: M is 0 at every age and year. Check that this is meant."
        )
    if (m > 3).any():
        notes.append(
            f"{data.source('natural_mortality')}: M is above 3 {whole.cells(m > 3)}. Check that "
            "this is meant."
        )
    if data.origin.plus and not frame.plus_group:
        notes.append(
            f"{data.source('catch')}: the last age is labelled as a plus group, but is fitted as a true age."
        )
    return notes


def _leave_out(years: np.ndarray, missing: np.ndarray) -> str:
    after, before = years[years > years[missing].max()], years[years < years[missing].min()]
    kept = after if len(after) >= 5 or len(after) >= len(before) else before
    return f", or leave those years out with --set 'years=[{kept[0]},{kept[-1]}]'" if len(kept) > 1 else ""


def outline(frame: Frame) -> list[str]:
    last = f"{frame.ages[-1]} is a plus group" if frame.plus_group else "no plus group"
    return [
        f"Years {spans(frame.years)}, ages {spans(frame.ages)} ({last}); fbar is the mean F of ages "
        f"{spans(frame.fbar_ages)}."
    ]
