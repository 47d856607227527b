"""What a retrospective pattern means for the advice."""

import numpy as np

from jaxassess.advice.stock import StockDraws, rho_adjusted
from jaxassess.diagnostics.section import Section
from jaxassess.errors import NotApplicable


def with_rho(stock: StockDraws, retrospective: Section | None, adjust: bool) -> tuple[StockDraws, str]:
    """The stock, adjusted if that is asked for, and a sentence on an adjustment or on a flagged rho."""
    life, table = stock.life, None if retrospective is None else retrospective.tables.get("rho")
    rho = {} if table is None else dict(zip(table["name"], table["rho"], strict=True))
    of_ssb, of_f = rho.get(life.ssb_name, np.nan), rho.get(life.f_name, rho.get("fbar", np.nan))
    if adjust:
        if not (of_ssb > -1 and of_f > -1):
            raise NotApplicable(
                "rho_adjust needs Mohn's rho, and the retrospective gave none. Run it, or leave this out."
            )
        return rho_adjusted(stock, of_ssb, of_f), (
            f"For Mohn's rho, the last stock is divided by {1 + of_ssb:.2f} and the last F by {1 + of_f:.2f}."
        )
    if table is None or not np.isfinite(of_ssb):
        return stock, ""
    flagged = table["name"][table["flagged" if "flagged" in table else "outside"]]
    if not {life.ssb_name, life.f_name, "fbar"} & set(flagged):
        return stock, ""
    return stock, (
        f"Mohn's rho is flagged ({of_ssb:.2f} for the stock, {of_f:.2f} for F): if the pattern goes on, the "
        f"stock is {1 / (1 + of_ssb):.2f} times its estimate and these risks are too "
        f"{'low' if of_ssb > 0 else 'high'}. Set rho_adjust to allow for it."
    )
