"""Every format, in every form in which people save it."""

import re
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from writers import FORMATS, SPACED, TABULAR, Form, random_stock, write, write_stock, write_workbook

import jaxassess as ja
from jaxassess.formats import text


def marked(thousands, decimal):
    return lambda value: f"{value:,.2f}".translate({44: thousands, 46: decimal})


FORMS = {
    "plain": Form(),
    **{name: Form(encoding=name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "crlf": Form(line_end="\r\n"),
    "cr": Form(line_end="\r"),
    "ctrl-z": Form(line_end="\r\n", end="\x1a\0\0"),
    "tabs": Form("\t"),
    "commas": Form(","),
    "commas and spaces": Form(", "),
    "semicolons": Form(";"),
    "padded commas": Form(",", padded=True),
    "padded semicolons": Form(";", marked("", ","), padded=True),
    "decimal commas": Form(number=marked("", ",")),
    "decimal commas and tabs": Form("\t", marked("", ",")),
    "thousands commas": Form(number=marked(",", ".")),
    "thousands points": Form(";", marked(".", ",")),
    "thousands spaces": Form("\t", marked(" ", ",")),
    "thousands no-break spaces": Form(number=marked("\xa0", ".")),
    "thousands apostrophes": Form(number=marked("'", ".")),
    "exponents": Form(number=lambda value: f"{value:.12E}"),
    "titles": Form(above=("North Sea cod, as of 3 May", "", "Source: the working group")),
    "empty rows": Form(between=" "),
    "comment rows": Form(between="# checked, 2 times"),
    "trailing comments": Form(after_numbers="  # revised, 2016"),
    "notes below": Form(end="\nRevised by the working group\n"),
    "upper case": Form(case=str.upper),
    "lower case": Form(case=str.lower),
}


def assert_reads_as(path, stock):
    data = ja.read(path)
    assert_array_equal(data.catch, stock.catch)
    if isinstance(data, ja.LengthData):
        assert (data.periods.years, data.edges) == (
            stock.years,
            tuple(range(20, 22 + 2 * len(stock.ages), 2)),
        )
        return data
    assert (list(data.years), list(data.ages)) == (stock.years, stock.ages)
    assert_array_equal(data.stock_weight, stock.weight)
    assert_array_equal(data.maturity, stock.maturity)
    if data.origin.format != "vpa-2box":  # which has no M
        assert_array_equal(data.natural_mortality, stock.m)
    if data.origin.format != "flr":  # which has no survey
        assert_allclose(np.hstack([survey.index for survey in data.surveys])[: len(stock.years)], stock.index)
    return data


def check_form(folder, kind, form, stock):
    path = write_stock(folder, kind, stock, FORMS[form])
    if (kind, form) == ("adapt", "notes below"):  # it could be a keyword that changes the run
        with pytest.raises(ja.InputError, match="unknown keyword 'REVISED BY"):
            ja.read(path)
    else:
        assert_reads_as(path, stock)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", FORMATS)
def test_a_form_gives_the_same_data(tmp_path, kind, form):
    check_form(tmp_path, kind, form, random_stock())


@pytest.mark.parametrize("kind", FORMATS)
def test_the_spellings_of_a_missing_value(tmp_path, kind):
    codes = ["-9"] if kind == "intercatch" else [] if kind == "lengths" else ["-1", "-999"]
    for word in ("NA", "nan", "#N/A", "n/a", "-", ".", "NULL", "", *codes):
        form = Form("," if not word else None, missing=word)
        assert_reads_as(write_stock(tmp_path, kind, stock := random_stock(missing=True), form), stock)


@pytest.mark.parametrize("kind", TABULAR)
def test_a_workbook_gives_the_same_data(tmp_path, kind):
    stock = random_stock(missing=True)
    assert_reads_as(write_workbook(tmp_path / "Stock.XLSX", FORMATS[kind](stock), [["A title"], []]), stock)


@settings(max_examples=50)
@given(
    *map(st.sampled_from, (list(FORMATS), list(FORMS))),
    st.integers(0, 10**6),
    st.integers(2, 9),
    st.integers(3, 8),
)
def test_random_stocks_read_back(tmp_path_factory, kind, form, seed, years, ages):
    check_form(tmp_path_factory.mktemp("stock"), kind, form, random_stock(seed, years, ages))


PATCHES = [
    "",
    "\n",
    "-",
    "x",
    ",",
    ";",
    '"',
    "#",
    "'",
    "1e999",
    " 99999999999 ",
    " NA ",
    "\0",
    "\x1a",
    "*",
    "é",
]


@settings(max_examples=200)
@given(st.sampled_from(list(FORMATS)), st.integers(0, 10**6), st.integers(0, 40), st.sampled_from(PATCHES))
def test_a_damaged_file_gives_a_read_or_our_own_error(tmp_path_factory, kind, seed, length, patch):
    folder, random = tmp_path_factory.mktemp("stock"), np.random.default_rng(seed)
    path = write_stock(folder, kind, random_stock())
    file = random.choice(sorted(folder.iterdir()))
    place = random.integers(len(whole := file.read_text(encoding="utf-8")))
    file.write_text(whole[:place] + patch + whole[place + length :], encoding="utf-8")
    try:
        assert isinstance(ja.read(path), ja.AgeData | ja.LengthData)
    except ja.InputError as error:
        assert str(folder) in str(error)


@given(st.integers(0, 10**6), st.booleans())
def test_a_damaged_workbook_gives_a_read_or_our_own_error(tmp_path_factory, seed, inside):
    path = write_workbook(tmp_path_factory.mktemp("book") / "a.xlsx", FORMATS["long"](random_stock()))
    if inside:
        with zipfile.ZipFile(path) as book:
            parts = {name: book.read(name) for name in book.namelist()}
        with zipfile.ZipFile(path, "w") as book:
            for name, raw in parts.items():
                book.writestr(
                    name, raw[: seed % len(raw)] + raw[seed % len(raw) + 3 :] if "sheet2" in name else raw
                )
    else:
        path.write_bytes(path.read_bytes()[: seed % path.stat().st_size])
    try:
        assert isinstance(ja.read(path), ja.AgeData)
    except ja.InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize("kind", [*SPACED, "wide", "long"])
def test_a_lost_value_is_never_passed_over(tmp_path, kind):
    stock = random_stock()
    files = FORMATS[kind](stock)
    for row in (row for rows in files.values() for row in rows if stock.catch[2, 1] in row):
        row.remove(stock.catch[2, 1])
    with pytest.raises(ja.InputError, match=r"line \d+: .* (values?|value\(s\)|cells)"):
        ja.read(write(tmp_path, files, " " if kind in SPACED else ","))


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("lowestoft", "1990 1994", "1 1000000000"),
        ("lowestoft", "\n1 4\n", "\n1 1000000000\n"),
        ("adapt", "5 4 4 4 1", "1000000000 4 4 4 1"),
        ("adapt", "1*5", "1*1000000000"),
        ("asap", "3.0\n5\n", "3.0\n1000000000\n"),
        ("asap", "1990\n4\n1\n", "1990\n4\n1000000000\n"),
        ("vpa2box", "1990 1994", "1 1000000000"),
        ("vpa2box", "4\n4\n6", "4\n1000000000\n6"),
        ("wide", "1994", "999999999"),
        ("long", "4,1994", "999999999,1994"),
        ("lengths", "1994", "999999999"),
        ("intercatch", "lngt,26", "lngt,9998"),
    ],
)
def test_a_claim_past_the_limits_is_refused_before_memory_is_taken(tmp_path, kind, old, new):
    ja.read(path := write_stock(tmp_path, kind, random_stock()))
    for file in tmp_path.iterdir():
        file.write_text(file.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")

    def refused():
        with pytest.raises(ja.InputError, match="limit|1000|to 9999"):
            ja.read(path)

    assert peak_memory(refused) < 2**21


def test_a_file_or_an_unpacked_workbook_past_the_limit_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "catch.csv").open("wb") as file:
        file.truncate(text.LARGEST_FILE + 1)
    with pytest.raises(ja.InputError, match="limit of 256 MB"):
        ja.read(tmp_path / "catch.csv")
    book = write_workbook(tmp_path / "a.xlsx", FORMATS["long"](random_stock()))
    monkeypatch.setattr("jaxassess.formats.tables.workbook.LARGEST_FILE", book.stat().st_size)
    with pytest.raises(ja.InputError, match="unpacked"):
        ja.read(book)


@pytest.mark.parametrize("kind", ["lowestoft", "long"])
def test_memory_grows_no_faster_than_the_file(tmp_path, kind):
    small, large = (write_stock(tmp_path / str(n), kind, random_stock(years=n, ages=6)) for n in (20, 200))
    ja.read(small)
    assert peak_memory(lambda: ja.read(large)) < 12 * peak_memory(lambda: ja.read(small))


def test_numbers_after_a_ctrl_z_are_not_lost(tmp_path):
    (tmp_path / "catch.csv").write_text("year,1,2\n2000,1,2\n\x1a2001,3,4\n")
    with pytest.raises(ja.InputError, match=re.escape("line 3: numbers follow a Ctrl-Z")):
        ja.read(tmp_path / "catch.csv")
