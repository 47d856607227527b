"""An input file of NOAA's VPA/ADAPT program, as data and the settings of SPA that rerun it.

The option codes are known only from that program's outputs, so any other value is refused.

What each keyword becomes, and then each position of `OPTIONS`, with its values and their meaning:

- `PARAM`: the dimensions. Position 8, a count of bootstrap replicates, gives a warning that names
  `--replicates`. The seed is not used.
- `CATCH AT AGE`, `WEIGHT AT AGE`, `BIOMASS`, `SSB`, `M MATRIX`, `MATURITY`, `MFSPAWN`: the data.
- `SURVEY INDEX`: the surveys. Timing is `1-JAN` or `MEAN`, and the type `NUMBER` or `WEIGHT`, which uses the
  weights under `BIOMASS`. Values of 0 or less are missing.
- `CHECKED INDEX`: `fleets`.
- `SURVEY FACTORS` (optional): weights by value, which are the factors squared. Rows past the years of `PARAM`
  are not used.
- `AGE ESTIMATE`, `STOCK ESTIMATE`, `STOCK MIN-MAX`: `estimated_ages`, and the start and bounds of
  `survivors`.
- `PARTIAL RECRUIT`, `F-PLUS`, `AGES-F`, `AGES-SUMMARY`: `partial_recruitment`, `plus_ratio`, `oldest_ages`,
  `fbar_ages`.
- `YEAR_RANGE` (optional): `recruitment_years`, cut to the data's years; all years if absent.
- `RETRO` (optional): a warning that names `assess --peels`.
- `MODEL ID`, `CHECKED RETRO`, `RPARM`, `XPARM` (optional): nothing: a title, flags for retrospective runs,
  that program's stopping rule, and `80 1`.

- 1, 3, 8: 1, 0, 1; the only values known.
- 2: 0, 1; backward or forward plus group.
- 4, 5, 10: 0 or 1; a count of years; how the file's weights were made; they are used as written.
- 6: 0, 1; the oldest age's F by average or by Heinke's method.
- 7: 0, 1; the next year's first age is a parameter, or a geometric mean. `AGE ESTIMATE` decides if the two
  disagree.
- 9: 0, 1; the oldest age's last F by partial recruitment, or as in other years.

Positions 6 and 9 differ from each other in every published run, so their meanings could be the other way
round. A file in which they are equal runs with a warning.

Neighbouring columns with one name and successive ages form one survey. Any further group of that name, such
as an age range or columns that are not checked, is called `NAME (column N)`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.origin import Origin
from jaxassess.errors import InputError, spans
from jaxassess.formats.noaa.blocks import KEYWORDS, KeywordBlock, read_blocks
from jaxassess.formats.noaa.surveys import read_surveys
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.table import MOST_AGES, MOST_FLEETS, MOST_YEARS, Table

_OPTIONAL = {"MODEL ID", "SURVEY FACTORS", "CHECKED RETRO", "RPARM", "XPARM", "YEAR_RANGE", "RETRO"}
_TABLES = {
    "catch": "CATCH AT AGE",
    "catch_weight": "WEIGHT AT AGE",
    "stock_weight": "BIOMASS",
    "spawning_weight": "SSB",
    "natural_mortality": "M MATRIX",
    "maturity": "MATURITY",
}
_OPTION_VALUES = {1: (1,), 2: (0, 1), 3: (0,), 4: (0, 1), 5: (0, 1), 6: (0, 1), 7: (0, 1), 8: (1,), 9: (0, 1)}


def read_noaa(path: Path) -> tuple[AgeData, dict[str, Any]]:
    blocks = read_blocks(path)
    if absent := [keyword for keyword in KEYWORDS if keyword not in blocks and keyword not in _OPTIONAL]:
        raise InputError(f"{path}: the keyword {', '.join(absent)} is missing. Add it, with its values.")
    counts = blocks["PARAM"].whole_numbers(9)
    n_years, n_ages, n_columns, n_fitted, n_estimated, first_year, first_age, bootstraps, _ = counts
    if bootstraps:
        caution(
            f"{blocks['PARAM'].lines[0].place}: position 8 of PARAM asks for {bootstraps} bootstrap "
            f"replicates. To draw them, give --replicates {bootstraps}."
        )
    if not (
        2 <= n_years <= MOST_YEARS
        and 3 <= n_ages <= MOST_AGES
        and n_columns <= MOST_FLEETS
        and min(n_columns, n_fitted, n_estimated) > 0 <= first_age
    ):
        raise blocks["PARAM"].error(
            f"has counts that no stock can have: {n_years} years, {n_ages} ages from {first_age}, "
            f"{n_columns} columns, {n_fitted} used and {n_estimated} ages estimated. "
            f"The limits are {MOST_YEARS} years, {MOST_AGES} ages and {MOST_FLEETS} columns."
        )
    years, ages = range(first_year, first_year + n_years), range(first_age, first_age + n_ages)

    tables: dict[str, Any] = {}
    for name, keyword in _TABLES.items():
        span = range(years.start, years.stop + (keyword == "BIOMASS"))
        values, lines = blocks[keyword].table(len(span), n_ages)
        tables[name] = Table(values, span, ages, f"{path}, {keyword}", lines)
    spawning = blocks["MFSPAWN"]
    for name, share in zip(("m_before_spawning", "f_before_spawning"), spawning.numbers(2), strict=True):
        tables[name] = Table(np.array([[share]]), None, None, f"{path}, MFSPAWN", [spawning.lines[0].number])
    surveys, fitted = read_surveys(blocks, n_columns, n_fitted, years, ages)
    if "RETRO" in blocks:
        (first,) = blocks["RETRO"].whole_numbers(1)
        caution(
            f"{blocks['RETRO'].head.place}: RETRO asks for peels back to {first}. A fit makes none; "
            f"`jaxassess assess` does, with --peels {max(years[-1] - first, 1)}."
        )
    settings = _settings(blocks, years, ages, n_estimated) | {"fleets": fitted}
    return AgeData(surveys=surveys, origin=Origin("noaa-adapt", {"surveys": str(path)}), **tables), settings


def _options(blocks: dict[str, KeywordBlock]) -> dict[int, int]:
    block = blocks["OPTIONS"]
    codes = dict(enumerate(block.whole_numbers(10), start=1))
    for position, code in codes.items():
        known = _OPTION_VALUES.get(position)
        if code < 0 or (known and code not in known):
            raise block.unknown_code(f"has {code} in position {position}", known or ["a count of years"])
    if codes[6] == codes[9]:
        caution(
            f"{block.head.path}: OPTIONS 6 and 9 are both {codes[6]}. In every published run they differ, so "
            "their meanings could be the other way round. Compare the oldest age's F with the "
            "original output."
        )
    if "XPARM" in blocks and (found := blocks["XPARM"].numbers(2)) != [80, 1]:
        raise blocks["XPARM"].unknown_code(f"is {found[0]:g} {found[1]:g}", ["80 1"])
    if "RPARM" in blocks:  # that program's stopping rule; ours finds the same optimum more exactly
        blocks["RPARM"].numbers(5)
    return codes


def _settings(blocks: dict[str, KeywordBlock], years: range, ages: range, n_estimated: int) -> dict[str, Any]:
    codes, path = _options(blocks), blocks["PARAM"].head.path
    estimated = blocks["AGE ESTIMATE"].whole_numbers(n_estimated)
    if len(set(blocks["AGE ESTIMATE"].inside(sorted(estimated), ages[:-1]))) < n_estimated:
        raise blocks["AGE ESTIMATE"].error(f"names an age twice: {estimated}. Keep one of each.")
    starts = dict(zip(estimated, blocks["STOCK ESTIMATE"].numbers(n_estimated), strict=True))
    lower, upper = blocks["STOCK MIN-MAX"].numbers(2)
    for start in (start for start in starts.values() if not (lower <= start <= upper and start > 0)):
        raise blocks["STOCK ESTIMATE"].error(
            f"has {start:g}, a start outside STOCK MIN-MAX, {lower:g} to {upper:g}. Move it inside."
        )
    if (ages[0] in estimated) == bool(codes[7]):
        how = (
            "estimated, as AGE ESTIMATE lists it"
            if codes[7]
            else "a geometric mean, as AGE ESTIMATE lacks it"
        )
        caution(f"{path}: OPTIONS 7 is {codes[7]}, but age {ages[0]} in {years.stop} is {how}.")
    settings = {
        "catch_equation": "baranov",
        "covariance": "gauss-newton",
        "resampling": "values",
        "weighted_catchability": False,
        "plus_group": True,
        "plus_method": "forward" if codes[2] else "backward",
        "plus_ratio": ratios[0] if len(set(ratios := blocks["F-PLUS"].numbers(len(years)))) == 1 else ratios,
        "oldest": "heinke" if codes[6] else "average",
        "oldest_ages": blocks["AGES-F"].inside(blocks["AGES-F"].span(), ages[:-1]),
        "last_oldest": "rule" if codes[9] else "partial_recruitment",
        "fbar_ages": blocks["AGES-SUMMARY"].inside(blocks["AGES-SUMMARY"].span(), ages),
        "partial_recruitment": blocks["PARTIAL RECRUIT"].numbers(len(ages) - 1),
        "estimated_ages": sorted(estimated),
        "parameters": {
            "survivors": {"start": [starts[age] for age in sorted(starts)], "lower": lower, "upper": upper}
        },
    }
    if ages[0] not in estimated and "YEAR_RANGE" in blocks:
        settings["recruitment_years"] = _recruitment_years(blocks["YEAR_RANGE"], years)
    elif ages[0] not in estimated:
        caution(
            f"{path} has no YEAR_RANGE, so age {ages[0]} in {years.stop} is the geometric mean of all years."
        )
    return settings


def _recruitment_years(block: KeywordBlock, years: range) -> list[int]:
    """In the files that ADAPT writes for its peels, the range can pass the data's years, or run backwards."""
    first, last = block.span(ordered=False)
    kept = [year for year in years if first <= year <= last] or list(years)
    if [kept[0], kept[-1]] != [first, last]:
        caution(
            f"{block.lines[0].place}: YEAR_RANGE is {first}-{last}; of the data's years, {spans(kept)} serve."
        )
    return [kept[0], kept[-1]]
