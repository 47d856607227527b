"""The settings, worked out for one structure of data: the user's over the file's over the defaults."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxassess.data.age import AgeData
from jaxassess.data.select import within
from jaxassess.engine.protocol import for_programs
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, check_known, spans
from jaxassess.models.blocks import check_fleets, for_fleet
from jaxassess.models.catch_at_age.form import CORRELATED, Field, Form
from jaxassess.models.catch_at_age.preparation import selectivity
from jaxassess.models.catch_at_age.settings import WHAM_ONLY, Settings
from jaxassess.models.cohorts.quantities import has_ssb

CATCH = "catch"  # the name of a lone fleet
_USUAL = {
    "fbar_weighting": "none",
    "fixed_parameters": ("catchability_steps", "steepness"),
    "recruitment_cv": 1.0,
    "first_numbers_centre": "start",
    "unfished": "recruits",
    "largest_f": 5.0,
    "start_values": {},
    "penalties": {},
    "likelihood_constants": False,
}
_USUAL_CATCH, _USUAL_SURVEY = {"cv": 0.1, "sample_size": 100.0}, {"cv": 0.3, "sample_size": 50.0}
_NOT_READ_BY_WHAM = ("weight", "ages", "selectivity_of", "start_penalty", "step_penalty")


@dataclass(frozen=True)
class Series:
    """A total and proportions at age, in each year."""

    name: str
    kind: str  # "catch", "discards" or "index"
    place: int  # among the data's parts of the catch, or their surveys
    options: Mapping[str, Any]
    ages: range  # those that it counts
    aged: bool = True
    plus_group: bool = False  # whether its last age holds all older fish

    def is_penalised(self, penalty: str) -> bool:
        return bool(self.options.get(penalty, {}).get("weight"))


def catch_parts(data: AgeData) -> list[tuple[str, str | None]]:
    """The name of each, and the fleet whose discards it is. Fleets known only as a sum are all added up."""
    if data.catch_series:
        return [(one.name, one.discards_of) for one in data.catch_series]
    if data.catch_fleets and not any(one.sum_of for one in data.catch_fleets):
        return [(one.name, None) for one in data.catch_fleets]
    return [(CATCH, None)]


def _merged(under: Any, over: Any) -> Any:
    """Tables are merged key by key, at every depth."""
    if isinstance(under, Mapping) and isinstance(over, Mapping):
        return {key: _merged(under.get(key), over.get(key)) for key in {**under, **over}}
    return under if over is None else over


def has_random_blocks(model: Settings) -> bool:
    given = model.selectivity.values() if isinstance(model.selectivity, Mapping) else ()
    return any("random" in block for own in given for block in selectivity.as_list(own))


@dataclass(frozen=True, eq=False)
class Design:
    """Only the labels of its `model` and `data` are read, and none of their numbers."""

    model: Settings
    data: AgeData
    frees_steepness: bool  # through the setting parameters

    @property
    def config(self) -> Mapping[str, Any]:
        return self.model.config if isinstance(self.model.config, Mapping) else {}

    def __getitem__(self, name: str) -> Any:
        return _merged(self.config.get(name, _USUAL.get(name)), getattr(self.model, name))

    @cached_property
    def wham_choices(self) -> list[str]:
        model = self.model
        chosen = [name for name, usual in WHAM_ONLY.items() if getattr(model, name) != usual]
        return chosen + ["selectivity's random"] * has_random_blocks(model)

    @property
    def wham(self) -> bool:
        return self.model.conventions == "wham" if self.model.conventions else bool(self.wham_choices)

    def estimates(self, name: str) -> bool:
        """WHAM takes no phases from the file, but those of selectivity."""
        if self.wham:
            return name not in (*(self.model.fixed_parameters or ()), "catchability_steps")
        return name not in self["fixed_parameters"]

    @cached_property
    def years(self) -> range:
        return within("years", self.model.years, self.data.years)

    @cached_property
    def ages(self) -> range:
        ages, last = self.data.ages, self.model.plus_age
        if last is not None and (last not in ages[1:] or not self.model.plus_group):
            raise InputError(
                f"setting plus_age is {last}. It needs a plus group, at an age in {spans(ages[1:])}."
            )
        if last not in (None, ages[-1]) and self.data.catch_series:
            raise InputError(f"an ASAP file's settings are for ages {spans(ages)}. Leave out plus_age.")
        return ages if last is None else range(ages.start, last + 1)

    @property
    def fbar_ages(self) -> range:
        usual = tuple(min(age, self.ages[-1]) for age in self["fbar_ages"])
        return within("fbar_ages", self.model.fbar_ages or usual, self.ages)  # type: ignore[arg-type]

    @property
    def has_curve(self) -> bool:
        """Whether ASAP's recruitment depends on SSB."""
        given = self["start_values"].get("steepness") not in (None, 1)
        return not self.wham and (self.estimates("steepness") or given or self.frees_steepness)

    def _options(self, name: str, usual: Mapping[str, Any]) -> dict[str, Any]:
        files = self.config.get("observations", {}).get(name, {})
        read = {key: value for key, value in files.items() if not (self.wham and key in _NOT_READ_BY_WHAM)}
        return _merged({**usual, **read}, (self.model.observations or {}).get(name))

    def _counted(self, name: str, options: Mapping[str, Any], own: range) -> range:
        return within(f"observations.{name}.ages", options.get("ages"), own)

    @cached_property
    def catches(self) -> list[Series]:
        found = []
        for place, (name, of) in enumerate(catch_parts(self.data)):
            options = self._options(name, _USUAL_CATCH) | {"fleet": of or name}
            if of is None or not self.wham:
                kind = "catch" if of is None else "discards"
                found.append(Series(name, kind, place, options, self._counted(name, options, self.ages)))
        return found

    @property
    def fleets(self) -> list[Series]:
        return [one for one in self.catches if one.kind == "catch"]

    @cached_property
    def surveys(self) -> list[Series]:
        names, ages, found = [survey.name for survey in self.data.surveys], self.ages, []
        check_known("survey in fleets:", self["fleets"] or (), names)
        for place, survey in enumerate(self.data.surveys):
            own, chosen = survey.ages or ages, self["fleets"]
            inside = own[-1] >= ages[0] and (own[0] <= ages[-1] or self.model.plus_group)
            if not inside or (chosen is not None and survey.name not in chosen):
                continue
            shared = range(min(max(own[0], ages[0]), ages[-1]), min(own[-1], ages[-1]) + 1)
            options = self._options(survey.name, _USUAL_SURVEY)
            counted = self._counted(survey.name, options, ages if survey.rest else shared)
            counted = shared if survey.rest and not self.wham and "ages" not in options else counted
            aged = not survey.pooled and len(shared) > 1
            plus = survey.plus_group and counted[-1] == shared[-1]
            found.append(Series(survey.name, "index", place, options, counted, aged, plus))
        return found

    @property
    def series(self) -> list[Series]:
        return self.catches + self.surveys

    def by_year(self, values: Any) -> Float[np.ndarray, " year"]:
        """A list runs from the first year of the data as they were read. Past its end it is NaN."""
        if not isinstance(values, tuple):
            return np.full(len(self.years), float(values))
        rows = np.array(self.years) - self.config.get("first_year", self.data.years.start)
        return np.append(values, np.nan)[np.clip(rows, 0, len(values))]

    @cached_property
    def owners(self) -> list[selectivity.Owner]:
        ages, fullest = self.ages, self.config.get("fullest_ages", {})
        oldest = tuple(ages[-max(2, len(ages) // 3) :])
        found = [selectivity.Owner(one.name, True, ages, ages[-1], oldest, True) for one in self.fleets]
        for one in self.surveys:
            fixed = np.clip(fullest.get(one.name, one.ages[0]), one.ages[0], one.ages[-1])
            last, anchors = one.ages[-1] if one.plus_group else ages[-1], (int(fixed),) if one.aged else ages
            found.append(selectivity.Owner(one.name, False, one.ages, last, tuple(anchors), one.aged))
        return found

    @cached_property
    def selectivity(self) -> selectivity.SelectivityLayout:
        model, fleets = self.model, [one.name for one in self.fleets]
        for name in ("selectivity", "selectivity_blocks"):
            check_fleets(name, getattr(model, name), [*fleets, *(one.name for one in self.data.surveys)])

        def own(setting: Any, name: str, for_all: bool) -> Any:
            return setting.get(name) if isinstance(setting, Mapping) else setting if for_all else None

        blocks = {}
        for one in self.owners:
            files = self.config.get("selectivity", {}).get(one.name, ())
            users = selectivity.as_list(own(model.selectivity, one.name, one.aged))
            breaks = own(model.selectivity_blocks, one.name, one.is_fleet)
            layers = selectivity.layered(one.name, files, users, breaks, self.years)
            blocks[one.name] = [selectivity.SelectivityBlock(one, *layer, self.ages) for layer in layers]
        for survey in (survey for survey in self.surveys if survey.options.get("selectivity_of")):
            fleet = survey.options["selectivity_of"]
            check_known(f"fleet in observations.{survey.name}.selectivity_of:", [fleet], fleets)
            blocks[survey.name] = blocks[fleet]
        return selectivity.SelectivityLayout.of(list(blocks.values()), self.years, self.wham)

    def _numbers_fields(self) -> tuple[Field, ...]:
        kind, correlated = self.model.random_numbers, CORRELATED[self.model.numbers_correlation]
        recruits = Field("recruitment", correlations=("year",) * ("year" in correlated))
        numbers = (recruits,) * self.model.decouple_recruitment + (Field("numbers", correlations=correlated),)
        return {"none": (), "recruits": (recruits,), "all": numbers}[kind]

    @cached_property
    def form(self) -> Form:
        model, data, fleets = self.model, self.data, [one.name for one in self.fleets]
        sampled = [one.name for one in self.series if one.aged and np.any(one.options["sample_size"])]
        families = {name: for_fleet(model.composition, name, "multinomial") for name in sampled}
        m = model.random_mortality
        return Form(
            wham=self.wham,
            fleets=len(fleets),
            fleet_of=tuple(fleets.index(one.options["fleet"]) for one in self.catches),
            families=tuple(families.get(one.name, "multinomial") for one in self.series),
            has_ssb=has_ssb(data),
            has_biomass=data.stock_weight is not None,
            has_catch_weight=data.catch_weight is not None,
            fbar_weighting=self["fbar_weighting"],
            catchability_steps=self.estimates("catchability_steps"),
            unfished="" if self.wham else f"unfished_{self['unfished']}",
            random_numbers=model.random_numbers,
            recruitment=model.recruitment,
            first_numbers=model.first_numbers,
            mean_mortality=model.mean_mortality,
            numbers_fields=self._numbers_fields(),
            selectivity_fields=tuple(self.selectivity.random),
            mortality_fields=() if m == "none" else (Field.of("mortality", m),),
        )


@functools.lru_cache(64)
def _design(structure: Any, frees_steepness: bool) -> Design:
    model, data = jax.tree.unflatten(structure, [1.0] * structure.num_leaves)
    return Design(model, data, frees_steepness)


def design_of(model: Settings, data: AgeData) -> Design:
    """A design remembers what it has worked out, so refits share one."""
    plain = changed(for_programs(model), parameters={}), data.without_metadata()
    return _design(jax.tree.structure(plain), "steepness" in (model.parameters or {}))
