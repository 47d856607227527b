"""Virtual population analysis: catches, M and terminal F give numbers and F. Nothing is optimised."""

from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions, within
from jaxassess.dynamics.catch import Equation, f_from_numbers, ratio
from jaxassess.engine.fixed_point import fixed_point
from jaxassess.engine.parameters import Parameter, as_numbers, is_concrete
from jaxassess.engine.settings import setting
from jaxassess.engine.terms import Term
from jaxassess.engine.types import Named
from jaxassess.errors import InputError, placed, spans
from jaxassess.models.cohorts.checks import check_stock
from jaxassess.models.cohorts.history import (
    ByAge,
    ByYear,
    History,
    last_catches,
    run_backwards,
    run_backwards_sharing,
    with_plus_group,
)
from jaxassess.models.cohorts.model import CohortModel, Frame, Positive, Span, is_valid

_FIRST_GUESS_F = 0.5
_VANISHING_F = 1e-6


def _rates(value: Any) -> Any:
    """An array, not a static setting, so that F can be batched and differentiated."""
    with placed("setting terminal_f or oldest_f"):
        rates = as_numbers(value)
    if rates is not None and (
        jnp.ndim(rates) > 1 or (is_concrete(rates) and not np.all((rates > 0) & (rates < 20)))
    ):
        raise InputError(
            f"setting terminal_f or oldest_f cannot be {value}. Give a number or a list, above "
            "0 and below 20."
        )
    return rates


class VPA(CohortModel):
    """docs/vpa.md describes each setting."""

    name: ClassVar[str] = "vpa"

    catch_equation: Equation = setting("baranov")
    terminal_equation: Equation | None = setting(None)
    plus_method: Literal["backward", "forward", "shared"] = setting("backward")  # type: ignore[assignment]
    terminal_f: Any = eqx.field(default=None, converter=_rates, kw_only=True)
    oldest_f: Any = eqx.field(default=None, converter=_rates, kw_only=True)
    rivard: bool = setting(False)
    terminal_years: Span | None = setting(None)
    last_recruitment: Positive | None = setting(None)

    def __check_init__(self) -> None:
        if self.plus_method == "shared" and (self.plus_ratio, self.oldest_ratio, self.oldest) != (
            1,
            1,
            "average",
        ):
            raise InputError(
                'setting plus_method is "shared", which needs no rule for the oldest F. Leave out '
                "plus_ratio, oldest and oldest_ratio."
            )

    def declare(self, data: AgeData) -> dict[str, Parameter]:
        return {}

    def objective(self, params: Named, data: AgeData) -> dict[str, Term]:
        """Zero, or NaN where there is no answer, which gives the fit its status."""
        frame, chosen = self.frame(data), self.chosen(data)
        # Without an iteration `settled` is a constant, and XLA drops the run itself.
        settled = self._run(frame, chosen)[1]
        return {"vpa": jnp.where(settled & is_valid(chosen), 0.0, jnp.nan)}

    def derived(self, params: Named, data: AgeData) -> Named:
        frame, chosen = self.frame(data), self.chosen(data)
        history, _ = self._run(frame, chosen)
        return self.stock_quantities(
            frame, chosen, history, self.mean_recruitment(frame, history.numbers[:, 0])
        )

    def variances(self, params: Named, data: AgeData, delta: Named) -> Named:
        """Nothing is estimated, so there is no error to report, which is not an error of zero."""
        return {name: jnp.full_like(variance, jnp.nan) for name, variance in delta.items()}

    def lanes(self) -> int:
        return 64

    def settings_until(self, years: range, last: int) -> dict[str, Any]:
        """An F by year is cut, and the years that give the last F move back with it."""
        span, back = self.terminal_years, years[-1] - last
        own = {"terminal_years": span and (max(span[0] - back, years[0]), span[1] - back)}
        if np.ndim(self.oldest_f):
            own["oldest_f"] = self.oldest_f[:-back]
        elif self.oldest_f is None and np.shape(self.terminal_f) == (len(years),):
            own |= {"terminal_f": None, "oldest_f": self.terminal_f[:-back]}
        return super().settings_until(years, last) | own

    def _given(self, frame: Frame) -> tuple[ByAge | None, ByYear | None]:
        """F by age in the last year, and by year at the oldest true age, as far as the user gives them."""
        last, oldest = self.terminal_f, self.oldest_f
        years, ages = len(frame.years), {len(frame.true_ages), len(frame.ages)}
        if (
            last is not None
            and jnp.ndim(last) == 1
            and (len(last) not in ages or (len(last) == years and oldest is None))
        ):
            if len(last) != years or len(last) in ages or oldest is not None:
                raise InputError(
                    f"setting terminal_f has {len(last)} values, for ages {spans(frame.ages)} and years "
                    f"{spans(frame.years)}. Give one number, or a list that fits one of these "
                    "alone; a series "
                    "by year can also be given as oldest_f."
                )
            last, oldest = None, last
        if oldest is not None:
            if jnp.shape(oldest) not in ((), (years,)):
                raise InputError(
                    f"setting oldest_f has {len(oldest)} values. Give one for each year of "
                    f"{spans(frame.years)}."
                )
            oldest = jnp.broadcast_to(oldest, years)
        if self.plus_method == "shared" and (oldest is not None or not frame.plus_group):
            raise InputError(
                'setting plus_method is "shared". It needs a plus group, and takes no F by year.'
            )
        if self.rivard and (last is None or jnp.ndim(last)) and oldest is None:
            raise InputError(
                "setting rivard needs the oldest age's F. Give terminal_f as one number, or by year."
            )
        if last is not None:
            last = jnp.pad(jnp.atleast_1d(last), (0, len(frame.ages) - jnp.size(last)), mode="edge")
        return last, oldest

    def _pattern_years(self, frame: Frame, rivard: bool) -> range:
        earlier = frame.years[:-1]
        return within(
            "terminal_years", self.terminal_years, earlier if rivard or self.terminal_years else earlier[-3:]
        )

    def _run(self, frame: Frame, data: AgeData) -> tuple[History, Bool[Array, ""]]:
        last, oldest = self._given(frame)
        if last is not None and not self.rivard:
            return self._from_last_f(
                frame, data, last, oldest, tied=jnp.size(self.terminal_f) < len(frame.ages)
            ), jnp.array(True)
        level = oldest[-1] if oldest is not None else None if last is None else last[0]
        rows, true = (
            positions(self._pattern_years(frame, level is not None), frame.years),
            len(frame.true_ages),
        )

        def update(f: ByAge) -> ByAge:
            history = self._from_last_f(frame, data, f, oldest, tied=True)
            # The oldest age keeps its rule's F in a year without a catch, or it would drag the scale down.
            mean = history.f.at[:, true - 1].set(history.oldest_f)[rows].mean(0)
            return mean if level is None else level * ratio(mean, mean[true - 1])

        f, settled = fixed_point(update, jnp.full(len(frame.ages), _FIRST_GUESS_F, dtype=float))
        return self._from_last_f(frame, data, f, oldest, tied=True), settled & (f.max() > _VANISHING_F)

    def _from_last_f(
        self, frame: Frame, data: AgeData, f: ByAge, oldest: ByYear | None, tied: bool
    ) -> History:
        """Unless `tied` to the oldest true age by `plus_ratio`, the plus group's last F is its own in `f`."""
        stock, plus = self.stock(frame, data)
        shared, true = self.plus_method == "shared", len(frame.true_ages)
        equation = self.terminal_equation or (self.catch_equation if shared else "baranov")
        catch, m = data.catch, jnp.where(is_valid(data), data.natural_mortality, jnp.nan)
        numbers = last_catches(catch, m).numbers(f[None], equation)[-1]
        last_f = jnp.where(catch[-1] > 0, f, 0.0)
        if self.last_recruitment is not None:
            numbers = numbers.at[0].set(self.last_recruitment)
            last_f = last_f.at[0].set(f_from_numbers(catch[-1, 0], numbers[0], m[-1, 0], self.catch_equation))
        if shared:
            return run_backwards_sharing(catch, m, self.catch_equation, numbers, last_f)

        oldest = jnp.zeros(len(catch)).at[-1].set(f[true - 1]) if oldest is None else oldest
        history = run_backwards(
            stock.given(oldest_f=oldest), numbers[: true - 1], last_f[: true - 1], equation
        )
        if plus is not None and not tied:
            plus = eqx.tree_at(
                lambda p: p.f_ratio, plus, plus.f_ratio.at[-1].set(f[-1] / history.oldest_f[-1])
            )
        return history if plus is None else with_plus_group(stock, history, plus, equation)

    def outline(self, data: AgeData) -> list[str]:
        frame = self.frame(data)
        last, oldest = self._given(frame)
        if last is not None and not self.rivard:
            how = "is given"
        elif last is None and oldest is None:
            how = f"is each age's mean of {spans(self._pattern_years(frame, False))}"
        else:
            how = f"follows the selection of {spans(self._pattern_years(frame, True))}, by Rivard's iteration"
        return [*super().outline(data), f"F in {frame.years[-1]} {how}."]

    def annotate(self, data: AgeData) -> dict[str, dict[tuple[int, ...], str]]:
        return {"numbers": {(len(self.frame(data).years), 0): "assumed: geometric mean recruitment"}}

    def check(self, data: AgeData) -> list[str]:
        frame = self.frame(data)
        notes = check_stock(frame, data)
        last, oldest = self._given(frame)
        if last is None and oldest is None and self.terminal_years is None:
            notes.append(
                f"no terminal_f is given, so F in {frame.years[-1]} is taken as the mean of the three years "
                "before. The recent numbers rest on that assumption."
            )
        elif last is not None and not self.rivard and self.terminal_years is not None:
            raise InputError(
                "setting terminal_years has no use beside a given terminal_f. Leave one out, or "
                "set rivard=true."
            )
        notes += self._overruled(frame)
        catch = np.asarray(self.chosen(data).catch)[:, : len(frame.true_ages)]
        if last is None or self.rivard:
            years = self._pattern_years(frame, last is not None or oldest is not None)
            blank = ((catch[-1] > 0) & ~catch[positions(years, frame.years)].any(0))[:-1]
            blank[0] &= self.last_recruitment is None
            if blank.any():
                raise InputError(
                    f"{data.source('catch')}: age "
                    f"{spans(np.array(frame.true_ages[:-1])[blank])} is caught in "
                    f"{frame.years[-1]} but not in {spans(years)}, which should give its F. Give "
                    "terminal_f by "
                    "age, other terminal_years or, for the first age, last_recruitment."
                )
        uncaught = catch[-1] == 0
        if uncaught[self.last_recruitment is not None :].any():
            notes.append(
                f"age {spans(np.array(frame.true_ages)[uncaught])} has no catch in {frame.years[-1]}. Such a "
                "cohort starts from its last catch, and if it never gave one its numbers are 0."
            )
        return notes

    def _overruled(self, frame: Frame) -> list[str]:
        """Notes on the parts of `terminal_f` that another setting takes the place of."""
        last, oldest = self._given(frame)
        notes = []
        if last is not None and oldest is not None and last[len(frame.true_ages) - 1] != oldest[-1]:
            notes.append(
                f"at age {frame.true_ages[-1]} in {frame.years[-1]}, oldest_f takes the place of terminal_f."
            )
        if self.plus_method == "forward" and frame.plus_group and np.size(self.terminal_f) == len(frame.ages):
            notes.append("a forward plus group's F follows from its catch, so its terminal_f is not used.")
        return notes

    def explain_failure(self) -> str:
        return "the iteration for the last year's F did not settle above zero. Give terminal_f by age"
