"""Numbers and F by year and age, rebuilt backwards from the last year."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.dynamics.catch import Equation, f_from_numbers, numbers_from_f, ratio, step_back
from jaxassess.engine.compile.options import device
from jaxassess.models.cohorts.frame import Frame

ByYear = Float[Array, " year"]
ByAge = Float[Array, " age"]
Grid = Float[Array, "year age"]
STAND_IN_F = 0.3


def unrolling() -> int:
    """A GPU launches kernels for each turn of a loop, and joins those of years that are written out.

    With all the years written out, its compiler can take minutes.
    """
    return 1 if device().platform == "cpu" else 8


class LastCatch(NamedTuple):
    """For each cell, the latest catch that its cohort has given.

    A zero catch says nothing about numbers, so there an assumed F is applied to that earlier catch.
    """

    catch: Grid
    m: Grid
    earlier: Grid  # 1 where the cell's own catch is zero
    idle_m: Grid  # natural mortality over the years between

    def log_raising(self, f: Grid, equation: Equation = "baranov") -> Grid:
        """log(numbers / catch)."""
        numbers = numbers_from_f(jnp.ones_like(f), f, self.m, equation)
        return jnp.log(numbers) - self.earlier * (f + self.m) - self.idle_m

    def numbers(self, f: Grid, equation: Equation = "baranov") -> Grid:
        decay = jnp.exp(-self.earlier * (f + self.m) - self.idle_m)
        return numbers_from_f(self.catch, f, self.m, equation) * decay

    def at(self, ages: int | slice) -> "LastCatch":
        return jax.tree.map(lambda leaf: leaf[..., ages], self)


def last_catches(catch: Grid, m: Grid) -> LastCatch:
    def age_one_year(before: LastCatch, year: tuple[ByAge, ByAge]) -> tuple[LastCatch, LastCatch]:
        catch, m = year
        own = LastCatch(catch, m, jnp.zeros_like(m), jnp.zeros_like(m))
        now = jax.tree.map(
            lambda old, new: jnp.where((catch == 0) & (before.catch > 0), old, new), before, own
        )
        after = LastCatch(now.catch, now.m, jnp.ones_like(m), now.idle_m + now.earlier * m)
        return jax.tree.map(lambda leaf: jnp.append(0.0, leaf[:-1]), after), now

    return lax.scan(age_one_year, LastCatch(*[jnp.zeros(catch.shape[1])] * 4), (catch, m))[1]


class Removals(eqx.Module):
    """What the backward pass needs. Every leaf runs by year; the ages are the true ones."""

    equation: Equation = eqx.field(static=True)
    heinke: bool = eqx.field(static=True)
    oldest_ratio: ByYear
    catch: Grid
    m: Grid
    last_catch: LastCatch
    reference: Float[Array, "year younger"]  # each age's weight in the F of the oldest
    stand_in_f: ByYear  # for a year with no catch below the oldest age, and otherwise 0
    begun: Bool[Array, " year"]  # false in the void years that a peel puts before the first
    # Where these are given they take the place of the rule for the oldest age. Zero means not given.
    oldest_f: ByYear | None = None
    oldest_numbers: ByYear | None = None

    def years(self, rows: int | slice) -> "Removals":
        return jax.tree.map(lambda leaf: leaf[rows], self)

    def given(self, **oldest: ByYear) -> "Removals":
        return eqx.tree_at(
            lambda stock: [getattr(stock, name) for name in oldest],
            self,
            list(oldest.values()),
            is_leaf=lambda leaf: leaf is None,
        )


class History(NamedTuple):
    numbers: Grid
    f: Grid
    oldest_f: ByYear  # by the rule, even where the oldest age's catch, and so its F, is zero


def _with_oldest(year: Removals, numbers: ByAge, f: ByAge, terminal: Equation) -> History:
    """One year's row, completed with the oldest true age."""
    if year.heinke:
        unfished = year.reference * numbers * jnp.exp(-year.m[:-1])
        rule = -jnp.log1p(ratio((unfished * jnp.expm1(-f)).sum(), unfished.sum()))
    else:
        rule = (year.reference * f).sum()
    rule = year.oldest_ratio * rule + year.stand_in_f
    if year.oldest_f is not None:
        rule = jnp.where(year.oldest_f > 0, year.oldest_f, rule)
    oldest, caught = year.last_catch.at(-1).numbers(rule, terminal), year.catch[-1] > 0
    if year.oldest_numbers is not None:
        known = year.oldest_numbers > 0
        oldest = jnp.where(known, year.oldest_numbers, oldest)
        rule = jnp.where(
            known & caught, f_from_numbers(year.catch[-1], oldest, year.m[-1], year.equation), rule
        )
    return History(jnp.append(numbers, oldest), jnp.append(f, jnp.where(caught, rule, 0.0)), rule)


def run_backwards(stock: Removals, numbers: ByAge, f: ByAge, terminal: Equation = "baranov") -> History:
    """The true ages in every year, from the last year's `numbers` and `f` at all but the oldest of them.

    The `terminal` equation gives the oldest age's numbers from its F.
    """

    def year_before(later: ByAge, year: Removals) -> tuple[ByAge, History]:
        row = _with_oldest(year, *step_back(year.catch[:-1], later[1:], year.m[:-1], year.equation), terminal)
        return row.numbers, row

    last = _with_oldest(stock.years(-1), numbers, f, terminal)
    unroll = unrolling() if stock.equation == "pope" else 1  # Baranov's root has a loop of its own
    _, earlier = lax.scan(year_before, last.numbers, stock.years(slice(-1)), reverse=True, unroll=unroll)
    return jax.tree.map(lambda rows, row: jnp.concatenate([rows, row[None]]), earlier, last)


def run_backwards_sharing(catch: Grid, m: Grid, equation: Equation, numbers: ByAge, f: ByAge) -> History:
    """frasyr's plus group: it and the age below share next year's plus group by their catches."""

    def year_before(later: ByAge, year: tuple[ByAge, ByAge]) -> tuple[ByAge, tuple[ByAge, ByAge]]:
        catch, m = year
        share = jnp.where(catch[-2:].any(), ratio(catch[-2:], catch[-2:].sum()), 0.5)
        row = step_back(catch, jnp.append(later[1:-1], share * later[-1]), m, equation)
        return row[0], row

    earlier = lax.scan(year_before, numbers, (catch[:-1], m[:-1]), reverse=True)[1]
    numbers, f = jnp.vstack([earlier[0], numbers]), jnp.vstack([earlier[1], f])
    return History(numbers, f, f[:, -2])


class PlusGroup(eqx.Module):
    forward: bool = eqx.field(static=True)
    catch: ByYear
    m: ByYear
    f_ratio: ByYear


def stock_of(frame: Frame, data: AgeData) -> tuple[Removals, PlusGroup | None]:
    """From the frame's own years and ages. What a check would refuse becomes NaN, so a replicate fails."""
    catch, m, true = data.catch, valid_mortality(data), len(frame.true_ages)
    reference = _reference_weights(catch[:, : true - 1], positions(frame.reference_ages, frame.ages))
    stock = Removals(
        equation=frame.equation,
        heinke=frame.heinke,
        oldest_ratio=jnp.full(len(catch), frame.oldest_ratio),
        catch=catch[:, :true],
        m=m[:, :true],
        last_catch=last_catches(catch[:, :true], m[:, :true]),
        reference=reference,
        stand_in_f=jnp.where(reference.any(1), 0.0, STAND_IN_F),
        begun=jnp.arange(len(catch)) >= (catch + m != 0).any(1).argmax(),
    )
    if not frame.plus_group:
        return stock, None
    f_ratio = jnp.broadcast_to(jnp.asarray(frame.plus_ratio, dtype=float), len(catch))
    return stock, PlusGroup(frame.forward_plus_group, catch[:, -1], m[:, -1], f_ratio)


def valid_mortality(data: AgeData) -> Grid:
    """M, but NaN throughout if any catch or M is negative or missing."""
    catch, m = data.catch, data.natural_mortality
    return jnp.where(((jnp.minimum(catch, m) >= 0) & jnp.isfinite(catch + m)).all(), m, jnp.nan)


def _reference_weights(catch: Grid, ages: slice) -> Grid:
    """Equal over the reference ages. In a year when none was caught, the oldest age that was takes over."""
    position = jnp.arange(catch.shape[1])[None]
    usual = ((position >= ages.start) & (position < ages.stop)) / (ages.stop - ages.start)
    nearest = position == jnp.where(catch > 0, position, -1).max(1, keepdims=True)
    return jnp.where((catch[:, ages] > 0).any(1, keepdims=True), usual, nearest).astype(float)


def with_plus_group(
    stock: Removals, history: History, plus: PlusGroup, terminal: Equation = "baranov"
) -> History:
    """Backward, its F follows the oldest true age's and its numbers come from its catch.

    Forward, and in any year without a catch, its numbers are the survivors of the year before.
    """
    tied_f = jnp.where(plus.catch > 0, plus.f_ratio * history.oldest_f, 0.0)
    from_catch = numbers_from_f(plus.catch, tied_f, plus.m, terminal)
    entering = history.numbers[:, -1] * jnp.exp(-history.f[:, -1] - stock.m[:, -1])
    first = jnp.append(True, ~stock.begun[:-1])
    tied = first if plus.forward else plus.catch > 0

    def year_after(carried: Array, year: Any) -> tuple[Array, Any]:
        tied, numbers, f, catch, m, entering = year
        numbers = jnp.where(tied, numbers, carried)
        if plus.forward:
            f = jnp.where(tied, f, f_from_numbers(catch, numbers, m, stock.equation))
        return numbers * jnp.exp(-f - m) + entering, (numbers, f)

    years = tied, from_catch, tied_f, plus.catch, plus.m, entering
    numbers, f = lax.scan(year_after, jnp.zeros(()), years)[1]
    return History(
        jnp.column_stack([history.numbers, numbers]), jnp.column_stack([history.f, f]), history.oldest_f
    )


def next_year(history: History, m: Grid, recruits: Array, plus_group: bool) -> ByAge:
    """Numbers on 1 January after the last catch."""
    survivors = history.numbers[-1] * jnp.exp(-history.f[-1] - m[-1])
    numbers = jnp.append(recruits, survivors[:-1])
    return numbers.at[-1].add(survivors[-1]) if plus_group else numbers
