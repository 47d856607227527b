"""From SPA's parameters to the population, with rules for the cohorts that have none."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxassess.dynamics.catch import f_from_numbers, ratio, step_back
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.history import ByAge, History, Stock, run_backwards, with_plus_group
from jaxassess.models.spa.settings import Settings
from jaxassess.models.spa.tables import Tables

RECENT_YEARS = 3
_SWEEPS = 40
Row = tuple[ByAge, ByAge]  # the last year's numbers and F, at all true ages but the oldest


def population(model: Settings, params: Named, tables: Tables, whole: bool) -> tuple[History, Array]:
    """The history, and the recruits of the year after it. Unless `whole`, only what the objective needs."""
    stock, frame, estimated = tables.stock, tables.frame, tables.estimated
    last = stock.years(-1)
    chosen = np.array(model.survivor_ages(frame)) - frame.ages[0]
    survivors = jnp.ones(len(frame.true_ages)).at[chosen].set(params["survivors"])
    if model.free:
        known = estimated["survivors"][:-1]
        row = survivors[:-1], f_from_numbers(last.catch[:-1], survivors[:-1], last.m[:-1], stock.equation)
        oldest = jnp.append(params["oldest_numbers"], survivors[-1])
        stock = stock.given(
            oldest_numbers=oldest * jnp.append(estimated["oldest_numbers"], estimated["survivors"][-1])
        )
    else:
        known = estimated["survivors"][1:]
        row = step_back(last.catch[:-1], survivors[1:], last.m[:-1], stock.equation)

    if model.partial_recruitment is not None:
        stock, row = _by_partial_recruitment(model, stock, row, known)
    elif model._unseen == "anywhere" or (whole and model._unseen != "none"):
        row = _by_recent_selection(stock.years(slice(-RECENT_YEARS - 1, None)), row, known)

    covers = tables.design.covers(frame.ages)
    needs_mean = 0 not in chosen and covers[:, 0].any() and tables.design.years[-1] > frame.years[-1]
    history = run_backwards(stock if whole or needs_mean else stock.years(tables.window), *row)
    if tables.plus is not None and (whole or covers[:, -1].any()):
        history = with_plus_group(stock, history, tables.plus)
    recruits = survivors[0]
    if whole or needs_mean:
        is_estimated = estimated["survivors"][0] & (not model.free)
        usual = model.mean_recruitment(frame, history.numbers[:, 0] * stock.begun)
        recruits = jnp.where(is_estimated, recruits, usual)
    return history, recruits


def _with_assumed_f(last: Stock, row: Row, known: Bool[Array, " age"], f: ByAge) -> Row:
    numbers = last.last_catch.at(slice(-1)).numbers(f, last.equation)
    return jnp.where(known, row[0], numbers), jnp.where(known, row[1], jnp.where(last.catch[:-1] > 0, f, 0.0))


def _by_recent_selection(recent: Stock, row: Row, known: Bool[Array, " age"]) -> Row:
    """The mean F by age of the years before, scaled to the known cohorts' last F.

    That pattern depends on the cohorts that it fills in, so it is iterated, as in Rivard's method.
    A cohort whose catch says nothing about its size takes the recent mean numbers at its age.
    """
    last = recent.years(-1)

    def sweep(current: Row, _: None) -> tuple[Row, None]:
        history = run_backwards(recent, *current)
        pattern, usual = history.f[:-1, :-1].mean(0), history.numbers[:-1, :-1].mean(0)
        level = ratio((row[1] * known).sum(), (pattern * known).sum())
        f = pattern * jnp.where(level > 0, level, 1.0)
        numbers, f = _with_assumed_f(last, row, known, f)
        blank = ~known & (numbers == 0)
        usual = jnp.maximum(usual, 2 * last.catch[:-1] * jnp.exp(last.m[:-1]))
        usual_f = f_from_numbers(last.catch[:-1], usual, last.m[:-1], last.equation)
        return (jnp.where(blank, usual, numbers), jnp.where(blank, usual_f, f)), None

    first = _with_assumed_f(last, row, known, jnp.full_like(row[1], 0.4))
    return lax.scan(sweep, first, length=_SWEEPS)[0]


def _by_partial_recruitment(
    model: Settings, stock: Stock, row: Row, known: Bool[Array, " age"]
) -> tuple[Stock, Row]:
    """Full F is the mean over the fully recruited ages whose survivors are estimated."""
    recruited = np.array(model.partial_recruitment, dtype=float)
    full = known & (recruited[:-1] == 1)
    f = recruited * ratio((row[1] * full).sum(), full.sum())
    if model.last_oldest == "partial_recruitment":
        stock = stock.given(oldest_f=jnp.zeros_like(stock.stand_in_f).at[-1].set(f[-1]))
    return stock, _with_assumed_f(stock.years(-1), row, known, f[:-1])
