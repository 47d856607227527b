"""CASA's data beside their predictions: the objective, the residuals, and new draws."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.data.length import Grid, LengthData
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.growth import Growth
from jaxassess.dynamics.observation import HALF_LOG_2PI
from jaxassess.dynamics.resampling import resampled
from jaxassess.engine.labels import Quantity
from jaxassess.engine.terms import Deviance, Scored, Term
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.capabilities import Fitted
from jaxassess.models.casa import equations
from jaxassess.models.casa.equations import Rates
from jaxassess.models.casa.tables import Tables
from jaxassess.models.lengths import observations
from jaxassess.models.lengths.observations import Indexed, Measured, Observations


def indices(p: Named, rates: Rates, numbers: Grid, tables: Tables) -> Named:
    each: Any = tables.data.weight(tables.lengths) if tables.form.survey_in_biomass else 1.0
    each = each * tables.within(tables.form.survey_lengths or (0, np.inf))
    predict = {
        "effort": lambda q: rates.f * tables.periods.durations / q,
        "survey": lambda q: q * (numbers * each[None]).sum(1),
        # A recruitment of zero must not make an index impossible.
        "recruitment_index": lambda q: q * jnp.append(1.0, p["recruitment"] + 1e-9 * tables.typical),
    }
    return {name: predict[name](p["catchability"][i]) for i, name in enumerate(tables.indices)}


def auxiliary(p: Named, rates: Rates, numbers: Grid, tables: Tables) -> Observations:
    data, form, time = tables.data, tables.form, tables.periods.labels()
    found: Observations = {
        name: Indexed(getattr(data, name), series, form.index_errors, form.weight(name), time)
        for name, series in indices(p, rates, numbers, tables).items()
    }
    if data.tags is not None:
        found["tags"] = form.growth.tagged(p, data.tags, form.weight("tags"))
    if (aged := data.length_at_age) is not None:
        curve = Growth(curve=form.growth.law.curve, spread="constant", negative_mean=True)
        mean = p["recruit_length"] + curve.increment(p, p["recruit_length"], aged.age - p["recruit_age"])
        weight = form.weight("length_at_age")
        found["length_at_age"] = Measured(
            aged.length, mean, aged.sd, weight, lambda x: replace(aged, length=x)
        )
    return found


def least_squares(p: Named, tables: Tables) -> dict[str, Scored]:
    rates, numbers = equations.stock(p, tables)
    errors = equations.catch_errors(rates, numbers, tables)
    catch = Scored(Deviance((errors**2).sum(), tables.observed.sum()), errors)
    return {"catch": catch} | {
        name: one.score() for name, one in auxiliary(p, rates, numbers, tables).items()
    }


def by_filter(p: Named, tables: Tables) -> dict[str, Term]:
    rates, numbers = equations.stock(p, tables)
    misfit = equations.filtered(p, rates, numbers, tables).misfit.sum()
    others = {name: one.score().term for name, one in auxiliary(p, rates, numbers, tables).items()}
    return {"catch": misfit / 2 + HALF_LOG_2PI * tables.observed.sum(), **others}


def fitted(p: Named, tables: Tables) -> Fitted:
    """With process error, a prediction is the filter's forecast from the periods before."""
    rates, numbers = equations.stock(p, tables)
    others = {name: one.fitted() for name, one in auxiliary(p, rates, numbers, tables).items()}
    if tables.form.process_error:
        numbers = numbers + tables.typical * equations.filtered(p, rates, numbers, tables).forecast
    errors = equations.catch_errors(rates, numbers, tables)
    catch = Fitted(
        Quantity((tables.periods.labels(), tables.form.growth.axis)),
        jnp.where(tables.observed, tables.catch, jnp.nan),
        rates.exploitation * numbers,
        ratio(errors, jnp.sqrt((errors**2).sum() / tables.observed.sum())),
    )
    return observations.side_by_side({"catch": catch} | others)


def simulate(p: Named, tables: Tables, sd: Scalar, key: PRNGKeyArray) -> LengthData:
    """Catches can be negative, as in the paper's simulation."""
    (rates, numbers), keys = equations.stock(p, tables), jax.random.split(key, 4)
    parts = auxiliary(p, rates, numbers, tables)
    streams = observations.streams(keys[0], parts) | dict.fromkeys({"length_at_age"} & set(parts), keys[3])
    drawn = observations.redrawn(tables.data, parts, streams, residuals=False)
    if tables.form.process_error:
        shocks = p["process_cv"] * numbers[1:] * jax.random.normal(keys[1], numbers[1:].shape)
        numbers = numbers + equations.project(rates, 0 * numbers[0], shocks)
    noise = ratio(sd * jax.random.normal(keys[2], numbers.shape), tables.precision)
    return _with_catch(drawn, tables, rates.exploitation * numbers + noise)


def resample(p: Named, tables: Tables, key: PRNGKeyArray) -> LengthData:
    """Each class draws from its own residuals. Lengths at age stay as they are."""
    (rates, numbers), keys = equations.stock(p, tables), jax.random.split(key)
    parts, predicted = auxiliary(p, rates, numbers, tables), rates.exploitation * numbers
    streams = observations.streams(keys[1], [name for name in parts if name != "length_at_age"])
    errors = resampled(keys[0], (tables.catch - predicted).T, tables.observed.T).T
    return _with_catch(observations.redrawn(tables.data, parts, streams, True), tables, predicted + errors)


def _with_catch(data: LengthData, tables: Tables, catch: Grid) -> LengthData:
    # A class with no weight is not fitted, but in the first period it still sets the first numbers.
    first = tables.observed.any(1) & (np.arange(len(catch)) == 0) & (not tables.form.free_initial)
    return data.replace(catch=jnp.where(tables.observed | first[:, None], catch, jnp.nan), catch_samples=None)
