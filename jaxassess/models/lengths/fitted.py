"""Observations of several kinds beside their predictions, as one labelled row."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxassess.engine.labels import Quantity

Pair = tuple[Quantity, Array, Array]  # labels, observed and predicted


def side_by_side(parts: Mapping[str, Pair]) -> Pair:
    """Each part's name becomes its `fleet`."""
    rows: list[dict[str, Any]] = [
        {"fleet": name, **labels} for name, (quantity, _, _) in parts.items() for labels in quantity.labels()
    ]
    axis = {
        column: [row.get(column) for row in rows] for column in dict.fromkeys(k for row in rows for k in row)
    }
    observed, predicted = (jnp.concatenate([part[i].ravel() for part in parts.values()]) for i in (1, 2))  # type: ignore[union-attr]
    return Quantity((axis,)), observed, predicted
