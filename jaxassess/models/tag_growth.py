"""Growth from tag recaptures alone. It uses only public names, as a model of your own would."""

from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float, PRNGKeyArray

import jaxassess as ja

Named = dict[str, Float[Array, "..."]]
ByTag = Float[Array, " tag"]


class TagGrowth(ja.Model):
    """Each tagged animal's increment is normal, around a growth curve."""

    name: ClassVar[str] = "tag-growth"
    reads: ClassVar[type] = ja.LengthData

    growth: str = ja.setting("von-bertalanffy")
    growth_spread: Literal["constant", "proportional"] = ja.setting("constant")
    growth_lengths: tuple[float, ...] | None = ja.setting(None)
    seasonal: bool = ja.setting(False)

    @property
    def law(self) -> ja.Growth:
        shape = {"lengths": self.growth_lengths, "seasonal": self.seasonal, "negative_mean": True}
        return ja.Growth(curve=self.growth, spread=self.growth_spread, **shape)

    def declare(self, data: ja.LengthData) -> dict[str, ja.Parameter]:
        return self.law.declare(data.tags.length.min(), jnp.nanmax(data.tags.length + data.tags.increment))

    def _predict(self, params: Named, data: ja.LengthData) -> tuple[ByTag, ByTag]:
        tags = data.tags
        mean = self.law.increment(params, tags.length, tags.years, tags.released if self.seasonal else 0.0)
        return mean, self.law.sd(params, mean)

    def objective(self, params: Named, data: ja.LengthData) -> Named:
        grown = data.tags.increment
        density = norm.logpdf(jnp.nan_to_num(grown), *self._predict(params, data))
        return {"tags": -jnp.where(jnp.isnan(grown), 0.0, density).sum()}

    def simulate(self, params: Named, data: ja.LengthData, key: PRNGKeyArray) -> ja.LengthData:
        mean, sd = self._predict(params, data)
        return data.replace(tags=data.tags.grown(mean + sd * jax.random.normal(key, mean.shape)))

    # The rest is optional.

    def check(self, data: ja.LengthData) -> list[str]:
        notes = super().check(data)
        if data.tags is None or np.isnan(data.tags.increment).all():
            raise ja.InputError('tag-growth needs tags with their growth. Add: tags = "tags.csv"')
        if self.seasonal and data.tags.released is None:
            raise ja.InputError('seasonal growth needs each time of release. Add: released = "my column"')
        return notes

    def describe(self, data: ja.LengthData) -> dict[str, ja.Quantity]:
        return self.law.describe()

    def n_observations(self, data: ja.LengthData) -> Array:
        return (~jnp.isnan(data.tags.increment)).sum()

    def fitted(self, params: Named, data: ja.LengthData) -> tuple[ja.Quantity, ByTag, ByTag, ByTag]:
        (mean, sd), grown = self._predict(params, data), data.tags.increment
        labels = ja.Quantity(({"fleet": ["tags"] * len(mean), "index": range(len(mean))},))
        return labels, grown, mean, (grown - mean) / sd
