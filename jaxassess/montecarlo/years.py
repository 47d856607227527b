"""The years on which a study's truth and estimators are compared, where they do not all have the same."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxassess.engine.labels import Quantity
from jaxassess.montecarlo.study import ByQuantity, Outcome


def years_of(labels: Quantity | None) -> list[int]:
    """Of a quantity by year; of any other, none."""
    return list(labels.axes[0].get("year", ())) if labels and labels.axes else []


def on_shared_years(
    name: str,
    outcomes: Mapping[str, Outcome],
    labels: Mapping[str, Quantity | None],
    true_years: Sequence[int],
) -> tuple[dict[str, Outcome], Quantity | None]:
    """The outcomes with one quantity cut to the years that all have, and the first estimator's labels for it.

    A state-space model reports the year of a last survey, where SPA stops at the last catch. Series are
    matched by their labels alone: any whose years are not known are left as they are.
    """
    first, years = next(iter(labels.values())), {key: years_of(one) for key, one in labels.items()}
    shared = sorted(set(true_years).intersection(*years.values()))
    true_shape = next(iter(outcomes.values())).truth[name].shape[1:2]
    if first is None or not shared or true_shape != (len(true_years),):
        return dict(outcomes), first

    def cut(table: ByQuantity | None, own: Sequence[int]) -> ByQuantity | None:
        return table and {**table, name: table[name][:, np.isin(own, shared)]}

    matched = {}
    for key, outcome in outcomes.items():
        own = dict.fromkeys(("estimates", "se", "lower", "upper"), years[key]) | {"truth": list(true_years)}
        tables: dict = {field: cut(getattr(outcome, field), span) for field, span in own.items()}
        matched[key] = outcome._replace(**tables)
    return matched, replace(first, axes=({"year": shared}, *first.axes[1:]))
