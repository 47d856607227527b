"""What the user can choose about a closed loop.

The index is the first that goes on and has five values, with its earlier blocks of catchability put on the
scale of the last. A grid over a value that the rule does not use is refused.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import equinox as eqx
from annotated_types import Ge, Le, MaxLen, MinLen

from jaxassess.advice.options import Amount, Options, listed
from jaxassess.advice.rules import RULES, Rule
from jaxassess.engine.settings import check_settings, setting, setting_names
from jaxassess.errors import InputError, unknown
from jaxassess.operating.faults import FAULTS, checked_faults

Grid = Amount | Annotated[tuple[Amount, ...], MinLen(1), MaxLen(200)]
WITHOUT_ASSESSMENT = ("constant-catch", "index")
_MOST_REPLICATES, _MOST_QUOTAS = 10**7, 10**9
# The options of the advice that bear on the true stock, or on the default rule.
OF_ADVICE = (
    *("blim", "blim_years", "recruitment", "recruitment_years", "recruitment_lag", "forecast_recruitment"),
    *("recent_years", "method", "curves", "biology_years", "selectivity_years", "autocorrelation"),
    *("f_cv", "f_phi", "current_f", "current_catch", "exclude_years", "breakpoint", "forecast_years"),
)


class Strategy(eqx.Module):
    """docs/guides/strategy.md describes each."""

    rule: str | Rule = eqx.field(default="ices", static=True)
    ftarget: Grid | None = setting(None)
    btrigger: Grid | None = setting(None)
    years: Annotated[int, Ge(1), Le(200)] = setting(20)
    assessment: Literal["refit", "shortcut", "perfect"] = setting("refit")
    change_limits: tuple[Annotated[float, Ge(0), Le(1)], Amount] | None = setting(None)
    quota: Amount | None = setting(None)
    interval: Annotated[int, Ge(1), Le(200)] = setting(1)
    data_lag: Annotated[int, Ge(0), Le(20)] = setting(0)
    quota_cv: Annotated[float, Ge(0), Le(2)] = setting(0.0)
    faults: dict[str, Any] | None = setting(None)

    def __check_init__(self) -> None:
        check_settings(self)
        if not callable(self.rule) and (not isinstance(self.rule, str) or self.rule not in RULES):
            raise unknown("rule", self.rule, RULES)
        checked_faults(self.faults or {})
        for name in ("ftarget", "btrigger"):
            if len(set(values := listed(getattr(self, name)))) < len(values):
                raise InputError(f"setting {name} has a value twice. Give each once.")
            if len(values) > 1 and not self.uses(name):
                raise InputError(
                    f"the rule {self.rule} does not use {name}, so all {len(values)} values would give "
                    f"the same results. Leave {name} out, or choose another rule."
                )

    def uses(self, point: str) -> bool:
        """Btrigger also lifts the limits on a change."""
        if self.rule == "constant-f" and point == "btrigger":
            return self.change_limits is not None
        return self.needs_assessment

    @property
    def needs_assessment(self) -> bool:
        return self.rule not in WITHOUT_ASSESSMENT

    def data_year(self, step: int) -> int:
        """The step whose data set the quota of this one. The real data are known from the start."""
        return max(step - step % self.interval - self.data_lag, 0)

    @property
    def assessed(self) -> dict[int, int]:
        """Each step whose data are assessed, with the first step whose quota they set."""
        return {self.data_year(step): step for step in reversed(range(self.years))}

    @property
    def reads_index(self) -> bool:
        return self.rule == "index" or callable(self.rule)

    def check_size(self, replicates: int) -> None:
        """The summary holds every year of every replicate in memory."""
        rules = math.prod(len(listed(values)) or 1 for values in (self.ftarget, self.btrigger))
        if replicates > (most := min(_MOST_REPLICATES, _MOST_QUOTAS // (rules * self.years))):
            raise InputError(
                f"replicates is {replicates:,}, and the limit for {rules} rule(s) and {self.years} years is "
                f"{most:,}. Give fewer."
            )

    @property
    def function(self) -> Rule:
        return RULES[self.rule] if isinstance(self.rule, str) else self.rule

    @property
    def rule_name(self) -> str:
        return self.rule if isinstance(self.rule, str) else getattr(self.rule, "__name__", "your own")

    @property
    def refits(self) -> bool:
        return self.assessment == "refit" and self.needs_assessment

    @property
    def all_faults(self) -> Mapping[str, float]:
        return {name: absent for name, (absent, _, _) in FAULTS.items()} | (self.faults or {})


def advice_options(given: Mapping[str, Any], of_the_run: Mapping[str, Any]) -> Options:
    """Those `given`, over a run's own. Its agreed points stay, as the default rule."""
    for name in given:
        if name not in OF_ADVICE:
            raise unknown("option", name, [*setting_names(Strategy), *OF_ADVICE])
    Options.of(of_the_run)
    bearing = (*OF_ADVICE, "fmsy", "btrigger", "spr", "bpa", "fpa", "ssb_sd")
    kept = {name: value for name, value in of_the_run.items() if name in bearing}
    if given.get("blim") is not None:
        kept.pop("blim_years", None)
    return Options.of(kept | dict(given))
