"""The stock that is carried forward: its last state and its recent biology, for the fit and for each draw.

Every array has the draws on its first axis, and the first of them is the fit itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.advice import biology
from jaxassess.data.select import positions
from jaxassess.diagnostics.section import Draws
from jaxassess.dynamics.allocation import Allocation
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.step import Fished, OwnStep, Step, StepFleet, Structure, moves_of, of_all
from jaxassess.engine.arrays import namespace
from jaxassess.engine.batch.replicates import map_apart, repeated
from jaxassess.engine.compile.compiled import jit_unoptimised, traceable
from jaxassess.engine.compile.options import put
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.protocol import has
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError, NotApplicable, spans
from jaxassess.models.base import Model

# They are NumPy's on the host, and JAX's under a trace.
ByDraw = Float[Any, " draw"]
ByClass = Float[Any, "draw kind"]
ByYear = Float[Any, "draw year"]

_AT_ONCE = 128
MOST_DRAWS = 4000  # each has its own curves and growth matrix, so more are thinned
_HIGHEST_F = 3.0


@jit_unoptimised
def _lives(model: Model, params: Named, data: Data, replicates: Data | None) -> tuple[Life, Life]:
    def one(row: tuple[Any, Named, Data | None]) -> Life:
        _, params, replicate = row
        own = data if replicate is None else model.for_life(data, replicate)
        return model.life(params, model.prepare(own))

    return map_apart(one, (jnp.arange(_AT_ONCE), params, replicates))


def _kept(draws: Draws | None) -> Int[np.ndarray, " draw"]:
    given = max((len(values) for values in draws.params.values()), default=0) if draws else 0
    return np.linspace(0, given - 1, min(given, MOST_DRAWS)).round().astype(int)


def with_draws(params: Mapping[str, Any], draws: Draws | None) -> dict[str, np.ndarray]:
    """The fit's `params` and then each draw's. Parameters that are not drawn keep the fit's value."""
    kept = _kept(draws)
    stacked = {name: np.repeat(np.asarray(value)[None], 1 + len(kept), 0) for name, value in params.items()}
    for name, values in draws.params.items() if draws else ():
        stacked[name][1:] = np.asarray(values)[kept]
    return stacked


def lives(model: Model, params: Mapping[str, Any], data: Data, draws: Draws | None) -> Life:
    """Of the fit, and then of each draw."""
    stacked, kept, replicates = with_draws(params, draws), _kept(draws), None
    count = 1 + len(kept)
    if draws and draws.data is not None and has(model, Model.for_life):
        data = model.for_refits(data)
        replicates = jax.tree.map(lambda real, rest: np.concatenate([[real], rest[kept]]), data, draws.data)
    blocks = []
    for first in range(0, count, _AT_ONCE):
        rows = np.minimum(np.arange(first, first + _AT_ONCE), count - 1)
        some, theirs = jax.tree.map(itemgetter(rows), (stacked, replicates))
        own, common = jax.device_get(_lives(model, some, data, theirs))
        blocks.append(own)
    varying = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
    return eqx.combine(varying, repeated(common, count))


@dataclass(frozen=True, eq=False)
class StockDraws:
    """An F is on the scale of `life.f`, and `selectivity` is what one unit of it does to each class."""

    life: Life
    structure: Structure
    f: ByYear
    ssb: ByYear
    recruits: ByYear
    survivors: ByClass
    recruit_share: ByClass
    transition: Float[Any, "draw kind kind"]
    selectivity: ByClass
    m: ByClass
    catch_weight: ByClass
    spawning_weight: ByClass
    f_before_spawning: ByClass
    m_before_spawning: ByClass
    status_quo: ByDraw  # the F that goes on
    next_recruits: ByDraw  # NaN where no survey has seen them
    origin: Int[np.ndarray, " draw"]  # each row's place among the fit and its draws
    landed: ByClass | None = None
    assumed: Bool[np.ndarray, "draw kind"] | None = None  # the survivors that no survey has seen
    traced_from: "StockDraws | None" = None
    ssb_sd: float = np.nan  # the fit's standard error of its last log SSB
    fleets: tuple[StepFleet, ...] = ()  # in a forecast, where they take the place of the one fleet above
    allocation: Allocation | None = None

    @property
    def fitted(self) -> "StockDraws":
        """The stock whose values settle each choice, such as of the years to use. It is never traced."""
        return self.traced_from or self

    def __len__(self) -> int:
        return len(self.f)

    @property
    def draws(self) -> Int[np.ndarray, " row"]:
        """The rows of the draws or, where there are none, that of the fit."""
        return np.arange(len(self))[len(self) > 1 :]

    def rows(self, rows: Int[np.ndarray, " row"]) -> "StockDraws":
        def take(leaf: np.ndarray) -> np.ndarray:
            if not np.ptp(rows) or (isinstance(leaf, np.ndarray) and leaf.strides[0] == 0):
                return namespace(leaf).broadcast_to(leaf[rows[0]], (len(rows), *leaf.shape[1:]))
            return leaf[rows]

        by_draw = (field.name for field in fields(self) if field.name not in ("traced_from", "ssb_sd"))
        return replace(self, **jax.tree.map(take, {name: getattr(self, name) for name in by_draw}))

    def with_known(self, **known: ByClass | None) -> "StockDraws":
        """With this biology in place of its own, wherever a value is given."""
        xp = namespace(self.life)
        own: dict[str, Any] = {
            name: xp.where(xp.isnan(values), getattr(self, name), values)
            for name, values in known.items()
            if values is not None
        }
        return replace(self, **own) if own else self

    def in_current_year(self) -> "StockDraws":
        """With the biology of the year after the last catch, as far as it is known."""
        return self.with_known(m=self.life.next_m, spawning_weight=self.life.next_spawning_weight)

    def as_reported(self) -> "StockDraws":
        """With its catches on the scale of the reports, where the fit scales those."""
        if (scaling := self.life.catch_scaling) is None:
            return self
        return replace(self, catch_weight=namespace(self.life).divide(self.catch_weight, scaling))

    def finite(self) -> Bool[np.ndarray, " draw"]:
        """The draws that can be carried forward."""
        known = [getattr(self, name) for name in (*biology.NAMES, "selectivity", "survivors")]
        parents = self.ssb[:, -max(self.life.lag, 1) :]
        return np.isfinite(sum(v.sum(1) for v in (*known, parents) if v is not None))

    @property
    def highest_f(self) -> float:
        return 1.0 if self.life.harvest else namespace(self.f).maximum(_HIGHEST_F, 2 * self.f[0, -1])

    @cached_property
    def step(self) -> Step | OwnStep:
        if self.life.own_step is not None:
            return put(self.life.own_step)
        fleets = self.fleets or (StepFleet(self.selectivity, self.catch_weight, self.landed),)
        fleets = jax.tree.map(lambda values: values.T, fleets)
        natural = ("m", "spawning_weight", "f_before_spawning", "m_before_spawning", "recruit_share")
        shared = self.structure.moves == "ageing" or not np.ptp(self.origin)
        transition = self.transition[:1] if shared else self.transition
        by_class = {name: getattr(self, name).T for name in natural}
        step = Step(self.structure, fleets, transition=transition, allocation=self.allocation, **by_class)
        return put(step) if is_concrete(step) else step

    def fished(self, numbers: ByClass, f: ByDraw | float) -> Fished:
        """One year from these numbers."""
        return _fished(self.step, numbers.T, f + np.zeros(len(self)))

    def catch(self, numbers: ByClass, f: ByDraw | float) -> ByDraw:
        return of_all(self.fished(numbers, f).catch)

    def spawners(self, numbers: ByClass, f: ByDraw | float) -> ByDraw:
        return self.fished(numbers, f).ssb

    def advanced(self, numbers: ByClass, f: ByDraw | float) -> ByClass:
        """A year later, before that year's recruits."""
        return self.fished(numbers, f).survivors.T


@traceable
def _fished(step: Step | OwnStep, numbers: Array, f: Array) -> Fished:
    return step(numbers, f)


def recent_stock(life: Life, recent_years: int) -> StockDraws:
    """Biology and selectivity are means over the last years. Draws that are not finite are left out."""
    if recent_years > len(life.years):
        raise InputError(f"setting recent_years is {recent_years}. Give at most {len(life.years)}.")
    years = life.years[-recent_years:]
    if not np.asarray(life.f)[0, positions(fished_years(life, years), life.years)].mean() > 0:
        raise NotApplicable(
            f"{life.f_name} is zero or unknown in {spans(years)}, so there is no selectivity to fish with. "
            "See the setting recent_years."
        )
    biology.check(life, years)
    stock = mean_stock(life, years)
    if not (stock.spawning_weight[0] > 0).any():
        raise NotApplicable(f"no class has both weight and maturity in {spans(years)}.")
    if ((stock.m[0] <= 0) & (np.diagonal(life.transition[0]) > 1 - 1e-9)).any():
        raise NotApplicable("the last class has no natural mortality, so an unfished stock has no limit.")
    if not (sound := stock.finite())[0]:
        raise NotApplicable(
            f"the last numbers, or the {life.ssb_name} that spawns the next recruits, are unknown. "
            "End the setting years at the last year that has data."
        )
    return stock if sound.all() else stock.rows(np.flatnonzero(sound))


def fished_years(life: Life, years: range) -> range:
    """These or, if the fishery was closed in all of them, as many that end with its last year."""
    f = np.asarray(life.f)[0]
    if f[positions(years, life.years)].any() or not f.any():
        return years
    return life.years[: np.flatnonzero(f)[-1] + 1][-len(years) :]


def mean_stock(life: Life, years: range, traced_from: StockDraws | None = None) -> StockDraws:
    """With the mean biology and selectivity of these years, unchecked."""
    fitted = life if traced_from is None else traced_from.life
    means = {name: grid.mean(1) for name, grid in biology.by_year(life, years).items()}
    if (fished := fished_years(fitted, years)) != years:
        grids = biology.by_year(life, fished)
        means |= {name: grids[name].mean(1) for name in ("fishing", *biology.OF_THE_CATCH) if name in grids}
    f, status_quo = life.f[:, positions(fished, life.years)].mean(1), life.f[:, -1]
    if life.next_fishing is not None and life.next_f is not None:
        f = status_quo = life.next_f  # a random walk's last step is its best forecast
        means["fishing"] = life.next_fishing
    means["selectivity"] = means.pop("fishing") / namespace(f).where(f > 0, f, np.nan)[:, None]
    # Under a trace, a share of 0 before spawning has a derivative too.
    late = traced_from is not None or np.any(life.f_before_spawning) or np.any(life.m_before_spawning)
    state = ("f", "ssb", "recruits", "survivors", "recruit_share", "transition")
    return StockDraws(
        life,
        Structure(moves_of(np.asarray(fitted.transition[0])), life.harvest, bool(late)),
        **{name: getattr(life, name) for name in state},
        **means,
        status_quo=status_quo,
        next_recruits=np.full(len(f), np.nan) if life.next_recruits is None else life.next_recruits,
        origin=np.arange(len(f)),
        traced_from=traced_from,
    )


def rho_adjusted(stock: StockDraws, ssb_rho: float, f_rho: float) -> StockDraws:
    """As NOAA adjusts: the last numbers in every class by the rho of SSB, and the last F by its own."""
    ssb, f = np.array(stock.ssb), np.array(stock.f)
    ssb[:, -1] /= 1 + ssb_rho
    f[:, -1] /= 1 + f_rho
    return replace(
        stock,
        ssb=ssb,
        f=f,
        survivors=stock.survivors / (1 + ssb_rho),
        next_recruits=stock.next_recruits / (1 + ssb_rho),
        status_quo=stock.status_quo / (1 + f_rho),
    )


def interval(values: Float[np.ndarray, "draw ..."]) -> dict[str, Any]:
    """The middle 95% of the draws after the first, which is the fit. NaN counts as beyond every number."""
    limits = np.full((2, *values.shape[1:]), np.nan)
    if len(values) > 2:
        draws = np.where(np.isnan(values), np.inf, values)[1:]
        limits = np.quantile(draws, [0.025, 0.975], 0, method="nearest")
    return dict(zip(("lower", "upper"), np.where(np.isinf(limits), np.nan, limits), strict=True))


def percent(risk: float) -> str:
    """Rounding must not make a risk look impossible, or certain."""
    return "under 1%" if risk < 0.01 else "over 99%" if risk > 0.99 else f"{risk:.0%}"


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
