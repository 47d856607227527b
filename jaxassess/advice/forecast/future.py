"""The paths of a projection: where each starts, and the noise that it meets."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from jaxassess.advice.forecast.biology import stocks_by_year
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import Basis, against
from jaxassess.advice.recruitment import Curve, chosen_years
from jaxassess.advice.stock import ByDraw, ByYear, StockDraws, amount
from jaxassess.advice.year import Fishing, Noise, Path, StockState, Target, advance, joined
from jaxassess.engine.arrays import namespace
from jaxassess.errors import NotApplicable, spans

ByGroup = Float[Any, " group"]
_FEWEST_PATHS = 1000
_GROUPS, _GROUP_SIZE = 8, 1024  # of the central paths. The groups are independent, and so give the error
_OPTION_YEARS = 3  # that the catch options reach over
USUAL_YEARS = 10


class Recruits(NamedTuple):
    """For each draw, a curve and the errors around it from which the years to come are drawn."""

    curve: Curve
    errors: ByYear
    source: str

    @property
    def words(self) -> str:
        return self.source.format(mean=self.errors[0].mean())

    def deviations(self, rows: Int[np.ndarray, " path"], uniform: Float[np.ndarray, "path year"]) -> ByYear:
        """Each path's resample of its own draw's errors."""
        return self.errors[rows[:, None], (uniform * self.errors.shape[1]).astype(int)]


def recruits_of(basis: Basis, options: Options) -> Recruits:
    if options.recruits != "curve":
        return _without_a_curve(basis.stock, options)
    if basis.stock.life.own_step is not None and basis.curve is not None:
        words = "The biomass follows the model's own step."
        return Recruits(basis.curve, np.ones((len(basis.stock), 1)), words)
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
    if options.deterministic:
        errors = errors.mean(1, keepdims=True)
        words = f"Recruits follow a {basis.curve.shape} curve, times its mean error of {{mean:.2f}}."
    return Recruits(basis.curve, errors, words)


def _without_a_curve(stock: StockDraws, options: Options) -> Recruits:
    level = Curve("hockey-stick", np.ones(len(stock)), np.zeros(len(stock)))
    if not isinstance(given := options.recruits, str):
        words = f"Recruits are {amount(given)}, as given."
        return Recruits(level, np.full((len(stock), 1), float(given)), words)
    years, xp = np.append(stock.life.years, stock.life.years.stop), namespace(stock.life)
    recruits, fitted = (
        namespace(one.life).column_stack([one.recruits, one.next_recruits]) for one in (stock, stock.fitted)
    )
    mean = given == "geometric-mean" or options.deterministic
    setting = "forecast_years" if options.forecast_years else "recruitment_years"
    used = np.isin(years, chosen_years(stock, getattr(options, setting), setting))
    usable = fitted > 0 if mean else fitted >= 0
    used &= usable[0]  # the fit chooses the years, so that the number of draws moves no median
    recruits = xp.where(usable, recruits, recruits[:1])
    if not used.any():
        raise NotApplicable(f"none of the years has estimated recruits. See the setting {setting}.")
    values = xp.exp(xp.log(recruits[:, used]).mean(1, keepdims=True)) if mean else recruits[:, used]
    source = "the geometric mean of" if mean else "drawn independently from"
    words = f"Recruits are {source} those of {spans(years[used])}, whatever the stock."
    return Recruits(level, values, words)


def usual_recruits(stock: StockDraws) -> ByDraw:
    """The geometric mean of the last ten years that have any."""
    xp, seen = namespace(stock.life), stock.recruits > 0
    seen &= seen[:, ::-1].cumsum(1)[:, ::-1] <= USUAL_YEARS
    logs = xp.log(xp.where(seen, stock.recruits, 1.0)).sum(1)
    return xp.exp(logs / xp.maximum(seen.sum(1), 1)) * seen.any(1)


def current_fishing(stock: StockDraws, options: Options) -> Target:
    if options.current_catch is not None:
        return Target(stock.highest_f, options.current_catch)
    return Target(stock.status_quo if options.current_f is None else options.current_f)


class Future:
    """All plans meet the same paths and the same noise, so their differences are paired."""

    def __init__(
        self,
        basis: Basis,
        options: Options,
        rows: Int[np.ndarray, " path"],
        uniform: Float[np.ndarray, "path year"],
        normal: Float[np.ndarray, "path year+1 kind+1"],
        groups: int = 1,
    ) -> None:
        """`rows` are the draws that the paths start from, and `uniform` picks each year's recruits.

        `normal` has the process error of each step, and in its last column the error of later assessments.
        """
        self.recruits = curve, errors, _ = recruits_of(basis, options)
        if "blim" not in basis.points:
            raise NotApplicable(f"there is no Blim, as {basis.lack} Give blim.")
        self.rows, self.groups, self.normal = rows, groups, normal[:, 1:, -1]
        self._stocks = stocks_by_year(basis.stock.rows(rows), options)
        self.stock = stock = self.in_year(1)
        self.limit, self.trigger = (against(basis, name)[rows] for name in ("blim", "btrigger"))
        errors = namespace(errors).sort(errors, 1)  # so that evenly spread picks are evenly spread recruits
        deviations = self.recruits._replace(errors=errors).deviations(rows, uniform)
        self._curve, self._noise = curve.rows(rows), Noise.of(stock, deviations, normal[:, 1:, :-1])
        first, fishing = StockState.first(stock, normal[:, 0, :-1]), current_fishing(stock, options)
        self._start, self._current = self._advance(first, 0, fishing)

    @classmethod
    def drawn(cls, basis: Basis, options: Options, random: np.random.Generator) -> Self:
        """From the draws, for intervals and risks."""
        rows = np.tile(basis.stock.draws, -(-_FEWEST_PATHS // len(basis.stock.draws)))
        return cls(basis, options, rows, *_noise(basis.stock, len(rows), options.horizon + 1, random))

    @classmethod
    def central(cls, basis: Basis, options: Options, seed: int, from_fit: bool, doublings: int = 0) -> Self:
        """From the estimates, or else from the user's draws, with noise spread evenly for precise medians."""
        stock, random = basis.stock, np.random.default_rng(seed)
        if options.deterministic:
            uniform, normal = _noise(stock, 1, options.horizon + 1, random)
            return cls(basis, options, np.zeros(1, int), 0 * uniform, 0 * normal)
        from scipy.stats import qmc

        if from_fit:
            draws, size = np.arange(1), _GROUP_SIZE << doublings
        else:
            draws, size = stock.draws, 1 << (max(len(stock.draws), _FEWEST_PATHS) // _GROUPS).bit_length()
        uniform, normal = _noise(stock, _GROUPS * size, options.horizon + 1, random)
        early = normal[:, :_OPTION_YEARS, :-1]
        halves = (
            qmc.Sobol(_OPTION_YEARS + early[0].size, seed=random).random(size // 2) for _ in range(_GROUPS)
        )
        # A path and its mirror image mostly lie on either side of the median, and so do not move it.
        even = np.vstack([np.vstack([half, 1 - half]) for half in halves]).clip(1e-12, 1 - 1e-12)
        uniform[:, :_OPTION_YEARS] = even[:, :_OPTION_YEARS]
        early[:] = ndtri(even[:, _OPTION_YEARS:]).reshape(early.shape)
        return cls(basis, options, np.resize(draws, len(uniform)), uniform, normal, _GROUPS)

    @property
    def doublings(self) -> int:
        return max(len(self.rows) // (_GROUPS * _GROUP_SIZE), 1).bit_length() - 1

    def in_year(self, year: int) -> StockDraws:
        """0 is the year after the last catch."""
        return self._stocks[min(year, len(self._stocks) - 1)]

    def median(self, values: Float[Any, "path ..."]) -> Float[Any, "group ..."]:
        """Each group's, as the mean of its middle twentieth, which does not jump between resampled years."""
        ordered = namespace(values).sort(values.reshape(self.groups, -1, *values.shape[1:]), 1)
        first = int(0.475 * ordered.shape[1])
        return ordered[:, first : ordered.shape[1] - first].mean(1)

    def at_f(self, f: ByGroup) -> Target:
        return Target(namespace(f).repeat(f, len(self.rows) // self.groups))

    def at_catch(self, catch: ByDraw | float) -> Target:
        """Where a path cannot supply the catch, it is fished at the highest F."""
        return Target(self.stock.highest_f, catch)

    def under(self, plan: Sequence[Fishing], years: int) -> Path:
        """The current year, and then `years` of the plan, whose last entry goes on."""
        state, path = self._start, [self._current]
        for year in range(years):
            state, row = self._advance(state, year + 1, plan[min(year, len(plan) - 1)])
            path.append(row)
        return joined(path)

    def _advance(self, state: StockState, year: int, fishing: Fishing) -> tuple[StockState, Path]:
        return advance(self.in_year(year), self._curve, state, self._noise.in_year(year), fishing)


def _noise(
    stock: StockDraws, paths: int, years: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each year has its own stream, so a longer horizon leaves the earlier years as they were."""
    kinds = 0 if stock.life.process_sd is None else stock.m.shape[1]
    streams = random.spawn(years + 1)
    uniform = np.stack([stream.random(paths) for stream in streams[:-1]], 1)
    return uniform, np.stack([stream.standard_normal((paths, kinds + 1)) for stream in streams], 1)
