"""The settings in an input file of ASAP 3, in the words of `ja.CatchAtAge`."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.formats.asap.sections import Sections
from jaxassess.parsing.table import Table

_FORMS = {1: "by-age", 2: "logistic", 3: "double-logistic"}
_PHASES = (
    "first_f",
    "f_steps",
    "recruitment_deviations",
    "first_numbers",
    "catchability",
    "catchability_steps",
    "unfished",
    "steepness",
)
_CV_FOR_NONE = 100.0
Options = dict[str, Any]


def _cvs(values: Any) -> Any:
    return np.where(np.asarray(values) > 0, values, _CV_FOR_NONE).tolist()


def by_year(values: Any) -> float | list[float]:
    """One number, where all years have the same."""
    values = np.asarray(values).tolist()
    return values[0] if len(set(values)) == 1 else values


def cv_by_year(values: Any) -> float | list[float]:
    return by_year(_cvs(values))


def block(rows: Table, form: float) -> Options:
    """Of a block's rows, each form uses its own."""
    if form not in _FORMS:
        raise InputError(f"{rows.source}: its option is {form:g}. Give 1, 2 or 3.")
    ages = len(rows.values) - 6
    own = {1: slice(ages), 2: slice(ages, ages + 2), 3: slice(ages + 2, None)}[int(form)]
    start, phase, weight, cv = rows.values[own].T
    found = {
        "form": _FORMS[int(form)],
        "start": start.tolist(),
        "fixed": (np.flatnonzero(phase <= 0) + 1).tolist(),
    }
    return found | ({"penalty_weight": weight.tolist(), "penalty_cv": _cvs(cv)} if weight.any() else {})


@dataclass
class RunSettings:
    """Gathered as the file is read. No other model needs them, so a fault is kept for the one that does."""

    file: Sections
    values: Options = field(default_factory=lambda: {"selectivity": {}, "observations": {}, "notes": []})
    fault: str | None = None
    index_weights: list[float] | None = None

    def add_blocks(self, fleets: list[str], by_year: np.ndarray, blocks: list[Options]) -> None:
        """A block that serves several runs of years has a name, by which they share its parameters."""
        begins = np.diff(by_year, prepend=0) != 0
        for name, numbers, firsts in zip(fleets, by_year, begins, strict=True):
            self.values["selectivity"][name] = [
                blocks[numbers[row] - 1]
                | {"from": self.file.years[row]}
                | ({"name": f"block {numbers[row]}"} if (by_year[begins] == numbers[row]).sum() > 1 else {})
                for row in np.flatnonzero(firsts)
            ]
        for number, unused in enumerate(blocks, start=1):
            if number not in by_year and "penalty_weight" in unused:
                self.note(f"no year uses block {number}, so its penalty is left out. ASAP adds a constant.")

    def note(self, text: str) -> None:
        self.values["notes"].append(f"{self.file.lines.path}: {text}")

    def read_the_rest(self, fleets: list[str], indices: list[str]) -> None:
        """From the phases to the flag to ignore the starts."""
        try:
            phases = {name: self._numbers(1, "a phase")[0] for name in _PHASES}
            self.values["fixed_parameters"] = [name for name, phase in phases.items() if phase <= 0]
            self._read_weights(fleets, indices)
            self._read_penalties(fleets, indices)
            self._read_starts(fleets, indices)
        except InputError as error:
            self.fault = self.fault or str(error)

    def as_text(self) -> str:
        return json.dumps(self.values if self.fault is None else {"fault": self.fault})

    def _numbers(self, count: int, what: str, least: float = -np.inf) -> list[float]:
        if not count:
            return []
        values, line = self.file.lines.run(count, what)
        for value in (value for value in values if not least <= value < np.inf):
            wanted = "a number" if least < 0 else "a number of 0 or more"
            raise line.error(f"{what} cannot be {value:g}. Give {wanted}.")
        return values

    def _set(self, key: str, names: list[str], values: Any) -> None:
        for name, value in zip(names, values, strict=True):
            self.values["observations"].setdefault(name, {})[key] = value

    def _read_weights(self, fleets: list[str], indices: list[str]) -> None:
        years, discards = len(self.file.years), list(map(discards_name, fleets))
        self.values["recruitment_cv"] = cv_by_year(self._numbers(years, "the CVs of recruitment"))
        self.index_weights = self.file.numbers(len(indices), "each index's lambda")
        self._set("weight", indices, self.index_weights)
        for names, what in ((fleets, "catch"), (discards, "discards")):
            self._set("weight", names, self._numbers(len(names), f"the lambdas of the {what}", 0))
        for key, label in (("cv", "CVs"), ("sample_size", "sample sizes")):
            for names, what in ((fleets, "catch"), (discards, "discards")):
                table = np.reshape(
                    self._numbers(years * len(names), f"the {label} of the {what}"), (years, -1)
                )
                self._set(key, names, map(cv_by_year if key == "cv" else by_year, np.maximum(table, 0).T))

    def _penalties(self, count: int, what: str) -> list[Options]:
        weights = self._numbers(count, f"the lambda of {what}", 0)
        cvs = _cvs(self._numbers(count, f"the CV of {what}"))
        return [{"weight": weight, "cv": cv} for weight, cv in zip(weights, cvs, strict=True)]

    def _read_penalties(self, fleets: list[str], indices: list[str]) -> None:
        self._set("start_penalty", fleets, self._penalties(len(fleets), "the first F"))
        self._set("step_penalty", fleets, self._penalties(len(fleets), "the F deviations"))
        self.values["penalties"] = found = {"first_numbers": self._penalties(1, "the first numbers")[0]}
        found["recruitment"] = {"weight": self._numbers(1, "the lambda of recruitment", 0)[0]}
        self._set("start_penalty", indices, self._penalties(len(indices), "the first catchability"))
        self._set("step_penalty", indices, self._penalties(len(indices), "the catchability deviations"))
        found["steepness"] = self._penalties(1, "steepness")[0]
        found["unfished"] = self._penalties(1, "the unfished stock")[0]

    def _read_starts(self, fleets: list[str], indices: list[str]) -> None:
        option = self.file.code("the option for the first numbers", 1, 2)
        self.values["first_numbers_centre"] = "equilibrium" if option == 1 else "start"
        starts: Options = {"first_numbers": self._numbers(len(self.file.ages), "the first numbers", 0)}
        self._set("start", fleets, self._numbers(len(fleets), "the first F", 0))
        self._set("start", indices, self._numbers(len(indices), "the first catchability"))
        of_recruits = self._numbers(1, "the flag of the unfished stock")[0] == 1
        starts["unfished"] = self._numbers(1, "the unfished stock", 0)[0]
        starts["steepness"] = self._numbers(1, "steepness", 0)[0]
        self.values |= {"start_values": starts, "unfished": "recruits" if of_recruits else "ssb"}
        self.values["largest_f"] = self._numbers(1, "the largest F", 0)[0]
        if self.file.code("the flag to ignore the starts", 0, 1):
            self.note("ASAP is told to take its starts and fixed values from a .pin file. Its own are used.")
        # A lost line of one value shifts all that follow, and shows only here.
        rest = [word.partition(".")[0] for line in self.file.lines.rest() for word in line.values]
        if len(rest) > len(fleets) + 1 and not set(rest[: len(fleets) + 1]) <= {"0", "1"}:
            self.note(
                "the flags for projections are not 0 or 1, so a line may be lost or doubled before them."
            )


def discards_name(fleet: str) -> str:
    return f"{fleet} discards"
