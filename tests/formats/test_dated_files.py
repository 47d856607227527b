"""Dated surveys and catches, from files to a stored fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxassess as ja

SURVEY = "date,length,mean,variance\n" + "".join(
    f"{date},{length},{mean},{mean / 10}\n"
    for date, means in (("2001-01-01", (5, 8, 3)), ("2002-07-02", (6, 7, 2)))
    for length, mean in zip(("20-30", "30-40", "40-50"), means, strict=True)
)
CATCH = "date,20-30,30-40,40-50\n2001-07-02,10,40,30\n"
RUN = """\
[data]
natural_mortality = 0.2
survey = { file = "survey.csv" }
catch = { file = "catch.csv" }
growth = { l_inf = 60, k = 0.2 }
"""
GROWTH = {"l_inf": 60, "k": 0.2}


def written(folder, old="", new="", **texts):
    texts = {"survey": SURVEY, "catch": CATCH, "run": RUN} | texts
    assert any(old in text for text in texts.values())
    for name, text in texts.items():
        (folder / f"{name}.{'toml' if name == 'run' else 'csv'}").write_text(text.replace(old, new))
    return folder / "run.toml"


def test_long_and_wide_tables_are_read_with_their_dates(tmp_path, cli):
    data = ja.read(written(tmp_path))
    assert data.edges == (20, 30, 40, 50) and data.survey_dates == (2001, 2002 + 182 / 365)
    np.testing.assert_array_equal(data.survey, [[5, 8, 3], [6, 7, 2]])
    np.testing.assert_allclose(data.survey_variance, data.survey / 10)
    found = cli("inspect", tmp_path / "run.toml", "--json").json
    assert (found["catch_total"], found["lengths"], found["surveys"][0]["total"]) == (80, [20, 50], 31)


@pytest.mark.parametrize(("column", "power", "of_mean"), [("se", 2, 0), ("CV", 2, 2), ("var", 1, 0)])
def test_a_spread_is_a_variance_an_error_or_a_cv(tmp_path, column, power, of_mean):
    data = ja.read(written(tmp_path, "variance", column))
    np.testing.assert_allclose(data.survey_variance, (data.survey / 10) ** power * data.survey**of_mean)


def test_a_catch_over_an_interval_is_dated_in_its_middle(tmp_path):
    data = ja.read(written(tmp_path, catch="start,end,10-20,20-30,30-40,cv\n2001,2002,5,10,40,0.3\n"))
    assert data.catch_dates == (2001.5,) and data.catch.tolist() == [[10, 40, 0]]
    np.testing.assert_allclose(data.catch_cv, [[0.3, 0.3, 0]])


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_tows_give_their_mean_and_its_variance(seed, tows):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(2, (2, tows, 3)) + np.array([1, 0, 0]) + np.eye(tows, 1, dtype=int)
    rows = [
        (f"cruise {i}", f"200{i}-03-{10 + 2 * j}", j, f"{20 + 10 * k}-{30 + 10 * k}", count)
        for (i, j, k), count in np.ndenumerate(counts)
        if count  # as tows are usually recorded
    ]
    table = pd.DataFrame(rows, columns=["cruise", "date", "haul", "length", "n"]).sample(
        frac=1, random_state=0
    )
    data = ja.DatedData(table, pd.DataFrame({"date": [2000.5], "20-30": [1], "30-40": [2]}), GROWTH)
    np.testing.assert_allclose(data.survey, counts.mean(1))
    np.testing.assert_allclose(data.survey_variance, counts.var(1, ddof=1) / tows)
    assert data.survey_dates[1] == pytest.approx(2001 + (67 + tows) / 365)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2001-07-02", "2003-07-02", "nothing was caught between the surveys"),
        (",10,40", ",NA,40", "catches are missing on 2001.499"),
        (",10,40", ",-10,40", "catch.csv, line 2: '-10'"),
        (",0.5\n", ",-0.5\n", "survey.csv, line 2: '-0.5' in variance is negative"),
        ('"survey.csv"', '"survey.csv", where = { date = "2001-01-01" }', "found fish on 1 of 1 dates"),
        ("2001-07-02", "02/07/2001", "may have its day or its month first"),
        ("date,20", "when,20", "no column holds the date"),
        ("l_inf = 60", "l_inf = 6", "are above l_inf, 6. Check l_inf"),
        ("l_inf = 60", "linf = 60", "Did you mean 'l_inf'"),
        ("k = 0.2", "k = -0.2", "k cannot be -0.2"),
        ("k = 0.2", "k = 0.2, k_se = 0.01, l_inf_se = 2", "correlation go together"),
        ("k = 0.2", "k = 0.2, covariance = [[1, 2], [2, 1]]", "positive definite"),
        ("k = 0.2", 'k = 0.2, curve = "richards"', "takes a shape"),
        ("natural_mortality = 0.2", "", "the loss rate z is not given"),
        ("natural_mortality = 0.2", "natural_mortality = [0.2, 0.3]", "one number"),
        ('catch = { file = "catch.csv" }', "", "needs a catch"),
        ("[data]", "[settings]\nplateau = 500\n[data]", "the classes end at 50"),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, cli, old, new, words):
    ran = cli("fit", written(tmp_path, old, new))
    assert (
        ran.status == 2 and words in " ".join(ran.err.split()) and tmp_path.name in "".join(ran.err.split())
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("l_inf = 60", "l_inf = 39", "They are taken to stay the same size"),
        (",0.5\n", ",0\n", "1 values have a variance of zero"),
        ("10,40,30\n", "10,40,30\n1999-07-02,1,1,1\n", "1999.499 are not between the surveys"),
        ("2001-07-02", "2001", "every catch is dated 1 January"),
        ("40-50", "40+", "reach up to l_inf, 60"),
        ("", "", "assumed to catch all fish above 30 equally well"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, old, new, words):
    from jaxassess.api.read import read_run

    data = read_run(written(tmp_path, old, new)).data
    assert any(words in note for note in (*data.origin.notes, *ja.BackCalculation().check(data)))


@pytest.mark.slow
def test_the_demo_is_fitted_stored_and_bootstrapped(tmp_path, cli):
    assert cli("demo", "backcalc", "--out", tmp_path).status == 0
    stored, read = ja.load(tmp_path), cli("fit", tmp_path / "input/run.toml", "--json").json
    total = next(row for row in read["estimates"] if row["name"] == "total_abundance")
    assert stored.derived["total_abundance"] == total["estimate"]
    with pytest.warns(ja.AssessmentWarning):
        again = ja.fit(stored.model, stored.data)
    assert again.se["total_abundance"] == pytest.approx(total["se"])
    totals = ja.fit_batch(again.model, ja.simulate(again, 128), quantities=["total_abundance"]).derived
    low, middle, high = np.quantile(totals["total_abundance"], [0.16, 0.5, 0.84])
    assert middle == pytest.approx(total["estimate"], rel=0.05)
    assert (high - low) / 2 == pytest.approx(total["se"], rel=0.35)
