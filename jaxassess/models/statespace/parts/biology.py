"""Weights, maturity and M as Gaussian Markov random fields over years and ages, as in SAM.

Each table's effects x, less their means by age, have the precision Q / s², where x'Qx is the sum of x², and
of the squared changes from one year to the next: at each age, along each cohort and in the oldest age, each
times its own tie. The given tables are noisy observations of them.
"""

import dataclasses
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.log_gamma import log_gamma
from jaxassess.dynamics.observation import HALF_LOG_2PI
from jaxassess.engine.arrays import xp
from jaxassess.engine.laplace.blocks import Tridiagonal, factorise
from jaxassess.engine.types import Named
from jaxassess.models.statespace.parts.biology_tables import (
    TIES,
    Biology,
    Columns,
    effect_name,
    parameter_name,
)
from jaxassess.models.statespace.tables import StateSpaceTables

AnyTables = TypeVar("AnyTables", bound=StateSpaceTables)
ByColumn = Float[Array, " column"]


def on_rows(values: Any, rows: int) -> Any:
    return values[:rows] if len(values) >= rows else xp.pad(values, ((0, rows - len(values)), (0, 0)))


def estimates(params: Named, tables: StateSpaceTables) -> Named:
    """Each estimated table, with its later years."""
    logs = {table: params[effect_name(table)] for table, _ in tables.biology.widths} if tables.biology else {}
    return {name: 1 / (1 + xp.exp(-x)) if name == "maturity" else xp.exp(x) for name, x in logs.items()}


def _times(table: Any, factor: Any) -> Any:
    """A value that is missing stays so, and leaks into no gradient."""
    return None if table is None else xp.where(xp.isnan(table), np.nan, xp.nan_to_num(table) * factor)


def estimated(params: Named, tables: AnyTables) -> AnyTables:
    """Plain tables, with the estimated biology. Until then its weights and maturity are 1, and its M is 0."""
    if (biology := tables.biology) is None:
        return tables
    found = {name: on_rows(values, len(tables.m)) for name, values in estimates(params, tables).items()}
    ones = np.ones(tables.m.shape)
    weight, m = found.get("stock_weight", ones), found.get("natural_mortality", 0 * ones)
    spawning = weight * found.get("maturity", ones) * xp.exp(-biology.m_before_spawning * m)
    surveyed = xp.where(biology.of_biomass[None, :, None], weight[:, None], 1.0)
    surveyed *= xp.exp(-biology.time[None, :, None] * m[:, None])
    return dataclasses.replace(
        tables,
        biology=None,
        m=tables.m + m,
        stock_weight=_times(tables.stock_weight, weight),
        catch_weight=_times(tables.catch_weight, found.get("catch_weight", 1.0)),
        spawning_weight=_times(tables.spawning_weight, spawning),
        index_weight=tables.index_weight
        * xp.where(biology.of_spawners[None, :, None], spawning[:, None], surveyed),
    )


class _Field(NamedTuple):
    """All the tables side by side."""

    biology: Biology
    effects: Columns
    log_mean: ByColumn
    log_process_sd: ByColumn
    log_sd: ByColumn  # or the logarithm of maturity's precision
    same_age: ByColumn  # the tie to next year
    cohort: ByColumn  # the tie to the next age, next year
    ages: int

    @classmethod
    def of(cls, params: Named, tables: StateSpaceTables) -> "_Field":
        biology, ages = tables.biology, tables.m.shape[1]
        assert biology is not None
        rows, width = biology.observed.shape

        def by_column(role: str, scale: Any) -> Any:
            names = [name for table in biology.places if (name := parameter_name(table, role)) in params]
            return sum((tables.keys[name] @ scale(params[name]) for name in names), np.zeros(width))

        effects: Any = sum(on_rows(params[effect_name(t)], rows) @ own for t, own in biology.places.items())
        logs = (by_column(role, xp.log) for role in ("mean", "process_sd", "sd"))
        year, cohort, oldest = (by_column(role, xp.asarray) for role in TIES)
        last = np.arange(width) % ages == ages - 1
        return cls(biology, effects, *logs, year + oldest * last, cohort * ~last, ages)  # type: ignore[call-arg]

    def precision(self) -> tuple[Columns, Columns, Columns]:
        """Of Q, negated but for the first: its diagonal, and its ties to next year's same and next age."""
        same, cohort = (self.biology.has_step * tie[None] for tie in (self.same_age, self.cohort))
        arriving = same + cohort @ np.eye(len(self.cohort), k=1)
        return 1 + same + cohort + jnp.roll(arriving, 1, 0), same, cohort

    def log_determinants(self) -> ByColumn:
        """Each table's, or each fleet's, spread over its ages."""
        by_table = (part.reshape(len(part), -1, self.ages).swapaxes(0, 1) for part in self.precision())
        logs = jax.vmap(lambda *parts: factorise(_as_blocks(*parts)).log_determinant)(*by_table)
        return jnp.repeat(logs / self.ages, self.ages)

    def process_terms(self) -> ByColumn:
        biology, x = self.biology, self.effects - self.log_mean[None]
        later = jnp.roll(x, -1, 0)
        older = later @ np.eye(len(self.cohort), k=-1)
        changes = self.same_age[None] * (later - x) ** 2 + self.cohort[None] * (older - x) ** 2
        squares = (biology.present * x * x + biology.has_step * changes).sum(0)
        scale = biology.present.sum(0) * (self.log_process_sd + HALF_LOG_2PI)
        return (squares * jnp.exp(-2 * self.log_process_sd) - self.log_determinants()) / 2 + scale

    def observation_terms(self, effects: Columns) -> Columns:
        """A weight or M is lognormal, and maturity is beta."""
        biology, place = self.biology, self.biology.places.get("maturity")
        errors = (biology.observed - effects) * jnp.exp(-self.log_sd)[None]
        terms = errors * errors / 2 + self.log_sd[None] + HALF_LOG_2PI
        if place is not None:
            x, seen, precision = effects @ place.T, biology.observed @ place.T, jnp.exp(place @ self.log_sd)
            beta = -log_gamma(precision)[None]
            for sign in (1, -1):  # the mature, and the immature
                shape = precision[None] / (1 + jnp.exp(-sign * x))
                beta += log_gamma(shape) + (shape - 1) * jnp.log1p(jnp.exp(-sign * seen))
            terms = terms * (1 - place.sum(0))[None] + beta @ place
        return biology.seen * terms


def _as_blocks(diagonal: Columns, same: Columns, cohort: Columns) -> Tridiagonal:
    identity, older = (np.eye(diagonal.shape[1], k=shift)[None] for shift in (0, -1))
    return Tridiagonal(diagonal[:, None] * identity, -same[:, None] * identity - cohort[:, None] * older)


def terms(params: Named, tables: StateSpaceTables) -> Named:
    """The negative log density of each table's effects and observations."""
    if tables.biology is None:
        return {}
    field = _Field.of(params, tables)
    by_column = field.process_terms() + field.observation_terms(field.effects).sum(0)
    return {term_name(table): place.sum(0) @ by_column for table, place in tables.biology.places.items()}


def term_name(table: str) -> str:
    return f"{table.replace('_', ' ')} process"


def hessian(params: Named, tables: StateSpaceTables) -> Tridiagonal:
    """Of those terms, in the effects."""
    field = _Field.of(params, tables)
    slope = jax.grad(lambda effects: field.observation_terms(effects).sum())
    observed = jax.jvp(slope, (field.effects,), (jnp.ones_like(field.effects),))[1]
    diagonal, same, cohort = (part * jnp.exp(-2 * field.log_process_sd)[None] for part in field.precision())
    return _as_blocks(diagonal + observed, same, cohort)


def residuals(params: Named, tables: StateSpaceTables) -> Named:
    """Of each table's observations, with an sd of 1."""
    if tables.biology is None:
        return {}
    field, found = _Field.of(params, tables), {}
    for table, place in tables.biology.places.items():
        seen, x = field.biology.observed @ place.T, field.effects @ place.T
        sd = scale = xp.exp(place @ field.log_sd)[None]
        if table == "maturity":
            seen, x = 1 / (1 + xp.exp(-seen)), 1 / (1 + xp.exp(-x))
            sd = xp.sqrt(x * (1 - x) / (1 + scale))
        errors = xp.where(field.biology.seen @ place.T > 0, (seen - x) / sd, np.nan)
        found[table] = errors[: len(params[effect_name(table)])]
    return found


def simulated(params: Named, tables: StateSpaceTables, key: Array) -> Named:
    """New observations of each table. They are NaN where it has none."""
    field, found = _Field.of(params, tables), {}
    for at, (table, place) in enumerate(field.biology.places.items()):
        x, scale = field.effects @ place.T, jnp.exp(place @ field.log_sd)[None]
        own = jax.random.fold_in(key, at)
        if table == "maturity":
            values = jax.random.beta(own, scale * jax.nn.sigmoid(x), scale * jax.nn.sigmoid(-x))
        else:
            values = jnp.exp(x + scale * jax.random.normal(own, x.shape))
        found[table] = jnp.where(field.biology.seen @ place.T > 0, values, np.nan)
    return found
