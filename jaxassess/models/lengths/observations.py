"""Data sets beside their predictions. Each kind gives its likelihood, its residuals and new draws."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxassess.data.length import Grid, LengthData, Series
from jaxassess.data.length_names import INDICES
from jaxassess.data.length_tables import Index
from jaxassess.dynamics import observation
from jaxassess.dynamics.composition import CompositionErrors, Samples
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.dynamics.resampling import resampled
from jaxassess.engine.labels import Axis, Quantity
from jaxassess.engine.parameters import LogNormal, Parameter
from jaxassess.engine.terms import Scored
from jaxassess.engine.types import Scalar
from jaxassess.models.blocks import Blocks
from jaxassess.models.records import Fitted, Proportions

Row = Float[Array, " observation"]
Units = Literal["numbers", "biomass"]


def _latest(observed: Bool[Array, " period"]) -> Int[Array, ""]:
    return len(observed) - 1 - jnp.argmax(observed[::-1])


def declare_theta() -> Parameter:
    """A weak prior keeps θ finite where samples are no more variable than multinomial ones."""
    return Parameter(0.3, prior=LogNormal(1.0, 2.0))


def declare_recruitment_sd() -> Parameter:
    return Parameter(0.5, lower=0.01, upper=3.0, spread=0.3)


class Indexed(NamedTuple):
    """A series in time, with known CVs."""

    seen: Index
    predicted: Series
    errors: IndexErrors
    weight: float
    time: Axis
    blocks: Blocks | None = None  # of its catchability

    def residuals(self, predicted: Series) -> Series:
        return observation.index_residual(self.errors, self.seen.value, predicted, self.seen.cv)

    def score(self) -> Scored:
        scored = observation.index(self.errors, self.seen.value, self.predicted, self.seen.cv)
        return observation.weighted(scored, self.weight)

    def fitted(self) -> Fitted:
        seen, predicted = self.seen.value > 0, self.predicted
        if self.blocks and len(self.blocks) > 1:  # one that a peel has emptied has no catchability
            known = (seen[None] & self.blocks.members).any(1)
            predicted = jnp.where(known[self.blocks.of_period], predicted, jnp.nan)
        observed = jnp.where(seen, self.seen.value, jnp.nan)
        return Fitted(Quantity((self.time,)), observed, predicted, self.residuals(self.predicted))

    def drawn(self, key: PRNGKeyArray) -> Series:
        cv = self.seen.cv / jnp.sqrt(jnp.where(self.weight > 0, self.weight, 1.0))
        return observation.draw_index(self.errors, key, self.seen.value, self.predicted, cv)

    def next(self, key: PRNGKeyArray, predicted: Scalar) -> Scalar:
        """One more value, with the CV of the latest."""
        level = self._replace(predicted=jnp.full_like(self.predicted, predicted))
        return level.drawn(key)[_latest(self.seen.value > 0)]

    def resampled(self, key: PRNGKeyArray) -> Series:
        value, own = self.seen.value, self.residuals(self.predicted)
        # A residual is linear in the index, or in its logarithm, so one slope gives the new value.
        slope = jnp.where(value > 0, own - self.residuals(2 * self.predicted), 1.0)
        step = (resampled(key, own, value > 0) - own) / slope
        new = value + step * self.predicted if self.errors == "normal" else value * 2**step
        return jnp.where(value > 0, new, value)


class Measured(NamedTuple):
    """Tags' increments, or lengths at age, with normal errors."""

    observed: Row
    mean: Row
    sd: Row
    weight: float
    table: Callable[[Row], Any]  # the data's table, with other values

    def score(self) -> Scored:
        return observation.weighted(observation.normal(self.observed, self.mean, self.sd), self.weight)

    def fitted(self) -> Fitted:
        labels = Quantity.unlabelled(self.observed.shape)
        return Fitted(labels, self.observed, self.mean, (self.observed - self.mean) / self.sd)

    def drawn(self, key: PRNGKeyArray) -> Any:
        sd = self.sd / jnp.sqrt(jnp.where(self.weight > 0, self.weight, 1.0))
        return self.table(self.mean + sd * jax.random.normal(key, self.mean.shape))

    def resampled(self, key: PRNGKeyArray) -> Any:
        errors = self.fitted().residual
        return self.table(self.mean + self.sd * resampled(key, errors, ~jnp.isnan(errors)))


class Sampled(NamedTuple):
    """Shares at length. New samples keep their totals."""

    samples: Samples
    expected: Grid
    errors: CompositionErrors
    theta: Scalar | None  # of the Dirichlet-multinomial
    table: Grid  # as the data have it
    rows: Int[np.ndarray, " sample"]  # of that table
    classes: Int[np.ndarray, " column"] | slice  # the first of the model's in each of the table's
    labels: Quantity

    def score(self) -> Scored:
        if self.theta is not None:
            return self.samples.dirichlet_multinomial(self.expected, self.theta)
        return self.samples.score(self.errors, self.expected)

    def fitted(self) -> Fitted:
        observed = jnp.where(self.samples.seen, self.samples.shares, jnp.nan)
        grids = (
            observed,
            self.expected,
            self.samples.effective(self.theta).residuals(self.errors, self.expected),
        )
        return Fitted(self.labels, *(grid[:, self.classes] for grid in grids))

    def proportions(self) -> Proportions:
        """A robust normal sample counts as a multinomial one of its size."""
        samples = self.samples
        counted = samples.seen & (samples.size > 0)[:, None]
        observed, expected, counted = (
            grid[:, self.classes] for grid in (samples.shares, self.expected, counted)
        )
        concentration = None if self.theta is None else self.theta * samples.size
        effective = samples.effective(self.theta).size
        return Proportions(self.labels, observed, expected, counted, effective, samples.size, concentration)

    def drawn(self, key: PRNGKeyArray) -> Grid:
        return self._with_shares(self.samples.drawn(self.errors, key, self.expected, self.theta))

    def next(self, key: PRNGKeyArray, numbers: Row) -> Row:
        """One more row of the table, like its latest sample, from these numbers."""
        at = _latest(self.samples.size > 0)[None]
        rows = {name: getattr(self.samples, name)[at] for name in ("seen", "shares", "count", "size")}
        one = replace(self.samples, **rows)
        shares = one.drawn(self.errors, key, one.expected(numbers[None]), self.theta, self.expected[at])
        unmeasured = 0 * jnp.asarray(self.table)[self.rows][at]
        return (unmeasured + (one.count[:, None] * shares)[:, self.classes])[0]

    def effective_size(self) -> Scalar:
        """The mean of the samples'."""
        return self.samples.effective(self.theta).size.sum() / jnp.maximum((self.samples.size > 0).sum(), 1)

    def resampled(self, key: PRNGKeyArray) -> Grid:
        return self._with_shares(self.samples.effective(self.theta).resampled(key, self.expected))

    def _with_shares(self, shares: Grid) -> Grid:
        table, new = jnp.asarray(self.table), self.samples.count[:, None] * shares[:, self.classes]
        return table.at[self.rows].set(jnp.where(self.samples.seen[:, self.classes], new, table[self.rows]))


Observations = dict[str, Indexed | Measured | Sampled]


def by_block(data: LengthData, blocks: Mapping[str, Blocks]) -> list[tuple[str, Index]]:
    """Each index once for each of its blocks, with that block's values alone."""
    return [
        (name, Index(jnp.where(within, getattr(data, name).value, jnp.nan), getattr(data, name).cv))
        for name, own in blocks.items()
        for within in own.members
    ]


def streams(key: PRNGKeyArray, names: Collection[str]) -> dict[str, PRNGKeyArray]:
    """A key for each index and the tags, which does not depend on the other data sets."""
    order = list(dict.fromkeys((*INDICES, "tags", *names)))
    return {name: jax.random.fold_in(key, order.index(name)) for name in names}


def redrawn(data: LengthData, parts: Observations, keys: Mapping[str, Any], residuals: bool) -> LengthData:
    """With new values in each table that has a key, from its likelihood or from its own `residuals`."""
    draws = {name: parts[name].resampled if residuals else parts[name].drawn for name in keys}
    return data.replace(**{name: draw(keys[name]) for name, draw in draws.items()})


def count_auxiliary(data: LengthData, indices: Collection[str]) -> Array:
    counts = [(getattr(data, name).value > 0).sum() for name in indices]
    return sum(counts, jnp.array(0) if data.tags is None else (~jnp.isnan(data.tags.increment)).sum())


def side_by_side(parts: Mapping[str, Fitted]) -> Fitted:
    """As one labelled row, in which each part's name is its `fleet`."""
    rows: list[dict[str, Any]] = [
        {"fleet": name, **labels} for name, part in parts.items() for labels in part.labels.labels()
    ]
    columns = dict.fromkeys(column for row in rows for column in row)
    axis = {column: [row.get(column) for row in rows] for column in columns}
    _, *values = zip(*parts.values(), strict=True)
    return Fitted(Quantity((axis,)), *(jnp.concatenate([a.ravel() for a in arrays]) for arrays in values))
