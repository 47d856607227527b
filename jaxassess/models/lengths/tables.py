"""What the prepared data of every length model have."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxassess.data.length import LengthData
from jaxassess.dynamics.selectivity import Edges


class LengthTables(eqx.Module):
    form: eqx.AbstractVar[Any]  # with `growth` and `catchability_blocks`
    data: eqx.AbstractVar[LengthData]  # of the years fitted

    @property
    def edges(self) -> Edges:
        return self.form.growth.edges

    @property
    def lengths(self) -> Float[np.ndarray, " length"]:
        return self.form.growth.lengths

    @property
    def indices(self) -> list[str]:
        return list(self.form.catchability_blocks)
