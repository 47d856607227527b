"""What a forecast assumes, in sentences and as the advice sheet's table."""

import numpy as np
import pandas as pd

from jaxassess.advice.forecast.biology import has_one_pattern, later_biology, selectivity_years
from jaxassess.advice.forecast.catch_options import Planner
from jaxassess.advice.options import Options
from jaxassess.advice.stock import amount, fished_years
from jaxassess.dynamics.life import Life
from jaxassess.errors import spans


def _pattern(life: Life, options: Options) -> str:
    last = range(life.years.stop, life.years.stop + 1)
    usual = fished_years(life, life.years[-options.recent_years :]) if life.next_f is None else last
    years = life.years[-1:] if has_one_pattern(life) else selectivity_years(life, options) or usual
    return f"{'the mean' if len(years) > 1 else 'that'} of {spans(years)}"


def intermediate_year(planner: Planner, middle: dict[str, np.ndarray]) -> pd.DataFrame:
    """`middle` has the medians by year under the first option."""
    options, stock = planner.options, planner.basis.stock
    life, year = stock.life, stock.life.years.stop
    f = f"Status quo: the F of {year - 1}." if life.next_f is None else "As estimated by the assessment."
    f = "As given." if options.current_f is not None else f
    f = "The F that takes the given catch." if options.current_catch is not None else f
    if life.own_step is None:
        f += f" Selectivity is {_pattern(life, options)}."
    late = np.any(stock.f_before_spawning[0]) or np.any(stock.m_before_spawning[0])
    when = "at spawning, under the first option" if late else "for the start of the year"
    split = f"The forecast catch, split by the landed shares of {spans(life.years[-options.recent_years :])}."
    seen, recruits = np.isfinite(stock.next_recruits[0]), planner.central.recruits.words
    rows = [
        (life.f_name, 0, f),
        ("catch", 0, "Forecast at that F." if options.current_catch is None else "As given."),
        ("landings", 0, split),
        ("discards", 0, split),
        (life.ssb_name, 1, f"Forecast {when}."),
        ("recruitment", 0, "As estimated by the assessment." if seen else recruits),
        ("recruitment", 1, recruits),
    ]
    return pd.DataFrame(
        {"name": name, "year": year + ahead, "estimate": middle[name][ahead], "basis": basis}
        for name, ahead, basis in rows
        if name in middle
    )


def sentences(planner: Planner, middle: dict[str, np.ndarray], source: str) -> list[str]:
    options, stock, life = planner.options, planner.basis.stock, planner.basis.stock.life
    given = "F" if options.current_f is not None else "catch" if options.current_catch is not None else ""
    current = f"F stays that of {life.years[-1]}" if life.next_f is None else "F is as estimated"
    current = f"the {given} is as given" if given else current
    by_f = "is turned into a quota too" if options.rule == "ices" else "is met exactly in every path"
    catch, median = middle["catch"][0], "" if options.deterministic else "median "
    lines = [
        f"In {life.years.stop}, {current}: the {median}F is {middle[life.f_name][0]:.3g}, and the "
        f"{median}catch {amount(catch)}.",
        f"{_paths(planner, source)} {planner.central.recruits.words}",
        "The hockey-stick rule fishes at the target F, reduced in proportion when the stock is below "
        "Btrigger. It sees each path's true stock.",
        "The ICES rule applies that F to the estimated stock and sets a quota, so its risk includes the "
        f"estimate's error. It advises less, or nothing, to keep the stock at Blim. Another F {by_f}.",
    ]
    if options.current_catch is None and catch > (options.tac or np.inf):
        lines.insert(
            1,
            f"That catch is above the TAC, {amount(options.tac or 0)}. To take the TAC, give current_catch.",
        )
    if life.own_step is None:
        estimated = bool(later_biology(life)) or any(map(later_biology, life.fleets))
        own = ", except where the model estimates them for the years to come" * estimated
        lines.append(
            f"Selectivity is {_pattern(life, options)}. Weights, maturity and M are the means of "
            f"{spans(life.years[-options.recent_years :])}{own}."
        )
    if options.forecast_selectivity_years and has_one_pattern(life):
        lines.append(
            "This model gives the forecast one selectivity, so forecast_selectivity_years has no effect."
        )
    if life.fleets:
        lines.append(_of_fleets(options))
    if np.any(stock.f_before_spawning[0]):
        lines.append(
            "Some fishing comes before spawning, so each year's SSB depends on that year's F. An option's "
            f"F goes on in {life.years.stop + 2}."
        )
    return [*lines, "Weights are in the units of the data's numbers times its weights."]


def _paths(planner: Planner, source: str) -> str:
    central, drawn = planner.central, planner.drawn
    if planner.options.deterministic:
        return (
            "The forecast is deterministic: one path from the estimates, with no process error, and so no "
            "risks."
        )
    draws = f"the draws ({source})" if len(planner.basis.stock) > 1 else "the estimates"
    return (
        f"The medians are of {len(central.rows):,} paths from "
        f"{draws if central.rows.any() else 'the estimates'}. The intervals and risks are of "
        f"{len(drawn.rows):,} paths from {draws}."
    )


def _of_fleets(options: Options) -> str:
    if not (given := options.fleet_shares or options.fleet_f):
        return "The fleets keep their present ratios of effort."
    values = ", ".join(f"'{name}' {value:g}" for name, value in given.items())
    what = "shares of the catch" if options.fleet_shares else "Fs, as far as an option's total F allows"
    return (
        f"From the advice year on, these fleets have given {what}: {values}. Any others keep their ratios "
        "of effort."
    )
