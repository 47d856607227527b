"""Array aliases that the package shares."""

from typing import Any

from jaxtyping import Array, Bool, Float

Scalar = Float[Array, ""]
Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]
Mask = Bool[Array, " n"]
Named = dict[str, Float[Array, "..."]]
Data = Any  # any pytree of arrays: the engine only hands it to the model
