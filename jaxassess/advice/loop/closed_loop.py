"""The closed loop. Each year the stock gives its quota, is observed and assessed, and gets the next quota."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from jaxassess.advice.forecast.future import current_fishing, usual_recruits
from jaxassess.advice.forecast.reported import last_catch
from jaxassess.advice.loop.assessor import Assessor, Starts, StockEstimate
from jaxassess.advice.loop.strategy import Strategy
from jaxassess.advice.loop.truth import TruePaths, Truth
from jaxassess.advice.options import Options
from jaxassess.advice.rules import INDEX_YEARS, Outlook, within_limits
from jaxassess.advice.stock import ByClass, ByDraw, ByYear, StockDraws
from jaxassess.advice.year import Path, StockState, Target
from jaxassess.engine.batch.replicates import on_all_cores
from jaxassess.engine.compile.compiled import unchanged_package
from jaxassess.engine.solution import STATUS_NAMES, Status
from jaxassess.engine.types import Data
from jaxassess.errors import InputError
from jaxassess.operating.monitoring import Monitoring, Observation, TrueYear

_PATHS_A_CORE = 2560  # in a block. Each year has a fixed cost, which fewer would not repay
Columns = dict[str, np.ndarray]


def _forecast(
    estimate: StockEstimate, planned: list[Target | None], options: Options
) -> tuple[StockDraws, ByClass]:
    """The numbers of the quota's year. Each year until then is fished as planned, and gets recruits."""
    stock, numbers, recruits = estimate.stock.as_reported(), estimate.numbers, estimate.recruits
    for target in planned:
        survivors = stock.advanced(numbers, (target or current_fishing(stock, options)).f_of(stock, numbers))
        numbers = survivors + recruits[:, None] * stock.recruit_share
    return stock, numbers


def _ssb_under(quota: ByDraw, outlook: Outlook, highest_f: float) -> ByDraw:
    """The forecast that the true SSB is set against. Some of the quota may be taken before spawning."""
    stock, numbers = outlook.stock, outlook.numbers
    if not np.any(stock.f_before_spawning) and stock.life.own_step is None:
        return outlook.ssb
    return stock.spawners(numbers, Target(highest_f, quota).f_of(stock, numbers))


@dataclass(frozen=True)
class ClosedLoop:
    """A job for the study runner. All the rules of a block of replicates advance together."""

    truth: Truth
    strategy: Strategy
    cells: list[tuple[float, float]]  # each rule's Ftarget and Btrigger
    blim: float
    monitoring: Monitoring | None
    assessor: Assessor | None
    start: Starts | None
    index: str | None  # the survey that the rule may look at

    @property
    def years(self) -> range:
        """Those with a quota. The one before them is fished as a projection's current year is."""
        first = self.truth.stock.life.years.stop + 1
        return range(first, first + self.strategy.years)

    @property
    def block_size(self) -> int:
        """In replicates. A model whose fits are slow takes one chunk on each core."""
        if self.assessor is None:
            return max(1, 3 * _PATHS_A_CORE // len(self.cells))
        plan = self.assessor.plan
        paths = max(plan.chunk * plan.devices, 0 if plan.lanes == 1 else _PATHS_A_CORE)
        return plan.threads * max(1, paths // len(self.cells))

    def __call__(self, numbers: range) -> pa.Table:
        """A row for each rule, year and replicate, in that order."""
        # Each core takes some replicates through all the years, so that none waits for another's fits.
        cores = self.assessor.plan.threads if self.assessor else 1
        parts = [range(part[0], part[-1] + 1) for part in np.array_split(numbers, min(cores, len(numbers)))]
        runs = list(on_all_cores(lambda part: self.run(part, cores // len(parts))[0], parts))
        shape = len(self.cells), self.strategy.years, len(numbers)
        cell, year, replicate = np.indices(shape).reshape(3, -1)
        ftarget, btrigger = np.array(self.cells)[cell].T
        year, replicate = year + self.years[0], replicate + numbers.start
        table = {"ftarget": ftarget, "btrigger": btrigger, "year": year, "replicate": replicate}
        for name in runs[0]:
            by_rule = [run[name].reshape(shape[1], shape[0], -1).swapaxes(0, 1) for run in runs]
            table[name] = np.concatenate(by_rule, 2).ravel()
        if "status" in table:
            table["status"] = pa.DictionaryArray.from_arrays(table["status"], list(STATUS_NAMES))
        return pa.table(table)

    @unchanged_package()
    def run(self, numbers: range, threads: int | None = None) -> tuple[Columns, Data]:
        """What happened, by year and path, and the data that were observed."""
        truth, options, highest = self.truth, self.truth.options, self.truth.stock.highest_f
        strategy, paths = self.strategy, truth.paths(numbers, len(self.cells), self.monitoring)
        count, state = len(paths.draws), StockState.first(paths.stock)
        data = self.monitoring.begin(count) if self.monitoring else None
        starts = None if self.start is None else np.repeat(self.start, count, 0)

        stock = truth.in_year(paths, 0)
        current = current_fishing(stock, options)
        current = current._replace(quota=current.quota / truth.effects(0).reported)
        state, year = paths.advance(stock, state, 0, current)
        first = last_catch(truth.stock, options) if strategy.quota is None else strategy.quota
        quota, rows, assessed = np.where(np.isnan(first), year.catch, first), [], strategy.assessed
        planned: list[Target | None] = [None]  # what the manager expects to be caught in each year
        known: dict[int, tuple[StockEstimate, ByYear | None]] = {}
        for step in range(strategy.years):
            observed = self._observe(data, paths, stock, year, step)
            for observation in (one for one in observed if one.early):
                observation.record()
            if step in assessed:
                if self.assessor is not None:
                    estimate, starts = self.assessor(data, step, starts, threads)
                else:
                    estimate = self._without_a_refit(paths, year, step)
                known[step] = estimate, self._index(data)
            for observation in (one for one in observed if not one.early):
                observation.record()

            since = strategy.data_year(step)
            known.pop(since - strategy.interval, None)
            (estimate, index), stock = known[since], truth.in_year(paths, step + 1)
            forecast = np.full(count, np.nan)
            if step % strategy.interval == 0:
                with np.errstate(all="ignore"):  # the estimates of a failed refit may be anything
                    if strategy.assessment == "perfect":
                        _, coming = paths.advance(stock, state, step + 1, Target(stock.status_quo))
                        seen = stock.as_reported(), coming.numbers
                    else:
                        seen = _forecast(estimate, planned[since:], options)
                    last_f = seen[0].status_quo if self.assessor else year.f
                    outlook = self._outlook(*seen, estimate.recruits, quota, index, last_f)
                    quota = self._quota(outlook, estimate.status)
                    forecast = _ssb_under(quota, outlook, highest)

            planned.append(Target(highest, quota))
            before, taken = year.catch, quota * paths.quota_error[:, step] / truth.effects(step + 1).reported
            state, year = paths.advance(stock, state, step + 1, Target(highest, taken))
            rows.append(self._row(year, before, quota, forecast, paths.blim, estimate))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}, data

    def _observe(
        self, data: Data, paths: TruePaths, stock: StockDraws, year: Path, step: int
    ) -> list[Observation]:
        if self.monitoring is None:
            return []
        effects = self.truth.effects(step)
        fished = year.numbers, year.f, year.f[:, None] * stock.selectivity, stock.m, year.catch
        true = TrueYear(step, paths.draws, *fished, effects.reported, effects.catchability)
        return self.monitoring.observe(data, true, paths.observation_errors)

    def _without_a_refit(self, paths: TruePaths, year: Path, step: int) -> StockEstimate:
        """The short cut: the true numbers, times an error."""
        numbers = year.numbers * paths.advice_error[:, step, None]
        return StockEstimate(
            paths.stock, numbers, usual_recruits(paths.stock), np.zeros(len(numbers), dtype=int)
        )

    def _outlook(
        self,
        stock: StockDraws,
        numbers: ByClass,
        recruits: ByDraw,
        quota: ByDraw,
        index: ByYear | None,
        last_f: ByDraw,
    ) -> Outlook:
        ftarget, btrigger = np.repeat(self.cells, len(stock) // len(self.cells), 0).T
        blim = np.full(len(stock), self.blim)
        return Outlook(stock, numbers, recruits, ftarget, btrigger, blim, quota, index, last_f)

    def _index(self, data: Data) -> ByYear | None:
        """Each path's last values, for the rules that may look at them."""
        if self.monitoring is None or self.index is None:
            return None
        index = self.monitoring.index(data, self.index)
        return np.take_along_axis(index, np.argsort(index > 0, 1, kind="stable")[:, -INDEX_YEARS:], 1)

    def _quota(self, outlook: Outlook, status: np.ndarray) -> ByDraw:
        """After a failed refit, the last quota stays."""
        strategy, failed = self.strategy, status != Status.CONVERGED.value
        quota = np.asarray(strategy.function(outlook.copy()), dtype=float)
        if quota.shape not in ((), failed.shape) or not (failed | (np.isfinite(quota) & (quota >= 0))).all():
            raise InputError(
                f"the rule {strategy.rule_name} gave {quota!r:.80}. It must give each replicate one finite "
                "quota of 0 or more."
            )
        if strategy.change_limits:
            quota = within_limits(quota, outlook, *strategy.change_limits, not strategy.needs_assessment)
        return np.where(failed, outlook.last_quota, quota)

    def _row(
        self,
        year: Path,
        before: ByDraw,
        quota: ByDraw,
        forecast: ByDraw,
        blim: ByDraw,
        estimate: StockEstimate,
    ) -> Columns:
        assessed = (estimate.status == Status.CONVERGED.value) & self.strategy.needs_assessment
        return {
            "ssb": year.ssb,
            "f": year.f,
            "recruitment": year.recruitment,
            "catch": year.catch,
            "landings": year.landings,
            "quota": quota,
            "forecast_ssb": np.where(assessed, forecast, np.nan),
            "below_blim": year.ssb < blim,
            "catch_change": year.catch / np.where(before > 0, before, np.nan) - 1,
        } | ({"status": estimate.status} if self.assessor else {})
