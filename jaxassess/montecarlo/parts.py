"""A block of fits as a table, with a row for each estimator, scenario and replicate."""

import json
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxassess.engine.labels import Quantity
from jaxassess.engine.solution import STATUS_NAMES
from jaxassess.engine.types import Data
from jaxassess.errors import InputError
from jaxassess.models.base import Model
from jaxassess.montecarlo.study import Estimator, Outcome, Screen
from jaxassess.montecarlo.trials import Group, fit_block
from jaxassess.montecarlo.years import on_shared_years, years_of

KINDS = {"estimates": "estimate", "se": "se", "truth": "truth", "lower": "lower", "upper": "upper"}
ON_BOUND = "on_bound"


class Element(NamedTuple):
    name: str  # such as survivors.age_3
    quantity: str
    positive: bool


def elements_of(schema: pa.Schema) -> list[Element]:
    return [Element(*row) for row in json.loads(schema.metadata[b"elements"])]


def _described(estimator: Estimator, example: Data) -> Mapping[str, Quantity]:
    assert isinstance(estimator.model, Model)
    return estimator.model.describe(example)


def _labelled(
    group: Group, outcomes: dict[str, Outcome], example: Data
) -> tuple[dict[str, Outcome], dict[str, Quantity]]:
    """Each quantity's labels. A true series has the data's years, unless its operating model labels it."""
    first, truth = next(iter(group.estimators.values())), next(iter(outcomes.values())).truth
    labels: dict[str, Quantity | None] = dict(_described(first, example))
    unlike = [
        name
        for name in group.quantities
        if any(outcome.estimates[name].shape != truth[name].shape for outcome in outcomes.values())
    ]
    if unlike:
        described = {key: _described(estimator, example) for key, estimator in group.estimators.items()}
        true: dict[str, Quantity] = getattr(group.operating_models[0], "true_labels", dict)()
        for name in unlike:
            own = {key: table.get(name) for key, table in described.items()}
            true_years = years_of(true.get(name)) or list(getattr(example, "years", ()))
            outcomes, labels[name] = on_shared_years(name, outcomes, own, true_years)
    return outcomes, {
        name: labels.get(name) or Quantity.unlabelled(truth[name].shape[1:]) for name in group.quantities
    }


def fit_part(group: Group, checks: Mapping[str, Screen], numbers: range) -> pa.Table:
    fitted = fit_block(group.sources(), group.estimators, group.quantities, numbers, group.planned)
    outcomes, labels = _labelled(group, *fitted)

    def joined(values: Callable[[Outcome], np.ndarray]) -> np.ndarray:
        return np.concatenate([values(outcome) for outcome in outcomes.values()])

    rows, shape = len(group.scenarios) * len(numbers), (len(outcomes), len(group.scenarios), len(numbers))
    estimator, scenario, replicate = np.indices(shape).reshape(3, -1)
    columns = {
        "estimator": pa.DictionaryArray.from_arrays(estimator, list(outcomes)),
        **{key: pa.array([one[key] for one in group.scenarios]).take(scenario) for key in group.scenarios[0]},
        "replicate": numbers.start + replicate,
        "status": pa.DictionaryArray.from_arrays(joined(lambda outcome: outcome.status), list(STATUS_NAMES)),
        "degrees_of_freedom": joined(lambda outcome: np.asarray(outcome.degrees_of_freedom)),
        ON_BOUND: joined(lambda outcome: np.asarray(outcome.on_bound)),
        **{f"flag:{name}": joined(check).astype(bool) for name, check in checks.items()},
    }
    elements = []
    for quantity, described_as in labels.items():
        names = described_as.element_names(quantity)
        elements += [Element(name, quantity, bool(described_as.positive)) for name in names]
        for field, kind in KINDS.items():
            tables = [getattr(outcome, field) for outcome in outcomes.values()]
            if any(tables):
                values = np.empty((len(names), rows * len(tables)))
                for i, table in enumerate(tables):
                    if table and table[quantity].size != rows * len(names):
                        raise InputError(
                            f"{quantity} has {len(names)} value(s) in a fit, but its {kind} has "
                            f"{table[quantity].size // rows}. Give the truth and all estimators one shape."
                        )
                    values[:, i * rows : (i + 1) * rows] = (
                        table[quantity].reshape(rows, -1).T if table else np.nan
                    )
                columns |= {f"{kind}:{name}": row for name, row in zip(names, values, strict=True)}
    return pa.table(columns, metadata={"elements": json.dumps(elements)})
