"""WHAM's random effects on numbers, selectivity and M. Each is a Gaussian field on years and ages."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.observation import HALF_LOG_2PI
from jaxassess.engine.arrays import xp
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.catch_at_age.equations import Stock
from jaxassess.models.catch_at_age.form import CatchAtAgeTables, Field

Effects = Float[Array, "row column"]


def correlations(p: Named, field: Field) -> list[Any]:
    return [p.get(f"{field.name}_{axis}_correlation", 0.0) for axis in ("year", "age")]


def innovation_sd(p: Named, t: CatchAtAgeTables, field: Field, columns: int) -> Float[Array, "1 column"]:
    """Recruits keep an sd of their own where they are the first age of the numbers' field."""
    sd = p[f"{field.name}_sd"] * np.ones((1, columns))
    coupled = field.name == "numbers" and len(t.form.numbers_fields) == 1
    return xp.where(np.arange(columns)[None] == 0, p["recruitment_sd"], sd) if coupled else sd


def own_sd(p: Named, t: CatchAtAgeTables, field: Field, columns: int) -> Float[Array, "1 column"]:
    by_year, by_age = correlations(p, field)
    return innovation_sd(p, t, field, columns) / xp.sqrt((1 - by_year**2) * (1 - by_age**2))


def mean(p: Named, t: CatchAtAgeTables, field: Field, columns: int) -> Float[Array, "1 column"]:
    """Effects on a logistic scale have no bias correction."""
    return -t.process_bias * (field not in t.form.selectivity_fields) * own_sd(p, t, field, columns) ** 2 / 2


def whitener(correlation: Any, count: int) -> Float[Array, "count count"]:
    """It takes a stationary AR(1) series to its innovations."""
    first = np.diag(np.arange(count) == 0)
    return np.eye(count) + first * (xp.sqrt(1 - correlation**2) - 1) - correlation * np.eye(count, k=-1)


def innovations(p: Named, t: CatchAtAgeTables, field: Field, effects: Effects) -> Effects:
    """Independent, with an sd of 1."""
    columns, (by_year, by_age) = effects.shape[1], correlations(p, field)
    z = (effects - mean(p, t, field, columns)) / innovation_sd(p, t, field, columns)
    if "year" in field.correlations:
        z = xp.vstack([z[:1] * xp.sqrt(1 - by_year**2), z[1:] - by_year * z[:-1]])
    return z @ whitener(by_age, columns).T if "age" in field.correlations else z


def density(p: Named, t: CatchAtAgeTables, field: Field, effects: Effects) -> Scalar:
    """Its negative logarithm."""
    (rows, columns), (by_year, by_age) = effects.shape, correlations(p, field)
    scale = rows * (HALF_LOG_2PI + xp.log(innovation_sd(p, t, field, columns))).sum()
    scale -= (columns * xp.log(1 - by_year**2) + rows * xp.log(1 - by_age**2)) / 2
    return scale + (innovations(p, t, field, effects) ** 2).sum() / 2


def log_expected_recruits(p: Named, t: CatchAtAgeTables, last_recruits: Any, ssb: Any) -> Any:
    if t.form.recruitment == "random-walk":
        return xp.log(last_recruits)
    if t.form.recruitment == "constant":
        return xp.log(p["mean_recruitment"]) * xp.ones_like(ssb)
    crowding = p["density_dependence"] * ssb
    loss = crowding if t.form.recruitment == "ricker" else xp.log1p(crowding)
    return xp.log(p["recruits_per_spawner"] * ssb) - loss


def of_fields(p: Named, t: CatchAtAgeTables, stock: Stock) -> dict[Field, Effects]:
    """The numbers' rows run from the second year to the one after the last, which integrates to 1."""
    form, rates, numbers = t.form, stock.mortality, stock.numbers
    found = {field: p[f"{field.name}_effects"] for field in form.declared_fields}
    if form.random_numbers == "none":
        return found
    recruits = log_expected_recruits(p, t, numbers[:, 0], stock.ssb)[:, None]
    if form.random_numbers == "recruits":
        return found | {form.numbers_fields[0]: p["log_recruits"][:, None] - recruits}
    survivors = xp.log((numbers * xp.exp(-rates.f - rates.m)) @ t.ageing[:, 1:])
    deviations = p["log_numbers"] - xp.hstack([recruits, survivors])
    parts = [deviations] if len(form.numbers_fields) == 1 else [deviations[:, :1], deviations[:, 1:]]
    return found | dict(zip(form.numbers_fields, parts, strict=True))
