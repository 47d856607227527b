"""Catches at age and surveys of a true stock. Each draw has the catchabilities and errors that it implies."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.select import positions, select
from jaxassess.data.survey import Survey, as_timing
from jaxassess.dynamics.life import Life
from jaxassess.operating.conditioning import columns_by_age
from jaxassess.operating.faults import age_reading, autoregression
from jaxassess.operating.monitoring import Observation, TrueYear, lengthened, schedule, shared_by

_RECENT = 5  # observations, in which a survey's column must have had a value to go on


class _Fleet(NamedTuple):
    place: int
    survey: Survey  # as the fitted model understands it
    due: Bool[np.ndarray, " step"]
    early: bool
    catchability: Float[np.ndarray, "draw column"]  # NaN for a column that has ended
    sd: Float[np.ndarray, " draw"]


def _changed(module: Any, **fields: Any) -> Any:
    new = copy.copy(module)
    vars(new).update(fields)
    return new


def _with_room(data: AgeData, years: int, usual: range) -> AgeData:
    """The biology to come is the mean of the `usual` years."""
    longer = range(data.years.start, data.years.stop + years)
    tables = {"catch": lengthened(data.catch, len(longer))}
    for name in TABLES[1:]:
        if (table := getattr(data, name)) is not None:
            recent = np.asarray(table)[np.isin(data.years, usual)]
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
        return _changed(survey, years=span, index=index, weights=weights)

    return _changed(data, years=longer, surveys=tuple(map(widened, data.surveys)), **tables)


class AgeMonitoring:
    def __init__(
        self,
        life: Life,
        real: AgeData,
        assessed: AgeData,
        years: int,
        usual: range,
        faults: Mapping[str, float],
        understood: Mapping[str, Mapping[str, Any]],
    ) -> None:
        """`life` is of the draws, `assessed` is the part of the `real` data that the estimator uses, and
        `understood` holds any units and timing that the fitted model gives a survey in place of its own."""
        self.ages, self.last, self.years = life.ages or real.ages, life.years[-1], years
        self.real = _with_room(assessed, years, usual)
        self.known = known = _with_room(select(real, life.years, self.ages), years, usual)
        self.reading, self.catch_sd = np.asarray(age_reading(self.ages, faults["ageing_cv"])), life.catch_sd
        # A plus group that is younger than the data's is parted as the recent catches were.
        older = np.asarray(real.catch)[np.isin(real.years, usual), len(self.ages) - 1 :].sum(0) + 1e-300
        self.parting = np.eye(len(self.ages), len(real.ages))
        self.parting[-1, len(self.ages) - 1 :] = older / older.sum()

        fishing = np.asarray(life.fishing)
        past = np.asarray(life.numbers)[:, : len(life.years) + 1], np.hstack([fishing, fishing[:, -1:]])
        if life.next_fishing is not None:
            past[1][:, -1] = life.next_fishing
        fleets = (self._fleet(i, survey, understood, *past, faults) for i, survey in enumerate(known.surveys))
        self.fleets = [fleet for fleet in fleets if fleet.due.any()]
        self.correlations = [
            [
                np.asarray(autoregression(faults[f"{axis}_correlation"], size))
                for axis, size in (("year", years), ("age", fleet.catchability.shape[1]))
            ]
            for fleet in self.fleets
        ]
        surveys = list(self.real.surveys)
        for fleet in self.fleets:
            index, cells = np.array(surveys[fleet.place].index), np.isfinite(fleet.catchability[0])
            index[-years - 1 : -1][np.outer(fleet.due, cells)] = 1.0
            index[-1, cells & fleet.early] = 1.0
            surveys[fleet.place] = _changed(surveys[fleet.place], index=index)
        catch = lengthened(assessed.catch, len(self.real.years), np.asarray(assessed.catch).mean(0))
        self.template = _changed(self.real, catch=catch, surveys=tuple(surveys))

    def _abundance(self, survey: Survey, rows: Any, numbers: Any, fishing: Any, m: Any, read: bool) -> Any:
        """What each of a survey's columns is proportional to, in these `rows` of the known biology."""
        data, z = self.known, np.maximum(fishing + m, 1e-300)
        if survey.units == "ssb":
            weight: Any = data.stock_weight if data.spawning_weight is None else data.spawning_weight
            each = np.exp(-data.f_before_spawning[rows] * fishing - data.m_before_spawning[rows] * m)
            each = each * (weight * data.maturity)[rows]
        else:
            each = -np.expm1(-z) / z if survey.timing == "mean" else np.exp(-np.mean(survey.timing) * z)
            each = each * (np.asarray(data.stock_weight)[rows] if survey.units == "biomass" else 1.0)
        seen = numbers * each @ self.reading if read and not survey.pooled else numbers * each
        return seen @ columns_by_age(survey, self.ages).T

    def _fleet(
        self, place: int, survey: Survey, understood: Any, numbers: Any, fishing: Any, faults: Any
    ) -> _Fleet:
        own, first = understood.get(survey.name, {}), self.known.years.start
        timing = as_timing(own.get("timing", survey.timing), survey.name)
        survey = _changed(survey, units=own.get("units", survey.units), timing=timing)
        span = range(max(survey.years.start, first), min(survey.years.stop, first + numbers.shape[1]))
        index, rows = np.asarray(survey.index)[positions(span, survey.years)], np.array(span, int) - first
        m = self.known.natural_mortality[rows]
        truth = self._abundance(survey, rows, numbers[:, rows], fishing[:, rows], m, read=False)
        seen = (index > 0) & (truth > 0)
        logs = np.log(np.where(seen, index, 1.0) / np.where(seen, truth, 1.0))
        level = logs.sum(1) / np.maximum(seen.sum(1), 1)
        freedom = np.maximum(seen.sum((1, 2)) - seen.any(1).sum(1), 1)
        sd = np.sqrt((seen * (logs - level[:, None]) ** 2).sum((1, 2)) / freedom)
        if np.isfinite(cv := faults["survey_cv"]):
            sd = np.full_like(sd, np.sqrt(np.log1p(cv**2)))
        observed = seen[0].any(1)
        years, going = np.array(span, int)[observed], seen[0, observed][-_RECENT:].any(0)
        due = schedule(years, self.last, range(self.last + 1, self.last + 1 + self.years))
        return _Fleet(place, survey, due, self.last + 1 in years, np.where(going, np.exp(level), np.nan), sd)

    def begin(self, paths: int) -> AgeData:
        def growing(data: AgeData) -> list[Any]:
            return [data.catch, *(data.surveys[fleet.place].index for fleet in self.fleets)]

        return eqx.tree_at(growing, shared_by(paths, self.real), replace_fn=np.ndarray.copy)

    def errors(self, random: np.random.Generator) -> list[np.ndarray]:
        of_catch = random.standard_normal((self.years, len(self.ages)))
        return [of_catch, *(a @ random.standard_normal((len(a), len(b))) @ b.T for a, b in self.correlations)]

    def observe(self, batch: Any, year: TrueYear, errors: list[np.ndarray]) -> list[Observation]:
        z, now = np.maximum(year.fishing + year.m, 1e-300), self.last + 1 + year.step
        catch = year.reported * (year.numbers * year.fishing / z * -np.expm1(-z)) @ self.reading
        if self.catch_sd is not None:
            catch *= np.exp(np.asarray(self.catch_sd)[year.draws] * errors[0][:, year.step])
        found = [Observation(batch.catch, batch.years.index(now), catch @ self.parting)]
        for fleet, normal in zip(self.fleets, errors[1:], strict=True):
            if fleet.due[year.step]:
                row, survey = self.known.years.index(now), batch.surveys[fleet.place]
                index = self._abundance(fleet.survey, row, year.numbers, year.fishing, year.m, read=True)
                index *= year.drift * fleet.catchability[year.draws]
                index *= np.exp(fleet.sd[year.draws, None] * normal[:, year.step])
                found.append(Observation(survey.index, survey.years.index(now), index, fleet.early))
        return found

    def index(self, batch: Any) -> Float[np.ndarray, "path year"] | None:
        """Numbers at age are added up by their mean weights."""
        if not self.fleets:
            return None
        (place, survey, _, _, catchability, _), weight = self.fleets[0], self.known.stock_weight
        going, index = np.isfinite(catchability[0]), batch.surveys[place].index
        if survey.pooled or survey.units != "numbers" or weight is None:
            return index[:, :, going].sum(2)
        return index[:, :, going] @ (columns_by_age(survey, self.ages) @ weight[-1])[going]
