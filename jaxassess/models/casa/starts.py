"""CASA's parameters, and their starts from the catches alone."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from jaxassess.dynamics import observation
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.casa import equations, likelihood
from jaxassess.models.casa.tables import CASATables
from jaxassess.models.lengths.observations import by_block, declare_recruitment_sd, declare_theta

_USUAL_F = 0.4


def declare(tables: CASATables, given: Mapping[str, Parameter]) -> dict[str, Parameter]:
    data, lengths, widest = tables.data, tables.lengths, np.diff(tables.edges).max()
    caught = jnp.cumsum(jnp.maximum(tables.catch.sum(0), 0.0))
    small, early, middle = jnp.interp(
        jnp.array([0.05, 0.25, 0.5]), caught / caught[-1], np.array(data.edges[1:])
    )
    count, durations = len(tables.periods), tables.periods.durations
    classes = len(set(tables.form.columns))
    a_period = 3 * tables.typical * classes

    f = jnp.full(count, _USUAL_F)
    if data.effort is not None:
        known = data.effort.value > 0
        effort = jnp.where(known, data.effort.value, 0.0) / durations
        f = jnp.where(known, f * effort * known.sum() / effort.sum(), f)
    stock = a_period / durations.mean()
    initial = Parameter(stock)
    if tables.form.free_initial:
        initial = Parameter(jnp.full(len(caught), stock / classes), lower=0.0, scale=stock / classes)
    each = tables.form.selectivity_blocks.filled
    selectivity = {
        "logistic": {
            "selectivity_l50": Parameter(each(early), spread=0.2),
            "selectivity_width": Parameter(each(jnp.maximum(middle - small, widest)), lower=widest / 4),
        },
        "gamma": {
            "selectivity_peak": Parameter(
                each(1.3 * middle), lower=lengths[0], upper=lengths[-1], spread=0.2
            ),
            "selectivity_slope": Parameter(each(5 / middle), lower=0.0, scale=5 / middle, spread=0.3),
        },
        "flat": {},
    }[tables.form.selectivity]
    recruitment = {"recruitment": Parameter(jnp.full(count - 1, a_period), lower=0.0, scale=a_period)}
    if tables.form.random_recruitment:
        recruitment = {
            "mean_recruitment": Parameter(stock),
            "recruitment_sd": declare_recruitment_sd(),
            "recruitment_deviation": Parameter(np.zeros(count - 1), scale=1.0, random=True),
        }
    declared = tables.form.growth.declare(data.tags, given) | selectivity
    declared |= {
        "recruit_length": Parameter(small, spread=0.15),
        "recruit_length_sd": Parameter(jnp.maximum(small / 7, widest), lower=widest / 4, spread=0.3),
        "initial_numbers": initial,
        **recruitment,
        "f": Parameter(f),
    }
    if tables.indices:
        declared["catchability"] = Parameter(jnp.ones(sum(len(fleet.blocks) for fleet in tables.form.fleets)))
    if data.length_at_age is not None:
        declared["recruit_age"] = Parameter(1.0, scale=1.0, spread=0.3)
    if tables.form.process_error:
        # Only its square counts. A bound at 0, where the slope is always zero, would trap the solver.
        declared["process_cv"] = Parameter(0.15, scale=0.1, spread=0.3)
    if tables.form.estimates_sd:
        declared["catch_sd"] = Parameter(0.3, lower=1e-4)
    if tables.form.in_shares:
        declared["catch_theta"] = declare_theta()
    return declared


def refine(p: Named, tables: CASATables) -> Named:
    refined = _matched_to_catch(p, tables)
    if tables.indices:
        unscaled = p | refined | {"catchability": jnp.ones_like(p["catchability"])}
        predicted = likelihood.indices(unscaled, *equations.stock(unscaled, tables), tables)
        parts = by_block(tables.data, tables.form.catchability_blocks)
        levels = [observation.level(own.value, predicted[name]) for name, own in parts]
        powers = np.array([-1 if name == "effort" else 1 for name, _ in parts])
        refined["catchability"] = jnp.stack(levels) ** powers
    return refined


def _matched_to_catch(p: Named, tables: CASATables) -> Named:
    """First numbers that give the first catch, and one level of recruitment that gives the rest in total."""
    rates = equations.rates(p, tables)
    first = equations.implied_numbers(rates, tables)
    added = jnp.outer(tables.periods.durations[:-1], rates.recruits)
    from_first, from_recruits = (
        (tables.observed * equations.catch(rates, equations.project(rates, *inputs), tables)).sum()
        for inputs in ((first, 0 * added), (0 * first, added))
    )
    total = tables.catch.sum()
    a_year = ratio(jnp.maximum(total - from_first, total / 10), from_recruits)
    found = {"initial_numbers": first @ tables.form.members if tables.form.free_initial else first.sum()}
    if tables.form.random_recruitment:
        return found | {"mean_recruitment": a_year}
    return found | {"recruitment": a_year * tables.periods.durations[:-1]}
