"""The advice as a pure function of a model's parameters and data.

A point that a search finds has the exact derivative of its defining equation. The choices that `fit` settles
stay as they are: the years of the curve, which points exist, and whether F40% stands in for Fmsy.
`method="eqsim"` and `rho_adjust` are refused.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.advice.forecast.biology import given_f
from jaxassess.advice.forecast.catch_options import Planner, central_future
from jaxassess.advice.forecast.future import Future
from jaxassess.advice.forecast.projections import central_seed
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import Basis, basis_of
from jaxassess.advice.stock import mean_stock
from jaxassess.dynamics.life import Life
from jaxassess.engine.types import Named


def traced_advice(fitted: Basis, options: Options, seed: int) -> Callable[[Life], Named]:
    """For a life of one draw, the points that the `fitted` basis has, and the advised catch."""
    names = [name for name, point in fitted.points.items() if np.isfinite(point.draws[0])]
    given = (options.f, options.catch, given_f(fitted.stock.life, options)) != (None,) * 3
    advises = "blim" in names and ("ftarget" in names or given)
    paths_seed = central_seed(np.random.default_rng(seed))
    doublings = central_future(fitted, options, paths_seed, True).doublings if advises else 0

    def advice(life: Life) -> Named:
        life = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], replace(life, lag=fitted.stock.life.lag))
        stock = mean_stock(life, life.years[-options.recent_years :], fitted.stock)
        basis = basis_of(stock, options, np.random.default_rng(seed), like=fitted)
        found = {name: basis.points[name].draws[0] for name in names}
        if advises:
            future = Future.central(basis, options, paths_seed, True, doublings)
            found["catch"] = Planner(basis, options, future, future).advised_catch().mean()
        return {name: jnp.asarray(value) for name, value in found.items()}

    return advice
