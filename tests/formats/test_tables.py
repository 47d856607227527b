"""Tables in CSV files and workbooks: their layouts, numbers and dates, and the keys that pick from them."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from writers import flr, lowestoft, random_stock, wide, write, write_workbook

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.formats.tables.csv_rows import read_rows
from jaxassess.parsing.rows import Rows


@pytest.fixture
def run(tmp_path):
    """Reads a catch's text, alone or with the keys of a TOML run."""

    def read(text, keys=None):
        (tmp_path / "c.csv").write_text(text, encoding="utf-8")
        (tmp_path / "run.toml").write_text(f'[data.catch]\nfile = "C.CSV"\n{keys}')
        return read_run(tmp_path / ("c.csv" if keys is None else "run.toml"))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Cod,,\nExported,2024-01-05,\n\nyear,1,2\n2000,10,20\n2001,30,40\nTotal,40,60\nBy ICES, WG\n",
        "Year,Age,\n,1,2\n2000,10,20\n2001,30,40\n",
        "year,1,2\n,thousands,thousands\n2000,10,20\n2001,30,40\n",
        "year,1,2,Total,notes\n2000,10,20,30,\n2001,30,40,70,poor year\n",
        "year,1,2\n2000,10,20,checked\n2001,30,40,# revised, twice\n",
        "sep=;\nyear;1;2\n2000;10;20\n2001;30;40\n;;\n",
        "2+,Age 1,YEAR\n40,30,2001\n20,10,2000\n",
        "Year/age,a1,2 plus\n2000,10,20\n2001,30,40\n",
        "age,X2000,X2001\n1,10,30\n+2,20,40\n",
        "year   1    2\n2000  10   20\n2001  30   40\n",
        '"1" "2"\n"2000" 10 20\n"2001" 30 40\n',
        '"","year","1","2"\n"1",2000,10,20\n"2",2001,30,40\n',
        '"","Year","Age","Freq"\n"1",2000,1,10\n"2",2001,1,30\n"3",2000,2,20\n"4",2001,2,40\n',
        "year,1,2\n2000.0,１０,2e1\n2001,30,40\n",
        "Catch numbers, 2000-2001, in thousands\nyear;1;2\n2000;10,0;20\n2001;30;40,0\n",
        "Year,1,2\n2000,10,20\n\n2001,30,40\nNA,NA,NA\n",
        "# year,1,2\n2000,10,20\n2001,30,40\n",
    ],
)
def test_a_table_is_found_however_it_is_laid_out(run, text):
    data = run(text).data
    assert (data.years, data.ages) == (range(2000, 2002), range(1, 3))
    assert_array_equal(data.catch, [[10, 20], [30, 40]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,1,2\n2000,1,234,20\n2001,30,40\n", "line 2: the row has 4 cells"),
        ("year,1,2\n2000,1,234,20\n2001,3,456,40\n", "line 2: the row has 4 cells"),
        ("year,1,2,\n2000,1,234,20\n2001,30,40,\n", "line 2: the row has 4 cells"),
        ("year,1,2,note\n2000,1,234,20,good\n2001,30,40,bad\n", "line 2: the row has 5 cells"),
        ("year,1,2\n2OOO,10,20\n2001,30,40\n2002,5,6\n", "line 2: '2OOO'"),
        (",1,2\n2OOO,10,20\n2001,30,40\n2002,5,6\n", "line 2: '2OOO'"),
        ("year,1,2\n2000,10,20\n2001,30,40\n2002 5 6\n", "line 4"),
        ("year,1,2\n2000,10,20\n2001,30,40\n2002;5;6\n", "line 4"),
        ("year,1,2\n2000,10,20\n2001,30,40\n2000,5,6\n", "line 4: year 2000 appears twice"),
        ("year,1,2\n2000,10,20\n\nWeights\nyear,1,2\n2000,1,2\n", "line 4"),
        ("year,1,1\n2000,10,20\n", "appears twice"),
        ("year,1,2O\n2000,10,20\n", "'2O' is not a whole number"),
        ("year,1,2,plusgroup\n2000,10,20,5\n", "'plusgroup' is not a whole number"),
        ('year,1,2\n2000,"10,20\n2001,30,40\n', "line 2: a quote opens"),
        ("year,1,2\n2000,10,#DIV/0!\n2001,30,40\n", "line 2: '#DIV/0!' is not a number"),
        ("year,1,2\n2000,10,<5\n2001,30,40\n", "'<5' is not a number"),
        ("year;1;2\n2000;1.234;20\n2001;30;4.567\n", "may mark thousands or decimals"),
        ("year;1;2\n2000;1,234;2,345\n", "may mark thousands or decimals"),
        ('year,1,2\n2000,0.951,"1,023"\n2001,0.9,1.1\n', "may mark thousands or decimals"),
        ("year;1;2\n2000;1,5;2,5\n2001;3.5;4,5\n", "Use one decimal mark"),
        ("year,age,n,sex\n2000,1,5,m\n2000,1,6,f\n", 'line 3: .* where = { sex = "m" }'),
        ("year,1,2\n", "no table"),
        ("", "no table"),
    ],
)
def test_what_could_be_misread_is_refused(run, text, message):
    with pytest.raises(ja.InputError, match=message):
        run(text)


def test_marks_that_read_two_ways_follow_their_column_with_a_warning_or_the_key(run):
    text = 'year,1,2\n2000,"19,347","62,280"\n2001,120,"7,028"\n2002,489,81\n'
    assert_array_equal(run(text).data.catch[0], [19347, 62280])
    assert "taken to mark thousands" in run(text).data.origin.notes[0]
    assert not run(text, 'decimal = "."').data.origin.notes
    assert_array_equal(run(text, 'decimal = ","').data.catch[0], [19.347, 62.28])


def test_a_long_table_is_chosen_from_pooled_and_left_missing_where_it_has_no_row(run):
    text = "Jahr,Alter,sex,n,kg\n2000,1,m,5,1\n2000,1,f,6,1\n2000,2+,m,7,1\n2000,2+,f,-9,1\n2001,1,f,9,1\n"
    keys = 'year = "jahr"\nage = "alter"\nvalue = "n"\n'
    assert_array_equal(run(text, keys + 'where = { sex = "M" }').data.catch, [[5, 7]])
    data = run(text, keys + 'pool = ["sex"]').data
    assert_array_equal(data.catch, [[11, np.nan], [9, np.nan]])
    assert data.origin.plus
    assert "1 cells have no row, in 2001" in data.origin.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('shet = "a"', "Did you mean 'sheet'"),
        ('wher = { sex = "m" }', "Did you mean 'where'"),
        ('where = { sx = "m" }', "Did you mean 'sex'"),
        ('where = { sex = "mle" }', "Did you mean 'male'"),
        ('decimal = ";"', "decimal cannot be"),
        ('sheet = "a"', "no workbook"),
    ],
)
def test_a_wrong_key_is_refused_with_the_nearest(run, keys, message):
    with pytest.raises(ja.InputError, match=message):
        run("year,age,sex,n\n2000,1,male,5\n", keys)


def test_a_wide_table_pools_its_seasons(run):
    text = "Year,Step,0,1+\n2000,1,1,2\n2000,2,10,20\n2001,1,3,-9\n2001,2,30,40\n"
    assert_array_equal(run(text, 'pool = ["step"]').data.catch, [[11, 22], [33, np.nan]])
    with pytest.raises(ja.InputError, match="differ in Step"):
        run(text)


@pytest.mark.parametrize(
    "rows",
    [[[1, 2], [0.3, 0.2]], [["", 1, 2], ["M", 0.3, 0.2]], [["age", "M"], [2, 0.2], [1, 0.3]]],
)
def test_a_taf_folder_with_m_by_age_alone_and_its_catch_in_parts(tmp_path, rows):
    parts = dict.fromkeys(("latage.csv", "datage.csv"), [["Year", 1, 2], [2000, 1, 2], [2001, 3, 4]])
    totals = [["Year", "Landings", "Discards"], [2000, 5, 5], [2001, 9, 9]]
    data = ja.read(write(tmp_path, parts | {"catch.csv": totals, "natmort.csv": rows}, ","))
    assert_array_equal(data.catch, [[2, 4], [6, 8]])
    assert_array_equal(data.natural_mortality, [[0.3, 0.2]] * 2)


def test_a_run_joins_sheets_flr_slots_and_lowestoft_files(tmp_path):
    stock = random_stock()
    write_workbook(tmp_path / "book.xlsx", wide(stock))
    write(tmp_path, flr(stock), ",")
    write(tmp_path / "old", lowestoft(stock), " ")
    (tmp_path / "run.toml").write_text(
        """[data]
        catch = "book.xlsx"
        maturity = { file = "book.xlsx", sheet = "MATURITY" }
        natural_mortality = "stock.csv"
        stock_weight = 'OLD\\sw.dat'
        surveys = "old/tun.dat"
        """
    )
    data = ja.read(tmp_path / "run.toml")
    found = data.catch, data.natural_mortality, data.stock_weight, data.maturity, data.surveys[0].index
    assert_array_equal(found, stock[2:])


def test_flr_frames_with_landings_and_discards_or_with_several_iterations(tmp_path):
    stock = random_stock()
    header, *rows = flr(stock)["stock.csv"]
    own = [row for row in rows if row[0] == "catch.n"]
    parts = [
        [slot, *row[1:-1], share * row[-1]]
        for slot, share in (("landings.n", 0.75), ("discards.n", 0.25))
        for row in own
    ]
    data = ja.read(write(tmp_path, {"a.csv": [header, *parts]}, ","))
    assert_allclose(data.catch, stock.catch)
    assert_allclose(data.landed_fraction, 0.75)
    with pytest.raises(ja.InputError, match="differ in iter"):
        ja.read(write(tmp_path, {"a.csv": [header, *own, *([*row[:6], 2, row[7]] for row in own)]}, ","))


def test_a_folder_says_what_it_did_not_read_and_asks_which_catch(tmp_path):
    files = wide(random_stock())
    write(
        tmp_path / "data",
        files | {"effort.csv": files["survey.csv"], "catage_old.csv": files["survey.csv"]},
        ",",
    )
    data = ja.read(tmp_path)
    assert_array_equal(data.catch, random_stock().catch)
    for words in ("'catage_old' is not read", "effort: not read"):
        assert any(words in note for note in data.origin.notes)
    write(tmp_path / "two", dict.fromkeys(("cod_catch.csv", "had_catch.csv"), files["catage.csv"]), ",")
    with pytest.raises(ja.InputError, match="could each hold the catch"):
        ja.read(tmp_path / "two")


def test_a_workbook_keeps_its_own_numbers_beside_typed_text_and_refuses_a_bare_formula(tmp_path):
    rows = [["year", 1, 2], [2000, 1.234, "2,5"], [2001, 3, None]]
    assert_array_equal(
        ja.read(write_workbook(tmp_path / "a.xlsx", {"c": rows})).catch, [[1.234, 2.5], [3, np.nan]]
    )
    with pytest.raises(ja.InputError, match="sheet 'c', line 4: '=B2'"):
        ja.read(write_workbook(tmp_path / "a.xlsx", {"c": [*rows, [2002, "=B2", 1]]}))
    with pytest.raises(ja.InputError, match="none of the sheets"):
        ja.read(write_workbook(tmp_path / "a.xlsx", {"one": rows, "two": rows}))


def dates(path, **keys):
    return Rows.of({"table": read_rows(path), **keys}, "table", ()).dates("date")


@given(
    st.lists(st.dates(datetime.date(1900, 3, 1), datetime.date(2099, 1, 1)), max_size=3),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d %b %Y",
            "%B %d, %Y",
            "xlsx",
        ]
    ),
)
def test_dates_in_their_usual_spellings(tmp_path_factory, days, spelling):
    folder, days = tmp_path_factory.mktemp("dates"), [*days, datetime.date(2004, 12, 25)]
    rows = [["date", "n"], *([day if spelling == "xlsx" else day.strftime(spelling), 1] for day in days)]
    path = (
        write_workbook(folder / "a.xlsx", {"a": rows})
        if spelling == "xlsx"
        else write(folder, {"a.csv": rows}, ";")
    )
    starts = [(datetime.date(day.year, 1, 1), datetime.date(day.year + 1, 1, 1)) for day in days]
    assert_allclose(
        dates(path), [d.year + (d - a) / (b - a) for d, (a, b) in zip(days, starts, strict=True)], rtol=1e-14
    )


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("01/02/2004", "day or its month first"),
        ("38018", "not a year"),
        ("30/02/2004", "no day"),
        ("1/2/04", "four digits"),
    ],
)
def test_a_date_that_is_not_plain_is_refused(tmp_path, date, message):
    path = write(tmp_path, {"a.csv": [["date", "n"], [date, 1]]}, ",")
    with pytest.raises(ja.InputError, match=message):
        dates(path)
    if "first" in message:
        assert_allclose(dates(path, date_order="dmy"), 2004 + 31 / 366)
