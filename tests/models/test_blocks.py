"""Time blocks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxassess as ja
from jaxassess.models.blocks import Blocks, by_fleet, fleet_axis
from jaxassess.models.lengths.concerns import steps

YEARS = tuple(range(2000, 2012))


@given(st.sets(st.sampled_from(YEARS)), st.sets(st.sampled_from(YEARS)))
def test_each_year_takes_the_element_labelled_with_the_last_break_before_it(first, second):
    blocks = {"a": Blocks(YEARS, tuple(sorted(first))), "b": Blocks(YEARS, tuple(sorted(second)))}
    labels = ja.Quantity((fleet_axis(blocks),)).labels()
    for name, elements in by_fleet(np.arange(len(labels)), blocks).items():
        for year, element in zip(YEARS, np.broadcast_to(elements, len(YEARS)), strict=True):
            latest = max(y for y in (2000, *blocks[name].breaks) if y <= year)
            assert (labels[element]["fleet"], labels[element].get("from", 2000)) == (name, latest)


@pytest.mark.parametrize(
    ("breaks", "words"),
    [
        ((2008, 2004), "in rising order"),
        ((2004, 2004), "once each"),
        ((1990,), "within 2000-2011"),
        ((2002,), "block 2000-2001 has no value.*taking 2002 out"),
    ],
)
def test_bad_breaks_are_refused(breaks, words):
    with pytest.raises(ja.InputError, match=words):
        Blocks(YEARS, breaks).check("blocks", np.array(YEARS) > 2002, "value")


def test_steps_are_found_where_they_are_and_seldom_in_noise():
    rng, years = np.random.default_rng(0), np.arange(1990, 2020)
    assert steps(pd.Series(rng.normal(5.0 * (years >= 2003)), years), 1.0) == [2003]
    assert sum(bool(steps(pd.Series(rng.normal(size=30), years), 1.0)) for _ in range(500)) <= 5
