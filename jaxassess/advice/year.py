"""Every path of the stock carried on by a year: recruits enter, F meets its target, and the step is taken."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.advice.noisy_recruits import Curves
from jaxassess.advice.recruitment import Curve
from jaxassess.advice.stock import ByClass, ByDraw, ByYear, StockDraws
from jaxassess.dynamics.roots import solved
from jaxassess.dynamics.step import OwnStep, Step, of_all
from jaxassess.engine.arrays import namespace
from jaxassess.engine.compile.compiled import traceable

_SWEEPS = 12  # between recruits and an F that each depend on the other


class Target(NamedTuple):
    """A year's fishing: at `f`, or less where that would pass the `quota` or the SSB is below `trigger`."""

    f: ByDraw | float
    quota: ByDraw | float = np.inf
    trigger: ByDraw | float = 0.0

    def __call__(self, step: Step | OwnStep, numbers: Array) -> Array:
        """F = f × min(1, SSB / trigger) needs a search too, as the SSB at spawning may depend on that F."""

        def excess(f: Array) -> Array:
            year = step(numbers, jnp.asarray(f))
            return jnp.where(
                self.trigger > 0, f * self.trigger - self.f * year.ssb, of_all(year.catch) - self.quota
            )

        is_free = jnp.all(jnp.isinf(self.quota) & (self.trigger == 0))  # which saves the search's steps
        return lax.cond(is_free, lambda: jnp.asarray(self.f), lambda: solved(self.f, excess))

    def for_each(self, stock: StockDraws) -> "Target":
        """Every target has the same shapes, so they share one program."""
        return Target(*(value + np.zeros(len(stock)) for value in self))

    def f_of(self, stock: StockDraws, numbers: ByClass) -> ByDraw:
        return _f_of(self.for_each(stock), stock.step, numbers.T)


Fishing = Target | Callable[[StockDraws, ByClass], Target]  # or a rule that looks at the year's first numbers


class Noise(NamedTuple):
    """Of one year, or with a second axis of each. Recruits are the curve's times their deviation."""

    recruitment_deviation: ByYear
    known_recruits: ByYear | None = None  # NaN where they are to be drawn
    process_error: Float[Any, "path *year kind"] | None = None  # a factor on the survivors

    def in_year(self, year: int) -> "Noise":
        return Noise(*(None if values is None else values[:, year] for values in self))

    @classmethod
    def of(
        cls, stock: StockDraws, deviations: ByYear, normal: Float[np.ndarray, "path year kind"]
    ) -> "Noise":
        """From the year after the last catch, whose recruits a survey may have seen."""
        xp, sd = namespace(stock.life), stock.life.process_sd
        known = xp.where(np.arange(deviations.shape[1])[None] == 0, stock.next_recruits[:, None], np.nan)
        return cls(deviations, known, None if sd is None else xp.exp(sd[:, None] * normal))


class Path(NamedTuple):
    """One year, or with a second axis each year from the one after the last catch."""

    ssb: ByYear
    f: ByYear
    catch: ByYear
    landings: ByYear
    recruitment: ByYear
    numbers: Float[Any, "path *year kind"]


class StockState(NamedTuple):
    """At the start of a year, before its recruits. The paths are last, as in the step."""

    survivors: Float[Any, "kind path"]
    spawned: Float[Any, "lag path"]  # the SSB of the years whose recruits are still to come
    f: ByDraw  # of the year before

    @classmethod
    def first(cls, stock: StockDraws, normal: ByClass | None = None) -> "StockState":
        """Survivors that are not states of the fit have yet to meet their process error, `normal`."""
        life, survivors = stock.life, stock.survivors
        are_states = life.survivors_are_states or life.next_f is not None
        if normal is not None and life.process_sd is not None and not are_states:
            survivors = survivors * namespace(life).exp(life.process_sd * normal)
        return cls(survivors.T, stock.ssb.T[len(stock.life.years) - stock.life.lag :], stock.status_quo)


def year_on(
    step: Step | OwnStep,
    curve: Curve | Curves,
    state: StockState,
    noise: Noise,
    fishing: Callable[[Step | OwnStep, Array], Array],
    sweeps: int = 1,
) -> tuple[StockState, Path]:
    """With no lag, recruits come from the SSB at the last F, and each further sweep takes the newest F."""

    def or_known(recruits: Array) -> Array:
        known = noise.known_recruits
        return recruits if known is None else jnp.where(jnp.isnan(known), recruits, known)

    def entered(recruits: Array) -> Array:
        return state.survivors + step.recruit_share * recruits[None]

    def recruits_at(f: Array) -> Array:
        deviation = noise.recruitment_deviation
        if len(state.spawned):
            return or_known(curve(state.spawned[0]) * deviation)
        # They are among their own spawners.
        older, each = step(state.survivors, f).ssb, step(step.recruit_share, f).ssb
        return or_known(solved(curve.a * deviation, lambda r: r - curve(older + each * r) * deviation))

    def sweep(_: int, last: tuple[Array, Array]) -> tuple[Array, Array]:
        recruits = recruits_at(last[1])
        return recruits, fishing(step, entered(recruits))

    start = state.f, state.f
    recruits, f = sweep(0, start) if sweeps == 1 else lax.fori_loop(0, sweeps, sweep, start)
    numbers = entered(recruits)
    survivors, catch, landings, ssb, _ = step(numbers, f)
    if noise.process_error is not None:
        survivors *= noise.process_error.T
    spawned = jnp.vstack([state.spawned, ssb])[1:]
    return StockState(survivors, spawned, f), Path(
        ssb, f, of_all(catch), of_all(landings), recruits, numbers.T
    )


_year_on, _f_of = traceable(year_on), traceable(Target.__call__)


def advance(
    stock: StockDraws, curve: Curve | Curves, state: StockState, noise: Noise, fishing: Fishing
) -> tuple[StockState, Path]:
    """A rule is called between the compiled parts of the year."""
    sweeps = _SWEEPS if stock.life.lag == 0 and stock.fitted.f_before_spawning.any() else 1

    def under(target: Target) -> tuple[StockState, Path]:
        return _year_on(stock.step, curve, state, noise, target.for_each(stock), sweeps)

    if isinstance(fishing, Target):
        return under(fishing)
    year = under(Target(state.f))
    for _ in range(min(sweeps, 3)):
        year = under(fishing(stock, year[1].numbers))
    return year


def joined(years: Sequence[Path]) -> Path:
    return Path(*(namespace(values).stack(values, 1) for values in zip(*years, strict=True)))
