"""The stock in each year of a forecast: its biology, its selectivity and its fleets."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.advice import biology
from jaxassess.advice.options import Options
from jaxassess.advice.stock import ByClass, StockDraws, mean_stock
from jaxassess.data.select import positions, within
from jaxassess.dynamics.allocation import Allocation
from jaxassess.dynamics.life import FleetLife, Life
from jaxassess.dynamics.step import StepFleet
from jaxassess.engine.arrays import namespace
from jaxassess.errors import InputError, spans, unknown

_OF_A_FLEET = ("fishing", "catch_weight", "landed", "f_before_spawning", "next_fishing", "later_catch_weight")
_LATER = ("m", "spawning_weight", "catch_weight")
_ROUNDING = 0.002  # in a sum of shares


def selectivity_years(life: Life, options: Options) -> range | None:
    """They may end with the year after the last catch, where its F is estimated."""
    name, chosen = "forecast_selectivity_years", options.forecast_selectivity_years
    years = range(life.years.start, life.years.stop + (life.next_f is not None))
    if not isinstance(chosen, int):
        return None if chosen is None else within(name, chosen, years)
    if chosen > len(years):
        raise InputError(f"setting {name} is {chosen}. Give at most {len(years)} years, or [first, last].")
    return years[-chosen:]


def has_one_pattern(life: Life) -> bool:
    """Of F over the classes, in every year with fishing."""
    fishing = life.fishing[0][life.f[0] > 0]
    patterns = fishing / fishing.sum(1, keepdims=True)
    return life.next_f is None and not life.fleets and np.allclose(patterns, patterns[-1], 1e-9, 1e-12)


def _selectivity(life: Life, years: range) -> ByClass:
    """The mean F by class of these years, for a mean F of 1."""
    xp, fishing, f = namespace(life), life.fishing, life.f
    if life.next_f is not None:
        fishing = xp.concatenate([fishing, life.next_fishing[:, None]], 1)  # type: ignore[index]
        f = xp.column_stack([f, life.next_f])
    rows = positions(years, range(life.years.start, life.years.stop + 1))
    return fishing[:, rows].mean(1) / f[:, rows].mean(1, keepdims=True)


def later_biology(life: Life | FleetLife) -> dict[str, Any]:
    """The tables that the model estimates for the years to come."""
    return {name: table for name in _LATER if (table := getattr(life, f"later_{name}", None)) is not None}


def with_biology_of(stock: StockDraws, year: int) -> StockDraws:
    """With whatever is known or estimated of that year's biology. Year 0 is the one after the last catch."""
    later = {
        name: table[:, min(year, table.shape[1] - 1)] for name, table in later_biology(stock.life).items()
    }
    return (stock if year else stock.in_current_year()).with_known(**later)


def _of_fleet(stock: StockDraws, fleet: FleetLife, options: Options) -> StockDraws:
    """The stock as that fleet alone fishes it."""
    life = replace(stock.life, **{name: getattr(fleet, name) for name in _OF_A_FLEET})
    return mean_stock(life, life.years[-options.recent_years :], stock.traced_from)


def stocks_by_year(stock: StockDraws, options: Options) -> list[StockDraws]:
    """From the year after the last catch. The last goes on."""
    stocks = [stock, *(_of_fleet(stock, fleet, options) for fleet in stock.life.fleets)]
    if years := selectivity_years(stock.life, options):
        stocks = [replace(one, selectivity=_selectivity(one.life, years)) for one in stocks]
    known = max([2, *(table.shape[1] for one in stocks for table in later_biology(one.life).values())])
    by_year = []
    for year in range(min(known, options.horizon + 1)):
        whole, *own = (with_biology_of(one, year).as_reported() for one in stocks)
        fleets = tuple(
            StepFleet(one.selectivity, one.catch_weight, one.landed, one.f_before_spawning) for one in own
        )
        whole = replace(whole, fleets=fleets)
        by_year.append(replace(whole, allocation=_allocation(whole, options)) if year else whole)
    return by_year


def parts_of_f(stock: StockDraws) -> Any:
    """Each fleet's part of the total F at the present effort, by fleet and path."""
    xp, weights = namespace(stock.life), stock.life.f_weights
    parts = xp.stack(
        [(fleet.selectivity * (1.0 if weights is None else weights)).sum(1) for fleet in stock.fleets]
    )
    return parts / parts.sum(0, keepdims=True)


def _allocation(stock: StockDraws, options: Options) -> Allocation | None:
    if not (given := options.fleet_shares or options.fleet_f):
        return None
    values: Any = np.array([[given.get(fleet.name, np.nan)] for fleet in stock.life.fleets], float)
    if options.fleet_f:
        return Allocation(parts_of_f(stock), fixed_f=values)
    whole = np.nansum(values) > 1 or not np.isnan(values).any()
    return Allocation(parts_of_f(stock), shares=values / np.nansum(values) if whole else values)


def given_f(life: Life, options: Options) -> float | None:
    """The total, where every fleet's F is given."""
    every = options.fleet_f and len(options.fleet_f) == len(life.fleets)
    return sum(options.fleet_f.values()) if every and options.fleet_f else None


def check(stock: StockDraws, options: Options) -> None:
    """Refuse a selectivity or an allocation that this fishery cannot have."""
    life = stock.life
    if years := selectivity_years(life, options):
        with np.errstate(all="ignore"):
            if not np.isfinite(_selectivity(life, years)[0]).all():
                raise InputError(
                    f"setting forecast_selectivity_years: F is 0 or unknown in {spans(years)}. Give others."
                )
    for fleet in life.fleets:
        biology.check(_of_fleet(stock, fleet, options).life, life.years[-options.recent_years :])
    name = "fleet_f" if options.fleet_f else "fleet_shares"
    if not (given := getattr(options, name)):
        return
    if not life.fleets:
        raise InputError(
            f"setting {name} is for a fit with several catch fleets, and this has one. Leave it out."
        )
    names, year = [fleet.name for fleet in life.fleets], stocks_by_year(stock, options)[0]
    fishing = {one: fleet.selectivity[0].any() for one, fleet in zip(names, year.fleets, strict=True)}
    for fleet, value in given.items():
        if fleet not in names:
            raise InputError(f"setting {name}: {unknown('fleet', fleet, names)}")
        if value and not fishing[fleet]:
            raise InputError(
                f"setting {name}: '{fleet}' did not fish in the last years, so it has no selectivity. Choose "
                "other years with forecast_selectivity_years."
            )
        if value and options.fleet_f and not parts_of_f(year)[names.index(fleet), 0] > 0:
            raise InputError(
                f"setting fleet_f: '{fleet}' fishes none of the ages of {life.f_name}. Use fleet_shares."
            )
    total, others = sum(given.values()), any(fishing[one] for one in names if one not in given)
    if options.fleet_shares and (total > 1 + _ROUNDING or (total < 1 - _ROUNDING and not others)):
        raise InputError(
            f"setting fleet_shares adds up to {total:g}. Give shares that add up to 1, or leave out a fleet "
            "that takes the rest."
        )
    if not total and not others:
        raise InputError("setting fleet_f closes every fleet. Give f = 0 instead.")
