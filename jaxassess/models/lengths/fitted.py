"""Observations of several kinds beside their predictions, as one labelled row."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.engine.labels import Quantity
from jaxassess.models.capabilities import Fitted

Row = Float[Array, " observation"]


def normal_fit(observed: Row, mean: Row, sd: Row) -> Fitted:
    return Fitted(Quantity.unlabelled(observed.shape), observed, mean, (observed - mean) / sd)


def side_by_side(parts: Mapping[str, Fitted]) -> Fitted:
    """Each part's name becomes its `fleet`."""
    rows: list[dict[str, Any]] = [
        {"fleet": name, **labels} for name, part in parts.items() for labels in part.labels.labels()
    ]
    columns = dict.fromkeys(column for row in rows for column in row)
    axis = {column: [row.get(column) for row in rows] for column in columns}
    _, *values = zip(*parts.values(), strict=True)
    return Fitted(Quantity((axis,)), *(jnp.concatenate([a.ravel() for a in arrays]) for arrays in values))
