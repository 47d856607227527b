"""The settings of the state-space model. None leaves one to model.cfg, or else to SAM's default.

A list of groups has one entry for each age. Equal entries share a parameter, and -1 stands for none. In a
table by fleet, a number is the fleet's own, and a word may be shared between fleets.
"""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args

import equinox as eqx
from annotated_types import Ge, Le

from jaxassess.data.age import AgeData
from jaxassess.engine.settings import setting
from jaxassess.models.base import Model
from jaxassess.models.cohorts.frame import NotNegative, Positive, Span

CATCH = "catch"  # the name of its fleet
NONE = -1
CURVES = ("ricker", "beverton-holt", "hockey-stick")
Group = Annotated[int, Ge(NONE)] | str
Groups = tuple[Group, ...]
Share = Annotated[float, Ge(0), Le(1)]
States = tuple[Annotated[int, Ge(NONE)], ...]
Walk = Literal["independent", "constant", "ar1"]
Recruitment = Literal["random-walk", "ricker", "beverton-holt", "hockey-stick", "constant"]
BiologyTable = Literal["natural_mortality", "stock_weight", "maturity", "catch_weight"]


class Settings(Model):
    reads: ClassVar[type] = AgeData

    config: str | Path | bool = setting(True)
    years: Span | None = setting(None)
    fleets: tuple[str, ...] | None = setting(None)
    plus_group: bool | None = setting(None)
    plus_age: int | None = setting(None)
    fbar_ages: Span | None = setting(None)
    spawning_time: Share | None = setting(None)
    later_biology: dict[str, dict[str, tuple[NotNegative | Literal["NA"], ...]]] | None = setting(None)
    separate_fleets: bool | None = setting(None)
    use_recaptures: bool | None = setting(None)

    f_groups: States | dict[str, States] | None = setting(None)
    f_sd_groups: Groups | dict[str, Groups] | None = setting(None)
    f_correlation: Walk | dict[str, Walk] | None = setting(None)
    process_sd_groups: Groups | None = setting(None)
    recruitment: Recruitment | None = setting(None)
    breakpoint_rounding: NotNegative = setting(0.0)
    recruitment_breaks: tuple[NotNegative, ...] | None = setting(None)

    catchability_groups: dict[str, Groups] | None = setting(None)
    power_groups: dict[str, Groups] | None = setting(None)
    survey_plus_groups: dict[str, bool] | None = setting(None)
    index_kinds: dict[str, Literal["ssb", "biomass", "fishable", "numbers"]] | None = setting(None)
    catch_scaling_groups: dict[str, Groups | Group] | None = setting(None)
    component_surveys: tuple[str, ...] | None = setting(None)
    component_sd_groups: Groups | None = setting(None)

    biology_processes: dict[BiologyTable, Literal["none", "cohorts", "plus-group"]] | None = setting(None)
    biology_mean_groups: dict[BiologyTable, Groups | dict[str, Groups]] | None = setting(None)
    biology_sd_groups: dict[BiologyTable, Groups | dict[str, Groups]] | None = setting(None)

    observation_sd_groups: dict[str, Groups] | None = setting(None)
    error_correlation: dict[str, Literal["independent", "ar1", "unstructured"]] | None = setting(None)
    distance_groups: dict[str, Groups] | None = setting(None)
    variance_link_groups: dict[str, Groups] | None = setting(None)
    extra_sd_groups: dict[str, dict[str, Groups]] | None = setting(None)
    heavy_tails: dict[str, Share] | None = setting(None)
    weights: dict[str, dict[str, tuple[Positive | Literal["NA"], ...]]] | None = setting(None)
    weights_are_variances: tuple[str, ...] | None = setting(None)

    peel_rule: Literal["calendar", "sam"] = setting("calendar")
    max_iterations: Annotated[int, Ge(0), Le(10**6)] = setting(500)
    starts: Annotated[int, Ge(1), Le(10**4)] | None = setting(None)  # type: ignore[assignment]

    # The fleets with missing values, where those must be imputed as random effects. None for all.
    _with_gaps: tuple[str, ...] | None = eqx.field(default=None, static=True, kw_only=True, repr=False)
    # What `completed_from` has to tell of model.cfg.
    _notes: tuple[str, ...] = eqx.field(default=(), static=True, kw_only=True, repr=False)

    def _processes(self) -> list[str]:
        """The tables of biology that are estimated."""
        given = self.biology_processes or {}
        return [name for name in get_args(BiologyTable) if given.get(name, "none") != "none"]

    def settings(self) -> dict[str, Any]:
        plain = super().settings()
        return plain | ({"config": str(self.config)} if isinstance(self.config, Path) else {})
