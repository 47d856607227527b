"""The integrated model's form, and its data as the equations need them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.data.length import Grid, LengthData, Series
from jaxassess.data.length_tables import Tags
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.composition import CompositionErrors, Samples
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.dynamics.selectivity import ByClass, Edges, midpoints, share_above
from jaxassess.errors import InputError, placed
from jaxassess.models.lengths.growth import ClassGrowth
from jaxassess.parsing.classes import MOST_CLASSES, as_edges

INDICES = ("cpue", "survey")
SAMPLES = ("catch_samples", "survey_samples")
Selectivity = Literal["knife-edge", "logistic", "logistic-at-limit"]
SampledYears = tuple[tuple[str, tuple[int, ...]], ...]  # those that may hold each kind of sample


@dataclass(frozen=True)
class Recruitment:
    lengths: tuple[float, float] | Literal["normal"]
    grow_first: bool
    beverton_holt: bool
    lag: int
    deviation_years: tuple[int, ...]
    autocorrelated: bool


@dataclass(frozen=True)
class Fishery:
    selectivity: Selectivity
    mid_year: bool
    max_exploitation: float


@dataclass(frozen=True)
class Sampling:
    indices: tuple[str, ...]
    index_errors: IndexErrors
    concentrated: bool  # whether the catchabilities are
    survey_selects: bool  # or takes all classes alike
    survey_in_biomass: bool
    composition_errors: CompositionErrors
    root_sizes: bool  # whether a sample's size is the root of the number measured
    years: SampledYears
    weights: Mapping[str, float] | None

    def weight(self, name: str) -> float:
        return (self.weights or {}).get(name, 1.0)


@dataclass(frozen=True)
class Form:
    """The settings as they fall on one data set, with no default left open."""

    years: tuple[int, ...]
    growth: ClassGrowth
    recruitment: Recruitment
    fishery: Fishery
    sampling: Sampling
    reference_years: tuple[int, int] | None


class Tables(eqx.Module):
    form: Form = eqx.field(static=True)
    data: LengthData  # of the years fitted, on its own classes
    active: Bool[Array, " year"]  # False in the last years of a peel
    landings: Series
    legal: Grid  # the share of each class that may be kept, where the size limit is a knife edge
    weight: ByClass
    mature: ByClass
    samples: dict[str, Samples]

    @property
    def edges(self) -> Edges:
        return self.form.growth.edges

    @property
    def lengths(self) -> Float[np.ndarray, " length"]:
        return midpoints(self.edges)

    @property
    def years(self) -> list[int]:
        return list(self.form.years)

    @property
    def indices(self) -> list[str]:
        return list(self.form.sampling.indices)

    @property
    def measured(self) -> slice:
        """The data's classes, among the model's."""
        first = int(np.searchsorted(self.edges, self.data.edges[0] - 1e-9))
        return slice(first, first + len(self.data.edges) - 1)

    def rows(self, name: str) -> Int[np.ndarray, " sample"]:
        return np.flatnonzero(np.isin(self.years, dict(self.form.sampling.years).get(name, self.years)))


def prepare(form: Form, data: LengthData, francis_weights: Float[Array, " kind"]) -> Tables:
    edges, landings = form.growth.edges, jnp.asarray(data.landings)
    lengths, active = midpoints(edges), ~jnp.isnan(landings)
    if (tags := data.tags) is not None:
        data = data.replace(tags=tags.grown(jnp.where(outside(tags, edges), jnp.nan, tags.increment)))
    legal = jnp.ones((len(form.years), len(lengths)))
    if data.size_limit is not None and form.fishery.selectivity != "logistic-at-limit":
        legal = share_above(edges, jnp.asarray(data.size_limit))
    biology = jnp.asarray(data.weight(lengths)), data.mature(lengths)
    tables = Tables(form, data, active, jnp.where(active, landings, 0.0), legal, *biology, {})
    factors = {name: form.sampling.weight(name) * francis_weights[i] for i, name in enumerate(SAMPLES)}
    samples = {name: _samples(name, tables, factors[name]) for name in data.among(SAMPLES)}
    return eqx.tree_at(lambda t: t.samples, tables, samples)


def _samples(name: str, tables: Tables, factor: Array) -> Samples:
    at, classes = tables.rows(name), np.arange(len(tables.lengths))
    counts = jnp.full((len(at), len(classes)), jnp.nan)
    counts = counts.at[:, tables.measured].set(getattr(tables.data, name)[at])
    last = jnp.where((~jnp.isnan(counts)).any(0), classes, 0).max()
    seen = ~jnp.isnan(counts) & tables.active[at, None]
    if name == "catch_samples":
        seen &= tables.legal[at] > 0
    counts = jnp.where(seen, counts, 0.0)
    total = counts.sum(1)
    root = jnp.sqrt(jnp.where(total > 0, total, 1.0)) * (total > 0)
    size = factor * (root if tables.form.sampling.root_sizes else total)
    seen &= (size > 0)[:, None]
    return Samples(seen, seen * ratio(counts, total[:, None]), total, size, last == classes, last < classes)


def sampled_years(data: LengthData, earlier: SampledYears) -> SampledYears:
    """Of one data set or a batch. The `earlier` ones stay, so that peels compile once."""
    years, found = np.array(data.periods.years if data.periods else []), dict(earlier)
    for name in data.among(SAMPLES):
        taken = (~np.isnan(getattr(data, name))).any(-1).reshape(-1, len(years)).any(0)
        found[name] = tuple(sorted({*found.get(name, ()), *years[taken].tolist()}))
    return tuple(sorted(found.items()))


def class_edges(own: Edges, classes: tuple[float, ...] | None, width: float | None) -> Edges:
    """The data's `own` classes, with more at either end until they span `classes`."""
    if width and len(classes or ()) != 2:
        raise InputError("setting class_width needs a span to divide. Add, for example: classes = [70, 170]")
    if classes is None:
        return own
    if len(classes) > 2:
        with placed("setting classes"):
            return as_edges(classes)
    low, high = classes
    widths: Any = [width] * 2 if width or not len(own) else np.diff(own)[[0, -1]]
    if widths[0] is None:
        raise InputError("with no length samples, setting classes needs a width. Add: class_width = 2")
    if not 0 <= low < high or (high - low) / min(widths) > MOST_CLASSES:
        raise InputError(f"setting classes must rise from 0 or more, over at most {MOST_CLASSES} classes.")
    own = own if len(own) else np.array([low])
    below, above = (
        np.arange(1, 1 + np.ceil(gap / step - 1e-9)) * step
        for gap, step in zip((own[0] - low, high - own[-1]), widths, strict=True)
    )
    return np.concatenate([np.maximum(own[0] - below[::-1], 0), own, own[-1] + above]).round(9)


def outside(tags: Tags, edges: Edges) -> Bool[Array, " tag"]:
    return (tags.length < edges[0]) | (tags.length > edges[-1])
