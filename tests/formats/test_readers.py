"""Lowestoft, CSV and TOML files."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from stocks import SETS, stock

import jaxassess as ja
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.formats.output import write_files

FILES = as_lowestoft(stock(), "Test")


@pytest.mark.parametrize("name", SETS)
def test_published_sets_give_their_check_sums(cli, shared, expected, name):
    found, sums = cli("inspect", shared / name, "--json").json, expected["lowestoft"][name.partition("/")[0]]
    assert (found["years"], found["ages"], found["catch_missing"]) == (
        sums["years"],
        sums["ages"],
        sums["catch_missing_cells"],
    )
    assert_allclose(found["catch_total"], sums["catch_sum"], rtol=1e-7)
    for survey, fleet in zip(found["surveys"], sums["fleets"], strict=True):
        assert [survey[key] for key in ("name", "years", "ages", "n")] == [
            fleet[key] for key in ("name", "years", "ages", "n_positive")
        ]
        assert_allclose(survey["total"], fleet["sum_positive_over_effort"], rtol=1e-6, atol=1e-5)


@given(
    st.integers(0, 10**6),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_written_files_read_back_in_any_encoding(tmp_path_factory, seed, encoding, line_end):
    catch = 10 ** np.random.default_rng(seed).uniform(-8, 12, (12, 7))
    catch[seed % 12, seed % 7] = np.nan
    data, folder = stock(catch=catch), tmp_path_factory.mktemp("stock")
    write_files(
        folder,
        {
            name.upper(): text.replace("\n", line_end).encode(encoding)
            for name, text in as_lowestoft(data, "Kabeljauw é").items()
        },
    )
    again = ja.read(folder)
    assert_array_equal(again.catch, catch)
    assert_array_equal(again.surveys[1].index, data.surveys[1].index)
    assert again.surveys[0].timing == (0.2, 0.3)


@given(
    st.sampled_from(sorted(FILES)),
    st.integers(0, 10**6),
    st.integers(0, 30),
    st.sampled_from(["", "\n", "-", "x", "1e999", " 99999999999 ", "\0", "*"]),
)
def test_damaged_files_give_a_read_or_our_own_error(tmp_path_factory, name, place, length, patch):
    folder, place = tmp_path_factory.mktemp("stock"), place % min(len(FILES[name]), 200)
    write_files(folder, FILES | {name: FILES[name][:place] + patch + FILES[name][place + length :]})
    try:
        assert isinstance(ja.read(folder), ja.AgeData)
    except ja.InputError as error:
        assert str(folder) in str(error)


def edited(name, number, change):
    lines = FILES[name].split("\n")
    lines[number - 1] = change(lines[number - 1])
    return {name: "\n".join(lines)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nm.dat": None}, "nm.dat: no such file"),
        (
            edited("cn.dat", 8, lambda row: row.rpartition(" ")[0]),
            "cn.dat, line 8: the row of 2002 needs 7 values but has 6",
        ),
        (edited("cn.dat", 8, lambda row: "-" + row), "cn.dat, line 8, year 2002, age 1: -"),
        (edited("cn.dat", 8, lambda row: row.replace(".", ",")), "cn.dat, line 8: '"),
        (edited("cn.dat", 8, lambda row: "NA " * 7), "cn.dat: catch is missing in 2002"),
        (edited("cn.dat", 8, lambda row: "-9 " * 7), "--set 'years=[2003,2011]'"),
        (edited("cn.dat", 8, lambda row: ""), "cn.dat, line 17: the file ends before the row of 2011"),
        (edited("cn.dat", 3, lambda row: "1 1000000000"), "cn.dat, line 3"),
        (edited("cn.dat", 5, lambda row: "4"), "format code 4"),
        (edited("sw.dat", 3, lambda row: "2001 2012"), "sw.dat: year 2000 is absent"),
        (edited("survey.dat", 4, lambda row: "2000 2010"), "survey.dat, line 18"),
        (edited("survey.dat", 9, lambda row: ""), "survey.dat, line 20: text stands where the row of 2012"),
        (edited("survey.dat", 5, lambda row: "1 1 3 4"), "survey.dat, line 5: the timing"),
        ({"survey.dat": None}, "no survey covers"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, changes, message):
    write_files(tmp_path / "in", {name: text for name, text in (FILES | changes).items() if text is not None})
    ran = cli("fit", tmp_path / "in", "--out", tmp_path / "out", "--json")
    assert (ran.status, ran.out, ran.err.count("error:")) == (2, "", 1)
    assert message in ran.err
    assert not (tmp_path / "out").exists()


def test_an_index_file_with_every_format_code_and_effort(tmp_path):
    head = "title\n1 2\n2000 2001\n1 2\n"
    files = {
        "stock.idx": "\n1\nLA\nold\\place\\C.DAT\nw.dat\nw.dat\nm.dat\np.dat\np.dat\np.dat\n***\n***\ntun\n",
        "c.dat": head + "1\n1 2 # a comment\n3 4\n2016 revised\n",
        "w.dat": head + "2\n.5 1.5\n",
        "m.dat": head + "5\n0.1\n0.3\n",
        "p.dat": head + "3\n0.25\n",
        "tun": "title\n101\nboats\n2000 2001\n1 1 0 1\n1 2\n10 5 20\n0 7 7\n",
    }
    write_files(tmp_path, files)
    with pytest.warns(ja.AssessmentWarning, match="no effort in 2001"):
        data = ja.read(tmp_path / "stock.idx")
    assert_array_equal(data.catch, [[1, 2], [3, 4]])
    assert_array_equal(data.stock_weight, [[0.5, 1.5]] * 2)
    assert_array_equal(data.natural_mortality, [[0.1, 0.1], [0.3, 0.3]])
    assert_array_equal(data.surveys[0].index, [[0.5, 2], [np.nan, np.nan]])


@pytest.mark.parametrize(
    "text",
    [
        "year,1,2+\n2000,1.5,2\n2001,,4\n",
        "Catches\n\nYear;age_1;age_2;\n2001;NA;4;\n2000;1,5;2;\n",
        '"","2000","2001"\n"1",1.5,-1\n"2",2,4\n',
        "Year\t2000\t2001\n2\t2\t4\n1\t1.5\tNA\n",
    ],
)
def test_csv_layouts(tmp_path, text):
    (tmp_path / "catch.csv").write_text(text)
    assert_array_equal(ja.read(tmp_path / "catch.csv").catch, [[1.5, 2], [np.nan, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,1,2\n2000,1\n", "line 2: the row has 2 cells"),
        ('year,1,2\n2000,"1,234",2\n', "may mark thousands"),
        ("year;1;2\n2000;1.234;2,5\n", "line 2: '1.234' is not a number"),
        ("2000,1,2\n2001,3,4\n", "no header"),
        ("year,1,2\n2000,1,2\n2002,3,4\n", "year 2001 is absent"),
    ],
)
def test_bad_csv_is_refused(tmp_path, text, message):
    (tmp_path / "catch.csv").write_text(text)
    with pytest.raises(ja.InputError, match=message):
        ja.read(tmp_path / "catch.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('data = "."\n[settings]\nerors = "gamma"', "Did you mean 'errors'"),
        ('data = "."\nerrors = "gamma"', r"go under \[settings\]"),
        ('data = "."\nversion = 99', "newer"),
        ('data = "elsewhere"', "key 'data'"),
        ("data = ", "line 1|end of document"),
        ('data = "."\n[parameters.survivors]\nstart = 5\nlower = 10', "outside its bounds"),
    ],
)
def test_bad_toml_is_refused(cli, tmp_path, text, message):
    write_files(tmp_path, FILES | {"run.toml": text})
    ran = cli("fit", tmp_path / "run.toml")
    assert ran.status == 2
    assert "run.toml" in ran.err
    assert re.search(message, ran.err)
