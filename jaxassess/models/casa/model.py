"""`CASA`: its settings, and what it offers. The paper's equations are in equations.py."""

import dataclasses
from typing import Annotated, Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Gt, Le
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.length import Grid, LengthData, periods_of
from jaxassess.data.size_mistakes import percent_doubt
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.settings import number_setting, setting
from jaxassess.engine.terms import Deviance, Scored, Term
from jaxassess.engine.types import Named
from jaxassess.errors import NotApplicable
from jaxassess.findings import Finding
from jaxassess.models.blocks import Blocks, check_fleets, for_fleet
from jaxassess.models.casa import checks, likelihood, remarks, results, starts, tables
from jaxassess.models.casa.tables import INDICES, CASATables, Form, Span
from jaxassess.models.lengths import concerns, refits
from jaxassess.models.lengths.checks import free_growth
from jaxassess.models.lengths.classes import check_classes
from jaxassess.models.lengths.growth import ClassGrowth
from jaxassess.models.lengths.model import LengthModel
from jaxassess.models.lengths.observations import count_auxiliary
from jaxassess.models.lengths.refits import Hints
from jaxassess.models.records import Fitted, Peel, Proportions, Symptom

_prepared = jit_unoptimised(tables.prepare)


class CASA(LengthModel):
    """Catch-at-size analysis (Sullivan, Lai and Gallucci 1989). docs/models/casa.md lists the settings."""

    name: ClassVar[str] = "casa"
    indices: ClassVar[tuple[str, ...]] = INDICES
    objective_reads_parameters: ClassVar[bool] = False

    starts: Annotated[int, Ge(1), Le(10**4)] = setting(16)
    selectivity: tables.Selectivity = setting("logistic")
    full_selection: tuple[float, float] | None = setting(None)
    initial: Literal["catch", "free"] = setting("catch")
    catch_weights: Literal["equal", "class"] | tuple[Annotated[float, Ge(0)], ...] = setting("equal")
    catch_errors: tables.CatchErrors = setting("least-squares")
    catch_cv: Annotated[float, Gt(0), Le(10)] = number_setting(0.1)
    sample_size: Annotated[float, Ge(10), Le(10**7)] = setting(1000)
    process_error: bool = setting(False)
    survey_lengths: Span | dict[str, Span] | None = setting(None)

    def form(self, data: LengthData) -> Form:
        edges, name = self.edges(data), tables.catch_name(data)
        periods = periods_of(data, self.years)
        every, later = Quantity((periods.labels(),)), Quantity((periods.labels(slice(1, None)),))
        fleets = [
            tables.Fleet(
                name,
                Blocks.of(periods.years, self.catchability_blocks, name),
                in_biomass=name.startswith("survey")
                and for_fleet(self.survey_units, name, None) == "biomass",
                lengths=for_fleet(self.survey_lengths, name, None),
            )
            for name in self.fleets_of(data)
        ]
        return Form(
            periods,
            ClassGrowth(self.law, tuple(edges.tolist()), self._hints.resolution),
            tuple(data.columns(name, midpoints(edges)).tolist()),
            tuple(data.lengths_of(name).round(9).tolist()),
            self.selectivity,
            Blocks.of(periods.years, self.selectivity_blocks, "fishery"),
            self.full_selection,
            free_initial=self.initial == "free",
            catch_weights=self.catch_weights,
            catch_errors=self.catch_errors,
            catch_cv=self.catch_cv,
            sample_size=self.sample_size,
            process_error=self.process_error,
            random_recruitment=self.random_recruitment,
            fleets=tuple(fleets),
            index_errors=self.index_errors,
            weights=self.weights,
            known_f=tuple(self.fixed_or_with_prior("f", every).tolist()),
            known_recruitment=tuple(self.fixed_or_with_prior("recruitment", later).tolist()),
        )

    def check(self, data: LengthData) -> list[str]:
        notes = super().check(data)
        checks.check_needs(data)
        check_classes(self.edges(data), data)
        self._check_fleets(data, ["fishery"])
        check_fleets("survey_lengths", self.survey_lengths, data.tables(["survey"]))
        return notes + checks.check(self.form(data), self.parameters, data.during(self.years))

    def describe(self, data: LengthData) -> dict[str, Quantity]:
        return results.describe(self.form(data))

    def prepare(self, data: LengthData) -> CASATables:
        return tables.prepare(self.form(data), data.during(self.years))

    def declare(self, data: CASATables) -> dict[str, Parameter]:
        return starts.declare(data, self.parameters)

    def scoring(self, params: Named, data: CASATables) -> dict[str, Scored]:
        """The objective without process error, which is where the Kalman filter's fit sets out from."""
        return likelihood.score(params, data)

    def objective(self, params: Named, data: CASATables) -> dict[str, Term]:
        terms = {name: one.term for name, one in self.scoring(params, data).items()}
        return terms | {"catch": likelihood.by_filter(params, data)} if self.process_error else terms

    def derived(self, params: Named, data: CASATables) -> Named:
        return results.derived(params, data)

    def specialised(self, data: LengthData) -> Self:
        resolution = self.form(data).growth.needed_resolution(self.parameters)
        return dataclasses.replace(self.completed_from(data), _hints=Hints(resolution))

    def refine(self, params: Named, data: CASATables) -> Named:
        return starts.refine(params, data)

    def n_observations(self, data: CASATables) -> Array:
        ages = 0 if data.data.length_at_age is None else len(data.data.length_at_age.age)
        return data.observed.sum() + count_auxiliary(data.data, data.indices) + ages

    def residuals(self, params: Named, data: CASATables) -> Grid | None:
        catch = self.scoring(params, data)["catch"]
        return catch.standardised if isinstance(catch.term, Deviance) else None

    def variances(self, params: Named, data: CASATables, delta: Named) -> Named:
        return results.variances(params, data, delta)

    def fitted(self, params: Named, data: CASATables) -> Fitted:
        return likelihood.fitted(params, data)

    def composition_samples(self, params: Named, data: CASATables) -> dict[str, Proportions]:
        return likelihood.proportions(params, data)

    def forecast(self, params: Named, data: CASATables) -> tuple[Quantity, Array, Array]:
        """Only of a survey: effort and the recruitment index follow their own year's parameter."""
        if not self.random_recruitment:
            seen, recruits = data.seen_recruits(), params["recruitment"]
            params = params | {"recruitment": jnp.where(seen, recruits, recruits.mean(where=seen))}
        labels, observed, predicted, _ = self.fitted(params, data)
        is_survey = np.char.startswith(labels.axes[0]["fleet"], "survey")
        return labels, observed, jnp.where(is_survey, predicted, jnp.nan)

    def simulate(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        return likelihood.simulate(params, self.prepare(data), key)

    def resample(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        if self.process_error:
            raise NotApplicable("residuals cannot be resampled where there is process error.")
        return likelihood.resample(params, self.prepare(data), key)

    def for_refits(self, data: LengthData) -> LengthData:
        form, data = self.form(data), data.during(self.years)
        return tables.with_catch(form, data, tables.raised_catch(data))

    def peel(self, data: LengthData, years: int) -> Peel:
        return refits.peel(self, data, years, forecast_under_landings=False)

    def life(self, params: Named, data: CASATables) -> Life:
        return results.life(params, self.derived(params, data), data)

    def for_life(self, data: LengthData, replicate: LengthData) -> LengthData:
        """The first catch spreads the first numbers over the classes."""
        catch = jnp.asarray(tables.raised_catch(data)).at[0].set(tables.raised_catch(replicate)[0])
        return tables.with_catch(self.form(data), data, catch)

    def findings(self, estimates: Named, data: LengthData) -> list[Finding]:
        residuals = concerns.residuals(self, estimates, data)
        found = self._doubts(estimates, data) + percent_doubt("[settings]", "catch_cv", float(self.catch_cv))
        if self.catch_errors != "least-squares":
            found += concerns.impossible_cells(residuals, data)
        return found + remarks.findings(self.form(data), residuals)

    def remedy_for(
        self, symptom: Symptom, estimates: Named, data: LengthData, fleet: str | None = None
    ) -> str:
        form, blocks = self.form(data), self._blocks_to_try(symptom, estimates, data, fleet)
        return blocks or remarks.remedy(symptom, form, self.parameters)

    def reported_catches(self, estimates: Named, data: LengthData) -> Float[np.ndarray, " period"]:
        return results.catches(self.form(data), estimates, data.during(self.years))

    def recommended_settings(self, data: LengthData) -> dict[str, tuple[Any, str]]:
        return {} if self.process_error or self.catch_weights != "equal" else remarks.RECOMMENDED

    def uninformed(self, data: LengthData) -> list[str]:
        unseen = checks.leaves_growth_unseen(data.during(self.years))
        return free_growth(self.law, self.parameters) if unseen else []

    def annotate(self, data: LengthData) -> dict[str, dict[tuple[int, ...], str]]:
        source = np.asarray(_prepared(self.form(data), data.during(self.years)).f_from)
        words = np.where(source.any(1), "the mean of its neighbours", "no fishing").tolist()
        return {"f": {(int(i),): words[i] for i in np.flatnonzero(np.diagonal(source) != 1)}}

    def outline(self, data: LengthData) -> list[str]:
        edges, periods = self.edges(data), periods_of(data, self.years)
        return [
            f"{len(periods)} periods, {len(edges) - 1} classes over {edges[0]:g}-{edges[-1]:g}; "
            f"{self.growth} growth, {self.selectivity} selectivity. Rates are a year."
        ]
