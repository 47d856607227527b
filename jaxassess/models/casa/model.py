"""`CASA`: its settings, and what it offers. The paper's equations are in equations.py."""

import dataclasses
from typing import Annotated, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Le
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.length import Grid, LengthData, periods_of
from jaxassess.dynamics.growth import Curve, Knots, Spread
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.settings import setting
from jaxassess.engine.terms import Scored, Term
from jaxassess.engine.types import Named
from jaxassess.errors import NotApplicable
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Fitted, Input, Peel
from jaxassess.models.casa import checks, likelihood, results, starts, tables
from jaxassess.models.casa.tables import INDICES, Form, Tables
from jaxassess.models.lengths import refits
from jaxassess.models.lengths.growth import ClassGrowth, law_of
from jaxassess.models.lengths.observations import count_auxiliary
from jaxassess.models.lengths.refits import Hints


class CASA(Model):
    """Catch-at-size analysis (Sullivan, Lai and Gallucci 1989). docs/casa.md lists the settings."""

    name: ClassVar[str] = "casa"
    reads: ClassVar[type] = LengthData

    starts: Annotated[int, Ge(1), Le(10**4)] = setting(16)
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
    selectivity: tables.Selectivity = setting("logistic")
    full_selection: tuple[float, float] | None = setting(None)
    initial: Literal["catch", "free"] = setting("catch")
    catch_weights: Literal["equal", "class"] | tuple[Annotated[float, Ge(0)], ...] = setting("equal")
    process_error: bool = setting(False)
    survey_units: Literal["numbers", "biomass"] = setting("numbers")
    survey_lengths: tuple[float, float] | None = setting(None)
    _hints: Hints = eqx.field(default=Hints(), static=True, kw_only=True, repr=False)

    law = property(law_of)

    def __check_init__(self) -> None:
        law_of(self)

    def form(self, data: LengthData) -> Form:
        periods = periods_of(data, self.years)
        every, later = Quantity((periods.labels(),)), Quantity((periods.labels(slice(1, None)),))
        return Form(
            periods,
            ClassGrowth(self.law, data.edges, self._hints.resolution),
            self.selectivity,
            self.full_selection,
            free_initial=self.initial == "free",
            catch_weights=self.catch_weights,
            process_error=self.process_error,
            indices=tuple(self.fleets_of(data)),
            index_errors=self.index_errors,
            survey_in_biomass=self.survey_units == "biomass",
            survey_lengths=self.survey_lengths,
            weights=self.weights,
            known_f=tuple(self.fixed_or_with_prior("f", every).tolist()),
            known_recruitment=tuple(self.fixed_or_with_prior("recruitment", later).tolist()),
        )

    def check(self, data: LengthData) -> list[str]:
        notes = super().check(data)
        checks.check_needs(data)
        return notes + checks.check(self.form(data), self.parameters, data.during(self.years))

    def describe(self, data: LengthData) -> dict[str, Quantity]:
        return results.describe(self.form(data))

    def prepare(self, data: LengthData) -> Tables:
        return tables.prepare(self.form(data), data.during(self.years))

    def declare(self, data: Tables) -> dict[str, Parameter]:
        return starts.declare(data, self.parameters)

    def scoring(self, params: Named, data: Tables) -> dict[str, Scored]:
        """Least squares, which is also where the Kalman filter's fit sets out from."""
        return likelihood.least_squares(params, data)

    def objective(self, params: Named, data: Tables) -> dict[str, Term]:
        if self.process_error:
            return likelihood.by_filter(params, data)
        return {name: one.term for name, one in self.scoring(params, data).items()}

    def derived(self, params: Named, data: Tables) -> Named:
        return results.derived(params, data)

    def specialised(self, data: LengthData) -> Self:
        resolution = self.form(data).growth.needed_resolution(self.parameters)
        return dataclasses.replace(self, _hints=Hints(resolution))

    def refine(self, params: Named, data: Tables) -> Named:
        return starts.refine(params, data)

    def slow_parameters(self) -> tuple[str, ...]:
        return (*self.law.names, "tag_sd")

    def lanes(self) -> int:
        return 1  # one fit's matrices fill the vector units

    def n_observations(self, data: Tables) -> Array:
        ages = 0 if data.data.length_at_age is None else len(data.data.length_at_age.age)
        return data.observed.sum() + count_auxiliary(data.data, data.indices) + ages

    def residuals(self, params: Named, data: Tables) -> Grid:
        return self.scoring(params, data)["catch"].standardised

    def variances(self, params: Named, data: Tables, delta: Named) -> Named:
        return results.variances(params, data, delta)

    def fitted(self, params: Named, data: Tables) -> Fitted:
        return likelihood.fitted(params, data)

    def forecast(self, params: Named, data: Tables) -> tuple[Quantity, Array, Array]:
        """Only of a survey: effort and the recruitment index follow their own year's parameter."""
        seen, recruits = data.seen_recruits(), params["recruitment"]
        usual = params | {"recruitment": jnp.where(seen, recruits, recruits.mean(where=seen))}
        labels, observed, predicted, _ = self.fitted(usual, data)
        return labels, observed, jnp.where(np.array(labels.axes[0]["fleet"]) == "survey", predicted, jnp.nan)

    def simulate(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        prepared = self.prepare(data)
        sd = (params if self.process_error else self.derived(params, prepared))["catch_sd"]
        return likelihood.simulate(params, prepared, sd, key)

    def resample(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        if self.process_error:
            raise NotApplicable("residuals cannot be resampled where there is process error.")
        return likelihood.resample(params, self.prepare(data), key)

    def for_refits(self, data: LengthData) -> LengthData:
        data = data.during(self.years)
        return data.replace(catch=tables.raised_catch(data), catch_samples=None)

    def peel(self, data: LengthData, years: int) -> Peel:
        return refits.peel(self, data, years, forecast_under_landings=False)

    def fleets_of(self, data: LengthData) -> list[str]:
        return data.among(INDICES)

    def without(self, data: LengthData, fleet: str) -> LengthData:
        return refits.masked(data, (fleet,), slice(None))

    def inputs(self, data: LengthData) -> list[Input]:
        return refits.inputs(data, self.fleets_of(data))

    def profiled(self, data: LengthData) -> list[str | tuple[str, str]]:
        return refits.profiled_growth(self.law)

    def life(self, params: Named, data: Tables) -> Life:
        return results.life(params, self.derived(params, data), data)

    def for_life(self, data: LengthData, replicate: LengthData) -> LengthData:
        """The first catch spreads the first numbers over the classes."""
        return data.replace(catch=jnp.asarray(data.catch).at[0].set(jnp.asarray(replicate.catch)[0]))

    def uninformed(self, data: LengthData) -> list[str]:
        return checks.unseen_growth(self.form(data), self.parameters, data.during(self.years))

    def annotate(self, data: LengthData) -> dict[str, dict[tuple[int, ...], str]]:
        source = np.asarray(self.prepare(data).f_from)
        words = np.where(source.any(1), "the mean of its neighbours", "no fishing").tolist()
        return {"f": {(int(i),): words[i] for i in np.flatnonzero(np.diagonal(source) != 1)}}

    def outline(self, data: LengthData) -> list[str]:
        edges, periods = data.edges, periods_of(data, self.years)
        return [
            f"{len(periods)} periods, {len(edges) - 1} classes over {edges[0]:g}-{edges[-1]:g}; "
            f"{self.growth} growth, {self.selectivity} selectivity. Rates are a year."
        ]
