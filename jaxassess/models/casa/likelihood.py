"""CASA's data beside their predictions: the objective, the residuals, and new draws.

What predicts each auxiliary table:

- `effort`: f Δ / q.
- `survey`, and any `survey_NAME`: q × the numbers, or biomass, at the start of the period.
- `recruitment_index`: q R.
- `length_at_age`: the growth curve, from `recruit_length` at `recruit_age`.
- `tags`: the mean increment over the time at liberty, with normal errors.

The errors of the recommended set-up:

- each period's total catch in numbers (`total_catch`): lognormal, with the CV `catch_cv`.
- its shares at length (`catch`): Dirichlet-multinomial, as a sample of `sample_size` animals whose effective
  size is estimated. See the integrated model.
- effort, and each other index: its own `cv`.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.data.length import Grid, LengthData, Series
from jaxassess.data.length_tables import Index
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.growth import Growth
from jaxassess.dynamics.observation import HALF_LOG_2PI, normal
from jaxassess.dynamics.resampling import resampled
from jaxassess.engine.labels import Quantity
from jaxassess.engine.terms import Deviance, Scored, Term
from jaxassess.engine.types import Named
from jaxassess.models.blocks import by_fleet
from jaxassess.models.casa import equations
from jaxassess.models.casa.equations import Rates
from jaxassess.models.casa.tables import CASATables, raised_catch, with_catch
from jaxassess.models.lengths import observations
from jaxassess.models.lengths.observations import Indexed, Measured, Observations, Sampled
from jaxassess.models.records import Fitted, Proportions


def indices(p: Named, rates: Rates, numbers: Grid, tables: CASATables) -> Named:
    q, found = by_fleet(p["catchability"], tables.form.catchability_blocks) if tables.indices else {}, {}
    for fleet in tables.form.fleets:
        if (name := fleet.name) == "effort":
            found[name] = rates.f * tables.periods.durations / q[name]
        elif name == "recruitment_index":  # a recruitment of zero must not make it impossible
            found[name] = q[name] * jnp.append(1.0, equations.recruitment(p, tables) + 1e-9 * tables.typical)
        else:
            each: Any = tables.data.weight(tables.lengths) if fleet.in_biomass else 1.0
            found[name] = q[name] * (
                numbers * (each * tables.within(fleet.lengths or (0, np.inf)))[None]
            ).sum(1)
    return found


def total_and_shares(
    p: Named, predicted: Grid, tables: CASATables, first: bool = True
) -> tuple[Indexed, Sampled]:
    samples, time = tables.samples(first), tables.periods.labels()
    total = Index(samples.count, jnp.full_like(samples.count, tables.form.catch_cv))
    every, labels = np.arange(len(predicted)), Quantity((time, tables.form.catch_axis))
    expected, theta = samples.expected(predicted), p["catch_theta"]
    return (
        Indexed(total, (tables.observed * predicted).sum(1), "lognormal", 1.0, time),
        Sampled(samples, expected, "dirichlet-multinomial", theta, tables.catch, every, slice(None), labels),
    )


def auxiliary(p: Named, rates: Rates, numbers: Grid, tables: CASATables) -> Observations:
    data, form, time = tables.data, tables.form, tables.periods.labels()
    blocks = form.catchability_blocks
    found: Observations = {
        name: Indexed(getattr(data, name), series, form.index_errors, form.weight(name), time, blocks[name])
        for name, series in indices(p, rates, numbers, tables).items()
    }
    if data.tags is not None:
        found["tags"] = form.growth.tagged(p, data.tags, form.weight("tags"))
    if (aged := data.length_at_age) is not None:
        curve = Growth(curve=form.growth.law.curve, spread="constant", negative_mean=True)
        mean = p["recruit_length"] + curve.increment(p, p["recruit_length"], aged.age - p["recruit_age"])
        weight = form.weight("length_at_age")
        found["length_at_age"] = Measured(
            aged.length, mean, aged.sd, weight, lambda x: replace(aged, length=x)
        )
    return found


def score(p: Named, tables: CASATables) -> dict[str, Scored]:
    """The objective, but for any process error."""
    form, (rates, numbers) = tables.form, equations.stock(p, tables)
    errors = equations.catch_errors(rates, numbers, tables)
    scored = {"catch": Scored(Deviance((errors**2).sum(), tables.observed.sum()), errors)}
    if form.in_shares:
        total, shares = total_and_shares(p, equations.catch(rates, numbers, tables), tables, first=False)
        scored = {"catch": shares.score(), "total_catch": total.score()}
    elif form.random_recruitment:
        scored = {"catch": normal(jnp.where(tables.observed, 0.0, jnp.nan), errors, p["catch_sd"])}
    scored |= {name: one.score() for name, one in auxiliary(p, rates, numbers, tables).items()}
    if form.random_recruitment:
        deviations = p["recruitment_deviation"]
        scored["recruitment"] = normal(jnp.zeros_like(deviations), deviations, p["recruitment_sd"])
    return scored


def by_filter(p: Named, tables: CASATables) -> Term:
    """The catch's term, with process error."""
    misfit = equations.filtered(p, *equations.stock(p, tables), tables).misfit.sum()
    return misfit / 2 + HALF_LOG_2PI * tables.observed.sum()


def proportions(p: Named, tables: CASATables) -> dict[str, Proportions]:
    """None where the catch is fitted as numbers at length."""
    if not tables.form.in_shares:
        return {}
    catch = equations.catch(*equations.stock(p, tables), tables)
    return {"catch": total_and_shares(p, catch, tables, first=False)[1].proportions()}


def fitted(p: Named, tables: CASATables) -> Fitted:
    """With process error, a prediction is the filter's forecast from the periods before."""
    rates, numbers = equations.stock(p, tables)
    others = {name: one.fitted() for name, one in auxiliary(p, rates, numbers, tables).items()}
    if tables.form.in_shares:
        total, shares = total_and_shares(p, equations.catch(rates, numbers, tables), tables, first=False)
        catch, raised = shares.fitted(), shares.samples.count[:, None]
        catch = catch._replace(observed=raised * catch.observed, predicted=raised * catch.predicted)
        return observations.side_by_side({"catch": catch, "total_catch": total.fitted()} | others)
    if tables.form.process_error:
        numbers = numbers + tables.typical * equations.filtered(p, rates, numbers, tables).forecast
    errors = equations.catch_errors(rates, numbers, tables)
    catch = Fitted(
        Quantity((tables.periods.labels(), tables.form.catch_axis)),
        jnp.where(tables.observed, tables.catch, jnp.nan),
        equations.catch(rates, numbers, tables),
        ratio(errors, jnp.sqrt((errors**2).sum() / tables.observed.sum())),
    )
    return observations.side_by_side({"catch": catch} | others)


def simulate(p: Named, tables: CASATables, key: PRNGKeyArray) -> LengthData:
    """By least squares, catches can be negative, as in the paper's simulation."""
    (rates, numbers), keys = equations.stock(p, tables), jax.random.split(key, 4)
    parts = auxiliary(p, rates, numbers, tables)
    streams = observations.streams(keys[0], parts) | dict.fromkeys({"length_at_age"} & set(parts), keys[3])
    drawn = observations.redrawn(tables.data, parts, streams, residuals=False)
    if tables.form.in_shares:
        total, shares = total_and_shares(p, equations.catch(rates, numbers, tables), tables)
        return _with_catch(drawn, tables, _raised(shares.drawn(keys[1]), total.drawn(keys[2])))
    squares = (equations.catch_errors(rates, numbers, tables) ** 2).sum()
    sd = p.get("catch_sd", jnp.sqrt(squares / tables.observed.sum()))
    if tables.form.process_error:
        shocks = p["process_cv"] * numbers[1:] * jax.random.normal(keys[1], numbers[1:].shape)
        numbers = numbers + equations.project(rates, 0 * numbers[0], shocks)
    noise = ratio(sd * jax.random.normal(keys[2], tables.catch.shape), tables.precision)
    return _with_catch(drawn, tables, equations.catch(rates, numbers, tables) + noise)


def resample(p: Named, tables: CASATables, key: PRNGKeyArray) -> LengthData:
    """Each class draws from its own residuals. Lengths at age stay as they are."""
    (rates, numbers), keys = equations.stock(p, tables), jax.random.split(key)
    parts, predicted = auxiliary(p, rates, numbers, tables), equations.catch(rates, numbers, tables)
    streams = observations.streams(keys[1], [name for name in parts if name != "length_at_age"])
    drawn = observations.redrawn(tables.data, parts, streams, residuals=True)
    if tables.form.in_shares:
        total, shares = total_and_shares(p, predicted, tables, False)
        first, second = jax.random.split(keys[0])
        return _with_catch(drawn, tables, _raised(shares.resampled(first), total.resampled(second)))
    errors = resampled(keys[0], (tables.catch - predicted).T, tables.observed.T).T
    return _with_catch(drawn, tables, predicted + errors)


def _raised(catch: Grid, total: Series) -> Grid:
    return catch * ratio(total, catch.sum(1))[:, None]


def _with_catch(data: LengthData, tables: CASATables, catch: Grid) -> LengthData:
    # A class with no weight is not fitted, but in the first period it still sets the first numbers.
    first = tables.observed.any(1) & (np.arange(len(catch)) == 0) & (not tables.form.free_initial)
    return with_catch(
        tables.form,
        data,
        jnp.where(tables.observed | first[:, None] & ~jnp.isnan(raised_catch(data)), catch, jnp.nan),
    )
