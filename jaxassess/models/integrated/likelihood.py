"""What each kind of data sees of the integrated model's stock, and the objective.

The components:

- `cpue`, `survey`: Lognormal, normal, or fat-tailed (Student's t with 4 degrees of freedom, on the log
  scale).
- `catch_samples`, `survey_samples`: Robust normal: exp(−τ (p − p̂)² / 2V) + 0.01, with V = p (1 − p) + 0.1 /
  classes and τ the effective size. Or multinomial, or Dirichlet-multinomial.
- `tags`: Normal increments.
- `recruitment`, `catch_penalty`, `prior`: The deviations, the catch not taken, and your priors.

Each predicted share has a floor of 1e-7, so an animal in a class that the model leaves empty does not make
the fit impossible. Under either multinomial, a warning names such cells.

With `composition_errors = "dirichlet-multinomial"`, a sample of N animals has an effective size of (1 + θN) /
(1 + θ). Each table of samples has its own θ, such as `catch_samples_theta`, and reports its mean size, as
`catch_samples_effective_size`. The tables must hold numbers of animals, not shares, and `sample_size` does
not apply. θ has a weak lognormal prior, with a median of 1 and an sd of 2, which keeps it finite where
samples are no noisier than multinomial ones.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.length import Grid, LengthData
from jaxassess.dynamics import observation
from jaxassess.dynamics.selectivity import ByClass, logistic
from jaxassess.engine.labels import Quantity
from jaxassess.engine.terms import Scored
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.blocks import by_fleet
from jaxassess.models.integrated import equations
from jaxassess.models.integrated.equations import Rates, Stock
from jaxassess.models.integrated.form import Fleet
from jaxassess.models.integrated.tables import IntegratedTables
from jaxassess.models.lengths import observations
from jaxassess.models.lengths.observations import Indexed, Observations, Sampled

_CATCH_SD = 0.05  # of the penalty on the logarithm of a catch that the stock could not supply
Curve = Callable[[Named, Float[np.ndarray, " length"]], ByClass]


class Prediction(NamedTuple):
    rates: Rates
    stock: Stock
    curves: dict[str, Float[Array, "block length"]]  # of the fleets that have their own
    catchability: Float[Array, " element"]
    observations: Observations


def _curve(
    p: Named, fleet: Fleet, tables: IntegratedTables, survey_curve: Curve
) -> Float[Array, "block length"]:
    l50, width = f"{fleet.name}_l50", f"{fleet.name}_width"

    def curve(p: Named) -> ByClass:
        lengths = tables.lengths
        return survey_curve(p, lengths) if fleet.name == "survey" else logistic(lengths, p[l50], p[width])

    return fleet.selectivity_blocks.each(curve, p, (l50, width))


def _seen(
    p: Named, rates: Rates, stock: Stock, curves: Named, tables: IntegratedTables
) -> tuple[Named, Named]:
    """Each index before its catchability, and the numbers by year that each table of samples comes from."""
    counted, indices = equations.counted(rates, stock, tables), {}
    sampled = {"catch_samples": stock.numbers * rates.selection * equations.alive_at_catch(tables, rates.m)}
    for fleet in tables.form.fleets:
        name, selection = fleet.name, rates.selection if fleet.is_cpue else 1.0
        if name in curves:
            selection = fleet.selectivity_blocks.by_period(curves[name]) * (
                tables.legal if fleet.is_cpue else 1.0
            )
        seen = sampled[f"{name}_samples"] = counted * selection
        if fleet.indexed:
            total = seen @ tables.weight if fleet.in_biomass else seen.sum(1)
            indices[name] = total ** p[f"{name}_power"] if fleet.is_cpue else total
    return indices, {name: tables.pooled(name, sampled[name]) for name in tables.samples}


def predict(p: Named, tables: IntegratedTables, survey_curve: Curve) -> Prediction:
    data, form, errors, rates = tables.data, tables.form, tables.form.errors, equations.rates(p, tables)
    stock, blocks = equations.project(p, rates, tables), form.catchability_blocks
    curves = {
        f.name: _curve(p, f, tables, survey_curve) for f in form.fleets if f.selects or f.name == "survey"
    }
    indices, sampled = _seen(p, rates, stock, curves, tables)
    q = p["catchability"] if "catchability" in p else _best_catchability(indices, tables)

    index = partial(Indexed, errors=errors.of_indices, time={"year": tables.years})
    found: Observations = {
        name: index(getattr(data, name), own * indices[name], weight=errors.weight(name), blocks=blocks[name])
        for name, own in by_fleet(q, blocks).items()
    }
    if data.tags is not None:
        found["tags"] = form.growth.tagged(p, data.tags, errors.weight("tags"))
    found |= {name: _sampled(p, name, sampled[name], tables) for name in tables.samples}
    return Prediction(rates, stock, curves, q, found)


def _best_catchability(indices: Named, tables: IntegratedTables) -> Float[Array, " element"]:
    errors = tables.form.errors.of_indices
    parts = observations.by_block(tables.data, tables.form.catchability_blocks)
    return jnp.array(
        [observation.best_level(errors, own.value, indices[name], own.cv) for name, own in parts]
    )


def _sampled(p: Named, name: str, numbers: Grid, tables: IntegratedTables) -> Sampled:
    samples, at, own = tables.samples[name], tables.rows(name), tables.measured
    axes = (
        {"year": [tables.years[row] for row in at]},
        {"length": tables.data.lengths_of(name).round(9).tolist()},
    )
    errors, theta = tables.form.errors.of_samples, p.get(f"{name}_theta")
    expected = samples.expected(numbers[at])
    return Sampled(samples, expected, errors, theta, getattr(tables.data, name), at, own, Quantity(axes))


def score(p: Named, predicted: Prediction, tables: IntegratedTables) -> dict[str, Scored]:
    scored = {name: one.score() for name, one in predicted.observations.items()}
    form = tables.form.recruitment
    if form.deviation_years:
        # A random effect keeps its distribution in a year that a peel leaves out, and so integrates to 1.
        active = tables.active[np.searchsorted(tables.years, form.deviation_years)] | form.random
        zero = jnp.where(active, 0.0, jnp.nan)
        scored["recruitment"] = observation.normal(zero, p["recruitment_deviation"], p["recruitment_sd"])
    missed = predicted.stock.shortfall / _CATCH_SD
    return scored | {"catch_penalty": Scored((missed**2).sum() / 2, missed)}


def redrawn(
    predicted: Prediction, tables: IntegratedTables, key: PRNGKeyArray, residuals: bool
) -> LengthData:
    first, *rest = jax.random.split(key, 1 + len(tables.samples))
    keys = observations.streams(first, predicted.observations) | dict(zip(tables.samples, rest, strict=True))
    return observations.redrawn(tables.data, predicted.observations, keys, residuals)


def next_year(
    p: Named, fit: Prediction, tables: IntegratedTables, numbers: ByClass, u: Scalar, key: PRNGKeyArray
) -> Named:
    """Each index and sample, from these first numbers and exploitation, under the last year's rates."""
    years = len(tables.years)
    stock = fit.stock._replace(numbers=jnp.tile(numbers, (years, 1)), exploitation=jnp.full(years, u))
    indices, sampled = _seen(p, fit.rates, stock, fit.curves, tables)
    q = by_fleet(fit.catchability, tables.form.catchability_blocks)
    expected = {name: q[name] * series for name, series in indices.items()} | sampled
    keys = observations.streams(key, fit.observations)
    return {
        name: one.next(keys[name], expected[name][-1])
        for name, one in fit.observations.items()
        if isinstance(one, Indexed | Sampled)
    }
