"""New observations around the predictions, and new random effects from their fields."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.data.series import share_of
from jaxassess.data.survey import Survey
from jaxassess.engine.types import Named
from jaxassess.models.base import Model
from jaxassess.models.catch_at_age import effects, equations, proportions, results
from jaxassess.models.catch_at_age.form import BySeries, CatchAtAgeTables, Cells, Field
from jaxassess.models.catch_at_age.preparation.design import Design
from jaxassess.models.catch_at_age.preparation.readings import survey_time, survey_units, with_observations
from jaxassess.models.catch_at_age.preparation.tables import LabelledTables
from jaxassess.models.records import Expected, StockYear, counting


def _sd_of_totals(t: CatchAtAgeTables) -> BySeries:
    """A lambda divides the variance, as it does in the likelihood."""
    return t.observed.sd / jnp.sqrt(jnp.where(t.observed.weight > 0, t.observed.weight, 1.0))[None]


def _counts(design: Design, series: Any, survey: Survey) -> str:
    last = range(series.ages[-1], design.ages.stop if series.plus_group else series.ages[-1] + 1)
    cells = [*(range(age, age + 1) for age in series.ages[:-1]), last]
    if survey.pooled or survey.ages is None:
        cells = [range(series.ages[0], last.stop)]
    units = survey_units(series, survey)
    total = series.options.get("units", units)
    words = counting(units, cells, survey_time(series, survey))
    return words if total == units else f"{words}, with its total as {total}"


def _drawn(params: Named, t: LabelledTables, cells: Cells, key: PRNGKeyArray) -> tuple[Cells, BySeries]:
    """Values at age, and totals."""
    (totals, shares), seen = equations.totals_and_shares(cells, t), t.observed
    of_totals, *keys = jax.random.split(key, 1 + len(t.form.families))
    sd = _sd_of_totals(t)
    totals *= jnp.exp(sd * jax.random.normal(of_totals, sd.shape) - t.observation_bias * seen.sd**2 / 2)
    totals *= t.read.total != 0
    sampled = jnp.stack(list(map(proportions.drawn, proportions.samples(params, t, shares), keys)), 1)
    sampled = share_of(sampled * (cells * seen.to_share).sum(2, keepdims=True), seen.to_share, 0.0)
    values = jnp.where(seen.counted, sampled, cells)
    scale = share_of(totals, (values * t.read.in_own_total).sum(2), 1.0)
    return values * scale[:, :, None], totals


def observations(params: Named, t: LabelledTables, data: AgeData, key: PRNGKeyArray) -> AgeData:
    return with_observations(t.design, data, *_drawn(params, t, results.expectations(params, t)[2], key))


def _field(
    params: Named, t: CatchAtAgeTables, field: Field, shape: tuple[int, ...], key: PRNGKeyArray
) -> Array:
    def colouring(correlation: Any, count: int) -> Array:
        """The inverse of `effects.whitener`."""
        gap = np.arange(count)[:, None] - np.arange(count)[None]
        first = jnp.where(np.arange(count) == 0, (1 - correlation**2) ** -0.5, 1.0)
        return (gap >= 0) * jnp.asarray(correlation) ** np.abs(gap) * first[None]

    by_year, by_age = map(colouring, effects.correlations(params, field), shape)
    errors = by_year @ jax.random.normal(key, shape) @ by_age.T
    mean = effects.mean(params, t, field, shape[1])
    return mean + effects.innovation_sd(params, t, field, shape[1]) * errors


def states(params: Named, t: CatchAtAgeTables, key: PRNGKeyArray) -> Named:
    """The first year's numbers and each year's K are kept, as they have no distribution."""
    old = effects.of_fields(params, t, equations.stock_of(params, t))
    keys = zip(old, jax.random.split(key, len(old)), strict=True)
    new = {field: _field(params, t, field, old[field].shape, own) for field, own in keys}
    params = params | {f"{field.name}_effects": new[field] for field in t.form.declared_fields}
    if t.form.random_numbers == "none":
        return params
    rates, deviations = equations.mortality(params, t), jnp.hstack([new[f] for f in t.form.numbers_fields])
    deviations = jnp.pad(deviations, ((0, 0), (0, len(t.fbar) - deviations.shape[1])))

    def year(numbers: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        survival, spawning, deviation = row
        recruits = jnp.exp(effects.log_expected_recruits(params, t, numbers[0], numbers @ spawning))
        later = ((numbers * survival) @ t.ageing).at[0].set(recruits) * jnp.exp(deviation)
        return later, jnp.log(later)

    rows = jnp.exp(-rates.f - rates.m), rates.spawning, deviations
    logs = lax.scan(year, jnp.asarray(equations.wham_first_numbers(params, t, rates)), rows)[1]
    drawn = {"log_numbers": logs} if t.form.random_numbers == "all" else {"log_recruits": logs[:, 0]}
    return params | drawn


def _expected(columns: list[range], value: Array, drawn: Array, sd: Array, counts: str = "") -> Expected:
    sd = sd * jnp.ones_like(value)
    return Expected(tuple(columns), value, sd, jnp.log(share_of(drawn, value, 1.0)), counts=counts)


class CatchAtAgeObserver(eqx.Module):
    """The observations of a year to come, with the last selectivity, catchability and shares of F."""

    model: Model  # of the `future` data
    params: Named
    last: equations.Mortality  # of the last fitted year alone
    future: AgeData

    def __call__(self, year: StockYear) -> dict[str, Expected]:
        """Every year is given this one's state, and its own row is read."""
        t = self.model.prepare(self.future)
        design, rows = t.design, len(t.active)
        split = share_of(self.last.by_series, self.last.f[:, None], 0.0)
        by_series = split * year.fishing[None, None]
        rates = self.last._replace(by_series=by_series, f=year.fishing[None], m=year.m[None])
        rates, numbers = jax.tree.map(lambda one: jnp.repeat(one, rows, 0), (rates, year.numbers[None]))
        level = self.params | {"catchability_steps": jnp.zeros_like(t.q_moves[1:], float)}
        cells = equations.predicted_cells(level, t, numbers, rates)
        values, totals = (drawn[year.row] for drawn in _drawn(self.params, t, cells, year.key))
        cells, sd, count = cells[year.row], _sd_of_totals(t)[year.row], t.form.catches
        each = [range(at, at + 1) for at in range(len(design.ages))]
        found = {"catch": _expected(each, cells[:count].sum(0), values[:count].sum(0), sd[0])}
        for at, series in enumerate(design.surveys, count):
            survey, own = self.future.surveys[series.place], np.flatnonzero(np.isin(design.ages, series.ages))
            counts = _counts(design, series, survey)
            if survey.pooled or survey.ages is None:
                whole = cells[at] @ t.observed.to_total[year.row, at]
                found[series.name] = _expected(each[:1], whole[None], totals[at][None], sd[at], counts)
                continue
            merged = np.minimum(survey.ages, design.ages[-1])
            own = own[np.isin(series.ages, merged)]
            columns = [np.flatnonzero(merged == design.ages[place]) for place in own]
            spans = [range(one[0], one[-1] + 1) for one in columns]
            found[series.name] = _expected(spans, cells[at, own], values[at, own], sd[at], counts)
        return found
