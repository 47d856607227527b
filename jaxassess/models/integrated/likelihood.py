"""What each kind of data sees of the integrated model's stock, and the objective."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics import observation
from jaxassess.dynamics.selectivity import ByClass
from jaxassess.engine.labels import Quantity
from jaxassess.engine.terms import Scored
from jaxassess.engine.types import Named
from jaxassess.models.integrated import equations
from jaxassess.models.integrated.equations import Rates, Stock
from jaxassess.models.integrated.tables import Tables
from jaxassess.models.lengths.observations import Indexed, Observations, Sampled

_CATCH_SD = 0.05  # of the penalty on the logarithm of a catch that the stock could not supply
Curve = Callable[[Named, Float[np.ndarray, " length"]], ByClass]


class Prediction(NamedTuple):
    rates: Rates
    stock: Stock
    survey_selection: ByClass
    catchability: Float[Array, " index"]
    observations: Observations


def predict(p: Named, tables: Tables, survey_curve: Curve) -> Prediction:
    data, sampling, rates = tables.data, tables.form.sampling, equations.rates(p, tables)
    stock, surveyed = equations.project(p, rates, tables), survey_curve(p, tables.lengths)
    numbers, raw = equations.counted(rates, stock, tables), {}
    if data.cpue is not None:
        raw["cpue"] = ((numbers * rates.selection) @ tables.weight) ** p["cpue_power"]
    if data.survey is not None:
        raw["survey"] = numbers @ (surveyed * tables.weight if sampling.survey_in_biomass else surveyed)
    q = p["catchability"] if "catchability" in p else _best_catchability(raw, tables)

    time, errors = {"year": tables.years}, sampling.index_errors
    found: Observations = {
        name: Indexed(getattr(data, name), q[i] * series, errors, sampling.weight(name), time)
        for i, (name, series) in enumerate(raw.items())
    }
    if data.tags is not None:
        found["tags"] = tables.form.growth.tagged(p, data.tags, sampling.weight("tags"))
    for name in tables.samples:
        at = tables.rows(name)
        if name == "catch_samples":
            seen = stock.numbers[at] * rates.selection[at] * equations.alive_at_catch(tables, rates.m[at])
        else:
            seen = numbers[at] * surveyed[None]
        found[name] = _sampled(name, seen, tables)
    return Prediction(rates, stock, surveyed, q, found)


def _best_catchability(raw: Named, tables: Tables) -> Float[Array, " index"]:
    errors, seen = tables.form.sampling.index_errors, {name: getattr(tables.data, name) for name in raw}
    return jnp.array([observation.best_level(errors, s.value, raw[name], s.cv) for name, s in seen.items()])


def _sampled(name: str, numbers: Float[Array, "sample length"], tables: Tables) -> Sampled:
    samples, at, own = tables.samples[name], tables.rows(name), tables.measured
    axes = {"year": [tables.years[row] for row in at]}, {"length": tables.form.growth.axis["length"][own]}
    errors, table = tables.form.sampling.composition_errors, getattr(tables.data, name)
    return Sampled(samples, samples.expected(numbers), errors, table, at, own, Quantity(axes))


def score(p: Named, predicted: Prediction, tables: Tables) -> dict[str, Scored]:
    scored = {name: one.score() for name, one in predicted.observations.items()}
    if years := tables.form.recruitment.deviation_years:
        zero = jnp.where(tables.active[np.searchsorted(tables.years, years)], 0.0, jnp.nan)
        scored["recruitment"] = observation.normal(zero, p["recruitment_deviation"], p["recruitment_sd"])
    missed = predicted.stock.shortfall / _CATCH_SD
    return scored | {"catch_penalty": Scored((missed**2).sum() / 2, missed)}
