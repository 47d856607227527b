"""VPA's settings, and the function that does each of its jobs. The model itself is in `equations`."""

from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxassess.data.age import AgeData
from jaxassess.dynamics.catch import Equation
from jaxassess.dynamics.life import Life
from jaxassess.engine.arrays import is_concrete
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.settings import setting
from jaxassess.engine.terms import Term
from jaxassess.engine.types import Named
from jaxassess.errors import InputError
from jaxassess.findings import Finding
from jaxassess.models.base import Model
from jaxassess.models.cohorts import peels
from jaxassess.models.cohorts.checks import check_stock, outline
from jaxassess.models.cohorts.concerns import catch_biomass, of_stock, rule_for_rising
from jaxassess.models.cohorts.frame import CohortSettings, Frame, Positive, Span
from jaxassess.models.cohorts.history import valid_mortality
from jaxassess.models.cohorts.life import age_life
from jaxassess.models.cohorts.quantities import mean_recruitment, stock_inputs, stock_labels, stock_quantities
from jaxassess.models.records import Input, Peel, Symptom
from jaxassess.models.vpa.equations import population
from jaxassess.models.vpa.terminal import (
    Terminal,
    as_rates,
    by_age_and_year,
    check_terminal,
    outline_terminal,
)


class VPA(CohortSettings, Model):
    """Catches, M and terminal F give numbers and F. docs/models/vpa.md describes each setting."""

    name: ClassVar[str] = "vpa"
    reads: ClassVar[type] = AgeData

    catch_equation: Equation = setting("baranov")
    terminal_equation: Equation | None = setting(None)
    plus_method: Literal["backward", "forward", "shared"] = setting("backward")  # type: ignore[assignment]
    terminal_f: Any = eqx.field(default=None, converter=as_rates, kw_only=True)
    oldest_f: Any = eqx.field(default=None, converter=as_rates, kw_only=True)
    rivard: bool = setting(False)
    terminal_years: Span | None = setting(None)
    last_recruitment: Positive | None = setting(None)

    def __check_init__(self) -> None:
        rule = self.plus_ratio, self.oldest_ratio, self.oldest
        if self.plus_method == "shared" and is_concrete(rule) and rule != (1, 1, "average"):
            raise InputError(
                'setting plus_method is "shared", which needs no rule for the oldest F. Leave out '
                "plus_ratio, oldest and oldest_ratio."
            )

    def terminal(self, frame: Frame) -> Terminal:
        last, oldest = by_age_and_year(frame, self.terminal_f, self.oldest_f)
        shared = self.plus_method == "shared"
        if shared and (oldest is not None or not frame.plus_group):
            raise InputError(
                'setting plus_method is "shared". It needs a plus group, and takes no F by year.'
            )
        if self.rivard and oldest is None and (last is None or jnp.ndim(self.terminal_f)):
            raise InputError(
                "setting rivard needs the oldest age's F. Give terminal_f as one number, or by year."
            )
        return Terminal(
            last_f=last,
            oldest_f=oldest,
            rivard=self.rivard or (last is None and oldest is not None),
            years=self.terminal_years,
            own_plus_f=last is not None and jnp.size(self.terminal_f) == len(frame.ages),
            shared_plus_group=shared,
            equation=self.terminal_equation or (self.catch_equation if shared else "baranov"),
            last_recruitment=self.last_recruitment,
        )

    def declare(self, data: AgeData) -> dict[str, Parameter]:
        return {}

    def has_likelihood(self) -> bool:
        return False

    def objective(self, params: Named, data: AgeData) -> dict[str, Term]:
        """Zero, or NaN where there is no answer, which gives the fit its status."""
        frame, chosen = self.frame(data), self.chosen(data)
        # Without an iteration `settled` is a constant, and XLA drops the run itself.
        _, settled = population(frame, self.terminal(frame), chosen)
        return {"vpa": jnp.where(settled & jnp.isfinite(valid_mortality(chosen)[0, 0]), 0.0, jnp.nan)}

    def derived(self, params: Named, data: AgeData) -> Named:
        frame, chosen = self.frame(data), self.chosen(data)
        history, _ = population(frame, self.terminal(frame), chosen)
        return stock_quantities(frame, chosen, history, mean_recruitment(frame, history.numbers[:, 0]))

    def variances(self, params: Named, data: AgeData, delta: Named) -> Named:
        """Nothing is estimated, so there is no error to report, which is not an error of zero."""
        return {name: jnp.full_like(variance, jnp.nan) for name, variance in delta.items()}

    def lanes(self) -> int:
        return 64

    def describe(self, data: AgeData) -> dict[str, Quantity]:
        return stock_labels(self.frame(data))

    def life(self, params: Named, data: AgeData) -> Life:
        derived, frame = self.derived(params, data), self.frame(data)
        return age_life(
            derived, self.chosen(data), frame.plus_group, self.spawning_time, fbar_ages=frame.fbar_ages
        )

    def check(self, data: AgeData) -> list[str]:
        frame = self.frame(data)
        return check_stock(frame, data) + check_terminal(frame, self.terminal(frame), data)

    def outline(self, data: AgeData) -> list[str]:
        frame = self.frame(data)
        return [*outline(frame), outline_terminal(frame, self.terminal(frame))]

    def findings(self, estimates: Named, data: AgeData) -> list[Finding]:
        return of_stock(self.frame(data), estimates, data)

    def remedy_for(self, symptom: Symptom, estimates: Named, data: AgeData, fleet: str | None = None) -> str:
        frame = self.frame(data)
        if symptom not in ("scale", "unconverged"):
            return ""
        if self.oldest_f is None and self.plus_method != "shared" and (rule := rule_for_rising(frame, data)):
            return rule
        if self.terminal_years is not None:
            return (
                "The last year's F did not come out well from terminal_years. Give terminal_f in its place."
            )
        return "Numbers follow from the last year's F. Give a likely one, as in --set 'terminal_f=0.4'."

    def reported_catches(self, estimates: Named, data: AgeData) -> Float[np.ndarray, " time"] | None:
        return catch_biomass(self.frame(data), data)

    def annotate(self, data: AgeData) -> dict[str, dict[tuple[int, ...], str]]:
        return {"numbers": {(len(self.frame(data).years), 0): "assumed: geometric mean recruitment"}}

    def explain_failure(self) -> str:
        return "the iteration for the last year's F did not settle above zero. Give terminal_f by age"

    def inputs(self, data: AgeData) -> list[Input]:
        return stock_inputs(data)

    def for_refits(self, data: AgeData) -> AgeData:
        return peels.with_room(data, self.frame(data).years)

    def peel(self, data: AgeData, years: int) -> Peel:
        """An F by year is cut, and the years that give the last F move back with it."""
        last, span = data.years[-1] - years, self.terminal_years
        changes = peels.settings_until(self, data.years, last)
        changes["terminal_years"] = span and (max(span[0] - years, data.years[0]), span[1] - years)
        if np.ndim(self.oldest_f):
            changes["oldest_f"] = self.oldest_f[:-years]
        elif self.oldest_f is None and np.shape(self.terminal_f) == (len(data.years),):
            changes |= {"terminal_f": None, "oldest_f": self.terminal_f[:-years]}
        return Peel(self.replace(**changes), lambda batch: batch, last)
