"""The advice as a pure function of a model's parameters and data."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.advice.forecast.catch_options import advised, median
from jaxassess.advice.forecast.future import Future
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import Basis, basis_of
from jaxassess.advice.stock import mean_stock
from jaxassess.dynamics.life import Life
from jaxassess.engine.types import Named


def traced_advice(life: Life, fitted: Basis, options: Options, seed: int) -> Named:
    """The points that the `fitted` basis has, and the advised catch, for this life of one draw."""
    life = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], replace(life, lag=fitted.stock.life.lag))
    stock, random = (
        mean_stock(life, life.years[-options.recent_years :], fitted.stock),
        np.random.default_rng(seed),
    )
    basis = basis_of(stock, options, random, like=fitted)
    found = {
        name: basis.points[name].draws[0] for name, one in fitted.points.items() if np.isfinite(one.draws[0])
    }
    if "blim" in found and ("ftarget" in found or (options.f, options.catch) != (None, None)):
        future = Future(basis, options, random)
        found["catch"] = median(future.under(advised(basis, options, future)[1].steps, 1).catch[:, 1])
    return {name: jnp.asarray(value) for name, value in found.items()}
