"""The integrated model's stock, as reference points and projections need it."""

import jax.numpy as jnp

from jaxassess.dynamics.life import Life
from jaxassess.engine.types import Named
from jaxassess.models.integrated import population
from jaxassess.models.integrated.settings import Settings, Tables


def integrated_life(model: Settings, params: Named, derived: Named, tables: Tables) -> Life:
    rates, size = population.rates(model, params, tables), "ssb" if "ssb" in derived else "biomass"
    fished = derived["exploitation_rate"][:, None] * rates.selection
    before = 0.5 * (model.catch_timing == "middle")
    return Life(
        years=range(tables.years[0], tables.years[-1] + 1),
        f_name="exploitation_rate",
        f=derived["exploitation_rate"],
        ssb_name=size,
        ssb=derived[size],
        recruits=derived["recruitment"],
        lag=model.recruit_lag,
        fishing=fished,
        m=rates.m,
        catch_weight=population.catch_weight(model, rates, tables),
        spawning_weight=tables.weight * tables.mature,
        transition=rates.growth,
        recruit_share=rates.recruits,
        survivors=(derived["numbers"][-1] * (1 - fished[-1]) * jnp.exp(-rates.m[-1])) @ rates.growth,
        f_before_spawning=before,
        m_before_spawning=before,
        harvest=True,
        notes=("the data have no maturity, so total biomass stands in for spawning biomass.",)
        * (size == "biomass"),
    )
