"""What the model reports: the stock's series, their labels, and its life cycle for advice."""

import dataclasses
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import of_fleet
from jaxassess.data.series import share_of
from jaxassess.dynamics.life import FleetLife, Life
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named, changed
from jaxassess.models.catch_at_age import effects, equations
from jaxassess.models.catch_at_age.form import CatchAtAgeTables, Cells
from jaxassess.models.catch_at_age.preparation.design import Design
from jaxassess.models.catch_at_age.preparation.tables import LabelledTables
from jaxassess.models.cohorts.life import age_life


def derived(params: Named, t: CatchAtAgeTables) -> Named:
    stock, form = equations.stock_of(params, t), t.form
    numbers, rates = stock.numbers, stock.mortality
    by: Any = {"none": 1.0, "numbers": numbers, "biomass": numbers * t.stock_weight}[form.fbar_weighting]
    weights = by * t.fbar[None]
    cells = equations.predicted_cells(params, t, numbers, rates)
    found = {
        "numbers": xp.vstack([numbers, stock.survivors]),
        "fishing_mortality": rates.f,
        "recruitment": numbers[:, 0],
        "fbar": (rates.f * weights).sum(1) / weights.sum(1),
        "f_multiplier": rates.multiplier,
        "selectivity_at_age": equations.block_selectivity(params, t, with_effects=False)[0],
    }
    if form.has_catch_weight:
        found["catch"] = (cells[:, : form.catches] * t.catch_weight).sum((1, 2))
    if form.has_biomass:
        found["biomass"] = xp.where(t.unknown_weights[0], np.nan, (numbers * t.stock_weight).sum(1))
    if form.has_ssb:
        found["ssb"] = xp.where(t.unknown_weights[1], np.nan, stock.ssb)
    if form.mortality_fields:
        found["mortality_at_age"] = rates.m
    return found


def labels(design: Design) -> dict[str, Quantity]:
    form, layout, all_years = design.form, design.selectivity, design.years
    years, later, ages = {"year": all_years}, {"year": all_years[1:]}, {"age": design.ages}
    following = {"year": range(all_years.start + 1, all_years.stop + 1)}
    fleets, surveys = ({"fleet": [one.name for one in own]} for own in (design.fleets, design.surveys))
    families = {one.name: family for one, family in zip(design.series, form.families, strict=True)}
    dispersed = {"fleet": [name for name, family in families.items() if family != "multinomial"]}
    correlated = {"fleet": [name for name, family in families.items() if "ar1" in family]}
    found = {
        **dict.fromkeys(("ssb", "biomass", "recruitment", "fbar", "catch"), Quantity((years,))),
        "numbers": Quantity(({"year": range(all_years.start, all_years.stop + 1)}, ages)),
        **dict.fromkeys(("fishing_mortality", "mortality_at_age"), Quantity((years, ages))),
        "f_multiplier": Quantity((years, fleets)),
        "selectivity_at_age": Quantity((layout.block_labels(layout.blocks), ages)),
        "selectivity": Quantity((layout.labels,)),
        "catchability": Quantity((surveys,)),
        "first_f": Quantity((fleets,)),
        "f_steps": Quantity((later, fleets), False),
        "catchability_steps": Quantity((later, surveys), False),
        "first_numbers": Quantity(({"age": design.ages[0 if form.wham else 1 :]},)),
        "recruitment_deviations": Quantity((later,), False),
        "recruits": Quantity((later,)),
        "log_recruits": Quantity((following,), False),
        "log_numbers": Quantity((following, ages), False),
        "natural_mortality": Quantity((ages,) if form.mean_mortality == "by-age" else ()),
        "composition_dispersion": Quantity((dispersed,)),
        "composition_correlation": Quantity((correlated,)),
    }
    for field in form.declared_fields:
        columns: Any = ages
        if field in layout.random:
            own = layout.arrays.key[layout.random[field]].any(0)
            columns = {key: list(compress(each, own)) for key, each in layout.labels.items()}
        axes = years if field.by_year else {"year": [None]}, columns if field.by_age else {"age": [None]}
        found[f"{field.name}_effects"] = Quantity(axes, False)
    return found


def expectations(params: Named, t: CatchAtAgeTables) -> tuple[Any, Cells, Cells]:
    """The totals, the shares and the cells behind them."""
    stock = equations.stock_of(params, t)
    cells = equations.predicted_cells(params, t, stock.numbers, stock.mortality)
    return *equations.totals_and_shares(cells, t), cells


def _fleet_lives(t: LabelledTables, rates: equations.Mortality, whole: Life, found: Named) -> list[FleetLife]:
    """A fleet's landings and discards are one catch."""
    design, form, fleets = t.design, t.form, []
    for number, fleet in enumerate(design.fleets):
        parts = np.flatnonzero(np.array(form.fleet_of) == number)
        fishing, weights, landed = rates.by_series[:, parts], t.catch_weight[:, parts], None
        if not form.has_catch_weight:
            weights = jnp.broadcast_to(whole.catch_weight[:, None], weights.shape)  # type: ignore[index]
        mass = fishing * weights
        if len(parts) > 1:
            landed = share_of(mass[:, 0], mass.sum(1), 1.0)
        elif len(t.stock.catch_fleets) > 1:
            own = of_fleet(t.stock, t.stock.catch_fleets[fleet.place])
            landed = age_life(found, own, design.model.plus_group, design.model.spawning_time).landed
        weight = share_of(mass.sum(1), fishing.sum(1), weights[:, 0])
        catch = _reported(t)[:, parts].sum(1) if form.has_catch_weight else None
        fleets.append(FleetLife(fleet.name, fishing.sum(1), weight, landed, whole.f_before_spawning, catch))
    return fleets


def _reported(t: CatchAtAgeTables) -> Any:
    return jnp.where(t.observed.has_total, t.observed.total, jnp.nan)[:, : t.form.catches]


def life(params: Named, tables: LabelledTables) -> Life:
    (params, t), design = jax.tree.map(jnp.asarray, (params, tables)), tables.design
    form, rates, found = t.form, equations.mortality(params, t), derived(params, t)
    stock, plain_mean = changed(t.stock, natural_mortality=rates.m), form.fbar_weighting == "none"
    model, fbar_ages = design.model, design.fbar_ages if plain_mean else None
    whole = age_life(found, stock, model.plus_group, model.spawning_time, fbar_ages=fbar_ages)
    own: dict[str, Any] = {}
    if form.has_catch_weight:
        own = {"catch": _reported(t).sum(1), "fitted_catch": found["catch"]}
    if design.data.catch_series:  # the discards are the model's own, and WHAM has none
        landed = share_of(rates.by_series[:, : form.fleets].sum(1), rates.f, 1.0)
        own |= dict.fromkeys(("landed", "landed_numbers", "landings"))
        own["catch_weight"] = t.catch_weight[:, 0]
        if form.catches > form.fleets:
            own |= {"landed_numbers": landed, "landings": _reported(t)[:, : form.fleets].sum(1)}
    if form.random_numbers == "all":
        own["process_sd"] = effects.own_sd(params, t, form.numbers_fields[-1], len(design.ages))[0]
        own["survivors_are_states"] = True
    if form.has_ssb and whole.lag == 1:  # the model's own lag
        if form.recruitment == "beverton-holt":
            a, b = params["recruits_per_spawner"], params["density_dependence"]
            own["beverton_holt"] = a / b, 1 / b
        elif design.has_curve:
            own["beverton_holt"] = equations.beverton_holt(params, t)
    whole = dataclasses.replace(whole, **own)
    if form.catches == 1:
        return whole
    whole = whole.with_fleets(_fleet_lives(t, rates, whole, found))
    return whole if form.fleets > 1 else dataclasses.replace(whole, fleets=())
