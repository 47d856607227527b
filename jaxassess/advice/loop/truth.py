"""The true stock of a closed loop. Each replicate is one draw from a fit, with its own noise.

Each replicate starts from one draw of the fit, as a projection's path does, with its own stock-recruit curve.
Recruits and biology are those of a projection or, with `method="eqsim"`, those of the stochastic reference
points. The year after the last catch is fished at the last F, unless `current_f` or `current_catch` is given,
and the quotas begin in the year after it.

The past is the real data, alike in all replicates. A series of observations goes on at its recent interval,
unless it has missed three years. The fitted model says what each observation counts, by the equations of its
likelihood: units, timing, plus groups, powers and the last block's catchability. The assessor knows only the
mean biology.

- SPA: lognormal, as large as each survey's residuals. Catches are exact.
- the state-space model: the model's own, with their correlations, for the catch too. A scaling or weights of
  the last catch year go on, in the estimator as well. Quotas are on the scale of the reports, as in
  a forecast, and the yield is the true catch.
- `CatchAtAge`, `Integrated`: the model's own, with the latest CV and sample size.
- a VPA, or a survey that the fit leaves out: lognormal, around the catchabilities that each draw's history
  implies.

Faults begin in the first simulated year, so a wrong M here is a change in M. With `unreported_catch`, the
quota is what is reported, and the stock loses more. Ageing errors and the options of survey noise apply to
data by age alone. A fault that cannot act, such as a survey's under the short cut, is named in the findings
and left out of the assumptions.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxassess.advice import noisy_recruits
from jaxassess.advice.biology import Grids
from jaxassess.advice.forecast.biology import with_biology_of
from jaxassess.advice.forecast.future import recruits_of
from jaxassess.advice.noisy_recruits import Curves, advice_error
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import Basis, against
from jaxassess.advice.points.long_run import yearly
from jaxassess.advice.recruitment import Curve
from jaxassess.advice.stock import ByDraw, ByYear, StockDraws
from jaxassess.advice.year import Noise, Path, StockState, Target, advance
from jaxassess.dynamics.step import of_all
from jaxassess.errors import NotApplicable
from jaxassess.operating.faults import Effects, effects_of
from jaxassess.operating.monitoring import Monitoring


class TruePaths(NamedTuple):
    """Some replicates, each as often as there are rules."""

    draws: Int[np.ndarray, " path"]
    stock: StockDraws
    curve: Curve | Curves
    noise: Noise
    blim: ByDraw
    picks: Int[np.ndarray, "path year 2"]  # the past years that lend their biology, and their selectivity
    advice_error: ByYear  # of the short cut
    quota_error: ByYear  # the share of each quota that is taken
    observation_errors: list[np.ndarray]

    def advance(
        self, stock: StockDraws, state: StockState, step: int, target: Target
    ) -> tuple[StockState, Path]:
        """A quota is on the scale of the reports, and the year's catch is the true one."""
        reported = stock.as_reported()
        state, year = advance(reported, self.curve, state, self.noise.in_year(step), target)
        if reported is stock:
            return state, year
        true = stock.fished(year.numbers, year.f)
        return state, year._replace(catch=of_all(true.catch), landings=of_all(true.landings))


class Truth:
    """Recruits and biology are those of the projection or, with method="eqsim", of the stochastic points."""

    def __init__(
        self,
        basis: Basis,
        options: Options,
        faults: Mapping[str, float],
        years: int,
        count: int,
        seed: int,
        quota_cv: float = 0.0,
    ) -> None:
        self.stock, self.options, self.faults = basis.stock, options, faults
        self.years, self.seed = years, seed
        self.quota_sd = np.sqrt(np.log1p(quota_cv**2))
        self.draws, self.blim = np.resize(basis.stock.draws, count), against(basis, "blim")
        self.tables: tuple[Grids, ...] = ()
        self.curve: Curve | Curves
        if options.method == "eqsim":
            if basis.history is None:
                raise NotApplicable(basis.lack)
            random = np.random.default_rng([seed, 0])
            self.curve = noisy_recruits.averaged(basis.stock, basis.history, self.draws, options, random)
            self.tables = yearly(basis.stock, options)
            self.words = "Recruits, biology and selectivity are drawn as for the stochastic reference points."
        else:
            self.recruits = recruits_of(basis, options)
            self.curve, self.words = self.recruits.curve.rows(self.draws), self.recruits.words

    def paths(self, numbers: range, rules: int, monitoring: Monitoring | None) -> TruePaths:
        """A replicate's noise comes from the seed and its number alone, so every rule meets the same."""
        shape = self.years + 1, self.stock.m.shape[1]

        def one(number: int) -> list[np.ndarray]:
            random = np.random.default_rng([self.seed, 1, number])
            own = (
                random.random((shape[0], 3)),
                random.standard_normal((3, shape[0])),
                random.standard_normal(shape),
            )
            observed = monitoring.errors(random) if monitoring else ()
            return [*own, random.standard_normal(self.years), *observed]

        rows = np.tile(np.arange(len(numbers)), rules)
        uniform, normal, process, taken, *observed = jax.tree.map(
            lambda *all: np.stack(all)[rows], *map(one, numbers)
        )
        replicates = np.array(numbers)[rows]
        draws, curve = self.draws[replicates], self.curve.rows(replicates)
        if isinstance(curve, Curves):
            deviations = curve.deviations(normal[:, 0])
        else:
            deviations = self.recruits.deviations(draws, uniform[:, :, 2])
        stock, extra = self.stock.rows(draws), self.faults["recruitment_sd"]
        noise = Noise.of(stock, deviations * np.exp(extra * normal[:, 1] - extra**2 / 2), process)
        lengths = [next(iter(tables.values())).shape[1] for tables in self.tables] or [1, 1]
        picks = (uniform[:, :, :2] * lengths).astype(int)
        of_advice = advice_error(normal[:, 2], self.options)
        of_quota = np.exp(self.quota_sd * taken - self.quota_sd**2 / 2)
        return TruePaths(draws, stock, curve, noise, self.blim[draws], picks, of_advice, of_quota, observed)

    def effects(self, step: int) -> Effects:
        return effects_of(self.faults, step, range(self.years + 1))

    def in_year(self, paths: TruePaths, step: int) -> StockDraws:
        stock = with_biology_of(paths.stock, step)
        if step > 0:
            for tables, picks in zip(self.tables, paths.picks[:, step].T, strict=False):
                stock = replace(stock, **{name: grid[paths.draws, picks] for name, grid in tables.items()})
        factor = self.faults["m_ratio"] * self.effects(step).m_trend
        return stock if factor == 1 else replace(stock, m=stock.m * factor)
