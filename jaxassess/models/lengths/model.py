"""What CASA and the integrated model share: their settings of growth and classes, and their remarks."""

import abc
from typing import Annotated, Any, ClassVar, Self

import equinox as eqx
from annotated_types import Ge, Gt, MinLen

from jaxassess.data.length import LengthData
from jaxassess.dynamics.growth import Curve, Growth, Knots, Spread
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.dynamics.selectivity import Edges
from jaxassess.engine.settings import number_setting, setting
from jaxassess.engine.types import Named
from jaxassess.findings import Finding
from jaxassess.models.base import Model
from jaxassess.models.blocks import BreaksByFleet, check_fleets
from jaxassess.models.lengths import concerns, doubts, refits
from jaxassess.models.lengths.classes import class_edges, classes_for
from jaxassess.models.lengths.observations import Units
from jaxassess.models.lengths.refits import Hints
from jaxassess.models.records import Input, Symptom


class LengthModel(Model):
    """Numbers in length classes, which a growth matrix carries forward."""

    reads: ClassVar[type] = LengthData
    indices: ClassVar[tuple[str, ...]] = ()  # the kinds of index that it fits

    years: tuple[int, int] | None = setting(None)
    growth: Curve = setting("von-bertalanffy")
    growth_spread: Spread = setting("gamma")
    growth_lengths: Knots = setting(None)
    seasonal: bool = setting(False)
    moulting: bool = setting(False)
    shrinking: bool = setting(False)
    negative_growth: bool = setting(False)
    classes: Annotated[tuple[float, ...], MinLen(2)] | None = setting(None)
    class_width: Annotated[float, Gt(0)] | None = setting(None)
    index_errors: IndexErrors = setting("lognormal")
    weights: dict[str, Annotated[float, Ge(0)]] | None = number_setting(None)
    selectivity_blocks: BreaksByFleet = setting(())
    catchability_blocks: BreaksByFleet = setting(())
    random_recruitment: bool = setting(False)
    survey_units: Units | dict[str, Units] = setting("numbers")
    _hints: Hints = eqx.field(default=Hints(), static=True, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        _ = self.law  # which refuses settings that do not go together

    @property
    def law(self) -> Growth:
        return Growth(
            curve=self.growth,
            spread=self.growth_spread,
            lengths=self.growth_lengths,
            seasonal=self.seasonal,
            moulting=self.moulting,
            shrinking=self.shrinking,
            negative_mean=self.negative_growth,
        )

    @abc.abstractmethod
    def form(self, data: LengthData) -> Any:
        """The settings as they fall on these data."""

    def edges(self, data: LengthData) -> Edges:
        return class_edges(self, data)

    def completed_from(self, data: LengthData) -> Self:
        classes = classes_for(self, data)
        return self if classes == self.classes else self.replace(classes=classes)

    def _check_fleets(self, data: LengthData, selecting: list[str]) -> None:
        check_fleets("catchability_blocks", self.catchability_blocks, self.fleets_of(data))
        check_fleets("selectivity_blocks", self.selectivity_blocks, selecting)
        check_fleets("survey_units", self.survey_units, data.tables(["survey"]))

    def slow_parameters(self) -> tuple[str, ...]:
        return (*self.law.names, "tag_sd")

    def lanes(self) -> int:
        return 1  # one fit's matrices fill the vector units

    def usual_counts(self) -> dict[str, int]:
        return refits.FEWER_REFITS if self.random_recruitment else {}

    def fleets_of(self, data: LengthData) -> list[str]:
        return list(data.tables(self.indices))

    def without(self, data: LengthData, fleet: str) -> LengthData:
        return refits.masked(data, (fleet, f"{fleet}_samples"), slice(None))

    def inputs(self, data: LengthData) -> list[Input]:
        return refits.inputs(data, self.fleets_of(data))

    def profiled(self, data: LengthData) -> list[str | tuple[str, str]]:
        return ["l_inf", "k", ("l_inf", "k")] if {"l_inf", "k"} <= set(self.law.names) else []

    def _doubts(self, estimates: Named, data: LengthData) -> list[Finding]:
        given, growth, data = self.parameters, self.form(data).growth, data.during(self.years)
        return [
            *doubts.of_growth(estimates, given, data),
            *doubts.of_last_class(growth, estimates, given, data),
        ]

    def _blocks_to_try(self, symptom: Symptom, estimates: Named, data: LengthData, fleet: str | None) -> str:
        if symptom not in ("index", "residuals"):
            return ""
        residuals = concerns.residuals(self, estimates, data)
        return concerns.catchability_remedy(residuals, self.form(data).catchability_blocks, fleet)
