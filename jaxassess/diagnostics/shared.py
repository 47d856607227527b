"""What the diagnostics of one fit have in common, each thing made once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from jaxassess.diagnostics import replicates
from jaxassess.diagnostics.options import AssessOptions
from jaxassess.diagnostics.refit import Refitter
from jaxassess.diagnostics.retrospective.peels import Peeled, fit_peels
from jaxassess.engine.protocol import has
from jaxassess.engine.types import Data
from jaxassess.models.capabilities import Simulates


@dataclass(eq=False)
class Shared:
    """`data` are as the user gave them, and `fit.data` are in the shapes of the refits."""

    fit: Refitter
    data: Data
    fitted: Callable[[], pd.DataFrame]
    options: AssessOptions

    @property
    def draws(self) -> tuple[int, int]:
        """The number of replicates, and their seed."""
        return self.options.replicates, self.options.seed

    @property
    def simulations(self) -> int:
        return self.options.replicates * has(self.fit.model, Simulates)

    @cached_property
    def peeled(self) -> list[Peeled | None]:
        return fit_peels(self.fit, self.options.peels)

    @cached_property
    def alternative(self) -> tuple[Refitter, tuple[str, str]]:
        return replicates.alternative_to(self.fit, self.options.cross_test)
