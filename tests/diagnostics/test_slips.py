"""A slip in the data lowers the grade by what it does to the answer, and the finding says where it is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from stocks import AGES, SELECTION, WEIGHT, YEARS, forwards, stock, truth, with_index

import jaxassess as ja
from jaxassess.data import outliers
from jaxassess.data.mistakes import likely_data_errors

pytestmark = pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")


def times(table, at, factor):
    table = np.array(table, dtype=float)
    table[at] *= factor
    return table


def last_ssb(data):
    return ja.fit(ja.SPA(), data).derived["ssb"][-1]


@pytest.mark.parametrize(("at", "place"), [((-1, 4), "at age 5 in 2012"), (-2, "in 2011")])
def test_a_survey_slip_is_placed_and_its_figure_is_that_of_a_fit_without_it(at, place, traces):
    slipped, blank = (with_index(stock(), 0, lambda index, k=k: times(index, at, k)) for k in (50, np.nan))
    without, before = last_ssb(blank), traces()
    fit = ja.fit(ja.SPA(), slipped)
    found, change = fit.grade_findings[0], without / fit.derived["ssb"][-1] - 1
    assert fit.grade != "sound" and fit.grade_reasons[0].startswith(f"'spring' {place} is ")
    assert_allclose(found.facts["change"]["the last SSB"], change, atol=1e-4)
    assert f"Without it, the last SSB is {-change:.0%} lower" in found.reason and traces() == before


def test_a_slip_that_leaves_the_answer_alone_is_a_warning_under_a_sound_grade():
    fit = ja.fit(ja.SPA(), stock().replace(stock_weight=times(stock().stock_weight, 2, 1000)))
    assert fit.grade == "sound" and any("weights in 2002" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("table", "at", "factor", "place"),
    [
        ("stock_weight", -1, 1000, "stock_weight in 2011"),
        ("stock_weight", slice(-3, None), 1000, "stock_weight in 2009-2011"),
        ("catch_weight", -2, 1000, "catch_weight in 2010"),
        ("maturity", -1, 0, "Maturity in 2011"),
        ("natural_mortality", -1, 10, "natural_mortality in 2011"),
        ("catch", (-1, 3), 30, "The catch at age 4 in 2011"),
    ],
)
def test_a_slip_in_another_table_reaches_the_grade(table, at, factor, place, tmp_path):
    data = stock().replace(catch_weight=WEIGHT)
    fit = ja.fit(ja.SPA(), data.replace(**{table: times(getattr(data, table), at, factor)}))
    assert fit.grade != "sound" and place in " ".join(fit.grade_reasons)
    if factor in (0, 1000):
        assert fit.grade == "unusable" and fit.grade_findings[0].code == "slip"
    if factor == 0:
        fit.save(tmp_path)
        assert "the last SSB is no longer 0" in ja.load(tmp_path).grade_reasons[0]


def test_surveys_that_never_change_are_unusable():
    data = with_index(with_index(stock(), 0, np.ones_like), 1, np.ones_like)
    fit = ja.fit(ja.SPA(), data)
    assert fit.grade == "unusable" and "'autumn' is the same in every year" in " ".join(fit.warnings)


def test_the_reader_names_a_survey_cell_or_year_in_other_units():
    (cell,), (year,) = (
        likely_data_errors(with_index(stock(), 0, lambda i, at=at: times(i, at, 1e3))) for at in ((-1, 2), -1)
    )
    assert "'spring' at age 3 in 2012" in cell and "'spring' changes over 200-fold in 2012" in year


def with_history(f, recruits):
    n, catch = forwards(f, 0.2, recruits, 1000 * np.exp(-np.append(0, np.cumsum(f[0] + 0.2)[:-1])))
    data = with_index(stock(catch=catch), 0, lambda index: index * (n / truth()[1])[:, :5])
    return with_index(data, 1, lambda index: index * (n / truth()[1])[3:-1, :3])


def test_a_giant_year_class_is_no_fault_but_a_scale_that_rests_on_an_assumption_is():
    giant = ja.fit(ja.SPA(), with_history(truth()[0] / 2, times(np.full(12, 1000), 8, 100)))
    assert giant.grade == "sound" and giant.derived["ssb"][-1] > 10 * giant.derived["ssb"][5]
    light = ja.fit(ja.SPA(), with_history(np.outer(np.linspace(0.1, 0.01, 12), SELECTION), np.full(12, 1000)))
    assert light.grade != "sound" and "scale" in {one.code for one in light.grade_findings}


@given(st.integers(0, 11), st.integers(0, 6), st.sampled_from([1e-2, 1e2, 1e3]), st.integers(0, 99))
def test_the_screen_finds_one_slipped_cell_and_blames_no_other(year, age, factor, seed):
    catch = truth(seed)[2] * np.random.default_rng(seed).lognormal(0, 0.1, (12, 7))
    data = ja.AgeData(times(catch, (year, age), factor), 0.2, years=YEARS, ages=AGES)
    found = [one for one in outliers.outliers(outliers.series_of(data)[0]) if one.size > np.log(10)]
    assert [np.argwhere(one.cells).tolist() for one in found] == [[[year, age]]]


class Cautious(ja.SPA):
    def review(self, estimates, data):
        return [*super().review(estimates, data), "mind the discards."]

    def grade_concerns(self, estimates, se, data):
        return [*super().grade_concerns(estimates, se, data), ja.Concern("doubtful", "discards are guessed")]


def test_a_models_own_warnings_and_concerns_stay_as_it_words_them():
    fit = ja.fit(Cautious(), stock())
    assert (fit.warnings[-1], fit.grade_reasons) == ("mind the discards.", ["discards are guessed"])
