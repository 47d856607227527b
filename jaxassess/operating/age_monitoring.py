"""Catches at age and surveys of a true stock, as the fitted model expects them.

What the model does not predict is proportional to what the data say it counts, with the catchability and the
error that each draw's history implies.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.select import positions, select
from jaxassess.data.survey import Survey
from jaxassess.engine.batch.replicates import map_apart, repeated
from jaxassess.engine.compile.compiled import compiled, jit_unoptimised
from jaxassess.engine.protocol import has
from jaxassess.engine.types import Named, changed
from jaxassess.models.base import Model
from jaxassess.models.capabilities import ObservesAges
from jaxassess.models.records import Expected, StockYear, counting
from jaxassess.operating import fleet_monitoring
from jaxassess.operating.conditioning import abundance, as_fitted, blocks_of, columns_by_age, log_level
from jaxassess.operating.faults import OF_SURVEY_NOISE, age_reading, correlation_factors, given_faults
from jaxassess.operating.monitoring import (
    UNSEEN,
    Conditioning,
    Observation,
    TrueYear,
    in_chunks,
    lengthened,
    rhythm,
    schedule,
)

ByColumn = Float[np.ndarray, "path column"]
_RECENT = 5  # observations, in which a survey's column must have had a value to go on
_FEW, _MANY = 64, 1024  # paths in one call


class _OngoingSurvey(NamedTuple):
    place: int
    survey: Survey  # as the fitted model understands it
    due: Bool[np.ndarray, " step"]
    early: bool
    catchability: Float[np.ndarray, "draw column"]  # NaN for a column that has ended
    sd: Float[np.ndarray, " draw"]
    calibration: Float[np.ndarray, "year column"]  # of the survey's years, to its latest catchability

    @property
    def going(self) -> Bool[np.ndarray, " column"]:
        return np.isfinite(self.catchability[0])


def _with_room(data: AgeData, years: int, averaging_years: range) -> AgeData:
    """The biology to come is the mean of the `averaging_years`."""
    longer = range(data.years.start, data.years.stop + years)
    tables = {"catch": lengthened(data.catch, len(longer))}
    for name in TABLES[1:]:
        if (table := getattr(data, name)) is not None:
            recent = np.asarray(table)[np.isin(data.years, averaging_years)]
            known = recent > 0 if name.endswith("weight") else recent >= 0
            mean = np.where(known, recent, 0.0).sum(0) / np.maximum(known.sum(0), 1)
            tables[name] = lengthened(table, len(longer), mean)

    def widened(survey: Survey) -> Survey:
        if survey.years.start > data.years.stop or survey.years.stop <= data.years.start:
            return survey
        span, real = range(survey.years.start, longer.stop + 1), data.years.stop + 1 - survey.years.start
        index = lengthened(survey.index[:real], len(span))
        weights: Any = survey.weights
        if weights is not None:
            recent = np.asarray(weights)[:real][(index[: len(weights)][:real] > 0).any(1)][-_RECENT:]
            usual = recent.sum(0) / np.maximum((recent > 0).sum(0), 1)
            weights = np.where(index > 0, lengthened(weights, len(span)), usual)
        return changed(survey, years=span, index=index, weights=weights)

    fleets = fleet_monitoring.with_more_years(data, lambda own: _with_room(own, years, averaging_years))
    series = tuple(one.on(one.years[: data.years.stop - one.years.start]) for one in data.catch_series)
    surveys = tuple(map(widened, data.surveys))
    return changed(data, years=longer, surveys=surveys, catch_fleets=fleets, catch_series=series, **tables)


@jit_unoptimised
def _observers(model: Model, params: Named, data: AgeData, future: AgeData) -> tuple[Any, Any]:
    return map_apart(lambda own: model.future_observer(own, data, future), params)


@compiled
def _expected(common: Any, row: Array, paths: tuple[Any, ...]) -> dict[str, Expected]:
    def one(own: Any, numbers: Array, fishing: Array, m: Array, seed: Array) -> dict[str, Expected]:
        return eqx.combine(own, common)(StockYear(row, numbers, fishing, m, jax.random.key(seed)))

    return eqx.filter_vmap(one)(*paths)


class AgeMonitoring:
    def __init__(
        self,
        fitted: Conditioning,
        assessed: AgeData,
        years: int,
        averaging_years: range,
        faults: Mapping[str, float],
    ) -> None:
        """`assessed` is the part of the real data that the estimator uses."""
        model, params, real, life, _ = fitted
        self.ages, self.last, self.years = life.ages or real.ages, life.years[-1], years
        self.real = _with_room(assessed, years, averaging_years)
        self.known = known = _with_room(select(real, life.years, self.ages), years, averaging_years)
        self.reading, self.catch_sd = np.asarray(age_reading(self.ages, faults["ageing_cv"])), life.catch_sd
        self.given_sd = np.sqrt(np.log1p(faults["survey_cv"] ** 2))
        self.own_noise = not given_faults(faults, OF_SURVEY_NOISE)
        # A plus group that is younger than the data's is parted as the recent catches were.
        recent = np.asarray(real.catch)[np.isin(real.years, averaging_years), len(self.ages) - 1 :]
        older = recent.sum(0) + 1e-300
        self.plus_group_split = np.eye(len(self.ages), len(real.ages))
        self.plus_group_split[-1, len(self.ages) - 1 :] = older / older.sum()

        fishing = np.asarray(life.fishing)
        past = np.asarray(life.numbers)[:, : len(life.years) + 1], np.hstack([fishing, fishing[:, -1:]])
        if life.next_fishing is not None:
            past[1][:, -1] = life.next_fishing
        self._last_state = past[0][:1, -1], past[1][:1, -1], np.asarray(known.natural_mortality)[-1:]
        fleets = (self._fleet(i, as_fitted(one, model), model, *past) for i, one in enumerate(known.surveys))
        self.fleets = [fleet for fleet in fleets if fleet.due.any()]
        columns = [len(fleet.going) for fleet in self.fleets]
        self.correlations = jax.device_get([correlation_factors(faults, years, ages) for ages in columns])
        self.indices = {fleet.survey.name: self._index_weights(fleet, fitted) for fleet in self.fleets}
        self.template, self.observers = self._filled(self.real), None
        if has(model, ObservesAges):
            self.observers = jax.device_get(_observers(model, params, real, self._filled(known)))

    def _fleet(self, place: int, survey: Survey, model: Model, numbers: Any, fishing: Any) -> _OngoingSurvey:
        first = self.known.years.start
        span = range(max(survey.years.start, first), min(survey.years.stop, first + numbers.shape[1]))
        index, rows = np.asarray(survey.index)[positions(span, survey.years)], np.array(span, int) - first
        m = self.known.natural_mortality[rows]
        truth = abundance(survey, self.known, rows, numbers[:, rows], fishing[:, rows], m)
        level, variance, seen = log_level(index, truth, blocks_of(survey, span, model))
        observed = seen[0].any(1)
        years, going = np.array(span, int)[observed], seen[0, observed][-_RECENT:].any(0)
        due = schedule(years, self.last, range(self.last + 1, self.last + 1 + self.years))
        last_seen = np.where(seen[0], np.arange(len(span))[:, None], 0).max(0, initial=0)
        latest = (
            level[:, last_seen, np.arange(len(going))] if len(span) else np.zeros((len(level), len(going)))
        )
        years_assessed, calibration = (
            self.real.surveys[place].years,
            pd.DataFrame(np.exp(latest[0] - level[0]), span),
        )
        return _OngoingSurvey(
            place,
            survey,
            due,
            self.last + 1 in years,
            np.where(going, np.exp(latest), np.nan),
            np.sqrt(variance),
            calibration.reindex(years_assessed, fill_value=1.0).to_numpy(),
        )

    def _index_weights(
        self, fleet: _OngoingSurvey, fitted: Conditioning
    ) -> tuple[_OngoingSurvey, Float[np.ndarray, "year column"]]:
        """Numbers at age are added up by their mean weights."""
        survey, weight = fleet.survey, self.known.stock_weight
        ages = (survey.ages or self.ages)[: len(fleet.going)]
        factors = fitted.calibration(survey.name, self.real.surveys[fleet.place].years, ages)
        factors = np.where(np.isnan(factors), fleet.calibration, factors)
        if survey.pooled or survey.units != "numbers" or weight is None:
            return fleet, factors
        counted = columns_by_age(survey, self.ages)
        return fleet, factors * (counted @ weight[-1] / np.maximum(counted.sum(1), 1))

    def _filled(self, data: AgeData) -> AgeData:
        """With a placeholder in every cell that will be observed."""
        surveys = list(data.surveys)
        for fleet in self.fleets:
            index = np.array(surveys[fleet.place].index)
            index[-self.years - 1 : -1][np.outer(fleet.due, fleet.going)] = 1.0
            index[-1, fleet.going & fleet.early] = 1.0
            surveys[fleet.place] = changed(surveys[fleet.place], index=index)
        past = data.catch[: -self.years]
        catch = lengthened(past, len(data.years), np.nan_to_num(past).mean(0))
        fleets = fleet_monitoring.with_placeholders(data, self.years)
        return changed(data, catch=catch, surveys=tuple(surveys), catch_fleets=fleets)

    def begin(self, paths: int) -> AgeData:
        def growing(data: AgeData) -> list[Any]:
            catches = [data.catch, *(data.catch_fleets[i].catch for i in range(len(self.real.catch_fleets)))]
            return [*catches, *(data.surveys[fleet.place].index for fleet in self.fleets)]

        return eqx.tree_at(growing, repeated(self.real, paths), replace_fn=np.ndarray.copy)

    def errors(self, random: np.random.Generator) -> list[np.ndarray]:
        of_catch = random.standard_normal((self.years, len(self.ages)))
        of_surveys = [a @ random.standard_normal((len(a), len(b))) @ b.T for a, b in self.correlations]
        return [of_catch, *of_surveys, random.integers(2**62, size=self.years)]

    def observe(self, batch: Any, year: TrueYear, errors: list[np.ndarray]) -> list[Observation]:
        now, (of_catch, *of_surveys, seeds) = self.last + 1 + year.step, (one[:, year.step] for one in errors)
        row, state = self.known.years.index(now), (year.numbers, year.fishing, year.m)
        expected = self._models_own(row, year.draws, state, seeds)
        z = np.maximum(year.fishing + year.m, 1e-300)
        caught = year.numbers * year.fishing / z * -np.expm1(-z)
        sd = 0.0 if self.catch_sd is None else np.asarray(self.catch_sd)[year.draws]
        predicted = None if self.catch_sd is None else expected.get("catch")
        level, error = _as_expected(caught, predicted, sd, of_catch, True)

        def as_reported(catch: ByColumn) -> ByColumn:
            return year.reported * catch @ self.reading

        total = (as_reported(caught * level) * np.exp(error)) @ self.plus_group_split
        by_fleet, catch = fleet_monitoring.observed(self.template, expected, total, as_reported)
        found = [
            Observation(one.catch, batch.years.index(now), own)
            for one, own in zip((batch, *batch.catch_fleets), (catch, *by_fleet), strict=True)
        ]
        for fleet, normal in zip(self.fleets, of_surveys, strict=True):
            if fleet.due[year.step]:
                survey, q = batch.surveys[fleet.place], fleet.catchability[year.draws]
                true, read = (
                    q * abundance(fleet.survey, self.known, row, *state, how) for how in (None, self.reading)
                )
                own, sd = expected.get(survey.name), fleet.sd[year.draws, None]
                if np.isfinite(self.given_sd):
                    own, sd = own and own._replace(sd=0 * own.sd + self.given_sd), self.given_sd
                level, error = _as_expected(true, own, sd, normal, self.own_noise)
                index = year.drift * read * level * np.exp(error)
                found.append(Observation(survey.index, survey.years.index(now), index, fleet.early))
        return found

    def _models_own(self, row: int, draws: np.ndarray, state: Any, seeds: np.ndarray) -> dict[str, Expected]:
        if self.observers is None:
            return {}
        own, common = self.observers
        paths = jax.tree.map(lambda leaf: leaf[draws], own), *state, seeds
        size = _FEW if len(seeds) <= 4 * _FEW else _MANY
        return in_chunks(_expected, (common, np.array(row)), paths, size, 1)

    def assumed(self) -> list[str]:
        """The errors are those of the fit itself, in its last year's state."""
        first = np.zeros(1, int)
        own = self._models_own(self.known.years.index(self.last + 1), first, self._last_state, first)
        going = {fleet.survey.name: self._assumed(fleet, own.get(fleet.survey.name)) for fleet in self.fleets}
        return [going.get(one.name, f"The survey '{one.name}' {UNSEEN}.") for one in self.known.surveys]

    def _assumed(self, fleet: _OngoingSurvey, expected: Expected | None) -> str:
        survey = fleet.survey
        counted = columns_by_age(survey, self.ages)[fleet.going]
        cells = [self.ages[at[0] : at[-1] + 1] for at in map(np.flatnonzero, counted) if len(at)]
        time = None if survey.timing == "mean" else float(np.mean(survey.timing))
        counts = (expected and expected.counts) or counting(survey.units, cells, time)
        sd = np.full(1, fleet.sd[0]) if expected is None else np.asarray(expected.sd[0])
        sd = np.full(1, self.given_sd) if np.isfinite(self.given_sd) else sd
        sizes = " to ".join(dict.fromkeys(f"{end(sd):.2f}" for end in (np.nanmin, np.nanmax)))
        source = "the fit's latest" if expected else "the one that the fitted stock implies"
        return (
            f"The survey '{survey.name}' counts {counts}. It is taken {rhythm(fleet.due, self.last + 1)}"
            f", and runs {'a year ahead of' if fleet.early else 'as far as'} the catches. Its catchability "
            f"is {source}. Its log errors have an sd of {sizes}, apart from any sampling of its ages."
        )

    def index(self, batch: Any, name: str) -> Float[np.ndarray, "path year"]:
        fleet, weights = self.indices[name]
        return (batch.surveys[fleet.place].index * weights)[:, :, fleet.going].sum(2)


def _as_expected(
    plain: ByColumn, expected: Expected | None, sd: Any, normal: ByColumn, own_noise: bool
) -> tuple[ByColumn, ByColumn]:
    """The factors that bring `plain` values to those that the model expects, and their log errors."""
    level, error = np.ones_like(plain), sd * normal
    if expected is None:
        return level, error
    for cell, columns in enumerate(expected.columns):
        total, spread = np.nansum(plain[:, columns], 1), np.asarray(expected.sd[:, cell])
        factor = expected.value[:, cell] / np.where(total > 0, total, np.nan)
        own = spread * normal[:, columns[0]] - expected.is_mean * spread**2 / 2
        own = expected.error[:, cell] if own_noise and expected.error is not None else own
        known = np.isfinite(factor)[:, None]
        level[:, columns] = np.where(known, factor[:, None], 1.0)
        error[:, columns] = np.where(known, own[:, None], error[:, columns])
    return level, error
