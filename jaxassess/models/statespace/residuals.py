"""One-step-ahead residuals, by the off-mode Gaussian method (Thygesen et al. 2017) as SAM applies it."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Int

from jaxassess.engine.laplace import marginal as laplace
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.problem import problem_of
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.terms import Chain, Term
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.statespace import curvature, equations
from jaxassess.models.statespace.parts.components import LOGITS
from jaxassess.models.statespace.tables import Cells, StateSpaceTables

_FIRST_SD = 10.0  # of a prior on the first year's states. Without it the first observations have no forecast
_WITHOUT_A_START = ("log_numbers", "log_f", LOGITS)
# With less, the states lie in a curved valley so narrow that Newton's steps cannot follow it to each mode.
_LEAST_PROCESS_SD = 0.01


class _SoFar(NamedTuple):
    params: Named
    tables: StateSpaceTables
    newest: Int[Array, ""]  # a place among the cells, by year, fleet and age


def _in_order(tables: StateSpaceTables) -> Bool[Array, "year place"]:
    """Which places hold observations. Any tags that a year released come after its cells, all together."""
    if tables.tags is None:
        return tables.used
    return jnp.column_stack([tables.used, tables.tags.year @ tables.tags.used > 0])


def _states(params: Named) -> Named:
    return {name: params[name] for name in curvature.STATES if name in params}


class _Forecast(Estimable):
    """The model of the observations so far. Its one parameter moves the newest."""

    def declare(self, data: _SoFar) -> dict[str, Parameter]:
        states = {name: Parameter(values, random=True) for name, values in _states(data.params).items()}
        return {"shift": Parameter(0.0, scale=1.0), **states}

    def _so_far(self, params: Named, data: _SoFar) -> tuple[Named, StateSpaceTables]:
        tables, tags, shape = data.tables, data.tables.tags, _in_order(data.tables).shape
        every = jnp.arange(math.prod(shape)).reshape(shape)
        place, ends = every[:, : tables.used.shape[1]], every[:, -1]
        return data.params | params, dataclasses.replace(
            tables,
            log_observed=tables.log_observed + params["shift"] * (place == data.newest),
            used=tables.used & (place <= data.newest),
            imputed=jnp.zeros_like(tables.imputed),
            has_step=tables.has_step * (ends < data.newest),
            tags=tags and tags._replace(used=tags.used & (ends @ tags.year <= data.newest)),
        )

    def objective(self, params: Named, data: _SoFar) -> dict[str, Term]:
        params, tables = self._so_far(params, data)
        first = jnp.concatenate([params[name][0] for name in _WITHOUT_A_START if name in params])
        by_fleet, processes = equations.components(params, tables)
        # Later years integrate to 1 either way, but their process would drag each search through them all.
        later = sum(-(norm.logpdf(own).sum(1) * ~tables.has_states).sum() for own in _states(params).values())
        priors = later - norm.logpdf(first, 0.0, _FIRST_SD).sum()
        return {"seen": by_fleet.sum(), "priors": priors, **processes}

    def chain_of_effects(self, data: _SoFar) -> Chain:
        return Chain(max(data.tables.form.lag, 1))

    def chain_hessian(self, params: Named, data: _SoFar) -> tuple[Array, Array] | None:
        params, tables = self._so_far(params, data)
        if (blocks := curvature.states_hessian(params, tables)) is None:
            return None
        names = [name for name, values in _states(params).items() for _ in range(values.shape[1])]
        first = np.zeros(blocks[0].shape)
        first[0] = np.diag(np.isin(names, _WITHOUT_A_START) * _FIRST_SD**-2)
        later = ~tables.has_states[:, None, None] * np.eye(first.shape[1])[None]
        return blocks[0] + first + later, blocks[1]


def _lambert(log_x: Cells) -> Cells:
    """The w for which w exp(w) = x, by Newton's steps in log w, which fall to it from above."""
    start = jnp.where(log_x > 1, jnp.log(jnp.maximum(log_x, 1.0)), log_x)
    return jnp.exp(lax.fori_loop(0, 12, lambda _, v: v - (v + jnp.exp(v) - log_x) / (1 + jnp.exp(v)), start))


def one_step_ahead(params: Named, tables: StateSpaceTables) -> Cells:
    """From the objective of the observations up to each, and its slope in that one. NaN if a search fails."""
    params = params | {"process_sd": jnp.maximum(params["process_sd"], _LEAST_PROCESS_SD)}
    problem = problem_of(_Forecast(), _SoFar(params, tables, jnp.array(0)))
    used, x = jnp.ravel(_in_order(tables)), jnp.asarray(problem.start)

    def fitted(near: laplace.Mode, newest: Int[Array, ""]) -> tuple[laplace.Mode, Scalar, Scalar]:
        joint = eqx.tree_at(lambda joint: joint.data.newest, problem.joint, newest)
        mode = laplace.find_mode(joint, x, near, 1e-5)
        value, slope = laplace.value_and_gradient(joint, x, mode.u, mode.factor)
        return lax.cond(jnp.isfinite(value), lambda: mode, lambda: near), value, slope[0]

    def drop(near: laplace.Mode, newest: Int[Array, ""]) -> tuple[laplace.Mode, tuple[Scalar, Scalar]]:
        mode, *found = lax.cond(used[newest], fitted, lambda near, _: (near, x[0], x[0]), near, newest)
        return mode, (found[0], found[1])

    # Backwards, so that each search starts from the last, and the first from the fit.
    place = jnp.arange(used.size)
    value, slope = lax.scan(drop, laplace.Mode.guess(problem.joint.start), place, reverse=True)[1]
    before = jnp.append(-1, lax.cummax(jnp.where(used, place, -1))[:-1])
    gain = value - jnp.where(before < 0, 0.0, value[before])
    squared = _lambert(jnp.log(slope**2 + 1e-300) + 2 * gain - math.log(2 * math.pi))
    found = jnp.where(used, jnp.sign(slope) * jnp.sqrt(squared), jnp.nan)
    return found.reshape(len(tables.used), -1)[:, : tables.used.shape[1]]
