"""The paths of a projection: where each starts, and the noise that it meets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import Basis, against
from jaxassess.advice.recruitment import Curve, chosen_years
from jaxassess.advice.stock import ByDraw, ByYear, Stock
from jaxassess.advice.year import Fishing, Noise, Path, State, Target, advance, joined
from jaxassess.engine.arrays import namespace
from jaxassess.errors import NotApplicable, spans

_FEWEST_PATHS = 1000
USUAL_YEARS = 10


class Recruits(NamedTuple):
    """For each draw, a curve and the errors around it from which the years to come are drawn."""

    curve: Curve
    errors: ByYear
    source: str

    @property
    def words(self) -> str:
        return self.source.format(mean=self.errors[0].mean())


def recruits_of(basis: Basis, options: Options) -> Recruits:
    if options.forecast_recruitment != "curve":
        return _without_a_curve(basis.stock, options)
    if basis.stock.life.own_step is not None and basis.curve is not None:
        return Recruits(
            basis.curve, np.ones((len(basis.stock), 1)), "The biomass follows the model's own step."
        )
    if basis.curve is None or basis.history is None:
        raise NotApplicable(basis.lack)
    ssb, recruits = basis.history.resampled()
    errors = recruits / basis.curve(ssb)
    # A fitted curve's errors average 1. A model's own need not, and would then disagree with its points.
    if options.recruitment_years is None:
        errors = errors / namespace(errors).maximum(errors.mean(1, keepdims=True), 1e-300)
    words = (
        f"Recruits follow a {basis.curve.shape} curve, times its errors in {spans(basis.history.years)}, "
        f"drawn independently. These average {{mean:.2f}}."
    )
    return Recruits(basis.curve, errors, words)


def _without_a_curve(stock: Stock, options: Options) -> Recruits:
    years = np.append(stock.life.years, stock.life.years.stop)
    xp = namespace(stock.life)
    recruits, fitted = (
        namespace(one.life).column_stack([one.recruits, one.next_recruits]) for one in (stock, stock.fitted)
    )
    mean = options.forecast_recruitment == "geometric-mean"
    used = np.isin(years, chosen_years(stock, options.recruitment_years))
    used &= (fitted > 0 if mean else fitted >= 0).all(0)
    if not used.any():
        raise NotApplicable("none of the years has estimated recruits. See the setting recruitment_years.")
    values = xp.exp(xp.log(recruits[:, used]).mean(1, keepdims=True)) if mean else recruits[:, used]
    source = "the geometric mean of" if mean else "drawn independently from"
    level = Curve("hockey-stick", np.ones(len(stock)), np.zeros(len(stock)))
    return Recruits(
        level, values, f"Recruits are {source} those of {spans(years[used])}, whatever the stock."
    )


def usual_recruits(stock: Stock) -> ByDraw:
    """The geometric mean of the last ten years that have any."""
    xp, seen = namespace(stock.life), stock.recruits > 0
    seen &= seen[:, ::-1].cumsum(1)[:, ::-1] <= USUAL_YEARS
    logs = xp.log(xp.where(seen, stock.recruits, 1.0)).sum(1)
    return xp.exp(logs / xp.maximum(seen.sum(1), 1)) * seen.any(1)


def current_fishing(stock: Stock, options: Options) -> Target:
    if options.current_catch is not None:
        return Target(stock.highest_f, options.current_catch)
    return Target(stock.status_quo if options.current_f is None else options.current_f)


class Future:
    """All plans meet the same draws and the same noise, so their differences are paired."""

    def __init__(self, basis: Basis, options: Options, random: np.random.Generator) -> None:
        self.recruits = curve, errors, _ = recruits_of(basis, options)
        if "blim" not in basis.points:
            raise NotApplicable(f"there is no Blim, as {basis.lack} Give blim.")
        draws = np.arange(len(basis.stock))[len(basis.stock) > 1 :]
        rows: Int[np.ndarray, " path"] = np.tile(draws, -(-_FEWEST_PATHS // len(draws)))
        self.stock = stock = basis.stock.rows(rows)
        self.limit, self.trigger = (against(basis, name)[rows] for name in ("blim", "btrigger"))
        shape = len(rows), options.horizon + 1
        picks = random.integers(errors.shape[1], size=shape[::-1]).T
        self.normal = random.standard_normal(shape[::-1]).T  # for the errors of later assessments
        process = random.standard_normal((shape[1], *stock.m.shape)).swapaxes(0, 1)
        self._curve, self._noise = curve.rows(rows), Noise.of(stock, errors[rows[:, None], picks], process)
        first, fishing = State.first(stock), current_fishing(stock, options)
        self._start, self._current = advance(
            stock.in_current_year(), self._curve, first, self._noise.in_year(0), fishing
        )

    def at_catch(self, catch: ByDraw | float) -> Target:
        """Where a path cannot supply the catch, it is fished at the highest F."""
        return Target(self.stock.highest_f, catch)

    def under(self, plan: Sequence[Fishing], years: int) -> Path:
        """The current year, and then `years` of the plan, whose last entry goes on."""
        state, path = self._start, [self._current]
        for year in range(years):
            fishing = plan[min(year, len(plan) - 1)]
            state, row = advance(self.stock, self._curve, state, self._noise.in_year(year + 1), fishing)
            path.append(row)
        return joined(path)
