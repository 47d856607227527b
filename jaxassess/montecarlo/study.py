"""What a simulation study is: scenarios, an operating model, estimators, and what to show."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError, check_known
from jaxassess.models.base import Model
from jaxassess.montecarlo.measures import MEASURES

_RESERVED = ("estimator", "replicate", "status", "quantity", "measure", "value", "mcse", "n", "published")
Scenario = Mapping[str, Any]
OperatingModel = Callable[[PRNGKeyArray], tuple[Data, Named]]  # a pytree: a key gives data and their truth
ByQuantity = Mapping[str, Float[np.ndarray, "replicate ..."]]


class Outcome(NamedTuple):
    """One estimator's fits in one scenario."""

    status: np.ndarray
    estimates: ByQuantity
    se: ByQuantity
    truth: ByQuantity
    lower: ByQuantity | None = None  # of an estimator's own `limits`
    upper: ByQuantity | None = None
    degrees_of_freedom: np.ndarray | None = None
    on_bound: np.ndarray | None = None  # whether any parameter ended on one


Screen = Callable[[Outcome], Bool[np.ndarray, " replicate"]]
Until = tuple[str, str, float]  # a quantity, a measure, and the Monte Carlo error to reach


@dataclass(frozen=True)
class Estimator:
    """A model, or a function from a scenario to one, with what else a study needs to know of it.

    `start` gives each replicate's starts from its truth. `where` limits it to scenarios with those values.
    `limits(model, batch, params, quantities, keys)` gives lower and upper posterior limits, by quantity.
    """

    model: Model | Callable[[Scenario], Model]
    start: Callable[[Named], Named] | None = None
    where: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    limits: Callable[..., tuple[ByQuantity, ByQuantity]] | None = None

    @classmethod
    def of(cls, given: Any) -> "Estimator":
        return given if isinstance(given, cls) else cls(given)

    def runs_in(self, scenario: Scenario) -> bool:
        return all(scenario[column] in values for column, values in self.where.items())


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

    def titled(self, rows: pd.DataFrame) -> str:
        """Its title, with the element of a series that its `rows` hold."""
        elements = set(rows["quantity"]) - {self.quantity}
        return f"{self.title} ({elements.pop()})" if len(elements) == 1 else self.title

    def select(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Its rows of a summary, with `x` as a column."""
        name, _, label = (part for _, part in summary["quantity"].str.partition(f".{self.x}_").items())
        if self.x in summary and not (name == self.quantity).any():  # of a series, its last element
            last = name[name.str.startswith(f"{self.quantity}.")].tail(1)
            name = name.mask(name.isin(last), self.quantity)
        keep = (name == self.quantity) & (summary["measure"] == self.measure)
        for column, values in self.where.items():
            keep &= summary[column].isin(values)
        rows = summary[keep]
        return rows if self.x in summary else rows.assign(**{self.x: pd.to_numeric(label[keep])})


def _with_plain_values(scenario: Scenario) -> Scenario:
    return {column: v if np.ndim(v) else np.asarray(v).tolist() for column, v in scenario.items()}


@dataclass(frozen=True)
class Study:
    """A replicate that fails or that a screen catches is counted and set aside, if `paired` by all.

    `scenarios` is a list, or a dict of each column's values for their grid. They share their random draws
    unless they differ in one of the `independent` columns. Those with the same value in the column `together`
    must share their shapes and estimators, and are fitted as one batch. `tallies` only count replicates, in %
    if their name ends in _pct. A `deterministic` study has one replicate of each scenario.
    """

    name: str
    scenarios: Any
    operating_model: Callable[[Scenario], OperatingModel]
    estimators: Mapping[str, Model | Callable[[Scenario], Model] | Estimator]
    quantities: Sequence[str]
    measures: Sequence[str] = ("bias_pct", "median_bias_pct", "sd_pct", "rmse_pct", "coverage_pct")
    replicates: int = 1000
    deterministic: bool = False
    independent: Sequence[str] = ()
    together: str | None = None
    is_reported: Callable[[Scenario, str, str], bool] = lambda scenario, quantity, measure: True
    screens: Mapping[str, Screen] = field(default_factory=dict)
    published: Callable[[Mapping[str, Any]], float | None] = lambda row: None
    exhibits: Sequence[Exhibit] = ()
    findings: Callable[[pd.DataFrame], list[str]] = lambda summary: []
    tallies: Mapping[str, Screen] = field(default_factory=dict)
    paired: bool = True
    until: Until | None = None

    def __post_init__(self) -> None:
        scenarios = self.scenarios
        if isinstance(scenarios, Mapping):
            levels = [list(values) if np.ndim(values) else [values] for values in scenarios.values()]
            scenarios = [dict(zip(scenarios, row, strict=True)) for row in itertools.product(*levels)]
        object.__setattr__(self, "scenarios", [*map(_with_plain_values, scenarios)])
        for name in ("scenarios", "estimators", "quantities", "measures"):
            if not getattr(self, name) or isinstance(getattr(self, name), str):
                raise InputError(f"a study needs one or more {name}, in a list or a dict.")
        self._check_columns()
        if self.until is not None and not (
            len(self.until) == 3 and isinstance(self.until[2], int | float) and self.until[2] > 0
        ):
            raise InputError('until is a quantity, a measure and a positive error: ("ssb", "bias_pct", 0.5)')
        check_known("measure", (*self.measures, *(self.until or ())[1:2]), MEASURES)

    def _check_columns(self) -> None:
        columns = list(self.scenarios[0])
        for scenario in self.scenarios:
            plain = all(isinstance(value, str | int | float) for value in scenario.values())
            if set(scenario) != set(columns):
                raise InputError(
                    f"scenario {scenario} has other keys than the first, {columns}. Give them all the same."
                )
            if not plain:
                raise InputError(f"scenario {scenario} must give a number or a word for each of {columns}.")
        if len({frozenset(scenario.items()) for scenario in self.scenarios}) < len(self.scenarios):
            raise InputError("two scenarios are the same. Keep one, or add a column that tells them apart.")
        for column in set(columns) & set(_RESERVED):
            raise InputError(
                f"'{column}' names a column of the results. Give the scenarios' column another name."
            )
        limited = [column for given in self.estimators.values() for column in Estimator.of(given).where]
        check_known("column", (*self.independent, *filter(None, [self.together]), *limited), columns)

    def estimators_of(self, scenario: Scenario) -> dict[str, Estimator]:
        """Those that run in it, each with its model."""
        found = {}
        for name, given in self.estimators.items():
            if (estimator := Estimator.of(given)).runs_in(scenario):
                model = estimator.model
                if isinstance(model, FunctionType | partial):
                    model = model(scenario)
                if not isinstance(model, Model):
                    raise InputError(f"estimator '{name}' is {model!r:.60}. Give a model, such as ja.SPA().")
                found[name] = replace(estimator, model=model)
        return found
