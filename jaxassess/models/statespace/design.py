"""Which parameter serves which age, fleet and year. It rests on the settings and the data's labels alone."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxassess.data.select import within
from jaxassess.engine.labels import Labels
from jaxassess.errors import InputError
from jaxassess.models.blocks import for_fleet
from jaxassess.models.statespace.fleets import COMPONENT, SUM, Cell, Fleet, Frame
from jaxassess.models.statespace.settings import CATCH, CURVES, NONE, Group, Settings
from jaxassess.models.statespace.sharing import Sharing, owned, sized

Ones = Float[np.ndarray, "row column"]


def _labels(fleet: Fleet, cell: Cell) -> Labels:
    return {"fleet": fleet.name, "age": cell.age}


@dataclass(frozen=True)
class Design:
    model: Settings  # without the user's parameters, and so wholly static
    frame: Frame
    fleets: tuple[Fleet, ...]
    experiments: tuple[int, ...]  # of tagging

    def __hash__(self) -> int:
        return hash((self.frame, self.fleets))

    @cached_property
    def cells(self) -> list[tuple[Fleet, Cell]]:
        return [(fleet, cell) for fleet in self.fleets for cell in fleet.cells]

    def of_kind(self, kind: str) -> list[Fleet]:
        return [fleet for fleet in self.fleets if fleet.kind == kind]

    @property
    def surveys(self) -> list[Fleet]:
        return [fleet for fleet in self.fleets if fleet.place is not None]

    @property
    def with_ages(self) -> list[Fleet]:
        """Those that have several ages, and errors of their own at each."""
        return [fleet for fleet in self.fleets if fleet.cells[1:] and fleet.kind not in (SUM, COMPONENT)]

    @property
    def fbar_ages(self) -> range:
        return within("fbar_ages", self.model.fbar_ages, self.frame.ages)

    @cached_property
    def fleet_ages(self) -> list[Labels]:
        """Each catch fleet's each age. A lone fleet has no label."""
        fleets = [{"fleet": fleet.name} for fleet in self.of_kind(CATCH)]
        return [own | {"age": age} for own in (fleets if fleets[1:] else [{}]) for age in self.frame.ages]

    def where(self, test: Callable[[Fleet, Cell], Any]) -> Bool[np.ndarray, " cell"]:
        return np.array([bool(test(*pair)) for pair in self.cells])

    def cells_of(self, fleet: Fleet) -> Int[np.ndarray, " own"]:
        return np.flatnonzero(self.by_fleet[:, self.fleets.index(fleet)])

    @cached_property
    def by_fleet(self) -> Ones:
        return np.array([[own is fleet for fleet in self.fleets] for own, _ in self.cells], dtype=float)

    @cached_property
    def covers(self) -> Ones:
        return np.array([[age in cell.covers for _, cell in self.cells] for age in self.frame.ages], float)

    @cached_property
    def summed(self) -> Bool[np.ndarray, " cell"]:
        """The cells that are not one age's numbers or catch."""
        by_age = CATCH, SUM, "numbers"
        return self.where(lambda fleet, cell: len(cell.covers) > 1 or fleet.kind not in by_age)

    @cached_property
    def imputed(self) -> Bool[np.ndarray, " cell"]:
        """The cells whose missing values SAM's objective depends on."""
        gaps = self.model._with_gaps
        links = self.by_fleet @ (self.variance_link.served @ self.by_fleet) > 0
        sums = self.where(lambda fleet, _: fleet.kind == SUM)
        lacks = self.where(lambda fleet, _: fleet.kind != COMPONENT and (gaps is None or fleet.name in gaps))
        return (links | (self.tails > 0) | sums) & lacks

    @cached_property
    def tails(self) -> Float[np.ndarray, " cell"]:
        return np.array([(self.model.heavy_tails or {}).get(fleet.name, 0.0) for fleet, _ in self.cells])

    # The states.

    def by_age(self, name: str, given: Any, usual: Sequence[Group]) -> Sequence[Group]:
        return sized(name, given or usual, len(self.frame.ages), "age")

    def by_fleet_and_age(self, name: str, given: Any, usual: Sequence[Group]) -> list[Hashable | None]:
        """The group of each of the `fleet_ages`."""
        return [
            owned(fleet.name, group)
            for fleet in self.of_kind(CATCH)
            for group in self.by_age(name, for_fleet(given, fleet.name, None), usual)
        ]

    @cached_property
    def f_states(self) -> Sharing:
        """By fleet, in the order of their numbers, along which their correlation falls."""
        count, names = len(self.frame.ages), [fleet.name for fleet in self.of_kind(CATCH)]
        groups: Any = self.by_fleet_and_age("f_groups", self.model.f_groups, (*range(count - 1), count - 2))
        states = sorted(set(groups) - {None}, key=lambda state: (names.index(state[0]), state[1]))
        for name in (name for name in names if name not in dict(states)):
            own = f" of '{name}'" if len(names) > 1 else ""
            raise InputError(f"no age{own} has an F. Give positive catches, or check the setting f_groups.")
        matrix = np.array([[group == state for state in states] for group in groups], dtype=float)
        return Sharing(matrix, [self.fleet_ages[groups.index(state)] for state in states])

    @cached_property
    def f_sd(self) -> Sharing:
        groups = self.by_fleet_and_age("f_sd_groups", self.model.f_sd_groups, (0,) * len(self.frame.ages))
        firsts = self.f_states.matrix.argmax(0)
        return Sharing.required("f_sd_groups", [(groups[at], self.fleet_ages[at]) for at in firsts])

    @cached_property
    def process_sd(self) -> Sharing:
        name, ages = "process_sd_groups", self.frame.ages
        groups = self.by_age(name, self.model.process_sd_groups, (0,) + (1,) * (len(ages) - 1))
        return Sharing.required(name, [(owned("", g), {"age": a}) for g, a in zip(groups, ages, strict=True)])

    @cached_property
    def f_correlation(self) -> dict[str, str]:
        """By catch fleet."""
        by_fleet = self.f_states.matrix.reshape(-1, len(self.frame.ages), len(self.f_states.labels))
        given = self.model.f_correlation or "ar1"
        return {
            fleet.name: for_fleet(given, fleet.name, "ar1") if n > 1 else "independent"
            for fleet, n in zip(self.of_kind(CATCH), by_fleet.any(1).sum(1), strict=True)
        }

    @property
    def has_curve(self) -> bool:
        return self.model.recruitment in CURVES

    @cached_property
    def mean_recruitment(self) -> Sharing:
        """By year, from the second."""
        breaks, constant = self.model.recruitment_breaks or (), self.model.recruitment == "constant"
        years = self.frame.years[1:] if constant else ()
        return Sharing.of((sum(b < year for b in breaks), {"year": year}) for year in years)

    # The observations.

    def _by_cell(self, name: str, usual: Callable[[Fleet, Cell], Group]) -> Sharing:
        given, places = getattr(self.model, name) or {}, []
        for fleet, cell in self.cells:
            group = usual(fleet, cell)
            if (own := given.get(fleet.name)) is not None:
                group = sized(f"{name}.{fleet.name}", own, fleet.width, "of its ages")[cell.columns[0]]
            places.append((owned(fleet.name, group), _labels(fleet, cell)))
        return Sharing.of(places)

    @cached_property
    def catchability(self) -> Sharing:
        def usual(fleet: Fleet, cell: Cell) -> Group:
            if fleet.kind == COMPONENT:  # their shares would take up any difference
                return "components"
            return NONE if fleet.place is None else min(fleet.cells.index(cell), max(len(fleet.cells) - 2, 0))

        return self._by_cell("catchability_groups", usual)

    @cached_property
    def power(self) -> Sharing:
        return self._by_cell("power_groups", lambda *_: NONE)

    @cached_property
    def observation_sd(self) -> Sharing:
        return self._by_cell("observation_sd_groups", lambda fleet, _: NONE if fleet.kind == SUM else 0)

    @cached_property
    def variance_link(self) -> Sharing:
        return self._by_cell("variance_link_groups", lambda *_: NONE)

    def _by_year(self, name: str, given: Mapping[str, Any], blank: Any) -> list[tuple[Any, Labels]]:
        """The value of each year's each cell, from a table of rows by fleet and year."""
        places = []
        for year in self.frame.years:
            for fleet, cell in self.cells:
                row = given.get(fleet.name, {}).get(str(year), blank)
                if isinstance(row, tuple):
                    row = sized(f"{name}.{year}", row, fleet.width, f"age of '{fleet.name}'")[cell.columns[0]]
                places.append((row if year in fleet.years else blank, {"year": year} | _labels(fleet, cell)))
        return places

    @cached_property
    def weights(self) -> Float[np.ndarray, "year cell"]:
        """Those that the settings give, and NaN elsewhere."""
        places = self._by_year("weights", self.model.weights or {}, "NA")
        given = [np.nan if one == "NA" else one for one, _ in places]
        return np.reshape(given, (len(self.frame.years), -1))

    @cached_property
    def catch_scaling(self) -> Sharing:
        given = {fleet.name: self.model.catch_scaling_groups or {} for fleet in self.of_kind(CATCH)}
        places = self._by_year("catch_scaling_groups", given, NONE)
        own = ((owned(CATCH, group), {"year": at["year"], "age": at["age"]}) for group, at in places)
        return Sharing.of(own, (len(self.frame.years), -1))

    @cached_property
    def extra_sd(self) -> Sharing:
        places = self._by_year("extra_sd_groups", self.model.extra_sd_groups or {}, NONE)
        own = ((owned(at["fleet"], group), at) for group, at in places)
        return Sharing.of(own, (len(self.frame.years), -1))

    def structure(self, fleet: Fleet) -> str:
        given = (self.model.error_correlation or {}).get(fleet.name, "independent")
        return given if len(fleet.cells) > 1 else "independent"

    @cached_property
    def correlated(self) -> list[Fleet]:
        return [fleet for fleet in self.fleets if self.structure(fleet) != "independent"]

    @cached_property
    def slots(self) -> Float[np.ndarray, "fleet slot cell"]:
        """Each correlated fleet's cells, padded to one length."""
        size = max((len(fleet.cells) for fleet in self.correlated), default=0)
        slots = np.zeros((len(self.correlated), size, len(self.cells)))
        for row, fleet in enumerate(self.correlated):
            slots[row, range(len(fleet.cells)), self.cells_of(fleet)] = 1
        return slots

    @cached_property
    def error_distance(self) -> Sharing:
        """By cell: from its age to the next."""
        places = []
        for fleet, cell in self.cells:
            group: Group = NONE
            if self.structure(fleet) == "ar1" and cell != fleet.cells[-1]:
                own = (self.model.distance_groups or {}).get(fleet.name, (0,) * (fleet.width - 1))
                name = f"distance_groups.{fleet.name}"
                group = sized(name, own, fleet.width - 1, "age but its last")[cell.columns[0]]
                if group == NONE:
                    raise InputError(f"setting {name} gives age {cell.age} no group. Give it one.")
            places.append((owned(fleet.name, group), _labels(fleet, cell)))
        return Sharing.of(places)

    @cached_property
    def error_factor(self) -> Sharing:
        """By correlated fleet and pair of slots: the elements below the diagonal, row by row."""
        size = max((len(fleet.cells) for fleet in self.correlated), default=1)
        places: list[tuple[Hashable | None, Labels]] = []
        for fleet in self.correlated:
            for i, j in np.ndindex(size, size):
                if self.structure(fleet) == "unstructured" and j < i < len(fleet.cells):
                    labels = _labels(fleet, fleet.cells[i]) | {"with_age": fleet.cells[j].age}
                    places.append(((fleet.name, i, j), labels))
                else:
                    places.append((None, {}))
        return Sharing.of(places, (len(self.correlated), size, size))

    @cached_property
    def shared(self) -> dict[str, Sharing]:
        """By the name of each vector of parameters that this model has."""
        names = ["catchability", "power", "f_sd", "process_sd", "observation_sd", "error_distance"]
        names += ["error_factor", "mean_recruitment", "catch_scaling", "variance_link", "extra_sd"]
        return {name: sharing for name in names if (sharing := getattr(self, name)).labels}
