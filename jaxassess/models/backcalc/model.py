"""`BackCalculation`: the last survey's numbers at length, from earlier surveys and the catches since."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Le
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.dated import DatedData, date_labels
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.resampling import resampled
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter, expected_value
from jaxassess.engine.settings import setting
from jaxassess.engine.solver.factor import coloured
from jaxassess.engine.terms import Deviance, Term
from jaxassess.engine.types import Named, Scalar, Vector
from jaxassess.errors import InputError
from jaxassess.findings import Finding
from jaxassess.models.backcalc import checks, remarks, uncertainty
from jaxassess.models.backcalc import equations as eq
from jaxassess.models.backcalc.equations import ByClass, Cells
from jaxassess.models.backcalc.form import FORMS, Density, Form
from jaxassess.models.backcalc.pilot import Q_STEP_SD
from jaxassess.models.backcalc.tables import BackcalcTables, prepare
from jaxassess.models.backcalc.weights import Covariances
from jaxassess.models.base import Model
from jaxassess.models.records import Fitted, Input, Peel, Symptom


class BackCalculation(Model):
    """Size-based back-calculation (Parrack). `form` sets those left at None; see docs/models/backcalc.md."""

    name: ClassVar[str] = "backcalc"
    reads: ClassVar[type] = DatedData
    mortality: ClassVar[str] = "z"  # scaling the data's M would move the weights too

    form: Literal["default", "as-printed"] = setting("default")
    density: Density | None = setting(None)
    catchability: Literal["smooth", "plateau", "free"] | None = setting(None)
    plateau: Annotated[float, Ge(0)] | None = setting(None)
    knots: Annotated[int, Ge(2), Le(100)] = setting(6)
    weighting: Literal["generalised", "survey"] | None = setting(None)
    estimate_z: bool | None = setting(None)
    nonnegative: bool | None = setting(None)

    @property
    def chosen(self) -> Form:
        own = {name: getattr(self, name) for name in Form._fields if getattr(self, name) is not None}
        if (z := self.parameters.get("z")) is not None and (z.fixed is not None or z.prior is not None):
            own["estimate_z"] = not z.fixed
        return FORMS[self.form]._replace(**own)

    def lanes(self) -> int:
        return 1  # one fit's matrices fill the vector units

    def given_z(self, data: DatedData) -> Scalar | None:
        """A z that is estimated without a prior does not start from the data's, which may be the truth."""
        if (z := expected_value(self.parameters.get("z"))) is not None:
            return jnp.asarray(z)
        return None if self.chosen.estimate_z else data.natural_mortality

    def check(self, data: DatedData) -> list[str]:
        return super().check(data) + checks.check(self.chosen, data, self.given_z(data) is not None)

    def prepare(self, data: DatedData) -> BackcalcTables:
        return prepare(self.chosen, data, self.given_z(data))

    def declare(self, data: BackcalcTables) -> dict[str, Parameter]:
        form, (q, final) = self.chosen, data.start
        lower, typical = (0.0 if form.nonnegative else None), final.sum() / data.stocked.sum()
        return {
            "final_numbers": Parameter(final, lower=lower, scale=final + 0.2 * typical, spread=0.2),
            "q": Parameter(q, scale=q if form.signed_q else None, spread=0.2),
            "z": Parameter(data.z, lower=lower, fixed=not form.estimate_z, scale=0.1),
        }

    def _stock(self, params: Named, tables: BackcalcTables) -> tuple[ByClass, Cells]:
        """Catchability, and the numbers on each survey date."""
        q, final = eq.catchability(self.chosen, tables.data, params), params["final_numbers"] * tables.stocked
        return q, tables.paths.numbers(tables.data, final, params["z"], self.chosen.density)

    def _errors(self, params: Named, tables: BackcalcTables) -> Vector:
        (q, numbers), weights = self._stock(params, tables), tables.weights
        # Errors in the catch add more to the sum of squares the higher q is, which would bias q towards 0.
        reach = q * jnp.exp((params["z"] - tables.z) * np.diff(tables.data.survey_dates).mean() / 2)
        noise = weights.other_noise + reach @ weights.catch_noise @ reach
        return (tables.seen * eq.survey_errors(tables.observed, q, numbers)).ravel() / jnp.sqrt(noise)

    def _q_steps(self, params: Named, tables: BackcalcTables) -> Vector:
        """The residuals of a weak prior, which only the weights for a spread of growth have a scale for."""
        if tables.history is None or self.chosen.signed_q or self.chosen.weighting == "survey":
            return jnp.zeros(0)
        return jnp.diff(jnp.log(params["q"])) / Q_STEP_SD

    def residuals(self, params: Named, data: BackcalcTables) -> Vector:
        return jnp.append(data.weights.whiten(self._errors(params, data)), self._q_steps(params, data))

    def has_likelihood(self) -> bool:
        return False

    def objective(self, params: Named, data: BackcalcTables) -> dict[str, Term]:
        total = data.weights.squares(self._errors(params, data)) + (self._q_steps(params, data) ** 2).sum()
        # The count is already less the parameters, which the engine would otherwise take off again.
        return {"survey": Deviance(total, data.freedom, concentrated=-data.fitted)}

    def n_observations(self, data: BackcalcTables) -> Array:
        return data.seen.sum()

    def _dispersion(self, params: Named, tables: BackcalcTables) -> Scalar:
        return (self.residuals(params, tables) ** 2).sum() / tables.freedom

    def derived(self, params: Named, data: BackcalcTables) -> Named:
        (q, numbers), dated = self._stock(params, data), data.data
        totals = {name: numbers @ each for name, each in eq.per_fish(dated, q).items()}
        return {
            "total_abundance": totals["abundance"][-1],
            **totals,
            "fbar": data.paths.fbar(dated, totals["abundance"], params["z"]),
            "exp_z": jnp.exp(params["z"]),
            "catchability": q,
            "numbers": numbers,
            "dispersion": self._dispersion(params, data),
        }

    def variances(self, params: Named, data: BackcalcTables, delta: Named) -> Named:
        form, dispersion, added = self.chosen, self._dispersion(params, data), {}
        if form.weighting == "generalised":
            added = uncertainty.added_variances(
                form, data, *self._stock(params, data), params["z"], dispersion
            )
        # What is added takes every parameter as free, so where some are not it must not take off too much.
        whole = {name: own + jnp.maximum(added.get(name, 0), -own / 2) for name, own in delta.items()}
        return whole | ({"dispersion": 2 * dispersion**2 / data.freedom} if "dispersion" in delta else {})

    def perturbed(self, data: BackcalcTables) -> tuple[int, Callable[[Vector], BackcalcTables]] | None:
        return uncertainty.perturbed(self.chosen, data)

    def fitted(self, params: Named, data: BackcalcTables) -> Fitted:
        q, numbers = self._stock(params, data)
        observed, predicted = jnp.where(data.seen, data.observed, jnp.nan), q[None] * numbers
        sd = data.weights.sd * jnp.sqrt(self._dispersion(params, data))
        return Fitted(_labels(data.data, "survey"), observed, predicted, ratio(observed - predicted, sd))

    def simulate(self, params: Named, data: DatedData, key: PRNGKeyArray) -> DatedData:
        """New surveys, which can be negative, and new catches and growth where these are uncertain."""
        tables, (first, second) = self.prepare(data), jax.random.split(key)
        dispersion = params.get("dispersion", self._dispersion(params, tables))
        errors = jnp.sqrt(dispersion) * jax.random.normal(first, (tables.seen.size,))
        return self._observed(params, tables, errors, second)

    def resample(self, params: Named, data: DatedData, key: PRNGKeyArray) -> DatedData:
        tables, (first, second) = self.prepare(data), jax.random.split(key)
        residuals, seen = tables.weights.whiten(self._errors(params, tables)), tables.seen.ravel()
        centred = (residuals - residuals.sum() / seen.sum()) * jnp.sqrt(seen.sum() / tables.freedom)
        return self._observed(params, tables, resampled(first, centred, seen), second)

    def _observed(
        self, params: Named, tables: BackcalcTables, errors: Vector, key: PRNGKeyArray
    ) -> DatedData:
        (q, numbers), data, keys = self._stock(params, tables), tables.data, jax.random.split(key)
        if self.chosen.weighting == "survey":
            errors = tables.weights.sd.ravel() * errors
        else:
            parts = tables.errors or Covariances.of(
                data, tables.seen, tables.sampling, q, numbers, params["z"]
            )
            errors = coloured(parts.rest, errors, len(q))
        survey = jnp.where(tables.seen, q[None] * numbers + errors.reshape(numbers.shape), data.survey)
        misreported = jnp.maximum(1 + data.catch_cv * jax.random.normal(keys[0], data.catch.shape), 0)
        drawn = data.replace(survey=survey, catch=data.catch * misreported)
        if data.growth_covariance is None:
            return drawn
        return uncertainty.with_growth_errors(drawn, jax.random.normal(keys[1], (3,)))

    def describe(self, data: DatedData) -> dict[str, Quantity]:
        (time, length), form, positive = _labels(data).axes, self.chosen, self.chosen.nonnegative
        return {
            "total_abundance": Quantity(positive=positive),
            **dict.fromkeys(("abundance", "determined_abundance", "biomass"), Quantity((time,), positive)),
            "fbar": Quantity((date_labels(data.survey_dates[1:]),), positive),
            "z": Quantity(positive=False),
            **dict.fromkeys(("exp_z", "dispersion"), Quantity()),
            "q": Quantity(({"length": form.basis(data.edges)[0].round(6).tolist()},), not form.signed_q),
            "catchability": Quantity((length,), not form.signed_q),
            "final_numbers": Quantity((length,), positive),
            "numbers": Quantity((time, length), positive),
        }

    def outline(self, data: DatedData) -> list[str]:
        form, edges = self.chosen, data.edges
        plateau = f", level above {edges[form.plateau_class(edges)]:g}" * (form.catchability != "free")
        cv = data.l_inf_cv
        within = f"{form.density} density" if cv is None else f"a CV of {float(cv):g} in l_inf between fish"
        spreads = {"catches": data.catch_cv, "growth": data.growth_covariance}
        exact = [name for name, spread in spreads.items() if spread is None or not np.any(spread)]
        return [
            f"{len(data.survey_dates)} surveys, {len(eq.catch_lags(data))} catches, {len(edges) - 1} classes "
            f"over {edges[0]:g}-{edges[-1]:g}; {within}, {form.catchability} catchability{plateau}.",
            *([f"The standard errors take {' and '.join(exact)} as exact."] if exact else []),
        ]

    @property
    def _z_has_prior(self) -> bool:
        return self.parameters.get("z", Parameter()).prior is not None

    def findings(self, estimates: Named, data: DatedData) -> list[Finding]:
        return list(remarks.findings(self.chosen, estimates, data, self._z_has_prior))

    def remedy_for(
        self, symptom: Symptom, estimates: Named, data: DatedData, fleet: str | None = None
    ) -> str:
        return remarks.remedy(self.chosen, symptom, data, self._z_has_prior)

    def reported_catches(self, estimates: Named, data: DatedData) -> Float[np.ndarray, " survey"]:
        return remarks.catches(data)

    def recommended_settings(self, data: DatedData) -> dict[str, tuple[Any, str]]:
        if data.l_inf_cv is not None or not remarks.shows_more_spread(data):
            return {}
        return {"data.growth.l_inf_cv": (0.1, "some fish exceed l_inf, so it varies: give your stock's CV")}

    def explain_failure(self) -> str:
        return "the objective is not finite. Check that z and k are rates a year, and any starts"

    def peel(self, data: DatedData, years: int) -> Peel:
        """The last survey that is left becomes the one whose numbers are estimated."""
        surveyed = sorted({math.floor(date) for date in data.survey_dates})
        kept = [date for date in data.survey_dates if math.floor(date) in surveyed[:-years]]
        if len(kept) < 2:
            raise InputError(f"there are fewer than two surveys before the last {years} year(s) of them.")
        self.check(data.first_surveys(len(kept)))
        return Peel(self, lambda batch: batch.first_surveys(len(kept)), math.floor(kept[-1]))

    def forecast(self, params: Named, data: BackcalcTables) -> None:
        """There is none, as the model has no recruitment."""

    def inputs(self, data: DatedData) -> list[Input]:
        catch = Quantity((date_labels(data.catch_dates), _labels(data).axes[1]))
        inputs = [
            Input("survey", _labels(data), lambda d: d.survey),
            Input("catch", catch, lambda d: d.catch),
            Input("l_inf", Quantity(), lambda d: d.growth[0]),
            Input("k", Quantity(), lambda d: d.growth[1]),
        ]
        given = [name for name in ("natural_mortality", "l_inf_cv") if getattr(data, name) is not None]
        return inputs + [Input(name, Quantity(), attrgetter(name)) for name in given]

    def profiled(self, data: DatedData) -> list[str | tuple[str, str]]:
        return [self.describe(data)["q"].element_names("q")[-1], "z"]

    def cross_test_settings(self) -> dict[str, Any]:
        return {"density": "flat" if self.chosen.density == "sloped" else "sloped"}


def _labels(data: DatedData, fleet: str | None = None) -> Quantity:
    time = date_labels(data.survey_dates) | ({"fleet": [fleet] * len(data.survey_dates)} if fleet else {})
    return Quantity((time, {"length": midpoints(np.array(data.edges)).round(9).tolist()}))
