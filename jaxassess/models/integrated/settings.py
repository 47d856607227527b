"""The settings of the integrated model, and its data as the objective needs them."""

import dataclasses
from typing import Annotated, Any, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Gt, Le, Lt, MinLen
from jaxtyping import Array, Bool, Float, Int

from jaxassess.data.classes import MOST_CLASSES, as_edges
from jaxassess.data.length import Grid, LengthData, Series
from jaxassess.data.length_tables import Tags
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.composition import CompositionErrors, Samples
from jaxassess.dynamics.growth import Spread
from jaxassess.dynamics.selectivity import ByClass, Edges, logistic, midpoints, share_above
from jaxassess.engine.parameters import as_numbers, is_concrete
from jaxassess.engine.settings import setting
from jaxassess.engine.types import Named
from jaxassess.errors import InputError, placed
from jaxassess.models.lengths.model import periods_of
from jaxassess.models.lengths.refits import Refittable

INDICES = ("cpue", "survey")
SAMPLES = ("catch_samples", "survey_samples")
Sampled = tuple[tuple[int, ...], ...]  # the years that may hold each kind of sample
Fishery = Literal["knife-edge", "logistic", "logistic-at-limit"]


class Tables(eqx.Module):
    data: LengthData  # of the years fitted, on its own classes
    class_edges: tuple[float, ...] = eqx.field(static=True)  # the model's
    sampled: Sampled = eqx.field(static=True)
    active: Bool[Array, " year"]  # False in the last years of a peel
    landings: Series
    weight: ByClass
    mature: ByClass
    samples: dict[str, Samples]

    @property
    def edges(self) -> Edges:
        return np.array(self.class_edges)

    @property
    def lengths(self) -> Float[np.ndarray, " length"]:
        return midpoints(self.edges)

    @property
    def years(self) -> list[int]:
        return periods_of(self.data).years

    @property
    def indices(self) -> list[str]:
        return [name for name in INDICES if getattr(self.data, name) is not None]

    @property
    def measured(self) -> slice:
        """The data's classes, among the model's."""
        first = int(np.searchsorted(self.edges, self.data.edges[0] - 1e-9))
        return slice(first, first + len(self.data.edges) - 1)

    def rows(self, name: str) -> Int[np.ndarray, " sample"]:
        return np.flatnonzero(np.isin(self.years, self.sampled[SAMPLES.index(name)]))

    def during(self, years: tuple[int, int]) -> Bool[np.ndarray, " year"]:
        return (np.array(self.years) >= years[0]) & (np.array(self.years) <= years[1])


class Settings(Refittable):
    growth_spread: Spread = setting("proportional")
    classes: Annotated[tuple[float, ...], MinLen(2)] | None = setting(None)
    class_width: Annotated[float, Gt(0)] | None = setting(None)
    selectivity: Fishery | None = setting(None)
    catch_timing: Literal["start", "middle"] = setting("start")
    max_exploitation: Annotated[float, Gt(0), Lt(1)] = setting(0.9)
    recruit_lengths: tuple[float, float] | Literal["normal"] | None = setting(None)
    recruits_grow: bool = setting(False)
    stock_recruit: Literal["constant", "beverton-holt"] = setting("constant")
    recruit_lag: Annotated[int, Ge(1), Le(50)] = setting(1)
    deviations: bool | tuple[int, int] = setting(True)
    autocorrelation: bool = setting(False)
    catchability: Literal["concentrated", "estimated"] = setting("concentrated")
    survey_units: Literal["numbers", "biomass"] = setting("numbers")
    composition_errors: CompositionErrors = setting("robust-normal")
    sample_size: Literal["square-root", "count"] = setting("square-root")
    reweighting: Literal["none", "francis"] = setting("none")
    reference_years: tuple[int, int] | None = setting(None)
    # Of the catch and survey samples. It is not static, so that reweighting compiles once.
    francis_weights: Any = eqx.field(default=(1.0, 1.0), converter=as_numbers, kw_only=True)
    _sampled: Sampled | None = eqx.field(default=None, static=True, kw_only=True, repr=False)

    def specialised(self, data: LengthData) -> Self:
        """Years without a sample cost nothing. Any that it was told of before stay, so peels compile once."""
        tailored, tables = super().specialised(data), [getattr(data, name) for name in SAMPLES]
        if not is_concrete(tables):
            return tailored
        years, sampled = np.array(periods_of(data).years), []
        for counts, earlier in zip(tables, self._sampled or ((), ()), strict=True):
            taken = (
                []
                if counts is None
                else years[(~np.isnan(counts)).any(-1).reshape(-1, len(years)).any(0)].tolist()
            )
            sampled.append(tuple(sorted({*earlier, *taken})))
        return dataclasses.replace(tailored, _sampled=tuple(sampled))

    def edges(self, data: LengthData) -> Edges:
        """The data's classes, with more at either end until they span the setting `classes`."""
        own = np.array(data.edges)
        if self.classes is None:
            return own
        if len(self.classes) > 2:
            with placed("setting classes"):
                return as_edges(self.classes)
        low, high = self.classes
        widths: Any = [self.class_width] * 2 if self.class_width or not len(own) else np.diff(own)[[0, -1]]
        if widths[0] is None:
            raise InputError("with no length samples, setting classes needs a width. Add: class_width = 2")
        if not 0 <= low < high or (high - low) / min(widths) > MOST_CLASSES:
            raise InputError(
                f"setting classes must rise from 0 or more, over at most {MOST_CLASSES} classes."
            )
        own = own if len(own) else np.array([low])
        below, above = (
            np.arange(1, 1 + np.ceil(gap / width - 1e-9)) * width
            for gap, width in zip((own[0] - low, high - own[-1]), widths, strict=True)
        )
        return np.concatenate([np.maximum(own[0] - below[::-1], 0), own, own[-1] + above]).round(9)

    def fishery(self, data: LengthData) -> Fishery:
        return self.selectivity or ("logistic" if data.size_limit is None else "knife-edge")

    def deviation_years(self, data: LengthData) -> list[int]:
        years = periods_of(data.during(self.years)).years
        if isinstance(self.deviations, bool):
            return years * self.deviations
        return [year for year in years if self.deviations[0] <= year <= self.deviations[1]]

    def survey_selects(self, data: LengthData) -> bool:
        """Without samples, or a word from the user, the survey takes all classes alike."""
        told = data.survey is not None and {"survey_l50", "survey_width"} & set(self.parameters)
        return data.survey_samples is not None or bool(told)

    def survey_selection(self, params: Named, lengths: Float[np.ndarray, " length"]) -> ByClass:
        if "survey_l50" not in params:
            return jnp.ones(len(lengths))
        return logistic(lengths, params["survey_l50"], params["survey_width"])

    def prepare(self, data: LengthData) -> Tables:
        data, edges = data.during(self.years), self.edges(data)
        if (tags := data.tags) is not None:
            data = data.replace(tags=tags.grown(jnp.where(outside(tags, edges), jnp.nan, tags.increment)))
        lengths, maturity = midpoints(edges), data.maturity
        mature = (
            jnp.ones(len(lengths))
            if maturity is None
            else logistic(lengths, maturity[0], maturity[1] - maturity[0])
        )
        landings, weight = jnp.asarray(data.landings), jnp.asarray(data.weight(lengths))
        active = ~jnp.isnan(landings)
        sampled = self._sampled or (tuple(periods_of(data).years),) * len(SAMPLES)
        landings = jnp.where(active, landings, 0.0)
        tables = Tables(data, tuple(edges.tolist()), sampled, active, landings, weight, mature, {})
        samples = {name: self._samples(name, tables) for name in SAMPLES if getattr(data, name) is not None}
        return eqx.tree_at(lambda t: t.samples, tables, samples)

    def _samples(self, name: str, tables: Tables) -> Samples:
        at, classes = tables.rows(name), np.arange(len(tables.lengths))
        counts = (
            jnp.full((len(at), len(classes)), jnp.nan)
            .at[:, tables.measured]
            .set(getattr(tables.data, name)[at])
        )
        last = jnp.where((~jnp.isnan(counts)).any(0), classes, 0).max()
        seen = ~jnp.isnan(counts) & tables.active[at, None]
        if name == "catch_samples":
            seen &= self.legal(tables)[at] > 0
        counts = jnp.where(seen, counts, 0.0)
        total = counts.sum(1)
        taken = total > 0
        size = jnp.sqrt(jnp.where(taken, total, 1.0)) * taken if self.sample_size == "square-root" else total
        size *= self.weight(name) * self.francis_weights[SAMPLES.index(name)]
        seen &= (size > 0)[:, None]
        return Samples(
            seen, seen * ratio(counts, total[:, None]), total, size, last == classes, last < classes
        )

    def legal(self, tables: Tables) -> Grid:
        """The share of each class that may be kept, where the size limit is a knife edge."""
        limit = tables.data.size_limit
        if limit is None or self.fishery(tables.data) == "logistic-at-limit":
            return jnp.ones((len(tables.years), len(tables.lengths)))
        return share_above(tables.edges, jnp.asarray(limit))


def outside(tags: Tags, edges: Edges) -> Bool[Array, " tag"]:
    return (tags.length < edges[0]) | (tags.length > edges[-1])
