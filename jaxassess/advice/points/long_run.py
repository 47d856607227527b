"""Many paths of the fitted stock, at one target F for long enough to forget their start."""

from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxassess.advice import biology
from jaxassess.advice.noisy_recruits import Curves
from jaxassess.advice.options import Options
from jaxassess.advice.stock import StockDraws
from jaxassess.advice.year import Noise, StockState, year_on
from jaxassess.data.select import positions, within
from jaxassess.dynamics.step import OwnStep, Step, StepFleet
from jaxassess.engine.compile.compiled import traceable
from jaxassess.errors import NotApplicable, spans

KEPT_YEARS = 50
_USUAL_YEARS = 10
ByPath = Float[Array, "year path"]


def resampled_years(stock: StockDraws, options: Options) -> dict[str, range]:
    life, found = stock.life, {}
    for name in ("biology_years", "selectivity_years"):
        span = getattr(options, name)
        found[name] = within(name, span, life.years) if span else life.years[-_USUAL_YEARS:]
        biology.check(life, found[name], name)
    return found


def yearly(stock: StockDraws, options: Options) -> tuple[biology.Grids, biology.Grids]:
    """The biology of each year that can be drawn, and the selectivity and landed share of each."""
    life, (natural, fished) = stock.life, resampled_years(stock, options).values()
    grids, f = biology.by_year(life, fished), np.asarray(life.f)[:, positions(fished, life.years), None]
    if not (some := (f > 0).all((0, 2))).any():
        raise NotApplicable(f"nothing was caught in {spans(fished)}. See the setting selectivity_years.")
    fishery = {"selectivity": grids["fishing"][:, some] / f[:, some]}
    if "landed" in grids:
        fishery["landed"] = grids["landed"][:, some]
    grids = biology.by_year(life, natural)
    return {name: grid for name, grid in grids.items() if name not in ("fishing", "landed")}, fishery


class World(NamedTuple):
    """All that the paths meet. A table that is the same in all years has one column, to save time."""

    step: Step  # its biology and fishery are replaced in each year
    biology: dict[str, Float[Array, "kind past"]]
    fishery: dict[str, Float[Array, "kind past"]]
    biology_year: Int[Array, "year path"]
    fishery_year: Int[Array, "year path"]
    curves: Curves
    recruitment_deviation: ByPath
    advice_error: ByPath  # a factor on F


@traceable
def long_run(world: World, lag: int, recruits: Array, target: Array, trigger: Array) -> tuple[ByPath, ByPath]:
    """The SSB and landings of every path's last years. All start at the equilibrium of so many `recruits`."""

    def year(state: StockState, drawn: tuple[Array, ...]) -> tuple[StockState, tuple[Array, Array]]:
        biology_year, fishery_year, deviation, error = drawn
        biology, fishery = _of_year(world.biology, biology_year), _of_year(world.fishery, fishery_year)
        fleet = StepFleet(catch_weight=biology.pop("catch_weight"), **fishery)

        def fishing(step: Step | OwnStep, numbers: Array) -> Array:
            """As EqSim, from the SSB that the last F would leave."""
            return target * jnp.minimum(1, step(numbers, state.f).ssb / jnp.maximum(trigger, 1e-300)) * error

        step = replace(world.step, structure=structure, fleets=(fleet,), allocation=None, **biology)
        later, path = year_on(step, world.curves, state, Noise(deviation), fishing)
        return later, (path.ssb, path.landings)

    structure, ones = replace(world.step.structure, quick=True), jnp.ones(world.advice_error.shape[1])
    first = recruits * world.step.steady(target[None])
    spawned = first[:, 0] @ world.biology["spawning_weight"].mean(1) * jnp.tile(ones, (lag, 1))
    start = StockState(first * (world.step.recruit_share == 0) * ones[None], spawned, target * ones)
    drawn = world.biology_year, world.fishery_year, world.recruitment_deviation, world.advice_error
    early, kept = (jax.tree.map(itemgetter(part), drawn) for part in np.s_[:-KEPT_YEARS, -KEPT_YEARS:])
    settled, _ = lax.scan(lambda state, now: (year(state, now)[0], None), start, early)  # which lands nothing
    ssb, landings = lax.scan(year, settled, kept)[1]
    return ssb.astype(jnp.float32).ravel(), landings.astype(jnp.float32).ravel()  # which sort sooner


def _of_year(tables: dict[str, Array], years: Int[Array, " path"]) -> dict[str, Float[Array, "kind path"]]:
    return {
        name: table if table.shape[1] == 1 else table.at[:, years].get(mode="promise_in_bounds")
        for name, table in tables.items()
    }
