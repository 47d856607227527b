"""SPA's parameters, with starts and bounds from the data alone."""

import jax.numpy as jnp
import numpy as np

from jaxassess.dynamics.catch import ratio
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.history import run_backwards
from jaxassess.models.spa.equations import predict
from jaxassess.models.spa.tables import SPATables

_FIRST_GUESS_F = 0.4
_HIGHEST_F = 5.0  # sets the default lower bound on a cohort's numbers


def starts(tables: SPATables) -> dict[str, Parameter]:
    """Each last catch, raised by its age's usual exploitation rate."""
    design, frame, stock = tables.design, tables.frame, tables.stock
    guess = jnp.full_like(stock.m[0, :-1], _FIRST_GUESS_F)
    numbers = run_backwards(stock, stock.last_catch.at(slice(-1)).numbers(guess[None])[-1], guess).numbers
    numbers, years = numbers * stock.begun[:, None], stock.begun.sum()
    usual_rate = ratio(stock.catch, numbers).sum(0) / years
    typical = jnp.where(numbers.any(0), numbers.sum(0), stock.catch.sum(0).mean()) / years
    last = jnp.where(stock.catch[-1] > 0, ratio(stock.catch[-1], usual_rate), typical)
    least = stock.catch * jnp.exp(stock.m / 2) / -jnp.expm1(-_HIGHEST_F)

    declared = {}
    if design.free:
        oldest = jnp.where(numbers[:-1, -1] > 0, numbers[:-1, -1], typical[-1])
        # Surveys on 1 January need no F, and the paper then lets numbers fall below the catch.
        needs_f = frame.plus_group or design.years[-1] > frame.years[-1] or frame.equation == "baranov"
        needs_f |= any(series.time != 0 or series.units == "ssb" for series in design.series)
        declared["survivors"] = Parameter(last, lower=least[-1] * needs_f)
        declared["oldest_numbers"] = Parameter(oldest, lower=least[:-1, -1] * needs_f)
    else:
        ages = np.array(design.survivor_ages) - frame.ages[0]
        survival = jnp.exp(-stock.m[-1])
        survivors = jnp.maximum(last * survival - stock.catch[-1] * jnp.sqrt(survival), last * survival / 10)
        start = jnp.append(last[0], survivors[:-1])
        lower = jnp.append(0.0, (least[-1] * survival * jnp.exp(-_HIGHEST_F))[:-1])
        declared["survivors"] = Parameter(start[ages], lower=jnp.where(lower > 0, lower, 1e-6 * start)[ages])
    if powers := sum(series.power for series in design.series):
        declared["power"] = Parameter(jnp.ones(powers))
    if design.declares_catchability:
        declared["catchability"] = Parameter(jnp.ones(len(design.catchabilities.elements)))
    return declared


def best_catchability(params: Named, tables: SPATables) -> Named:
    """Where it is a parameter, it starts from its closed form."""
    if not tables.design.declares_catchability:
        return {}
    log_q = predict(
        {name: value for name, value in params.items() if name != "catchability"}, tables
    ).log_catchability
    return {"catchability": jnp.exp(tables.design.catchabilities.listed(log_q))}
