"""The integrated model's stock, as reference points and projections need it."""

import jax.numpy as jnp
import numpy as np

from jaxassess.dynamics.life import Life
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.integrated import population
from jaxassess.models.integrated.settings import Settings, Tables


def integrated_life(model: Settings, params: Named, derived: Named, tables: Tables) -> Life:
    rates, size = population.rates(model, params, tables), "ssb" if "ssb" in derived else "biomass"
    fished = derived["exploitation_rate"][:, None] * rates.selection[-1:]
    # The share that is counted as spawning falls in a straight line with the share that is fished.
    unfished, emptied = (population.present(model, rates.m, share) for share in (0.0, 1.0))
    deviating = np.isin(np.arange(len(tables.years)), population.deviating(model, tables))
    notes = ["selectivity, with any size limit, stays that of the last year."]
    if size == "biomass":
        notes.append("the data have no maturity, so total biomass stands in for spawning biomass.")
    return Life(
        years=range(tables.years[0], tables.years[-1] + 1),
        f_name="exploitation_rate",
        f=derived["exploitation_rate"],
        ssb_name=size,
        ssb=derived[size],
        recruits=jnp.where(deviating | (not deviating.any()), derived["recruitment"], jnp.nan),
        lag=model.recruit_lag,
        fishing=fished,
        m=rates.m,
        catch_weight=population.catch_weight(model, rates, tables),
        spawning_weight=unfished * (tables.weight * tables.mature)[None],
        transition=rates.growth,
        recruit_share=rates.recruits,
        survivors=(derived["numbers"][-1] * (1 - fished[-1]) * jnp.exp(-rates.m[-1])) @ rates.growth,
        f_before_spawning=1 - emptied / unfished,
        beverton_holt=_own_curve(model, params, params["r0"] * population.unfished_ssb(model, rates, tables)),
        harvest=True,
        notes=tuple(notes),
    )


def _own_curve(model: Settings, params: Named, ssb0: Scalar) -> tuple[Scalar, Scalar]:
    """Constant recruitment is a steepness of 1."""
    h = params["steepness"] if model.stock_recruit == "beverton-holt" else 1.0
    return 4 * h * params["r0"] / (5 * h - 1), ssb0 * (1 - h) / (5 * h - 1)
