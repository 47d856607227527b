"""Array aliases that the package shares, and the base of the engine's own pytrees."""

import dataclasses
from typing import Any, ClassVar, dataclass_transform

import jax
from jaxtyping import Array, Bool, Float

Scalar = Float[Array, ""]
Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]
Mask = Bool[Array, " n"]
Named = dict[str, Float[Array, "..."]]
Data = Any  # any pytree of arrays: the engine only hands it to the model


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Record:
    """A frozen pytree. An Equinox module's checks would be a third of a refit that the host drives."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def changed(module: Any, /, **fields: Any) -> Any:
    """A copy with other fields, unchecked. Equinox would hold one from `copy.copy` for ever."""
    new = object.__new__(type(module))
    vars(new).update(vars(module), **fields)
    return new
