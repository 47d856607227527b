"""The settings of SPA, and what follows from them and the data's labels."""

from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Bool

from jaxassess.data.age import AgeData
from jaxassess.engine.labels import Quantity
from jaxassess.engine.settings import setting
from jaxassess.errors import InputError, spans
from jaxassess.models.cohorts.model import CohortModel, Frame, NotNegative
from jaxassess.models.spa.series import Design, SurveyOptions, lay_out


class Settings(CohortModel):
    errors: Literal["lognormal", "gamma"] = setting("lognormal")
    oldest: Literal["average", "heinke", "free"] = setting("average")  # type: ignore[assignment]
    dispersion: Literal["shared", "fleet"] = setting("shared")
    fleets: tuple[str, ...] | None = setting(None)
    surveys: dict[str, SurveyOptions] | None = setting(None)
    weighted_catchability: bool = setting(True)
    estimated_ages: tuple[int, ...] | None = setting(None)
    partial_recruitment: tuple[NotNegative, ...] | None = setting(None)
    last_oldest: Literal["rule", "partial_recruitment"] = setting("rule")
    # The recent selection pattern is costly, so `specialised` says where any cohort needs it.
    _unseen: Literal["none", "outside_objective", "anywhere"] = eqx.field(
        default="anywhere", static=True, kw_only=True, repr=False
    )

    def __check_init__(self) -> None:
        if self.last_oldest == "partial_recruitment" and self.partial_recruitment is None:
            raise InputError('setting last_oldest is "partial_recruitment". Give partial_recruitment too.')
        if self.free and (self.estimated_ages is not None or self.partial_recruitment is not None):
            raise InputError(
                'oldest="free" estimates every cohort. Leave out estimated_ages and partial_recruitment.'
            )

    @property
    def free(self) -> bool:
        return self.oldest == "free"

    def has_plus_group(self) -> bool:
        """The paper's formulation has none, unless the user asks for one."""
        return (not self.free or self.plus_age is not None) if self.plus_group is None else self.plus_group

    def design(self, frame: Frame, data: AgeData) -> Design:
        if self.partial_recruitment is not None and len(self.partial_recruitment) != len(frame.true_ages):
            raise InputError(
                f"setting partial_recruitment has {len(self.partial_recruitment)} values. "
                f"Give one for each true age, {spans(frame.true_ages)}."
            )
        return lay_out(frame, data, self.fleets, self.surveys or {})

    def survivor_ages(self, frame: Frame) -> list[int]:
        ages = list(frame.true_ages) if self.estimated_ages is None else sorted(set(self.estimated_ages))
        if not ages or not set(ages) <= set(frame.true_ages):
            raise InputError(
                f"setting estimated_ages is {ages}. Choose from the true ages, {spans(frame.true_ages)}."
            )
        return ages

    def parameter_labels(self, frame: Frame) -> dict[str, Quantity]:
        labels = {"survivors": Quantity(({"age": self.survivor_ages(frame)},))}
        return labels | ({"oldest_numbers": Quantity(({"year": frame.years[:-1]},))} if self.free else {})

    def informed(self, name: str, frame: Frame) -> Bool[np.ndarray, " element"]:
        return self.fixed_or_with_prior(name, self.parameter_labels(frame)[name])
