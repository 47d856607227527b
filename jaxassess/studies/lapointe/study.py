"""Lapointe, Peterman and MacCall (1989), Can. J. Fish. Aquat. Sci. 46: false trends from a wrong M in VPA.

The scenarios, by how F on the oldest age rises:

- `historical`: as in the paper's Table 3; M is wrong by `m_error`, ±50%.
- `true-m`: likewise; M is right, and no trend is false.
- `terminal-f`: likewise; terminal F is also wrong by `terminal_f_error`, ±50%.
- `common`: from 0.1 to 1 over 5 to 30 `years`.
- `half-range`: from 0.05 to 0.5.
- `fixed-step`: from 0.1, by 0.05 a year.
- `absolute-m`: as `common`; M is wrong by ±0.1, where that leaves it positive.
- `falling-recruitment`: as `common`; recruitment falls by 2% a year.

The step of 0.05, the 2% and the weights at age are stand-ins for values that the paper does not print.

The paper found smaller false changes in recruitment with half the range of F. That holds in all 108 cases at
an equal change of F a year over M, the axis of its Figure 7. The study prints the 54 of them whose full range
takes 30 years or fewer. At an equal duration, the half range also rises half as fast, and it holds in 33.

The paper found that falling recruitment shrinks the false changes by at most a third. At 2% a year they
shrink by 8% to 44%.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from jaxassess.data.age import AgeData
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.terms import Term
from jaxassess.engine.types import Named
from jaxassess.models.base import Model
from jaxassess.models.vpa import VPA
from jaxassess.montecarlo.study import OperatingModel, Scenario, Study
from jaxassess.operating.age_structured import project
from jaxassess.studies.lapointe.exhibits import EXHIBITS
from jaxassess.studies.lapointe.stocks import STOCKS

_DURATIONS = range(5, 31, 5)
_M_ERRORS = (-0.5, 0.5)
# The paper gives no figure for these two.
_YEARLY_STEP = 0.05
_RECRUITMENT_DECLINE = 0.02
_SERIES = ("recruits_by_year", "biomass_by_year", "cumulative_f")


class Catches(NamedTuple):
    """What the analyst has: exact catches with an assumed M, and an assumed F on the oldest age."""

    data: AgeData
    oldest_f: Float[Array, " year"]
    years_of_increase: Int[Array, ""]


def _reported(recruits: Any, biomass: Any, f: Any, years_of_increase: Any) -> Named:
    """Equations 12 and 13, and the series behind them, as far as cohorts are complete."""
    years, ages = f.shape
    complete, last = years - ages + 1, years_of_increase - 1
    cumulative = f[np.add.outer(np.arange(complete), np.arange(ages)), np.arange(ages)].sum(1)
    return {
        "recruitment": 100 * (recruits[last] / recruits[0] - 1),
        "biomass": 100 * (biomass[last + ages - 1] / biomass[0] - 1),
        "cumulative_f_range": cumulative[last] - cumulative[0],
        **dict(zip(_SERIES, (recruits[:complete], biomass[:complete], cumulative), strict=True)),
    }


class TrendByVPA(Model):
    """The paper's estimator: an exact VPA, with Rivard's iteration, reporting its changes in abundance."""

    def declare(self, data: Catches) -> dict[str, Parameter]:
        return {}

    def objective(self, params: Named, data: Catches) -> dict[str, Term]:
        return VPA(plus_group=False, oldest_f=data.oldest_f).objective(params, data.data)

    def derived(self, params: Named, data: Catches) -> Named:
        found = VPA(plus_group=False, oldest_f=data.oldest_f).derived(params, data.data)
        return _reported(
            found["recruitment"], found["biomass"], found["fishing_mortality"], data.years_of_increase
        )

    def describe(self, data: Catches) -> dict[str, Quantity]:
        return dict.fromkeys(_SERIES, Quantity(({"year": data.data.years[: 1 - len(data.data.ages)]},)))


def _oldest_f(scenario: Scenario) -> Float[np.ndarray, " year"]:
    """From year 0. Every scenario of a stock runs as long as the longest needs, so all share one shape."""
    years = max(_DURATIONS) + 2 * len(STOCKS[scenario["stock"]].ages) - 2
    return np.interp(np.arange(years + 1), [0, scenario["years"]], [scenario["f_min"], scenario["f_max"]])


def _operating_model(scenario: Scenario) -> OperatingModel:
    stock, oldest_f = STOCKS[scenario["stock"]], _oldest_f(scenario)
    f, ages = np.outer(oldest_f, stock.selection), len(stock.ages)
    decline = _RECRUITMENT_DECLINE * (scenario["scenario"] == "falling-recruitment")
    recruits = 1e6 * (1 - decline) ** np.maximum(np.arange(ages + len(f)) - ages, 0)
    numbers, catch = (table[1 : len(f)] for table in project(recruits, f, stock.m, "baranov"))
    labels: dict[str, Any] = {"years": range(1, len(f)), "ages": stock.ages}
    data = AgeData(catch, stock.m * (1 + scenario["m_error"]), stock_weight=stock.weight, **labels)
    assumed_f = jnp.asarray(oldest_f[1:] * (1 + scenario["terminal_f_error"]))
    truth = _reported(numbers[:, 0], numbers @ stock.weight, f[1:], scenario["years"])
    known = Catches(data, assumed_f, jnp.asarray(scenario["years"])), jax.tree.map(jnp.asarray, truth)
    return jax.tree_util.Partial(_without_chance, known)


def _without_chance(known: tuple[Catches, Named], key: Array) -> tuple[Catches, Named]:
    return known


def _scenario(
    name: str, stock: str, m_error: float, years: int, f_range: tuple[float, float], f_error: float = 0.0
) -> Scenario:
    life, (f_min, f_max) = STOCKS[stock], f_range
    scenario = {"scenario": name, "stock": stock, "m_error": m_error, "years": years}
    scenario |= {"terminal_f_error": f_error, "f_min": f_min, "f_max": f_max}
    first_cohort = _oldest_f(scenario)[1 : len(life.ages) + 1] @ life.selection
    return scenario | {  # what the paper's figures have on their x axes
        "m_times_years": round(life.m * years, 9),
        "cumulative_f_range": round(float(f_max * sum(life.selection) - first_cohort), 9),
        "f_rate_over_m": round((f_max - f_min) / years / life.m, 9),
    }


def _scenarios() -> Iterator[Scenario]:
    for stock, life in STOCKS.items():
        history = life.years_of_increase, (life.f_min, life.f_max)
        yield _scenario("true-m", stock, 0.0, *history)
        for m_error in _M_ERRORS:
            yield _scenario("historical", stock, m_error, *history)
            yield from (_scenario("terminal-f", stock, m_error, *history, f_error) for f_error in (-0.5, 0.5))
        for m_error, years in itertools.product(_M_ERRORS, _DURATIONS):
            yield _scenario("common", stock, m_error, years, (0.1, 1.0))
            yield _scenario("half-range", stock, m_error, years, (0.05, 0.5))
            yield _scenario("fixed-step", stock, m_error, years, (0.1, round(0.1 + _YEARLY_STEP * years, 9)))
            yield _scenario("falling-recruitment", stock, m_error, years, (0.1, 1.0))
            if life.m + (shift := 0.1 * float(np.sign(m_error))) > 0:
                yield _scenario("absolute-m", stock, shift / life.m, years, (0.1, 1.0))


def _is_reported(scenario: Scenario, quantity: str, measure: str) -> bool:
    if quantity in ("recruitment", "biomass"):
        return measure == "spurious_change_pct"
    if quantity == "cumulative_f_range":
        return measure == "truth" and scenario["scenario"] == "true-m"
    drawn = (exhibit for exhibit in EXHIBITS if (exhibit.quantity, exhibit.measure) == (quantity, measure))
    return any(
        all(scenario[column] in values for column, values in exhibit.where.items()) for exhibit in drawn
    )


def _published(row: Mapping[str, Any]) -> float | None:
    return STOCKS[row["stock"]].cumulative_f_range if row["quantity"] == "cumulative_f_range" else None


def _findings(summary: pd.DataFrame) -> list[str]:
    """The regressions of Figures 2 and 3."""
    paper = {
        ("recruitment", -0.5): 0.78,
        ("recruitment", 0.5): 0.81,
        ("biomass", -0.5): 0.86,
        ("biomass", 0.5): 0.88,
    }
    found, historical = [], summary[summary["scenario"] == "historical"].dropna(subset="value")
    for (quantity, m_error), printed in paper.items():
        rows = historical[(historical["quantity"] == quantity) & (historical["m_error"] == m_error)]
        if len(rows) == len(STOCKS):
            r2 = np.corrcoef(rows["m_times_years"], rows["value"])[0, 1] ** 2
            caveat = "; our weights are stand-ins" if quantity == "biomass" else ""
            found.append(
                f"False change in {quantity} at M {m_error:+.0%}, on M x years: r2 {r2:.3f} (the paper: "
                f"{printed}{caveat})."
            )
    return found + _half_range(summary)


def _half_range(summary: pd.DataFrame) -> list[str]:
    """Figure 7 compares the two ranges at an equal change of F a year, so at half the years."""
    rows = summary[summary["quantity"] == "recruitment"].dropna(subset="value")
    half, whole = (rows[rows["scenario"] == name] for name in ("half-range", "common"))
    pairs = half.assign(years=2 * half["years"]).merge(whole, on=["stock", "m_error", "years"])
    smaller = (pairs["value_x"].abs() < pairs["value_y"].abs()).sum()
    return [
        f"At an equal change of F a year, half the range of F gives the smaller false change in recruitment "
        f"in {smaller} of {len(pairs)} cases (the paper: generally)."
    ] * bool(len(pairs))


def study() -> Study:
    return Study(
        name="lapointe",
        scenarios=list(_scenarios()),
        operating_model=_operating_model,
        estimators={"vpa": TrendByVPA()},
        quantities=("recruitment", "biomass", "cumulative_f_range", *_SERIES),
        measures=("spurious_change_pct", "mean", "truth"),
        deterministic=True,
        together="stock",
        is_reported=_is_reported,
        published=_published,
        exhibits=EXHIBITS,
        findings=_findings,
    )
