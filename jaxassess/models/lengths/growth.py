"""A law of growth on a model's length classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.length_tables import Tags
from jaxassess.dynamics.growth import Growth
from jaxassess.dynamics.selectivity import Edges, midpoints
from jaxassess.engine.labels import Axis, Quantity
from jaxassess.engine.parameters import Parameter, is_concrete
from jaxassess.engine.types import Named
from jaxassess.models.lengths.observations import Measured

_USUAL_RESOLUTION = 5.0  # class width over the least growth_dispersion, unless the user allows a smaller one
_BESIDE_THE_CURVE = ("growth_dispersion", "growth_cv", "growth_sd", "season_", "moult_")
Steps = Float[np.ndarray, " step"]


def curve_names(law: Growth) -> list[str]:
    """The parameters of the mean increment in a year."""
    return [name for name in law.names if not name.startswith(_BESIDE_THE_CURVE)]


@dataclass(frozen=True)
class ClassGrowth:
    law: Growth
    class_edges: tuple[float, ...]
    resolution: float  # the widest class over the least growth_dispersion that is exact

    @property
    def edges(self) -> Edges:
        return np.array(self.class_edges)

    @property
    def lengths(self) -> Float[np.ndarray, " length"]:
        return midpoints(self.edges)

    @property
    def widest(self) -> float:
        return np.diff(self.class_edges).max()

    @property
    def axis(self) -> Axis:
        return {"length": self.lengths.round(9).tolist()}

    def least_dispersion(self, parameters: Mapping[str, Parameter]) -> Any:
        """The quadrature is sized for this bound, so that the fit never meets an inexact matrix."""
        given, usual = parameters.get("growth_dispersion", Parameter()), self.widest / _USUAL_RESOLUTION
        if self.law.spread != "gamma":
            return usual
        if given.fixed and given.start is not None:
            return given.start
        if given.lower is not None:
            return given.lower
        smaller = np.minimum if is_concrete(given) else jnp.minimum
        return usual if given.start is None else smaller(usual, given.start / 2)

    def needed_resolution(self, parameters: Mapping[str, Parameter]) -> float:
        least = self.least_dispersion(parameters)
        return float(self.widest / least) if is_concrete(least) else self.resolution

    def declare(self, tags: Tags | None, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        edges = self.edges
        declared = self.law.declare(edges[0], edges[-1])
        if self.law.spread == "gamma":
            least = self.least_dispersion(parameters)
            declared["growth_dispersion"] = Parameter(jnp.maximum(edges[-1] / 80, 2 * least), lower=least)
            if tags is not None:  # real increments can be zero or negative, which gamma ones cannot
                declared["tag_sd"] = Parameter(np.diff(edges).min() / 2, lower=np.diff(edges).min() / 20)
        return declared

    def transitions(self, params: Named, years: Steps, starts: Steps) -> Float[Array, "step length length"]:
        one = partial(self.law.transition, params, self.edges, finest=self.widest / self.resolution)
        return one(years[0], starts[0])[None] if len(years) == 1 else jax.vmap(one)(years, starts)

    def tagged(self, params: Named, tags: Tags, weight: float) -> Measured:
        released = 0.0 if tags.released is None else tags.released
        mean = self.law.increment(params, tags.length, tags.years, released)
        sd = self.law.sd(params, mean)
        sd = jnp.hypot(sd, params["tag_sd"]) if "tag_sd" in params else sd
        return Measured(tags.increment, mean, sd, weight, tags.grown)

    def derived(self, params: Named) -> Named:
        mean = self.law.increment(params, self.lengths)
        return {"growth_increment": mean, "growth_increment_sd": self.law.sd(params, mean)}

    def describe(self) -> dict[str, Quantity]:
        return self.law.describe() | {
            "growth_increment": Quantity((self.axis,), False),
            "growth_increment_sd": Quantity((self.axis,)),
        }
