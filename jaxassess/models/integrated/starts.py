"""The integrated model's parameters, with starts from the data."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.integrated import population
from jaxassess.models.integrated.settings import Settings, Tables

_STOCKS = 1.25 ** np.arange(1, 33)  # unfished biomasses to try, in units of the largest catch
_HARDEST = 0.5  # of the cap: the most that a start's exploitation may be


def declare(model: Settings, tables: Tables) -> dict[str, Parameter]:
    data, edges = tables.data, tables.edges
    span, width = edges[-1] - edges[0], np.diff(edges).min()
    declared = {"r0": Parameter(1.0)}
    if data.natural_mortality is None:
        declared["natural_mortality"] = Parameter(0.2, lower=0.005, upper=3.0, spread=0.3)
    declared |= model.declare_growth(edges, data.tags)

    steepest = Parameter(span / 10, lower=width / 10, spread=0.3)
    if model.fishery(data) == "logistic":
        declared["selectivity_l50"] = Parameter(_rising_limb(tables, "catch_samples"), spread=0.05)
    elif model.fishery(data) == "logistic-at-limit":
        declared["selectivity_offset"] = Parameter(0.0, scale=span / 20)
    if model.fishery(data) != "knife-edge":
        declared["selectivity_width"] = steepest
    if model.survey_selects(data):
        declared["survey_l50"] = Parameter(_rising_limb(tables, "survey_samples"), spread=0.05)
        declared["survey_width"] = steepest

    if data.cpue is not None:
        declared["cpue_power"] = Parameter(fixed=1.0, scale=1.0, spread=0.2)
    if model.catchability == "estimated" and tables.indices:
        declared["catchability"] = Parameter(np.ones(len(tables.indices)))
    if model.recruit_lengths == "normal":
        declared["recruit_length"] = Parameter(edges[0] + span / 10, spread=0.1)
        declared["recruit_length_sd"] = Parameter(span / 20, lower=width / 10)
    if model.stock_recruit == "beverton-holt":
        declared["steepness"] = Parameter(fixed=0.75, lower=0.201, upper=1.0, scale=0.2)
    if years := model.deviation_years(data):
        declared["recruitment_sd"] = Parameter(fixed=0.4)
        if model.autocorrelation:
            declared["rho"] = Parameter(0.2, lower=1e-5, upper=0.99, scale=0.5, spread=0.2)
        declared["recruitment_deviation"] = Parameter(np.zeros(len(years)), scale=1.0, spread=0.2)
    return declared


def _rising_limb(tables: Tables, name: str) -> Array | float:
    """The length that a fifth of the sampled animals fall short of."""
    if name not in tables.samples:
        return tables.lengths[len(tables.lengths) // 2]
    below = jnp.cumsum(tables.samples[name].shares.sum(0))
    return jnp.asarray(tables.lengths)[jnp.argmax(below >= below[-1] / 5)]


def refine(model: Settings, params: Named, tables: Tables) -> Named:
    """The smallest stock that supplies the landings with ease, and the catchabilities that go with it."""
    rates = population.rates(model, params, tables)
    unit = tables.landings.max() / (rates.unfished @ (rates.selection[0] * tables.weight))

    def hardest(r0: Scalar) -> Scalar:
        return population.project(model, params | {"r0": r0}, rates, tables).exploitation.max()

    easy = jax.vmap(hardest)(unit * _STOCKS) < _HARDEST * model.max_exploitation
    refined = {"r0": jnp.where(easy, unit * _STOCKS, unit * _STOCKS[-1]).min()}
    if "catchability" in params:
        own = model.parameters.get("r0", Parameter()).start is not None
        free = {
            name: value
            for name, value in (params if own else params | refined).items()
            if name != "catchability"
        }
        stock = population.project(model, free, rates, tables)
        refined["catchability"] = population.indices(model, free, rates, stock, tables)[1]
    return refined
