"""`ja.Model`: the engine's protocol, with a default for every capability."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Bool

from jaxassess.engine.labels import Quantity
from jaxassess.engine.protocol import Estimable
from jaxassess.models import capabilities as can
from jaxassess.models.compat import under_both_names, warn_of_idle_overrides


class Model(
    Estimable,
    can.Predicts,
    can.Composes,
    can.Simulates,
    can.Resamples,
    can.Peels,
    can.LeavesOut,
    can.FreesOldestAge,
    can.Sensitivities,
    can.LifeCycle,
    can.LifeOfReplicates,
    can.HasStates,
    can.Updates,
    can.Observes,
    can.ObservesAges,
    can.Remarks,
):
    """The base of every model. Only `declare` and `objective` are required; see docs/guides/own-model.md."""

    name: ClassVar[str] = "custom"
    reproduces: ClassVar[str | None] = None  # the format of the files whose own program it follows

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        under_both_names(cls)
        warn_of_idle_overrides(cls)

    def lacks(self, capability: type) -> bool:
        """Whether its settings take away a capability that its class has."""
        return False

    def data_notes(self, data: Any) -> list[str]:
        """The reader's notes, less those on a simplification that this model does without."""
        return list(data.origin.notes) if hasattr(data, "origin") else []

    def fixed_or_with_prior(self, name: str, labels: Quantity) -> Bool[np.ndarray, " element"]:
        """The elements of a parameter that stand though no observation sees them: fixed, or given a prior."""
        known = {key for key, given in self.parameters.items() if given.fixed or given.prior is not None}
        return np.array([bool({name, element} & known) for element in labels.element_names(name)], dtype=bool)


under_both_names(Model)
