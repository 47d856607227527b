"""The data file of VPA-2BOX, with M from the parameter file that its control file names."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.origin import Origin
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError
from jaxassess.formats.lines import Line, Lines
from jaxassess.formats.text import files_in, located, names_of
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.table import MOST_FLEETS, Table

_COMMENTS = "#!*"
_QUOTED = re.compile(r"""['‘’"](.*?)['‘’"]""")
_UNITS: dict[int, Any] = {1: "numbers", 2: "biomass"}


def is_vpa2box(path: Path) -> bool:
    """The years, three or four ages, a count, a month, maturity, and then a title."""
    lines = Lines.first_of(path, comments=_COMMENTS).past_titles()
    years, ages, count, month, maturity, title = lines.sizes(6)
    return (years, count, month, title) == (2, 1, 1, 0) and ages in (3, 4) and maturity > 1


def _named_in(control: Path) -> list[Path | None]:
    """After the title come the data file and the parameter file."""
    lines = Lines.first_of(control, comments=_COMMENTS).rest()[:3]
    names = [_QUOTED.match(line.text.strip()) for line in lines]
    if len(names) < 3 or not all(names):
        return [None, None]
    return [located(control.parent, re.split(r"[\\/]", name[1].strip())[-1]) for name in names[1:] if name]


def is_control_file(path: Path) -> bool:
    data = _named_in(path)[0]
    return data is not None and is_vpa2box(data)


def _block(lines: Lines, what: str) -> Iterator[Line]:
    """Up to a line that starts with a negative number."""
    while not re.match(r'[\s"]*-\d', (line := lines.take(f"the -1 that ends {what}")).text):
        yield line


def _by_year(lines: Lines, what: str, years: range, ages: range) -> Table | None:
    rows: dict[int, tuple[list[float], int]] = {}
    for line in _block(lines, what):
        (year,) = line.whole_numbers(1, f"the year, in {what}")
        if year in rows:
            raise line.error(f"year {year} appears twice in {what}, first in line {rows[year][1]}. Keep one.")
        rows[year] = line.numbers(1 + len(ages), f"the row of {year} in {what}")[1:], line.number
        if len(line.fitted(1 + len(ages))) > 1 + len(ages):
            caution(f"{lines.path}: in {what}, values past age {ages[-1]} are not read.")
    if set(rows) - set(years):
        assume(f"{lines.path}: in {what}, years outside {years[0]}-{years[-1]} are not read.")
    if not rows:
        return None
    values, numbers = zip(*rows.values(), strict=True)
    return Table(np.array(values), list(rows), ages, f"{lines.path}, {what}", numbers).on(years, ages)


def read_vpa2box(path: Path) -> tuple[AgeData, dict[str, Any]]:
    """From the data file or the control file."""
    controls = (
        [path] if is_control_file(path) else [f for f in files_in(path.parent) if _named_in(f)[0] == path]
    )
    path = (_named_in(controls[0])[0] if controls else None) or path
    lines = Lines(path, comments=_COMMENTS).past_titles()
    years, line = lines.take("the years").span("year"), lines.take("the ages")
    ages, plus = line.span("age"), line.whole_numbers(3, "the first, last and plus-group ages")[2]
    if line.size > 3 and (expanded := line.whole_numbers(4, "the ages")[3]) > min(plus, ages[-1]):
        caution(f"{line.place}: the plus group is not expanded to age {expanded}, as VPA-2BOX would.")
    if plus <= ages[0]:
        raise line.error(f"the plus group cannot be age {plus}. Give an age above the first.")
    (count,) = (line := lines.take("the number of indices")).whole_numbers(1, "the number of indices")
    if not 0 <= count <= MOST_FLEETS:
        raise line.error(f"there cannot be {count} indices. The limit is {MOST_FLEETS}.")
    (month,) = (line := lines.take("the spawning season")).numbers(1, "the spawning season")
    if not 0 <= month <= 12:
        raise line.error(f"the spawning season cannot be {month:g}. Give the months elapsed, 0 to 12.")
    line = lines.take("the maturity")
    # Ages that the plus group takes in may be left without a value.
    values = line.numbers(max(min(line.size, len(ages)), min(plus, ages[-1]) - ages[0] + 1), "the maturity")
    maturity = Table(
        np.array([values + values[-1:] * (len(ages) - len(values))]), None, ages, str(path), [line.number]
    )
    lines.take("the stock's title")
    if (catch := _by_year(lines, "the catch", years, ages)) is None:
        raise InputError(f"{path}: there is no catch. Add a row for each year before the first -1.")
    surveys, used = _surveys(lines, count, ages) if count or _has_empty_blocks(lines) else ([], [])
    weight = _by_year(lines, "the fecundity", years, ages) if lines.peek() else None
    if weight:
        assume(f"{path}: its fecundity at age serves as the stock's weight at age.")
    if two_zones := any(line.size > 1 for line in lines.rest()):
        caution(f"{path}: only the first zone is read, and no fish move to or from the second.")

    parameters = {file for control in controls if (file := _named_in(control)[1])}
    m = np.nan
    if len(parameters) == 1 and not two_zones:
        m = _mortality(min(parameters), years, ages, plus)
    elif parameters:
        why = "it lists the parameters of two zones" if two_zones else "several belong to these data"
        caution(f"{names_of(sorted(parameters))}: M is not read from the parameter file, as {why}.")
    if controls:
        caution(
            f"{controls[0]}: of VPA-2BOX's own settings only M is read. Its F ratios, penalties, weighting "
            "of indices and tags are not, so results will differ. See the settings plus_ratio and surveys."
        )
    origin = Origin("vpa-2box", dict.fromkeys(("surveys", "natural_mortality"), str(path)), plus=plus in ages)
    spawning = dict.fromkeys(("f_before_spawning", "m_before_spawning"), month / 12)
    tables: dict[str, Any] = {"stock_weight": weight, "maturity": maturity, **spawning}
    settings: dict[str, Any] = {"fleets": used} if used else {}
    settings |= {"plus_age": plus} if plus < ages[-1] else {"plus_group": False} if plus > ages[-1] else {}
    return AgeData(catch, m, surveys=surveys, origin=origin, **tables), settings


def _has_empty_blocks(lines: Lines) -> bool:
    return all((line := lines.peek(ahead)) and line.text.lstrip().startswith("-") for ahead in range(4))


def _surveys(lines: Lines, count: int, ages: range) -> tuple[list[Survey], list[str]]:
    """The surveys, and the names of those in use."""
    described: dict[int, Line] = {}
    for line in _block(lines, "the index specifications"):
        if (number := line.whole_numbers(1, "the index's number")[0]) in described:
            raise line.error(
                f"index {number} is also specified in line {described[number].number}. Keep one."
            )
        described[number] = line
    if len(described) > MOST_FLEETS:
        raise InputError(f"{lines.path}: {len(described)} indices are past the limit of {MOST_FLEETS}.")
    if len(described) != count:
        caution(f"{lines.path}: {count} indices are declared, but {len(described)} are specified.")
    values: dict[int, dict[int, float]] = {}
    cvs: dict[int, set[float]] = {}
    for line in _block(lines, "the indices"):
        number, year = line.whole_numbers(2, "the index's number and year")
        if not 0 <= year <= 9999 or year in values.setdefault(number, {}):
            raise line.error(f"year {year} of index {number} appears twice, or is no year. Correct it.")
        values[number][year] = line.numbers(3, "the index's number, year and value")[2]
        if line.size > 3 and values[number][year] > 0:
            cvs.setdefault(number, set()).add(line.numbers(4, "the index's CV")[3])
        if line.size > 4 and len(line.fitted(4)) > 4:
            caution(f"{lines.path}: rows of indices hold more than a number, a year, a value and a CV.")
    if extra := sorted(set(values) - set(described)):
        caution(f"{lines.path}: index {', '.join(map(str, extra))} has no specification, and is not read.")
    unused = {"CVs by year": {number for number, own in cvs.items() if len(own) > 1}}
    for what in ("vulnerabilities or partial catches", "weights at age"):
        rows = _block(lines, f"the indices' {what}")
        unused[what] = {int(row.values[0]) for row in rows if row.size and row.values[0].isdecimal()}

    surveys: list[Survey] = []
    used, passed = [], dict[str, list[str]]()
    for number, line in described.items():
        name = " ".join(title[1].split()) if (title := _QUOTED.search(line.text.replace('"', ""))) else ""
        name = name or " ".join(line.words[7:])
        name = name if name and name not in [s.name for s in surveys] else f"{name or 'index'} {number}"
        if number not in values:
            caution(f"{line.place}: '{name}' has no values, and is left out.")
            continue
        pdf = line.numbers(2, "the specification")[1]
        try:
            surveys.append(_survey(line, name, values[number], ages))
        except InputError as error:
            if pdf:
                raise
            caution(f"{error} The index is not in use, so it is left out.")
        if pdf:
            used.append(name)
            lost = [what for what, numbers in unused.items() if number in numbers]
            if lost := lost + [f"errors of code {pdf:g} (lognormal is 1)"] * (pdf != 1):
                passed.setdefault(" and ".join(lost), []).append(name)
    for what, names in passed.items():
        caution(f"{lines.path}: the {what} of {', '.join(names)} are not used.")
    if pooled := [survey.name for survey in surveys if survey.pooled and survey.name in used]:
        caution(
            f"{lines.path}: the vulnerabilities and weights of the indices are not used, so all ages count "
            f"alike in {', '.join(pooled)}. Results will differ from those of VPA-2BOX."
        )
    return surveys, used


def _survey(line: Line, name: str, values: dict[int, float], ages: range) -> Survey:
    *_, units, _, month, first, last = line.numbers(7, "the index's specification")
    if (
        units not in _UNITS
        or not (month < 0 or month <= 12)
        or first not in range(ages.stop)
        or not first <= last
    ):
        raise line.error(
            f"'{name}' has units {units:g}, timing {month:g} and ages {first:g} to {last:g}. Give units of "
            f"1 or 2, a timing of -1 or 0 to 12, and ages within {ages[0]} to {ages[-1]}."
        )
    index = Table(np.array(list(values.values()))[:, None], list(values), None, line.place)
    own = range(int(first), int(min(last, ages[-1])) + 1)
    return Survey(name, index, ages=own, timing="mean" if month < 0 else month / 12, units=_UNITS[int(units)])


def _mortality(path: Path, years: range, ages: range, plus: int) -> Any:
    """M follows a parameter for each age but the last, and one for each year. `$ 20` repeats a line."""
    count, rows = min(plus, ages[-1]) - ages[0] + 1, list[Line]()
    first = count - 1 + len(years)
    for line in Lines(path, comments=_COMMENTS).rest():
        repeat = re.match(r"\s*\$\s*(\d{1,4})\b[\s,;]*", line.text)
        own = Line(path, line.number, line.text[repeat.end() if repeat else 0 :], line.dialect)
        rows += [own] * (int(repeat[1]) if repeat else 1) if own.size and len(rows) < first + count else []
    read = [row.numbers(4, "a parameter's bounds, value and method") for row in rows[first : first + count]]
    if len(read) < count or any(method != 0 for *_, method in read):
        caution(f"{path}: M is not fixed at each age there, so it is not read.")
        return np.nan
    m = [value for _, value, *_ in read]
    assume(f"{path}, line {rows[first].number}: M by age is {', '.join(f'{value:g}' for value in m)}.")
    return Table(np.array([m + m[-1:] * (len(ages) - count)]), None, ages, str(path))
