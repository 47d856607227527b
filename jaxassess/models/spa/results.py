"""What SPA reports of a fit: its quantities, the variances of those concentrated out, and its residuals."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import ratio
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.quantities import stock_quantities
from jaxassess.models.records import Fitted
from jaxassess.models.spa.equations import deviances, log_abundance, population, predict, with_catchability
from jaxassess.models.spa.series import Rows
from jaxassess.models.spa.tables import SPATables


def derived(params: Named, tables: SPATables) -> Named:
    design, frame, q = tables.design, tables.frame, tables.design.catchabilities
    history, recruits = population(params, tables, whole=True)
    reported = stock_quantities(frame, tables.data, history, recruits)
    log_q, _, error = with_catchability(params, tables, log_abundance(params, tables, history, recruits))
    terms = deviances(tables, error).values()
    dispersion = jnp.array([jnp.where(term.n > 0, jnp.asarray(term.dispersion), jnp.nan) for term in terms])

    true = len(frame.true_ages)
    survivors, last_numbers = reported["numbers"][-2 if design.free else -1, :true], history.numbers[-1]
    if design.free:
        reported["oldest_numbers"] = history.numbers[:-1, true - 1]
    if design.free and design.unseen_ages == () and not frame.plus_group:
        # Taken as they are, so that asking for these alone costs no backward pass.
        survivors = last_numbers = params["survivors"]
        reported["oldest_numbers"] = params["oldest_numbers"]
    if design.estimated_ages is None:
        reported["survivors"] = survivors
    return reported | {
        "total_survivors": survivors.sum(),
        "exploitation_rate": tables.data.catch[-1].sum() / last_numbers.sum(),
        "catchability": q.listed(jnp.where((q.total(tables.used) > 0) | q.declared, jnp.exp(log_q), jnp.nan)),
        "dispersion": dispersion if design.dispersion_by_fleet else dispersion[0],
        "rss": sum((term.n * jnp.asarray(term.dispersion) for term in terms), jnp.zeros(())),
    }


def variances(params: Named, tables: SPATables, delta: Named, as_noaa: bool) -> Named:
    """The delta method's, plus the variance that each closed form has at given parameters."""
    design, q = tables.design, tables.design.catchabilities
    log_q, _, error = predict(params, tables)
    counts, dispersion = jnp.array(
        [[term.n, term.dispersion] for term in deviances(tables, error).values()]
    ).T
    of_dispersion = design.errors.dispersion_variance(dispersion, jnp.maximum(counts, 1))
    of_log_q = ratio(unbiased_dispersion(tables, error)[None], tables.weight_by_catchability)
    own = {
        "catchability": q.listed(jnp.exp(2 * log_q) * of_log_q) * (not q.declared),
        "dispersion": of_dispersion if design.dispersion_by_fleet else of_dispersion[0],
        "rss": (counts**2 * of_dispersion).sum(),
    }
    whole = {name: variance + own.get(name, 0.0) for name, variance in delta.items()}
    if as_noaa and "catchability" in whole and not q.declared:
        n = q.total(tables.used)
        whole["catchability"] = q.listed(jnp.exp(2 * log_q) * q.total(error**2) / (n * (n - 1)))
    return whole


def dispersion_by_series(tables: SPATables, error: Rows) -> Float[Array, " series"]:
    by_series, terms = jnp.zeros(len(error)), deviances(tables, error)
    for name, rows in tables.design.dispersions.items():
        by_series = by_series.at[rows].set(terms[name].dispersion)
    return by_series


def inflation(tables: SPATables) -> Float[Array, " series"]:
    """n / (n - p) of each series' dispersion. Fleets pay for the cohorts by their share of the values."""
    design, count = tables.design, tables.count
    factor = jnp.ones(len(count))
    if not design.counts_parameters:
        return factor
    chosen = np.isin(design.frame.true_ages, design.survivor_ages)
    cohorts = sum(
        ((flags[chosen] if name == "survivors" else flags) & ~design.given[name]).sum()
        for name, flags in tables.estimated.items()
    )
    own = design.catchabilities.count(tables.used) + (count > 0) * np.array([s.power for s in design.series])
    for rows in design.dispersions.values():
        n = count[rows].sum()
        left = n - own[rows].sum() - cohorts * ratio(n, count.sum())
        factor = factor.at[rows].set(jnp.maximum(n, 1) / jnp.maximum(left, 1))
    return factor


def unbiased_dispersion(tables: SPATables, error: Rows) -> Float[Array, " series"]:
    return dispersion_by_series(tables, error) * inflation(tables)


def deviance_residuals(tables: SPATables, error: Rows) -> Rows:
    return jnp.sqrt(tables.weight) * tables.design.errors.deviance_residual(error)


def fitted(params: Named, tables: SPATables) -> Fitted:
    _, log_index, error = predict(params, tables)
    return Fitted(
        Quantity((tables.design.series_labels(), {"year": tables.design.years})),
        jnp.where(tables.used, jnp.exp(tables.log_index), jnp.nan),
        jnp.exp(log_index),
        ratio(deviance_residuals(tables, error), jnp.sqrt(dispersion_by_series(tables, error))[:, None]),
    )
