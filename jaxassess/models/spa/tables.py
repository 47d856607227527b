"""The data as SPA works on them: everything that can be done before the first iteration."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.data.survey import Survey
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.parameters import Parameter, is_concrete
from jaxassess.models.cohorts.history import ByAge, Grid, PlusGroup, Stock, run_backwards
from jaxassess.models.cohorts.model import Frame
from jaxassess.models.spa.indices import observations
from jaxassess.models.spa.series import Design, Rows
from jaxassess.models.spa.settings import Settings

_FIRST_GUESS_F = 0.4
_HIGHEST_F = 5.0  # sets the default lower bound on a cohort's numbers


class Tables(eqx.Module):
    frame: Frame = eqx.field(static=True)
    design: Design = eqx.field(static=True)
    data: AgeData
    stock: Stock
    plus: PlusGroup | None
    log_index: Rows  # 0 where not used
    used: Bool[Array, "series year"]
    weight: Rows  # 0 where not used
    count: Float[Array, " series"]  # of the values used
    estimated: dict[str, Bool[Array, " element"]]  # by parameter; survivors run over all true ages
    declared: dict[str, Parameter]
    # By Pope's equation, numbers = growth_back x the cohort's last numbers + from_catch.
    growth_back: Grid
    from_catch: Grid

    @property
    def window(self) -> slice:
        """The catch years that the objective needs."""
        return slice(self.design.years.start - self.frame.years.start, None)


def _cohorts_seen(model: Settings, frame: Frame, design: Design, used: Any, xp: Any = jnp) -> dict[str, Any]:
    """For each parameter, whether a survey has seen each element's cohort. `used` may be a batch.

    An observation that is alone with its catchability is fitted exactly by it, and sees nothing.
    """
    together = (design.groups[:, None] == design.groups).astype(float)
    informative = used & (used.sum(-1) @ together > 1)[..., None]
    in_cell = xp.swapaxes(informative, -1, -2).astype(float) @ design.covers(frame.true_ages).astype(float)
    birth = np.subtract.outer(np.array(design.years), np.array(frame.true_ages))
    last = frame.years[-1] if model.free else frame.years[-1] + 1
    births = {"survivors": last - np.array(frame.true_ages)}
    if model.free:
        births["oldest_numbers"] = np.array(frame.years[:-1]) - frame.true_ages[-1]
    flat = in_cell.reshape(*in_cell.shape[:-2], birth.size)
    return {name: flat @ (birth.reshape(-1, 1) == born).astype(float) > 0 for name, born in births.items()}


def _usable(model: Settings, frame: Frame, design: Design, index: Any, weight: Any) -> Any:
    used = (index > 0) & ((weight > 0) | (not model.weighted_catchability))
    used &= np.broadcast_to([[series.weight > 0] for series in design.series], used.shape)
    if not model.free:
        return used
    # The paper's formulation has no parameter for the recruits of the year after the last catch.
    unborn = np.outer(design.covers(frame.ages)[:, 0], np.array(design.years) > frame.years[-1])
    return used & ~unborn.reshape((1,) * (index.ndim - 2) + unborn.shape)


def _estimated(model: Settings, frame: Frame, design: Design, used: Any, xp: Any = jnp) -> dict[str, Any]:
    if model.estimated_ages is not None:
        return {"survivors": xp.asarray(np.isin(frame.true_ages, model.survivor_ages(frame)))}
    seen = _cohorts_seen(model, frame, design, used, xp)
    return {
        name: cohorts | xp.broadcast_to(model.informed(name, frame), cohorts.shape)
        for name, cohorts in seen.items()
    }


def unseen_cohorts(model: Settings, data: AgeData) -> Literal["none", "outside_objective", "anywhere"]:
    """Where cohorts without a parameter matter, over all the replicates that have any observation."""
    frame = model.frame(data)
    design = model.design(frame, data)
    if not is_concrete(data.surveys):
        return "anywhere"
    used = _usable(model, frame, design, *observations(design, _distinct_gaps(data.surveys), np))
    estimated = _estimated(model, frame, design, used[used.any((1, 2))], np)
    unseen: dict[str, Any] = {name: ~np.atleast_2d(flags).all(0) for name, flags in estimated.items()}
    last_year = unseen["survivors"] if model.free else unseen["survivors"][1:]
    if not last_year.any() and not np.any(unseen.get("oldest_numbers", False)):
        return "none"
    if model.estimated_ages is not None:  # a survey may well see a cohort that is not estimated
        return "anywhere"
    # Cohorts younger than every surveyed age can reach the objective only through the oldest age's F.
    oldest_unseen = frame.ages[0] + np.flatnonzero(last_year).max(initial=-1)
    if oldest_unseen >= min(frame.reference_ages[0], *(series.ages[0] for series in design.series)):
        return "anywhere"
    if not is_concrete(data.catch):
        return "anywhere"
    rows = positions(frame.years, data.years)
    unfished = (np.asarray(data.catch)[..., rows, positions(frame.reference_ages, data.ages)] == 0).all(-1)
    if unfished.any() and is_concrete(data.natural_mortality):  # nothing is seen in a peel's void years
        begun = (np.asarray(data.catch) + np.asarray(data.natural_mortality))[..., rows, :].any(-1)
        unfished &= begun.cumsum(-1) > 0
    return "anywhere" if unfished.any() else "outside_objective"


def _distinct_gaps(surveys: tuple[Survey, ...]) -> tuple[Survey, ...]:
    """A batch of one replicate for each pattern of gaps and zeros. There is seldom more than one."""
    surveys = jax.tree.map(lambda leaf: np.asarray(leaf).reshape(-1, *leaf.shape[-2:]), surveys)
    flat = [leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(surveys)]
    patterns = np.hstack([np.packbits(flags, axis=1) for leaf in flat for flags in (leaf > 0, leaf == 0)])
    rows = list({pattern.tobytes(): row for row, pattern in enumerate(patterns)}.values())
    return jax.tree.map(lambda leaf: leaf[rows], surveys)


def tabulate(model: Settings, data: AgeData) -> Tables:
    frame = model.frame(data)
    design = model.design(frame, data)
    index, weight = observations(design, data.surveys)
    chosen = model.chosen(data).replace(surveys=())
    stock, plus = model.stock(frame, chosen)
    growth_back, from_catch = _pope_lines(stock, model.free)
    used = _usable(model, frame, design, index, weight)
    if not model.free:
        used &= _alive(model, frame, design, stock, plus)

    return Tables(
        frame=frame,
        design=design,
        data=chosen,
        stock=stock,
        plus=plus,
        log_index=jnp.log(jnp.where(used, index, 1.0)),
        used=used,
        weight=jnp.where(used, weight, 0.0),
        count=used.sum(1, dtype=float),
        estimated=_estimated(model, frame, design, used),
        declared=_declare(model, frame, design, stock),
        growth_back=growth_back,
        from_catch=from_catch,
    )


def _pope_lines(stock: Stock, free: bool) -> tuple[Grid, Grid]:
    """A cohort's last numbers are those at the oldest true age, or else its survivors."""

    def year_before(
        later: tuple[ByAge, ByAge], year: Stock
    ) -> tuple[tuple[ByAge, ByAge], tuple[ByAge, ByAge]]:
        growth, caught = (line[1:] * jnp.exp(year.m[:-1]) for line in later)
        row = jnp.append(growth, 1.0), jnp.append(caught + (year.catch * jnp.exp(year.m / 2))[:-1], 0.0)
        return row, row

    last = jnp.ones_like(stock.m[0]), jnp.zeros_like(stock.m[0])
    growth, caught = lax.scan(year_before, last, stock.years(slice(-1)) if free else stock, reverse=True)[1]
    return (jnp.vstack([growth, last[0]]), jnp.vstack([caught, last[1]])) if free else (growth, caught)


def _alive(
    model: Settings, frame: Frame, design: Design, stock: Stock, plus: PlusGroup | None
) -> Bool[Array, "series year"]:
    """False where a series counts only cohorts that gave no catch, and that nothing else gives numbers."""
    years, ages = stock.catch.shape
    caught = stock.last_catch.catch > 0
    by_rule = np.isin(frame.true_ages[1:], model.survivor_ages(frame)) | (model.partial_recruitment is None)
    # Cohorts in the order in which they reach the oldest age, ending with the next year's recruits.
    cohorts = jnp.concatenate([caught[:, -1], (caught[-1, :-1] | by_rule)[::-1], jnp.array([True])])
    alive = cohorts[np.add.outer(np.arange(years + 1), np.arange(ages)[::-1])]
    if plus is not None:
        entered = jnp.append(False, alive[:-1, -1]) | jnp.append(plus.catch > 0, False)
        alive = jnp.column_stack([alive, jnp.cumsum(entered) > 0])
    alive = alive[np.array(design.years) - frame.years[0]]
    return design.covers(frame.ages).astype(float) @ alive.T.astype(float) > 0


def _declare(model: Settings, frame: Frame, design: Design, stock: Stock) -> dict[str, Parameter]:
    """Starts from the catches alone: each last catch, raised by its age's usual exploitation rate."""
    guess = jnp.full_like(stock.m[0, :-1], _FIRST_GUESS_F)
    numbers = run_backwards(stock, stock.last_catch.at(slice(-1)).numbers(guess[None])[-1], guess).numbers
    numbers, years = numbers * stock.begun[:, None], stock.begun.sum()
    usual_rate = ratio(stock.catch, numbers).sum(0) / years
    typical = jnp.where(numbers.any(0), numbers.sum(0), stock.catch.sum(0).mean()) / years
    last = jnp.where(stock.catch[-1] > 0, ratio(stock.catch[-1], usual_rate), typical)
    least = stock.catch * jnp.exp(stock.m / 2) / -jnp.expm1(-_HIGHEST_F)

    declared = {}
    if model.free:
        oldest = jnp.where(numbers[:-1, -1] > 0, numbers[:-1, -1], typical[-1])
        # Surveys on 1 January need no F, and the paper then lets numbers fall below the catch.
        needs_f = frame.plus_group or design.years[-1] > frame.years[-1] or model.catch_equation == "baranov"
        needs_f |= any(series.time != 0 or series.units == "ssb" for series in design.series)
        declared["survivors"] = Parameter(last, lower=least[-1] * needs_f)
        declared["oldest_numbers"] = Parameter(oldest, lower=least[:-1, -1] * needs_f)
    else:
        ages = np.array(model.survivor_ages(frame)) - frame.ages[0]
        survival = jnp.exp(-stock.m[-1])
        survivors = jnp.maximum(last * survival - stock.catch[-1] * jnp.sqrt(survival), last * survival / 10)
        start = jnp.append(last[0], survivors[:-1])
        lower = jnp.append(0.0, (least[-1] * survival * jnp.exp(-_HIGHEST_F))[:-1])
        declared["survivors"] = Parameter(start[ages], lower=jnp.where(lower > 0, lower, 1e-6 * start)[ages])
    if powers := sum(series.power for series in design.series):
        declared["power"] = Parameter(jnp.ones(powers))
    return declared
