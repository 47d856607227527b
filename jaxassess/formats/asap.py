"""The data in an input file of ASAP 3. Its sections have a fixed order; its comments carry no meaning."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxassess.data.age import AgeData
from jaxassess.data.origin import Origin
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError, spans
from jaxassess.formats.lines import Lines
from jaxassess.formats.text import head
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.table import MOST_AGES, MOST_FLEETS, MOST_YEARS, Table

Grid = Float[np.ndarray, "year age"]
_BIOMASS = 1  # the other code for units, 2, is numbers


def is_asap(path: Path) -> bool:
    """By its banner or, without one, by six lone counts before the first row of M."""
    if any(re.match(r"\W*ASAP VERSION", text, re.I) for text in head(path)[:10]):
        return True
    sizes = Lines.first_of(path).past_titles().sizes(7)
    return sizes[:6] == [1] * 6 and sizes[6] > 1


class _Sections:
    def __init__(self, path: Path) -> None:
        self.lines = Lines(path).past_titles()
        for version in re.findall(r"ASAP VERSION (\d+)", "\n".join(self.lines.texts[:10]), re.I):
            if version != "3":
                raise InputError(f"{path}: this is for ASAP {version}. Only version 3 is read; convert it.")
        count = self.code("the number of years", 1, MOST_YEARS)
        first = self.code("the first year", 0, 9999)
        self.years = range(first, first + count)
        self.ages = range(1, 1 + self.code("the number of ages", 1, MOST_AGES))

    def codes(self, count: int, what: str, least: int, most: int) -> list[int]:
        if not count:
            return []
        values, line = self.lines.run(count, what)
        for value in (value for value in values if not (value.is_integer() and least <= value <= most)):
            raise line.error(f"{what} cannot be {value:.12g}. Give a whole number within {least} to {most}.")
        return [int(value) for value in values]

    def code(self, what: str, least: int, most: int) -> int:
        return self.codes(1, what, least, most)[0]

    def numbers(self, count: int, what: str) -> list[float]:
        return self.lines.run(count, what)[0] if count else []

    def grid(self, what: str, extra: int = 0) -> Table:
        """With `extra` columns beside the ages, which are then not labelled."""
        values, lines = self.lines.table(len(self.years), len(self.ages) + extra, what)
        table = Table(values, self.years, None if extra else self.ages, f"{self.lines.path}, {what}", lines)
        table.refuse(np.isinf(values), "is not finite. Correct it.")
        return table

    def skip_selectivity(self, count: int, of: str) -> None:
        for number in range(1, count + 1):
            self.lines.table(len(self.ages) + 6, 4, f"the selectivity of {of} {number}")


def read_asap(path: Path) -> tuple[AgeData, dict[str, Any]]:
    file = _Sections(path)
    fleets = file.code("the number of fleets", 1, MOST_FLEETS)
    blocks = file.code("the number of selectivity blocks", 1, MOST_FLEETS)
    indices = file.code("the number of indices", 0, MOST_FLEETS)
    tables: dict[str, Any] = {"natural_mortality": file.grid("natural mortality")}
    is_fecundity = file.code("the fecundity option", 0, 1)
    (share,), line = file.lines.run(1, "the fraction of the year before spawning")
    before = Table(np.array([[share]]), None, None, str(path), [line.number])
    tables |= {"f_before_spawning": before, "m_before_spawning": before, "maturity": file.grid("maturity")}
    count = file.code("the number of weight matrices", 1, MOST_FLEETS)
    weights = [file.grid(f"weight matrix {number + 1}") for number in range(count)]
    pointed = [weights[at - 1] for at in file.codes(2 * fleets + 4, "the weight pointers", 1, count)]
    tables |= {"spawning_weight": pointed[-2], "stock_weight": pointed[-1]}
    if is_fecundity:
        caution(f"{path}: its maturity is fecundity, so SSB is in those units and uses no weights.")
        tables |= {"spawning_weight": tables["maturity"], "maturity": 1.0}

    file.codes(fleets * len(file.years), "the selectivity blocks by year", 1, blocks)
    file.codes(blocks, "the selectivity options", 1, 3)
    file.skip_selectivity(blocks, "block")
    for what in ("first", "last"):
        file.codes(fleets, f"each fleet's {what} age", 1, len(file.ages))
    fbar_ages = file.codes(2, "the ages of the mean F", 1, len(file.ages))
    file.numbers(1, "the option for the mean F")
    file.numbers(1, "the option for likelihood constants")
    file.numbers(fleets, "the release mortality")
    landed, discarded = (
        [_numbers(file.grid(f"the {what} of fleet {i + 1}", 1), pointed[2 * i + at]) for i in range(fleets)]
        for at, what in enumerate(("catch", "discards"))
    )
    for fleet in range(fleets):
        file.grid(f"the release proportions of fleet {fleet + 1}")
    tables |= _catch(landed, discarded, pointed, file)
    surveys, used = _surveys(file, indices, weights)

    assume(f"{path}: ASAP numbers its ages from 1, and the last is a plus group.")
    assume(f"{path}: its selectivity, CVs, sample sizes and phases are ASAP's own, and are not used.")
    origin = Origin("asap3", {"surveys": str(path)}, plus=True)
    settings = {"fbar_ages": fbar_ages} | ({"fleets": used} if used else {})
    return AgeData(surveys=surveys, origin=origin, **tables), settings


def _divided(top: np.ndarray, bottom: np.ndarray, otherwise: Any = np.nan) -> np.ndarray:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), otherwise)


def _numbers(table: Table, weight: Table) -> Grid:
    """ASAP takes only proportions from the ages, and the scale from the last column, the total weight."""
    cells = table.without_codes()
    cells.refuse(cells.values < 0, "is a negative catch. Correct it.")
    numbers, total, years = cells.values[:, :-1], cells.values[:, -1], np.array(table.years)
    counts, raising = np.nansum(numbers, 1), _divided(total, (numbers * weight.values).sum(1))
    sampled = (counts > 0) & (total > 0)
    if (unaged := ~(counts > 0) & (total > 0)).any():
        caution(f"{table.source}: {spans(years[unaged])} has a total weight but no ages, so it is missing.")
    if sampled.any() and any(np.allclose(counts[sampled], whole, rtol=0.02) for whole in (1, 100)):
        caution(f"{table.source}: these are proportions, so they are raised to the total weight.")
        return numbers * np.where(total == 0, 0.0, raising)[:, None]
    if (known := sampled & (raising > 0)).any():
        units = 1000.0 ** np.round(np.log10(np.median(raising[known])) / 3)
        if (off := known & ((raising > 1.25 * units) | (raising < 0.8 * units))).any():
            caution(
                f"{table.source}: numbers times weights are over 20% from the total weight in "
                f"{spans(years[off])}. They are read as written; check that they are the whole catch."
            )
    return np.where(unaged[:, None], np.nan, numbers)


def _catch(
    landed: list[Grid], discarded: list[Grid], pointed: list[Table], file: _Sections
) -> dict[str, Any]:
    """All fleets together. Each mean weight is by numbers, or the file's own where there are none."""
    fleets, path = len(landed), file.lines.path
    numbers = [np.sum(part, axis=0) for part in (landed, discarded)]
    masses = [
        np.sum([n * pointed[2 * i + at].values for i, n in enumerate(part)], axis=0)
        for at, part in enumerate((landed, discarded))
    ]
    catch, usual = numbers[0] + numbers[1], [table.values for table in pointed[2 * fleets :]]
    found = {"catch": catch, "catch_weight": _divided(masses[0] + masses[1], catch, usual[0])}
    if (numbers[1] > 0).any():
        found["landed_fraction"] = _divided(numbers[0], catch, 1.0)
        for at, name in enumerate(("landings_weight", "discards_weight")):
            found[name] = _divided(masses[at], numbers[at], usual[at])
    if fleets > 1 or len(found) > 2:
        assume(f"{path}: the catch is the sum of the landings and discards of {fleets} fleet(s).")
    return {name: Table(values, file.years, file.ages, str(path)) for name, values in found.items()}


class _Index(NamedTuple):
    total_units: int
    age_units: int
    weight: int
    month: float
    link: float
    selectivity: float
    first: int
    last: int
    by_age: int
    used: int


def _surveys(file: _Sections, count: int, weights: list[Table]) -> tuple[list[Survey], list[str]]:
    """The surveys, and the names of those in use."""
    columns = [
        file.codes(count, "the units of each index", 1, 2),
        file.codes(count, "the units of each index's ages", 0, 2),
        file.codes(count, "each index's weight matrix", 1, len(weights)),
        *(file.numbers(count, f"each index's {what}") for what in ("month", "fleet", "selectivity option")),
        *(file.codes(count, f"each index's {what} age", 1, len(file.ages)) for what in ("first", "last")),
        *(file.codes(count, f"the flags to use each {what}", 0, 1) for what in ("index's ages", "index")),
    ]
    indices = [_Index(*row) for row in zip(*columns, strict=True)]
    file.skip_selectivity(count, "index")
    names = [re.sub(r"^\W*\$", "", t).strip(' \t,;"') for t in file.lines.texts if re.match(r'\s*"?#\$', t)]
    names = names[-count:] if len(names) > count else [""] * count
    surveys: list[Survey] = []
    for number, (name, index) in enumerate(zip(names, indices, strict=False), start=1):
        name = name if name and names.count(name) == 1 else f"{name or 'index'} {number}"
        table = file.grid(f"index {number}", 4)
        table.refuse(
            table.values[:, :1] != np.array(file.years)[:, None], "is not this row's year. Correct it."
        )
        if index.first > index.last or not (index.month == -1 or 1 <= index.month <= 13):
            raise InputError(
                f"{table.source}: give a month of 1 to 12 or -1, and the first age before the last."
            )
        surveys.append(_survey(name, index, table, weights[index.weight - 1].values))
    return surveys, [survey.name for survey, index in zip(surveys, indices, strict=True) if index.used]


def _survey(name: str, index: _Index, table: Table, weight: Grid) -> Survey:
    """A row is the year, the total, its CV, a share for each age, and a sample size."""
    own = slice(index.first - 1, index.last)
    total = np.where(table.values[:, 1] > 0, table.values[:, 1], np.nan)
    shares, weight = np.maximum(np.nan_to_num(table.values[:, 3:-1][:, own]), 0), weight[:, own]
    ages = [f"{age}{'+' * (age == table.values.shape[1] - 4)}" for age in range(index.first, index.last + 1)]
    timing = "mean" if index.month == -1 else (index.month - 1) / 12
    labels: dict[str, Any] = {"years": table.years, "ages": ages, "timing": timing}
    if not shares.any() or (index.used and not index.by_age) or len(ages) == 1:
        if index.used and len(ages) > 1:
            caution(f"{table.source}: '{name}' has no ages in use, so ages {ages[0]}-{ages[-1]} count alike.")
        return Survey(name, total, units="biomass" if index.total_units == _BIOMASS else "numbers", **labels)
    shares = _divided(shares, weight, 0.0) if index.age_units == _BIOMASS else shares
    whole = (shares * weight if index.total_units == _BIOMASS else shares).sum(1)
    if index.used and (lost := (total > 0) & ~(whole > 0)).any():
        caution(f"{table.source}: '{name}' has no ages in {spans(np.array(table.years)[lost])}: left out.")
    return Survey(name, shares * _divided(total, whole)[:, None], **labels)
