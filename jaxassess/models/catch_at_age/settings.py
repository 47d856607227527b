"""The settings of the catch-at-age model. None leaves one to the ASAP file, or else to a default."""

from typing import Annotated, Any, ClassVar, Literal, Self

from annotated_types import Ge, Gt, Le, Lt
from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from jaxassess.data.age import AgeData
from jaxassess.engine.settings import check_names, number_setting, setting
from jaxassess.models.base import Model
from jaxassess.models.blocks import BreaksByFleet
from jaxassess.models.cohorts.frame import NotNegative, Positive, Span

Shape = Literal["by-age", "logistic", "double-logistic", "falling-logistic"]
Correlation = Literal["iid", "ar1_y", "ar1_a", "2dar1"]
Family = Literal[
    "multinomial",
    "dir-mult",
    "dir-mult-linear",
    "dirichlet-miss0",
    "dirichlet-pool0",
    "logistic-normal-miss0",
    "logistic-normal-pool0",
    "logistic-normal-ar1-miss0",
]
Fixable = Literal[
    "first_f",
    "f_steps",
    "recruitment_deviations",
    "first_numbers",
    "catchability",
    "catchability_steps",
    "unfished",
    "steepness",
]
Penalised = Literal["recruitment", "first_numbers", "unfished", "steepness"]
Units = Literal["numbers", "biomass"]
Share = Annotated[float, Ge(0), Le(1)]
_known_keys = with_config(ConfigDict(extra="forbid"))

BlockOptions = _known_keys(
    TypedDict(  # type: ignore[operator]
        "BlockOptions",
        {
            "from": int,
            "name": str,  # blocks with one name share their parameters
            "form": Shape,
            "start": tuple[NotNegative, ...],
            "fixed": tuple[int, ...],  # ages, or a curve's parameters counted from 1
            "upper": Positive,
            "penalty_weight": tuple[NotNegative, ...],
            "penalty_cv": tuple[Positive, ...],
            "random": Literal["iid", "ar1", "ar1_y", "2dar1"],
        },
        total=False,
    )
)


@_known_keys
class PenaltyOptions(TypedDict, total=False):
    weight: NotNegative
    cv: Positive


@_known_keys
class SeriesOptions(TypedDict, total=False):
    """Of a fleet's catch, its discards or a survey."""

    cv: Positive | tuple[Positive, ...]
    sample_size: NotNegative | tuple[NotNegative, ...]
    weight: NotNegative
    ages: Span
    month: Annotated[float, Ge(-1), Le(13)]
    units: Units
    composition_units: Units
    selectivity_of: str
    release_mortality: Share
    start: Positive
    start_penalty: PenaltyOptions
    step_penalty: PenaltyOptions


@_known_keys
class StartValues(TypedDict, total=False):
    first_numbers: tuple[NotNegative, ...]
    unfished: Positive
    steepness: Annotated[float, Gt(0.2), Le(1)]


class Settings(Model):
    reads: ClassVar[type] = AgeData
    objective_reads_parameters: ClassVar[bool] = False
    foreign_settings: ClassVar[dict[str, str]] = {
        "random_(catchability|q)|(catchability|q)_re|catchability": (
            "WHAM's random effects on catchability are not offered. Split the survey where it changed, or "
            "under ASAP's conventions take catchability_steps out of fixed_parameters."
        ),
        "ecov.*|(environmental_)?covariates?|environment": (
            "WHAM's environmental covariates are not offered. Leave them out, and let random_numbers or "
            "random_mortality take up their effect."
        ),
        "move(ment)?|(n_)?(stocks|regions|areas)": (
            "WHAM's several stocks and areas are not offered. Fit each stock alone, with its areas as fleets."
        ),
        "NAA_re": "Use random_numbers and numbers_correlation.",
        "recruit_model": "Use recruitment.",
        "age_comp": "Use composition.",
        "M(_re)?": "Use mean_mortality and random_mortality.",
        "sel_re|random_selectivity": 'Give a block its own: selectivity = { NAME = { random = "ar1_y" } }.',
        "bias_correct_.*": "Use bias_correction.",
    }

    def __new__(cls, *_: Any, **settings: Any) -> Self:
        check_names(cls, settings)
        return super().__new__(cls)

    # True for the ASAP file's settings. A fit's model holds here all that came from its data.
    config: bool | dict[str, Any] = setting(True)
    conventions: Literal["asap", "wham"] | None = setting(None)
    years: Span | None = setting(None)
    fleets: tuple[str, ...] | None = setting(None)
    plus_group: bool = setting(True)
    plus_age: int | None = setting(None)
    fbar_ages: Span | None = setting(None)
    fbar_weighting: Literal["none", "numbers", "biomass"] | None = setting(None)
    spawning_time: Share | None = setting(None)

    selectivity: Shape | dict[str, Shape | BlockOptions | tuple[BlockOptions, ...]] | None = setting(None)  # type: ignore[valid-type]
    selectivity_blocks: BreaksByFleet | None = setting(None)
    observations: dict[str, SeriesOptions] | None = number_setting(None)
    reweighting: Literal["none", "francis"] = setting("none")
    francis_weights: dict[str, Positive] | None = number_setting(None)
    fixed_parameters: tuple[Fixable, ...] | None = setting(None)
    start_values: StartValues | None = setting(None)

    # ASAP's.
    recruitment_cv: Positive | tuple[Positive, ...] | None = setting(None)
    penalties: dict[Penalised, PenaltyOptions] | None = setting(None)
    first_numbers_centre: Literal["equilibrium", "start"] | None = setting(None)
    unfished: Literal["ssb", "recruits"] | None = setting(None)
    largest_f: Annotated[float, Gt(0), Lt(float("inf"))] | None = setting(None)
    likelihood_constants: bool | None = setting(None)

    # WHAM's.
    random_numbers: Literal["none", "recruits", "all"] = setting("none")
    numbers_correlation: Correlation = setting("iid")
    decouple_recruitment: bool = setting(True)
    recruitment: Literal["constant", "random-walk", "beverton-holt", "ricker"] = setting("constant")
    bias_correction: bool | Literal["process", "observation"] = setting(False)
    composition: Family | dict[str, Family] = setting("multinomial")
    first_numbers: Literal["by-age", "equilibrium"] = setting("by-age")
    mean_mortality: Literal["fixed", "constant", "by-age"] = setting("fixed")
    random_mortality: Literal["none"] | Correlation = setting("none")

    max_iterations: Annotated[int, Ge(0), Le(10**6)] = setting(500)


ASAP_ONLY = (
    "recruitment_cv",
    "penalties",
    "first_numbers_centre",
    "unfished",
    "largest_f",
    "likelihood_constants",
)
WHAM_ONLY = {  # with their defaults
    "random_numbers": "none",
    "numbers_correlation": "iid",
    "recruitment": "constant",
    "bias_correction": False,
    "composition": "multinomial",
    "first_numbers": "by-age",
    "mean_mortality": "fixed",
    "random_mortality": "none",
}
