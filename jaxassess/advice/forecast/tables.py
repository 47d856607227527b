"""The forecast's tables. Estimates are medians of the central paths; limits and risks come from the draws."""

from typing import Any

import numpy as np
import pandas as pd

from jaxassess.advice import biology
from jaxassess.advice.forecast.biology import parts_of_f
from jaxassess.advice.forecast.catch_options import AT_RISK, FishingPlan, Planner, monte_carlo_error
from jaxassess.advice.forecast.future import Future
from jaxassess.advice.forecast.reported import last_catch, past_catches
from jaxassess.advice.options import Options
from jaxassess.advice.stock import ByDraw, ByYear, StockDraws
from jaxassess.advice.year import Path


def limits(values: ByYear | ByDraw, options: Options) -> dict[str, Any]:
    ends = np.quantile(values, [0.025, 0.975], 0)
    return dict(zip(("lower", "upper"), ends * np.nan if options.deterministic else ends, strict=True))


def falls_short(catch: ByYear | ByDraw, wanted: Any) -> np.ndarray:
    return catch < wanted * (1 - 1e-6)


def medians(future: Future, path: Path) -> dict[str, np.ndarray]:
    """By year. The catch is split by the mean landed share, since medians would not add up."""
    found = {name: future.median(values).mean(0) for name, values in _named(future.stock, path).items()}
    if future.stock.landed is not None:
        share = path.landings.sum(0) / np.maximum(path.catch.sum(0), 1e-300)
        found |= {"landings": share * found["catch"], "discards": np.maximum(1 - share, 0) * found["catch"]}
    return found


def _named(stock: StockDraws, path: Path) -> dict[str, np.ndarray]:
    recruits = {"recruitment": path.recruitment} if stock.life.own_step is None else {}
    return {stock.life.ssb_name: path.ssb, stock.life.f_name: path.f, **recruits, "catch": path.catch}


def _change_pct(value: Any, base: Any) -> Any:
    return round(100 * np.mean(value / base - 1), 6) + 0.0 if np.all(base > 0) else np.nan


def _landed_share_of_f(stock: StockDraws, options: Options) -> float | None:
    life = stock.life
    if life.landed_numbers is None or life.f_weights is None or life.fleets:
        return None
    shares = biology.on_grid(life, life.landed_numbers)[0, -options.recent_years :]
    landed = np.nansum(shares, 0) / np.maximum(np.isfinite(shares).sum(0), 1)
    return float(np.average(landed, weights=stock.selectivity[0] * life.f_weights[0]))


def option(planner: Planner, name: str, plan: FishingPlan) -> dict[str, Any]:
    """The catch and `ssb` are those of the advice year, and `ssb_after` that of the year after."""
    central, options, life = planner.central, planner.options, planner.basis.stock.life
    path, drawn = central.under(plan.central, 2), planner.drawn.under(plan.drawn, 2)
    middle, ssb = medians(central, path), central.median(path.ssb)
    f, catch = middle[life.f_name][1], middle["catch"][1]
    error = np.nan if name == AT_RISK else monte_carlo_error(central.median(path.catch[:, 1]))
    row = {"option": name, "year": life.years.stop + 1, "f": f, "catch": catch}
    row |= {f"catch_{end}": value for end, value in limits(drawn.catch[:, 1], options).items()}
    row |= {part: middle[part][1] for part in ("landings", "discards") if part in middle}
    row |= {
        "ssb_after": middle[life.ssb_name][2],
        "ssb_change_pct": _change_pct(ssb[:, 2], ssb[:, 1]),
        "below_blim": np.nan if options.deterministic else (drawn.ssb[:, 2] < planner.drawn.limit).mean(),
        "catch_change_pct": _change_pct(catch, last_catch(planner.basis.stock, options)),
        "short": falls_short(drawn.catch[:, 1], plan.quota).mean(),
        "catch_mcse": error,
        "ssb": middle[life.ssb_name][1],
    }
    bases = {"advice_change_pct": options.previous_advice, "tac_change_pct": options.tac}
    row |= {column: _change_pct(catch, base) for column, base in bases.items() if base is not None}
    if (share := _landed_share_of_f(central.stock, options)) is not None:
        row |= {"f_landings": share * f, "f_discards": max(1 - share, 0) * f}
    return row


def by_fleet(future: Future, name: str, path: Path, year: int) -> pd.DataFrame:
    """Of one year of an option. The median F and catch are split by the fleets' mean shares."""
    stock, middle = future.in_year(year), medians(future, path)
    fished = stock.fished(path.numbers[:, year], path.f[:, year])
    f = (np.array(fished.efforts) * parts_of_f(stock)).sum(1)
    catch, landings = np.sum(fished.catch, 1), np.sum(fished.landings, 1)
    scale = middle["catch"][year] / max(catch.sum(), 1e-300)
    columns = {"f": f / max(f.sum(), 1e-300) * middle[stock.life.f_name][year], "catch": scale * catch}
    if stock.landed is not None:
        columns |= {"landings": scale * landings, "discards": scale * np.maximum(catch - landings, 0)}
    names = [fleet.name for fleet in stock.life.fleets]
    return pd.DataFrame({"option": name, "year": stock.life.years.stop + year, "fleet": names, **columns})


def series(planner: Planner, central: Path, drawn: Path, years: np.ndarray) -> pd.DataFrame:
    """The fit's own history, and then the projection."""
    stock, options = planner.basis.stock, planner.options
    life = stock.life
    paths = _named(stock, drawn) | {"landings": drawn.landings, "discards": drawn.catch - drawn.landings}
    past = {life.ssb_name: stock.ssb, life.f_name: stock.f, "recruitment": np.asarray(life.recruits)}
    if (catches := past_catches(life)) is not None:
        past["catch"] = np.broadcast_to(catches["catch"].to_numpy(), stock.f.shape)
    parts = []
    for name, middle in medians(planner.central, central).items():
        if name in past:
            fitted = {"estimate": past[name][0], **limits(past[name][stock.draws], options)}
            parts.append(pd.DataFrame({"name": name, "year": life.years, "projected": False, **fitted}))
        later = {"estimate": middle, **limits(paths[name], options)}
        parts.append(pd.DataFrame({"name": name, "year": years, "projected": True, **later}))
    return pd.concat(parts, ignore_index=True)


def _changes_from(stock: StockDraws, options: Options) -> pd.DataFrame:
    year = stock.life.years.stop
    rows = [("tac", year, options.tac), ("previous_advice", year, options.previous_advice)]
    rows.append(("catch", year - (options.current_catch is None), last_catch(stock, options)))
    return pd.DataFrame(rows, columns=["name", "year", "value"]).dropna().reset_index(drop=True)


def details(planner: Planner, central: Path, drawn: Path, years: np.ndarray) -> dict[str, pd.DataFrame]:
    stock, (paths, _, kinds) = planner.basis.stock, drawn.numbers.shape

    def long(labels: dict[str, Any], columns: dict[str, Any]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()

    kind = {"class": range(1, kinds + 1)} if stock.life.ages is None else {"age": stock.life.ages}
    middle = planner.central.median(central.numbers).mean(0)
    numbers = {"estimate": middle, **limits(drawn.numbers, planner.options)}
    inputs = {name: getattr(planner.central.stock, name) for name in ("selectivity", *biology.NAMES)}
    inputs["f_weight"] = stock.life.f_weights
    tables = {
        "inputs": long(kind, {name: values[0] for name, values in inputs.items() if values is not None}),
        "changes_from": _changes_from(stock, planner.options),
        "numbers": long({"year": years, **kind}, numbers),
        "paths": long({"path": range(paths), "year": years}, _named(stock, drawn)),
    }
    return tables if (past := past_catches(stock.life)) is None else tables | {"past": past}
