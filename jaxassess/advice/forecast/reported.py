"""The reported catch, from which a change in catch is measured."""

import numpy as np
import pandas as pd

from jaxassess.advice.options import Options
from jaxassess.advice.stock import StockDraws, amount
from jaxassess.dynamics.life import Life


def past_catches(life: Life) -> pd.DataFrame | None:
    """As reported. The model's own catch stands in for a year whose reports have gaps."""
    if life.catch is None:
        return None
    catch, fitted = np.asarray(life.catch[0]), None if life.fitted_catch is None else life.fitted_catch[0]
    table = pd.DataFrame({"year": life.years, "catch": catch})
    if fitted is not None:
        gaps = np.isnan(catch)
        table = table.assign(catch=np.where(gaps, fitted, catch), fitted=fitted, from_model=gaps)
    if life.landings is not None:
        table = table.assign(landings=life.landings[0], discards=np.maximum(catch - life.landings[0], 0))
    return table


def last_catch(stock: StockDraws, options: Options) -> float:
    """The current year's where it is given, and otherwise the last reported."""
    if options.current_catch is not None:
        return options.current_catch
    return np.nan if (past := past_catches(stock.life)) is None else float(past["catch"].iloc[-1])


def warnings(stock: StockDraws, options: Options, advised: float, removed: float) -> list[str]:
    """`removed` is what the `advised` catch takes from the stock."""
    life, past, found = stock.life, past_catches(stock.life), []
    if options.current_catch is None and past is not None and past.iloc[-1].get("from_model", False):
        found.append(
            f"The reported catch of {life.years[-1]} has gaps, so the model's own, "
            f"{amount(past['catch'].iloc[-1])}, stands in for it in the change and in 'the same catch'."
        )
    if life.catch_scaling is not None and not np.allclose(life.catch_scaling[0], 1):
        found.append(
            f"The fit scales the reported catch of {life.years[-1]}, and that scaling is taken to go on. "
            f"Every catch here is on the scale of the reports: {amount(advised)} means removals of "
            f"{amount(removed)}."
        )
    return found
