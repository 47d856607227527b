"""`Integrated`: its settings, and what it offers. The stock's own equations are in equations.py.

What to watch for:

- Landings that the stock cannot have supplied are named by year, and the model takes less.
- Left out, with a warning: an all-zero sample, a tag released outside the classes, and animals in classes
  wholly below a knife-edged limit.
- Classes wider than the growth's sd spread animals too far. With the paper's 2 mm classes and an sd of 1 mm,
  the pile of unfished animals at L∞ is too wide. The numbers at length are off by under 2% in all.
- The robust normal is biased by small samples, in which many classes are empty. Fitted to multinomial samples
  of the abalone's effective sizes (10 to 100), it puts SSB 40% too low; at the numbers measured, 2% (16
  replicates). The cross-test shows this. The Dirichlet-multinomial allows for empty classes.
- Tags have no year, so every peel keeps them all.
- Replicates of a fit keep its recruitment. Multinomial samples are drawn at their effective size. Under the
  robust normal they are as noisy as the real samples are about the fit.
"""

import dataclasses
from typing import Annotated, Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Gt, Le, Lt
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.length import LengthData
from jaxassess.dynamics.composition import CompositionErrors
from jaxassess.dynamics.growth import Spread
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.selectivity import ByClass, logistic
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter, as_numbers, is_concrete
from jaxassess.engine.protocol import Estimable, has
from jaxassess.engine.settings import number_setting, setting
from jaxassess.engine.terms import Scored, Term
from jaxassess.engine.types import Named, Scalar
from jaxassess.findings import Finding
from jaxassess.models.integrated import checks, likelihood, remarks, results, starts, tables
from jaxassess.models.integrated.form import INDICES, SAMPLES, Form, Selectivity
from jaxassess.models.integrated.tables import IntegratedTables
from jaxassess.models.lengths import concerns, observations, refits
from jaxassess.models.lengths.model import LengthModel
from jaxassess.models.lengths.refits import Hints
from jaxassess.models.records import Fitted, Peel, Proportions, Symptom

_SETTLED = 0.02  # the change in a weight at which reweighting stops


class Integrated(LengthModel):
    """The paua model of Kim, Breen and Andrew (2002), for any species. See docs/models/integrated.md."""

    name: ClassVar[str] = "integrated"
    indices: ClassVar[tuple[str, ...]] = INDICES
    objective_reads_parameters: ClassVar[bool] = False
    tuned: ClassVar[tuple[str, ...]] = ("francis_weights",)

    growth_spread: Spread = setting("proportional")
    selectivity: Selectivity | None = setting(None)
    initial: Literal["unfished", "fished"] = setting("unfished")
    catch_timing: Literal["start", "middle"] = setting("start")
    max_exploitation: Annotated[float, Gt(0), Lt(1)] = number_setting(0.9)
    recruit_lengths: tuple[float, float] | Literal["normal"] | None = setting(None)
    recruits_grow: bool = setting(False)
    stock_recruit: Literal["constant", "beverton-holt"] = setting("constant")
    recruit_lag: Annotated[int, Ge(1), Le(50)] = setting(1)
    deviations: bool | tuple[int, int] = setting(True)
    initial_deviations: Annotated[int, Ge(0), Le(200)] | None = setting(None)
    autocorrelation: bool = setting(False)
    catchability: Literal["concentrated", "estimated"] = setting("concentrated")
    composition_errors: CompositionErrors = setting("robust-normal")
    sample_size: Literal["square-root", "count"] = setting("square-root")
    reweighting: Literal["none", "francis"] = setting("none")
    reference_years: tuple[int, int] | None = setting(None)
    # Of the catch, survey and any other samples. It is not static, so that reweighting compiles once.
    francis_weights: Any = eqx.field(default=(1.0, 1.0), converter=as_numbers, kw_only=True)

    def form(self, data: LengthData) -> Form:
        return Form.of(self, data, self._hints)

    def check(self, data: LengthData) -> list[str]:
        notes = super().check(data)
        checks.check_needs(data, self.edges)
        form, data = self.form(data), data.during(self.years)
        self._check_fleets(data, list(form.selectivity_blocks))
        notes += checks.check(form, self.parameters, data, bool(self.deviations))
        return notes + checks.check_reweighting(form, data, self.reweighting, self.francis_weights)

    def describe(self, data: LengthData) -> dict[str, Quantity]:
        return results.describe(self.form(data))

    def prepare(self, data: LengthData) -> IntegratedTables:
        return tables.prepare(self.form(data), data.during(self.years), self.francis_weights)

    def declare(self, data: IntegratedTables) -> dict[str, Parameter]:
        return starts.declare(data, self.parameters)

    def survey_selection(self, params: Named, lengths: Float[np.ndarray, " length"]) -> ByClass:
        if "survey_l50" not in params:
            return jnp.ones(len(lengths))
        return logistic(lengths, params["survey_l50"], params["survey_width"])

    def predict(self, params: Named, data: IntegratedTables) -> likelihood.Prediction:
        return likelihood.predict(params, data, self.survey_selection)

    def scoring(self, params: Named, data: IntegratedTables) -> dict[str, Scored]:
        return likelihood.score(params, self.predict(params, data), data)

    def objective(self, params: Named, data: IntegratedTables) -> dict[str, Term]:
        return {name: one.term for name, one in self.scoring(params, data).items()}

    def derived(self, params: Named, data: IntegratedTables) -> Named:
        return results.derived(params, self.predict(params, data), data)

    def specialised(self, data: LengthData) -> Self:
        years = self._hints.sampled_years
        years = tables.sampled_years(data, years) if is_concrete(data.tables(SAMPLES)) else years
        resolution = self.form(data).growth.needed_resolution(self.parameters)
        return dataclasses.replace(self.completed_from(data), _hints=Hints(resolution, years))

    def refine(self, params: Named, data: IntegratedTables) -> Named:
        return starts.refine(params, data, self.parameters, self.survey_selection)

    def n_observations(self, data: IntegratedTables) -> Array:
        cells = (samples.seen.sum() for samples in data.samples.values())
        return sum(cells, observations.count_auxiliary(data.data, data.indices))

    def variances(self, params: Named, data: IntegratedTables, delta: Named) -> Named:
        if "catchability" in params or "catchability" not in delta:
            return delta
        own = self.derived(params, data)["catchability"] ** 2 * results.level_variances(data)
        return delta | {"catchability": delta["catchability"] + own}

    def lacks_capability(self, capability: Any) -> bool:
        asked = capability is Estimable.reweighted
        return asked and self.reweighting == "none" and not has(self, Integrated.reweighted)

    def reweighted(self, params: Named, data: LengthData) -> Self | None:
        """Francis's reweighting: sample sizes are scaled until the mean lengths scatter as expected."""
        if self.reweighting == "none":
            return None
        factors = np.asarray(_francis_factors(self, params, data))
        if np.abs(factors - 1).max() < _SETTLED:
            return None
        weights = np.append(self.francis_weights, np.ones(len(factors) - len(self.francis_weights)))
        return self.replace(francis_weights=weights * factors)

    def fitted(self, params: Named, data: IntegratedTables) -> Fitted:
        parts = self.predict(params, data).observations
        return observations.side_by_side({name: one.fitted() for name, one in parts.items()})

    def composition_samples(self, params: Named, data: IntegratedTables) -> dict[str, Proportions]:
        parts = self.predict(params, data).observations
        return {
            name: one.proportions() for name, one in parts.items() if isinstance(one, observations.Sampled)
        }

    def simulate(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        """Around the fitted recruitment."""
        prepared = self.prepare(data)
        return likelihood.redrawn(self.predict(params, prepared), prepared, key, residuals=False)

    def resample(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        prepared = self.prepare(data)
        return likelihood.redrawn(self.predict(params, prepared), prepared, key, residuals=True)

    def for_refits(self, data: LengthData) -> LengthData:
        return data.during(self.years)

    def cross_test_settings(self) -> dict[str, Any]:
        other = "multinomial" if self.composition_errors == "robust-normal" else "robust-normal"
        return {"composition_errors": other}

    def peel(self, data: LengthData, years: int) -> Peel:
        return refits.peel(self.specialised(data), data, years, forecast_under_landings=True)

    def profiled(self, data: LengthData) -> list[str | tuple[str, str]]:
        return ["r0", *super().profiled(data)]

    def life(self, params: Named, data: IntegratedTables) -> Life:
        return results.life(params, self.derived(params, data), data)

    def fitted_until(self, data: LengthData, year: int) -> Peel:
        return Peel(self.specialised(data), lambda batch: batch, year)

    def with_more_years(self, data: LengthData, years: int) -> Self:
        span = self.deviations
        span = (span[0], span[1] + years) if isinstance(span, tuple) else span
        return self.replace(years=None, deviations=span, reweighting="none")

    def observe_year(
        self, params: Named, data: IntegratedTables, numbers: ByClass, f: Scalar, key: PRNGKeyArray
    ) -> Named:
        return likelihood.next_year(params, self.predict(params, data), data, numbers, f, key)

    def findings(self, estimates: Named, data: LengthData) -> list[Finding]:
        residuals, found = concerns.residuals(self, estimates, data), self._doubts(estimates, data)
        if self.composition_errors != "robust-normal":  # which takes an impossible cell for an outlier
            found += concerns.impossible_cells(residuals, data)
        return found + remarks.findings(self.form(data), estimates, data.during(self.years), residuals)

    def remedy_for(
        self, symptom: Symptom, estimates: Named, data: LengthData, fleet: str | None = None
    ) -> str:
        form, blocks = self.form(data), self._blocks_to_try(symptom, estimates, data, fleet)
        return f"{blocks} {remarks.remedy(symptom, form, self.parameters, estimates)}".strip()

    def recommended_settings(self, data: LengthData) -> dict[str, tuple[Any, str]]:
        return remarks.recommended(data, bool(self.deviations))

    def outline(self, data: LengthData) -> list[str]:
        weights = dict(zip(tables.reweighted_tables(data), self.francis_weights, strict=False))
        listed = ", ".join(f"{name} {weights.get(name, 1):.3g}" for name in data.tables(SAMPLES))
        francis = [f"Francis's weights on the sample sizes: {listed}."] * (self.reweighting == "francis")
        return [remarks.outline(self.form(data)), *francis]


@jit_unoptimised
def _francis_factors(model: Integrated, params: Named, data: LengthData) -> Array:
    prepared, names = model.prepare(data), tables.reweighted_tables(data)
    factors = jnp.ones(len(names))
    for name, one in model.predict(params, prepared).observations.items():
        if isinstance(one, observations.Sampled):
            factor = one.samples.francis_factor(one.expected, prepared.lengths_of(name))
            enough = ((one.samples.size > 0).sum() >= 3) & jnp.isfinite(factor)
            factors = factors.at[names.index(name)].set(jnp.where(enough, factor, 1.0))
    return factors
