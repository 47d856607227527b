"""The model with blocks and selectivity parameters to spare, so that its variants share their kernels."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxassess.engine.arrays import xp
from jaxassess.engine.protocol import Estimable, Room
from jaxassess.engine.room import padded, sizes_for
from jaxassess.engine.terms import Chain, Scored, Term
from jaxassess.engine.types import Named
from jaxassess.models.catch_at_age import likelihood, results, starts
from jaxassess.models.catch_at_age.form import Penalty, Selectivity, Tables
from jaxassess.models.catch_at_age.tables import LabelledTables

_SPARE_BLOCKS, _BLOCKS_A_STEP, _PARAMETERS_A_STEP = 2, 8, 32


class Unlabelled(Estimable):
    """It has no settings, as its tables hold them all."""

    def objective(self, params: Named, data: Tables) -> dict[str, Term]:
        return {name: one.term for name, one in likelihood.scored(params, data).items()}

    def scoring(self, params: Named, data: Tables) -> dict[str, Scored]:
        """With multinomial proportions, whose optimum is near that of any other family."""
        form = dataclasses.replace(data.form, families=("multinomial",) * len(data.form.families))
        terms: Any = likelihood.scored(params, dataclasses.replace(data, form=form)).values()
        values = jnp.concatenate([jnp.ravel(one.standardised) for one in terms])
        return {"all": Scored(sum((one.term for one in terms), jnp.zeros(())), values)}

    def derived(self, params: Named, data: Tables) -> Named:
        return results.derived(params, data)

    def n_observations(self, data: Tables) -> Array:
        seen = data.observed
        return seen.has_total.sum() + seen.counted.sum() - (seen.size > 0).sum()

    def chain_of_effects(self, data: Tables) -> Chain | None:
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

    arrays = {field.name: getattr(tables, field.name) for field in dataclasses.fields(Tables)}
    flags = {
        name: padded(getattr(own, name), (blocks,))
        for name in ("fixed", "by_age", "rises", "falls", "rescaled")
    }
    arrays["selectivity"] = Selectivity(
        key=padded(own.key, (blocks, places, count)),
        upper=padded(own.upper, (blocks,), constant_values=1.0),
        members=padded(own.members, (years, owners, blocks)),
        effects=tuple(padded(one, (len(one), blocks)) for one in own.effects),
        pull=xp.hstack([own.pull, np.tile([[0.0], [1.0], [1.0]], count - own.pull.shape[1])]),
        **flags,
    )
    arrays["penalties"] = {
        name: Penalty(
            padded(one.weight, (count,)), *(padded(a, (count,), constant_values=1.0) for a in one[1:])
        )
        if name.endswith("selectivity")
        else one
        for name, one in tables.penalties.items()
    }
    shapes = {
        name: one.start.shape for name, one in starts.declared(tables.design, tables, tables.starts).items()
    }
    names = {
        name: name for name in (*likelihood.NAMES, *(field.name for field in tables.form.fields), "laplace")
    }
    options = {name: getattr(model, name) for name in ("solver", "covariance", "intervals")}
    return Room(Unlabelled(**options), Tables(**arrays), shapes | {"selectivity": (count,)}, names)
