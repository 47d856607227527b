"""SPA's settings, and the function that does each of its jobs. The model itself is in `equations`."""

from dataclasses import replace
from inspect import getattr_static
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.likelihood import ERRORS
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.settings import number_setting, setting
from jaxassess.engine.terms import Deviance, Expansion, Term
from jaxassess.engine.types import Named, changed
from jaxassess.errors import InputError, NotApplicable
from jaxassess.findings import Finding
from jaxassess.models.base import Model
from jaxassess.models.blocks import BreaksByFleet
from jaxassess.models.cohorts import peels
from jaxassess.models.cohorts.checks import check_stock, outline
from jaxassess.models.cohorts.concerns import catch_biomass
from jaxassess.models.cohorts.frame import CohortSettings, Frame, NotNegative, frame_of
from jaxassess.models.cohorts.life import age_life
from jaxassess.models.cohorts.quantities import stock_inputs, stock_labels
from jaxassess.models.records import Fitted, Input, Peel, Symptom
from jaxassess.models.spa import checks, curvature, refits, remedies, results, unseen
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.equations import deviances, predict
from jaxassess.models.spa.observation import Surveys
from jaxassess.models.spa.series import Rows, SurveyOptions, lay_out
from jaxassess.models.spa.starts import best_catchability, starts
from jaxassess.models.spa.tables import SPATables, tabulate
from jaxassess.models.spa.unprepared import also_unprepared

_MOST_PROFILED = 5


@also_unprepared
class SPA(CohortSettings, Model):
    """Catches at age are exact, cohorts are rebuilt backwards, and surveys with a constant CV set the level.

    docs/models/spa.md describes each setting.
    """

    name: ClassVar[str] = "spa"
    objective_reads_parameters: ClassVar[bool] = False
    reads: ClassVar[type] = AgeData

    errors: Literal["lognormal", "gamma"] = setting("lognormal")
    oldest: Literal["average", "heinke", "free"] = setting("average")  # type: ignore[assignment]
    dispersion: Literal["shared", "fleet"] = setting("shared")
    fleets: tuple[str, ...] | None = setting(None)
    surveys: dict[str, SurveyOptions] | None = number_setting(None)
    weighted_catchability: bool = setting(True)
    estimated_ages: tuple[int, ...] | None = setting(None)
    partial_recruitment: tuple[NotNegative, ...] | None = setting(None)
    last_oldest: Literal["rule", "partial_recruitment"] = setting("rule")
    catchability_blocks: BreaksByFleet = setting(())
    resampling: Literal["years", "values"] = setting("years")
    unseen_ages: tuple[int, ...] | None = setting(None)
    _given: Any = eqx.field(default=None, kw_only=True, repr=False)  # from `for_declaring`, as in `Design`

    def __check_init__(self) -> None:
        if self.last_oldest == "partial_recruitment" and self.partial_recruitment is None:
            raise InputError('setting last_oldest is "partial_recruitment". Give partial_recruitment too.')
        if self.oldest == "free" and (self.estimated_ages, self.partial_recruitment) != (None, None):
            raise InputError(
                'oldest="free" estimates every cohort. Leave out estimated_ages and partial_recruitment.'
            )

    def frame(self, data: AgeData) -> Frame:
        """The paper's formulation has no plus group, unless the user asks for one."""
        return frame_of(self, data, usual_plus_group=self.oldest != "free" or self.plus_age is not None)

    def design(self, data: AgeData) -> Design:
        frame = self.frame(data)
        design = Design(
            frame,
            *lay_out(frame, data, self.fleets, self.surveys or {}, self.catchability_blocks),
            free=self.oldest == "free",
            errors=ERRORS[self.errors],
            dispersion_by_fleet=self.dispersion == "fleet",
            weighted_catchability=self.weighted_catchability,
            estimated_ages=self.estimated_ages,
            unseen_ages=self.unseen_ages,
            partial_recruitment=self.partial_recruitment,
            oldest_by_partial_recruitment=self.last_oldest == "partial_recruitment",
            declares_catchability=any(name.startswith("catchability") for name in self.parameters),
            counts_parameters=self.intervals == "student" and self.covariance != "gauss-newton",
            on_log_scale=all(given.scale is None for given in self.parameters.values()),
            given={},
        )
        labels = design.labels()
        names = (name for name in ("survivors", "oldest_numbers", "catchability") if name in labels)
        return replace(
            design, given=self._given or {n: self.fixed_or_with_prior(n, labels[n]) for n in names}
        )

    def for_declaring(self, data: AgeData) -> Self:
        if not (design := self.design(data)).on_log_scale:
            return self
        model = changed(self)
        object.__setattr__(
            model, "parameters", {"catchability": Parameter()} if design.declares_catchability else {}
        )
        object.__setattr__(model, "_given", design.given)
        return model

    # The fit

    def prepare(self, data: AgeData) -> SPATables:
        return tabulate(self.design(data), data)

    def declare(self, data: SPATables) -> dict[str, Parameter]:
        return starts(data)

    def refine(self, params: Named, data: SPATables) -> Named:
        return best_catchability(params, data)

    def has_likelihood(self) -> bool:
        return self.errors == "lognormal"  # the gamma's is a quasi-likelihood

    def objective(self, params: Named, data: SPATables) -> dict[str, Term]:
        return dict(deviances(data, predict(params, data).error))

    def shares(self, params: Named, data: SPATables) -> dict[str, dict[str, Deviance]]:
        if self.dispersion == "fleet":
            return {}
        return {"surveys": deviances(data, predict(params, data).error, data.design.fleets)}

    def residuals(self, params: Named, data: SPATables) -> Rows:
        return results.deviance_residuals(data, predict(params, data).error)

    def n_observations(self, data: SPATables) -> Array:
        return data.used.sum()

    def specialised(self, data: AgeData) -> Self:
        return self.replace(unseen_ages=unseen.unseen_ages(self.design(data), data))

    def expand(self, params: Named, data: SPATables) -> Expansion | tuple[Expansion, ...] | None:
        """A subclass's own equations, and parameters off the log scale, are left to autodiff."""
        own = all(getattr_static(self, name) is vars(SPA)[name] for name in ("objective", "declare"))
        return curvature.expand(params, data) if own and data.design.on_log_scale else None

    def lanes(self) -> int:
        return 32

    # What is reported

    def describe(self, data: AgeData) -> dict[str, Quantity]:
        return stock_labels(self.frame(data)) | self.design(data).labels()

    def derived(self, params: Named, data: SPATables) -> Named:
        return results.derived(params, data)

    def variances(self, params: Named, data: SPATables, delta: Named) -> Named:
        return results.variances(params, data, delta, as_noaa=self.covariance == "gauss-newton")

    def fitted(self, params: Named, data: SPATables) -> Fitted:
        return results.fitted(params, data)

    def life(self, params: Named, data: SPATables) -> Life:
        derived, frame = self.derived(params, data), data.frame
        return age_life(
            derived,
            data.data,
            frame.plus_group,
            frame.spawning_time,
            data.recruits_estimated,
            frame.fbar_ages,
        )

    def check(self, data: AgeData) -> list[str]:
        notes, design = check_stock(self.frame(data), data), self.design(data)
        checks.check_options(design, data, self.catchability_blocks, self.surveys or {})
        return notes + checks.check_surveys(design, data, self.plus_group is not None)

    def outline(self, data: AgeData) -> list[str]:
        return outline(self.frame(data))

    def findings(self, estimates: Named, data: AgeData) -> list[Finding]:
        by_default_rule = (self.oldest_ages, self.oldest_ratio) == (None, 1)
        return remedies.findings(self.design(data), estimates, data, by_default_rule)

    def remedy_for(self, symptom: Symptom, estimates: Named, data: AgeData, fleet: str | None = None) -> str:
        return remedies.remedy(symptom, self.design(data), estimates, data, fleet)

    def reported_catches(self, estimates: Named, data: AgeData) -> Float[np.ndarray, " time"] | None:
        return catch_biomass(self.frame(data), data)

    def annotate(self, data: AgeData) -> dict[str, dict[tuple[int, ...], str]]:
        return checks.assumptions(self.design(data), data)

    # Diagnostics

    def simulate(self, params: Named, data: AgeData, key: PRNGKeyArray) -> AgeData:
        return refits.simulate(params, self.prepare(data), data, key)

    def resample(self, params: Named, data: AgeData, key: PRNGKeyArray) -> AgeData:
        return refits.resample(params, self.prepare(data), data, key, self.resampling == "years")

    def forecast(self, params: Named, data: SPATables) -> tuple[Quantity, Rows, Rows]:
        return refits.indices_ahead(params, data)

    def for_refits(self, data: AgeData) -> AgeData:
        return peels.with_room(data, self.frame(data).years)

    def peel(self, data: AgeData, years: int) -> Peel:
        delays = {name: own.get("delay", 0) for name, own in (self.surveys or {}).items()}
        design, ends = self.design(data), peels.last_survey_years(data, years, delays)
        span, last = design.frame.years, design.frame.years[-1] - years
        if refits.can_move_later(design, self.parameters, years):
            return Peel(
                self, lambda batch: peels.moved_later(peels.surveys_until(batch, ends), years), last, years
            )
        shorter = self.replace(
            **peels.settings_until(self, span, last),
            catchability_blocks=refits.breaks_until(self.catchability_blocks, last + 1),
        )
        shorter = shorter.replace(
            parameters=refits.parameters_until(self.parameters, design, shorter.design(data))
        )
        return Peel(shorter, lambda batch: peels.surveys_cut(batch, ends), last)

    def fitted_until(self, data: AgeData, year: int) -> Peel:
        return self.peel(data, data.years[-1] - year)

    def with_more_years(self, data: AgeData, years: int) -> Self:
        ratios = self.plus_ratio
        return self.replace(
            years=None, plus_ratio=ratios + ratios[-1:] * years if isinstance(ratios, tuple) else ratios
        )

    def future_observer(self, params: Named, data: AgeData, future: AgeData) -> Surveys:
        return Surveys.of(params, self.prepare(data), future)

    def fleets_of(self, data: AgeData) -> list[str]:
        fleets = list(self.design(data).fleets)
        return fleets if len(fleets) > 1 else []

    def without(self, data: AgeData, fleet: str) -> AgeData:
        ends = [one.years.start - 1 if one.name == fleet else one.years[-1] for one in data.surveys]
        return peels.surveys_until(data, ends)

    def inputs(self, data: AgeData) -> list[Input]:
        return refits.survey_inputs(self.design(data), data) + stock_inputs(data)

    def profiled(self, data: AgeData) -> list[str | tuple[str, str]]:
        names = self.design(data).labels()["survivors"].element_names("survivors")
        return [
            names[i] for i in np.unique(np.linspace(0, len(names) - 1, _MOST_PROFILED).round().astype(int))
        ]

    def cross_test_settings(self) -> dict[str, Any]:
        return {"errors": "gamma" if self.errors == "lognormal" else "lognormal"}

    def unconstrained(self, data: AgeData) -> Model:
        if self.oldest == "free":
            raise NotApplicable("the oldest age's numbers are free already.")
        frame = self.frame(data)
        # Survivors become those of the last catch year, so what was said of them no longer holds.
        return self.replace(
            oldest="free",
            plus_group=frame.plus_group,
            fbar_ages=(frame.fbar_ages[0], frame.fbar_ages[-1]),
            estimated_ages=None,
            unseen_ages=None,
            partial_recruitment=None,
            last_oldest="rule",
            parameters={name: p for name, p in self.parameters.items() if not name.startswith("survivors")},
        )
