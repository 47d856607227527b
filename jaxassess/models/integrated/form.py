"""The integrated model's settings as they fall on one data set, with no default left open.

Several series. Each index has its own catchability, and its name is its label in `weights`, in the block
settings and in the results. It has a logistic selectivity of its own, such as `survey_trawl_l50` and
`survey_trawl_width`, if it has length samples or if you name either parameter under `[parameters]`. Otherwise
a CPUE series has the fishery's selectivity, and a survey takes all classes alike. A size limit applies to
every CPUE series. When an assessment leaves out a series, it leaves out that series' samples too.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from jaxassess.data.length import LengthData, periods_of
from jaxassess.dynamics.composition import CompositionErrors
from jaxassess.dynamics.observation import IndexErrors
from jaxassess.dynamics.selectivity import Edges
from jaxassess.engine.settings import with_numbers
from jaxassess.models.blocks import Blocks, for_fleet
from jaxassess.models.lengths.growth import ClassGrowth
from jaxassess.models.lengths.refits import Hints

INDICES = ("cpue", "survey")
SAMPLES = ("catch_samples", "survey_samples")
Selectivity = Literal["knife-edge", "logistic", "logistic-at-limit"]
_EARLIER_YEARS = 20  # of recruitment in the first stock: at an M of 0.1, older cohorts are an eighth of it


@dataclass(frozen=True)
class Recruitment:
    lengths: tuple[float, float] | Literal["normal"]
    grow_first: bool
    beverton_holt: bool
    lag: int
    earlier_years: int  # those before the first that have a deviation
    deviation_years: tuple[int, ...]  # with those
    autocorrelated: bool
    random: bool

    @classmethod
    def of(cls, model: Any, years: tuple[int, ...], edges: Edges) -> Self:
        first, last = model.deviations if isinstance(model.deviations, tuple) else (years[0], years[-1])
        own = [year for year in years if model.deviations and first <= year <= last]
        earlier = model.initial_deviations
        if earlier is None:
            earlier = _EARLIER_YEARS * (
                years[0] in own and (model.initial == "fished" or model.random_recruitment)
            )
        return cls(
            lengths=model.recruit_lengths or (float(edges[0]), float(edges[1])),
            grow_first=model.recruits_grow,
            beverton_holt=model.stock_recruit == "beverton-holt",
            lag=model.recruit_lag,
            earlier_years=earlier,
            deviation_years=(*range(years[0] - earlier, years[0]), *own),
            autocorrelated=model.autocorrelation,
            random=model.random_recruitment,
        )


@with_numbers("max_exploitation")
@dataclass(frozen=True)
class Fishery:
    selectivity: Selectivity
    blocks: Blocks  # of that selectivity
    mid_year: bool
    max_exploitation: float
    fished_before: bool


@dataclass(frozen=True)
class Fleet:
    """A CPUE series or a survey, with an index, length samples or both."""

    name: str
    is_cpue: bool
    indexed: bool
    in_biomass: bool
    selects: bool  # by a curve of its own. If not, CPUE has the fishery's, and a survey takes all alike
    selectivity_blocks: Blocks
    catchability_blocks: Blocks

    @classmethod
    def of(cls, model: Any, data: LengthData, name: str, selectivity_blocks: Blocks) -> Self:
        is_cpue, given = name.startswith("cpue"), {key.partition(".")[0] for key in model.parameters}
        return cls(
            name,
            is_cpue,
            indexed=bool(data.among([name])),
            in_biomass=is_cpue or for_fleet(model.survey_units, name, "numbers") == "biomass",
            selects=bool(data.among([f"{name}_samples"]) or given & {f"{name}_l50", f"{name}_width"}),
            selectivity_blocks=selectivity_blocks,
            catchability_blocks=Blocks.of(selectivity_blocks.years, model.catchability_blocks, name),
        )


@with_numbers("weights")
@dataclass(frozen=True)
class Errors:
    of_indices: IndexErrors
    of_samples: CompositionErrors
    concentrated: bool  # whether the catchabilities are
    root_sizes: bool  # whether a sample's size is the root of the number measured
    weights: Mapping[str, float] | None

    def weight(self, name: str) -> float:
        return (self.weights or {}).get(name, 1.0)


@with_numbers("fishery", "errors")
@dataclass(frozen=True)
class Form:
    years: tuple[int, ...]
    growth: ClassGrowth
    recruitment: Recruitment
    fishery: Fishery
    fleets: tuple[Fleet, ...]
    errors: Errors
    reference_years: tuple[int, int] | None
    hints: Hints

    @classmethod
    def of(cls, model: Any, data: LengthData, hints: Hints) -> Self:
        years = tuple(periods_of(data, model.years).years)
        edges = model.edges(data)
        breaks = model.selectivity_blocks
        breaks = breaks if isinstance(breaks, Mapping) else {"fishery": breaks}
        fishery = Fishery(
            model.selectivity or ("logistic" if data.size_limit is None else "knife-edge"),
            Blocks.of(years, breaks, "fishery"),
            mid_year=model.catch_timing == "middle",
            max_exploitation=model.max_exploitation,
            fished_before=model.initial == "fished",
        )
        names = dict.fromkeys(
            name.removesuffix("_samples") for name in data.tables((*INDICES, "survey_samples"))
        )
        errors = Errors(
            model.index_errors,
            model.composition_errors,
            concentrated=model.catchability == "concentrated",
            root_sizes=model.sample_size == "square-root"
            and model.composition_errors != "dirichlet-multinomial",
            weights=model.weights,
        )
        fleets = tuple(Fleet.of(model, data, name, Blocks.of(years, breaks, name)) for name in names)
        growth = ClassGrowth(model.law, tuple(edges.tolist()), hints.resolution)
        return cls(
            years,
            growth,
            Recruitment.of(model, years, edges),
            fishery,
            fleets,
            errors,
            model.reference_years,
            hints,
        )

    @property
    def catchability_blocks(self) -> dict[str, Blocks]:
        """Of each index."""
        return {fleet.name: fleet.catchability_blocks for fleet in self.fleets if fleet.indexed}

    @property
    def selectivity_blocks(self) -> dict[str, Blocks]:
        """Of the fishery, and of each fleet with a curve of its own."""
        own = {fleet.name: fleet.selectivity_blocks for fleet in self.fleets if fleet.selects}
        return {"fishery": self.fishery.blocks} | own
