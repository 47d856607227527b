"""What the model reports: the stock's series, their labels, and its life cycle for advice."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import Grid
from jaxassess.data.select import select
from jaxassess.dynamics.life import Life
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.life import age_life
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.tables import LabelledTables, Tables

BY_YEAR = ("ssb", "biomass", "recruitment", "fbar", "catch")
BY_YEAR_AND_AGE = ("numbers", "fishing_mortality")


def _total(numbers: Grid, weight: Grid) -> equations.ByYear:
    """A missing weight makes its own year missing, and leaks into no other's gradient."""
    missing = xp.isnan(weight)
    return xp.where(missing.any(1), np.nan, (numbers * xp.where(missing, 0.0, weight)).sum(1))


def derived(params: Named, tables: Tables) -> Named:
    stock = equations.stock_of(params, tables)
    numbers, f = xp.exp(stock.log_numbers), stock.f
    found = {
        "numbers": numbers,
        "fishing_mortality": f,
        "recruitment": numbers[:, 0],
        "fbar": f @ tables.fbar,
    }
    if tables.stock_weight is not None:
        found["biomass"] = _total(numbers, tables.stock_weight)
    if tables.spawning_weight is not None:
        found["ssb"] = _total(numbers * xp.exp(-tables.f_before_spawning * f), tables.spawning_weight)
    if tables.catch_weight is not None:
        found["catch"] = _total(numbers * xp.exp(equations.log_share_caught(stock)), tables.catch_weight)
    if "atanh_f_correlation" in params:
        found["f_correlation"] = xp.tanh(params["atanh_f_correlation"])
    return found


def cell_labels(design: Design, cells: np.ndarray | slice = slice(None)) -> dict[str, list]:
    chosen = [design.cells[place] for place in np.arange(len(design.cells))[cells]]
    return {"fleet": [fleet.name for fleet, _ in chosen], "age": [cell.age for _, cell in chosen]}


def labels(design: Design) -> dict[str, Quantity]:
    years, ages = {"year": design.frame.years}, {"age": design.frame.ages}
    return {
        **dict.fromkeys(BY_YEAR, Quantity((years,))),
        **dict.fromkeys(BY_YEAR_AND_AGE, Quantity((years, ages))),
        **{name: sharing.quantity(name != "error_factor") for name, sharing in design.shared.items()},
        **dict.fromkeys(("recruits_per_spawner", "density_dependence"), Quantity()),
        **dict.fromkeys(("f_correlation", "atanh_f_correlation"), Quantity(positive=False)),
        "log_numbers": Quantity((years, ages), positive=False),
        "log_f": Quantity((years, *design.f_states.quantity().axes), positive=False),
        "missing_errors": Quantity((years, cell_labels(design, design.carried)), positive=False),
    }


def life(params: Named, tables: LabelledTables) -> Life:
    """Up to the last catch. Where a survey reaches the next year, its states start the projection."""
    design, found = tables.design, jax.tree.map(jnp.asarray, derived(params, tables))
    frame, count = design.frame, len(design.frame.catch_years)
    ahead, numbers = len(frame.years) > count, found["numbers"]
    if not ahead:
        left = numbers[-1] * jnp.exp(-found["fishing_mortality"][-1] - tables.stock.natural_mortality[-1])
        numbers = jnp.vstack(
            [numbers, jnp.append(numbers[-1, 0], left[:-1]).at[-1].add(frame.plus_group * left[-1])]
        )
    past = {name: values[:count] for name, values in found.items() if values.ndim} | {
        "numbers": numbers[: count + 1]
    }
    stock = select(tables.stock, frame.catch_years, frame.ages)
    usual = age_life(past, stock, frame.plus_group, design.model.spawning_time, ahead)
    predicted = equations.log_predicted(params, tables)
    sd = jnp.exp(equations.log_sd(params, tables, predicted))[count - 1]
    errors = {
        "f_weights": jnp.asarray(tables.fbar),
        "process_sd": jnp.exp(equations.log_shared("process_sd", params, tables)),
        "catch_sd": design.covers @ (sd * design.by_fleet[:, 0]),
    }
    scaling = jnp.ones((count, len(frame.ages)))
    if "catch_scaling" in params:
        logs = equations.log_shared("catch_scaling", params, tables)[:count] * design.by_fleet[None, :, 0]
        scaling = jnp.exp(logs @ design.covers.T)
        errors["catch_scaling"] = scaling[-1]
    caught = (
        past["numbers"][:count]
        * jnp.exp(equations.log_share_caught(equations.stock_of(params, tables)))[:count]
    )
    errors["fitted_catch"] = jnp.where(usual.fishing > 0, caught * usual.catch_weight / scaling, 0.0).sum(1)
    if ahead:
        errors |= {"next_fishing": found["fishing_mortality"][count], "next_f": found["fbar"][count]}
        errors["next_m"] = tables.stock.natural_mortality[count]
    if ahead and "ssb" in found:
        weight = tables.stock.stock_weight if stock.spawning_weight is None else tables.stock.spawning_weight
        errors["next_spawning_weight"] = (weight * tables.stock.maturity)[count]  # type: ignore[operator]
    return dataclasses.replace(usual, **errors)
