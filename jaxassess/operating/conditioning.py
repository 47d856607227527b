"""The history of an `AgeStock`, from a fit or from a life history."""

from collections.abc import Mapping
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
import pydantic
from annotated_types import Ge, Gt, Le, MinLen
from jaxtyping import Float, Int

from jaxassess.data.age import AgeData, weight_in_ssb
from jaxassess.data.survey import Survey, as_timing
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.arrays import namespace
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, check_known
from jaxassess.models.blocks import for_fleet
from jaxassess.models.cohorts.frame import CohortSettings, Positive
from jaxassess.models.spa.model import SPA


def from_fit(fit: Any) -> dict[str, Any]:
    model = getattr(fit, "model", None)
    if not isinstance(model, CohortSettings):
        raise InputError("give a fit of SPA or VPA, from ja.fit, to condition the stock on.")
    derived = fit.derived
    if not fit.converged or not np.isfinite(derived["fishing_mortality"]).all():
        raise InputError(
            f"the fit is {fit.status}, or lacks some F, so it cannot be the truth. Mend it first."
        )
    frame, data = model.frame(fit.data), model.chosen(fit.data)
    if model.spawning_time is not None:
        data = data.replace(f_before_spawning=model.spawning_time, m_before_spawning=model.spawning_time)
    surveys = []
    for survey in (as_fitted(one, model) for one in data.surveys):
        # Values outside the stock's years and ages have no truth.
        inside = np.outer(
            np.isin(survey.years, frame.years_and_next), columns_by_age(survey, frame.ages).any(1)
        )
        surveys.append(survey.replace(index=np.where(inside, survey.index, np.nan)))
    numbers = derived["numbers"]
    survivors = numbers[:-1] * np.exp(-derived["fishing_mortality"] - data.natural_mortality)
    entering = survivors[:, -2] + frame.plus_group * survivors[:, -1]
    return {
        "reported": data.replace(surveys=surveys),
        "carried": ratio(jnp.asarray(numbers[1:, -1]), entering),
        "first": jnp.asarray(numbers[0]),
        "recruits": jnp.asarray(numbers[1:, 0]),
        "f": jnp.asarray(derived["fishing_mortality"]),
        "catchability": (),
        "cv": (),
        "plus_group": frame.plus_group,
        "equation": model.catch_equation,
        "fbar_ages": frame.fbar_ages,
    }


def columns_by_age(survey: Survey, ages: range) -> Float[np.ndarray, "column age"]:
    """1 where a survey's column counts an age of the stock. Older columns count the last."""
    own, age = np.minimum(np.array(survey.ages or ages), ages[-1])[:, None], np.array(ages)[None]
    counts = own == age
    counts[-1] |= survey.plus_group & (age[0] >= own[-1])
    return 1.0 * (counts.any(0, keepdims=True) if survey.pooled else counts)


def abundance(
    survey: Survey, data: AgeData, rows: Any, numbers: Any, fishing: Any, m: Any, reading: Any = None
) -> Float[Any, "... column"]:
    """What each of a survey's columns is proportional to, with the biology in these `rows` of the data."""
    xp = namespace(data, numbers, fishing, m, reading)
    z = xp.maximum(fishing + m, 1e-100)
    if survey.units == "ssb":
        each = spawners_per_fish(data, rows, fishing, m)
    else:
        each = -xp.expm1(-z) / z if survey.timing == "mean" else xp.exp(-np.mean(survey.timing) * z)
        each = each * (xp.asarray(data.stock_weight)[rows] if survey.units == "biomass" else 1.0)
    seen = numbers * each if reading is None or survey.pooled else (numbers * each) @ reading
    return seen @ columns_by_age(survey, data.ages).T


def spawners_per_fish(data: AgeData, rows: Any, fishing: Any, m: Any) -> Any:
    xp = namespace(data, fishing, m)
    weight = weight_in_ssb(data)
    tables = weight, data.maturity, data.f_before_spawning, data.m_before_spawning
    weight, mature, of_f, of_m = (xp.asarray(table)[rows] for table in tables)
    return weight * mature * xp.exp(-of_f * fishing - of_m * m)


def as_fitted(survey: Survey, model: Any) -> Survey:
    """With what the model's own settings say that it counts."""
    own = (model.settings().get("surveys") or {}).get(survey.name, {})
    timing = as_timing(own.get("timing", survey.timing), survey.name)
    return changed(survey, timing=timing, **{key: own[key] for key in ("units", "plus_group") if key in own})


def blocks_of(survey: Survey, years: range, model: Any) -> Int[np.ndarray, " year"]:
    """Each year's block of catchability."""
    return np.searchsorted(
        for_fleet(model.settings().get("catchability_blocks") or (), survey.name, ()), years, "right"
    )


def tied_levels(survey: Survey, ages: range, fit: Any) -> Float[np.ndarray, "year column"]:
    """The fit's log catchability where it pools ages, shares one among them or was given one. Else NaN.

    A catchability of each column's own would give the truth a selectivity that the fit denies.
    """
    levels = np.full(np.shape(survey.index), np.nan)
    if not isinstance(fit.model, SPA):
        return levels
    q, counted = fit.model.design(fit.data).catchabilities, columns_by_age(survey, ages)
    for row, series in enumerate(q.series):
        pooled = min(len(series.ages), len(series.columns)) > 1
        if (
            series.fleet != survey.name
            or series.power
            or not (pooled or q.together[row].sum() > 1 or q.declared)
        ):
            continue
        blocks = np.searchsorted(series.blocks.firsts[1:], survey.years, "right")
        values = fit.derived["catchability"][q.element_of[blocks, row]]
        own = counted[series.columns]  # several columns may each count the whole plus group
        levels[:, series.columns] = np.log(np.outer(values, 1 / (own * own.sum(0, keepdims=True)).max(1)))
    return levels


def log_level(
    index: Float[np.ndarray, "year column"],
    truth: Float[np.ndarray, "*draw year column"],
    block: Int[np.ndarray, " year"],
) -> tuple[Any, Any, Any]:
    """Each cell's log catchability, the survey's variance around them, and the values that count.

    A column has one catchability in each `block`.
    """
    seen = (index > 0) & (truth > 0)
    logs = np.log(np.where(seen, index, 1.0) / np.where(seen, truth, 1.0))
    level, freedom = np.zeros_like(logs), seen.sum((-2, -1))
    for rows in (block == one for one in np.unique(block)):
        count = seen[..., rows, :].sum(-2, keepdims=True)
        level[..., rows, :] = logs[..., rows, :].sum(-2, keepdims=True) / np.maximum(count, 1)
        freedom = freedom - (count > 0).sum((-2, -1))
    return level, (seen * (logs - level) ** 2).sum((-2, -1)) / np.maximum(freedom, 1), seen


class LifeHistorySettings(pydantic.BaseModel, extra="forbid", allow_inf_nan=False):
    natural_mortality: Positive
    k: Positive
    maturity_age: Positive
    selection_age: Positive
    f: Annotated[list[Annotated[float, Gt(0), Le(5)]], MinLen(1)] = [0.2, 0.8, 0.4]
    ages: Annotated[int, Ge(4), Le(200)] = 10
    years: Annotated[int, Ge(5), Le(1000)] = 30
    recruits: Positive = 1e6


def from_life_history(given: Mapping[str, Any]) -> dict[str, Any]:
    check_known("key of a life history:", given, LifeHistorySettings.model_fields)
    try:
        life = LifeHistorySettings(**given)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"life history, {problem['loc'][0]}: {problem['msg']}. See docs/guides/own-study.md."
        ) from None
    years, ages = range(1, life.years + 1), range(1, life.ages + 1)
    age, m = np.array(ages), life.natural_mortality

    def ogive(half: float) -> Float[np.ndarray, " age"]:
        return 1 / (1 + 19.0 ** (half - age))

    effort = np.interp(np.linspace(0, 1, life.years), np.linspace(0, 1, len(life.f)), life.f)
    f = np.outer(effort, ogive(life.selection_age))
    first = life.recruits * np.exp(-np.append(0, np.cumsum(f[0] + m)[:-1]))
    first[-1] /= -np.expm1(-f[0, -1] - m)
    weight = (-np.expm1(-life.k * age)) ** 3
    survey = Survey(
        "survey", np.ones((life.years + 1, life.ages - 1)), years=range(1, life.years + 2), ages=ages[:-1]
    )
    mature = ogive(life.maturity_age)
    biology: dict[str, Any] = {"stock_weight": weight, "catch_weight": weight, "maturity": mature}
    return {
        "reported": AgeData(np.ones(f.shape), m, surveys=[survey], years=years, ages=ages, **biology),
        "first": jnp.asarray(first),
        "recruits": jnp.asarray(np.full(life.years, life.recruits)),
        "f": jnp.asarray(f),
        "carried": jnp.asarray(np.ones(life.years)),
        "catchability": (jnp.asarray(1e-3 * ogive(life.selection_age / 2)[:-1]),),
        "cv": (jnp.asarray(np.float64(0.3)),),
        "plus_group": True,
        "equation": "pope",
        "fbar_ages": ages[:-1][-4:-1],
    }
