"""Weight and maturity by length: each a curve's two numbers, or a table with rows of length and value."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.selectivity import ByClass, logistic
from jaxassess.engine.arrays import on_host
from jaxassess.errors import InputError

Lengths = Float[np.ndarray, " length"]
Given = Float[Array, " 2"] | Float[Array, "row 2"]
CURVES = {
    "length_weight": "[a, b] of weight = a length^b",
    "maturity": "the lengths at which 50% and 95% are mature, as in [91, 105]",
}
_SETTLED = 0.05  # how near a table of maturity must end to 0 or 1, to be held level beyond that end


def at_length(name: str, given: Given, lengths: Lengths) -> ByClass:
    if given.ndim == 2:
        return jnp.interp(lengths, given[:, 0], given[:, 1])
    if name == "maturity":
        return logistic(lengths, given[0], given[1] - given[0])
    given = on_host(given)
    return given[0] * lengths ** given[1]


def check_table(name: str, table: Float[np.ndarray, "row 2"]) -> None:
    lengths, values = table.T
    for row in np.flatnonzero(np.diff(lengths) <= 0)[:1]:
        raise InputError(
            f"{name} has length {lengths[row + 1]:g} after {lengths[row]:g}. Give one row for each length, "
            "in rising order."
        )
    if name == "maturity" and values.max() > 1:
        raise InputError(
            f"maturity is {values.max():g} at length {lengths[values.argmax()]:g}. Give shares from 0 to 1."
        )
    if not values.any():
        raise InputError(f"{name} is 0 at every length. Correct it.")
    for row in np.flatnonzero((values == 0) & (lengths > 0))[: name == "length_weight"]:
        raise InputError(f"length_weight is 0 at length {lengths[row]:g}. Give a weight, or delete that row.")


def check_reach(name: str, given: Given | None, lengths: Lengths, source: str) -> None:
    """Refuse a table that stops short of the middle of a model's first or last class."""
    if given is None or given.ndim < 2:
        return
    (first, low), (last, high) = np.asarray(given)[[0, -1]]
    short = np.array([lengths[0] < first - 1e-9, lengths[-1] > last + 1e-9])
    if name == "maturity":
        short &= [low > _SETTLED, high < 1 - _SETTLED]
    if short.any():
        raise InputError(
            f"{source}: {name} covers lengths {first:g}-{last:g}, but the middles of the model's classes run "
            f"over {lengths[0]:g}-{lengths[-1]:g}. Add rows that reach them. If the table's lengths are the "
            'lower edges of classes, say so with labels = "lower".'
        )
