"""Length data from files and from pandas."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from writers import write, write_workbook

import jaxassess as ja

CATCH = [[1, 2, 3], [4, 5, 6]]
LONG = "year,sex,cl,n,grams\n" + "".join(
    f"{2000 + y},{sex},{20 + 2 * c},{factor * CATCH[y][c]},9\n"
    for sex, factor in (("male", 1), ("female", 10))
    for y in (1, 0)
    for c in (2, 0, 1)
)


@pytest.fixture
def read(tmp_path):
    def read(text, keys="", table="catch"):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        (tmp_path / "run.toml").write_text(f'model = "casa"\n[data.{table}]\nfile = "a.csv"\n{keys}')
        return ja.read(tmp_path / "run.toml")

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,20,22,24\n2000,1,2,3\n2001,4,5,6\n", 'labels = "lower"'),
        ("year,21,23,25\n2001,4,5,6\n2000,1,2,3\n", 'labels = "midpoints"'),
        ("year,L20,L22,L24\n2000,1,2,3\n2001,4,5,6\n", "edges = [20, 22, 24, 26]"),
        ("year,20-22,22-24,24+,Total\n2000,1,2,3,6\n2001,4,5,6,15\n", ""),
        ("year,20-21,22-23,24-25\n2000,1,2,3\n2001,4,5,6\n", ""),
        ('year,"[20,22)","[22,24)","[24,26)"\n2000,1,2,3\n2001,4,5,6\n', ""),
        ("Year;20,0-22,0;22,0-24,0;24,0-26,0\n2000;1;2;3\n2001;4;5;6\n", ""),
        ("Midlength;2000;2001\n21,0;1;4\n23,0;2;5\n25,0;3;6\n", ""),
        (",2001,2000\n20-22,4,1\n22-24,5,2\n24-26,6,3\n", ""),
        (LONG, 'where = { Sex = "MALE" }\nvalue = "n"\nlabels = "lower"'),
    ],
)
def test_layouts_and_labels(read, text, keys):
    data = read(text, keys)
    assert (data.periods.years, data.edges) == ([2000, 2001], (20, 22, 24, 26))
    assert_array_equal(data.catch, CATCH)


def test_rows_are_added_up_only_when_asked(read):
    keys = 'value = "n"\nlabels = "lower"\n'
    assert_array_equal(read(LONG, keys + 'pool = ["sex"]').catch, 11 * np.array(CATCH))
    with pytest.raises(ja.InputError, match='line 8: .* differ in sex.* where = { sex = "male" }'):
        read(LONG, keys)


def test_a_column_of_text_is_not_taken_for_the_values(read):
    assert_array_equal(read("year,sex,length_lower,n\n2000,m,20,1\n2000,m,22,2\n").catch, [[1, 2]])


@given(
    st.integers(0, 10**6),
    st.sampled_from(["lower", "midpoints", "ranges"]),
    st.booleans(),
    st.sampled_from([0.5, 1, 2, 5]),
)
def test_random_classes_read_back_from_files_and_pandas(tmp_path_factory, seed, labels, long, width):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("lengths")
    edges, catch = width * (random.integers(0, 50) + np.arange(5.0)), random.lognormal(size=(3, 4))
    names = {"lower": edges[:-1], "midpoints": edges[:-1] + width / 2}.get(
        labels, [f"{e:g}-{e + width:g}" for e in edges[:-1]]
    )
    table = pd.DataFrame(catch, pd.Index([2000, 2001, 2002], name="year"), pd.Index(names, name="length"))
    table = table.stack().rename("n").sample(frac=1, random_state=seed) if long else table
    keys = {} if labels == "ranges" else {"labels": labels}
    table.to_csv(folder / "a.csv", sep=";", decimal=",")
    said = "".join(f'{key} = "{value}"' for key, value in keys.items())
    (folder / "run.toml").write_text(f'[data.catch]\nfile = "a.csv"\n{said}')
    for data in (ja.read(folder / "run.toml"), ja.LengthData({"table": table, **keys})):
        assert_allclose(data.edges, edges)
        assert_array_equal(data.catch, catch)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,20,22,24\n2000,1,2,3\n", "may be lower edges or midpoints"),
        ("year,20-23,22-24\n2000,1,2\n", "classes 20-23 and 22-24 overlap"),
        ("year,22-24,20-22\n2000,1,2\n", "class 20-22 comes after 22-24"),
        ("year,20-22,26-28\n2000,1,2\n", "gap between classes 20-22 and 26-28"),
        ("year,20-22,22-24\n2000,1,2\n2001,-3,4\n", "line 3: '-3' in 20-22 is negative"),
        ("length,2000,2001\n20-22,1,2\n22-24,3,-4\n", "line 3: '-4' in 2001 is negative"),
        ("length;2000;2001\n20-22;1,234;2\n22-24;3;4\n", "may mark thousands"),
        ("year,20-22,22-24\n2000,1,2\n2000,3,4\n", "line 3: .*same labels"),
        ("year,20-22,22-24\n2000,1,x\n", "line 2: 'x' is not a number"),
    ],
)
def test_bad_tables_are_refused_by_name(read, text, message):
    with pytest.raises(ja.InputError, match=rf"a\.csv.*{message}"):
        read(text)


def test_a_missing_m_is_refused_and_a_year_with_no_row_is_missing(cli, tmp_path):
    path = write(tmp_path, {"a.csv": [["year", "20-22", "22-24"], [2000, 1, 2], [2002, 3, 4]]}, ",")
    assert_array_equal(ja.read(path).catch, [[1, 2], [np.nan, np.nan], [3, 4]])
    ran = cli("fit", path)
    assert ran.status == 2
    assert "natural_mortality" in ran.err


def test_a_workbook_gives_each_table_its_sheet(tmp_path):
    sheets = {"Catch": [["year", 20.5, 21.5], [2000, 1, 2]], "Effort": [["year", "hours"], [2000, 7.5]]}
    write_workbook(tmp_path / "a.xlsx", sheets)
    (tmp_path / "run.toml").write_text(
        '[data]\ncatch = { file = "a.xlsx", labels = "midpoints" }\neffort = "a.xlsx"'
    )
    data = ja.read(tmp_path / "run.toml")
    assert (data.edges, data.effort.value.tolist()) == ((20, 21, 22), [7.5])


def test_tags_take_calendar_dates_and_refuse_a_spreadsheets_serial_numbers(read):
    head = "length,increment,released,recaptured\n"
    assert_allclose(read(head + "50,3,2001-01-01,15/03/2002\n", table="tags").tags.years, 1.2)
    with pytest.raises(ja.InputError, match="line 2: '36892' in released is not a year"):
        read(head + "50,3,36892,37330\n", table="tags")


def test_the_nephrops_give_the_published_mean_lengths(shared_lengths, tmp_path):
    published = json.loads((shared_lengths / "expected.json").read_text())["nephrops-fu2829"][
        "male_mean_length"
    ]
    file = (shared_lengths / "nephrops-fu2829/original/nep_LFD_males.csv").as_posix()
    (tmp_path / "run.toml").write_text(f'data.catch = {{ file = "{file}", labels = "midpoints" }}')
    data = ja.read(tmp_path / "run.toml")
    middle = np.array(data.edges[:-1]) + 0.5
    catch = np.asarray(data.catch) * (middle >= published["min_length_mid_mm"])
    assert_allclose(catch @ middle / catch.sum(1), published["values"], atol=1e-5)
