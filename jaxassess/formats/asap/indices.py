"""The indices of an input file of ASAP 3, as surveys."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxassess.data.survey import Survey
from jaxassess.errors import InputError, spans
from jaxassess.formats.asap.sections import Grid, Sections, divided
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.table import Table

_BIOMASS = 1  # ASAP takes any other code for units as numbers
_PHASES = 8  # that stand between the indices and the CVs of recruitment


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


def read_indices(
    file: Sections, count: int, weights: list[Table], stock_weight: Table
) -> tuple[list[Survey], list[str]]:
    """The surveys, and the names of those in use."""
    indices = _described(file, count, len(weights))
    file.skip_selectivity(count, "index")
    names = [re.sub(r"^\W*\$", "", t).strip(' \t,;"') for t in file.lines.texts if re.match(r'\s*"?#\$', t)]
    names = names[-count:] if len(names) > count else [""] * count
    surveys: list[Survey] = []
    for number, (name, index) in enumerate(zip(names, indices, strict=False), start=1):
        name = name if name and names.count(name) == 1 else f"{name or 'index'} {number}"
        table, weight = _by_own_year(file.grid(f"index {number}", 4)), weights[index.weight - 1]
        surveys.append(survey := _survey(name, index, table, weight.values))
        if (
            index.used
            and survey.units == "biomass"
            and not np.array_equal(weight.values, stock_weight.values)
        ):
            caution(
                f"{table.source}: ASAP weighs '{name}' by matrix {index.weight}. Here the weights of "
                "1 January serve."
            )
        if index.used and len(set(table.values[table.values[:, 1] > 0, 2])) > 1:
            caution(
                f"{table.source}: the CVs of '{name}' differ by year, but all its years count alike here."
            )
    used = [survey.name for survey, index in zip(surveys, indices, strict=True) if index.used]
    return surveys, _with_emphasis(file, [survey.name for survey in surveys], used)


def _described(file: Sections, count: int, matrices: int) -> list[_Index]:
    """ASAP looks no further at an index that is not in use, so any values pass there."""
    if not count:
        return []
    columns: list[list[Any]] = [
        file.codes(count, "the units of each index", 0, 2),
        file.codes(count, "the units of each index's ages", 0, 2),
        file.codes(count, "each index's weight matrix", 1, matrices),
    ]
    months, month_line = file.lines.run(count, "each index's month")
    columns += [
        months,
        *(file.numbers(count, f"each index's {what}") for what in ("fleet", "selectivity option")),
    ]
    age_line, oldest = file.lines.peek() or month_line, len(file.ages)
    columns += [file.codes(count, f"each index's {what} age", -999, 999) for what in ("first", "last")]
    columns += [
        file.codes(count, f"the flags to use each {what}", 0, 1) for what in ("index's ages", "index")
    ]
    indices = []
    for number, index in enumerate(map(_Index._make, zip(*columns, strict=True)), start=1):
        if not 1 <= index.first <= index.last <= oldest:
            if index.used:
                raise age_line.error(
                    f"index {number} has ages {index.first} to {index.last}. Give the first, then the last, "
                    f"within 1 to {oldest}."
                )
            index = index._replace(first=1, last=oldest)
        if not (index.month == -1 or 1 <= index.month <= 13):
            if index.used and not 0 <= index.month < 1:
                raise month_line.error(
                    f"index {number} is in month {index.month:g}. Give 1 to 12, or -1 for the year's mean."
                )
            (caution if index.used else assume)(
                f"{month_line.place}: index {number} is in month {index.month:g}, which is read as 1 January."
            )
            index = index._replace(month=1)
        indices.append(index)
    return indices


def _by_own_year(table: Table) -> Table:
    """ASAP dates a value by the year in its row, and ignores the rows that have none."""
    years, seen = np.array(table.years), table.values[:, 1] > 0
    own = table.values[:, 0]
    table.refuse((seen & ~np.isin(own, years))[:, None], f"is not a year of {spans(years)}. Correct it.")
    again = seen & np.array([(own[:row][seen[:row]] == year).any() for row, year in enumerate(own)])
    table.refuse(again[:, None], "is the year of an earlier row too. Correct it.")
    values = np.zeros_like(table.values)
    values[(own[seen] - years[0]).astype(int)] = table.values[seen]
    if (zero := (table.values[:, 1] == 0)).any():
        assume(f"{table.source}: as in ASAP, the zeros of {spans(years[zero])} are missing values.")
    return Table(values, table.years, None, table.source)


def _with_emphasis(file: Sections, names: list[str], used: list[str]) -> list[str]:
    """Those of `used` whose lambda is not 0. A file may end before its lambdas."""
    try:
        for _ in range(_PHASES):
            file.numbers(1, "a phase")
        file.numbers(len(file.years), "the CVs of recruitment")
        lambdas = dict(zip(names, file.numbers(len(names), "each index's lambda"), strict=True))
    except InputError:
        return used
    kept = [name for name in used if lambdas[name] != 0] or used
    if idle := [name for name in used if name not in kept]:
        caution(f"{file.lines.path}: the lambda of {', '.join(idle)} is 0, so as in ASAP it is not fitted.")
    if len({lambdas[name] for name in kept}) > 1:
        listed = ", ".join(f"{name} {lambdas[name]:g}" for name in kept)
        caution(
            f"{file.lines.path}: the lambdas ({listed}) are not used. See the setting surveys.NAME.weight."
        )
    return kept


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
    shares = divided(shares, weight, 0.0) if index.age_units == _BIOMASS else shares
    whole = (shares * weight if index.total_units == _BIOMASS else shares).sum(1)
    if index.used and (lost := (total > 0) & ~(whole > 0)).any():
        caution(f"{table.source}: '{name}' has no ages in {spans(np.array(table.years)[lost])}: left out.")
    return Survey(name, shares * divided(total, whole)[:, None], **labels)
