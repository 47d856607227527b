"""Methods that give a model no capability, but refine one. Each has a default that serves most models."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Data, Named
from jaxassess.models.records import Symptom


class RefitHints(eqx.Module):
    """For the diagnostics and the closed loop."""

    mortality: ClassVar[str] = "natural_mortality"  # the parameter, if it has one, that "M" names

    def forecast(self, params: Named, data: Data) -> tuple[Quantity, *tuple[Array, ...]] | None:
        """As `fitted`, with predictions that reach past each survey's last observation where they can."""
        return self.fitted(params, data)  # type: ignore[attr-defined]

    def for_refits(self, data: Data) -> Data:
        """The same data, in the shapes that `simulate` and `peel` keep, so that one compilation serves."""
        return data

    def usual_counts(self) -> dict[str, int]:
        """Defaults for an assessment's `replicates`, `jitters` and `points`, where refits are slow."""
        return {}

    def cross_test_settings(self) -> dict[str, Any]:
        """The settings that a cross-test usually changes."""
        return {}

    def profiled(self, data: Data) -> list[str | tuple[str, str]] | None:
        """The parameters, or pairs, that are usually profiled. None leaves the choice to the caller."""
        return None

    def for_life(self, data: Data, replicate: Data) -> Data:
        """The real data, with any observations that a replicate's estimates have no meaning without."""
        return data

    def with_more_years(self, data: Data, years: int) -> Self:
        """The model for `for_refits(data)` with so many more years. Settings that name years run on."""
        return self


class Wording(eqx.Module):
    """What a model has to tell its user, beside its findings. These run outside `jit`."""

    def data_notes(self, data: Any) -> list[str]:
        """The reader's notes, less those on a simplification that this model does without."""
        return list(data.origin.notes) if hasattr(data, "origin") else []

    def remedy_for(self, symptom: Symptom, estimates: Named, data: Data, fleet: str | None = None) -> str:
        """A sentence on the setting to try when a check that every model gets finds `symptom`, or nothing."""
        return ""

    def reported_catches(self, estimates: Named, data: Data) -> Float[np.ndarray, " time"] | None:
        """The catch a year at each time of the series `biomass` (or `ssb`, or `abundance`), in its units."""
        found = estimates.get("catch", data.get("catch") if isinstance(data, Mapping) else None)
        return None if found is None else np.asarray(found)

    def recommended_settings(self, data: Data) -> dict[str, tuple[Any, str]]:
        """Settings that `init` writes, each with its reason. "assess.advice.method" is in another table."""
        return {}

    def outline(self, data: Data) -> list[str]:
        """What the model assumes that its input does not say, in a line or two."""
        return []

    def annotate(self, data: Data) -> dict[str, dict[tuple[int, ...], str]]:
        """Notes on single elements of quantities, by position."""
        return {}

    def has_likelihood(self) -> bool:
        """Whether the objective, less any priors, is a negative log-likelihood, and so has an AIC."""
        return True

    def explain_failure(self) -> str:
        """The likely cause of an objective that is not finite, and its remedy."""
        return "the objective is not a finite number. Check the data, and any starts or fixed values"
