"""The settings of CASA, and its data as the objective needs them."""

from typing import Annotated, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Le
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxassess.data.length import Grid, LengthData
from jaxassess.data.periods import Periods
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.labels import Quantity
from jaxassess.engine.settings import setting
from jaxassess.engine.types import Scalar
from jaxassess.models.lengths.model import LengthModel, periods_of

INDICES = ("effort", "survey", "recruitment_index")


class Tables(eqx.Module):
    data: LengthData  # of the years fitted
    periods: Periods = eqx.field(static=True)
    catch: Grid  # zero where it is not observed
    observed: Bool[Array, "period length"]
    precision: Grid  # 1 / sd of each catch, up to one unknown factor; zero where it is not observed
    typical: Scalar  # the mean catch of a class in a period
    m: Grid  # over each period
    f_from: Float[Array, "period period"]  # each period's F, from those that are estimated

    @property
    def edges(self) -> Float[np.ndarray, " edge"]:
        return np.array(self.data.edges)

    @property
    def lengths(self) -> Float[np.ndarray, " length"]:
        return midpoints(self.edges)

    @property
    def indices(self) -> list[str]:
        return [name for name in INDICES if getattr(self.data, name) is not None]


class Settings(LengthModel):
    starts: Annotated[int, Ge(1), Le(10**4)] = setting(16)
    selectivity: Literal["logistic", "gamma", "flat"] = setting("logistic")
    full_selection: tuple[float, float] | None = setting(None)
    initial: Literal["catch", "free"] = setting("catch")
    catch_weights: Literal["equal", "class"] | tuple[Annotated[float, Ge(0)], ...] = setting("equal")
    process_error: bool = setting(False)
    survey_units: Literal["numbers", "biomass"] = setting("numbers")
    survey_lengths: tuple[float, float] | None = setting(None)

    def prepare(self, data: LengthData) -> Tables:
        data = data.during(self.years)
        if (seen := data.recruitment_index) is not None:  # the first period's recruits are in its numbers
            data = data.replace(recruitment_index=jnp.asarray(seen.value).at[0].set(jnp.nan))
        periods, catch = periods_of(data), raised_catch(data)
        known = ~jnp.isnan(catch)
        catch = jnp.where(known, catch, 0.0)
        sampled = (catch != 0).any(1)
        observed = known & sampled[:, None]
        catch = jnp.where(observed, catch, 0.0)
        typical = catch.sum() / observed.sum()
        weights = self._class_weights(ratio(catch.sum(0), observed.sum(0)) / typical)
        precision = observed * jnp.sqrt(weights)[None] / typical
        m = jnp.broadcast_to(jnp.asarray(data.natural_mortality), catch.shape) * periods.durations[:, None]
        f_from = _fill_gaps(data, sampled | self.fixed_or_with_prior("f", Quantity((periods.labels(),))))
        return Tables(data, periods, catch, precision > 0, precision, typical, m, f_from)

    def seen_recruits(self, tables: Tables) -> Bool[Array, " step"]:
        """The periods, after the first, whose recruits some observation or setting tells of."""
        data, looked = tables.data, tables.observed.any(1)
        if data.survey is not None:
            looked |= data.survey.value > 0
        seen = lax.cummax(1 * looked, reverse=True) > 0
        if data.recruitment_index is not None:
            seen |= data.recruitment_index.value > 0
        return seen[1:] | self.fixed_or_with_prior("recruitment", self.describe(data)["recruitment"])

    def _class_weights(self, size: Float[Array, " length"]) -> Float[Array, " length"]:
        if self.catch_weights == "class":  # a variance in proportion to the class's mean catch
            return 1 / jnp.maximum(size, 0.05)
        weights = (
            jnp.ones_like(size)
            if self.catch_weights == "equal"
            else jnp.array(self.catch_weights, dtype=float)
        )
        return weights / weights.mean()


def raised_catch(data: LengthData) -> Grid:
    """The catch numbers, or else each period's sample raised to its landings."""
    if data.catch is not None:
        return data.catch
    weight = data.weight(midpoints(np.array(data.edges)))
    assert data.catch_samples is not None and data.landings is not None and weight is not None
    sampled_weight = jnp.nansum(data.catch_samples * weight[None], axis=1)
    return data.catch_samples * ratio(data.landings, sampled_weight)[:, None]


def closed(data: LengthData) -> Bool[Array, " period"]:
    """The periods with no effort, or no landings."""
    series = [data.landings, data.effort and data.effort.value]
    return jnp.any(
        jnp.array([np.zeros(len(periods_of(data)), bool), *(s == 0 for s in series if s is not None)]), axis=0
    )


def _fill_gaps(data: LengthData, sampled: Bool[Array, " period"]) -> Float[Array, "period period"]:
    """A period with neither catch nor effort takes the mean F of its neighbours. A closed one has none."""
    informed = sampled if data.effort is None else sampled | (data.effort.value > 0)
    at = jnp.arange(len(informed))
    before = lax.cummax(jnp.where(informed, at, -1))
    after = lax.cummin(jnp.where(informed, at, len(at)), reverse=True)
    neighbours = 1.0 * (at[None] == before[:, None]) + (at[None] == after[:, None])
    return neighbours / neighbours.sum(1, keepdims=True) * (sampled | ~closed(data))[:, None]
