"""An age-structured stock, as reference points and projections need it."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.data.age import AgeData, Grid, weight_in_ssb
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.life import NO_MATURITY, Life
from jaxassess.engine.types import Named
from jaxassess.errors import NotApplicable
from jaxassess.models.cohorts.quantities import mature_weight


def age_life(
    derived: Named,
    data: AgeData,
    plus_group: bool,
    spawning_time: float | None,
    recruits_seen: Bool[Array, ""] | bool = False,
    fbar_ages: range | None = None,
) -> Life:
    """From the chosen years and ages. `recruits_seen`: the recruits after the last catch are estimated."""
    weight = weight_in_ssb(data)
    if weight is None:
        raise NotApplicable("the data have no stock weights. Add them.")
    notes, mature = [], data.maturity is not None
    if not mature:
        notes.append(NO_MATURITY)
    if data.catch_weight is None:
        notes.append("the data have no catch weights, so the stock's weights stand in for them.")
    if not mature and data.stock_weight is None:
        raise NotApplicable("the data have neither maturity nor stock weights. Add them.")
    catch_weight = weight if data.catch_weight is None else data.catch_weight
    before = (data.f_before_spawning, data.m_before_spawning)
    share_f, share_m = (0.0, 0.0) if not mature else before if spawning_time is None else (spawning_time,) * 2
    ageing = np.eye(len(data.ages), k=1)
    ageing[-1, -1] = plus_group
    after, size = derived["numbers"][-1], "ssb" if mature else "biomass"
    landed, fishing = _landed_by_weight(data, catch_weight), derived["fishing_mortality"]
    return Life(
        years=data.years,
        f_name="fbar",
        f=derived["fbar"],
        ssb_name=size,
        ssb=derived[size],
        recruits=derived["recruitment"],
        lag=max(data.ages[0], 0),
        fishing=fishing,
        m=data.natural_mortality,
        ages=data.ages,
        f_weights=None if fbar_ages is None else jnp.asarray(np.isin(data.ages, fbar_ages) / len(fbar_ages)),
        landed_numbers=data.landed_fraction,
        catch=reported_catch(data.catch, catch_weight, fishing),
        landings=None if landed is None else reported_catch(data.catch, catch_weight * landed, fishing),
        numbers=derived["numbers"],
        catch_weight=jnp.where((data.catch == 0) & ~(catch_weight > 0), weight, catch_weight),
        spawning_weight=mature_weight(data) if mature else data.stock_weight,  # type: ignore[arg-type]
        transition=jnp.asarray(ageing),
        recruit_share=jnp.eye(len(data.ages))[0],
        survivors=after.at[0].set(0.0),
        next_recruits=jnp.where(recruits_seen, after[0], jnp.nan),
        landed=landed,
        f_before_spawning=share_f,
        m_before_spawning=share_m,
        notes=tuple(notes),
    )


def reported_catch(catch: Grid, weight: Grid, fishing: Grid) -> Float[Array, " year"]:
    """In weight. A year is NaN if it lacks a number at an age that is fished."""
    caught = jnp.where(catch > 0, catch * weight, 0.0)
    return jnp.where(jnp.isnan(catch) & (fishing > 0), jnp.nan, caught).sum(1)


def _landed_by_weight(data: AgeData, catch_weight: Grid) -> Grid | None:
    if (share := data.landed_fraction) is None:
        return None
    if data.landings_weight is None and data.discards_weight is None:
        return share
    # A weight may be missing where there were no such fish.
    catch_weight, landed, discarded = jnp.nan_to_num(catch_weight), data.landings_weight, data.discards_weight
    landings = None if landed is None else jnp.where(share == 0, 0.0, share * landed)
    discards = None if discarded is None else jnp.where(share == 1, 0.0, (1 - share) * discarded)
    if landings is None:
        landings = jnp.maximum(catch_weight - discards, 0.0)  # type: ignore[operator]
    if discards is None:
        discards = jnp.maximum(catch_weight - landings, 0.0)
    return jnp.where(landings + discards == 0, share, ratio(landings, landings + discards))
