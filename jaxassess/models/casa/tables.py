"""The form of CASA, and its data as the equations need them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxassess.data.length import Grid, LengthData, periods_of
from jaxassess.data.periods import Periods
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.composition import Samples
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.engine.arrays import on_host, xp
from jaxassess.engine.labels import Axis
from jaxassess.engine.settings import with_numbers
from jaxassess.engine.types import Scalar
from jaxassess.models.blocks import Blocks
from jaxassess.models.lengths.growth import ClassGrowth
from jaxassess.models.lengths.tables import LengthTables

INDICES = ("effort", "survey", "recruitment_index")
Selectivity = Literal["logistic", "gamma", "flat"]
Span = tuple[float, float]
CatchErrors = Literal["least-squares", "dirichlet-multinomial"]


@dataclass(frozen=True)
class Fleet:
    """Effort, a survey or the recruitment index."""

    name: str
    blocks: Blocks  # of its catchability
    in_biomass: bool
    lengths: Span | None  # that a survey sees


@with_numbers("weights", "catch_cv")
@dataclass(frozen=True)
class Form:
    """The settings as they fall on one data set."""

    periods: Periods
    growth: ClassGrowth
    columns: tuple[int, ...]  # of the catch, in which each of the model's classes is counted
    catch_lengths: tuple[float, ...]  # the middle of each column's class
    selectivity: Selectivity
    selectivity_blocks: Blocks
    full_selection: Span | None
    free_initial: bool
    catch_weights: Literal["equal", "class"] | tuple[float, ...]
    catch_errors: CatchErrors
    catch_cv: float
    sample_size: float
    process_error: bool
    random_recruitment: bool
    fleets: tuple[Fleet, ...]
    index_errors: IndexErrors
    weights: Mapping[str, float] | None
    # The periods in which the user fixes these, or gives them a prior.
    known_f: tuple[bool, ...]
    known_recruitment: tuple[bool, ...]

    @property
    def catchability_blocks(self) -> dict[str, Blocks]:
        return {fleet.name: fleet.blocks for fleet in self.fleets}

    @property
    def pooled(self) -> bool:
        """Whether some class of the catch holds several of the model's."""
        return len(set(self.columns)) < len(self.columns)

    @property
    def members(self) -> Float[np.ndarray, "length column"]:
        return np.eye(len(self.catch_lengths))[list(self.columns)]

    @property
    def catch_axis(self) -> Axis:
        return {"length": list(self.catch_lengths)}

    @property
    def in_shares(self) -> bool:
        """Whether the catch is fitted as a total and its shares at length."""
        return self.catch_errors == "dirichlet-multinomial"

    @property
    def estimates_sd(self) -> bool:
        """Whether the catch's normal errors have their sd as a parameter, and not concentrated out."""
        return not self.in_shares and (self.process_error or self.random_recruitment)

    def weight(self, name: str) -> float:
        return (self.weights or {}).get(name, 1.0)


class CASATables(LengthTables):
    form: Form
    data: LengthData  # of the years fitted
    catch: Grid  # in the data's classes, and zero where it is not observed
    observed: Bool[Array, "period length"]
    precision: Grid  # 1 / sd of each catch, up to one unknown factor; zero where it is not observed
    typical: Scalar  # the mean catch of a class in a period
    m: Grid  # over each period, in the model's classes
    f_from: Float[Array, "period period"]  # each period's F, from those that are estimated

    @property
    def periods(self) -> Periods:
        return self.form.periods

    def within(self, span: Span) -> Bool[np.ndarray, " length"]:
        return (self.lengths >= span[0]) & (self.lengths <= span[1])

    def samples(self, first: bool) -> Samples:
        """The catch's shares. Where the first period's set the first numbers, they are no test of the fit."""
        catch, none = jnp.maximum(self.catch, 0.0), np.zeros(self.catch.shape[1], dtype=bool)
        seen = self.observed & ((np.arange(len(catch)) > 0) | first | self.form.free_initial)[:, None]
        total, size = catch.sum(1), self.form.sample_size * seen.any(1)
        return Samples(
            seen, seen * ratio(catch, total[:, None]), total, size, jnp.asarray(none), jnp.asarray(none)
        )

    def seen_recruits(self) -> Bool[Array, " step"]:
        """The periods, after the first, whose recruits some observation or setting tells of."""
        looked = self.observed.any(1)
        for survey in self.data.tables(["survey"]).values():
            looked |= survey.value > 0
        seen = lax.cummax(1 * looked, reverse=True) > 0
        if self.data.recruitment_index is not None:
            seen |= self.data.recruitment_index.value > 0
        return seen[1:] | np.array(self.form.known_recruitment)


def prepare(form: Form, data: LengthData) -> CASATables:
    if (seen := data.recruitment_index) is not None:  # the first period's recruits are in its numbers
        data = data.replace(recruitment_index=jnp.asarray(seen.value).at[0].set(jnp.nan))
    catch = raised_catch(data)
    known = ~jnp.isnan(catch)
    catch = jnp.where(known, catch, 0.0)
    sampled = (catch != 0).any(1)
    observed = known & sampled[:, None]
    typical = catch.sum() / observed.sum()
    if form.catch_weights == "class":  # a variance in proportion to the class's mean catch
        weights = 1 / jnp.maximum(ratio(catch.sum(0), observed.sum(0)) / typical, 0.05)
    else:
        weights = jnp.array([1.0] if form.catch_weights == "equal" else form.catch_weights, dtype=float)
        weights /= weights.mean()
    precision = observed * jnp.sqrt(weights)[None] / typical
    m = jnp.asarray(data.mortality(form.growth.lengths))
    m = jnp.broadcast_to(m, (len(catch), len(form.columns))) * form.periods.durations[:, None]
    f_from = _fill_gaps(data, sampled | np.array(form.known_f))
    return CASATables(form, data, catch, precision > 0, precision, typical, m, f_from)


def catch_name(data: LengthData) -> str:
    return "catch" if data.catch is not None else "catch_samples"


def raised_catch(data: LengthData) -> Grid:
    """The catch numbers, or else each period's sample raised to its landings."""
    if data.catch is not None:
        return data.catch
    weight = data.weight(data.lengths_of("catch_samples"))
    assert data.catch_samples is not None and data.landings is not None and weight is not None
    sampled_weight = jnp.nansum(data.catch_samples * weight[None], axis=1)
    return data.catch_samples * ratio(data.landings, sampled_weight)[:, None]


def with_catch(form: Form, data: LengthData, catch: Grid) -> LengthData:
    """Samples whose raising rests on the model's own weights stay samples."""
    if data.catch is not None or not form.pooled:
        return data.replace(catch=catch, catch_samples=None)
    total = jnp.nan_to_num(catch) @ jnp.asarray(data.weight(np.array(form.catch_lengths)))
    return data.replace(catch_samples=catch, landings=jnp.where(total > 0, total, jnp.asarray(data.landings)))


def closed(data: LengthData) -> Bool[Array, " period"]:
    """The periods with no effort or no landings, or with a catch of 0 that neither of those belies."""
    data = on_host(data)
    series = xp.array([s for s in (data.landings, data.effort and data.effort.value) if s is not None])
    series = series.reshape(-1, len(periods_of(data)))
    if data.catch is None:
        return (series == 0).any(0)
    nothing = (data.catch == 0).any(1) & (xp.nan_to_num(data.catch) == 0).all(1)
    return (series == 0).any(0) | (nothing & ~(series > 0).any(0))


def _fill_gaps(data: LengthData, sampled: Bool[Array, " period"]) -> Float[Array, "period period"]:
    """A period with neither catch nor effort takes the mean F of its neighbours. A closed one has none."""
    informed = sampled if data.effort is None else sampled | (data.effort.value > 0)
    at = jnp.arange(len(informed))
    before = lax.cummax(jnp.where(informed, at, -1))
    after = lax.cummin(jnp.where(informed, at, len(at)), reverse=True)
    neighbours = 1.0 * (at[None] == before[:, None]) + (at[None] == after[:, None])
    return neighbours / neighbours.sum(1, keepdims=True) * (sampled | ~closed(data))[:, None]
