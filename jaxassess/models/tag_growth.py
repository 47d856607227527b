"""Growth from tag recaptures alone."""

from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float, PRNGKeyArray

import jaxassess as ja
from jaxassess.data.length_tables import Tags
from jaxassess.dynamics.growth import Curve
from jaxassess.engine.types import Named
from jaxassess.models.lengths.doubts import of_growth

ByTag = Float[Array, " tag"]
_NO_TAGS = 'tag-growth needs tags with their growth. Add: tags = "tags.csv"'


def _tags(data: ja.LengthData) -> Tags:
    if data.tags is None:
        raise ja.InputError(_NO_TAGS)
    return data.tags


class TagGrowth(ja.Model):
    """Each tagged animal's increment is normal, around a growth curve."""

    name: ClassVar[str] = "tag-growth"
    reads: ClassVar[type] = ja.LengthData

    growth: Curve = ja.setting("von-bertalanffy")
    growth_spread: Literal["constant", "proportional"] = ja.setting("constant")
    growth_lengths: tuple[float, ...] | None = ja.setting(None)
    seasonal: bool = ja.setting(False)

    @property
    def law(self) -> ja.Growth:
        return ja.Growth(
            curve=self.growth,
            spread=self.growth_spread,
            lengths=self.growth_lengths,
            seasonal=self.seasonal,
            negative_mean=True,
        )

    def declare(self, data: ja.LengthData) -> dict[str, ja.Parameter]:
        tags = _tags(data)
        return self.law.declare(tags.length.min(), jnp.nanmax(tags.length + tags.increment))

    def _predict(self, params: Named, data: ja.LengthData) -> tuple[ByTag, ByTag]:
        tags = _tags(data)
        released = tags.released if self.seasonal and tags.released is not None else 0.0
        mean = self.law.increment(params, tags.length, tags.years, released)
        return mean, self.law.sd(params, mean)

    def objective(self, params: Named, data: ja.LengthData) -> dict[str, ja.Term]:
        grown = _tags(data).increment
        density = norm.logpdf(jnp.nan_to_num(grown), *self._predict(params, data))
        return {"tags": -jnp.where(jnp.isnan(grown), 0.0, density).sum()}

    def simulate(self, params: Named, data: ja.LengthData, key: PRNGKeyArray) -> ja.LengthData:
        mean, sd = self._predict(params, data)
        return data.replace(tags=_tags(data).grown(mean + sd * jax.random.normal(key, mean.shape)))

    # The rest is optional.

    def check(self, data: ja.LengthData) -> list[str]:
        notes = super().check(data)
        if np.isnan(_tags(data).increment).all():
            raise ja.InputError(_NO_TAGS)
        if self.seasonal and _tags(data).released is None:
            raise ja.InputError('seasonal growth needs each time of release. Add: released = "my column"')
        return notes

    def findings(self, estimates: Named, data: ja.LengthData) -> list[ja.Finding]:
        return of_growth(estimates, self.parameters, data)

    def describe(self, data: ja.LengthData) -> dict[str, ja.Quantity]:
        return self.law.describe()

    def n_observations(self, data: ja.LengthData) -> Array:
        return (~jnp.isnan(_tags(data).increment)).sum()

    def fitted(self, params: Named, data: ja.LengthData) -> tuple[ja.Quantity, ByTag, ByTag, ByTag]:
        (mean, sd), grown = self._predict(params, data), _tags(data).increment
        labels = ja.Quantity(({"fleet": ["tags"] * len(mean), "index": range(len(mean))},))
        return labels, grown, mean, (grown - mean) / sd
