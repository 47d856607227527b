"""What the diagnostics ask of SPA: new indices, indices a year further on, and settings for a peel."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.dynamics.resampling import resampled, resampled_by_column
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.blocks import BreaksByFleet
from jaxassess.models.cohorts.history import History, next_year
from jaxassess.models.cohorts.quantities import geometric_mean
from jaxassess.models.records import Input
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.equations import log_abundance, population, predict, with_catchability
from jaxassess.models.spa.indices import rescaled
from jaxassess.models.spa.results import inflation, unbiased_dispersion
from jaxassess.models.spa.series import Rows
from jaxassess.models.spa.tables import SPATables
from jaxassess.models.spa.unseen import RECENT_YEARS


def simulate(params: Named, tables: SPATables, data: AgeData, key: PRNGKeyArray) -> AgeData:
    """New values for the observations that were fitted. Gaps and zeros stay as they are."""
    error = predict(params, tables).error
    dispersion = jnp.broadcast_to(unbiased_dispersion(tables, error)[:, None], error.shape)
    # NOAA's weights, which catchability ignores, are factors and not variances.
    noise = tables.design.errors.noise(
        key, dispersion / jnp.where(tables.used, tables.catchability_weight, 1.0)
    )
    return rescaled(tables.design, data, jnp.where(tables.used, noise * jnp.exp(-error), 1.0))


def resample(
    params: Named, tables: SPATables, data: AgeData, key: PRNGKeyArray, whole_years: bool
) -> AgeData:
    """Each series draws from its own residuals, which keeps any difference in their spread.

    With `whole_years` a survey's ages all draw from the same year, which keeps their correlation too.
    """
    error, used = predict(params, tables).error, tables.used
    precision = jnp.sqrt(jnp.where(used, tables.catchability_weight, 1.0))
    residuals = precision * error * jnp.sqrt(inflation(tables))[:, None]
    drawn = resampled(key, residuals, used)
    for place, rows in enumerate(tables.design.fleets.values() if whole_years else ()):
        own = resampled_by_column(jax.random.fold_in(key, place), residuals[rows], used[rows], drawn[rows])
        drawn = drawn.at[rows].set(own)
    return rescaled(tables.design, data, jnp.exp(drawn / precision - error))


def indices_ahead(params: Named, tables: SPATables) -> tuple[Quantity, Rows, Rows]:
    """Observations and predictions to two years past the catches, at the last year's F, M and weights."""
    frame, design = tables.frame, tables.design
    history, recruits = population(params, tables, whole=True)
    log_q = with_catchability(
        params, tables, log_abundance(params, tables, history, recruits)
    ).log_catchability
    usual = geometric_mean(history.numbers[:, 0] * tables.stock.begun)
    recruits = jnp.where(tables.recruits_estimated, recruits, usual)
    after = next_year(history, tables.data.natural_mortality, recruits, frame.plus_group)

    def repeat_last(table: Any) -> Any:
        return jnp.concatenate([table, table[-1:]])

    years = range(design.years.start, frame.years.stop + 2)
    later = (0, 0), (0, len(years) - len(design.years))
    longer = dataclasses.replace(
        tables,
        design=dataclasses.replace(
            design, frame=dataclasses.replace(frame, years=frame.years_and_next), years=years
        ),
        data=jax.tree.map(repeat_last, tables.data),
        used=jnp.pad(tables.used, later),
    )
    history = History(jnp.vstack([history.numbers, after]), *map(repeat_last, history[1:]))
    observed = jnp.where(longer.used, jnp.pad(jnp.exp(tables.log_index), later), jnp.nan)
    q = design.catchabilities
    if q.blocks > 1:  # a block that has no observation yet predicts nothing
        log_q = jnp.where(q.total(tables.used) > 0, log_q, jnp.nan)
    predicted = jnp.exp(
        longer.design.catchabilities.by_year(log_q) + log_abundance(params, longer, history, usual)
    )
    return Quantity((design.series_labels(), {"year": years})), observed, predicted


def can_move_later(design: Design, parameters: dict[str, Parameter], years: int) -> bool:
    """Settings that name years cannot follow the data as a peel moves them, and need a true cut."""
    frame = design.frame
    return not (
        np.ptp(frame.plus_ratio) > 0
        or design.catchabilities.blocks > 1
        or (frame.recruitment_years != frame.years and design.fits_mean_recruitment)
        or any(name.startswith("oldest_numbers") for name in parameters)
        or len(frame.years) - years <= RECENT_YEARS
    )


def breaks_until(breaks: BreaksByFleet, last: int) -> BreaksByFleet:
    return jax.tree.map(
        lambda years: tuple(year for year in years if year <= last),
        dict(breaks) if isinstance(breaks, dict) else breaks,
        is_leaf=lambda node: isinstance(node, tuple),
    )


def parameters_until(
    parameters: dict[str, Parameter], whole: Design, shorter: Design
) -> dict[str, Parameter]:
    """The user's, less the years and blocks that the `shorter` design does not have."""
    kept = dict(parameters)
    for name in {"oldest_numbers", "catchability"} & set(whole.labels()):
        before, after = (design.labels()[name].element_names(name) for design in (whole, shorter))
        # A fleet that is left with one block has no label for it, and takes what was said of its first.
        first = [next(old for old in before if old == new or old.startswith(f"{new}.from_")) for new in after]
        renamed = dict(zip(first, after, strict=True))
        kept = {
            renamed.get(key, key): given for key, given in kept.items() if key in first or key not in before
        }
        if name in kept:
            places = np.array([before.index(old) for old in first])
            kept[name] = jax.tree.map(lambda v, at=places: v[at] if np.ndim(v) else v, kept[name])
    return kept


def survey_inputs(design: Design, data: AgeData) -> list[Input]:
    def of_survey(place: int) -> Input:
        survey = data.surveys[place]
        ages = [None] if survey.ages is None else survey.ages[: survey.index.shape[-1]]
        labels = Quantity(({"fleet": [survey.name]}, {"year": survey.years}, {"age": ages}))
        return Input("survey", labels, lambda tree: tree.surveys[place].index)

    return [of_survey(place) for place in dict.fromkeys(series.survey for series in design.series)]
