"""The data as SPA works on them: everything that can be done before the first iteration."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxassess.data.age import AgeData
from jaxassess.models.cohorts.frame import Frame
from jaxassess.models.cohorts.history import ByAge, Grid, PlusGroup, Removals, stock_of
from jaxassess.models.spa.catchability import ByBlock
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.indices import observations
from jaxassess.models.spa.series import Rows
from jaxassess.models.spa.unseen import as_promised, estimated_cohorts, usable


class SPATables(eqx.Module):
    design: Design
    data: AgeData
    stock: Removals
    plus: PlusGroup | None
    log_index: Rows  # 0 where not used
    used: Bool[Array, "series year"]
    weight: Rows  # 0 where not used
    count: Float[Array, " series"]  # of the values used
    weight_by_catchability: ByBlock
    concentrated: Float[Array, " series"]  # catchabilities found in closed form
    estimated: dict[str, Bool[Array, " element"]]  # by parameter; survivors run over all true ages
    # By Pope's equation, numbers = growth_back x the cohort's last numbers + from_catch.
    growth_back: Grid
    from_catch: Grid

    @property
    def window(self) -> slice:
        """The catch years that the objective needs."""
        return slice(self.design.years.start - self.frame.years.start, None)

    @property
    def frame(self) -> Frame:
        return self.design.frame

    @property
    def catchability_weight(self) -> Rows:
        return self.weight if self.design.weighted_catchability else self.used.astype(float)

    @property
    def recruits_estimated(self) -> Bool[Array, ""]:
        """Whether the recruits of the year after the last catch are."""
        return self.estimated["survivors"][0] & (not self.design.free)

    def by_age(self, survivors: Float[Array, " estimated"]) -> ByAge:
        """At every true age, with 1 for those that have no parameter."""
        ages = np.array(self.design.survivor_ages) - self.frame.ages[0]
        return (
            survivors
            if len(ages) == len(self.frame.true_ages)
            else jnp.ones(len(self.frame.true_ages)).at[ages].set(survivors)
        )


def tabulate(design: Design, data: AgeData) -> SPATables:
    index, weight = observations(design, data.surveys)
    chosen = design.frame.select(data).replace(surveys=())
    stock, plus = stock_of(design.frame, chosen)
    growth_back, from_catch = _pope_lines(stock, design.free)
    used = usable(design, index, weight)
    if not design.free:
        used &= _alive(design, stock, plus)
    estimated = estimated_cohorts(design, used)
    index = jnp.where(as_promised(design, stock, estimated), index, jnp.nan)
    q, weight = design.catchabilities, jnp.where(used, weight, 0.0)
    return SPATables(
        design=design,
        data=chosen,
        stock=stock,
        plus=plus,
        log_index=jnp.log(jnp.where(used, index, 1.0)),
        used=used,
        weight=weight,
        count=used.sum(1, dtype=float),
        weight_by_catchability=q.total(weight if design.weighted_catchability else used),
        concentrated=q.count(used) * (not design.declares_catchability),
        estimated=estimated,
        growth_back=growth_back,
        from_catch=from_catch,
    )


def _pope_lines(stock: Removals, free: bool) -> tuple[Grid, Grid]:
    """A cohort's last numbers are those at the oldest true age, or else its survivors."""

    def year_before(
        later: tuple[ByAge, ByAge], year: Removals
    ) -> tuple[tuple[ByAge, ByAge], tuple[ByAge, ByAge]]:
        growth, caught = (line[1:] * jnp.exp(year.m[:-1]) for line in later)
        row = jnp.append(growth, 1.0), jnp.append(caught + (year.catch * jnp.exp(year.m / 2))[:-1], 0.0)
        return row, row

    last = jnp.ones_like(stock.m[0]), jnp.zeros_like(stock.m[0])
    growth, caught = lax.scan(year_before, last, stock.years(slice(-1)) if free else stock, reverse=True)[1]
    return (jnp.vstack([growth, last[0]]), jnp.vstack([caught, last[1]])) if free else (growth, caught)


def _alive(design: Design, stock: Removals, plus: PlusGroup | None) -> Bool[Array, "series year"]:
    """False where a series counts only cohorts that gave no catch, and that nothing else gives numbers."""
    frame, (years, ages) = design.frame, stock.catch.shape
    caught = stock.last_catch.catch > 0
    by_rule = np.isin(frame.true_ages[1:], design.survivor_ages) | (design.partial_recruitment is None)
    # Cohorts in the order in which they reach the oldest age, ending with the next year's recruits.
    cohorts = jnp.concatenate([caught[:, -1], (caught[-1, :-1] | by_rule)[::-1], jnp.array([True])])
    alive = cohorts[np.add.outer(np.arange(years + 1), np.arange(ages)[::-1])]
    if plus is not None:
        entered = jnp.append(False, alive[:-1, -1]) | jnp.append(plus.catch > 0, False)
        alive = jnp.column_stack([alive, jnp.cumsum(entered) > 0])
    alive = alive[np.array(design.years) - frame.years[0]]
    return design.covers(frame.ages).astype(float) @ alive.T.astype(float) > 0
