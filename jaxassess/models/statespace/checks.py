"""Refusals and notes before a fit, and what the model has to say after one."""

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.mistakes import cells
from jaxassess.data.select import positions
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.errors import InputError, check_known, spans
from jaxassess.findings import Finding
from jaxassess.models.records import Symptom
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import years_by_fleet
from jaxassess.models.statespace.observed import table_of
from jaxassess.models.statespace.parts import checks as of_parts
from jaxassess.models.statespace.settings import CATCH, Settings
from jaxassess.models.statespace.tables import LabelledTables, design_of, tabulate

_OF_SURVEYS = ("catchability_groups", "power_groups", "survey_plus_groups", "index_kinds")
_OF_FLEETS = ("observation_sd_groups", "error_correlation", "distance_groups", "variance_link_groups")
_OF_FLEETS += ("extra_sd_groups", "heavy_tails", "weights", "weights_are_variances")  # type: ignore[assignment]
_OF_THE_STOCK = ("natural_mortality", "stock_weight", "maturity")
_TIGHT = 0.01  # an observation's sd that no survey has
_VANISHING_SD = 0.01  # a process that varies so little is as good as constant


def _check_settings(model: Settings, data: AgeData, design: Design) -> None:
    surveys = {survey.name: survey for survey in data.surveys}
    fishing = design.of_kind(CATCH)
    for name in (*_OF_SURVEYS, *_OF_FLEETS):
        known = [*surveys] if name in _OF_SURVEYS else [*(fleet.name for fleet in fishing), *surveys]
        check_known(f"fleet in the setting {name}:", getattr(model, name) or (), known)
    for name in (name for name in model.index_kinds or () if not surveys[name].pooled):
        raise InputError(f"setting index_kinds: '{name}' has ages. It is for indices that have none.")
    structures = model.error_correlation or {}
    for name in (name for name in model.distance_groups or () if structures.get(name) != "ar1"):
        raise InputError(
            f"setting distance_groups: give '{name}' the error_correlation \"ar1\", or leave it out."
        )
    if model.recruitment_breaks and model.recruitment != "constant":
        raise InputError(
            'setting recruitment_breaks needs recruitment="constant". Set that, or leave it out.'
        )
    years = years_by_fleet(data)
    tables = {
        "extra_sd_groups": model.extra_sd_groups,
        "catch_scaling_groups": {CATCH: model.catch_scaling_groups},
    }
    for name, table in tables.items():
        for fleet, rows in (table or {}).items():
            for year in (year for year in rows or () if year not in map(str, years[fleet])):
                raise InputError(
                    f"setting {name}: '{fleet}' has no year {year}. Choose from {spans(years[fleet])}."
                )
    for name, later in (model.later_biology or {}).items():
        if getattr(data, name, None) is None or any(len(row) != len(data.ages) for row in later.values()):
            raise InputError(
                f"setting later_biology.{name}: name one of the data's tables, and give a value for each age."
            )
        if name not in model._processes() and any("NA" in row for row in later.values()):
            raise InputError(
                f"setting later_biology.{name}: only an estimated table can have NA. Fill it in."
            )
    of_parts.check_settings(design, data)
    _ = design.shared, design.fbar_ages


def _check_data(data: AgeData, tables: LabelledTables) -> None:
    design, frame = tables.design, tables.design.frame
    needed = {"natural_mortality": tables.m}
    if design.has_curve:
        needed["maturity"] = np.nan * tables.m if tables.spawning_weight is None else tables.spawning_weight
    for name, table in needed.items():
        if (absent := np.isnan(table)).any():
            what = "natural mortality" if name != "maturity" else "SSB, for its recruitment curve,"
            raise InputError(
                f"{data.source(name)}: the model needs {what} in every year, but a value is missing at "
                f"{cells(absent, frame.years, frame.ages)}. Fill it in."
            )
    if not any(tables.count_of(fleet) for fleet in design.fleets if fleet.place is None):
        raise InputError(f"{data.source('catch')}: there is no positive catch. Check the file.")
    if not any(map(tables.count_of, design.surveys)) and tables.tags is None:
        raise InputError(
            f"{data.source('surveys')}: no survey has a positive value at the catch's years and ages, so "
            "nothing sets the stock's level. Add a survey, or use the model vpa."
        )
    unweighted = np.asarray(tables.used & (tables.weight == 0)).any(0)
    variances = design.where(lambda fleet, _: fleet.name in (design.model.weights_are_variances or ()))
    served = design.observation_sd.served | design.where(lambda fleet, _: fleet.members)
    for place in np.flatnonzero(~served & (unweighted | (~variances & tables.used.any(0)))):
        fleet, cell = design.cells[place]
        age = "" if cell.age is None else f" at age {cell.age}"
        raise InputError(
            f"'{fleet.name}'{age} has no sd. Give it a group in observation_sd_groups ($keyVarObs)."
        )


def _catch_notes(data: AgeData, tables: LabelledTables) -> tuple[list[str], dict[str, np.ndarray]]:
    """With each fleet's catches at the years and ages that are fitted."""
    design, frame, notes, fitted = tables.design, tables.design.frame, [], {}
    for fleet in (fleet for fleet in design.fleets if fleet.place is None):
        table, years = table_of(fleet, tables.stock if fleet.name == CATCH else data)
        catch = np.asarray(table)[positions(fleet.years, years)]
        fished = np.isin(frame.ages, [cell.covers[0] for cell in fleet.cells])
        if ages := spans(np.array(frame.ages)[(catch > 0).any(0) & ~fished]):
            own = "" if fleet.name == CATCH else f" of '{fleet.name}'"
            notes.append(f"the catches{own} at age {ages} are not used, as F is 0 there.")
        fitted[fleet.name] = catch[:, fished]
    last = [one.catch[len(frame.catch_years) - 1] for one in (tables.stock, *tables.by_fleet)]
    if not (np.array(last) > 0).any():
        notes.append(
            f"{frame.catch_years[-1]} has no positive catch, but counts as a catch year, and any advice "
            "follows it. If its catch is not known yet, end the setting years a year earlier."
        )
    return notes, fitted


def _left_out(model: Settings, data: AgeData, tables: LabelledTables) -> list[str]:
    design, frame, notes = tables.design, tables.design.frame, []
    fleets = {fleet.name: fleet for fleet in design.fleets}
    for survey in (one for one in data.surveys if model.fleets is None or one.name in model.fleets):
        index, fleet = np.asarray(survey.index), fleets.get(survey.name)
        if fleet is None or not tables.count_of(fleet):
            notes.append(f"'{survey.name}' is not used: it has no positive value that the model can predict.")
            continue
        rows = np.isin(survey.years, fleet.years)
        columns = np.isin(range(fleet.width), [column for cell in fleet.cells for column in cell.columns])
        if years := spans(np.array(survey.years)[~rows & (index > 0).any(1)]) if model.years is None else "":
            notes.append(f"'{survey.name}' is not used in {years}, where there is no catch.")
        if not columns.all():
            notes.append(
                f"'{survey.name}' is not used at age {spans(np.array(survey.ages)[~columns])}, which the "
                "catch lacks."
            )
        if survey.pooled and (lost := int((index[rows] > 0).sum() - tables.count_of(fleet))):
            notes.append(f"{lost} value(s) of '{survey.name}' are not used, for want of weights or maturity.")
    of_catch, tables_by_name = _catch_notes(data, tables)
    notes += of_catch
    tables_by_name |= {s.name: np.asarray(s.index) for s in data.surveys if s.name in fleets}
    if zeros := [f"{n} in '{name}'" for name, table in tables_by_name.items() if (n := (table == 0).sum())]:
        notes.append(f"zeros have no logarithm, and are taken as missing: {', '.join(zeros)}.")
    later = [year for year in frame.years if year not in data.years]
    given = model.later_biology or {}
    needed = [name for name in _OF_THE_STOCK if name not in model._processes()]
    needed = [name for name in needed if getattr(data, name) is not None]
    varying = [name for name in needed if np.ptp(np.nan_to_num(getattr(data, name)), axis=0).any()]
    if repeated := [name for name in varying if any(str(year) not in given.get(name, {}) for year in later)]:
        names = ", ".join(name.replace("_", " ") for name in repeated)
        notes.append(
            f"a survey reaches {later[-1]}, but the tables of {names} do not, so their last row is repeated."
        )
    return notes


def check(model: Settings, data: AgeData) -> list[str]:
    """Of a completed model."""
    _check_settings(model, data, design_of(model, data))
    tables = tabulate(model, data)
    _check_data(data, tables)
    of_parts.check_data(data, tables)
    return [*model._notes, *_left_out(model, data, tables), *of_parts.notes(data, tables)]


def outline(design: Design) -> list[str]:
    frame = design.frame
    last = f"{frame.ages[-1]} is a plus group" if frame.plus_group else "no plus group"
    count = len(design.f_correlation)
    correlated = ", ".join(f"'{fleet.name}' ({design.structure(fleet)})" for fleet in design.correlated)
    kinds = [f"'{fleet.name}' follows {fleet.kind}." for fleet in design.fleets if fleet.cells[0].age is None]
    extent = (
        f"Years {spans(frame.years)}, ages {spans(frame.ages)} ({last}); fbar is the mean F of ages "
        f"{spans(design.fbar_ages)}."
    )
    processes = (
        f"Recruitment is {design.model.recruitment or 'random-walk'}, and F has "
        f"{len(design.f_states.labels)} random walk(s), "
        f"with {' or '.join(dict.fromkeys(design.f_correlation.values()))} correlation"
        f"{f' within each of {count} catch fleets' if count > 1 else ''}."
    )
    errors = [f"Errors are correlated across ages in {correlated}."] if correlated else []
    return [extent, " ".join([processes, *errors, *kinds, *of_parts.outline(design)])]


def findings(design: Design, estimates: Named) -> list[Finding]:
    """A survey whose sd has gone to 0 is followed exactly, and the other data are then overruled."""
    sharing, model = design.observation_sd, design.model
    if not sharing.labels:
        return []
    tight = sharing.matrix @ np.asarray(estimates["observation_sd"]) < _TIGHT
    tight &= sharing.served & ~design.variance_link.served
    tight &= design.where(lambda one, _: one.place is not None and one.name not in (model.weights or {}))
    return [
        Finding(
            "exact_survey",
            "doubtful",
            f"the sd of '{name}' is estimated at almost 0, so the stock follows that survey exactly and its "
            "intervals are too narrow.",
            "Share that sd with other ages or fleets in observation_sd_groups, or give it a lower bound.",
            facts={"table": name},
        )
        for name in dict.fromkeys(design.cells[place][0].name for place in np.flatnonzero(tight))
    ]


def vanishing_sd(estimates: Named, described: dict[str, Quantity]) -> str:
    for name in ("f_sd", "process_sd"):
        if name in estimates and np.min(estimates[name]) < _VANISHING_SD / 5:
            element = described[name].element_names(name)[int(np.argmin(estimates[name]))]
            return (
                f"{element} goes to 0, which leaves rounding in the gradient. Fix it at a small value: "
                f"--set 'parameters={{\"{element}\"={{fixed={_VANISHING_SD}}}}}'."
            )
    return ""


def remedy(design: Design, symptom: Symptom, fleet: str | None) -> str:
    model, surveys = design.model, [one.name for one in design.surveys]
    others = ", ".join(f'"{name}"' for name in surveys if name != fleet)
    if symptom == "unconverged" and model.recruitment == "hockey-stick" and not model.breakpoint_rounding:
        return "A year's SSB may lie on the hockey stick's corner. Round it: --set breakpoint_rounding=0.02."
    if symptom == "index" and fleet in surveys and others:
        return f"Fit without it: --set 'fleets=[{others}]'."
    if symptom == "correlated" and fleet and (model.error_correlation or {}).get(fleet) is None:
        return f'Let its errors be correlated: --set \'error_correlation={{"{fleet}"="ar1"}}\'.'
    return {
        "unconverged": "Share more parameters between ages, in f_groups, catchability_groups and "
        "observation_sd_groups.",
        "scale": "The level rests on the oldest ages: share their F in f_groups, and their catchability in "
        "catchability_groups.",
        "imprecise": "Share F among the older ages in f_groups, or add a survey that reaches the last years.",
        "retrospective": "If catches were misreported in some years, estimate their scale with "
        "catch_scaling_groups.",
    }.get(symptom, "")
