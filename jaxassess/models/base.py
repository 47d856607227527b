"""`ja.Model`: the engine's protocol, with a default for every capability."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Bool

from jaxassess.engine.labels import Quantity
from jaxassess.engine.protocol import Estimable
from jaxassess.models import capabilities as can
from jaxassess.models.retired import warn_of_idle_overrides

# Users' models override and call these under their first names too.
_FIRST_NAMES = {
    "specialised": "tailor",
    "reweighted": "retuned",
    "slow_parameters": "costly",
    "cross_test_settings": "rival",
    "fixed_or_with_prior": "told",
}


class Model(
    Estimable,
    can.Predicts,
    can.Simulates,
    can.Resamples,
    can.Peels,
    can.LeavesOut,
    can.FreesOldestAge,
    can.Sensitivities,
    can.LifeCycle,
    can.HasStates,
    can.Updates,
    can.Observes,
    can.ObservesAges,
    can.Remarks,
):
    """The base of every model. Only `declare` and `objective` are required; see docs/guides/own-model.md."""

    name: ClassVar[str] = "custom"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _under_both_names(cls)
        warn_of_idle_overrides(cls)

    def fixed_or_with_prior(self, name: str, labels: Quantity) -> Bool[np.ndarray, " element"]:
        """The elements of a parameter that stand though no observation sees them: fixed, or given a prior."""
        known = {key for key, given in self.parameters.items() if given.fixed or given.prior is not None}
        return np.array([bool({name, element} & known) for element in labels.element_names(name)], dtype=bool)


def _under_both_names(kind: type) -> None:
    """Each class that writes one name gets the other, so that the usual order of inheritance holds."""
    for base in kind.__mro__:
        for names in _FIRST_NAMES.items():
            if len(written := [name for name in names if name in vars(base)]) == 1:
                (missing,) = set(names) - set(written)
                setattr(base, missing, vars(base)[written[0]])


_under_both_names(Model)
