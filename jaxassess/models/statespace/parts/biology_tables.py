"""The tables of weights, maturity and M that are estimated: their observations, keys, starts and labels.

They stand side by side, with a column for each age, and catch weights with one for each fleet and age.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Labels, Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT
from jaxassess.models.statespace.sharing import Sharing, as_axis, owned

Columns = Float[Array, "row column"]
LATER_YEARS = 10  # that are estimated after each table's last
TIES = ("year_tie", "cohort_tie", "oldest_tie")
_INSIDE = 1 - 1e-6  # it draws an observed maturity towards a half, so that 0 and 1 have a density
_MOST_PRECISION = 1000.0
# A smooth table, such as M from another model, has steps of 0.01. Its sd must come well below that.
_LEAST_SD = 1e-6


class Biology(eqx.Module):
    widths: tuple[tuple[str, int], ...] = eqx.field(static=True)  # of each table, in order
    feeding_back: int = eqx.field(static=True)  # so many of them, the first, bear on the stock's states
    observed: Columns  # on the scale of the effects: a logarithm, or the logit of maturity
    seen: Bool[Array, "row column"]
    present: Columns  # 1 where there is an effect
    has_step: Columns  # 1 where it is tied to the next year's

    m_before_spawning: Float[Array, "year age"]
    of_spawners: Bool[Array, " summed"]  # whether a cell that adds ages up follows SSB
    of_biomass: Bool[Array, " summed"]  # or any other biomass by the stock's weights
    time: Float[Array, " summed"]

    @property
    def places(self) -> dict[str, Float[np.ndarray, "own column"]]:
        ends = np.cumsum([0, *(width for _, width in self.widths)])
        return {name: np.eye(ends[-1])[ends[i] : ends[i + 1]] for i, (name, _) in enumerate(self.widths)}


def effect_name(table: str) -> str:
    return "logit_maturity" if table == "maturity" else f"log_{table}"


def parameter_name(table: str, role: str) -> str:
    own = {"mean": "odds", "sd": "precision"} if table == "maturity" else {}
    return f"{table}_{own.get(role, role)}"


def _feeds_back(design: Design, table: str) -> bool:
    kinds = {fleet.kind for fleet in design.fleets}
    spawners = design.has_curve or bool(kinds & {"ssb", COMPONENT})
    by_table = {"stock_weight": spawners or "biomass" in kinds, "maturity": spawners}
    return (by_table | {"catch_weight": "fishable" in kinds}).get(table, True)


def columns(design: Design) -> dict[str, list[Labels]]:
    """By table, with those first that feed back."""
    tables = sorted(design.model._processes(), key=lambda table: not _feeds_back(design, table))
    ages = [{"age": age} for age in design.frame.ages]
    return {table: design.fleet_ages if table == "catch_weight" else ages for table in tables}


def observed_years(design: Design, table: str) -> range:
    """A table that goes on after the last catch is observed for as long as it does."""
    frame = design.frame
    if table == "catch_weight":
        return frame.catch_years
    later = map(int, (design.model.later_biology or {}).get(table, ()))
    if frame.cut_short:
        return frame.years
    return range(frame.years.start, max([frame.catch_years[-1], *later]) + 1)


def years_of(design: Design, table: str) -> range:
    stop = observed_years(design, table).stop + LATER_YEARS
    return range(design.frame.years.start, max(stop, design.frame.years.stop))


def tabulate(design: Design, given: Mapping[str, Any], peeled: Array, m_before_spawning: Any) -> Biology:
    """Each table is `given` on its `observed_years`, and loses as many as the catch is `peeled` of."""
    tables = columns(design)
    rows = np.arange(max(len(years_of(design, table)) for table in tables))[:, None]
    parts = []
    for table in tables:
        values, ones = given[table], np.ones((1, given[table].shape[1]))
        count = len(years_of(design, table))
        values = xp.pad(values, ((0, len(rows) - len(values)), (0, 0)), constant_values=np.nan)
        seen = (values >= 0 if table == "maturity" else values > 0) & (rows < len(given[table]) - peeled)
        values = xp.where(seen, values, 0.5)
        if table == "maturity":
            inside = 0.5 + _INSIDE * (xp.minimum(values, 1.0) - 0.5)
            values = inside / (1 - inside)
        parts.append((xp.log(values), seen, ones * (rows < count), ones * (rows < count - peeled - 1)))
    observed, seen, present, has_step = (xp.hstack(part) for part in zip(*parts, strict=True))
    summed = [design.cells[place][0] for place in np.flatnonzero(design.summed)]
    return Biology(
        tuple((table, len(own)) for table, own in tables.items()),
        sum(_feeds_back(design, table) for table in tables),
        observed,
        seen,
        present,
        has_step,
        m_before_spawning=m_before_spawning,
        of_spawners=xp.array([fleet.kind in ("ssb", COMPONENT) for fleet in summed], bool),
        of_biomass=xp.array([fleet.kind == "biomass" for fleet in summed], bool),
        time=xp.array([fleet.time for fleet in summed], float),
    )


def _groups(design: Design, table: str) -> dict[str, list[Hashable | None]]:
    """By role, the group of each of a table's columns."""
    model, count = design.model, len(design.frame.ages)

    def groups(name: str, usual: Any) -> list[Hashable | None]:
        given, name = (getattr(model, name, None) or {}).get(table), f"{name}.{table}"
        if table == "catch_weight":
            return design.by_fleet_and_age(name, given, usual)
        return [owned("", group) for group in design.by_age(name, given, usual)]

    ties = TIES if (model.biology_processes or {})[table] == "plus-group" else TIES[:2]  # type: ignore[index]
    return {
        "mean": groups("biology_mean_groups", range(count)),
        "sd": groups("biology_sd_groups", (0,) * count),
        **dict.fromkeys(("process_sd", *ties), groups("", (0,) * count)),
    }


def sharing(design: Design) -> dict[str, Sharing]:
    """Their places are the columns of all the tables."""
    tables, found = columns(design), {}
    owner = np.array([table for table, own in tables.items() for _ in own])
    for table, labels in tables.items():
        for role, groups in _groups(design, table).items():
            own = Sharing.required(f"biology_{role}_groups.{table}", list(zip(groups, labels, strict=True)))
            matrix = np.eye(len(owner))[:, owner == table] @ own.matrix
            found[parameter_name(table, role)] = Sharing(matrix, own.labels)
    return found


def starts(design: Design, biology: Biology, keys: Named) -> tuple[dict[str, Parameter], Named]:
    """The parameters, and the effects. They start at the observations, and at each age's mean elsewhere."""
    parameters, effects = {}, {}
    values = biology.seen * biology.observed
    for table, place in biology.places.items():
        name = {role: parameter_name(table, role) for role in ("mean", "sd", "process_sd", *TIES)}
        own = xp.clip(values, -7, 7) if table == "maturity" else values
        mean = own.sum(0) @ keys[name["mean"]] / xp.maximum(biology.seen.sum(0) @ keys[name["mean"]], 1)
        every = xp.where(biology.seen, own, (keys[name["mean"]] @ mean)[None]) @ place.T
        effects[effect_name(table)] = every[: len(years_of(design, table))]
        parameters[name["mean"]] = Parameter(xp.exp(mean))
        limits = {"sd": (0.1, _LEAST_SD, None), "process_sd": (0.5, 1e-4, None)}
        limits |= {"sd": (_MOST_PRECISION / 2, None, _MOST_PRECISION)} if table == "maturity" else {}  # type: ignore[dict-item]
        for role, (start, lower, upper) in (limits | dict.fromkeys(TIES, (3.0, 1e-6, 1e7))).items():
            if name[role] in keys:
                ones = np.ones(keys[name[role]].shape[1])
                parameters[name[role]] = Parameter(start * ones, lower=lower, upper=upper)
    return parameters, effects


def labels(design: Design) -> dict[str, Quantity]:
    found = {name: one.quantity() for name, one in sharing(design).items()}
    for table, own in columns(design).items():
        axes = {"year": years_of(design, table)}, as_axis(own)
        found |= {table: Quantity(axes), effect_name(table): Quantity(axes, positive=False)}
    return found
