"""A random stock written in every format and in many forms, with none of the package's code.

A file is a list of rows. In a row, a float is a measurement, an int a count or a label, and a str is text.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Stock(NamedTuple):
    years: list[int]
    ages: list[int]
    catch: np.ndarray
    m: np.ndarray
    weight: np.ndarray
    maturity: np.ndarray
    index: np.ndarray


def random_stock(seed=0, years=5, ages=4, missing=False):
    random = np.random.default_rng(seed)

    def drawn(low, high):
        return np.round(10 ** random.uniform(low, high, (years, ages)), 2)

    catch, maturity = drawn(1, 7), np.tile(drawn(-1, 0)[0], (years, 1))
    if missing:
        catch[1, 1] = np.nan
    labels = list(range(1990, 1990 + years)), list(range(1, ages + 1))
    return Stock(*labels, catch, drawn(-1, 0), drawn(-1, 1), maturity, drawn(0, 4))


def lowestoft(s):
    def table(values):
        return [["A title"], [1, 2], [s.years[0], s.years[-1]], [1, s.ages[-1]], [1], *values.tolist()]

    tables = {"cn": s.catch, "cw": s.weight, "sw": s.weight, "nm": s.m, "mo": s.maturity}
    tables |= dict.fromkeys(("pf", "pm"), s.maturity / 2)
    names = [[f"{name}.dat"] for name in ("la", *tables)]
    fleet = [["Fjörd survey"], [s.years[0], s.years[-1]], [1, 1, 0.25, 0.5], [1, s.ages[-1]]]
    return {
        "index.txt": [["A title"], [1], *names, ["***"], ["***"], ["tun.dat"]],
        **{f"{name}.dat": table(values) for name, values in tables.items()},
        "tun.dat": [["A title"], [101], *fleet, *([2, *row] for row in (2 * s.index).tolist())],
    }


def adapt(s):
    years, ages = len(s.years), len(s.ages)
    blocks = {
        "PARAM": [[years, ages, ages, ages, 1, s.years[0], 1, 0, 7]],
        "PARTIAL RECRUIT": [[1.0] * (ages - 1)],
        "AGE ESTIMATE": [[2]],
        "STOCK ESTIMATE": [[5000.0]],
        "STOCK MIN-MAX": [[1.0, 1e6]],
        "F-PLUS": [[f"1*{years}"]],
        "AGES-F": [["1-2"]],
        "AGES-SUMMARY": [["1-2"]],
        "MFSPAWN": [[0.5, 0.25]],
        "CATCH AT AGE": s.catch.tolist(),
        "WEIGHT AT AGE": s.weight.tolist(),
        "BIOMASS": [*s.weight.tolist(), s.weight[0].tolist()],
        "SSB": s.weight.tolist(),
        "M MATRIX": s.m.tolist(),
        "MATURITY": s.maturity.tolist(),
        "SURVEY INDEX": [["fjörd"] * ages, s.ages, ["1-JAN"] * ages, ["NUMBER"] * ages]
        + [*s.index.tolist(), [-999] * ages],
        "CHECKED INDEX": [s.ages],
        "OPTIONS": [[1, 0, 0, 0, 0, 1, 1, 1, 0, 3]],
    }
    return {
        "run.dat": [["VPA/ADAPT V 3.0"], *(row for key, rows in blocks.items() for row in [[key], *rows])]
    }


def asap(s, fleets=None, discards=None, index=None):
    """`fleets` lists each one's catch rows; `index` changes the codes and rows of the one index."""
    years, ages = len(s.years), len(s.ages)
    fleets = fleets or [np.column_stack([s.catch, np.nansum(s.catch * s.weight, 1).round(2)])]
    count, selectivity = len(fleets), [[0.5, 1, 0, 0.5]] * (ages + 6)
    discards = discards or [np.zeros((years, ages + 1))] * count
    index = {"units": 2, "month": 4, "by_age": 1, "total": s.index.sum(1).round(2), "ages": s.index} | (
        index or {}
    )
    codes = [index["units"], 2, 1, index["month"], -1, 1, 1, ages, index["by_age"], 1]
    rows = [["# ASAP VERSION 3.0"], [years], [s.years[0]], [ages], [count], [1], [1], ["# Natural Mortality"]]
    rows += [*s.m.tolist(), [0], [0.25], *s.maturity.tolist(), [1], *s.weight.tolist()]
    rows += [*[[1]] * (2 * count + 4 + count * years), [1], *selectivity]
    rows += [[1] * count, [ages] * count, [2, 3], [1], [0], [1] * count, ["# Catch Data"]]
    rows += [*np.vstack([*fleets, *discards]).tolist(), *[[0] * ages] * (years * count)]
    rows += [*([code] for code in codes), *selectivity]
    rows += [
        [y, t, 0.3, *p, 50]
        for y, t, p in zip(s.years, index["total"].tolist(), index["ages"].tolist(), strict=True)
    ]
    return {"run.dat": [*rows, [-23456], *[["#$Boats"]] * count, ["#$Fjörd survey"]]}


def vpa2box(s):
    def by_year(values):
        return [*([year, *row] for year, row in zip(s.years, values.tolist(), strict=True)), [-1]]

    last = s.ages[-1]
    rows = [["# DATA FILE"], [s.years[0], s.years[-1]], [1, last, last, last], [last], [6]]
    rows += [s.maturity[0].tolist(), ["'Fjörd'", 0, 0.1], *by_year(s.catch)]
    rows += [*([age, 1, 1, 1, 3, age, age, f"'Age {age}'"] for age in s.ages), [-1]]
    rows += [[a, y, float(s.index[i, a - 1]), 0.2] for a in s.ages for i, y in enumerate(s.years)]
    return {"run.d1": [*rows, [-1], [-1], [-1], *by_year(s.weight)]}


def _tables(s):
    return {"catage": s.catch, "natmort": s.m, "wstock": s.weight, "maturity": s.maturity, "survey": s.index}


def wide(s):
    """As TAF writes them."""
    header = ["Year", *(f"age_{age}" for age in s.ages[:-1]), f"{s.ages[-1]}+"]
    return {
        f"{name}.csv": [header, *([year, *row] for year, row in zip(s.years, values.tolist(), strict=True))]
        for name, values in _tables(s).items()
    }


def across(s):
    """Years in columns, the latest first."""
    return {
        f"{name}.csv": [["Age", *s.years[::-1]], *([a, *values[::-1, a - 1].tolist()] for a in s.ages)]
        for name, values in _tables(s).items()
    }


def long(s):
    cells = [(a, y, i) for a in s.ages[::-1] for i, y in enumerate(s.years)]
    rows = [[a, y, "Fjörd", *(float(v[i, a - 1]) for v in _tables(s).values())] for a, y, i in cells]
    return {"stock.csv": [["age", "year", "area", "catch", "M", "stock weight", "maturity", "survey"], *rows]}


def flr(s):
    slots = {"catch.n": s.catch, "m": s.m, "stock.wt": s.weight, "mat": s.maturity, "stock.n": s.m * np.nan}
    rows = [["catch", "all", year, "unique", "all", "unique", 1, 10.5] for year in s.years]
    for slot, values in slots.items():
        cells = [(a, y, float(values[i, a - 1])) for i, y in enumerate(s.years) for a in s.ages]
        rows += [[slot, age, year, "unique", "all", "unique", 1, value] for age, year, value in cells]
    return {"stock.csv": [["slot", "age", "year", "unit", "season", "area", "iter", "data"], *rows]}


def lengths(s):
    """The catch, with the classes 20-22, 22-24 and so on for its ages."""
    header = ["year", *(f"{18 + 2 * age}-{20 + 2 * age}" for age in s.ages)]
    return {"lengths.csv": [header, *([y, *row] for y, row in zip(s.years, s.catch.tolist(), strict=True))]}


def sd_record(
    year,
    length,
    number,
    weight=-9,
    *,
    sex="N",
    unit="mm",
    count="k",
    category="L",
    season=None,
    species="NEP",
):
    stratum = ["IE", year, "Quarter" if season else "Year", season or year, "OTB", "Div", "27.7.b", "NA"]
    sample = [sex, "lngt", length, -9, 100, 4, 900, -9, -9, "kg", count, unit, unit, "NA"]
    return ["SD", *stratum, species, "NA", category, "R", *sample, number, weight, -9, -9, -9, -9]


def intercatch(s):
    rows = []
    for year, numbers in zip(s.years, s.catch.tolist(), strict=True):
        own = [sd_record(year, 18 + 2 * age, number) for age, number in zip(s.ages, numbers, strict=True)]
        rows += [
            ["HI", *own[0][1:9], "NA", -9, "NA"],
            ["SI", *own[0][1:13], "NA", "H", "U", "NA", "t", 12.5, -9, -9, "", "", ""],
            *own,
        ]
    return {"lengths.dat": rows}


SPACED = {"lowestoft": lowestoft, "adapt": adapt, "asap": asap, "vpa2box": vpa2box}
TABULAR = {"wide": wide, "across": across, "long": long, "flr": flr, "lengths": lengths}
FORMATS = SPACED | TABULAR | {"intercatch": intercatch}


@dataclass(frozen=True)
class Form:
    separator: str | None = None  # by default, the format's own
    number: Callable[[float], str] = repr
    missing: str = "NA"
    encoding: str = "utf-8"
    line_end: str = "\n"
    above: tuple[str, ...] = ()
    between: str | None = None  # a line after every row but the first
    after_numbers: str = ""
    end: str = ""
    case: Callable[[str], str] = str
    padded: bool = False  # as a spreadsheet saves short rows

    def text(self, rows, separator):
        separator, width = self.separator or separator, max(map(len, rows))

        def cell(value):
            if isinstance(value, float):
                value = self.missing if np.isnan(value) else self.number(value)
                return f'"{value}"' if separator == "," and "," in value else value
            return self.case(str(value))

        lines = list(self.above)
        for position, row in enumerate(rows):
            line = separator.join([*map(cell, row), *[""] * (width + 1 - len(row)) * self.padded])
            lines += [line + self.after_numbers * isinstance(row[-1], int | float)]
            lines += [self.between] * (position > 0 and self.between is not None)
        return self.line_end.join(lines) + self.line_end + self.end


PLAIN = Form()


def write(folder, files, separator, form=PLAIN):
    """The path to read: the file, or the folder of several."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in files.items():
        (path := folder / form.case(name)).write_bytes(form.text(rows, separator).encode(form.encoding))
    return path if len(files) == 1 else folder


def write_stock(folder, kind, stock, form=PLAIN):
    return write(folder, FORMATS[kind](stock), " " if kind in SPACED else ",", form)


def write_workbook(path, files, above=()):
    """A sheet for each file."""
    import openpyxl

    book = openpyxl.Workbook()
    for name, rows in files.items():
        sheet = book.create_sheet(name.removesuffix(".csv"))
        for row in (*above, *rows):
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(path)
    return path
