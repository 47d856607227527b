"""Impossible values are named by table, year and age."""

import numpy as np
import pandas as pd
import pytest
from writers import random_stock

import jaxassess as ja
from jaxassess.data.mistakes import gaps, likely_data_errors

STOCK = random_stock()._replace(catch=np.arange(10.0, 30).reshape(5, 4), weight=np.ones((5, 4)))
LABELS = {"years": STOCK.years, "ages": STOCK.ages}


def changed(table, value, *cells):
    table = table.copy()
    table[tuple(zip(*cells, strict=True))] = value
    return table


@pytest.mark.parametrize("name", ["stock", "catch", "spawning", "landings", "discards"])
def test_a_weight_of_0_is_named_where_fish_were_caught_until_it_is_replaced(name):
    name, catch = f"{name}_weight", changed(STOCK.catch, 0, (0, 0))
    weight = {name: changed(STOCK.weight, 0, (0, 0), (1, 2), (1, 3), (4, 0))}
    data = ja.AgeData(catch, 0.2, landed_fraction=0.5, **weight, **LABELS)
    (note,) = likely_data_errors(data)
    assert f"{name} is 0 at age 3-4 in 1991; age 1 in 1994, so" in note
    assert data.noted(note).replace(**{name: 1.0}).origin.notes == ()


def test_a_survey_zero_and_a_missing_catch_are_placed_and_given_a_remedy():
    survey = ja.Survey("Spring", changed(STOCK.index, 0, (2, 1)), **LABELS)
    missing, zero = gaps(ja.AgeData(changed(STOCK.catch, np.nan, (3, 3)), 0.2, surveys=[survey], **LABELS))
    assert "(age 4 in 1993). The neighbouring years suggest 25 at age 4 in 1993." in missing
    assert zero.startswith("'Spring' is 0 at age 2 in 1992.")


def test_a_pandas_table_by_length_draws_the_warnings_that_its_file_would():
    frame = pd.DataFrame({"year": [2001, 2002], "landings": [5, 6000], "unit": ["t", "kg"]})
    assert "'unit' has t, kg" in ja.LengthData(landings=frame).origin.notes[0]


@pytest.mark.parametrize("name", ["catch", "catch_samples", "survey_samples"])
def test_every_table_by_length_is_checked(name):
    labels = {"years": STOCK.years, "edges": [20, 22, 24, 26, 28]}
    series = {"landings": [5, 0, 5, 5, 5], "cpue": [1, 1, 0, 1, 1]}
    data = ja.LengthData(**{name: STOCK.catch[[0, 1, 2, 2, 4]]}, **series, **labels)
    notes = "\n".join(likely_data_errors(data) + gaps(data))
    assert f"{name} of 1993 repeats" in notes
    assert ("landings is 0 in 1991" in notes) == (name != "survey_samples")
    assert "cpue is 0 in 1992" in notes
    frame = pd.DataFrame({"year": 2001, "length_lower": [20, 22], "n": [3, -4]})
    with pytest.raises(ja.InputError, match="negative.* year 2001"):
        ja.LengthData(**{name: frame})
