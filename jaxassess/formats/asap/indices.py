"""The indices of an input file of ASAP 3, as surveys."""

from typing import Any, NamedTuple

import numpy as np

from jaxassess.data.series import AgeSeries, share_of
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError, spans
from jaxassess.formats.asap.sections import Grid, Sections, simplified
from jaxassess.formats.asap.settings import RunSettings, block, by_year, cv_by_year
from jaxassess.parsing.remarks import assume
from jaxassess.parsing.table import Table

_BIOMASS = 1  # ASAP takes any other code for units as numbers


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
    run: RunSettings, count: int, weights: list[Table], stock_weight: Table, fleets: list[str]
) -> tuple[list[Survey], list[str]]:
    """The surveys, and the names of those in use."""
    file = run.file
    indices = _described(file, count, len(weights))
    blocks = [file.selectivity(f"index {number + 1}") for number in range(count)]
    names = file.names()[-count:] if len(file.names()) > count else [""] * count
    surveys: list[Survey] = []
    for number, (name, index) in enumerate(zip(names, indices, strict=False), start=1):
        name = name if name and names.count(name) == 1 else f"{name or 'index'} {number}"
        table, weight = _by_own_year(file.grid(f"index {number}", 4)), weights[index.weight - 1]
        surveys.append(survey := _survey(name, index, table, weight.values, file.years))
        if (
            index.used
            and survey.units == "biomass"
            and not np.array_equal(weight.values, stock_weight.values)
        ):
            simplified(
                f"{table.source}: ASAP weighs '{name}' by matrix {index.weight}. Here the weights of "
                "1 January serve."
            )
        if index.used and len(set(table.values[table.values[:, 1] > 0, 2])) > 1:
            simplified(
                f"{table.source}: the CVs of '{name}' differ by year, but all its years count alike here."
            )
        try:
            _add_settings(run, name, index, table, blocks[number - 1], fleets)
        except InputError as error:
            run.fault = run.fault or (str(error) if index.used else None)
    return surveys, [survey.name for survey, index in zip(surveys, indices, strict=True) if index.used]


def _add_settings(
    run: RunSettings, name: str, index: _Index, table: Table, rows: Table, fleets: list[str]
) -> None:
    run.values["observations"][name] = {
        "cv": cv_by_year(table.values[:, 2]),
        "sample_size": by_year(np.maximum(np.nan_to_num(table.values[:, -1]), 0) * index.by_age),
        "month": index.month,
        "units": "biomass" if index.total_units == _BIOMASS else "numbers",
        "composition_units": "biomass" if index.age_units == _BIOMASS else "numbers",
        "ages": [index.first, index.last],
    }
    if not index.link > 0 or index.selectivity in (1, 2, 3):
        run.values["selectivity"][name] = [block(rows, index.selectivity)]
    if index.link > 0:
        if index.link not in range(1, len(fleets) + 1):
            raise InputError(
                f"{table.source}: it is linked to fleet {index.link:g}. Give 1 to {len(fleets)}, or -1 for a "
                "selectivity of its own."
            )
        run.values["observations"][name]["selectivity_of"] = fleets[int(index.link) - 1]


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
            (simplified if index.used else assume)(
                f"{month_line.place}: index {number} is in month {index.month:g}, which is read as 1 January."
            )
        indices.append(index)
    return indices


def _by_own_year(table: Table) -> Table:
    """ASAP dates a value by the year in its row, and ignores the rows that have none."""
    years, seen = np.array(table.years), table.values[:, 1] > 0
    own = table.values[:, 0]
    table.refuse((seen & ~np.isin(own, years))[:, None], f"is not a year of {spans(years)}. Correct it.")
    again = seen & np.array([(own[:row][seen[:row]] == year).any() for row, year in enumerate(own)])
    table.refuse(again[:, None], "is the year of an earlier row too. Correct it.")
    values = np.where((~seen & (own == years))[:, None], table.values, 0.0)
    values[(own[seen] - years[0]).astype(int)] = table.values[seen]
    if (zero := (table.values[:, 1] == 0)).any():
        assume(f"{table.source}: as in ASAP, the zeros of {spans(years[zero])} are missing values.")
    return Table(values, table.years, None, table.source)


def with_emphasis(run: RunSettings, names: list[str], used: list[str]) -> list[str]:
    """Those of `used` whose lambda is not 0. A file may end before its lambdas."""
    if run.index_weights is None:
        return used
    file, lambdas = run.file, dict(zip(names, run.index_weights, strict=True))
    kept = [name for name in used if lambdas[name] != 0] or used
    if idle := [name for name in used if name not in kept]:
        simplified(
            f"{file.lines.path}: the lambda of {', '.join(idle)} is 0, so it is not fitted. ASAP still "
            "fits its ages."
        )
    if len({lambdas[name] for name in kept}) > 1:
        listed = ", ".join(f"{name} {lambdas[name]:g}" for name in kept)
        simplified(
            f"{file.lines.path}: the lambdas ({listed}) are not used. See the setting surveys.NAME.weight."
        )
    return kept


def _survey(name: str, index: _Index, table: Table, weight: Grid, years: range) -> Survey:
    """A row is the year, the total, its CV, a share for each age, and a sample size."""
    own = slice(index.first - 1, index.last)
    total = np.where(table.values[:, 1] > 0, table.values[:, 1], np.nan)
    shares = np.maximum(np.nan_to_num(table.values[:, 3:-1]), 0)
    ages = [f"{age}{'+' * (age == table.values.shape[1] - 4)}" for age in range(index.first, index.last + 1)]
    timing = "mean" if index.month == -1 else (index.month - 1) / 12 if 1 <= index.month <= 13 else 0.0
    labels: dict[str, Any] = {"years": table.years, "ages": ages, "timing": timing}
    pooled = not shares[:, own].any() or (index.used and not index.by_age) or len(ages) == 1
    shares = share_of(shares, weight, 0.0) if index.age_units == _BIOMASS else shares
    if pooled:
        if index.used and len(ages) > 1:
            simplified(
                f"{table.source}: '{name}' has no ages in use, so ages {ages[0]}-{ages[-1]} count alike."
            )
        rest = AgeSeries(years, np.full_like(shares, np.nan), weight, np.full((len(total), 1), np.nan))
        units: Any = "biomass" if index.total_units == _BIOMASS else "numbers"
        return Survey(name, total, units=units, rest=rest, **labels)
    whole = (shares * weight if index.total_units == _BIOMASS else shares)[:, own].sum(1)
    if (lost := (total > 0) & ~(whole > 0)).any() and index.used:
        simplified(f"{table.source}: '{name}' has no ages in {spans(np.array(table.years)[lost])}: left out.")
    numbers = shares * share_of(total, whole, np.nan)[:, None]
    others = np.where(np.isnan(numbers), shares, numbers)
    others[np.isfinite(numbers[:, 0]), own] = np.nan
    rest = AgeSeries(years, others, weight, np.where(lost, total, np.nan)[:, None])
    return Survey(name, numbers[:, own], rest=rest, **labels)
