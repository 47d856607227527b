"""The fitted stock's life cycle, for reference points and projections."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import AgeData, weight_in_ssb
from jaxassess.data.select import select
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.life import FleetLife, Life
from jaxassess.engine.types import Named, changed
from jaxassess.models.cohorts.life import age_life
from jaxassess.models.statespace import equations, results
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.parts import biology
from jaxassess.models.statespace.settings import CATCH
from jaxassess.models.statespace.tables import LabelledTables

_RECENT = 5  # years, whose mean continues a table that is given beside one that is estimated


def _with_estimates(stock: AgeData, estimates: Named, fleet: int) -> AgeData:
    rows, ages = stock.catch.shape
    own = slice(fleet * ages, (fleet + 1) * ages)
    tables = {name: x[:rows, own] if name == "catch_weight" else x[:rows] for name, x in estimates.items()}
    return changed(stock, **tables)


def _later(estimates: Named, stock: AgeData, count: int) -> Named:
    """The estimated biology of the years after the `count` that have a catch."""
    later = {"later_m": estimates["natural_mortality"][count:]} if "natural_mortality" in estimates else {}
    own = [estimates[name] for name in ("stock_weight", "maturity") if name in estimates]
    if not own:
        return later
    end = min(map(len, own))

    def continued(name: str) -> Any:
        if name in estimates or (table := getattr(stock, name)) is None:
            return estimates[name][count:end] if name in estimates else 1.0
        return jnp.vstack([table, jnp.tile(jnp.nanmean(table[-_RECENT:], 0), (end - len(table), 1))])[count:]

    weight = continued("stock_weight" if stock.spawning_weight is None else "spawning_weight")
    return later | {"later_spawning_weight": weight * continued("maturity")}


def _by_age(design: Design, cells: Any, fleet: int) -> Any:
    return (cells * design.by_fleet[None, :, fleet]) @ design.covers.T


def life(params: Named, given: LabelledTables) -> Life:
    """Up to the last catch. Where a survey reaches the next year, its states start the projection."""
    design, found = given.design, jax.tree.map(jnp.asarray, results.derived(params, given))
    estimates, tables = biology.estimates(params, given), biology.estimated(params, given)
    frame, count, stock = design.frame, len(design.frame.catch_years), equations.stock_of(params, tables)
    by_fleet = [_with_estimates(one, estimates, at) for at, one in enumerate(given.by_fleet)]
    ahead, numbers, known = len(frame.years) > count, found["numbers"], by_fleet[0]
    if not ahead:
        left = numbers[-1] * jnp.exp(-stock.z[-1])
        older = jnp.append(numbers[-1, 0], left[:-1]).at[-1].add(frame.plus_group * left[-1])
        numbers = jnp.vstack([numbers, older])
    past = {name: found[name][:count] for name in results.BY_YEAR if name in found}
    past["numbers"] = numbers[: count + 1]
    fishing = jnp.split(jnp.asarray(stock.by_fleet), len(by_fleet), axis=1)
    lives = [
        age_life(
            past | {"fishing_mortality": f[:count]},
            select(own, frame.catch_years, frame.ages),
            frame.plus_group,
            design.model.spawning_time,
            ahead,
        )
        for own, f in zip(by_fleet, fishing, strict=True)
    ]
    more: dict[str, Any] = _of_the_catch(params, tables, design, lives) | _later(estimates, known, count)
    more["f_weights"] = jnp.asarray(tables.fbar)
    more["process_sd"] = jnp.exp(equations.log_shared("process_sd", params, tables))
    if ahead:
        more |= {"next_fishing": found["fishing_mortality"][count], "next_f": found["fbar"][count]}
        more["next_m"] = known.natural_mortality[count]
    if ahead and "ssb" in found:
        weight = weight_in_ssb(known)
        more["next_spawning_weight"] = (weight * known.maturity)[count]  # type: ignore[operator]
    later: Any = [None] * len(lives)
    if "catch_weight" in estimates:
        later = jnp.split(estimates["catch_weight"][count:], len(lives), axis=1)
        shares = [ratio(f[count - 1], stock.f[count - 1])[None] for f in fishing] if lives[1:] else [1.0]
        more["later_catch_weight"] = sum(own * share for own, share in zip(later, shares, strict=True))
    whole = dataclasses.replace(lives[0], **more)
    if len(lives) == 1:
        return whole
    fleets, landings = [], []
    for fleet, own, f, weight in zip(design.of_kind(CATCH), lives, fishing, later, strict=True):
        summed = [year for one in design.fleets if fleet.name in one.members for year in one.years]
        unsplit = np.isin(own.years, summed) & ~np.isin(own.years, fleet.years)
        parts = own.fishing, own.catch_weight, own.landed, own.f_before_spawning
        catch = jnp.where(unsplit, np.nan, own.catch)  # type: ignore[arg-type]
        fleets.append(FleetLife(fleet.name, *parts, catch, f[count] if ahead else None, weight))
        landings.append(jnp.where(unsplit, np.nan, own.catch if own.landings is None else own.landings))  # type: ignore[arg-type]
    more = {"catch": jnp.array([fleet.catch for fleet in fleets]).sum(0), "landed_numbers": None}
    more["landings"] = jnp.array(landings).sum(0) if any(own.landed is not None for own in lives) else None
    return dataclasses.replace(whole, **more).with_fleets(fleets)


def _of_the_catch(params: Named, tables: Any, design: Design, lives: list[Life]) -> Named:
    """The fitted catch on the scale of the reports, and the last year's errors and scaling by age."""
    count, stock = len(lives[0].years), equations.stock_of(params, tables)
    predicted = equations.log_predicted(params, tables)
    sd = jnp.exp(equations.log_sd(params, tables, predicted))[count - 1 : count]
    shares = jnp.split(jnp.exp(equations.log_share_caught(stock, tables))[:count], len(lives), axis=1)
    logs = jnp.zeros(predicted.shape)
    if "catch_scaling" in params:
        logs = equations.log_shared("catch_scaling", params, tables)
    fitted, (variance, removed, reported) = jnp.zeros(count), jnp.zeros((3, len(design.frame.ages)))
    for at, (own, share) in enumerate(zip(lives, shares, strict=True)):
        scaling = jnp.exp(_by_age(design, logs[:count], at))
        caught = jnp.exp(stock.log_numbers[:count]) * share / scaling
        fitted += jnp.where(own.fishing > 0, caught * own.catch_weight, 0.0).sum(1)
        part = ratio(own.fishing[-1], stock.f[count - 1]) if lives[1:] else 1.0
        variance += (part * _by_age(design, sd, at)[0]) ** 2
        removed, reported = removed + share[-1], reported + share[-1] / scaling[-1]
    found = {"fitted_catch": fitted, "catch_sd": jnp.sqrt(variance)}
    return found | ({"catch_scaling": removed / reported} if "catch_scaling" in params else {})
