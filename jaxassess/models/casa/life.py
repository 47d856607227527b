"""CASA's stock, as reference points and projections need it."""

import jax.numpy as jnp
import numpy as np

from jaxassess.dynamics.life import Life
from jaxassess.dynamics.selectivity import ByClass
from jaxassess.engine.types import Named
from jaxassess.errors import NotApplicable
from jaxassess.models.casa import population
from jaxassess.models.casa.settings import Settings, Tables


def length_life(
    model: Settings, params: Named, derived: Named, tables: Tables, totals: dict[str, ByClass]
) -> Life:
    """`totals` is what each animal of a class adds to the biomass and the SSB."""
    if "biomass" not in totals:
        raise NotApplicable("the data have no weights. Add length_weight = [a, b] under [data].")
    periods = tables.periods
    if not np.all(periods.durations == 1):
        raise NotApplicable(
            'they step by whole years, and these periods do not. Add up over the year with pool = ["month"] '
            '(or "quarter").'
        )
    rates, size = population.rates(model, params, tables), "ssb" if "ssb" in totals else "biomass"
    growth, seen = rates.growth[rates.kinds[-1]], model.seen_recruits(tables)
    notes = {
        "the data have no maturity, so total biomass stands in for spawning biomass.": size == "biomass",
        "each draw's numbers are the filter's means, so the risks leave out the filter's own error.": (
            model.process_error
        ),
    }
    return Life(
        years=range(periods.years[0], periods.years[-1] + 1),
        f_name="f",
        f=rates.f,
        ssb_name=size,
        ssb=derived[size],
        recruits=jnp.append(jnp.nan, jnp.where(seen, params["recruitment"], jnp.nan)),
        lag=1,
        fishing=derived["fishing_mortality"],
        m=tables.m,
        catch_weight=totals["biomass"],
        spawning_weight=totals[size],
        transition=growth,
        recruit_share=rates.recruits,
        survivors=jnp.where(seen.all(), (derived["numbers"][-1] * rates.survival[-1]) @ growth, jnp.nan),
        notes=tuple(note for note, holds in notes.items() if holds),
    )
