"""Fits to the data as they stood some years ago, which the retrospective and the hindcast share.

Peel *k* is the fit to the data as they stood *k* years ago. A survey that now runs a year past the catches
still does; every other stops with them, or earlier by its `delay`. Settings by year are cut too. Tags are all
kept. The message, and the column `without` of `runs`, name any peel that has no values from a survey.

Mohn's rho is the mean, over the peels that converged, of (peel − full fit) / full fit in each peel's last
year. Its range by chance is the middle 95% of rho over replicates simulated from the fit and peeled in the
same way. A range that reaches below −0.5 or above 1 would hide a twofold error, so the peels then cannot
tell. Rho is also set against the usual limits for long-lived stocks, −0.15 to 0.20. `flagged` marks a rho
outside either. `estimates` gains `mohns_rho_ssb`, `mohns_rho_fbar` and `mohns_rho_recruitment`.

Peels share one compilation, with these exceptions, which compile once a peel: VPA, BackCalculation, and SPA
with a `plus_ratio` that varies by year, with settings for `oldest_numbers`, or with `recruitment_years` whose
mean enters the objective.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
import pandas as pd

from jaxassess.diagnostics.refit import Refitter, status_of
from jaxassess.diagnostics.tables import forecast_table
from jaxassess.engine.batch.replicates import repeated, rows_of
from jaxassess.engine.compile.fingerprint import is_library
from jaxassess.engine.solution import Solution
from jaxassess.engine.types import Data
from jaxassess.errors import InputError, NotApplicable
from jaxassess.models.records import Peel

_MORE_THAN_YEARS = 512


@dataclass(frozen=True, eq=False)
class Peeled:
    """One peel of the real data, and its fit."""

    years: int
    peel: Peel
    refitter: Refitter
    data: Data
    solution: Solution

    def relabelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(year=table["year"] - self.peel.shift) if "year" in table else table

    def forecast_from(self, data: Data) -> pd.DataFrame:
        return forecast_table(self.peel.model.specialised(self.data), self.solution.params, data)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """Its predictions, beside the observations that it has."""
        return self.relabelled(self.forecast_from(self.data))


def _peel(fit: Refitter, years: int) -> Peel | None:
    try:
        return fit.model.peel(fit.data, years)
    except NotApplicable:
        raise
    except InputError:
        return None


def check_peels(fit: Refitter) -> None:
    if (peel := _peel(fit, 1)) and not is_library(type(fit.model)):
        cut = peel.cut(repeated(fit.data, _MORE_THAN_YEARS))
        if any(np.shape(leaf)[:1] != (_MORE_THAN_YEARS,) for leaf in jax.tree.leaves(cut)):
            raise InputError(
                f"{type(fit.model).__name__}: the cut of peel changed the first axis, which counts the "
                "replicates. Cut the years on the second, as in values[:, :-years]."
            )
    if not all("year" in one.labels()[0] for one in fit.labels(fit.solution).values()) or not fit.names:
        raise NotApplicable("the model gives no size of the stock or F by year. Label them in its describe.")


def fit_peels(fit: Refitter, peels: int) -> list[Peeled | None]:
    """None for a peel that leaves too few data for a fit."""

    def one(years: int) -> Peeled | None:
        if (peel := _peel(fit, years)) is not None:
            with suppress(InputError):
                data = rows_of(peel.cut(repeated(fit.data, 1)), 0)
                refitter = fit.under(peel.model, data)
                return Peeled(years, peel, refitter, data, refitter.best(data))
        return None

    return [one(years) for years in range(1, peels + 1)]


def statuses(peeled: list[Peeled | None]) -> list[str]:
    return ["too_few_data" if one is None else status_of(one.solution) for one in peeled]
