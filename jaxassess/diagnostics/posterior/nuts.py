"""Draws from the posterior of any model that has a likelihood, by BlackJAX's NUTS.

The model is fitted first. NUTS then runs on a scale on which the Hessian at the mode is the identity, bent
near any bound so that no draw passes it. Chains start from the normal approximation, so they start apart.

Random effects are sampled with the parameters, so the posterior does not rest on the Laplace approximation.
An sd without a prior is flat in its logarithm. Where the data allow it to be near 0, the chains diverge or
drift to its bound, so give it a prior. A correlation near 1 has the same effect: on the state-space demo, two
chains of 300 draws agree on the last SSB but not on the correlation of F, and the warnings say so.
"""

import importlib
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import PRNGKeyArray

from jaxassess.diagnostics.posterior.density import Density, density_at, starting_point
from jaxassess.engine.arrays import stacked
from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.batch.replicates import on_all_cores, seed_key
from jaxassess.engine.compile.compiled import Compiled
from jaxassess.engine.types import Data, Named, Vector
from jaxassess.engine.whole import check_count
from jaxassess.errors import InputError, NotApplicable
from jaxassess.models.base import Model

DEEPEST = 10  # doublings of a trajectory
ACCEPTANCE = 0.9
_MOST_DRAWS = 10**7
_WORST_R_HAT = 1.1  # of a study's chain, against its own two halves
Values = dict[str, np.ndarray]


class Chains(NamedTuple):
    """Arrays that start with the axes (chain, draw). A parameter that nothing touches stays at its start."""

    params: Values
    derived: Values
    stats: Values


def library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f'sampling needs {name}. Install it with: pip install "jaxassess[bayes]"') from None


def check_sizes(chains: int, draws: int, warmup: int, acceptance: float) -> None:
    for name, value, least in (("chains", chains, 1), ("draws", draws, 4), ("warmup", warmup, 20)):
        check_count(name, value, least)
    if chains * (draws + warmup) > _MOST_DRAWS:
        raise InputError(f"that is over {_MOST_DRAWS:,} steps in all. Ask for fewer chains or draws.")
    if not isinstance(acceptance, float) or not 0 < acceptance < 1:
        raise InputError(f"acceptance must be between 0 and 1, not {acceptance!r}.")
    library("blackjax")


@partial(Compiled, optimise=True, checked=False)  # a chain magnifies rounding, so no two programs agree
def _chain(
    density: Density,
    key: PRNGKeyArray,
    acceptance: Any,
    warmup: int,
    draws: int,
    quantities: tuple[str, ...] | None,
) -> Chains:
    blackjax, (first, second, third) = library("blackjax"), jax.random.split(key, 3)
    problem = density.problem

    def log_density(z: Vector) -> Any:
        return density(z)

    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        initial_step_size=0.3,
        target_acceptance_rate=acceptance,
        max_num_doublings=DEEPEST,
    )
    (state, tuning), _ = adaptation.run(second, starting_point(density, first), warmup)
    kernel = blackjax.nuts(log_density, **tuning)

    def step(state: Any, key: PRNGKeyArray) -> tuple[Any, Chains]:
        state, info = kernel.step(key, state)
        x = density.position(state.position)[0]
        params = problem.space.params(x)
        derived = problem.model.derived(params, problem.data)
        kept = {
            name: v
            for name, v in derived.items()
            if (v.ndim < 2 if quantities is None else name in quantities)
        }
        stats = {
            "diverging": info.is_divergent,
            "energy": info.energy,
            "acceptance_rate": info.acceptance_rate,
            "tree_depth": info.num_trajectory_expansions,
            "n_steps": info.num_integration_steps,
            "step_size": tuning["step_size"],
            "lp": state.logdensity,
        }
        return state, Chains(params, kept, stats)  # type: ignore[arg-type]

    return lax.scan(step, state, jax.random.split(third, draws))[1]


def sample_posterior(
    model: Model,
    data: Data,
    params: Named,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    seed: int = 0,
    acceptance: float = ACCEPTANCE,
    progress: Progress | None = None,
) -> Chains:
    """Chains on all cores, from around the mode `params`. Derived quantities with two axes are not kept."""
    check_sizes(chains, draws, warmup, acceptance)
    key, density = seed_key(seed), _density(model.specialised(data), data, params)

    def run(number: int) -> Chains:
        own = jax.random.fold_in(key, number)
        chain = jax.device_get(_chain(density, own, np.array(acceptance), int(warmup), int(draws), None))
        if progress:
            progress(1)
        return chain

    return stacked(on_all_cores(run, range(chains)))


def _density(model: Model, data: Data, params: Named) -> Density:
    if not params or not (density := density_at(model, data, params)).touched.any():
        raise NotApplicable(f"{type(model).__name__} estimates no parameter here, so it has no posterior.")
    return density


def posterior_limits(draws: int) -> Callable[..., tuple[Values, Values]]:
    """An `Estimator.limits`: the middle 95% of one chain a replicate, after a warm-up half as long."""
    check_sizes(1, draws, max(draws // 2, 20), ACCEPTANCE)
    return partial(_limits, draws)


def _limits(
    draws: int, model: Model, batch: Data, params: Named, quantities: tuple[str, ...], keys: PRNGKeyArray
) -> tuple[Values, Values]:
    """A quantity whose chain has not settled has no limits (NaN), and so is not counted."""
    model = model.specialised(batch)

    def run(row: int) -> Values:
        data, mode = jax.tree.map(lambda leaf: np.asarray(leaf[row]), (batch, params))
        density = density_at(model, data, mode)
        chain = jax.device_get(
            _chain(density, keys[row], np.array(ACCEPTANCE), max(draws // 2, 20), draws, quantities)
        )
        values, moved = chain.params | chain.derived, chain.stats["acceptance_rate"].mean() > 0.1
        return {
            name: np.where(
                moved & _settled(values[name]), np.quantile(values[name], [0.025, 0.975], axis=0), np.nan
            )
            for name in quantities
        }

    if not params:
        raise NotApplicable(f"{type(model).__name__} estimates no parameter, so it has no posterior.")
    rows = [run(0), *on_all_cores(run, range(1, len(keys)))]
    limits = jax.tree.map(lambda *parts: np.stack(parts, axis=1), *rows)
    return jax.tree.map(itemgetter(0), limits), jax.tree.map(itemgetter(1), limits)


def _settled(chain: np.ndarray) -> np.ndarray:
    """By the split R-hat. A constant has nothing to settle."""
    halves = np.stack(np.split(chain[: len(chain) // 2 * 2], 2))
    within, between = halves.var(1, ddof=1).mean(0), halves.mean(1).var(0, ddof=1)
    return between <= (_WORST_R_HAT**2 - 1) * within + (1e-12 * halves.mean((0, 1))) ** 2
