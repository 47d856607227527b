"""Work on data that may be a batch of replicates."""

from typing import Any

import numpy as np

from jaxassess.engine.arrays import xp
from jaxassess.errors import InputError


def differing(what: str) -> InputError:
    return InputError(
        f"the data sets of this batch differ in {what}, so no one model suits them all. Give a list of "
        "models, such as each one's fit.model, or one fit.model for all."
    )


def first_replicate(table: Any) -> np.ndarray:
    return np.asarray(table)[(0,) * (np.ndim(table) - 2)]


def blank_after(last: int, table: Any, years: range, blank: float = np.nan) -> Any:
    return None if table is None else xp.where(np.array(years)[:, None] > last, blank, table)
