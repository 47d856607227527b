"""What the diagnostics ask of SPA: new indices, indices a year further on, and settings for a peel."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.dynamics.resampling import resampled
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.capabilities import Input
from jaxassess.models.cohorts.history import History, next_year
from jaxassess.models.cohorts.quantities import geometric_mean
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.equations import log_abundance, population, predict, with_catchability
from jaxassess.models.spa.indices import rescaled
from jaxassess.models.spa.results import dispersion_by_series
from jaxassess.models.spa.series import Rows
from jaxassess.models.spa.tables import Tables
from jaxassess.models.spa.unseen import RECENT_YEARS


def simulate(params: Named, tables: Tables, data: AgeData, key: PRNGKeyArray) -> AgeData:
    """New values for the observations that were fitted. Gaps and zeros stay as they are."""
    error = predict(params, tables).error
    dispersion = jnp.broadcast_to(dispersion_by_series(tables, error)[:, None], error.shape)
    # NOAA's weights, which catchability ignores, are factors and not variances.
    noise = tables.design.errors.noise(
        key, dispersion / jnp.where(tables.used, tables.catchability_weight, 1.0)
    )
    return rescaled(tables.design, data, jnp.where(tables.used, noise * jnp.exp(-error), 1.0))


def resample(params: Named, tables: Tables, data: AgeData, key: PRNGKeyArray) -> AgeData:
    """Each series draws from its own residuals, which keeps any difference in their spread."""
    error = predict(params, tables).error
    precision = jnp.sqrt(jnp.where(tables.used, tables.catchability_weight, 1.0))
    drawn = resampled(key, precision * error, tables.used) / precision
    return rescaled(tables.design, data, jnp.exp(drawn - error))


def indices_ahead(params: Named, tables: Tables) -> tuple[Quantity, Rows, Rows]:
    """Observations and predictions to two years past the catches, at the last year's F, M and weights."""
    frame, design = tables.frame, tables.design
    history, recruits = population(params, tables, whole=True)
    log_q = with_catchability(tables, log_abundance(params, tables, history, recruits)).log_catchability
    usual = geometric_mean(history.numbers[:, 0] * tables.stock.begun)
    recruits = jnp.where(tables.recruits_estimated, recruits, usual)
    after = next_year(history, tables.data.natural_mortality, recruits, frame.plus_group)

    def repeat_last(table: Any) -> Any:
        return jnp.concatenate([table, table[-1:]])

    years = range(design.years.start, frame.years.stop + 2)
    later = (0, 0), (0, len(years) - len(design.years))
    longer = dataclasses.replace(
        tables,
        design=dataclasses.replace(design, frame=frame._replace(years=frame.years_and_next), years=years),
        data=jax.tree.map(repeat_last, tables.data),
        used=jnp.pad(tables.used, later),
    )
    history = History(jnp.vstack([history.numbers, after]), *map(repeat_last, history[1:]))
    observed = jnp.where(longer.used, jnp.pad(jnp.exp(tables.log_index), later), jnp.nan)
    predicted = jnp.exp(log_q[:, None] + log_abundance(params, longer, history, usual))
    return Quantity((design.series_labels(), {"year": years})), observed, predicted


def can_move_later(design: Design, parameters: dict[str, Parameter], years: int) -> bool:
    """Settings that name years cannot follow the data as a peel moves them, and need a true cut."""
    frame = design.frame
    return not (
        np.ptp(frame.plus_ratio) > 0
        or (frame.recruitment_years != frame.years and design.fits_mean_recruitment)
        or any(name.startswith("oldest_numbers") for name in parameters)
        or len(frame.years) - years <= RECENT_YEARS
    )


def parameters_until(parameters: dict[str, Parameter], years: range, last: int) -> dict[str, Parameter]:
    def cut(values: Any) -> Any:
        return values[: last - years[0]] if np.ndim(values) else values

    gone = {f"oldest_numbers.year_{year}" for year in years if year >= last}
    return {
        name: jax.tree.map(cut, given) if name == "oldest_numbers" else given
        for name, given in parameters.items()
        if name not in gone
    }


def survey_inputs(design: Design, data: AgeData) -> list[Input]:
    def of_survey(place: int) -> Input:
        survey = data.surveys[place]
        ages = [None] if survey.ages is None else survey.ages[: survey.index.shape[-1]]
        labels = Quantity(({"fleet": [survey.name]}, {"year": survey.years}, {"age": ages}))
        return Input("survey", labels, lambda tree: tree.surveys[place].index)

    return [of_survey(place) for place in dict.fromkeys(series.survey for series in design.series)]
