"""`ja.Model`: the engine's protocol, with a default for every capability."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Bool

from jaxassess.engine.labels import Quantity
from jaxassess.engine.protocol import Estimable
from jaxassess.models.capabilities import Defaults
from jaxassess.models.compat import InWords, under_both_names, warn_of_idle_overrides
from jaxassess.models.hints import RefitHints, Wording


class Model(Estimable, Defaults, RefitHints, Wording, InWords):
    """The base of every model. Only `declare` and `objective` are required; see docs/guides/own-model.md."""

    name: ClassVar[str] = "custom"
    reproduces: ClassVar[str | None] = None  # the format of the files whose own program it follows

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        under_both_names(cls)
        warn_of_idle_overrides(cls)

    def fixed_or_with_prior(self, name: str, labels: Quantity) -> Bool[np.ndarray, " element"]:
        """The elements of a parameter that stand though no observation sees them: fixed, or given a prior."""
        known = {key for key, given in self.parameters.items() if given.fixed or given.prior is not None}
        return np.array([bool({name, element} & known) for element in labels.element_names(name)], dtype=bool)


under_both_names(Model)
