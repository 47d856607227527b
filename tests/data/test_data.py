"""Data from arrays and pandas tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxassess as ja

CATCH = pd.DataFrame(np.arange(1.0, 13).reshape(4, 3), index=range(2000, 2004), columns=[1, 2, 3])


@given(
    st.permutations(range(4)),
    st.permutations(range(3)),
    st.sampled_from(["wide", "turned", "long", "stacked", "text"]),
)
def test_tables_are_aligned_by_label_in_any_layout(rows, columns, layout):
    def shaped(table):
        table = table.iloc[rows, columns].rename_axis(index="year", columns="age")
        return {
            "wide": table,
            "turned": table.T,
            "long": table.stack().rename("n").reset_index(),
            "stacked": table.stack(),
            "text": table.rename(columns={1: "age_1", 2: "2", 3: "3+"}).reset_index(),
        }[layout]

    wider = pd.concat([CATCH / 100, pd.DataFrame([[9, 9, 9]], index=[1999], columns=[1, 2, 3])])
    data = ja.AgeData(
        shaped(CATCH),
        wider,
        stock_weight=pd.Series({3: 3.0, 1: 1.0, 2: 2.0}),
        surveys=[ja.Survey("s", shaped(CATCH))],
    )
    assert (data.years, data.ages) == (range(2000, 2004), range(1, 4))
    assert_array_equal(data.catch, CATCH)
    assert_array_equal(data.surveys[0].index, CATCH)
    assert_array_equal(data.natural_mortality, CATCH / 100)
    assert_array_equal(data.stock_weight[2], [1, 2, 3])
    assert_array_equal(data.replace(natural_mortality=shaped(CATCH)).natural_mortality, CATCH)


def test_missing_values_are_never_zero():
    catch = CATCH.astype(object)
    catch.iloc[0] = [-1, None, "NA"]
    catch.iloc[1] = [-999, pd.NA, 0]
    survey = ja.Survey("s", CATCH.drop(2001).replace(12, -0.5))
    assert np.isnan(ja.AgeData(catch, 0.2).catch).sum() == 5
    assert np.isnan(survey.index).sum() == 4


@pytest.mark.parametrize(
    ("catch", "more", "message"),
    [
        (CATCH.drop(2001), {}, "catch: year 2001 is absent"),
        (CATCH.replace(5, -5), {}, "year 2001, age 2: -5 is a negative catch"),
        (CATCH.astype(object).replace(5, "five"), {}, "'five' is not a number"),
        (CATCH.rename({2001: 2000}), {}, "year 2000 appears twice"),
        (CATCH.to_numpy(), {}, "an array has no labels"),
        (CATCH.to_numpy().T, {"years": range(2000, 2004), "ages": [1, 2, 3]}, r"shape is \(3, 4\)"),
        (CATCH, {"stock_weight": CATCH[:3]}, "stock_weight: year 2003 is absent"),
        (CATCH, {"years": range(1990, 1994)}, "other labels of its own"),
        (CATCH.rename(columns={2: "2+"}), {}, "older ages follow"),
        (CATCH, {"maturity": True}, "cannot be True"),
        (CATCH, {"maturity": 50}, "above 1"),
        (CATCH[::-1], {"stock_weight": np.ones((4, 3))}, "an array has no labels"),
    ],
)
def test_bad_tables_are_refused(catch, more, message):
    with pytest.raises(ja.InputError, match=message):
        ja.AgeData(catch, 0.2, **more)
