"""The same fish, in each of the layouts that people keep them in."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxassess as ja
from jaxassess.api.read import read_run

COUNTS = [[1, 2, 3], [4, 0, 6]]
SYNTHESIS = "#_yr month fleet sex part Nsamp"


@pytest.fixture
def read(tmp_path):
    def read(text, keys="", table="catch_samples"):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        (tmp_path / "run.toml").write_text(f'model = "casa"\n[data.{table}]\nfile = "a.csv"\n{keys}')
        return read_run(tmp_path / "run.toml").data

    return read


@pytest.mark.parametrize(
    ("header", "keys", "plus"),
    [
        *((f"20-25,25-30,{last}", "", True) for last in ("30+", ">30", ">=30", "30plus", "30-Inf", "30 cm+")),
        ("X20.25,X25.30,X30.35", 'labels = "lower"', False),
        ("X20.25,X25.30,X30.", "", True),
        ("X20.24,X25.29,X30.34", "", False),
        ("X.20.25.,X.25.30.,X.30.Inf.", "", True),
        ("X22.5,X27.5,X32.5", 'labels = "midpoints"', False),
        ("X20,X25,X30.", 'labels = "lower"', True),
        ("20,25,30", 'labels = "lower"\nplus = true', True),
        ("20,25,30", "edges = [20, 25, 30, inf]", True),
    ],
)
def test_class_names(read, header, keys, plus):
    data = read(f"year,{header}\n2000,1,2,3\n2001,4,0,6\n", keys)
    assert (data.edges, bool(data.plus)) == ((20, 25, 30, 35), plus)
    assert_array_equal(data.catch_samples, COUNTS)


@given(st.integers(0, 60), st.sampled_from([0.5, 1, 2, 2.5, 5, 10]), st.integers(3, 12))
def test_any_ranges_come_back_from_r(first, width, count):
    edges = width * (first + np.arange(count + 1))
    names = [f"X{low:g}.{low + width:g}" for low in edges[:-1]]
    assert_allclose(ja.LengthData(pd.DataFrame(np.ones((2, count)), [2000, 2001], names)).edges, edges)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Year,Nsamps,20,25,30\n2000,12,1,2,3\n2001,15,4,0,6\n", 'labels = "lower"'),
        ("Year,Nsamps,20,25,30\n2000,12,1,2,3\n2001,15,4,0,6\n", 'labels = "lower"\npool = ["Nsamps"]'),
        ("X,year,gear,20-25,25-30,30-35\n1,2000,net,1,2,3\n2,2001,net,4,0,6\n", ""),
        (f"{SYNTHESIS} l20 l25 l30\n2000 7 1 0 0 6 0.16667 0.33333 0.5\n2001 7 1 0 0 10 0.4 0 0.6\n", ""),
        (
            f"{SYNTHESIS} f20 f25 f30 m20 m25 m30\n2000 7 1 3 0 9 1 1 1 0 1 2\n2001 7 1 3 0 9 2 0 3 2 0 3\n"
            "2001 7 2 3 0 9 5 5 5 5 5 5\n",
            "where = { fleet = 1 }",
        ),
        ("midlength,2000-06-15,2001-07-01\n22.5,1,4\n27.5,2,0\n32.5,3,6\n", ""),
        (
            "ML,X15.01.2000,X15.02.2000,X15.03.2001\n22.5,1,0,4\n27.5,1,1,0\n32.5,0,3,6\n",
            'labels = "midpoints"\npool = ["month"]',
        ),
    ],
)
def test_layouts(read, text, keys):
    data = read(text, keys)
    assert (data.periods.step, data.periods.years, data.edges) == ("year", [2000, 2001], (20, 25, 30, 35))
    assert_allclose(data.catch_samples, COUNTS, atol=1e-4)


@pytest.mark.parametrize(
    "dates",
    ["2020-01-31,2020-02-01,2020-03-01", "31/01/2020,01/02/2020,01/03/2020", "Jan-2020,Feb 2020,2020-03"],
)
def test_dates_across_are_months_or_dated_surveys(tmp_path, dates):
    (file := tmp_path / "a.csv").write_text(f"midlength,{dates}\n11,4,1,0\n13,9,6,2\n")
    data, table = ja.read(file), pd.read_csv(file)
    assert data.periods.labels() == {"year": [2020] * 3, "month": [1, 2, 3]}
    for found in (data.catch, ja.DatedData(table, table, {"l_inf": 20, "k": 1}).survey):
        assert_array_equal(found, [[4, 9], [1, 6], [0, 2]])


@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.5, 2, 5]), st.booleans())
def test_a_row_for_each_fish_is_its_histogram(seed, width, weighed):
    random = np.random.default_rng(seed)
    fish = pd.DataFrame(
        {"year": random.integers(2000, 2003, 200), "length": random.integers(200, 500, 200) / 10}
    )
    table = fish.assign(weight=fish["length"] ** 3, sex="f") if weighed else fish
    data = ja.LengthData(catch_samples={"table": table, "width": width})
    expected = np.histogram2d(*fish.to_numpy().T, [np.arange(2000, 2004), np.array(data.edges) - 1e-6])[0]
    assert_array_equal(data.catch_samples, expected)
    assert data.catch_samples.sum() == 200 and not data.origin.notes
    assert_allclose(np.diff(data.edges), width)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("year,length\n2000,21\n2000,21\n2000,26\n", "", "one fish. Give the width"),
        (
            "year,length\n2000,21\n2000,36\n",
            "edges = [20, 25, 30]",
            "line 3: '36' in length is outside edges",
        ),
        ("year,fleet,20-25,25-30\n2000,1,1,2\n2000,2,3,4\n", "", 'where = { fleet = "1" }.* pool = ..fleet'),
    ],
)
def test_what_is_lacking_is_asked_for(read, text, keys, words):
    with pytest.raises(ja.InputError, match=rf"a\.csv.*{words}"):
        read(text, keys)


def test_tables_may_be_in_nested_classes_but_not_in_crossing_ones():
    def table(*classes):
        return pd.DataFrame([np.arange(1.0, len(classes) + 1)], [2000], classes)

    fine = table("20-25", "25-30", "30-35", "35-40")
    data = ja.LengthData(catch_samples=table("20-30", "30+"), survey_samples=fine)
    assert_array_equal(data.catch_samples, [[1, np.nan, 2, np.nan]])
    assert data.columns("catch_samples", np.array([10, 22, 27, 37, 99])).tolist() == [-1, 0, 0, 2, 2]
    with pytest.raises(ja.InputError, match="class edge at"):
        ja.LengthData(catch_samples=table("20-28", "28-40"), survey_samples=fine)


@pytest.mark.parametrize(
    ("header", "times", "years"),
    [
        ("tag,lenRel,lenRec,liberty", ("2", "1.5"), [2, 1.5]),
        ("id,size_first,size_final,at_large", ("730.5", "365.25"), [2, 1]),
        ("no,talla,recaptura,months_out", ("24", "6"), [2, 0.5]),
    ],
)
def test_init_drafts_tags_under_any_names(cli, tmp_path, header, times, years):
    (tmp_path / "a.csv").write_text(f"{header}\n1,30,50,{times[0]}\n2,40,48,{times[1]}\n")
    assert cli("init", tmp_path / "a.csv", "--model", "tag-growth", "--out", tmp_path).status == 0
    tags = read_run(tmp_path / "run.toml").data.tags
    assert_allclose([tags.length, tags.increment, tags.years], [[30, 40], [20, 8], years])


def test_init_drafts_tags_with_dates_and_growth(cli, tmp_path):
    (tmp_path / "a.csv").write_text(
        "marked,size,found,grown\n2001-01-01,30,2003-01-01,20\n2001-01-01,40,2002-01-01,8\n"
    )
    assert cli("init", tmp_path / "a.csv", "--model", "tag-growth", "--out", tmp_path).status == 0
    tags = read_run(tmp_path / "run.toml").data.tags
    assert_allclose([tags.length, tags.increment, tags.years], [[30, 40], [20, 8], [2, 1]])


def test_init_pools_dated_fish_and_a_monthly_index_to_the_years_of_the_landings(cli, tmp_path):
    months = pd.DataFrame(
        {"year": np.repeat([2000, 2001, 2002], 2), "month": [4, 5] * 3, "cpue": [1.0, 3] * 3}
    )
    months.to_csv(tmp_path / "cpue.csv", index=False)
    months[::2].assign(landings=9)[["year", "landings"]].to_csv(tmp_path / "landings.csv", index=False)
    dates = [f"{year}-0{month}-11" for year, month in zip(months["year"], months["month"], strict=True)] * 50
    fish = pd.DataFrame({"date": dates, "length": np.linspace(20, 70, 300).round(1)})
    fish.to_csv(tmp_path / "length_samples.csv", index=False)
    assert "draft" not in cli("init", tmp_path, "--out", tmp_path).err
    data = read_run(tmp_path / "run.toml").data
    assert (data.catch_samples.sum(1).tolist(), data.cpue.value.tolist()) == ([100] * 3, [2] * 3)


def test_init_gives_measured_fish_a_width(cli, tmp_path):
    fish = pd.DataFrame({"year": np.arange(600) % 3 + 2000, "length": np.linspace(20, 70, 600).round(1)})
    fish.to_csv(tmp_path / "lengths.csv", index=False)
    cli("init", tmp_path / "lengths.csv", "--out", tmp_path)
    assert tomllib.loads((tmp_path / "run.toml").read_text())["data"]["catch"]["width"] == 2
    assert read_run(tmp_path / "run.toml").data.catch.sum() == 600
