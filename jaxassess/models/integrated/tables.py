"""The integrated model's data, as the equations need them."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.data.length import Grid, LengthData, Series
from jaxassess.data.length_tables import Tags
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.composition import Samples
from jaxassess.dynamics.selectivity import ByClass, Edges, midpoints, share_above
from jaxassess.engine.arrays import xp
from jaxassess.models.integrated.form import SAMPLES, Form
from jaxassess.models.lengths.tables import LengthTables

SampledYears = tuple[tuple[str, tuple[int, ...]], ...]


class IntegratedTables(LengthTables):
    form: Form
    data: LengthData  # of the years fitted, on its own classes
    active: Bool[Array, " year"]  # False in the last years of a peel
    landings: Series
    legal: Grid  # the share of each class that may be kept, where the size limit is a knife edge
    weight: ByClass
    mature: ByClass
    samples: dict[str, Samples]

    @property
    def years(self) -> list[int]:
        return list(self.form.years)

    @property
    def measured(self) -> Int[np.ndarray, " column"]:
        """The first of the model's classes in each of the data's."""
        return np.searchsorted(self.edges, np.array(self.data.edges[:-1]) - 1e-9)

    def pooled(self, name: str, numbers: Grid) -> Grid:
        """With all that one of a table's classes holds in the first of the model's classes there."""
        own, columns = np.arange(len(self.lengths)), self.data.columns(name, self.lengths)
        first = np.where(columns < 0, own, self.measured[columns])
        return numbers if (first == own).all() else numbers @ np.eye(len(own))[first]

    def lengths_of(self, name: str) -> Float[np.ndarray, " length"]:
        """Of such pooled classes."""
        lengths = self.lengths
        lengths[self.measured] = self.data.lengths_of(name)
        return lengths

    def rows(self, name: str) -> Int[np.ndarray, " sample"]:
        return np.flatnonzero(np.isin(self.years, dict(self.form.hints.sampled_years).get(name, self.years)))


def prepare(form: Form, data: LengthData, francis_weights: Float[Array, " kind"]) -> IntegratedTables:
    edges, landings = form.growth.edges, jnp.asarray(data.landings)
    lengths, active = midpoints(edges), ~jnp.isnan(landings)
    if (tags := data.tags) is not None:
        data = data.replace(tags=tags.grown(jnp.where(outside(tags, edges), jnp.nan, tags.increment)))
    legal = jnp.ones((len(form.years), len(lengths)))
    if data.size_limit is not None and form.fishery.selectivity != "logistic-at-limit":
        legal = share_above(edges, jnp.asarray(data.size_limit))
    biology = jnp.asarray(data.weight(lengths)), data.mature(lengths)
    tables = IntegratedTables(form, data, active, jnp.where(active, landings, 0.0), legal, *biology, {})
    francis = dict(zip(reweighted_tables(data), francis_weights, strict=False))
    samples = {
        name: _samples(name, tables, form.errors.weight(name) * francis.get(name, 1.0))
        for name in data.tables(SAMPLES)
    }
    return eqx.tree_at(lambda t: t.samples, tables, samples)


def reweighted_tables(data: LengthData) -> list[str]:
    """Those that Francis's weights are for, in their order."""
    return list(dict.fromkeys((*SAMPLES, *data.tables(SAMPLES))))


def _samples(name: str, tables: IntegratedTables, factor: Array | float) -> Samples:
    at, classes = tables.rows(name), np.arange(len(tables.lengths))
    counts = jnp.full((len(at), len(classes)), jnp.nan)
    counts = counts.at[:, tables.measured].set(getattr(tables.data, name)[at])
    last = jnp.where((~jnp.isnan(counts)).any(0), classes, 0).max()
    seen = ~jnp.isnan(counts) & tables.active[at, None]
    if name.startswith(("catch", "cpue")):
        seen &= tables.pooled(name, tables.legal[at]) > 0
    counts = jnp.where(seen, counts, 0.0)
    total = counts.sum(1)
    root = jnp.sqrt(jnp.where(total > 0, total, 1.0)) * (total > 0)
    size = factor * (root if tables.form.errors.root_sizes else total)
    seen &= (size > 0)[:, None]
    return Samples(seen, seen * ratio(counts, total[:, None]), total, size, last == classes, last < classes)


def sampled_years(data: LengthData, earlier: SampledYears) -> SampledYears:
    """Of one data set or a batch. The `earlier` ones stay, so that peels compile once."""
    years, found = np.array(data.periods.years if data.periods else []), dict(earlier)
    for name in data.tables(SAMPLES):
        taken = (~np.isnan(getattr(data, name))).any(-1).reshape(-1, len(years)).any(0)
        found[name] = tuple(sorted({*found.get(name, ()), *years[taken].tolist()}))
    return tuple(sorted(found.items()))


def outside(tags: Tags, edges: Edges) -> Bool[Array, " tag"]:
    return xp.less(tags.length, edges[0]) | xp.greater(tags.length, edges[-1])
