"""What a simulation study is: scenarios, an operating model, estimators, and what to show."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxassess.engine.model import Model
from jaxassess.engine.types import Data, Named

Scenario = Mapping[str, Any]
OperatingModel = Callable[[PRNGKeyArray], tuple[Data, Named]]  # a pytree: a key gives data and their truth
ByQuantity = Mapping[str, Float[np.ndarray, "replicate ..."]]


class Outcome(NamedTuple):
    """One estimator's fits in one scenario."""

    status: np.ndarray
    estimates: ByQuantity
    se: ByQuantity
    truth: ByQuantity


@dataclass(frozen=True)
class Exhibit:
    """One of a study's tables or figures: a measure along `x`, with a line for each value of `lines`.

    `x` is a scenario column, or a label of the quantity such as "age". Scenario columns set the panels.
    With `printed` decimals it is also shown as a table.
    """

    name: str
    title: str
    quantity: str
    measure: str
    x: str
    rows: str | None = None
    columns: str | None = None
    where: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    reference: float | None = 0.0
    lines: tuple[str, ...] = ("estimator",)
    printed: int | None = None

    def select(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Its rows of a summary, with `x` as a column."""
        name, _, label = (part for _, part in summary["quantity"].str.partition(f".{self.x}_").items())
        keep = (name == self.quantity) & (summary["measure"] == self.measure)
        for column, values in self.where.items():
            keep &= summary[column].isin(values)
        rows = summary[keep]
        return rows if self.x in summary else rows.assign(**{self.x: label[keep].astype(int)})


@dataclass(frozen=True)
class Study:
    """A replicate that fails, or that a screen catches, for any estimator is set aside for all, and counted.

    Scenarios share their random draws unless they differ in one of the `independent` columns. Those with
    the same value in the column `together` must share their shapes, and are fitted as one batch. A
    `deterministic` study has one replicate of each.
    """

    name: str
    scenarios: Sequence[Scenario]
    operating_model: Callable[[Scenario], OperatingModel]
    estimators: Mapping[str, Model]
    quantities: Sequence[str]
    measures: Sequence[str] = ("bias_pct", "median_bias_pct", "sd_pct", "rmse_pct", "coverage_pct")
    replicates: int = 1000
    deterministic: bool = False
    independent: Sequence[str] = ()
    together: str | None = None
    is_reported: Callable[[Scenario, str, str], bool] = lambda scenario, quantity, measure: True
    screens: Mapping[str, Callable[[Outcome], Bool[np.ndarray, " replicate"]]] = field(default_factory=dict)
    published: Callable[[Mapping[str, Any]], float | None] = lambda row: None
    exhibits: Sequence[Exhibit] = ()
    findings: Callable[[pd.DataFrame], list[str]] = lambda summary: []
