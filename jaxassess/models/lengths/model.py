"""The settings, and the treatment of growth, tags and indices, that length-structured models share."""

import dataclasses
from collections.abc import Collection, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from annotated_types import Ge
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.length import CONTENTS, INDICES, LengthData
from jaxassess.data.length_tables import Index, Tags
from jaxassess.data.periods import Periods
from jaxassess.dynamics import observation
from jaxassess.dynamics.growth import Curve, Growth, Knots, Spread
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.dynamics.selectivity import Edges, midpoints
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter, is_concrete
from jaxassess.engine.settings import setting
from jaxassess.engine.terms import Scored, Term
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError, unknown
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Fitted
from jaxassess.models.lengths.fitted import normal_fit

_USUAL_RESOLUTION = 5.0  # class width over the least growth_dispersion, unless the user allows a smaller one
_UNKNOWN_RESOLUTION = 100.0


class LengthModel(Model):
    reads: ClassVar[type] = LengthData

    years: tuple[int, int] | None = setting(None)
    growth: Curve = setting("von-bertalanffy")
    growth_spread: Spread = setting("gamma")
    growth_lengths: Knots = setting(None)
    seasonal: bool = setting(False)
    moulting: bool = setting(False)
    shrinking: bool = setting(False)
    negative_growth: bool = setting(False)
    index_errors: IndexErrors = setting("lognormal")
    weights: dict[str, Annotated[float, Ge(0)]] | None = setting(None)
    _resolution: float = eqx.field(default=_UNKNOWN_RESOLUTION, static=True, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        _ = self.law

    @property
    def law(self) -> Growth:
        return Growth(
            curve=self.growth,
            spread=self.growth_spread,
            lengths=self.growth_lengths,
            seasonal=self.seasonal,
            moulting=self.moulting,
            shrinking=self.shrinking,
            negative_mean=self.negative_growth,
        )

    def edges(self, data: LengthData) -> Edges:
        return np.array(data.edges)

    def lanes(self) -> int:
        return 1  # one fit's matrices fill the vector units

    def specialised(self, data: LengthData) -> Self:
        least = self._least_dispersion(np.diff(self.edges(data)).max())
        if not is_concrete(least):
            return self
        return dataclasses.replace(self, _resolution=float(np.diff(self.edges(data)).max() / least))

    def _least_dispersion(self, widest: float) -> Any:
        """The quadrature is sized for this bound, so that the fit never meets an inexact matrix."""
        given = self.parameters.get("growth_dispersion", Parameter())
        if self.growth_spread != "gamma":
            return widest / _USUAL_RESOLUTION
        if given.fixed and given.start is not None:
            return given.start
        if given.lower is not None:
            return given.lower
        small = jnp.minimum if not is_concrete(given) else np.minimum
        return (
            widest / _USUAL_RESOLUTION
            if given.start is None
            else small(widest / _USUAL_RESOLUTION, given.start / 2)
        )

    def declare_growth(self, edges: Edges, tags: Tags | None) -> dict[str, Parameter]:
        declared = self.law.declare(edges[0], edges[-1])
        if self.growth_spread == "gamma":
            least = self._least_dispersion(np.diff(edges).max())
            declared["growth_dispersion"] = Parameter(jnp.maximum(edges[-1] / 80, 2 * least), lower=least)
            if tags is not None:  # real increments can be zero or negative, which gamma ones cannot
                declared["tag_sd"] = Parameter(np.diff(edges).min() / 2, lower=np.diff(edges).min() / 20)
        return declared

    def slow_parameters(self) -> tuple[str, ...]:
        return (*self.law.names, "tag_sd")

    def transitions(
        self,
        params: Named,
        edges: Edges,
        years: Float[np.ndarray, " step"],
        starts: Float[np.ndarray, " step"],
    ) -> Float[Array, "step length length"]:
        one = partial(self.law.transition, params, edges, finest=np.diff(edges).max() / self._resolution)
        return one(years[0], starts[0])[None] if len(years) == 1 else jax.vmap(one)(years, starts)

    def tag_moments(self, params: Named, tags: Tags) -> tuple[Float[Array, " tag"], Float[Array, " tag"]]:
        released = 0.0 if tags.released is None else tags.released
        mean = self.law.increment(params, tags.length, tags.years, released)
        sd = self.law.sd(params, mean)
        return mean, jnp.hypot(sd, params["tag_sd"]) if "tag_sd" in params else sd

    def score_auxiliary(self, params: Named, data: LengthData, indices: Named) -> dict[str, Scored]:
        """The indices, given their predictions, and the tags."""
        scored = {}
        for name, predicted in indices.items():
            seen = getattr(data, name)
            scored[name] = observation.index(self.index_errors, seen.value, predicted, seen.cv)
        if data.tags is not None:
            scored["tags"] = observation.normal(data.tags.increment, *self.tag_moments(params, data.tags))
        return scored

    def draw_auxiliary(
        self, params: Named, data: LengthData, indices: Named, key: PRNGKeyArray
    ) -> LengthData:
        drawn: dict[str, Any] = {}
        for name, predicted in indices.items():
            seen, own = getattr(data, name), jax.random.fold_in(key, INDICES.index(name))
            cv = seen.cv / np.sqrt(self.weight(name) or 1.0)
            drawn[name] = Index(
                observation.draw_index(self.index_errors, own, seen.value, predicted, cv), seen.cv
            )
        if data.tags is not None:
            mean, sd = self.tag_moments(params, data.tags)
            sd = sd / np.sqrt(self.weight("tags") or 1.0)
            grown = mean + sd * jax.random.normal(jax.random.fold_in(key, len(INDICES)), mean.shape)
            drawn["tags"] = data.tags.grown(grown)
        return data.replace(**drawn)

    def fit_auxiliary(self, params: Named, data: LengthData, indices: Named) -> dict[str, Fitted]:
        parts = {}
        for name, predicted in indices.items():
            seen, labels = getattr(data, name), Quantity((periods_of(data).labels(),))
            residual = observation.index_residual(self.index_errors, seen.value, predicted, seen.cv)
            parts[name] = Fitted(labels, jnp.where(seen.value > 0, seen.value, jnp.nan), predicted, residual)
        if data.tags is not None:
            parts["tags"] = normal_fit(data.tags.increment, *self.tag_moments(params, data.tags))
        return parts

    def weight(self, component: str) -> float:
        return (self.weights or {}).get(component, 1.0)

    def weighted(self, scored: Mapping[str, Scored]) -> dict[str, Scored]:
        return {name: observation.weighted(one, self.weight(name)) for name, one in scored.items()}

    def objective(self, params: Named, data: Data) -> dict[str, Term]:
        return {name: one.term for name, one in (self.scoring(params, data) or {}).items()}

    def describe_growth(self, edges: Edges) -> dict[str, Quantity]:
        by_class = ({"length": midpoints(edges).round(9).tolist()},)
        return self.law.describe() | {
            "growth_increment": Quantity(by_class, False),
            "growth_increment_sd": Quantity(by_class),
        }

    def derive_growth(self, params: Named, edges: Edges) -> Named:
        mean = self.law.increment(params, midpoints(edges))
        return {"growth_increment": mean, "growth_increment_sd": self.law.sd(params, mean)}

    def check_shared(self, data: LengthData, used: Collection[str], components: Collection[str]) -> list[str]:
        """`used` are the tables that the model reads, and `components` those that can have a weight."""
        for name in self.weights or {}:
            if name not in components or getattr(data, name) is None:
                raise unknown(
                    "component in weights:", name, [c for c in components if getattr(data, c) is not None]
                )
        least = self._least_dispersion(np.diff(self.edges(data)).max())
        if self.growth_spread == "gamma" and not least >= np.diff(self.edges(data)).max() / 2000:
            raise InputError(
                "parameters.growth_dispersion: give it a lower bound or value of at least 1/2000 of a class."
            )
        if data.tags is not None and self.seasonal and data.tags.released is None:
            raise InputError(
                f'{data.source("tags")}: seasonal growth needs each time of release. Add: released = "my '
                'column"'
            )
        if data.tags is not None and self.moulting:
            raise InputError(
                f"{data.source('tags')}: tags cannot be fitted with moulting, as their moults are not "
                "counted. "
                "Leave them out, and give growth under [parameters]."
            )
        idle = [name for name in CONTENTS if name not in used and getattr(data, name) is not None]
        notes = [f"{self.name} does not use {', '.join(idle)}."] if idle else []
        fixed = "growth_sd" in self.parameters and self.parameters["growth_sd"].fixed
        if data.tags is not None and self.growth_spread != "gamma" and not fixed:
            out = float(np.median(data.tags.years))
            if not 0.5 <= out <= 2:
                notes.append(
                    f"{data.source('tags')}: the median tag was out for {out:.2g} years, but its growth_sd "
                    "is taken as a year's. Fix growth_sd, or keep the tags that were out for about a year."
                )
        for name in (name for name in INDICES if name in used and getattr(data, name) is not None):
            values = np.asarray(getattr(data, name).value)
            if not (values > 0).any():
                raise InputError(
                    f"{data.source(name)}: {name} has no positive value in the years fitted. Leave it out."
                )
            if name != "effort" and (values == 0).any() and data.periods:
                notes.append(
                    f"{data.source(name)}: {name} is zero in {data.periods.names(values == 0)}, which is "
                    "left out."
                )
        return notes


def periods_of(data: LengthData) -> Periods:
    assert data.periods is not None  # `check` refuses data without them
    return data.periods


def count_auxiliary(data: LengthData, indices: Collection[str]) -> Array:
    counts = [(getattr(data, name).value > 0).sum() for name in indices]
    return sum(counts, jnp.array(0) if data.tags is None else (~jnp.isnan(data.tags.increment)).sum())
