"""Many paths of the fitted stock, at one target F for long enough to forget their start."""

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
from jaxassess.advice.stock import Stock
from jaxassess.data.select import positions, within
from jaxassess.engine.compiled import compiled
from jaxassess.errors import NotApplicable, spans

KEPT_YEARS = 50
_USUAL_YEARS = 10
_SWEEPS = 12  # for recruits that are among their own spawners
Tables = dict[str, Float[np.ndarray, "draw year kind"]]
ByPath = Float[Array, "year path"]


def resampled_years(stock: Stock, options: Options) -> dict[str, range]:
    life, found = stock.life, {}
    for name in ("biology_years", "selectivity_years"):
        span = getattr(options, name)
        found[name] = within(name, span, life.years) if span else life.years[-_USUAL_YEARS:]
        biology.check(life, found[name], name)
    return found


def yearly(stock: Stock, options: Options) -> tuple[Tables, Tables]:
    """The biology of each year that can be drawn, and the selectivity and landed share of each."""
    life, (natural, fished) = stock.life, resampled_years(stock, options).values()
    grids, f = biology.by_year(life, fished), np.asarray(life.f)[:, positions(fished, life.years), None]
    if not (some := (f > 0).all((0, 2))).any():
        raise NotApplicable(f"nothing was caught in {spans(fished)}. See the setting selectivity_years.")
    fishery = {"selectivity": grids["fishing"][:, some] / f[:, some]}
    if "landed" in grids:
        fishery["landed"] = grids["landed"][:, some]
    return {
        k: v for k, v in biology.by_year(life, natural).items() if k not in ("fishing", "landed")
    }, fishery


class World(NamedTuple):
    """All that the paths meet. Arrays have the paths last, which lets the compiler vectorise over them.

    A table that is the same in all years has one column, which saves looking it up.
    """

    biology: dict[str, Float[Array, "kind past"]]
    fishery: dict[str, Float[Array, "kind past"]]
    biology_year: Int[Array, "year path"]
    fishery_year: Int[Array, "year path"]
    curves: Curves
    luck: ByPath
    advice_error: ByPath  # a factor on F
    transition: Float[Array, "kind kind"]
    recruit_share: Float[Array, " kind"]


class Kind(NamedTuple):
    """What is known before compiling, so that a stock pays only for what it has."""

    lag: int
    harvest: bool
    ages: bool  # each class moves wholly into the next
    before_spawning: bool

    @classmethod
    def of(cls, stock: Stock, tables: dict[str, np.ndarray]) -> "Kind":
        moves = stock.transition[0]
        ages = np.array_equal(moves[:-1], np.eye(len(moves), k=1)[:-1]) and not moves[-1, :-1].any()
        late = tables["f_before_spawning"].any() or tables["m_before_spawning"].any()
        return cls(stock.life.lag, stock.life.harvest, bool(ages), bool(late))


def _run(kind: Kind, world: World, target: Array, trigger: Array, first: Array) -> tuple[ByPath, ByPath]:
    def year(carry: tuple[Array, Array, Array], drawn: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (survivors, spawned, f), (biology_year, fishery_year, luck, error) = carry, drawn
        now = _of_year(world.biology, biology_year) | _of_year(world.fishery, fishery_year)

        def fishing(f: Array) -> Array:
            return jnp.minimum(f[None] * now["selectivity"], 1.0 if kind.harvest else jnp.inf)

        def spawners(numbers: Array, f: Array) -> Array:
            if kind.before_spawning:
                early = now["f_before_spawning"] * fishing(f)
                numbers *= _quick_exp(-now["m_before_spawning"] * now["m"] - early * (not kind.harvest))
                numbers *= 1 - early * kind.harvest
            return _total(numbers * now["spawning_weight"])

        def entered(parents: Array) -> Array:
            return survivors + world.recruit_share[:, None] * (world.curves.median(parents, jnp) * luck)[None]

        parents = spawned[0]
        if not kind.lag:
            parents = lax.fori_loop(0, _SWEEPS, lambda _, ssb: spawners(entered(ssb), f), parents)
        numbers = entered(parents)
        f = target * jnp.minimum(1, spawners(numbers, f) / trigger) * error
        ssb, taken = spawners(numbers, f), fishing(f)
        if kind.harvest:
            survival = (1 - taken) * jnp.exp(-now["m"])
        else:
            survival = _quick_exp(-taken - now["m"])
            taken *= (1 - survival) / jnp.maximum(taken + now["m"], 1e-300)
        landings = _total(numbers * taken * now["catch_weight"] * now.get("landed", 1.0))
        left = numbers * survival
        if kind.ages and len(left) > 1:
            oldest = left[-2] + world.transition[-1, -1] * left[-1]
            left = jnp.vstack([jnp.zeros_like(ssb), left[:-2], oldest])
        else:
            left = world.transition.T @ left
        return (left, jnp.vstack([spawned[1:], ssb]), f), (ssb, landings)

    paths = world.luck.shape[1]
    ssb = jnp.full((max(kind.lag, 1), paths), first @ world.biology["spawning_weight"].mean(1))
    start = jnp.outer(first * (world.recruit_share == 0), jnp.ones(paths)), ssb, jnp.full(paths, target)
    drawn = world.biology_year, world.fishery_year, world.luck, world.advice_error
    early, kept = (jax.tree.map(itemgetter(part), drawn) for part in np.s_[:-KEPT_YEARS, -KEPT_YEARS:])
    settled, _ = lax.scan(lambda carry, now: (year(carry, now)[0], None), start, early)  # which lands nothing
    return jax.tree.map(
        lambda values: values.astype(jnp.float32), lax.scan(year, settled, kept)[1]
    )  # to sort


def _of_year(tables: dict[str, Array], years: Int[Array, " path"]) -> dict[str, Float[Array, "kind path"]]:
    return {
        name: table if table.shape[1] == 1 else table.at[:, years].get(mode="promise_in_bounds")
        for name, table in tables.items()
    }


def _quick_exp(values: Array) -> Array:
    """In single precision: over four times as fast, with an error far below that of the simulation."""
    return jnp.exp(values.astype(jnp.float32)).astype(float)


def _total(values: Float[Array, "kind path"]) -> Float[Array, " path"]:
    """Row by row, which XLA fuses with the arithmetic before it."""
    return sum(values[1:], values[0])


_compiled_run = compiled(_run, hot=True)


def long_run(
    kind: Kind, world: World, stock: Stock, target: float, trigger: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The SSB and landings of the last years of every path. `stock` is the fit, which gives the start."""
    first = stock.per_recruit(target)[0] * np.nanmean(stock.recruits[0])
    ssb, landings = _compiled_run(kind, world, np.array(target), np.array(max(trigger, 1e-300)), first)
    return np.asarray(ssb).ravel(), np.asarray(landings).ravel()
