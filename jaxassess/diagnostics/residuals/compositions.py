"""One-step-ahead residuals of proportions at age or length (Trijoulet et al. 2023).

A sample's proportions add up to 1, so their Pearson residuals are neither independent nor normal. Here each
class is judged given those before it. Under the model the results are independent and standard normal.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from jaxassess.diagnostics.tables import rows_by_label, tidy
from jaxassess.engine.arrays import on_host
from jaxassess.engine.protocol import has
from jaxassess.engine.solver.drive import on_prepared
from jaxassess.engine.types import Data, Named
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Composes
from jaxassess.models.records import Proportions

Grid = Float[np.ndarray, "sample kind"]
COLUMNS = ("observed", "predicted", "size", "residual")
_LEAST_CHANCE = 1e-15


@on_prepared
def _proportions(model: Model, params: Named, data: Data) -> Any:
    return model.composition_samples(params, model.prepare(data))


def _later(values: Grid) -> Grid:
    """The sum over the classes after each."""
    return np.column_stack([np.cumsum(values[:, :0:-1], 1)[:, ::-1], np.zeros(len(values))])


def one_step_ahead(sample: Proportions, random: np.random.Generator) -> Grid:
    """Counts are rounded, and their quantiles randomised. A class that the earlier ones settle has none."""
    from scipy import stats

    if sample.normal is not None:
        return np.asarray(sample.normal)
    counted = np.asarray(sample.counted)
    observed, expected = (np.where(counted, table, 0.0) for table in (sample.observed, sample.expected))
    if sample.size is not None:
        observed = np.round(observed * np.asarray(sample.size)[:, None])
    if sample.concentration is not None:
        expected = expected * np.asarray(sample.concentration)[:, None]
    left, rest = observed + _later(observed), _later(expected)
    known = counted & (left > 0) & (rest > 0) & (expected > 0)
    x, n, own, others = (table[known] for table in (observed, left, expected, rest))
    if sample.size is None:
        below = stats.beta.cdf(x / n, own, others)
    else:
        binomial = sample.concentration is None
        law = stats.binom(n, own / (own + others)) if binomial else stats.betabinom(n, own, others)
        below = law.cdf(x - 1) + random.random(len(x)) * law.pmf(x)
    residuals = np.full(known.shape, np.nan)
    residuals[known] = ndtri(np.clip(below, _LEAST_CHANCE, 1 - _LEAST_CHANCE))
    return residuals


def proportions_table(model: Model, params: Named, data: Data, seed: int) -> pd.DataFrame:
    """A row for each class of each sample. `size` is that of a multinomial sample with the same variance."""
    found = on_host(_proportions(model.specialised(data), params, data)) if has(model, Composes) else {}
    rows, random = [], np.random.default_rng(seed)
    for fleet, one in sorted(found.items()):
        size = np.broadcast_to(one.effective_size[:, None], one.counted.shape)
        residual = one_step_ahead(one, random)
        cells = rows_by_label(
            one.labels, observed=one.observed, predicted=one.expected, size=size, residual=residual
        )
        rows += [{"fleet": fleet, **cell} for cell in itertools.compress(cells, one.counted.ravel())]
    return tidy(rows, COLUMNS)


def tables(proportions: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For an assessment's section on residuals."""
    if proportions.empty:
        return {}
    spread = proportions.groupby("fleet")["residual"].agg(n="count", mean="mean", sd="std").reset_index()
    return {"one_step_ahead": proportions.dropna(subset="residual"), "one_step_ahead_spread": spread}
