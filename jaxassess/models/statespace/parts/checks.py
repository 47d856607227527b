"""Refusals and notes for several catch fleets, estimated biology, tags and components."""

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.errors import InputError, spans, unknown
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT, SUM
from jaxassess.models.statespace.parts import biology_tables
from jaxassess.models.statespace.settings import CATCH
from jaxassess.models.statespace.tables import LabelledTables

_OF_ERRORS = ("error_correlation", "variance_link_groups", "extra_sd_groups", "heavy_tails")


def check_settings(design: Design, data: AgeData) -> None:
    model, fishing = design.model, [fleet.name for fleet in design.of_kind(CATCH)]
    by_fleet = {name: getattr(model, name) for name in ("f_groups", "f_sd_groups", "f_correlation")}
    for name in ("biology_mean_groups", "biology_sd_groups"):
        for table, groups in (getattr(model, name) or {}).items():
            if table != "catch_weight" and isinstance(groups, dict):
                raise InputError(f"setting {name}.{table} is not by fleet. Give one group for each age.")
            by_fleet[f"{name}.{table}"] = groups
    for name, given in by_fleet.items():
        for fleet in (fleet for fleet in given if fleet not in fishing) if isinstance(given, dict) else ():
            raise unknown(f"catch fleet in the setting {name}:", fleet, fishing)
    if "stock_weight" in model._processes() and data.spawning_weight is not None:
        raise InputError(
            "setting biology_processes: SSB would not use the estimated stock_weight, as the data have a "
            "spawning_weight. Leave out one or the other."
        )
    if model.use_recaptures and data.recaptures is None:
        raise InputError("setting use_recaptures: the data have none. Put tag.dat beside them.")
    if model.separate_fleets and len(fishing) < 2:
        raise InputError("setting separate_fleets: the data have only one catch fleet. Leave it out.")
    _check_components(design)


def _check_components(design: Design) -> None:
    model, names = design.model, [fleet.name for fleet in design.of_kind(COMPONENT)]
    if len(names) == 1:
        raise InputError(
            f"setting component_surveys: only '{names[0]}' is fitted. Give two or more, or none."
        )
    for fleet in names:
        for name in (*_OF_ERRORS, "index_kinds"):
            if (getattr(model, name) or {}).get(fleet, "independent") != "independent":
                raise InputError(f"setting {name} does not serve '{fleet}', a component. Leave it out there.")
        for name in ("catchability_groups", "power_groups", "observation_sd_groups"):
            if len(set((getattr(model, name) or {}).get(fleet, ()))) > 1:
                raise InputError(
                    f"setting {name}: give all the periods of the component '{fleet}' one group."
                )


def check_data(data: AgeData, tables: LabelledTables) -> None:
    design = tables.design
    for fleet in design.of_kind(COMPONENT):
        if not tables.count_of(fleet):
            raise InputError(
                f"the component '{fleet.name}' has no positive value in a year with a known SSB. Leave it "
                "out with the setting fleets, or add the weights and maturity."
            )
    for table, place in tables.biology.places.items() if tables.biology else ():
        means = tables.keys[biology_tables.parameter_name(table, "mean")]
        seen = np.asarray(tables.biology.seen).sum(0) @ means  # type: ignore[union-attr]
        for at in np.flatnonzero(place @ means @ (seen == 0))[:1]:
            where = " ".join(f"{k} {v}" for k, v in biology_tables.columns(design)[table][at].items())
            raise InputError(
                f"{data.source(table)}: {table} has no positive value at {where}, so its mean cannot be "
                "estimated. Share that mean with another age, in biology_mean_groups."
            )


def notes(data: AgeData, tables: LabelledTables) -> list[str]:
    design, found = tables.design, []
    used = dict(zip(design.fleets, (np.asarray(tables.used) @ design.by_fleet > 0).T, strict=True))
    for fleet in design.of_kind(SUM):
        members = np.any([seen for one, seen in used.items() if one.name in fleet.members], 0)
        if twice := spans(np.array(design.frame.years)[used[fleet] & members]):
            found.append(
                f"'{fleet.name}' and its members both have catches in {twice}, which so count twice."
            )
    for table in (table for table in design.model._processes() if table != "maturity"):
        own = tables.by_fleet if table == "catch_weight" else [tables.stock]
        if zeros := sum(int((np.asarray(getattr(one, table)) == 0).sum()) for one in own):
            found.append(f"{data.source(table)}: {zeros} zero(s) of {table} are taken as missing.")
    if tables.tags is not None and (lost := int((~tables.tags.used).sum())):
        found.append(
            f"{data.source('recaptures')}: {lost} of {len(tables.tags.used)} row(s) are not used. They lack "
            "a count, or lie outside the model's years and ages."
        )
    if tables.component_steps is not None and (early := int((tables.component_steps < 1).sum())):
        found.append(
            f"the components' surveys end {early} year(s) before the model does. As in SAM, their first "
            f"{early + 1} years therefore have the same shares."
        )
    return found


def outline(design: Design) -> list[str]:
    estimated = [name.replace("_", " ") for name in design.model._processes()]
    lists = {
        "These are estimated from their tables": estimated,
        "The spawning components are": [f"'{fleet.name}'" for fleet in design.of_kind(COMPONENT)],
        "Tag recaptures are fitted, from the experiment(s)": list(map(str, design.experiments)),
    }
    for fleet in design.of_kind(SUM):
        lists[f"'{fleet.name}' is the sum of"] = [f"'{name}'" for name in fleet.members]
    return [f"{words}: {', '.join(names)}." for words, names in lists.items() if names]
