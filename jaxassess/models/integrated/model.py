"""`Integrated`: a length-structured stock, driven by its landings and fitted to any of five data sets."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.length import Grid, LengthData
from jaxassess.dynamics import observation
from jaxassess.dynamics.composition import Samples
from jaxassess.dynamics.life import Life
from jaxassess.engine.compiled import compiled
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.terms import Scored
from jaxassess.engine.types import Named
from jaxassess.models.capabilities import Fitted, Peel
from jaxassess.models.integrated import checks, population, results, starts
from jaxassess.models.integrated.life import integrated_life
from jaxassess.models.integrated.population import Stock
from jaxassess.models.integrated.settings import INDICES, SAMPLES, Settings, Tables
from jaxassess.models.lengths.fitted import side_by_side
from jaxassess.models.lengths.model import count_auxiliary, periods_of

_CATCH_SD = 0.05  # of the penalty on the logarithm of a catch that the stock could not supply
_SETTLED = 0.02  # the change in a weight at which reweighting stops


class Integrated(Settings):
    """The paua model of Kim, Breen and Andrew (2002), for any species. See docs/integrated.md."""

    name: ClassVar[str] = "integrated"
    tuned: ClassVar[tuple[str, ...]] = ("francis_weights",)
    peeled: ClassVar[tuple[str, ...]] = (*SAMPLES, *INDICES, "landings")
    forecast_under: ClassVar[tuple[str, ...]] = ("landings",)
    surveyed: ClassVar[tuple[str, ...]] = INDICES

    def check(self, data: LengthData) -> list[str]:
        return super().check(data) + checks.check(self, data)

    def declare(self, data: Tables) -> dict[str, Parameter]:
        return starts.declare(self, data)

    def refine(self, params: Named, data: Tables) -> Named:
        return starts.refine(self, params, data)

    def _predict(self, params: Named, tables: Tables) -> tuple[Stock, Named, dict[str, Grid]]:
        """The stock, the indices, and the shares in each kind of sample."""
        rates = population.rates(self, params, tables)
        stock = population.project(self, params, rates, tables)
        shares = population.shares(self, params, rates, stock, tables)
        return stock, population.indices(self, params, rates, stock, tables)[0], shares

    def scoring(self, params: Named, data: Tables) -> dict[str, Scored]:
        stock, indices, shares = self._predict(params, data)
        scored = self.weighted(self.score_auxiliary(params, data.data, indices))
        scored |= {name: data.samples[name].score(self.composition_errors, p) for name, p in shares.items()}
        if len(at := population.deviating(self, data)):
            zero = jnp.where(data.active[at], 0.0, jnp.nan)
            scored["recruitment"] = observation.normal(
                zero, params["recruitment_deviation"], params["recruitment_sd"]
            )
        missed = stock.shortfall / _CATCH_SD
        return scored | {"catch_penalty": Scored((missed**2).sum() / 2, missed)}

    def n_observations(self, data: Tables) -> Array:
        return sum(
            (samples.seen.sum() for samples in data.samples.values()),
            count_auxiliary(data.data, data.indices),
        )

    def derived(self, params: Named, data: Tables) -> Named:
        return results.derived(self, params, data)

    def describe(self, data: LengthData) -> dict[str, Quantity]:
        return results.describe(self, data)

    def variances(self, params: Named, data: Tables, delta: Named) -> Named:
        """A concentrated catchability also has the error of its index's own level."""
        if "catchability" in params or "catchability" not in delta:
            return delta
        seen = {name: getattr(data.data, name) for name in data.indices}
        own = [
            observation.level_variance(self.index_errors, s.value, s.cv) / (self.weight(n) or np.nan)
            for n, s in seen.items()
        ]
        q = self.derived(params, data)["catchability"]
        return delta | {"catchability": delta["catchability"] + q**2 * jnp.array(own)}

    def fitted(self, params: Named, data: Tables) -> Fitted:
        _, indices, shares = self._predict(params, data)
        parts = self.fit_auxiliary(params, data.data, indices)
        for name, expected in shares.items():
            samples, own = data.samples[name], data.measured
            years = [data.years[row] for row in data.rows(name)]
            labels = Quantity(({"year": years}, {"length": data.lengths[own].round(9).tolist()}))
            grids = (
                jnp.where(samples.seen, samples.shares, jnp.nan),
                expected,
                samples.residuals(self.composition_errors, expected),
            )
            parts[name] = Fitted(labels, *(grid[:, own] for grid in grids))
        return side_by_side(parts)

    def simulate(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        """Around the fitted recruitment. Samples keep their totals."""

        def drawn(samples: Samples, key: PRNGKeyArray, expected: Grid) -> Grid:
            return samples.drawn(self.composition_errors, key, expected)

        return self._redrawn(params, data, key, self.draw_auxiliary, drawn)

    def resample(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        return self._redrawn(params, data, key, self.resample_auxiliary, Samples.resampled)

    def _redrawn(
        self,
        params: Named,
        data: LengthData,
        key: PRNGKeyArray,
        auxiliary: Callable[..., LengthData],
        sample: Callable[[Samples, PRNGKeyArray, Grid], Grid],
    ) -> LengthData:
        tables, (first, *keys) = self.prepare(data), jax.random.split(key, 3)
        _, indices, shares = self._predict(params, tables)
        drawn = auxiliary(params, tables.data, indices, first)
        for (name, expected), own in zip(shares.items(), keys, strict=False):
            samples, at = tables.samples[name], tables.rows(name)
            counts, seen = jnp.asarray(getattr(drawn, name)), samples.seen[:, tables.measured]
            total = jnp.where(seen, counts[at], 0.0).sum(1, keepdims=True)
            new = jnp.where(seen, total * sample(samples, own, expected)[:, tables.measured], counts[at])
            drawn = drawn.replace(**{name: counts.at[at].set(new)})
        return drawn

    def reweighted(self, params: Named, data: LengthData) -> Self | None:
        """Francis's reweighting: sample sizes are scaled until the mean lengths scatter as expected."""
        if self.reweighting == "none":
            return None
        factors = np.asarray(_francis_factors(self, params, data))
        if np.abs(factors - 1).max() < _SETTLED:
            return None
        return self.replace(francis_weights=self.francis_weights * factors)

    def review(self, estimates: Named, data: LengthData) -> list[str]:
        return checks.review(self, estimates, data)

    def peel(self, data: LengthData, years: int) -> Peel:
        """Later landings go too, as they tell of the stock's size. Tags have no year, and stay."""
        return super().peel(data, years)._replace(model=self.specialised(data))

    def profiled(self, data: LengthData) -> list[str | tuple[str, str]]:
        return ["r0", *super().profiled(data)]

    def life(self, params: Named, data: Tables) -> Life:
        return integrated_life(self, params, self.derived(params, data), data)

    def cross_test_settings(self) -> dict[str, Any]:
        return {
            "composition_errors": "robust-normal"
            if self.composition_errors == "multinomial"
            else "multinomial"
        }

    def outline(self, data: LengthData) -> list[str]:
        edges, years = self.edges(data), periods_of(data.during(self.years)).years
        span = self.recruit_lengths or edges[:2]
        recruits = "with normal lengths" if isinstance(span, str) else f"at {span[0]:g}-{span[1]:g}"
        weights = [
            f"{name} {weight:.3g}"
            for name, weight in zip(SAMPLES, self.francis_weights, strict=True)
            if getattr(data, name) is not None
        ]
        return [
            f"Unfished before {years[0]}; {len(edges) - 1} classes over {edges[0]:g}-{edges[-1]:g}, recruits "
            f"{recruits}; {self.growth} growth, {self.fishery(data)} selectivity. Biomass is in the "
            "landings' units.",
            *[f"Francis's weights on the sample sizes: {', '.join(weights)}."]
            * (self.reweighting == "francis"),
        ]


@compiled
def _francis_factors(model: Integrated, params: Named, data: LengthData) -> Array:
    tables, factors = model.prepare(data), jnp.ones(len(SAMPLES))
    for name, expected in model._predict(params, tables)[2].items():
        samples = tables.samples[name]
        factor = samples.francis_factor(expected, tables.lengths)
        enough = ((samples.size > 0).sum() >= 3) & jnp.isfinite(factor)
        factors = factors.at[SAMPLES.index(name)].set(jnp.where(enough, factor, 1.0))
    return factors
