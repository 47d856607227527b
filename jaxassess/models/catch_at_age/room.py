"""The model as the solver sees it: as a recursion through its years, and with blocks to spare.

A year's state is its log numbers before the recruits deviate. Its inputs are that deviation and each log K.
The spare blocks and selectivity parameters let a model's variants share their kernels.
"""

import dataclasses
from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.age import Grid
from jaxassess.engine.arrays import xp
from jaxassess.engine.protocol import Estimable, Room
from jaxassess.engine.room import padded, sizes_for
from jaxassess.engine.terms import Chain, Recursion, Scored, Term
from jaxassess.engine.types import Named
from jaxassess.models.catch_at_age import equations, likelihood, results, starts
from jaxassess.models.catch_at_age.form import CatchAtAgeTables, Penalty, Selectivity
from jaxassess.models.catch_at_age.preparation.tables import LabelledTables

_SPARE_BLOCKS, _BLOCKS_A_STEP, _PARAMETERS_A_STEP = 2, 8, 32
_YEARLY = ("first_f", "f_steps", "recruitment_deviations", "recruits")


def _inputs(t: CatchAtAgeTables, p: Named) -> Float[Array, "year input"]:
    """WHAM's free recruits count as deviations from 1."""
    if t.form.wham:
        deviations = jnp.append(0.0, equations.log_free_recruits(p, t)[:-1])
    else:
        deviations = equations.recruitment_deviations(p, t)
    return jnp.column_stack([deviations, equations.log_multiplier(p, t)])


def _states(t: CatchAtAgeTables, p: Named) -> Grid:
    return jnp.log(equations.stock_of(p, t).numbers) - _inputs(t, p)[:, :1] * np.eye(1, len(t.fbar))


def _given(t: CatchAtAgeTables, p: Named, states: Grid, inputs: Array, exact: bool) -> tuple[Scored, Grid]:
    youngest, rates = np.eye(1, len(t.fbar)), equations.mortality(p, t, inputs[:, 1:])
    numbers = jnp.exp(states + inputs[:, :1] * youngest)
    ssb, older = (numbers * rates.spawning).sum(1), (numbers * jnp.exp(-rates.f - rates.m))[:-1] @ t.ageing
    if t.form.wham:
        reached = jnp.vstack([equations.wham_first_numbers(p, t, rates), older + youngest])
    else:
        first, (alpha, beta) = jnp.append(0.0, p["first_numbers"]), equations.beverton_holt(p, t)
        parents = jnp.append(first @ rates.spawning[0], ssb[:-1])[:, None]
        reached = jnp.vstack([first, older]) + youngest * alpha * parents / (beta + parents)
    stock = equations.Stock(rates, numbers, ssb, inputs[:, 0])
    return likelihood.in_all(p, t, stock, exact), jnp.log(reached)


class UnlabelledCatchAtAge(Estimable):
    """It has no settings, as its tables hold them all."""

    def objective(self, params: Named, data: CatchAtAgeTables) -> dict[str, Term]:
        terms = likelihood.scored(params, data, equations.stock_of(params, data))
        return {name: one.term for name, one in terms.items()}

    def scoring(self, params: Named, data: CatchAtAgeTables) -> dict[str, Scored]:
        return {"all": likelihood.in_all(params, data, equations.stock_of(params, data), exact=False)}

    def yearly_recursion(self, data: CatchAtAgeTables) -> Recursion | None:
        """A subclass's own objective is left to autodiff."""
        overridden = type(self).objective is not UnlabelledCatchAtAge.objective
        if data.form.fields or data.form.catchability_steps or overridden:
            return None
        return Recursion(_YEARLY, partial(_inputs, data), partial(_states, data), partial(_given, data))

    def derived(self, params: Named, data: CatchAtAgeTables) -> Named:
        return results.derived(params, data)

    def n_observations(self, data: CatchAtAgeTables) -> Array:
        seen = data.observed
        return seen.has_total.sum() + seen.counted.sum() - (seen.size > 0).sum()

    def chain_of_effects(self, data: CatchAtAgeTables) -> Chain | None:
        """Where survival is exact, each effect acts on all later years."""
        form = data.form
        if form.random_numbers != "all" or not all(field.by_year for field in form.fields):
            return None
        return Chain(1 + any("year" in field.correlations for field in form.numbers_fields))


def with_room(model: Estimable, tables: LabelledTables) -> Room:
    own, (years, owners, _) = tables.selectivity, tables.selectivity.members.shape
    blocks, places, count = own.key.shape
    wanted = (blocks + _SPARE_BLOCKS, _BLOCKS_A_STEP), (count + _SPARE_BLOCKS * places, _PARAMETERS_A_STEP)
    steps = tuple(-(-size // step) * step for size, step in wanted)
    blocks, count = sizes_for((tables.form, years, places), (blocks, max(count, 1)), steps)

    arrays = {field.name: getattr(tables, field.name) for field in dataclasses.fields(CatchAtAgeTables)}
    by_block = "fixed", "by_age", "rises", "falls", "rescaled"
    arrays["selectivity"] = Selectivity(
        key=padded(own.key, (blocks, places, count)),
        upper=padded(own.upper, (blocks,), constant_values=1.0),
        members=padded(own.members, (years, owners, blocks)),
        effects=tuple(padded(one, (len(one), blocks)) for one in own.effects),
        ridge=xp.hstack([own.ridge, np.tile([[0.0], [1.0], [1.0]], count - own.ridge.shape[1])]),
        **{name: padded(getattr(own, name), (blocks,)) for name in by_block},
    )
    arrays["penalties"] = penalties = dict(tables.penalties)
    for name in penalties.keys() & {"fleet_selectivity", "survey_selectivity"}:
        sd, centre = (padded(one, (count,), constant_values=1.0) for one in penalties[name][1:])
        penalties[name] = Penalty(padded(penalties[name].weight, (count,)), sd, centre)
    declared = starts.declared(tables.design, tables, tables.starts)
    shapes = {name: one.start.shape for name, one in declared.items()}
    terms = *likelihood.NAMES, *(field.name for field in tables.form.fields), "laplace"
    names = {name: name for name in terms}
    options = {name: getattr(model, name) for name in ("solver", "covariance", "intervals")}
    return Room(
        UnlabelledCatchAtAge(**options), CatchAtAgeTables(**arrays), shapes | {"selectivity": (count,)}, names
    )
