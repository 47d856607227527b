"""The settings of the state-space model. None leaves one to model.cfg, or else to SAM's default.

A list of groups has one entry for each age. Equal entries share a parameter, and -1 stands for none. In a
table by fleet, a number is the fleet's own, and a word may be shared between fleets.
"""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args

import equinox as eqx
from annotated_types import Ge, Gt, Le, Lt

from jaxassess.data.age import AgeData
from jaxassess.engine.settings import setting
from jaxassess.models.base import Model

CATCH = "catch"  # the name of its fleet
NONE = -1
CURVES = ("ricker", "beverton-holt", "hockey-stick")
Span = tuple[int, int]
Group = Annotated[int, Ge(NONE)] | str
Groups = tuple[Group, ...]
Finite = Annotated[float, Ge(0), Lt(float("inf"))]
Weight = Annotated[float, Gt(0), Lt(float("inf"))]
States = tuple[Annotated[int, Ge(NONE)], ...]
Walk = Literal["independent", "constant", "ar1"]
Biology = Literal["natural_mortality", "stock_weight", "maturity", "catch_weight"]


def for_fleet(value: Any, name: str) -> Any:
    """Of a setting that is a table by catch fleet, or else one value for them all."""
    return value.get(name) if isinstance(value, dict) else value


class Settings(Model):
    reads: ClassVar[type] = AgeData

    config: str | Path | bool = setting(True)
    years: Span | None = setting(None)
    fleets: tuple[str, ...] | None = setting(None)
    plus_group: bool | None = setting(None)
    plus_age: int | None = setting(None)
    fbar_ages: Span | None = setting(None)
    spawning_time: Annotated[float, Ge(0), Le(1)] | None = setting(None)
    later_biology: dict[str, dict[str, tuple[Finite | Literal["NA"], ...]]] | None = setting(None)
    separate_fleets: bool | None = setting(None)
    use_recaptures: bool | None = setting(None)

    f_groups: States | dict[str, States] | None = setting(None)
    f_sd_groups: Groups | dict[str, Groups] | None = setting(None)
    f_correlation: Walk | dict[str, Walk] | None = setting(None)
    process_sd_groups: Groups | None = setting(None)
    recruitment: Literal["random-walk", "ricker", "beverton-holt", "hockey-stick", "constant"] | None = (
        setting(None)
    )
    breakpoint_rounding: Finite = setting(0.0)
    recruitment_breaks: tuple[Finite, ...] | None = setting(None)

    catchability_groups: dict[str, Groups] | None = setting(None)
    power_groups: dict[str, Groups] | None = setting(None)
    survey_plus_groups: dict[str, bool] | None = setting(None)
    index_kinds: dict[str, Literal["ssb", "biomass", "fishable", "numbers"]] | None = setting(None)
    catch_scaling_groups: dict[str, Groups | Group] | None = setting(None)
    component_surveys: tuple[str, ...] | None = setting(None)
    component_sd_groups: Groups | None = setting(None)

    biology_processes: dict[Biology, Literal["none", "cohorts", "plus-group"]] | None = setting(None)
    biology_mean_groups: dict[Biology, Groups | dict[str, Groups]] | None = setting(None)
    biology_sd_groups: dict[Biology, Groups | dict[str, Groups]] | None = setting(None)

    observation_sd_groups: dict[str, Groups] | None = setting(None)
    error_correlation: dict[str, Literal["independent", "ar1", "unstructured"]] | None = setting(None)
    distance_groups: dict[str, Groups] | None = setting(None)
    variance_link_groups: dict[str, Groups] | None = setting(None)
    extra_sd_groups: dict[str, dict[str, Groups]] | None = setting(None)
    heavy_tails: dict[str, Annotated[float, Ge(0), Le(1)]] | None = setting(None)
    weights: dict[str, dict[str, tuple[Weight | Literal["NA"], ...]]] | None = setting(None)
    weights_are_variances: tuple[str, ...] | None = setting(None)

    peel_rule: Literal["calendar", "sam"] = setting("calendar")
    max_iterations: Annotated[int, Ge(0), Le(10**6)] = setting(500)
    starts: Annotated[int, Ge(1), Le(10**4)] | None = setting(None)  # type: ignore[assignment]

    # The fleets with missing values, where those must be carried as random effects. None for all.
    _with_gaps: tuple[str, ...] | None = eqx.field(default=None, static=True, kw_only=True, repr=False)
    # What `completed_from` has to tell of model.cfg.
    _notes: tuple[str, ...] = eqx.field(default=(), static=True, kw_only=True, repr=False)

    def _processes(self) -> list[str]:
        """The tables of biology that are estimated."""
        return [
            name for name in get_args(Biology) if (self.biology_processes or {}).get(name, "none") != "none"
        ]

    def settings(self) -> dict[str, Any]:
        plain = super().settings()
        return plain | ({"config": str(self.config)} if isinstance(self.config, Path) else {})
