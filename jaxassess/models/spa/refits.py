"""What the diagnostics ask of SPA: peels, surveys left out, and indices a year further on."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.errors import NotApplicable
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Input, Peel
from jaxassess.models.cohorts import peels
from jaxassess.models.cohorts.history import History, next_year
from jaxassess.models.cohorts.model import geometric_mean
from jaxassess.models.spa.observation import log_abundance, predict
from jaxassess.models.spa.population import RECENT_YEARS, population
from jaxassess.models.spa.series import Rows
from jaxassess.models.spa.settings import Settings
from jaxassess.models.spa.tables import Tables

_MOST_PROFILED = 5


class Refittable(Settings):
    def fleets_of(self, data: AgeData) -> list[str]:
        fleets = self.design(self.frame(data), data).fleets
        return fleets if len(fleets) > 1 else []

    def without(self, data: AgeData, fleet: str) -> AgeData:
        ends = [one.years.start - 1 if one.name == fleet else one.years[-1] for one in data.surveys]
        return peels.surveys_until(data, ends)

    def peel(self, data: AgeData, years: int) -> Peel:
        """Settings that name years cannot follow the data as they move, and need a true cut."""
        frame, ends = self.frame(data), peels.last_survey_years(data, years)
        design, last = self.design(frame, data), frame.years[-1] - years
        fits_mean_recruitment = (
            frame.ages[0] not in self.survivor_ages(frame)
            and design.covers(frame.ages)[:, 0].any()
            and design.years[-1] > frame.years[-1]
        )
        if (
            (isinstance(self.plus_ratio, tuple) and len(set(self.plus_ratio)) > 1)
            or (self.recruitment_years is not None and fits_mean_recruitment)
            or any(name.startswith("oldest_numbers") for name in self.parameters)
            or len(frame.years) - years <= RECENT_YEARS
        ):
            return Peel(self.ending(frame.years, last), lambda batch: peels.surveys_cut(batch, ends), last)
        return Peel(
            self, lambda batch: peels.moved_later(peels.surveys_until(batch, ends), years), last, years
        )

    def settings_until(self, years: range, last: int) -> dict[str, Any]:
        def cut(values: Any) -> Any:
            return values[: last - years[0]] if np.ndim(values) else values

        gone = {f"oldest_numbers.year_{year}" for year in years if year >= last}
        parameters = {
            name: jax.tree.map(cut, given) if name == "oldest_numbers" else given
            for name, given in self.parameters.items()
            if name not in gone
        }
        return super().settings_until(years, last) | {"parameters": parameters}

    def inputs(self, data: AgeData) -> list[Input]:
        def of_survey(place: int) -> Input:
            survey = data.surveys[place]
            ages = [None] if survey.ages is None else survey.ages[: survey.index.shape[-1]]
            labels = Quantity(({"fleet": [survey.name]}, {"year": survey.years}, {"age": ages}))
            return Input("survey", labels, lambda tree: tree.surveys[place].index)

        places = dict.fromkeys(series.survey for series in self.design(self.frame(data), data).series)
        return [*map(of_survey, places), *super().inputs(data)]

    def profiled(self, data: AgeData) -> list[str | tuple[str, str]]:
        names = self.parameter_labels(self.frame(data))["survivors"].element_names("survivors")
        return [
            names[i] for i in np.unique(np.linspace(0, len(names) - 1, _MOST_PROFILED).round().astype(int))
        ]

    def cross_test_settings(self) -> dict[str, Any]:
        return {"errors": "gamma" if self.errors == "lognormal" else "lognormal"}

    def unconstrained(self, data: AgeData) -> Model:
        if self.free:
            raise NotApplicable("the oldest age's numbers are free already.")
        # Survivors are now those of the last catch year, so what was said of them no longer holds.
        return self.replace(
            oldest="free",
            plus_group=self.frame(data).plus_group,
            fbar_ages=(self.frame(data).fbar_ages[0], self.frame(data).fbar_ages[-1]),
            estimated_ages=None,
            partial_recruitment=None,
            last_oldest="rule",
            parameters={name: p for name, p in self.parameters.items() if not name.startswith("survivors")},
        )


def indices_ahead(model: Settings, params: Named, tables: Tables) -> tuple[Quantity, Rows, Rows]:
    """Observations and predictions to two years past the catches, at the last year's F, M and weights."""
    frame, design = tables.frame, tables.design
    history, recruits = population(model, params, tables, whole=True)
    log_q = predict(model, tables, log_abundance(model, params, tables, history, recruits)).log_catchability
    usual = geometric_mean(history.numbers[:, 0] * tables.stock.begun)
    recruits = jnp.where(tables.estimated["survivors"][0] & (not model.free), recruits, usual)
    after = next_year(history, tables.data.natural_mortality, recruits, frame.plus_group)

    def repeat_last(table: Any) -> Any:
        return jnp.concatenate([table, table[-1:]])

    years = range(design.years.start, frame.years.stop + 2)
    later = (0, 0), (0, len(years) - len(design.years))
    longer = dataclasses.replace(
        tables,
        frame=frame._replace(years=frame.years_and_next),
        design=dataclasses.replace(design, years=years),
        data=jax.tree.map(repeat_last, tables.data),
        used=jnp.pad(tables.used, later),
    )
    history = History(jnp.vstack([history.numbers, after]), *map(repeat_last, history[1:]))
    observed = jnp.where(longer.used, jnp.pad(jnp.exp(tables.log_index), later), jnp.nan)
    predicted = jnp.exp(log_q[:, None] + log_abundance(model, params, longer, history, usual))
    return Quantity((design.labels(), {"year": years})), observed, predicted
