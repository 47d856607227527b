"""The two kinds of Lowestoft file that hold numbers: a table by year and age, and a tuning file."""

import re
from pathlib import Path

import numpy as np

from jaxassess.data.survey import Survey, as_timing
from jaxassess.errors import InputError, spans
from jaxassess.formats.lines import Line, Lines
from jaxassess.formats.text import head, read_text
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.table import MOST_FLEETS, Table

BY_YEAR_AND_AGE, BY_AGE, CONSTANT, BY_YEAR = 1, 2, 3, 5
# A fleet's name that looks like a comment: it stands between numbers and the fleet's years and timing.
_MARKED_NAME = re.compile(r"(?m)^( *\d.*\n *)[#!]+(?=.*\n\s*\d+\s+\d+\s+[12]\s+\d([ \t]+[01.][\d.]*){2}\s*$)")


def _wraps(lines: Lines, rows: int, width: int) -> bool:
    """Whether every row runs on over the same number of lines."""
    pattern: list[int] = []
    while sum(pattern) < width and (line := lines.peek(len(pattern))) and line.size:
        pattern.append(line.size)
    if len(pattern) < 2 or sum(pattern) != width or not lines.peek(rows * len(pattern) - 1):
        return False
    return lines.sizes(rows * len(pattern)) == pattern * rows


def _rows(lines: Lines, names: list[str], width: int) -> tuple[np.ndarray, list[Line]]:
    """Only as many values as the header declares. More are common, but never passed over in silence."""
    if _wraps(lines, len(names), width):
        runs = [lines.run(width, name) for name in names]
        return np.array([values for values, _ in runs]), [line for _, line in runs]
    rows, values = [], []
    for position, name in enumerate(names):
        row = lines.take(name)
        if position and row.text.lstrip()[0].isalpha() and not row.values:
            raise row.error(f"text stands where {name} is due. Add that row, or correct the header's years.")
        rows.append(row)
        values.append(row.numbers(width, name))
    if long := [row for row in rows if min(row.size, len(row.fitted(width))) > width]:
        caution(
            f"{long[0].place}: {len(long)} row(s) hold more values than the {width} declared. Those past "
            "the last declared age are not read."
        )
    return np.array(values), rows


def _refuse_year_column(values: np.ndarray, years: range, rows: list[Line]) -> None:
    if len(years) > 1 and values[:, 0].tolist() == list(years):
        raise rows[0].error(
            "each row starts with its year, which this format does not have. Remove that column."
        )


def _lacks_codes(lines: Lines) -> bool:
    """SAM never reads the second line, so it may be blank or hold text."""
    return lines.sizes(3) == [2, 2, 1] and lines.sizes(4)[3] > 0


def read_header(lines: Lines) -> tuple[int | None, range, range, int]:
    """The content code, the years, the ages and the format code."""
    content = None
    if not _lacks_codes(lines):
        line = lines.take("the sex and content codes")
        sex, *rest = line.whole_numbers(2 - (line.size == 1), "the line of sex and content codes")
        content = rest[0] if rest else None
        if sex == 2:
            caution(f"{line.place}: the sex code is 2, but the table is read as one for both sexes.")
    years, ages = lines.take("the years").span("year"), lines.take("the ages").span("age")
    line = lines.take("the format code")
    (code,) = line.whole_numbers(1, "the format code")
    if code not in (BY_YEAR_AND_AGE, BY_AGE, CONSTANT, BY_YEAR):
        raise line.error(
            f"format code {code} is not known. Use 1 (year by age), 2 (by age), 3 (one value) or 5 (by year)."
        )
    return content, years, ages, code


def opened(path: Path, whole: bool = True, text: str | None = None) -> Lines:
    """Past its title."""
    if text is None:
        text = read_text(path) if whole else "\n".join(head(path)[:200])
    for name in re.findall(r"(?m)^\s*#+' *@(\w+)", text) if whole else ():
        caution(f"{path}: SAM's attribute '{name}', in a comment, is not read.")
    text = re.sub(r"(?m)^([ \t]*\d+[ \t,;]+\d+)\+(?![\d.])", r"\1", text)  # the ages, as in 1 10+
    lines = Lines(path, titled=True, texts=_MARKED_NAME.sub(r"\1", text).split("\n"))
    while (line := lines.peek()) and not line.size and not _fleet_follows(lines):
        lines.take("")
    return lines


def is_table_file(path: Path) -> bool:
    """By the lines of its header."""
    lines = opened(path, whole=False)
    codes, years, ages, code = lines.sizes(4)
    if _lacks_codes(lines):
        return [line.values for line in [lines.peek(2)] if line] in ([[own]] for own in "1235")
    return (
        codes >= 1 and min(years, ages) >= 2 and code == 1 and years < 4 and (codes > 1 or years == ages == 2)
    )


def read_table(path: Path, text: str | None = None) -> Table:
    """From the file, or from its `text` if that was read before."""
    lines = opened(path, text=text)
    _, years, ages, code = read_header(lines)
    by_year, by_age = code in (BY_YEAR_AND_AGE, BY_YEAR), code in (BY_YEAR_AND_AGE, BY_AGE)
    names = [f"the row of {year}" for year in years] if by_year else ["the row of values"]
    width = len(ages) if by_age else 1
    values, rows = _rows(lines, names, width)
    _refuse_year_column(values, years, rows)
    if (after := lines.peek()) and width <= after.size == len(after.words):
        caution(
            f"{path}, line {after.number}: rows past the {len(rows)} that the header declares are not read."
        )
    return Table(
        values, years if by_year else None, ages if by_age else None, str(path), [r.number for r in rows]
    )


def by_year_and_age(numbers: Table) -> Table:
    if numbers.years is None or numbers.ages is None:
        raise InputError(
            f"{numbers.source}, line 5: catch numbers need format code 1, a row for each year by age."
        )
    return numbers


def _fleet_follows(lines: Lines) -> bool:
    """Whether a name and three header lines come next."""
    return all(size >= least for size, least in zip(lines.sizes(4)[1:], (2, 4, 2), strict=True))


def is_tuning_file(path: Path) -> bool:
    lines = opened(path, whole=False)
    if counted := lines.sizes(1) == [1]:
        counted = bool(re.fullmatch(r"[1-9]\d{2,}", lines.take("").values[0]))
    # Without 100 + the number of fleets, only an exact header tells.
    return _fleet_follows(lines) and ((counted and lines.sizes(2)[1] < 4) or lines.sizes(4) == [0, 2, 4, 2])


def read_tuning(path: Path) -> list[Survey]:
    lines = opened(path)
    count, declared = lines.peek(), 0
    if count is None or count.size:  # SAM does without this line
        count = lines.take("the number of fleets")
        declared = count.whole_numbers(1, "the line of 100 + the number of fleets")[0] - 100
    surveys: list[Survey] = []
    # The count is often wrong, so the file is read to its end. Only free text may follow the last fleet.
    while lines.peek() and (not surveys or _fleet_follows(lines) or len(surveys) < declared < 100):
        if len(surveys) == MOST_FLEETS:
            raise count.error(f"the file is past the limit of {MOST_FLEETS} fleets. Leave some out.")
        surveys.append(_read_fleet(lines, [survey.name for survey in surveys]))
    for line in lines.rest():
        if line.size > 1:
            raise line.error(
                f"these numbers follow the last declared year of '{surveys[-1].name}'. Correct that fleet's "
                "years, or complete the next fleet's header: name, years, codes and timing, ages."
            )
    if declared != len(surveys) and 0 < declared < 100:
        caution(
            f"{path}, line {count.number}: {declared} fleets are declared, but the file holds {len(surveys)}."
        )
    return surveys


def _read_fleet(lines: Lines, taken: list[str]) -> Survey:
    first = lines.take("a fleet's name")
    name = first.name
    if taken and first.size > 1:
        raise first.error(
            f"a fleet's name is due, but '{taken[-1]}' has more rows. Correct its first and last year."
        )
    if name in taken:
        caution(
            f"{lines.path}, line {first.number}: a second fleet is named '{name}', so its number is added."
        )
        name = f"{name} ({len(taken) + 1})"
    years = lines.take(f"the years of '{name}'").span("year")
    line = lines.take(f"the timing of '{name}'")
    season = line.numbers(4, "the line of sex code, effort code, start and end")[2:]
    if np.isnan(season).all():  # as FLR writes an index whose season was never set
        caution(f"{line.place}: '{name}' has no season, so it is put at mid-year. Give its start and end.")
        season = [0.5, 0.5]
    timing = as_timing(season, f"{lines.path}, line {line.number}")
    line = lines.take(f"the ages of '{name}'")
    ages = None if line.values[:1] == ["-1"] else line.span("age")  # SAM's biomass index

    names = [f"the row of {year} in '{name}' (effort, then each age)" for year in years]
    values, rows = _rows(lines, names, 1 + (len(ages) if ages else 1))
    _refuse_year_column(values, years, rows)
    effort, catch = values[:, :1], values[:, 1:]
    idle = ~((effort > 0) & np.isfinite(effort))
    lost = (idle & (catch > 0)).any(1)
    if lost.any():
        caution(
            f"{lines.path}: '{name}' has catches but no effort in {spans(np.array(years)[lost])}; "
            "they are missing."
        )
    index = Table(
        catch / np.where(idle, np.nan, effort), years, ages, str(lines.path), [r.number for r in rows]
    )
    if ages is None:
        caution(
            f"{line.place}: '{name}' has no ages, so it is read as an index of SSB, unless the model's "
            "settings say otherwise."
        )
    return Survey(name, index, timing=timing, units="numbers" if ages else "ssb")


def span_text(labels: range | None) -> str:
    return f"{labels[0]} {labels[-1]}" if labels else "-1 -1"


def rows_text(values: np.ndarray) -> list[str]:
    return [" ".join("NA" if np.isnan(v) else repr(v) for v in row) for row in values.tolist()]


def table_text(title: str, content: int, years: range, ages: range, values: np.ndarray) -> str:
    header = [title, f"1 {content}", span_text(years), span_text(ages), str(BY_YEAR_AND_AGE)]
    return "\n".join([*header, *rows_text(values), ""])
