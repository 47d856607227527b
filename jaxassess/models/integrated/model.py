"""`Integrated`: its settings, and what it offers. The stock's own equations are in equations.py."""

import dataclasses
from typing import Annotated, Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Gt, Le, Lt, MinLen
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.length import LengthData, periods_of
from jaxassess.dynamics.composition import CompositionErrors
from jaxassess.dynamics.growth import Curve, Knots, Spread
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.dynamics.selectivity import ByClass, Edges, logistic
from jaxassess.engine.compiled import compiled
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter, as_numbers, is_concrete
from jaxassess.engine.settings import setting
from jaxassess.engine.terms import Scored, Term
from jaxassess.engine.types import Named
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Fitted, Input, Peel
from jaxassess.models.integrated import checks, likelihood, results, starts, tables
from jaxassess.models.integrated.tables import INDICES, SAMPLES, Form, Tables
from jaxassess.models.lengths import observations, refits
from jaxassess.models.lengths.growth import ClassGrowth, law_of
from jaxassess.models.lengths.refits import Hints

_SETTLED = 0.02  # the change in a weight at which reweighting stops


class Integrated(Model):
    """The paua model of Kim, Breen and Andrew (2002), for any species. See docs/integrated.md."""

    name: ClassVar[str] = "integrated"
    reads: ClassVar[type] = LengthData
    tuned: ClassVar[tuple[str, ...]] = ("francis_weights",)

    years: tuple[int, int] | None = setting(None)
    growth: Curve = setting("von-bertalanffy")
    growth_spread: Spread = setting("proportional")
    growth_lengths: Knots = setting(None)
    seasonal: bool = setting(False)
    moulting: bool = setting(False)
    shrinking: bool = setting(False)
    negative_growth: bool = setting(False)
    index_errors: IndexErrors = setting("lognormal")
    weights: dict[str, Annotated[float, Ge(0)]] | None = setting(None)
    classes: Annotated[tuple[float, ...], MinLen(2)] | None = setting(None)
    class_width: Annotated[float, Gt(0)] | None = setting(None)
    selectivity: tables.Selectivity | None = setting(None)
    catch_timing: Literal["start", "middle"] = setting("start")
    max_exploitation: Annotated[float, Gt(0), Lt(1)] = setting(0.9)
    recruit_lengths: tuple[float, float] | Literal["normal"] | None = setting(None)
    recruits_grow: bool = setting(False)
    stock_recruit: Literal["constant", "beverton-holt"] = setting("constant")
    recruit_lag: Annotated[int, Ge(1), Le(50)] = setting(1)
    deviations: bool | tuple[int, int] = setting(True)
    autocorrelation: bool = setting(False)
    catchability: Literal["concentrated", "estimated"] = setting("concentrated")
    survey_units: Literal["numbers", "biomass"] = setting("numbers")
    composition_errors: CompositionErrors = setting("robust-normal")
    sample_size: Literal["square-root", "count"] = setting("square-root")
    reweighting: Literal["none", "francis"] = setting("none")
    reference_years: tuple[int, int] | None = setting(None)
    # Of the catch and survey samples. It is not static, so that reweighting compiles once.
    francis_weights: Any = eqx.field(default=(1.0, 1.0), converter=as_numbers, kw_only=True)
    _hints: Hints = eqx.field(default=Hints(), static=True, kw_only=True, repr=False)

    law = property(law_of)

    def __check_init__(self) -> None:
        law_of(self)

    def edges(self, data: LengthData) -> Edges:
        return tables.class_edges(np.array(data.edges), self.classes, self.class_width)

    def form(self, data: LengthData) -> Form:
        years, edges = tuple(periods_of(data, self.years).years), tuple(self.edges(data).tolist())
        span = self.deviations if isinstance(self.deviations, tuple) else (years[0], years[-1])
        recruitment = tables.Recruitment(
            lengths=self.recruit_lengths or (edges[0], edges[1]),
            grow_first=self.recruits_grow,
            beverton_holt=self.stock_recruit == "beverton-holt",
            lag=self.recruit_lag,
            deviation_years=tuple(year for year in years if self.deviations and span[0] <= year <= span[1]),
            autocorrelated=self.autocorrelation,
        )
        selectivity = self.selectivity or ("logistic" if data.size_limit is None else "knife-edge")
        fishery = tables.Fishery(selectivity, self.catch_timing == "middle", self.max_exploitation)
        curve_given = data.survey is not None and bool({"survey_l50", "survey_width"} & set(self.parameters))
        sampling = tables.Sampling(
            indices=tuple(self.fleets_of(data)),
            index_errors=self.index_errors,
            concentrated=self.catchability == "concentrated",
            survey_selects=data.survey_samples is not None or curve_given,
            survey_in_biomass=self.survey_units == "biomass",
            composition_errors=self.composition_errors,
            root_sizes=self.sample_size == "square-root",
            years=self._hints.sampled_years,
            weights=self.weights,
        )
        growth = ClassGrowth(self.law, edges, self._hints.resolution)
        return Form(years, growth, recruitment, fishery, sampling, self.reference_years)

    def check(self, data: LengthData) -> list[str]:
        notes = super().check(data)
        checks.check_needs(data, self.edges)
        form, data = self.form(data), data.during(self.years)
        notes += checks.check(form, self.parameters, data, bool(self.deviations))
        return notes + checks.check_reweighting(form, data, self.reweighting, self.francis_weights)

    def describe(self, data: LengthData) -> dict[str, Quantity]:
        return results.describe(self.form(data))

    def prepare(self, data: LengthData) -> Tables:
        return tables.prepare(self.form(data), data.during(self.years), self.francis_weights)

    def declare(self, data: Tables) -> dict[str, Parameter]:
        return starts.declare(data, self.parameters)

    def survey_selection(self, params: Named, lengths: Float[np.ndarray, " length"]) -> ByClass:
        if "survey_l50" not in params:
            return jnp.ones(len(lengths))
        return logistic(lengths, params["survey_l50"], params["survey_width"])

    def predict(self, params: Named, data: Tables) -> likelihood.Prediction:
        return likelihood.predict(params, data, self.survey_selection)

    def scoring(self, params: Named, data: Tables) -> dict[str, Scored]:
        return likelihood.score(params, self.predict(params, data), data)

    def objective(self, params: Named, data: Tables) -> dict[str, Term]:
        return {name: one.term for name, one in self.scoring(params, data).items()}

    def derived(self, params: Named, data: Tables) -> Named:
        return results.derived(params, self.predict(params, data), data)

    def specialised(self, data: LengthData) -> Self:
        years = self._hints.sampled_years
        years = (
            tables.sampled_years(data, years) if is_concrete([getattr(data, n) for n in SAMPLES]) else years
        )
        resolution = self.form(data).growth.needed_resolution(self.parameters)
        return dataclasses.replace(self, _hints=Hints(resolution, years))

    def refine(self, params: Named, data: Tables) -> Named:
        return starts.refine(params, data, self.parameters, self.survey_selection)

    def slow_parameters(self) -> tuple[str, ...]:
        return (*self.law.names, "tag_sd")

    def lanes(self) -> int:
        return 1  # one fit's matrices fill the vector units

    def n_observations(self, data: Tables) -> Array:
        cells = (samples.seen.sum() for samples in data.samples.values())
        return sum(cells, observations.count_auxiliary(data.data, data.indices))

    def variances(self, params: Named, data: Tables, delta: Named) -> Named:
        if "catchability" in params or "catchability" not in delta:
            return delta
        own = self.derived(params, data)["catchability"] ** 2 * results.level_variances(data)
        return delta | {"catchability": delta["catchability"] + own}

    def reweighted(self, params: Named, data: LengthData) -> Self | None:
        """Francis's reweighting: sample sizes are scaled until the mean lengths scatter as expected."""
        if self.reweighting == "none":
            return None
        factors = np.asarray(_francis_factors(self, params, data))
        if np.abs(factors - 1).max() < _SETTLED:
            return None
        return self.replace(francis_weights=self.francis_weights * factors)

    def fitted(self, params: Named, data: Tables) -> Fitted:
        parts = self.predict(params, data).observations
        return observations.side_by_side({name: one.fitted() for name, one in parts.items()})

    def simulate(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        """Around the fitted recruitment."""
        return _redrawn(self, params, self.prepare(data), key, residuals=False)

    def resample(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        return _redrawn(self, params, self.prepare(data), key, residuals=True)

    def for_refits(self, data: LengthData) -> LengthData:
        return data.during(self.years)

    def cross_test_settings(self) -> dict[str, Any]:
        other = "robust-normal" if self.composition_errors == "multinomial" else "multinomial"
        return {"composition_errors": other}

    def peel(self, data: LengthData, years: int) -> Peel:
        return refits.peel(self.specialised(data), data, years, forecast_under_landings=True)

    def fleets_of(self, data: LengthData) -> list[str]:
        return data.among(INDICES)

    def without(self, data: LengthData, fleet: str) -> LengthData:
        return refits.masked(data, (fleet,), slice(None))

    def inputs(self, data: LengthData) -> list[Input]:
        return refits.inputs(data, self.fleets_of(data))

    def profiled(self, data: LengthData) -> list[str | tuple[str, str]]:
        return ["r0", *refits.profiled_growth(self.law)]

    def life(self, params: Named, data: Tables) -> Life:
        return results.life(params, self.derived(params, data), data)

    def review(self, estimates: Named, data: LengthData) -> list[str]:
        return checks.review(estimates, data.during(self.years), self.max_exploitation)

    def outline(self, data: LengthData) -> list[str]:
        weights = dict(zip(SAMPLES, self.francis_weights, strict=True))
        listed = ", ".join(f"{name} {weights[name]:.3g}" for name in data.among(SAMPLES))
        francis = [f"Francis's weights on the sample sizes: {listed}."] * (self.reweighting == "francis")
        return [results.outline(self.form(data)), *francis]


def _redrawn(model: Integrated, p: Named, data: Tables, key: PRNGKeyArray, residuals: bool) -> LengthData:
    parts, (first, *rest) = model.predict(p, data).observations, jax.random.split(key, 1 + len(data.samples))
    keys = observations.streams(first, parts) | dict(zip(data.samples, rest, strict=True))
    return observations.redrawn(data.data, parts, keys, residuals)


@compiled
def _francis_factors(model: Integrated, params: Named, data: LengthData) -> Array:
    prepared, factors = model.prepare(data), jnp.ones(len(SAMPLES))
    for name, one in model.predict(params, prepared).observations.items():
        if isinstance(one, observations.Sampled):
            factor = one.samples.francis_factor(one.expected, prepared.lengths)
            enough = ((one.samples.size > 0).sum() >= 3) & jnp.isfinite(factor)
            factors = factors.at[SAMPLES.index(name)].set(jnp.where(enough, factor, 1.0))
    return factors
