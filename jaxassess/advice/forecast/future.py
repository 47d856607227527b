"""The paths of a projection: where each starts, and the chance that it meets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import Basis, against
from jaxassess.advice.recruitment import Curve, chosen_years
from jaxassess.advice.stock import ByDraw, ByYear, Stock
from jaxassess.advice.year import Chance, Fishing, Path, State, at_catch, at_f, joined, year_on
from jaxassess.errors import NotApplicable, spans

_FEWEST_PATHS = 1000
USUAL_YEARS = 10


class Recruits(NamedTuple):
    """For each draw, a curve and the errors around it from which the years to come are drawn."""

    curve: Curve
    errors: ByYear
    words: str


def recruits_of(basis: Basis, options: Options) -> Recruits:
    if options.forecast_recruitment != "curve":
        return _without_a_curve(basis.stock, options)
    if basis.curve is None or basis.history is None:
        raise NotApplicable(basis.lack)
    ssb, recruits = basis.history.resampled()
    errors = recruits / basis.curve(ssb)
    # A fitted curve's errors average 1. A model's own need not, and would then disagree with its points.
    if options.recruitment_years is None:
        errors = errors / np.maximum(errors.mean(1, keepdims=True), 1e-300)
    words = (
        f"Recruits follow a {basis.curve.shape} curve, times its errors in {spans(basis.history.years)}, "
        f"drawn independently. These average {errors[0].mean():.2f}."
    )
    return Recruits(basis.curve, errors, words)


def _without_a_curve(stock: Stock, options: Options) -> Recruits:
    years = np.append(stock.life.years, stock.life.years.stop)
    recruits = np.column_stack([stock.recruits, stock.next_recruits])
    mean = options.forecast_recruitment == "geometric-mean"
    used = np.isin(years, chosen_years(stock, options.recruitment_years))
    used &= (recruits > 0 if mean else recruits >= 0).all(0)
    if not used.any():
        raise NotApplicable("none of the years has estimated recruits. See the setting recruitment_years.")
    values = np.exp(np.log(recruits[:, used]).mean(1, keepdims=True)) if mean else recruits[:, used]
    source = "the geometric mean of" if mean else "drawn independently from"
    level = Curve("hockey-stick", np.ones(len(stock)), np.zeros(len(stock)))
    return Recruits(
        level, values, f"Recruits are {source} those of {spans(years[used])}, whatever the stock."
    )


def process_errors(stock: Stock, normal: Float[np.ndarray, "draw year kind"]) -> np.ndarray | None:
    sd = stock.life.process_sd
    return None if sd is None else np.exp(np.asarray(sd)[:, None] * normal)


def usual_recruits(stock: Stock) -> ByDraw:
    """The geometric mean of the last ten years that have any."""
    seen = stock.recruits > 0
    seen &= seen[:, ::-1].cumsum(1)[:, ::-1] <= USUAL_YEARS
    logs = np.log(np.where(seen, stock.recruits, 1.0)).sum(1)
    return np.exp(logs / np.maximum(seen.sum(1), 1)) * seen.any(1)


def current_fishing(options: Options) -> Fishing:
    if options.current_catch is not None:
        return at_catch(options.current_catch)
    return (lambda stock, numbers: stock.status_quo) if options.current_f is None else at_f(options.current_f)


class Future:
    """All plans meet the same draws and the same chance, so their differences are paired."""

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
        noise = random.standard_normal((shape[1], *stock.m.shape)).swapaxes(0, 1)
        self.chance = Chance(
            curve.rows(rows),
            np.take_along_axis(errors[rows], picks, 1),
            process_errors(stock, noise),
        )
        self._start, self._current = year_on(
            stock.in_current_year(), State.first(stock), self.chance, current_fishing(options)
        )

    def under(self, plan: Sequence[Fishing], years: int) -> Path:
        """The current year, and then `years` of the plan, whose last entry goes on."""
        state, path = self._start, [self._current]
        for year in range(years):
            state, row = year_on(self.stock, state, self.chance, plan[min(year, len(plan) - 1)])
            path.append(row)
        return joined(path)
