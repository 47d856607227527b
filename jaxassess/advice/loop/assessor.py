"""The yearly assessment of a closed loop: a refit of the real estimator, and the stock that it finds."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.advice import biology
from jaxassess.advice.forecast.future import USUAL_YEARS
from jaxassess.advice.stock import ByClass, ByDraw, StockDraws, mean_stock
from jaxassess.dynamics.life import Life
from jaxassess.engine.batch.chunks import solve_batch
from jaxassess.engine.batch.plan import Plan, platform_for
from jaxassess.engine.batch.replicates import batch_size, rows_of, split_shared, store_rows
from jaxassess.engine.compile.compiled import compiled
from jaxassess.engine.solution import Solution, Status
from jaxassess.engine.solver.solve import layout_of, space_of
from jaxassess.engine.solver.starts import RefitOverrides, off_zero
from jaxassess.engine.space import Layout, Space
from jaxassess.engine.types import Data, Named
from jaxassess.models.base import Model
from jaxassess.operating.monitoring import in_chunks

Starts = Float[np.ndarray, "path every"]


class StockEstimate(NamedTuple):
    stock: StockDraws
    numbers: ByClass  # at the start of the year after the last catch
    recruits: ByDraw  # the usual number
    status: Int[np.ndarray, " path"]


def _recent_life(life: Life, end: Int[Array, ""], recent_years: int) -> Life:
    """One mean year, for a life whose data stop at the row `end`. Its survivors hold the next recruits."""
    assert life.numbers is not None
    past = jnp.arange(len(life.f)) <= end

    def latest(some: Array, count: int) -> Array:
        return some & past & (jnp.cumsum((some & past)[::-1])[::-1] <= count)

    def mean(values: Any, rows: Array) -> Array:
        grid = jnp.broadcast_to(values, life.fishing.shape)
        return jnp.nanmean(jnp.where(rows[:, None], grid, jnp.nan), 0)

    # A closure says nothing of selectivity, so the last years with fishing are used.
    recent, fished = latest(past, recent_years), latest(life.f > 0, recent_years)
    recruited = latest(life.recruits > 0, USUAL_YEARS)
    means: dict[str, Any] = {
        name: jnp.nan_to_num(mean(values, recent))
        for name in biology.NAMES
        if name != "landed" and (values := getattr(life, name)) is not None
    }
    return Life(
        years=range(1),
        f_name=life.f_name,
        f=life.f.mean(where=fished, keepdims=True),
        ssb_name=life.ssb_name,
        ssb=life.ssb[end][None],
        recruits=jnp.exp(jnp.log(life.recruits).mean(where=recruited, keepdims=True)),
        lag=life.lag,
        fishing=mean(life.fishing, fished)[None],
        transition=life.transition,
        recruit_share=life.recruit_share,
        survivors=life.numbers[end + 1],
        harvest=life.harvest,
        own_step=life.own_step,
        catch_scaling=life.catch_scaling,
        **means,
    )


@compiled
def _recent_lives(
    model: Model, shared: Data, end: Array, recent_years: int, rows: tuple[Named, Data]
) -> tuple[Life, Array]:
    """With the last F, which is the status quo."""

    def one(params: Named, varying: Data) -> tuple[Life, Array]:
        life = model.life(params, model.prepare(eqx.combine(varying, shared)))
        return _recent_life(life, end, recent_years), life.f[end]

    return jax.vmap(one)(*rows)


def _estimates(fits: Solution, layout: Layout) -> Starts:
    return np.hstack([np.reshape(fits.params[name], (batch_size(fits), -1)) for name, _ in layout.shapes])


def _retry_off_zero(
    model: Model, batch: Data, space: Space, fits: Solution, hessian: Any, plan: Plan
) -> None:
    """Refits that failed with an sd at 0 are made again, with that sd held just above its bound.

    In the years to come, which have no data, such an sd leaves more rounding in the objective than a step
    gains.
    """
    found = _estimates(fits, space.layout)
    raised = off_zero(space, found)
    fixed = np.where(raised > found, raised / 10, np.nan)
    if len(rows := np.flatnonzero(~fits.converged & np.isfinite(fixed).any(1))):
        start = RefitOverrides.of(space.layout, found[rows], fixed[rows], hessian=hessian, rows=len(rows))
        plan = replace(plan, one_by_one=True, optimise=plan.optimise and plan.one_by_one)
        again = solve_batch(
            model, rows_of(batch, rows), start=start, plan=plan, errors=False, specialise=False
        )
        store_rows(fits, rows, again)


class Assessor:
    """Each refit starts from its path's last converged one, and the first from the fit to the real data."""

    def __init__(
        self,
        model: Model,
        template: Data,
        years: range,
        first_year: int,
        recent_years: int,
        hessian: Any,
        refits: int,
    ) -> None:
        """`years` are the last catch years of the refits, and `first_year` is the first row of a life.

        The `hessian` of the fit to the real data, if it is known, saves most steps of a Laplace fit.
        The number of `refits` in all decides how they are compiled.
        """
        self.hessian = hessian
        self.model, self.template, self.years = model, template, years
        self.first_year, self.recent_years = first_year, recent_years
        self.plan = Plan.choose(model, platform_for(model, refits / len(years)), None, None, None)
        if self.plan.platform == "cpu" and model.lanes() > 1:  # every row of a chunk is set up, used or not
            self.plan = replace(self.plan, chunk=8 * model.lanes())
        if model.lanes() == 1:
            self.plan = self.plan.for_work(model, refits, lambda: layout_of(model, template).has_random)
        self._spaces: dict[Any, Space] = {}

    def __call__(
        self, data: Data, step: int, starts: Starts | None, threads: int | None = None
    ) -> tuple[StockEstimate, Starts]:
        """With no `starts`, the fit is from the model's own, and tries as many as the model asks for."""
        plan = replace(self.plan, threads=threads or self.plan.threads)
        peel, paths = self.model.fitted_until(self.template, self.years[step]), batch_size(data)
        batch = peel.cut(data)
        model = peel.model.specialised(batch)
        one = jax.tree.map(lambda leaf: leaf[0], batch)
        if (key := jax.tree.structure((model, one))) not in self._spaces:
            self._spaces[key] = space_of(model, one)
        space, layout = self._spaces[key], self._spaces[key].layout
        if starts is not None:
            model = model.replace(starts=1)
        if starts is None or starts.shape[1] != len(layout.names):
            starts = np.full((paths, len(layout.names)), np.nan)
        free = len(layout.free)
        hessian = None
        if layout.has_random:
            starts = off_zero(space, starts)
            hessian = self.hessian if np.shape(self.hessian) == (free, free) else np.nan
        start = RefitOverrides.of(layout, starts, hessian=hessian, rows=paths)
        fits = solve_batch(
            model, batch, start=start, share="views", plan=plan, errors=False, specialise=False
        )

        if layout.has_random:
            _retry_off_zero(model, batch, space, fits, hessian, plan)

        shared, varying = split_shared(batch, by_value=False)
        end = np.array(peel.last_year + peel.shift - self.first_year)
        common = model, shared, end, self.recent_years
        life, last_f = in_chunks(_recent_lives, common, (fits.params, varying), plan.chunk // 2, plan.threads)
        stock = replace(mean_stock(life, life.years), status_quo=last_f)
        usable = stock.finite() & np.isfinite(stock.recruits[:, 0] + last_f)
        status = np.where(usable | ~fits.converged, fits.status, Status.NON_FINITE.value)
        starts = np.where(status[:, None] == Status.CONVERGED.value, _estimates(fits, layout), starts)
        return StockEstimate(stock, stock.survivors, stock.recruits[:, 0], status), starts
